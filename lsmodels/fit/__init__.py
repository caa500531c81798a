"""The fit that every kind of model returns, and all that is written once for all kinds.

`contract` says what a kind supplies. The modules here are functions of that, and `facade` is what users see of them.
"""
