"""Regression with instrumental variables, by two-stage least squares."""
