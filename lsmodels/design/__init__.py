"""Terms and data to a design: which rows are used, how variables become columns, and blocks of rows on demand.

`build` has the steps in order, and `interface` what the result offers to a model. The folder `data` reads whatever the
user gives, and `partitions` builds designs on data that isn't in memory at once.
"""
