"""`lasso`: regression with a penalty on the coefficients' sizes, which sets some of them to zero."""
