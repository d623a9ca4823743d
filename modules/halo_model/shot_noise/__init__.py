"""What the complete model needs because lenses are counted: pairs that share a galaxy, and the survey's own mean."""
