"""Many small problems of one shape, solved together as stacks of arrays."""
