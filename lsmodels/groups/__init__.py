"""A fit for each group of the rows: `by_group`, its loop, and the routes that solve all groups together."""
