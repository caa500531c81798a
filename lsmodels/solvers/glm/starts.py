"""Coefficients to start a GLM's iteration from. All are those of the shifted columns."""

import math
import zlib
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from lsmodels.common import Array, Matrix
from lsmodels.errors import FitError
from lsmodels.solvers.glm.links import LINKS
from lsmodels.solvers.glm.problem import Impossible, Point, Problem
from lsmodels.solvers.linear.reduction import Prepare
from lsmodels.solvers.linear.routes import reduce_rows
from lsmodels.solvers.rows import Block
from lsmodels.solvers.solution import Solution, widen

SAMPLING_ERROR = 4.0  # in the sample's standard errors: a longer first step means that it missed something
MOST_REPAIRS = 60
FIRST_MARGIN = 0.1  # of the typical predictor: how far inside its range a repair aims to put each row
MARGIN_SHRINKAGE = 0.7  # at each repair, in case the range leaves less room than that
ANCHOR_WEIGHT = 1e-4  # holds the rows that need no repair where they are, loosely
SUBSETS = 6  # to start from where the likelihood may have several maxima
MOST_SUBSET_VALUES = 2**18  # of the design; in a larger one, six more descents would be felt
SUBSET_ROWS_PER_COLUMN = 3  # few enough that most subsets miss any one wild row


def centred(coef: Array, shift: Array | None) -> Array:
    """The user's coefficients as those of the shifted columns."""
    return coef if shift is None else np.append(coef[0] + shift @ coef, coef[1:])


def point_at(problem: Problem, coef: Array | None) -> Point | None:
    """None if there are no coefficients, or if they make some mean impossible."""
    try:
        return None if coef is None else problem.at(coef)
    except Impossible:
        return None


def _regression(problem: Problem, prepare: Prepare) -> Array:
    reduction = reduce_rows(problem.rows, prepare, problem.shift)[0]
    return widen(reduction.coef, reduction.kept, problem.rows.shape[1], 0.0)


def _less_offset(eta: Array, block: Block) -> Array:
    return eta if block.offset is None else eta - block.offset


def from_responses(problem: Problem) -> tuple[Array | None, int]:
    """R's start, one step of IRLS from means equal to the responses; and the rank that this step found."""
    family = problem.family

    def prepare(block: Block) -> tuple[Matrix, Array, Array, None]:
        y, prior = family.observed(block)
        guess = family.first_guess(y, prior)
        residual, weights, _ = family.working(y, prior, guess)
        response = np.where(weights > 0, _less_offset(guess, block) + residual, 0.0)
        if not math.isfinite((weights * response) @ response):
            raise Impossible
        return block.x, response, weights, None

    try:
        reduction = reduce_rows(problem.rows, prepare, problem.shift)[0]
    except Impossible:
        return None, 0
    return widen(reduction.coef, reduction.kept, problem.rows.shape[1], 0.0), len(reduction.kept)


def _typical_predictor(problem: Problem) -> float:
    """The link of the mean response, moved off the edge of its range."""
    family = problem.family

    def sums(block: Block) -> Array:
        y, prior = family.observed(block)
        prior = np.ones(len(y)) if prior is None else prior
        return np.array([prior @ y, prior @ np.abs(y), prior.sum()])

    total, absolute, weight = problem.rows.fold(sums)
    with np.errstate(all="ignore"):
        candidates = (
            LINKS[family.link].link(total / weight),
            family.first_guess(np.array(absolute / weight), np.array(weight)),
        )
    lower, upper = family.predictor_range
    return next((float(eta) for eta in candidates if lower < eta < upper), math.nan)


def from_mean(problem: Problem) -> Array | None:
    """The coefficients that come nearest to giving every row the mean response. No wild row can spoil them."""
    family, typical = problem.family, _typical_predictor(problem)
    if math.isnan(typical):
        return None

    def prepare(block: Block) -> tuple[Matrix, Array, Array | None, None]:
        return block.x, _less_offset(np.full(len(block.y), typical), block), family.observed(block)[1], None

    if problem.shift is not None and not problem.rows.fold(lambda block: block.offset is not None):
        return typical * (np.arange(problem.rows.shape[1]) == 0)  # the intercept alone, exactly
    return _repaired(problem, _regression(problem, prepare), FIRST_MARGIN * abs(typical))


def _repaired(problem: Problem, coef: Array, margin: float) -> Array | None:
    """Nearby coefficients that make every mean possible, by least squares on the impossible rows; or None."""
    family, (lower, upper) = problem.family, problem.family.predictor_range

    def used(block: Block) -> Array:
        prior = family.observed(block)[1]
        return np.ones(len(block.y), dtype=bool) if prior is None else prior > 0

    def any_outside(block: Block) -> bool:
        eta = block.predictor(coef)
        return bool((((eta <= lower) | (eta >= upper)) & used(block)).any())

    def prepare(block: Block) -> tuple[Matrix, Array, Array, None]:
        eta = block.predictor(coef)
        change = np.clip(eta, lower + margin, upper - margin) - eta
        return block.x, change, np.where(change == 0, ANCHOR_WEIGHT, 1.0) * used(block), None

    for _ in range(MOST_REPAIRS):
        if not problem.rows.fold(any_outside, shift=problem.shift):
            return coef
        coef, margin = coef + _regression(problem, prepare), MARGIN_SHRINKAGE * margin
    return None


def _from_subset(problem: Problem, seed: int, margin: float) -> Array | None:
    """Least squares of the link of the response, on a few rows drawn at random."""
    family, (rows, width) = problem.family, problem.rows.shape
    chance = min(SUBSET_ROWS_PER_COLUMN * width / rows, 0.5)

    def prepare(block: Block) -> tuple[Matrix, Array, Array, None]:
        y, prior = family.observed(block)
        guess = _less_offset(family.first_guess(y, prior), block)
        own_seed = zlib.crc32(y.tobytes())  # so that blocks differ, whichever thread or worker has each
        drawn = (np.random.default_rng([seed, own_seed]).random(len(y)) < chance) & np.isfinite(guess)
        if prior is not None:
            drawn &= prior > 0
        return block.x, np.where(drawn, guess, 0.0), drawn.astype(float), None

    return _repaired(problem, _regression(problem, prepare), margin)


def varied(problem: Problem) -> Iterator[Point]:
    """Starts that differ in how much they heed any one row, for a likelihood that may have several maxima."""
    margin = FIRST_MARGIN * abs(_typical_predictor(problem))
    makers: list[Callable[[], Array | None]] = [partial(from_mean, problem), lambda: from_responses(problem)[0]]
    if not math.isnan(margin) and math.prod(problem.rows.shape) <= MOST_SUBSET_VALUES:
        makers += [partial(_from_subset, problem, seed, margin) for seed in range(SUBSETS)]
    for make in makers:
        try:
            point = point_at(problem, make())
        except FitError:  # the weights of a poor start can be too much for the sparse route
            continue
        if point is not None:
            yield point


def from_sample(problem: Problem, pilot: Solution, share: float) -> Array:
    """The fit to a `share` of the rows, and a step on all rows that makes do with the sample's information."""
    coef = centred(np.nan_to_num(pilot.coef), problem.shift)
    score = problem.score(coef)
    if problem.shift is not None:
        score += problem.shift * score[0]
    effects = pilot.factorisation.whiten(share * score[pilot.kept])
    if not np.abs(effects).max(initial=0.0) < SAMPLING_ERROR * pilot.dispersion**0.5:
        return coef
    return coef + centred(widen(pilot.factorisation.unwhiten(effects), pilot.kept, len(coef), 0.0), problem.shift)
