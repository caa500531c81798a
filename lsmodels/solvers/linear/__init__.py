"""Direct solvers of linear least squares: Cholesky, QR and sparse routes, and iterative refinement."""
