"""Least squares and GLMs under linear constraints, and the least-squares solution of the least norm."""
