"""Generalised linear mixed models. likelihood.py has the model and the notation, and search.py finds its maximum."""
