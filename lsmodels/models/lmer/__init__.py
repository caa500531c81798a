"""`lmer`: linear mixed models."""
