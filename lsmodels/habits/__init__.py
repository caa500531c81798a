"""What to type here, for a user who types what R, statsmodels or scikit-learn has.

`directions.py` makes the errors, from the tables in `members.py`, `functions.py` and `keywords.py`. In a table, a key
is one or more names with spaces between them, and its value is the direction. What stands in `backticks` there is code,
which the tests run; the message shows it without them.
"""
