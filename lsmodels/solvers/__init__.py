"""Numerical methods on arrays. Nothing here knows of data frames or formulas."""
