"""The parts of the connected term, `ng`, that only the complete model has."""
