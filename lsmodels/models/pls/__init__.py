"""`pls`: partial least squares."""
