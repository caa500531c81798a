"""Nonlinear least squares over blocks of rows, and the search for a start."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from lsmodels.common import Array
from lsmodels.errors import FitError
from lsmodels.solvers.marquardt import DONE, Descent, Local, marquardt
from lsmodels.solvers.record import Solution, column_norms, r_factor
from lsmodels.solvers.reduction import fold_triangle, from_triangle
from lsmodels.solvers.routes import reduce_rows
from lsmodels.solvers.rows import ArrayRows, Block, Rows

PILOT_ROWS = 2**13
SEARCH_ROWS = 300
DIRECT_STEPS = 15


class Curve(Protocol):
    def at(self, theta: Array, block: Block) -> tuple[Array, Array]:
        """The model's values and its Jacobian."""


class _Undefined(Exception):
    """The model or a derivative isn't finite in some row."""


@dataclass(eq=False)
class Problem:
    rows: Rows
    curve: Curve
    lower: Array
    upper: Array
    needs_qr: bool = False  # once one point has, the next will too

    def evaluate(self, theta: Array) -> Local | None:
        curve = self.curve

        def prepare(block: Block) -> tuple[Array, Array, Array | None, Array]:
            values, jacobian = curve.at(theta, block)
            residual, weights = block.y - values, block.weights
            if weights is not None and not weights.all():
                residual[weights == 0], jacobian[weights == 0] = 0.0, 0.0
            pairs = (residual, residual), (block.y, block.y)
            sums = np.array([a @ b if weights is None else (weights * a) @ b for a, b in pairs])
            if not math.isfinite(sums[0]):
                raise _Undefined
            return jacobian, residual, weights, sums

        try:
            if self.needs_qr or self.rows.shape[0] * len(theta) ** 2 < 20_000:
                triangle, (cost, size) = fold_triangle(self.rows, prepare, None)
            else:
                reduction, (cost, size) = reduce_rows(self.rows, prepare, None)
                triangle, self.needs_qr = np.asarray(reduction.triangle), reduction.route == "qr"
        except (_Undefined, FitError):
            return None
        triangle = triangle[: len(theta)]
        if not np.isfinite(triangle).all():
            return None
        return Local(float(cost), triangle[:, :-1], triangle[:, -1], float(size**0.5 + cost**0.5))

    def descend(self, theta: Array, max_iter: int, tolerance: float = DONE) -> Descent | None:
        """None if the model is undefined at the start."""
        local = self.evaluate(theta)
        return local and marquardt(self.evaluate, theta, local, (self.lower, self.upper), max_iter, tolerance)

    def on_sample(self, size: int) -> "Problem | None":
        sample = self.rows.sample(size)
        return None if sample is None else replace(self, rows=sample)


def _identified(problem: Problem, local: Local) -> Array:
    """The parameters that aren't fixed, and whose derivatives the earlier ones' don't span."""
    free = np.flatnonzero(problem.lower < problem.upper)
    return free[from_triangle(r_factor(np.column_stack([local.r[:, free], local.effects])), None).kept]


def _judged(problem: Problem, descent: Descent, start: Local | None) -> Descent:
    """A point where the model has stopped depending on a parameter is flat, but no minimum."""
    local = descent.local
    if not descent.converged or local.cost <= 1e-28 * local.size**2:
        return descent
    rank, free = len(_identified(problem, local)), problem.lower < problem.upper
    bounded = ((descent.theta <= problem.lower) | (descent.theta >= problem.upper))[free].any()
    if rank == free.sum() or bounded:
        return descent
    if not column_norms(local.r)[free].all() or (start is not None and rank < len(_identified(problem, start))):
        return replace(descent, converged=False, reason="the model has stopped depending on some parameter")
    return descent


def _variations(problem: Problem, start: Array, linear: Array) -> Iterator[tuple[Array, float]]:
    """Starts, each with the boldness of its first step."""
    yield start, 0.1
    yield start, 1.0
    if (sample := problem.rows.sample(PILOT_ROWS)) is None:
        return
    rng, block = np.random.default_rng(0), sample.whole()  # type: ignore[attr-defined]
    for spread, boldness in ((0.0, 0.3), (0.05, 0.1), (0.05, 0.3), (0.1, 0.1), (0.1, 0.3)):
        with np.errstate(all="ignore"):
            theta = project(problem, block, start * (1 + spread * rng.standard_normal(len(start))), linear)[1]
        yield theta, boldness


