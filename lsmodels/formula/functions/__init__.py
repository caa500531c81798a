"""The functions that a formula can call. `catalogue` lists them all.

Each takes and gives the values of `formula.values`, and checks its own arguments, since a user may pass anything. The
names of their parameters are the keywords that users write, with `_` for R's `.`, so they must not be changed.
"""
