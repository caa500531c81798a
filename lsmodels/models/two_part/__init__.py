"""`zeroinfl` and `hurdle`: counts with a process of their own for the zeros."""
