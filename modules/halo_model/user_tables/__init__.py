"""The tables that stand in for parts of the halo model, and the export of our own parts as such tables."""
