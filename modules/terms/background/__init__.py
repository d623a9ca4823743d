"""The background modes beyond Limber's approximation, for the super-sample term of the complete model."""
