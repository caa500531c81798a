"""Resampling, stepwise search and tuning. These take any fit, and know no kind of model."""
