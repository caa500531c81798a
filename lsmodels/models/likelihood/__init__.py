"""What the kinds share that have nothing but a log-likelihood."""
