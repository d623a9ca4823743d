"""The sampler that recomputes the covariance at the best fit until that fit stays put."""
