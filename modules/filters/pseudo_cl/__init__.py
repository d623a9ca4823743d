"""Pseudo-C(l): band powers of masked maps, decoupled by the MASTER method."""
