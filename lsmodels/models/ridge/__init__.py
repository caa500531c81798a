"""`ridge`: least squares with a penalty on the coefficients' squares."""
