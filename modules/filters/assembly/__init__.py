"""The terms of the covariance. Each is one file, which multiplies out that term's factors."""
