"""The projection off the dummies of several large factors, which are never formed as columns of a design."""
