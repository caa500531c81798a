"""Robust regression: M-estimates by reweighting and Newton's method, and the search for the S-estimate."""
