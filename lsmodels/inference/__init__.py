"""Covariance, conditioning, tests and influence, on arrays, against the record that every solver hands over."""
