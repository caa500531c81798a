"""Nonlinear least squares: starts, the Levenberg–Marquardt descent, and the verdict on where it ends."""
