"""Linear least squares by conjugate gradients, for problems too large to factorise."""
