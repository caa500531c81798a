"""Designs over data in partitions: the survey that comes before a fit, the passes of the fit, and added rows."""
