"""Coefficients to start a GLM's iteration from. All are those of the shifted columns, as problem.py explains."""

import math
import zlib
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from lsmodels.common import Array
from lsmodels.errors import FitError
from lsmodels.solvers.glm.families import Family
from lsmodels.solvers.glm.problem import GlmIterate, GlmProblem, ImpossibleMean
from lsmodels.solvers.linear.reduction import Prepare, PreparedBlock
from lsmodels.solvers.rows import Block
from lsmodels.solvers.solution import Solution, widen

SAMPLING_ERROR = 4.0  # in the sample's standard errors: a longer first step means that it missed something

# A start that makes some means impossible is repaired, by least squares that draws those rows into their range.
FIRST_MARGIN = 0.1  # how far inside its range a repair aims to put each row, as a share of the typical predictor
MARGIN_SHRINKAGE = 0.7  # at each repair, in case the range leaves less room than that
MOST_REPAIRS = 60  # the margin has then shrunk to under 1e-9 of the first
ANCHOR_WEIGHT = 1e-4  # holds the rows that need no repair where they are, loosely

# Where the likelihood may have several maxima, the fits to some random subsets of the rows are starts too.
SUBSETS = 6
MOST_SUBSET_VALUES = 2**18  # in a design with more values than this, six more descents would be felt
SUBSET_ROWS_PER_COLUMN = 3  # few enough that most subsets miss any one wild row
LARGEST_SUBSET_SHARE = 0.5  # so that even in little data a subset is as likely to miss that row as not


def for_shifted_columns(coef: Array, shift: Array | None) -> Array:
    """Return the coefficients of the user's columns as those of the shifted ones. Only the intercept differs."""
    if shift is None:
        return coef
    return np.append(coef[0] + shift @ coef, coef[1:])


def iterate_at(problem: GlmProblem, coef: Array | None) -> GlmIterate | None:
    """Return the iterate at a start; None if there are no coefficients, or if they make some mean impossible."""
    if coef is None:
        return None
    try:
        return problem.evaluate(coef)
    except ImpossibleMean:
        return None


def from_responses(problem: GlmProblem) -> tuple[Array | None, int]:
    """Return R's start, one step of IRLS from means equal to the responses, and the rank that this step found.

    Where the link of some response is not finite there is no such start, and the rank is given as 0.
    """
    try:
        return problem.regress(rows_from_responses(problem.family))
    except ImpossibleMean:
        return None, 0


def rows_from_responses(family: Family) -> Prepare[None]:
    """Return the `prepare` of R's start. It raises `ImpossibleMean` where the link of a response is not finite."""

    def working_rows(block: Block) -> PreparedBlock[None]:
        y, prior = family.observed(block)
        eta = family.first_guess(y, prior)
        working = family.working(y, prior, eta)
        response = np.where(working.weights > 0, _less_offset(eta, block) + working.residual, 0.0)
        if not math.isfinite((working.weights * response) @ response):
            raise ImpossibleMean
        return PreparedBlock(block.x, response, working.weights, sums=None)

    return working_rows


def from_mean(problem: GlmProblem) -> Array | None:
    """Return the coefficients that come nearest to giving every row the mean response. No wild row can spoil them."""
    family = problem.family
    typical = _typical_predictor(problem)
    if math.isnan(typical):
        return None

    has_intercept = problem.shift is not None
    if has_intercept and not problem.tabled_rows.fold(lambda block: block.offset is not None):
        intercept_alone = np.zeros(problem.rows.shape[1])
        intercept_alone[0] = typical
        return intercept_alone

    def constant_rows(block: Block) -> PreparedBlock[None]:
        response = _less_offset(np.full(len(block.y), typical), block)
        return PreparedBlock(block.x, response, family.prior_weights(block), sums=None)

    return _repaired(problem, _regression(problem, constant_rows), FIRST_MARGIN * abs(typical))


def from_sample(problem: GlmProblem, pilot: Solution, share: float) -> Array:
    """Return the `pilot` fit to a `share` of the rows, after a step on all rows that uses the sample's information."""
    coef = for_shifted_columns(np.nan_to_num(pilot.coef), problem.shift)
    score = problem.score(coef)
    if problem.shift is not None:  # the pilot has a shift of its own, so it is given the score of the user's columns
        score += problem.shift * score[0]
    whitened_step = pilot.factorisation.whiten(share * score[pilot.kept])
    if not np.abs(whitened_step).max(initial=0.0) < SAMPLING_ERROR * pilot.dispersion**0.5:
        return coef
    step = widen(pilot.factorisation.unwhiten(whitened_step), pilot.kept, len(coef), 0.0)
    return coef + for_shifted_columns(step, problem.shift)


