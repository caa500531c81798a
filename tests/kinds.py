"""One entry for each kind of model. An entry joins the conformance suite, the hazards and the saved-file tests."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pytest
from support import quietly, simulated

import lsmodels as ls


@dataclass(frozen=True)
class Kind:
    function: Callable
    formula: str
    options: dict
    refuses: tuple = ()  # what must raise a FitError instead
    classical: bool = True  # se = sigma * kappa_b
    tolerance: float = 1e-8  # of a refit to equivalent data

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


NET = {"size": 2, "decay": 0.05, "starts": 2, "tolerance": 1e-13}
KINDS = {
    "lm": Kind(ls.lm, "y ~ x + z + g", {}),
    "lm_sparse": Kind(ls.lm, "y ~ x + z + g", {"method": "sparse"}),
    "lm_cgls": Kind(ls.lm, "y ~ x + z + g", {"method": "cgls"}),
    "logit": Kind(ls.logit, "won ~ x + z + g", {}, ("prediction",)),
    "quasipoisson": Kind(ls.glm, "count ~ x + z + g", {"family": "quasipoisson"}, ("prediction", "loglik")),
    "rq": Kind(ls.rq, "y ~ x + z + g", {"tau": 0.43}, ("prediction", "sandwich"), False),
    "nls": Kind(ls.nls, "y ~ a[g] + b*x^p + c*z", {"start": {"a": 1, "b": 2, "p": 1, "c": 0}}, ("anova",), True, 1e-7),
    "nnet": Kind(ls.nnet, "y ~ x + z + g", NET, (), False, 1e-4),
    "ridge": Kind(ls.ridge, "y ~ x + z + g", {"penalty": 2.0}, (), False),
    "pls": Kind(ls.pls, "y ~ x + z + g", {"ncomp": 2}, ("loglik", "sandwich"), False),
    "lmer": Kind(ls.lmer, "y ~ x + z + g + (1 | firm)", {}, ("sandwich",), True, 1e-5),
}

every_kind = pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)


def kinds_except(*names):
    chosen = {name: kind for name, kind in KINDS.items() if name not in names}
    return pytest.mark.parametrize("kind", chosen.values(), ids=chosen)