def minimise(problem: Problem, start: Array, linear: Array, max_iter: int) -> Descent | None:
    """With many rows, most of the way is gone on a sample of them.

    Where a long or failed descent ends depends on its first steps, so it is repeated with another first radius, and
    from nearby points where the `linear` parameters are solved for. The lowest minimum wins; among equal ones, such as
    the same curve with two terms swapped, the one nearest to the start.
    """
    pilot = problem.on_sample(PILOT_ROWS) if problem.rows.shape[0] >= 8 * PILOT_ROWS else None
    first = pilot and pilot.descend(start, max_iter, 1e-3)
    if pilot and first and first.converged and len(_identified(pilot, first.local)) == len(start):
        found = problem.descend(first.theta, max_iter)
        if found and found.converged and len(_identified(problem, found.local)) == len(start):
            return found
    local = problem.evaluate(start)
    if local is None:
        return None
    tried: list[Descent] = []
    for theta, boldness in _variations(problem, start, linear):
        if (there := local if theta is start else problem.evaluate(theta)) is not None:
            descent = marquardt(
                problem.evaluate, theta, there, (problem.lower, problem.upper), max_iter, DONE, boldness
            )
            tried.append(_judged(problem, descent, local))
        direct = len(tried[0].trace) <= DIRECT_STEPS or problem.rows.shape[0] > PILOT_ROWS
        if (direct and tried[-1].converged) or (len(tried) >= 2 and problem.rows.shape[0] > PILOT_ROWS):
            break
    least = min(descent.local.cost for descent in tried)
    equal = [d for d in tried if d.local.cost**0.5 <= least**0.5 * (1 + 1e-9) + 1e-14 * local.size]
    units = np.where(start == 0, np.inf, 1e-3 * np.abs(start))  # so that distances are in ratios, with signs
    origin = np.arcsinh(start / units)
    return min(equal, key=lambda d: (not d.converged, float(np.linalg.norm(np.arcsinh(d.theta / units) - origin))))


def record(problem: Problem, descent: Descent, nobs: int) -> Solution:
    local, theta = descent.local, descent.theta
    kept = _identified(problem, local)
    factor = from_triangle(r_factor(np.column_stack([local.r[:, kept], local.effects])), None).factor
    response = local.r[:, kept] @ theta[kept] + local.effects
    response_norm = math.sqrt(response @ response + max(local.cost - local.effects @ local.effects, 0.0))
    df = nobs - len(kept)
    return Solution(factor, theta, kept, local.cost**0.5, response_norm, local.cost / df if df > 0 else math.nan, df)


def project(problem: Problem, block: Block, theta: Array, linear: Array) -> tuple[float, Array]:
    """The cost, and the parameters, once the linear ones are solved for directly."""
    theta = np.clip(theta, problem.lower, problem.upper)
    theta[linear] = 0.0
    values, jacobian = problem.curve.at(theta, block)
    root = np.ones(len(block.y)) if block.weights is None else block.weights**0.5
    residual, basis = (block.y - values) * root, jacobian[:, linear] * root[:, None]
    lengths = np.sqrt(np.einsum("ij,ij->j", basis, basis))
    if not (np.isfinite(residual @ residual) and np.isfinite(lengths).all()):
        return math.inf, theta
    if len(linear):
        lengths[lengths == 0] = 1.0
        solved = np.linalg.lstsq(basis / lengths, residual, rcond=1e-10)[0] / lengths
        theta[linear] = np.clip(solved, problem.lower[linear], problem.upper[linear])
        residual -= basis @ theta[linear]
    return float(residual @ residual), theta


def search(problem: Problem, candidates: Iterable[Array], linear: Array, tries: int) -> Array | None:
    """The best start: screen the candidates on a sample of the rows, descend a little from the best, then further."""
    small = problem.on_sample(max(SEARCH_ROWS, 20 * len(problem.lower))) or problem
    assert isinstance(small.rows, ArrayRows)
    block = small.rows.whole()
    with np.errstate(all="ignore"):
        found = sorted((project(small, block, theta, linear) for theta in candidates), key=lambda pair: pair[0])
    distinct = [
        pair
        for pair, before in zip(found, [(-1.0,), *found], strict=False)
        if before[0] * (1 + 1e-4) < pair[0] < math.inf
    ]
    starts = [theta for _, theta in distinct[: tries // 2] + distinct[tries // 2 :: 5]][:tries]
    for steps, keep in ((25, max(tries // 6, 2)), (400, 1)):
        descents = [_judged(small, d, None) for theta in starts if (d := small.descend(theta, steps, 1e-6))]
        least = min((descent.local.cost for descent in descents), default=0.0)
        descents.sort(key=lambda d: (not (d.converged and d.local.cost <= least * (1 + 1e-6)), d.local.cost))
        starts = [descent.theta for descent in descents[:keep]]
    return starts[0] if starts else None
