"""How a kind of model describes itself to the conformance suite. Each module here has a dict KINDS of such entries."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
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
    equations: int = 1  # how many coefficients each column has
    prefixes: tuple = ()  # of the coefficients' names, if it has a part for the zeros
    case_weights: bool = False  # whether its weights count copies of the rows
    classes: Callable | None = None  # if the response is `grade`: from a linear signal to its three probabilities

    @property
    def counts_cases(self):
        """Whether `nobs` is the sum of the weights. With a part for the zeros it counts rows, as in R."""
        return self.case_weights and not self.prefixes

    def observed(self, data):
        """The response, in the shape of the fitted values."""
        response = data[self.formula.split()[0]]
        return response if self.classes is None else pd.get_dummies(response, dtype=float)

    def one(self, found):
        """Predictions, their intervals or a table of estimates; of the last class, if they are by class."""
        if self.classes is None or found.ndim == 1:
            return found
        if "estimate" in found:
            return found[found.grade == "2"].drop(columns="grade") if "grade" in found else found
        last = found.filter(regex="2$").rename(columns=lambda name: name.removesuffix("_2"))
        return last["2"] if "2" in last else last if len(last.columns) else found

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
    frame["grade"] = np.digitize(frame.y + 3 * rng.logistic(size=n), [5.5, 10]).astype(float)
    frame["visits"] = frame.won * (frame["count"] + 1)
    return frame.set_axis([f"r{k}" for k in range(n)])
