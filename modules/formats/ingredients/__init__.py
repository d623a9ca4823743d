"""The tables by which a user stands in for a part of the model."""
