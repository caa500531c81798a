"""`ls.compare`: fits side by side.

`table.py` puts it together, from the rows that `terms.py` chooses, the numbers that `estimates.py` writes out, what
`settings.py` finds to tell the fits apart, and the statistics of `footer.py`.
"""
