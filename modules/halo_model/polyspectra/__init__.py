"""The trispectrum, and the perturbation theory that it needs."""
