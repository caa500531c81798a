"""Preconditioned conjugate gradients for least squares (CGLS), which touch A only through products with vectors."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lsmodels.common import Array, Matrix, progress
from lsmodels.errors import FitError
from lsmodels.solvers.iterative.stopping import CglsMonitor, Stopping
from lsmodels.solvers.threads import stop_if_cancelled


@dataclass(frozen=True, eq=False)
class CglsRun:
    """Where a run of CGLS ended.

    Attributes:
        x: The last iterate.
        residual: b − Ax, as the iteration updated it.
        converged: Whether the rule was met, or the steps were lost in rounding, within the limit on steps.
        history: The columns of `stopping.HISTORY`, with a row for each step.
        energy_error: A cautious estimate of ‖A(x − x*)‖, whichever rule stopped the run. It is infinite if none did.
    """

    x: Array
    residual: Array
    converged: bool
    history: Array
    energy_error: float


def cgls(
    a: Matrix,
    b: Array,
    precondition: Callable[[Array], Array],
    stopping: Stopping,
    *,
    exact: bool = False,
    extra: Array | float = 0.0,
) -> CglsRun:
    """Solve AᵀAx = Aᵀb + extra, starting from zero.

    `precondition` applies an approximation of (AᵀA)⁻¹. An `exact` run ignores the noise and the stopping rule, and goes
    on until the error is negligible beside the solution itself.
    """
    columns = a.shape[1]
    transposed = a.T
    monitor = CglsMonitor(stopping, a.shape, float(b @ b), exact)
    x = np.zeros(columns)
    residual = b.copy()
    gradient = transposed @ residual + extra
    direction = np.array(precondition(gradient), dtype=float)
    gradient_squares = float(gradient @ direction)  # in the preconditioner's metric

    converged = at_rounding = gradient_squares == 0
    most_steps = 0 if converged else stopping.step_limit(columns)
    for _ in progress(iter(range(most_steps)), "CGLS"):  # an iterator, or the bar would count towards the limit
        stop_if_cancelled()
        fitted_direction = a @ direction
        curvature = float(fitted_direction @ fitted_direction)
        if not (0 < curvature < math.inf and gradient_squares > 0):
            raise FitError(
                "CGLS broke down: the operator must be finite, rmatvec its transpose, "
                "and the preconditioner positive definite"
            )
        step_length = gradient_squares / curvature
        x += step_length * direction
        residual -= step_length * fitted_direction
        drop = step_length * gradient_squares
        rule_met = monitor.record(drop, float(residual @ residual))

        gradient = transposed @ residual + extra
        preconditioned = precondition(gradient)
        previous_squares = gradient_squares
        gradient_squares = float(gradient @ preconditioned)
        # Once the steps are lost in rounding, going on can only do harm.
        at_rounding = gradient_squares == 0 or drop <= monitor.rounding_drop
        converged = rule_met or at_rounding
        if converged:
            break
        direction *= gradient_squares / previous_squares
        direction += preconditioned

    return CglsRun(
        x=x,
        residual=residual,
        converged=converged,
        history=monitor.history(),
        energy_error=monitor.energy_error(at_rounding) if converged else math.inf,
    )
