"""Generated panels with a response for each family of a GLM."""

import numpy as np
from panels import panel


def responses(seed=0, level=0.0, **shape):
    """A lower `level` gives more zeros, and so more levels that have nothing else."""
    data, rng = panel(seed, **shape), np.random.default_rng([seed, 1])
    eta = level + 0.3 * (data.x - 3) + 0.2 * data.z + 0.5 * np.sin(data.worker) + 0.3 * np.cos(data.firm)
    mean, rows = np.exp(eta), len(data)
    return data.assign(
        count=rng.poisson(mean),
        spread=rng.poisson(3 * mean * rng.gamma(2, 0.5, rows)),
        won=1 * (rng.logistic(size=rows) < eta),
        hits=rng.binomial(6, mean / (1 + mean)),
        misses=lambda d: 6 - d.hits,
        amount=rng.gamma(8, mean / 8),
        flow=lambda d: d["count"] * d.amount,
    )
