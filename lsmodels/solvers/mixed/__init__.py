"""Linear mixed models. reml.py opens with the model and the notation that all of these modules use."""
