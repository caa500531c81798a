"""The maximum of any log-likelihood within bounds, by a general optimiser that Newton's method then finishes.

    nearer = search("bfgs", objective, start, bounds, seed)
    summit = find_summit(objective, nearer, bounds, max_iter)

`objective` says what is maximised, and `searches` runs SciPy's optimisers on it. `local_model` is the quadratic at one
point, with which `ascent` climbs. `summit` judges where that ends, with the help of `probes`, and `kinks` carries on
where there is no derivative. Unlike `solvers.likelihood`, none of this assumes linear predictors or a smooth peak.
"""
