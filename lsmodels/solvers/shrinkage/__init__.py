"""Estimators that shrink: the path of ridge regression, and the components of partial least squares."""
