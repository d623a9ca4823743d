"""The radial kernel of each map on the sky."""
