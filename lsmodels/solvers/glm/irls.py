"""Fit a GLM: choose a start, descend from it, and hand over the least-squares problem that it ends in.

The steps are Newton's, each a weighted least-squares problem. Under a canonical link that is the usual IRLS. Under
other links IRLS weighs by the expected curvature, which a badly fitted row makes useless, so here that serves only for
the covariance.
"""

import contextlib
import math
from dataclasses import dataclass, replace

import numpy as np

from lsmodels.common import ROUNDOFF, Array, Matrix
from lsmodels.errors import FitError
from lsmodels.solvers.glm import starts
from lsmodels.solvers.glm.boundary import follow_barrier
from lsmodels.solvers.glm.descent import Descent, Ending, advance, descend
from lsmodels.solvers.glm.families import Family
from lsmodels.solvers.glm.firth import descend_firth
from lsmodels.solvers.glm.problem import Impossible, Point, Problem
from lsmodels.solvers.glm.separation import Separation
from lsmodels.solvers.linear.routes import reduce_rows
from lsmodels.solvers.rows import Block, Rows
from lsmodels.solvers.solution import Solution, widen

# With over four times as many rows as these, a sample is fitted first, as far as its own sampling error warrants.
SAMPLE_ROWS = 2**15
SAMPLE_ROWS_PER_COLUMN = 200
SAMPLE_TOLERANCE = 1e-3
SAMPLE_STEPS = 15
SAMPLE_RATE = 0.2  # steps that shrink less than this may be those of a separation, which the sample alone has
SUSPECT_GAIN = 0.25  # if one step promises this share of a start's deviance, a wild row may have spoilt the start
# One hopeless row can make Pearson's residuals astronomical. It sways the solution through its score alone, which stays
# modest, so for the conditioning their sum of squares counts as no more than this many times the deviance.
MOST_PEARSON = 100.0
# The largest of n well-behaved deviances is about 2·log(n) times their mean, so this multiple of log(n) is gross.
GROSS_DEVIANCE = 3.0
HIGH_LEVERAGE = 0.5  # above it a row has more say in its own fitted value than all the others together
DISTINCT_MAXIMA = 1e-9  # a relative difference in deviance that neither rounding nor the tolerance explains

_UNFINISHED = (Ending.STALLED, Ending.OUT_OF_STEPS)


class NoPossibleStart(FitError):
    """No coefficients were found under which every mean is possible."""


@dataclass(frozen=True, eq=False)
class GlmSolution:
    solution: Solution
    shift: Array | None
    centred: Array  # for the shifted columns; zero where aliased
    deviance: float
    iterations: int
    ending: Ending = Ending.CONVERGED
    separation: Separation | None = None
    edge_rows: int = 0  # those whose mean lies on the edge of its range
    undecided: bool = False  # whether the search for separation failed
    other_maxima: bool = False  # whether another start led to a lower maximum

    @property
    def converged(self) -> bool:
        return self.ending is Ending.CONVERGED

    @property
    def deviance_is_least(self) -> bool:
        """Whether the deviance has reached its limit, as it does even where estimates are infinite."""
        return self.ending not in _UNFINISHED


def _sample_start(problem: Problem) -> Array | None:
    total, width = problem.rows.shape
    size = max(SAMPLE_ROWS, SAMPLE_ROWS_PER_COLUMN * width)
    if total < 4 * size or (rows := problem.rows.sample(size)) is None:
        return None
    with contextlib.suppress(FitError):
        sample, kept, point = _first_point(Problem(rows, problem.family, rows.centre()[0]), None, use_sample=False)
        size_before = math.inf
        for iteration in range(SAMPLE_STEPS):
            if point.size <= min(SAMPLE_TOLERANCE * point.totals.deviance**0.5, SAMPLE_RATE * size_before):
                descent = replace(Descent.at(point, Ending.CONVERGED, iteration), coef=point.coef + point.step)
                return starts.from_sample(problem, _solution(sample, descent, kept, width, size), size / total)
            following = advance(sample, point)
            if isinstance(following, Ending):
                break
            size_before, point = point.size, following
    return None


