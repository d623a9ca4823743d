"""The comparison of two covariances."""
