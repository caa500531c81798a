"""Iteratively reweighted least squares with step halving, for every family and link.

Each pass over the rows gives the deviance at the current coefficients and the next step. Steps are measured in the
metric of the information, where they are comparable with standard errors. Firth's adjustment is the mean bias
reduction of Kosmidis and Firth (2009).
"""

import contextlib
import math
from dataclasses import dataclass, replace

import numpy as np

from lsmodels.common import ROUNDOFF, Array, Matrix
from lsmodels.errors import FitError
from lsmodels.solvers.families import LINKS, Family
from lsmodels.solvers.record import Solution, widen
from lsmodels.solvers.reduction import Reduction
from lsmodels.solvers.routes import reduce_rows
from lsmodels.solvers.rows import Block, Rows
from lsmodels.solvers.separation import Separation, find_separation

TOLERANCE = 1e-10  # of the step, relative to the root of the deviance
SAMPLE_ROWS = 2**15
MOST_HALVINGS = 30


@dataclass(frozen=True, eq=False)
class GlmSolution:
    solution: Solution
    shift: Array | None
    centred: Array  # for the shifted columns; zero where aliased
    deviance: float
    iterations: int
    converged: bool
    separation: Separation | None = None


@dataclass(frozen=True, eq=False)
class _Point:
    coef: Array
    reduction: Reduction
    effects: Array  # the next step, whitened
    deviance: float
    objective: float | None  # what the steps descend, if there is such a thing
    pearson: float
    response: float  # ‖√W·z‖²

    @property
    def size(self) -> float:
        return float(np.linalg.norm(self.effects))

    @property
    def step(self) -> Array:
        return widen(self.reduction.factor.backward(self.effects), self.reduction.kept, len(self.coef), 0.0)


class _Impossible(Exception):
    """Some mean is outside the family's range."""


@dataclass(frozen=True, eq=False)
class _Problem:
    rows: Rows
    family: Family
    shift: Array | None
    firth: bool = False

    def at(self, coef: Array | None) -> _Point | None:
        """None if the point is impossible. Without coefficients, the step leads from zero to a first guess."""
        family = self.family

        def prepare(block: Block) -> tuple[Matrix, Array, Array, Array]:
            y, prior = family.observed(block)
            offset = 0.0 if block.offset is None else block.offset
            linear = family.first_guess(y, prior) - offset if coef is None else block.x @ coef
            residual, weights, deviances = family.working(y, prior, linear if block.offset is None else linear + offset)
            response = linear + residual
            sums = np.array([deviances.sum(), weights * residual @ residual, weights * response @ response])
            if not np.isfinite(sums).all():
                raise _Impossible
            return block.x, response if coef is None else residual, weights, sums

        try:
            reduction, (deviance, pearson, response) = reduce_rows(self.rows, prepare, self.shift)
        except _Impossible:
            return None
        coef_or_zero = np.zeros(self.rows.shape[1]) if coef is None else coef
        point = _Point(coef_or_zero, reduction, reduction.effects, max(deviance, 0.0), deviance, pearson, response)
        return self._adjusted(point) if self.firth and coef is not None else point

    def _adjusted(self, point: _Point) -> _Point:
        family, coef, factor, kept = self.family, point.coef, point.reduction.factor, point.reduction.kept
        unshifted = replace(factor, shift=None)  # type: ignore[type-var]

        def adjustment(block: Block) -> Array:
            eta = block.predictor(coef)
            x = block.x[:, kept]
            leverage = family.working(*family.observed(block), eta).weights * unshifted.row_variances(x)
            return x.T @ (0.5 * leverage * LINKS[family.link].bend(eta))

        effects = point.effects + factor.forward(self.rows.fold(adjustment, shift=self.shift))
        penalised = point.deviance - factor.log_determinant if family.canonical else None
        return replace(point, effects=effects, objective=penalised)

    def gradient(self, coef: Array) -> Array:
        """Half the deviance's slope downhill: a pass without the cross-products, which are most of its cost."""
        family = self.family

        def reduce(block: Block) -> Array:
            eta = block.predictor(coef)
            residual, weights, _ = family.working(*family.observed(block), eta)
            return block.x.T @ (weights * residual)

        return self.rows.fold(reduce, shift=self.shift)

    def from_mean(self) -> _Point | None:
        """The model with the intercept alone, which is possible where a regression on the first guess is not."""
        family = self.family

        def sums(block: Block) -> Array:
            y, weights = family.observed(block)
            weights = np.ones(len(y)) if weights is None else weights
            highest = -np.inf if block.offset is None else block.offset.max()
            return np.array([weights @ y, weights.sum(), highest])

        total, weight, highest = self.rows.fold(sums, lambda a, b: np.append(a[:2] + b[:2], max(a[2], b[2])))
        with np.errstate(all="ignore"):
            level = LINKS[family.link].link(total / weight)
        constant = reduce_rows(self.rows, lambda b: (b.x, np.ones(len(b.y)), b.weights, None), self.shift)[0]
        coef = widen(constant.coef, constant.kept, self.rows.shape[1], 0.0)
        return self.at(level * coef) or (self.at((level - highest) * coef) if highest > -np.inf else None)


def _centred(coef: Array, shift: Array | None) -> Array:
    """The user's coefficients as those of the shifted columns."""
    return coef if shift is None else np.append(coef[0] + shift @ coef, coef[1:])


def _from_pilot(problem: _Problem, pilot: Solution, share: float) -> Array:
    """The first step on all rows uses the sample's information, if it is as small as sampling explains."""
    coef = _centred(np.nan_to_num(pilot.coef), problem.shift)
    gradient = problem.gradient(coef)
    gradient += 0.0 if problem.shift is None else problem.shift * gradient[0]
    effects = pilot.factor.whiten(share * gradient[pilot.kept])
    if not np.abs(effects).max(initial=0.0) < 4 * pilot.dispersion**0.5:
        return coef
    return coef + _centred(widen(pilot.factor.unwhiten(effects), pilot.kept, len(coef), 0.0), problem.shift)


