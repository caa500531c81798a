"""Quantile regression: an interior-point method, then pivots to the exact optimum."""