def varied(problem: GlmProblem) -> Iterator[GlmIterate]:
    """Yield starts that differ in how much they heed any one row, for a likelihood that may have several maxima."""
    margin = FIRST_MARGIN * abs(_typical_predictor(problem))
    makers: list[Callable[[], Array | None]] = [partial(from_mean, problem), lambda: from_responses(problem)[0]]
    if not math.isnan(margin) and math.prod(problem.rows.shape) <= MOST_SUBSET_VALUES:
        makers += [partial(_from_subset, problem, seed, margin) for seed in range(SUBSETS)]
    for make_start in makers:
        try:
            iterate = iterate_at(problem, make_start())
        except FitError:  # the weights of a poor start can be too much for the sparse route
            continue
        if iterate is not None:
            yield iterate


def _from_subset(problem: GlmProblem, seed: int, margin: float) -> Array | None:
    """Return the least-squares fit to the link of the response on a few rows drawn at random, repaired."""
    family = problem.family
    row_count, width = problem.rows.shape
    share = min(SUBSET_ROWS_PER_COLUMN * width / row_count, LARGEST_SUBSET_SHARE)

    def drawn_rows(block: Block) -> PreparedBlock[None]:
        y, prior = family.observed(block)
        response = _less_offset(family.first_guess(y, prior), block)
        block_seed = zlib.crc32(y.tobytes())  # so that blocks differ, whichever thread or worker has each
        drawn = np.random.default_rng([seed, block_seed]).random(len(y)) < share
        drawn &= np.isfinite(response)
        if prior is not None:
            drawn &= prior > 0
        return PreparedBlock(block.x, np.where(drawn, response, 0.0), drawn.astype(float), sums=None)

    return _repaired(problem, _regression(problem, drawn_rows), margin)


def _typical_predictor(problem: GlmProblem) -> float:
    """Return the link of the mean response, moved off the edge of its range; NaN if no such predictor is possible."""
    family = problem.family

    def sum_responses(block: Block) -> Array:
        y, prior = family.observed(block)
        if prior is None:
            prior = np.ones(len(y))
        return np.array([prior @ y, prior @ np.abs(y), prior.sum()])

    total, total_size, weight = problem.tabled_rows.fold(sum_responses)
    with np.errstate(all="ignore"):
        of_mean = family.link.predictor(total / weight)
        off_edge = family.first_guess(np.array(total_size / weight), np.array(weight))
    lower, upper = family.traits.predictor_range
    for eta in (of_mean, off_edge):
        if lower < eta < upper:
            return float(eta)
    return math.nan


def _repaired(problem: GlmProblem, coef: Array, margin: float) -> Array | None:
    """Return nearby coefficients that make every mean possible, by least squares on the impossible rows; or None."""
    family = problem.family
    lower, upper = family.traits.predictor_range

    def has_weight(block: Block) -> Array:
        prior = family.prior_weights(block)
        return np.ones(len(block.y), dtype=bool) if prior is None else prior > 0

    def any_impossible(coef: Array, block: Block) -> bool:
        eta = block.predictor(coef)
        outside = (eta <= lower) | (eta >= upper)
        return bool((outside & has_weight(block)).any())

    def needed_changes(coef: Array, margin: float, block: Block) -> PreparedBlock[None]:
        eta = block.predictor(coef)
        change = np.clip(eta, lower + margin, upper - margin) - eta
        weights = np.where(change == 0, ANCHOR_WEIGHT, 1.0)
        return PreparedBlock(block.x, change, np.where(has_weight(block), weights, 0.0), sums=None)

    for _ in range(MOST_REPAIRS):
        if not problem.tabled_rows.fold(partial(any_impossible, coef), shift=problem.shift):
            return coef
        coef = coef + _regression(problem, partial(needed_changes, coef, margin))
        margin = MARGIN_SHRINKAGE * margin
    return None


def _regression(problem: GlmProblem, prepare: Prepare[None]) -> Array:
    """Return the least-squares coefficients of the rows that `prepare` makes, with zeros for aliased columns."""
    coef, _ = problem.regress(prepare)
    return coef


def _less_offset(eta: Array, block: Block) -> Array:
    return eta if block.offset is None else eta - block.offset
