"""Mixtures of normal regressions, and of multivariate normal distributions."""
