"""The conditional modes of the random effects: the u that minimises the deviance plus ‖u‖², by Newton's method."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.glm.distribution import RowTerms
from lsmodels.solvers.glmm.response import RowResponse
from lsmodels.solvers.glmm.system import FactorisedSystem, ReweightedSystem
from lsmodels.solvers.threads import stop_if_cancelled

MOST_STEPS = 100  # from a mean that is far too high, each step lowers its logarithm by only 1
SHORTENINGS = 0.3 ** np.arange(30)  # from one that is far too low, a whole step may be 1e15 times too long
# These are squared Newton decrements, in units of the deviance.
SETTLED = 1e-14  # the modes are then within 1e-7 of their standard deviations, and the criterion allows for the rest
WHOLE_STEP = 1e-6  # below this a step is taken on trust, since the rounding of a large deviance could hide its gain
LEAST_PROGRESS = 0.25  # if such a step leaves more than this share of the decrement, that is rounding


class Mode(NamedTuple):
    """The model at some spherical effects u, with the step that is left from there to their modes."""

    roots: Sequence[Array]  # each grouping's T
    shape: Array  # the response's own parameter, if one is estimated
    spherical: Array
    eta: Array
    terms: RowTerms
    penalised_deviance: float
    curvature: Array  # each row's, in `factorised`: the observed one, unless that left A indefinite
    gram: Array  # the entries of ZᵀWZ, for those weights
    factorised: FactorisedSystem
    pull: Array  # ΛᵀZᵀ·score − u, which is zero at the modes
    step: Array

    @property
    def squared_decrement(self) -> float:
        return abs(float(self.pull @ self.step))


class _Trial(NamedTuple):
    spherical: Array
    eta: Array
    terms: RowTerms
    penalised_deviance: float  # infinite where a mean is impossible


class ModeSearch:
    """The search for given parameters. `fixed` is the predictor without the random effects."""

    def __init__(
        self, system: ReweightedSystem, response: RowResponse, fixed: Array, roots: Sequence[Array], shape: Array
    ) -> None:
        self.system, self.response, self.fixed, self.roots, self.shape = system, response, fixed, roots, shape

    def find(self, near: Mode | None) -> Mode | None:
        """Return the modes, starting from those of other parameters if there are any; None if they can't be found."""
        trial = None if near is None else self._predicted(near)
        if near is None or trial is None or trial.penalised_deviance > 2 * near.penalised_deviance + 1:
            at_zero = self._try(np.zeros(self.system.starts[-1]))
            if trial is None or at_zero.penalised_deviance < trial.penalised_deviance:
                trial = at_zero
        before = math.inf
        for _ in range(MOST_STEPS):
            stop_if_cancelled()
            if trial is None or (mode := self._linearised(trial)) is None:
                break
            left = mode.squared_decrement
            if left <= SETTLED or LEAST_PROGRESS * before < left < WHOLE_STEP:
                return mode
            trial, before = self._step_from(mode), left
        return None

    def beside(self, near: Mode) -> Mode | None:
        """Return the modes to first order, for parameters that differ from those of `near` by very little."""
        trial = self._predicted(near)
        return None if trial is None else self._linearised(trial)

    def _predicted(self, near: Mode) -> _Trial | None:
        """Try the modes that there would be if each row's deviance were quadratic about its predictor in `near`."""
        same_roots = all(map(np.array_equal, self.roots, near.roots))
        factorised = near.factorised if same_roots else self.system.factorise(self.roots, near.gram)
        if factorised is None:
            return None
        change = self.fixed + self.system.spread(self.roots, near.spherical) - near.eta
        score = near.terms.score - near.curvature * change
        if len(self.shape):
            score_by_shape, _ = self.response.terms_by_shape(near.terms, near.eta, near.shape)
            score += (self.shape - near.shape) @ score_by_shape
        pull = self.system.gather(self.roots, score) - near.spherical
        return self._try(near.spherical + factorised.solve(pull))

    def _try(self, spherical: Array) -> _Trial:
        eta = self.fixed + self.system.spread(self.roots, spherical)
        terms = self.response.terms(eta, self.shape)
        value = float(terms.deviance.sum() + spherical @ spherical)
        return _Trial(spherical, eta, terms, value if math.isfinite(value) else math.inf)

    def _step_from(self, mode: Mode) -> _Trial | None:
        bound = math.inf if mode.squared_decrement < WHOLE_STEP else mode.penalised_deviance
        trials = (self._try(mode.spherical + length * mode.step) for length in SHORTENINGS)
        return next((trial for trial in trials if trial.penalised_deviance < bound), None)

    def _linearised(self, trial: _Trial) -> Mode | None:
        if trial.penalised_deviance == math.inf:
            return None
        for curvature in (trial.terms.curvature, trial.terms.information):
            gram = self.system.gram(curvature)
            if (factorised := self.system.factorise(self.roots, gram)) is not None:
                pull = self.system.gather(self.roots, trial.terms.score) - trial.spherical
                return Mode(self.roots, self.shape, *trial, curvature, gram, factorised, pull, factorised.solve(pull))
        return None
