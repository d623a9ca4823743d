"""The footprint as the mask coupling of the Gaussian terms needs it."""
