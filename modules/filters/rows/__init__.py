"""Which rows the result has, and in which order."""
