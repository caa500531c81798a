"""Linear discriminant analysis: normal classes with one covariance."""