def _first_point(problem: _Problem, start: Array | None) -> _Point:
    total, width = problem.rows.shape
    size, pilot = max(SAMPLE_ROWS, 200 * width), None
    if start is None and total >= 4 * size and not problem.firth and (sample := problem.rows.sample(size)) is not None:
        with contextlib.suppress(FitError):
            pilot = solve_glm(sample, problem.family, size, max_iter=15, pilot=True)
    point = None
    if pilot is not None and pilot.converged:
        point = problem.at(_from_pilot(problem, pilot.solution, size / total))
    elif start is not None:
        point = problem.at(_centred(start, problem.shift))
    if point is None and (guess := problem.at(None)) is not None:
        point = problem.at(guess.step)
    point = point or problem.from_mean()
    if point is None:
        raise FitError(
            f"no coefficients were found that keep every mean possible under the {problem.family.link} link; "
            "give start=, or use the family's default link"
        )
    return point


def _improves(old: _Point, new: _Point) -> bool:
    """The objective decides while its change is more than rounding; after that, whether the steps shrink."""
    if old.objective is None or new.objective is None:
        return new.size < 2 * old.size
    noise = 1e-12 * old.deviance + 1e-14 * min(old.response, (old.response * old.deviance) ** 0.5)
    return new.objective < old.objective - noise or (new.objective <= old.objective + noise and new.size < old.size)


def _advance(problem: _Problem, point: _Point, length: float) -> tuple[_Point, float] | None:
    for _ in range(MOST_HALVINGS):
        new = problem.at(point.coef + length * point.step)
        if new is not None and len(new.effects) == len(point.effects) and _improves(point, new):
            return new, length
        length /= 2
    return None


def _next_length(problem: _Problem, old: _Point, new: _Point, length: float) -> float:
    """Scoring is Newton's method only for a canonical link; otherwise a secant says how far its steps overshoot."""
    if (problem.family.canonical and not problem.firth) or new.size > 0.1 * new.deviance**0.5:
        return 1.0
    ratio = float(new.effects @ old.effects) / old.size**2
    return min(max(length / (1 - ratio), 0.05), 2.0) if ratio < 0.9 else 1.0


def solve_glm(
    rows: Rows,
    family: Family,
    nobs: int,
    *,
    start: Array | None = None,
    firth: bool = False,
    max_iter: int = 200,
    pilot: bool = False,
) -> GlmSolution:
    """A `pilot` fit only provides a start: it stops early, and doesn't look for separation."""
    shift, width = rows.centre()[0], rows.shape[1]
    problem = _Problem(rows, family, shift, firth)
    point = _first_point(problem, start)
    kept = point.reduction.kept
    if len(kept) < width:  # aliasing is settled once, so that weights which vanish later can't change it
        problem = _Problem(rows.select(kept), family, None if shift is None else shift[kept], firth)
        if point.coef[np.setdiff1d(np.arange(width), kept)].any():
            point = _first_point(problem, None)
        else:
            point = replace(point, coef=point.coef[kept], reduction=replace(point.reduction, kept=np.arange(len(kept))))
    may_separate = family.base in ("binomial", "poisson") and not firth and not pilot
    separation, converged, length, before, iteration = None, False, 1.0, math.inf, 0
    for iteration in range(1, max_iter + 1):  # noqa: B007
        root = point.deviance**0.5
        floor = 16 * ROUNDOFF * point.response**0.5 + point.reduction.error * root
        if pilot:
            converged = point.size <= 1e-3 * root and point.size < 0.2 * before
        else:
            converged = point.size <= TOLERANCE * root or (point.size <= 10 * floor and point.size > 0.1 * before)
        crawling = point.size**2 <= 1e-9 * (point.deviance + 0.1) and point.size > 0.3 * before
        if may_separate and (crawling or (converged and iteration == 1)):
            separation = find_separation(problem.rows, family, problem.shift, point.coef, point.step)
            may_separate = False
        if converged or separation or iteration == max_iter:
            break
        if (found := _advance(problem, point, length)) is None:
            converged = point.size <= 1e3 * (floor + TOLERANCE * root)
            break
        before, length, point = point.size, _next_length(problem, point, *found), found[0]
    # Vanishing weights raise the rounding floor, so a fit that stopped on that floor may be separated too.
    if may_separate and not (converged and point.size <= TOLERANCE * point.deviance**0.5):
        separation = find_separation(problem.rows, family, problem.shift, point.coef, point.step if converged else None)
    converged = converged and separation is None
    coef, factor = point.coef + (point.step if converged else 0.0), point.reduction.factor
    df = nobs - len(kept)
    dispersion = 1.0 if family.dispersion_known else point.pearson / df if df > 0 else math.nan
    norms = point.pearson**0.5, point.response**0.5
    solution = Solution(
        factor, widen(factor.unshift(coef), kept, width), kept, *norms, dispersion, df, family.dispersion_known
    )
    if separation is not None:
        separation = replace(separation, columns=kept[separation.columns])
    return GlmSolution(
        solution, shift, widen(coef, kept, width, 0.0), float(point.deviance), iteration, converged, separation
    )


def score_statistic(rows: Rows, family: Family, coef: Array) -> float:
    """Rao's statistic for the model of `rows`, at a smaller one's coefficients, times the dispersion."""
    shift = rows.centre()[0]
    point = _Problem(rows, family, shift).at(_centred(coef, shift))
    return math.nan if point is None else point.size**2
