"""A design as CGLS sees it, and the two ways to standard errors that need no factorisation."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator

from lsmodels.common import Array, Matrix, progress
from lsmodels.design.interface import InMemoryDesign
from lsmodels.errors import FitError
from lsmodels.solvers.iterative.cgls import cgls
from lsmodels.solvers.iterative.operator import Operator
from lsmodels.solvers.iterative.preconditioners import has_entries
from lsmodels.solvers.iterative.stopping import Stopping
from lsmodels.solvers.linear.dense import qr_triangle
from lsmodels.solvers.linear.reduction import from_triangle, response_less
from lsmodels.solvers.rows import scale_rows
from lsmodels.solvers.solution import widen


class WeightedSystem(NamedTuple):
    """The problem of making ‖b − Ax‖ least: the design's rows times the roots of their weights, after the shift."""

    a: Matrix
    b: Array
    shift: Array | None
    origin: float

    @staticmethod
    def of(design: InMemoryDesign) -> "WeightedSystem":
        shift, origin = design.centre()
        block = design.whole(shift)
        a, b = block.x, response_less(block, origin)
        if block.weights is None:
            return WeightedSystem(a, b, shift, origin)
        roots = np.sqrt(block.weights)
        a = scale_rows(a, roots) if has_entries(a) else _restricted(a, row_scales=roots)
        return WeightedSystem(a, b * roots, shift, origin)


def _restricted(a: Matrix, row_scales: Array | float = 1.0, columns: Array | None = None) -> LinearOperator:
    """Return the operator with its rows multiplied by `row_scales`, and with only some of its columns."""
    width, transposed = a.shape[1], a.T

    def times(v: Array) -> Array:
        product: Array = row_scales * (a @ (v.ravel() if columns is None else widen(v.ravel(), columns, width, 0.0)))
        return product

    def transposed_times(v: Array) -> Array:
        product: Array = transposed @ (row_scales * v.ravel())
        return product if columns is None else product[columns]

    shape = (a.shape[0], width if columns is None else len(columns))
    return LinearOperator(shape, times, transposed_times, dtype=float)


def on_columns(operator: Operator, columns: Array) -> Operator:
    """Return the operator of some of the columns, with that part of a preconditioner that the user gave."""
    width = len(operator.lengths)
    if len(columns) == width:
        return operator
    a: Matrix = operator.a
    stopping = operator.stopping
    if not isinstance(stopping.preconditioner, str | None):
        whole = operator.precondition
        stopping = replace(stopping, preconditioner=lambda v: whole(widen(v, columns, width, 0.0))[columns])
    return Operator(
        a=a[:, columns] if has_entries(a) else _restricted(a, columns=columns),
        lengths=operator.lengths[columns],
        stopping=stopping,
        shift=None if operator.shift is None else operator.shift[columns],
    )


class Selected(NamedTuple):
    """The exact least-squares values of some coefficients."""

    estimates: Array
    variances: Array  # for a σ of 1
    residual_norm: float


def solve_selected(operator: Operator, b: Array, origin: float, wanted: Array) -> Selected:
    """Solve Neumaier's reduced problem: free the wanted columns, and b, of all others by one iterative solve each."""
    a: Matrix = operator.a
    width, shift = len(operator.lengths), operator.shift
    solved = wanted
    if shift is not None and 0 in wanted:  # the shift mixes its columns into the intercept
        solved = np.append(wanted, np.setdiff1d(np.flatnonzero(shift), wanted))
    others = on_columns(operator, np.setdiff1d(np.arange(width), solved))
    targets = [*(a @ (np.arange(width) == column).astype(float) for column in solved), b]
    if len(others.lengths):
        targets = [others.exact_run(target).residual for target in progress(targets, "solves")]
    freed = np.column_stack(targets)
    reduced = from_triangle(qr_triangle(freed[:, :-1], freed[:, -1]), None)
    if len(reduced.kept) < len(solved):
        raise FitError("these coefficients depend on each other, or on the rest, so they have no estimates")

    # Each of the user's coefficients is a linear function of the solved ones, plus a constant.
    functions, constants = np.eye(len(wanted), len(solved)), np.zeros(len(wanted))
    if shift is not None:
        functions[wanted == 0] -= shift[solved]
        constants[wanted == 0] = origin
    variances = reduced.factorisation.row_variances(functions)
    return Selected(functions @ reduced.coef + constants, variances, reduced.residual_norm)


def changes_without_folds(
    operator: Operator, residual: Array, stopping: Stopping, folds: int, seed: int
) -> tuple[Array, bool]:
    """Return a row for each random fold with how the coefficients change without it, and whether all runs converged."""
    fold_of_row = np.random.default_rng(seed).permutation(len(residual)) % folds
    runs = []
    for fold in progress(range(folds), "folds"):
        present = (fold_of_row != fold).astype(float)
        runs.append(cgls(_restricted(operator.a, present), residual * present, operator.precondition, stopping))
    return operator.unshift(np.array([run.x for run in runs]).T).T, all(run.converged for run in runs)
