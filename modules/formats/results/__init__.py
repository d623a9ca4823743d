"""A covariance with its labels, and the files that hold one."""
