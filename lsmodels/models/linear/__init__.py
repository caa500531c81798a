"""Least squares by a factorisation or by CGLS: the results of `lm`, and `lstsq`."""
