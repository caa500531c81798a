"""Conjugate gradients on the Schur complement S, with a bound on the error that holds on poorly connected panels too.

The length of what is still to be removed from a column is √(rᵀS⁺r), where r is the residual of the equations. That is
at most √(rᵀM⁻¹r / λ), with M the preconditioner and λ the least eigenvalue of M⁻¹S but for its zeros. A run on the data
can't be trusted to find λ: if one mover joins two large groups of firms, r is small long before the run has noticed.

So a trial comes first. Its right-hand side is a random flow of about one unit along every row, whatever the row's
weight, and it runs until next to nothing of all that flow is left unrouted. It can only do so by finding every narrow
place, and so its least Ritz value is λ. A trial that takes too long also shows that M must be a better one.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from lsmodels.common import ROUNDOFF, Array, lazy, progress
from lsmodels.solvers.absorbed import preconditioners
from lsmodels.solvers.absorbed.preconditioners import Preconditioner, floored_diagonal
from lsmodels.solvers.absorbed.schur import SchurComplement, reciprocals
from lsmodels.solvers.threads import stop_if_cancelled

UNROUTED = 1e-4  # the flow that a trial may leave, over all levels; about the chance that it misses a narrow place
# The steps only update the residual. If the true one exceeds this at some level, a connection is lost in rounding.
MOST_ROUNDED_FLOW = 1e-2
RITZ_MARGIN = 2.0  # the least Ritz value approaches λ from above
# A run on data may take this many times the steps of the trial, which gains at least four digits, and a few more.
STEPS_PER_TRIAL_STEP = 6
SPARE_STEPS = 30
# In exact arithmetic rᵀM⁻¹r can't rise by more than the condition number. This allows for the largest eigenvalue.
MOST_RISE = 100.0
LONGEST_STEP = 4.0  # nor can a step's length exceed 1/λ; one of this many times that follows only rounding
# After a change of weights the earlier λ still gives a bound. One that is more than this many times lower would cost
# more steps than a new trial does.
MOST_LOSS = 1_000.0


class _SchurStep(NamedTuple):
    """The state of a run after a step. Its arrays change with the next one."""

    solution: Array
    residual: Array
    squares: float  # rᵀM⁻¹r
    length: float  # of the step, as a multiple of its direction
    drop: float  # in the squared error


def _steps(schur: SchurComplement, preconditioner: Preconditioner, right: Array, limit: int) -> Iterator[_SchurStep]:
    """Yield the start at zero, and then each step. It ends early if rounding has left no direction to go in."""
    solution, residual = np.zeros(len(right)), right.copy()
    direction = preconditioner.solve(residual)
    squares = float(residual @ direction)
    yield _SchurStep(solution, residual, squares, 0.0, 0.0)
    for _ in progress(iter(range(limit)), "Absorbing"):  # an iterator, or the bar would count towards the limit
        stop_if_cancelled()
        product = schur.times(direction)
        curvature = float(direction @ product)
        if not (0 < curvature < math.inf and squares > 0):
            return
        length, previous = squares / curvature, squares
        solution += length * direction
        residual -= length * product
        preconditioned = preconditioner.solve(residual)
        squares = max(float(residual @ preconditioned), 0.0)
        yield _SchurStep(solution, residual, squares, length, length * previous)
        direction *= squares / previous
        direction += preconditioned


class SchurRun(NamedTuple):
    """Where conjugate gradients ended."""

    solution: Array
    error: float  # the bound, from the residual as the steps updated it
    removed: float  # the squared length of the solution's fitted values
    steps: int
    ran_out: bool  # whether the limit on steps ended it, and not its target or rounding


@dataclass(frozen=True, eq=False)
class SchurSolver:
    """S with a preconditioner, and what a trial has shown of the two.

    Attributes:
        least_eigenvalue: λ, or something less.
        trial_steps: The steps that the trial took.
        is_certain: Whether the trial succeeded. If not, there is no bound on any error.
        tried: The weights and the diagonal of S in the trial, and its λ, if they can serve for other weights.
    """

    schur: SchurComplement
    preconditioner: Preconditioner
    least_eigenvalue: float
    trial_steps: int
    is_certain: bool
    tried: tuple[Array, Array, float] | None = None

    def error(self, residual: Array) -> float:
        """Return the bound on the error of a solution that leaves this residual."""
        return math.sqrt(max(float(residual @ self.preconditioner.solve(residual)), 0.0) / self.least_eigenvalue)

    @lazy
    def magnifications(self) -> Array:
        """For each level, the most by which a unit error in its mean can enter the bound, for a unit of its weight."""
        cancelled = self.schur.other_totals * reciprocals(floored_diagonal(self.schur))
        squares: Array = cancelled / (self.least_eigenvalue * self.preconditioner.shift)
        return np.sqrt(squares)

    def run(self, right: Array, target: float, share: float = 0.0, whole_squares: float = 0.0) -> SchurRun:
        """Solve Sx = right, until the error is within `target`, or within a `share` of the length that remains.

        That length is what the fitted values leave of `whole_squares`. The rounding of `right` puts a little of it
        outside the range of S. A run that gets down to this would diverge, so the best iterate is kept.
        """
        limit = (STEPS_PER_TRIAL_STEP if self.is_certain else 1) * self.trial_steps + SPARE_STEPS
        best, removed, count = SchurRun(np.zeros(len(right)), math.inf, 0.0, 0, False), 0.0, 0
        for count, step in enumerate(_steps(self.schur, self.preconditioner, right, limit)):
            if step.length * self.least_eigenvalue > LONGEST_STEP and self.is_certain:
                break
            removed += step.drop
            error = math.sqrt(step.squares / self.least_eigenvalue)
            if error < best.error:
                best = SchurRun(step.solution.copy(), error, removed, count, False)
            wanted = max(target, share * math.sqrt(max(whole_squares - removed, 0.0)), ROUNDOFF * math.sqrt(removed))
            if error <= wanted or error > best.error * math.sqrt(MOST_RISE / self.least_eigenvalue):
                return best._replace(steps=count)
        return best._replace(steps=count, ran_out=count == limit)

    def reweighted(self, schur: SchurComplement, weights: Array) -> "SchurSolver | None":
        """Return a solver for the same rows with other weights, or None if it would take a trial of its own.

        S falls by no more than the weight that falls most, which with the rise of the diagonal bounds the new λ.
        """
        if self.tried is None:
            return None
        tried_weights, tried_diagonal, tried_eigenvalue = self.tried
        with np.errstate(over="ignore"):
            rise = float((floored_diagonal(schur) * reciprocals(tried_diagonal)).max())
            loss = rise * float((tried_weights / weights).max())
        if not 0 < loss <= MOST_LOSS:
            return None
        return replace(
            self, schur=schur, preconditioner=preconditioners.diagonal(schur), least_eigenvalue=tried_eigenvalue / loss
        )


def schur_solver(schur: SchurComplement, flows: Array, weights: Array | None) -> SchurSolver:
    """Return a solver with the first preconditioner that routes the random `flows`, or else with the last one tried."""
    solver = None
    for preconditioner in preconditioners.candidates(schur):
        solver, is_final = _trial(schur, preconditioner, flows)
        if solver.is_certain and preconditioner.name == "diagonal" and weights is not None:
            return replace(solver, tried=(weights.copy(), floored_diagonal(schur), solver.least_eigenvalue))
        if is_final:
            return solver
    return solver or _trial(schur, preconditioners.diagonal(schur), flows)[0]


def _trial(schur: SchurComplement, preconditioner: Preconditioner, flows: Array) -> tuple[SchurSolver, bool]:
    """Return what a trial finds, and whether no better preconditioner could find more."""
    lengths, squares = [], []
    for step in _steps(schur, preconditioner, flows, preconditioner.trial_steps):
        lengths.append(step.length)
        squares.append(step.squares)
        if is_routed := bool(np.abs(step.residual).sum() <= UNROUTED):
            break
    least = _least_ritz_value(np.array(lengths[1:]), np.array(squares[:-1])) / RITZ_MARGIN
    is_certain = is_routed and least > 0 and np.abs(flows - schur.times(step.solution)).max() <= MOST_ROUNDED_FLOW
    return SchurSolver(schur, preconditioner, max(least, ROUNDOFF), len(lengths) - 1, bool(is_certain)), is_routed


def _least_ritz_value(lengths: Array, squares: Array) -> float:
    """Return the least eigenvalue of Lanczos's tridiagonal matrix, from the steps' lengths and rᵀM⁻¹r before each."""
    if len(lengths) <= 1:
        return float(1 / lengths[0]) if len(lengths) else 1.0
    ratios = squares[1:] / squares[:-1]
    diagonal = 1 / lengths
    diagonal[1:] += ratios / lengths[:-1]
    beside = np.sqrt(ratios) / lengths[:-1]
    if not np.isfinite(diagonal).all():
        return 0.0
    return float(eigvalsh_tridiagonal(diagonal, beside, select="i", select_range=(0, 0))[0])
