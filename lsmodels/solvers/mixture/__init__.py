"""Finite mixtures of normal regressions, of one response or several (Weihs, Mersmann and Ligges, section 5.2).

A row belongs to component j with probability πⱼ, and its responses are then normal with mean Bⱼx and covariance Σⱼ.

`units` puts the rows in working units, and `components` gives their densities. `starts` makes starting values, `em`
improves all of those at once, `derivatives` lets Newton's method finish, `flaws` tells a collapse from a maximum, and
`search` joins these steps.
"""
