"""One translator for each part of a OneCovariance configuration."""
