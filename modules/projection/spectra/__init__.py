"""Angular spectra, with and without Limber's approximation."""
