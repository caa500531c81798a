"""`nls`: nonlinear least squares."""
