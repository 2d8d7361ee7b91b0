"""Least squares. The algorithm is in `ladder`, and its results in `space` and `solution`."""