def _without_aliased(problem: Problem) -> tuple[Problem, Array]:
    """Aliasing is decided from the design and the prior weights, never from the weights of a trial."""
    family = problem.family
    reduction, _ = reduce_rows(
        problem.rows, lambda block: (block.x, np.zeros(len(block.y)), family.observed(block)[1], None), problem.shift
    )
    kept = reduction.kept
    if len(kept) == problem.rows.shape[1]:
        return problem, kept
    return Problem(problem.rows.select(kept), family, None if problem.shift is None else problem.shift[kept]), kept


def _first_point(problem: Problem, start: Array | None, use_sample: bool) -> tuple[Problem, Array, Point]:
    """The problem without its aliased columns, the columns that it keeps, and a point to descend from."""
    width = problem.rows.shape[1]
    coef = starts.centred(start, problem.shift) if start is not None else None
    if coef is None and use_sample:
        coef = _sample_start(problem)
    kept, point, guess = np.arange(width), None, None
    # Columns that are independent under some weights are so under any, which spares most fits a pass.
    if coef is not None:
        with contextlib.suppress(Impossible, FitError):
            point = problem.at(coef, dampings=())
    if point is None:
        guess, rank = starts.from_responses(problem)
        if rank < width:
            problem, kept = _without_aliased(problem)
            guess = starts.from_responses(problem)[0]
        if coef is not None and not np.delete(coef, kept).any():
            point = starts.point_at(problem, coef[kept])
    point = point or starts.point_at(problem, guess)
    if point is None or point.damped or point.size**2 > SUSPECT_GAIN * point.totals.deviance:
        level = starts.point_at(problem, starts.from_mean(problem))
        if level is not None and (point is None or level.totals.deviance < point.totals.deviance):
            point = level
    if point is None:
        raise NoPossibleStart(
            f"no coefficients were found that keep every mean possible under the {problem.family.link} link; "
            "give start=, or use another link"
        )
    return problem, kept, point


def _maximise(problem: Problem, point: Point, max_iter: int) -> Descent:
    descent = descend(problem, point, max_iter)
    return follow_barrier(problem, descent, max_iter) if descent.ending is Ending.BLOCKED else descent


def _hangs_on_one_row(problem: Problem, point: Point) -> bool:
    """Whether some row has so much leverage, or fits so badly, that heeding it and ignoring it may both give maxima."""
    family, count = problem.family, problem.rows.shape[0]
    factorisation = replace(point.factorisation, shift=None)  # type: ignore[type-var]
    gross = GROSS_DEVIANCE * math.log(count + 1) * point.totals.deviance / count

    def reduce(block: Block) -> bool:
        terms = family.terms(*family.observed(block), block.predictor(point.coef))
        leverage = np.abs(terms.curvature) * factorisation.row_variances(block.x)
        return bool((terms.deviance > gross).any() or (leverage > HIGH_LEVERAGE).any())

    return bool(problem.rows.fold(reduce, shift=problem.shift))


def _highest_maximum(problem: Problem, first: Descent, max_iter: int) -> tuple[Descent, bool]:
    """The best of `first` and the descents from other starts, and whether they found different maxima."""
    if first.ending is Ending.SEPARATED:
        return first, False
    if first.ending is Ending.CONVERGED and not _hangs_on_one_row(problem, first.point):
        return first, False
    best, several = first, False
    for point in starts.varied(problem):
        other = _maximise(problem, point, max_iter)
        gain = best.point.totals.deviance - other.point.totals.deviance
        distinct = abs(gain) > DISTINCT_MAXIMA * best.point.totals.deviance
        several = several or (distinct and best.ending is other.ending is Ending.CONVERGED)
        if (distinct and gain > 0) or (not distinct and best.ending in _UNFINISHED and other.ending not in _UNFINISHED):
            best = other
    return best, several


