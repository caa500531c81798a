"""Preconditioned conjugate gradients for least squares (CGLS), which touch A only through products with vectors."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from lsmodels.common import Array, Matrix, lazy, progress
from lsmodels.errors import FitError, ModelError
from lsmodels.solvers.factorisation import Factorisation
from lsmodels.solvers.iterative.preconditioners import column_lengths, named_preconditioner
from lsmodels.solvers.iterative.stopping import HISTORY, Monitor, Stopping
from lsmodels.solvers.threads import stop_if_cancelled
from lsmodels.storage.declaration import stored

__all__ = ["HISTORY"]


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
    monitor = Monitor(stopping, a.shape, float(b @ b), exact)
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


@stored("Operator", "lengths", "stopping", "shift", omitted=["a"])
@dataclass(frozen=True, eq=False)
class Operator(Factorisation):
    """A itself in the place of R, with a run of CGLS for each product.

    Since M·AᵀA·M = M, the matrix M·Aᵀ is a square root of M, as R⁻¹ is. A whitened row then has an entry for each row
    of A, and not for each column.

    Attributes:
        a: The weighted and shifted design, or None in a loaded fit.
        lengths: The lengths of its columns, which are only estimates if its entries can't be seen.
        stopping: The options of the runs.
    """

    a: Matrix | None
    lengths: Array
    stopping: Stopping
    shift: Array | None = None

    @staticmethod
    def of(a: Matrix, stopping: Stopping, shift: Array | None) -> "Operator":
        """Return the operator of a design that has been weighted, and had `shift` subtracted from its columns."""
        return Operator(a=a, lengths=column_lengths(a), stopping=stopping, shift=shift)

    @lazy
    def precondition(self) -> Callable[[Array], Array]:
        """The chosen preconditioner, as a function."""
        given = self.stopping.preconditioner
        if given is None or isinstance(given, str):
            return named_preconditioner(given, self.a, self.lengths)
        width = len(self.lengths)
        if hasattr(given, "shape") and given.shape != (width, width):
            raise ModelError(f"the preconditioner must be {width} by {width}, like the inverse of AᵀA")
        if callable(given):
            return given
        return lambda v: given @ v

    @property
    def norms(self) -> Array:
        if self.shift is None:
            return self.lengths
        # This is rough, since it takes the shifted columns to be orthogonal to the intercept.
        norms: Array = np.hypot(self.lengths, self.shift * self.lengths[0])
        return norms

    @property
    def small(self) -> bool:
        return False

    @property
    def kappa_b(self) -> Array:
        raise FitError(
            "every exact standard error of a large iterative fit takes a solve of its own; use selected(names) for "
            'some coefficients, or with_vcov("kfold") to approximate them all'
        )

    def exact_run(self, b: Array | None, extra: Array | float = 0.0) -> CglsRun:
        """Solve AᵀAx = Aᵀb + extra accurately, or raise a `FitError`. A `b` of None stands for zero."""
        if self.a is None:
            raise FitError('a saved iterative fit holds no matrix to solve with; save it after with_vcov("kfold")')
        if b is None:
            b = np.zeros(self.a.shape[0])
        run = cgls(self.a, b, self.precondition, self.stopping, exact=True, extra=extra)
        if not run.converged:
            raise FitError(
                "an iterative solve did not converge: the columns may be dependent; raise max_iter, or precondition"
            )
        return run

    def forward(self, rows: Array) -> Array:
        # With b = 0 the solution is M·row, and so the residual is −A·M·row.
        whitened = [-self.exact_run(None, row).residual for row in np.atleast_2d(rows)]
        if not whitened:
            return np.zeros((0, 1))
        return np.reshape(whitened, (*rows.shape[:-1], -1))

    def backward(self, z: Array) -> Array:
        solutions = [self.exact_run(column).x for column in np.atleast_2d(z.T)]
        return np.reshape(solutions, (*z.shape[1:], len(self.lengths))).T

    def __getstate__(self) -> dict[str, object]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # `precondition` doesn't pickle
