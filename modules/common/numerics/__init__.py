"""Numerical methods that know no physics: grids, splines, correlation matrices, threads and memory."""
