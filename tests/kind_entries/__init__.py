"""How a kind of model describes itself to the conformance suite. Each module here has a dict KINDS of such entries."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from support import quietly, simulated


@dataclass(frozen=True)
class Kind:
    function: Callable
    formula: str
    options: dict
    objective: Callable  # what it minimises, from objectives.py
    refuses: tuple = ()  # what must raise a FitError instead
    classical: bool = True  # se = sigma * kappa_b
    tolerance: float = 1e-8  # of a refit to equivalent data
    slope: str = "z"  # a coefficient that is zero if z has no effect
    biased: bool = False  # whether its tests always carry a note, however ample the data
    tests_coefficients: bool = True  # whether a single coefficient means something
    location: float = 0.0  # of standard normal noise, as this kind measures it
    many_rows: int = 140_000  # enough to take its path for large data

    def fit(self, data=None, formula=None, **more):
        return self.function(formula or self.formula, table() if data is None else data, **(self.options | more))

    def quiet_fit(self, *args, **more):
        with quietly():
            return self.fit(*args, **more)


def table(n=72, seed=0):
    frame = simulated(n, seed)
    rng = np.random.default_rng(seed + 1)
    frame["y"] += rng.normal(size=12)[np.arange(n) % 12]
    frame["won"] = (frame.y + 3 * rng.logistic(size=n) > 8).astype(float)
    frame["count"] = rng.poisson(np.exp(frame.y / 6)).astype(float)
    return frame.set_axis([f"r{k}" for k in range(n)])
