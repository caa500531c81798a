"""How a kind of model describes itself to the conformance suite. Each module here has a dict KINDS of such entries."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from support import instrument_for, quietly, simulated, two_regimes

# What a kind without standard errors refuses.
# It may also refuse "loglik", "anova", "nested" (ls.anova), "simulate", "offset" and a "binary" response.
# With "terms" its formula has parameters, and is no sum of terms that make columns.
# With "aliasing" it never has a coefficient of NaN, since its penalty decides among dependent columns.
NO_COVARIANCE = ("covariance", "sandwich", "prediction")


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
    counts_rows: bool = False  # whether `nobs` counts the rows even so
    classes: Callable | None = None  # if the response is `grade`: from a linear signal to its three probabilities
    draw: Callable | None = None  # its own responses for the level checks, by name, and the last one's true mean
    variance: Callable | None = None  # from a fit to each row's variance about its mean, if the kind has its own
    routine: bool = True  # if not, it runs only where the environment has LSMODELS_ALL_KINDS

    @property
    def responses(self):
        """The names of the columns that are the response."""
        return re.findall(r"\w+", self.formula.split("~")[0].removeprefix("cbind"))

    @property
    def has_coefficients(self):
        return "coefficients" not in self.refuses

    @property
    def has_covariance(self):
        return "covariance" not in self.refuses

    @property
    def interval(self):
        """The `interval` of `predict` that gives the most that this kind has."""
        return "confidence" if self.has_covariance else None

    @property
    def mixed(self):
        """Whether it has random effects, and not just a formula in parts."""
        return bool(re.search(r"\([^()]*\|", self.formula))

    @property
    def absorbs(self):
        """Whether the firms' effects are absorbed. Their errors are then known only with the rows and no sandwich."""
        return bool(re.search(r"\| firm\b(?!\))", self.formula))

    def plus(self, terms):
        """The formula with more terms in its first part."""
        first, bar, rest = (self.formula, "", "") if self.mixed else self.formula.partition(" |")
        return f"{first} + {terms}{bar}{rest}"

    @property
    def several(self):
        """Whether it has several responses, each with its own `sigma` and `deviance`."""
        return len(self.responses) > 1

    @property
    def by_response(self):
        """Whether each of several responses is a least-squares fit of its own, with its own part of the summary."""
        return self.several and self.classical

    @property
    def counts_cases(self):
        """Whether `nobs` is the sum of the weights. With a part for the zeros it counts rows, as in R."""
        return self.case_weights and not (self.prefixes or self.counts_rows)

    def observed(self, data):
        """The response, in the shape of the fitted values."""
        if self.several:
            return data[self.responses]
        response = data[self.responses[0]]
        return response if self.classes is None else pd.get_dummies(response, dtype=float)

    def one(self, found):
        """Predictions, their intervals or a table of estimates; of the last class or response, if there are several."""
        if (self.classes is None and not self.several) or found.ndim == 1:
            return found
        by, label = ("response", self.responses[-1]) if self.several else ("grade", "2")
        if "estimate" in found:
            return found[found[by] == label].drop(columns=by) if by in found else found
        last = found.filter(regex=f"(^|_){label}$").rename(columns=lambda name: name.removesuffix(f"_{label}"))
        return last[label] if label in last else last if len(last.columns) else found

    def sigma_by_coefficient(self, fit):
        """Each response, or each component of a mixture, may have its own."""
        return np.repeat(np.ravel(fit.sigma), len(fit.coef) // np.size(fit.sigma)) if np.ndim(fit.sigma) else fit.sigma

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
    frame["u"] = instrument_for(frame.x)
    frame["blend"] = two_regimes(frame)
    return frame.set_axis([f"r{k}" for k in range(n)])
