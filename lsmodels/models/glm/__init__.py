"""`glm` and `logit`: generalised linear models."""
