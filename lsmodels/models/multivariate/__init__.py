"""`lm` with several responses."""
