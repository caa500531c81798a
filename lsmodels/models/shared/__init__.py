"""The fit that every kind of model returns, and all that is written once against it."""
