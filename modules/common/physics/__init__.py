"""The physics that several stages need: distances, spectra, redshift distributions and Limber's integral."""
