"""Counts whose zeros have a model of their own: zero-inflated (Lambert 1992) and hurdle (Mullahy 1986).

`counts` has the Poisson or negative binomial, whole and without its zero, and `processes` joins either to the zeros.
`search` finds the highest maximum from the points of `starts`, `limits` judges one that runs off, and `coefficients`
sets θ apart in the solution.
"""
