"""Measured pair counts."""
