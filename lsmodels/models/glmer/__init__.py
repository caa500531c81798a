"""`glmer`: generalised linear mixed models."""