def _firth(problem: Problem, point: Point, max_iter: int) -> Descent:
    """The penalty rewards a wild row's information, which makes a second root. The plain maximum leads to the other."""
    first = descend_firth(problem, point, max_iter)
    if first.ending is Ending.CONVERGED and not _hangs_on_one_row(problem, first.point):
        return first
    plain = _maximise(problem, point, max_iter)
    if plain.ending is not Ending.CONVERGED:
        return first
    second = descend_firth(problem, plain.point, max_iter)
    return min(first, second, key=lambda found: (found.ending is not Ending.CONVERGED, found.point.totals.objective))


def _solution(problem: Problem, descent: Descent, kept: Array, width: int, nobs: int) -> Solution:
    family, point = problem.family, descent.point
    if not family.canonical:
        with contextlib.suppress(Impossible):
            point = problem.at(descent.coef, expected=True) or point
    factorisation, totals, df = point.factorisation, point.totals, nobs - len(kept)
    dispersion = 1.0 if family.dispersion_known else totals.pearson / df if df > 0 else math.nan
    residual_norm = math.sqrt(max(min(totals.pearson, MOST_PEARSON * totals.deviance), 0.0))
    if descent.ending is not Ending.CONVERGED:
        stopping_error = math.inf
    elif family.canonical or not factorisation.small:
        stopping_error = descent.point.size * _ratio(descent.error, descent.point.step)
    else:
        stopping_error = float((np.abs(factorisation.unshift(descent.error)) / factorisation.kappa_b).max(initial=0.0))
    # Where η is a pure number, the rounding of a mean moves it by an absolute amount, however near zero it is.
    stopping_error += ROUNDOFF * math.sqrt(family.predictor_unit * totals.weight)
    return Solution(
        factorisation=factorisation,
        coef=widen(factorisation.unshift(descent.coef), kept, width),
        kept=kept,
        residual_norm=residual_norm,
        response_norm=math.hypot(math.sqrt(totals.predictor_squares), residual_norm),
        dispersion=dispersion,
        df_residual=df,
        dispersion_known=family.dispersion_known,
        stopping_error=stopping_error,
    )


def _ratio(part: Array, whole: Array) -> float:
    return float(np.abs(part).sum() / np.abs(whole).sum()) if whole.any() else 0.0


def solve_glm(
    rows: Rows, family: Family, nobs: int, *, start: Array | None = None, firth: bool = False, max_iter: int = 200
) -> GlmSolution:
    """Maximise the likelihood, or with `firth` solve the adjusted score. `start` is for the user's own columns."""
    shift, width = rows.centre()[0], rows.shape[1]
    with np.errstate(all="ignore"):
        problem, kept, point = _first_point(Problem(rows, family, shift), start, use_sample=not firth)
        descent = _firth(problem, point, max_iter) if firth else _maximise(problem, point, max_iter)
        other_maxima = False
        if not (family.convex or firth) and start is None:
            descent, other_maxima = _highest_maximum(problem, descent, max_iter)
        solution = _solution(problem, descent, kept, width, nobs)
    separation = descent.separation
    return GlmSolution(
        solution=solution,
        shift=shift,
        centred=widen(descent.coef, kept, width, 0.0),
        deviance=max(descent.point.totals.deviance, 0.0),
        iterations=descent.iterations,
        ending=descent.ending,
        separation=None if separation is None else replace(separation, columns=kept[separation.columns]),
        edge_rows=descent.edge_rows,
        undecided=descent.undecided,
        other_maxima=other_maxima,
    )


def score_statistic(rows: Rows, family: Family, coef: Array) -> float:
    """Rao's statistic for the model of `rows`, at a smaller one's coefficients, times the dispersion."""
    shift = rows.centre()[0]
    coef = starts.centred(coef, shift)

    def prepare(block: Block) -> tuple[Matrix, Array, Array, Array]:
        terms = family.terms(*family.observed(block), block.predictor(coef))
        if not np.isfinite(terms.deviance).all():
            raise Impossible
        return block.x, np.zeros(len(block.y)), terms.information, terms.score @ block.x

    try:
        reduction, score = reduce_rows(rows, prepare, shift)
    except Impossible:
        return math.nan
    return float(np.square(reduction.factorisation.forward(score[reduction.kept])).sum())
