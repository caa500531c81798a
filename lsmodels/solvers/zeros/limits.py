"""What the end of a climb is the limit of, where estimates have run off."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.likelihood.coordinates import Basis
from lsmodels.solvers.likelihood.newton import UNSEEN_GAIN, Ending, climb
from lsmodels.solvers.likelihood.predictors import PredictorLikelihood
from lsmodels.solvers.likelihood.solve import LEAST_FLAT_CURVATURE, Maximum
from lsmodels.solvers.rows import Block, Rows, add, shift_columns
from lsmodels.solvers.zeros.processes import ZERO, offset_of
from lsmodels.solvers.zeros.starts import TwoPartProblem

T = TypeVar("T")

# Where estimates run off, a chance or a mean under this is on its way to zero. The iteration ends far below it.
VANISHED = 1e-6
LEAST_CURVATURE = 1e-10  # of one row's log-likelihood by a predictor; with less, the row says nothing of that


@dataclass(frozen=True, eq=False)
class _Reweighted(Rows):
    """The same rows under other weights, which may depend on all of a block's columns."""

    rows: Rows
    weights: Callable[[Block], Array]

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.shape

    @property
    def sparse(self) -> bool:
        return self.rows.sparse

    def centre(self) -> tuple[Array | None, float]:
        return self.rows.centre()

    def fold(self, reduce: Callable[[Block], T], merge: Callable[[T, T], T] = add, shift: Array | None = None) -> T:
        def reweighted(block: Block) -> T:
            weights = self.weights(block)
            return reduce(block._replace(x=shift_columns(block.x, shift), weights=weights))

        return self.rows.fold(reweighted, merge)


def _predictors(likelihood: PredictorLikelihood, working: Array, block: Block) -> list[Array]:
    pairs = zip(likelihood.bases, likelihood.parts, strict=True)
    return [basis.columns(block.x) @ working[part] for basis, part in pairs]


def judged(rows: Rows, maximum: Maximum) -> Maximum:
    """Return the maximum, but as one that runs off if it seemed to converge only because all is flat around it.

    In a level with only zeros both parts run off at once, and the product of their two vanishing chances can fall
    below rounding in a single step. One wild row flattens the likelihood too, but the others then still determine
    every coefficient.
    """
    likelihood = maximum.likelihood
    assert isinstance(likelihood, PredictorLikelihood)
    if not maximum.converged or not len(maximum.working):
        return maximum
    curvatures, _ = maximum.climb.last.spectrum
    if curvatures[0] > LEAST_FLAT_CURVATURE * likelihood.coordinates.weight:
        return maximum

    def informative(part: int, block: Block) -> Array:
        derivatives = likelihood.density.derivatives(block, _predictors(likelihood, maximum.working, block))
        says_something = np.abs(derivatives.curvatures[part, part]) > LEAST_CURVATURE
        weights: Array = says_something * (1.0 if block.weights is None else block.weights)
        return weights

    def is_determined(part: int, basis: Basis) -> bool:
        if basis.used is None:
            return bool(rows.fold(lambda block: informative(part, block).sum()))
        telling = _Reweighted(rows, partial(informative, part))
        return Basis.of(telling, basis.used, intercept=basis.shift is not None).coordinates.rank == len(basis.used)

    if all(is_determined(part, basis) for part, basis in enumerate(likelihood.bases)):
        return maximum
    return replace(maximum, climb=maximum.climb._replace(ending=Ending.RUNNING_OFF, stopping_error=math.inf))


def certain_rows(problem: TwoPartProblem, maximum: Maximum) -> int:
    """Return in how many rows the zero part's chance has run to 1."""
    if maximum.ending is not Ending.RUNNING_OFF:
        return 0
    likelihood, link = problem.likelihood, problem.process.link

    def count(block: Block) -> int:
        zeta = _predictors(likelihood, maximum.working, block)[ZERO] + offset_of(block, ZERO)
        is_certain = link.inverse(zeta).mu > 1 - VANISHED
        return int(np.sum(is_certain if block.weights is None else is_certain[block.weights > 0]))

    return problem.rows.fold(count)


def poisson_limit(problem: TwoPartProblem, maximum: Maximum) -> Maximum:
    """Return the maximum or, if an estimated θ is as good as infinite there, the Poisson model's."""
    if problem.theta is not None or maximum.ending is not Ending.RUNNING_OFF:
        return maximum
    poisson, start = replace(problem, theta=math.inf).likelihood, maximum.working[:-1]
    if not poisson.total(problem.rows, start).loglik >= maximum.loglik - UNSEEN_GAIN * problem.weight:
        return maximum
    ended = climb(partial(poisson.total, problem.rows), start, poisson.coordinates.metric, problem.weight)
    if ended.ending is Ending.IMPOSSIBLE:
        return maximum
    ended = ended._replace(iterations=maximum.climb.iterations)
    return judged(problem.rows, replace(maximum, likelihood=poisson, climb=ended, starts=[start]))
