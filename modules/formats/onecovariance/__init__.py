"""List and matrix files in the layouts of OneCovariance."""
