"""Nonlinear least squares from a start to the record of its solution, and the search for a start."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.nonlinear.curves import Local, Problem, independent, slope_noise
from lsmodels.solvers.nonlinear.marquardt import DONE, Descent, Stop, marquardt
from lsmodels.solvers.nonlinear.verdict import CLOSE, HANDOVER, Outcome, State, conclude, confirm_on_sample
from lsmodels.solvers.rows import ArrayRows, Block
from lsmodels.solvers.solution import Solution, Triangular, column_norms

PILOT_ROWS = 2**13  # with eight times as many rows or more, most of the way is gone on a sample of this size
PILOT_TOLERANCE = 1e-3  # well within the sample's own standard errors
CURVATURE_ROWS = 2**11  # enough to see whether the second derivatives matter
PASSES_AFTER_PILOT = 8  # a descent on all rows that takes more is not an ordinary one
SEARCH_ROWS = 300
DIRECT_STEPS = 15  # a descent that takes more is also tried from other starts
RIVAL_STEPS = 300  # a descent from another start is given up if it isn't the lowest after so many
EQUAL_COSTS = 1e-9  # the relative difference in the residuals' length below which two minima count as equal


def _descend(problem: Problem, theta: Array, max_iter: int, tolerance: float) -> Descent | None:
    """None if the model is undefined at the start."""
    local = problem.evaluate(theta)
    return None if local is None else marquardt(problem, theta, local, max_iter, tolerance)


def solve_from(problem: Problem, theta: Array, max_iter: int) -> Outcome | None:
    """One descent, with its verdict. None if the model is undefined at the start."""
    descent = _descend(problem, theta, max_iter, HANDOVER)
    return None if descent is None else conclude(problem, descent, max_iter)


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


def _full_rank(problem: Problem, local: Local) -> bool:
    free = np.flatnonzero(problem.lower < problem.upper)
    return len(independent(local, free)[0]) == len(free)


def _after_pilot(problem: Problem, start: Array, max_iter: int) -> Outcome | None:
    """The minimum, if a descent on a sample of the rows leads to one."""
    pilot = problem.on_sample(PILOT_ROWS)
    first = None if pilot is None else _descend(pilot, start, max_iter, PILOT_TOLERANCE)
    if pilot is None or first is None or first.stop is Stop.LIMIT or not _full_rank(pilot, first.local):
        return None
    descent = _descend(problem, first.theta, min(max_iter, PASSES_AFTER_PILOT), DONE)
    if descent is None:
        return None
    outcome = confirm_on_sample(problem, pilot.on_sample(CURVATURE_ROWS) or pilot, descent)
    outcome = outcome or conclude(problem, descent, max_iter)
    return outcome if outcome.converged and _full_rank(problem, outcome.point.local) else None


def minimise(problem: Problem, start: Array, linear: Array, max_iter: int) -> Outcome | None:
    """None if the model is undefined at the start.

    Where a long or failed descent ends depends on its first steps, so it is repeated with another first radius, and
    from nearby points where the `linear` parameters are solved for. The lowest end wins; among equal ones, such as
    the same curve with two terms swapped, the minimum nearest to the start.
    """
    if problem.rows.shape[0] >= 8 * PILOT_ROWS and (outcome := _after_pilot(problem, start, max_iter)) is not None:
        return outcome
    local = problem.evaluate(start)
    if local is None:
        return None
    many_rows = problem.rows.shape[0] > PILOT_ROWS
    tried: list[Outcome] = []
    for theta, boldness in _variations(problem, start, linear):
        there = local if theta is start else problem.evaluate(theta)
        if there is None:
            continue
        budget = min(max_iter, RIVAL_STEPS) if tried else max_iter
        descent = marquardt(problem, theta, there, budget, HANDOVER, boldness)
        tried.append(conclude(problem, descent, budget))
        if tried[-1].state is State.LIMIT and budget < max_iter:
            cut_short = tried.pop()
            if cut_short.point.local.cost < min(outcome.point.local.cost for outcome in tried) * (1 - CLOSE):
                tried.append(conclude(problem, descent, max_iter))
        direct = many_rows or len(tried[0].trace) <= DIRECT_STEPS
        lowest = tried[-1] in _lowest(tried)
        if (direct and lowest and tried[-1].converged) or (many_rows and len(tried) >= 2):
            break
    units = np.where(start == 0, np.inf, 1e-3 * np.abs(start))  # so that distances are in ratios, with signs

    def distance(outcome: Outcome) -> float:
        return float(np.linalg.norm(np.arcsinh(outcome.point.theta / units) - np.arcsinh(start / units)))

    return min(_lowest(tried), key=lambda outcome: (not outcome.converged, distance(outcome)))


def _lowest(outcomes: list[Outcome]) -> list[Outcome]:
    """Those whose cost can't be told from the least. A minimum is allowed its own rounding."""
    least = min(outcome.point.local.cost for outcome in outcomes) ** 0.5 * (1 + EQUAL_COSTS)
    return [
        outcome
        for outcome in outcomes
        if outcome.point.local.cost**0.5 <= least + (100 * outcome.point.rounding if outcome.converged else 0.0)
    ]


def record(problem: Problem, outcome: Outcome, nobs: int) -> Solution:
    theta, local, _ = outcome.point
    kept, triangle = independent(local, np.flatnonzero(problem.lower < problem.upper), slope_noise(outcome.point))
    factorisation = Triangular(triangle[:-1, :-1])
    response = local.r[:, kept] @ theta[kept] + local.effects
    response_norm = math.sqrt(response @ response + max(local.cost - local.effects @ local.effects, 0.0))
    df = nobs - len(kept)
    stopping_error = math.inf
    if outcome.errors is not None:
        stopping_error = float((outcome.errors[kept] / factorisation.kappa_b).max(initial=0.0))
    dispersion = local.cost / df if df > 0 else math.nan
    return Solution(
        factorisation, theta, kept, local.cost**0.5, response_norm, dispersion, df, stopping_error=stopping_error
    )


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


def _promising(descent: Descent) -> bool:
    return descent.stop is Stop.SMALL_STEP and bool(column_norms(descent.local.r).all())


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
        descents = [descent for theta in starts if (descent := _descend(small, theta, steps, CLOSE))]
        least = min((descent.local.cost for descent in descents), default=0.0)
        descents.sort(key=lambda d: (not (_promising(d) and d.local.cost <= least * (1 + CLOSE)), d.local.cost))
        starts = [descent.theta for descent in descents[:keep]]
    return starts[0] if starts else None
