"""Two-stage least squares: the roles of the columns, the solution, its refinement and its conditioning."""
