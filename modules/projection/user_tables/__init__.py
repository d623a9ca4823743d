"""The tables that stand in for kernels and spectra, and the export of our own as such tables."""
