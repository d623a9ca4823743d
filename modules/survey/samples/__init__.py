"""The galaxy samples: their redshift distributions, densities and noise."""
