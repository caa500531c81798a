"""`rq` and `l1`: quantile regression."""
