"""`rlm`: robust regression by M- and MM-estimation."""
