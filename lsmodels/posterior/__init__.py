"""Draws from the posterior of a fit. `routes.py` says which sampler serves which kind of model."""
