"""The Gaussian terms on footprints of many shapes, against traces that use no part of covsis."""
