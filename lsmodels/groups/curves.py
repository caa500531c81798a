"""The route that solves all groups of `nls` together.

It takes a curve that works row by row and has one value of each parameter, from a start or self-starting. Of its
groups it keeps those that plainly end at an ordinary minimum; see `solvers/batched/curve_problems.py`.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lsmodels.common import Array
from lsmodels.design.curve import FormulaCurve
from lsmodels.design.missing import array_of
from lsmodels.design.parameters import split_formula
from lsmodels.design.request import Request
from lsmodels.fit.collection_members import Batch
from lsmodels.fit.contract.model import private_copy
from lsmodels.formula.derivatives.compiled import CompiledExpression
from lsmodels.formula.values import Numbers
from lsmodels.groups.call import Call
from lsmodels.groups.curve_batch import CurveBatch, CurveRows
from lsmodels.groups.evaluation import NotTogether
from lsmodels.groups.grouping import RowGroups
from lsmodels.groups.rows import grouped_rows
from lsmodels.models.nls.model import Nls
from lsmodels.models.nls.start import DESCENTS_FROM_GRID, by_coefficient, only_input, plan_search
from lsmodels.solvers.batched.algebra import unit_variances
from lsmodels.solvers.batched.curve_descent import MOST_TRIES
from lsmodels.solvers.batched.curve_minima import Minima, precise_inverse_roots
from lsmodels.solvers.batched.curve_problems import CurveProblems
from lsmodels.solvers.batched.curve_solve import solve_from_grids, solve_from_starts
from lsmodels.solvers.rows import Block

# With more rows or parameters, a group's ordinary fit spends its time on arithmetic, and so is as quick.
MOST_ROWS = 2_000
MOST_PARAMETERS = 20
LEAST_ITERATIONS = 2 * MOST_TRIES  # a lower `max_iter` might cut short a fit that ends well here


@dataclass(frozen=True, eq=False)
class _ElementwiseProgram:
    """The solver's `ElementwiseCurve` for a compiled formula."""

    program: CompiledExpression

    def with_slopes(self, theta: Array, columns: Sequence[Array], take_limits: bool) -> list[Numbers]:
        return self.program.run([*theta, *columns], slopes=True, take_limits=take_limits)

    def second_derivatives(
        self, theta: Array, columns: Sequence[Array], take_limits: bool
    ) -> Iterator[tuple[tuple[int, ...], Numbers]]:
        for quantity, result in self.program.quantities([*theta, *columns], errors=False, take_limits=take_limits):
            yield quantity.parameters, result


def curve_route(call: Call, grouping: RowGroups) -> list[Batch]:
    """Solve the groups of `nls`."""
    starts = call.options.get("start")
    options = {name: private_copy(value) for name, value in call.options.items()}
    if isinstance(starts, pd.DataFrame):
        options["start"] = dict.fromkeys(starts.columns, 0.0)
    model = Nls(**options)  # type: ignore[arg-type]
    if model.max_iter < LEAST_ITERATIONS:
        raise NotTogether
    curve, rows = _curve_and_rows(model, call.request, grouping)
    names = tuple(parameter.name for parameter in curve.parameters)
    lower = by_coefficient("lower", model.lower, -np.inf, curve, names, ())[:, None]
    upper = by_coefficient("upper", model.upper, np.inf, curve, names, ())[:, None]
    if not (lower < upper).all():
        raise NotTogether

    groups, problems = _problems(curve, rows, lower, upper)
    if model.start is None:
        minima = _from_grids(curve, problems)
    else:
        if isinstance(starts, pd.DataFrame):
            start = _own_starts(starts, grouping.labels.take(groups))
        else:
            start = np.tile(by_coefficient("start", model.start, np.nan, curve, names, ())[:, None], len(groups))
        start = np.where(np.isfinite(start) & (lower <= start) & (start <= upper), start, np.nan)
        minima = solve_from_starts(problems, start, curve.columns(curve.program.linear_parameters(range(len(names)))))

    found = np.flatnonzero(minima.found)
    inverse_root = precise_inverse_roots(problems, minima)[..., found]
    nobs, deviance = problems.sizes[found], minima.cost[found]
    sigma = np.sqrt(deviance / (nobs - len(names))) if model.sigma is None else np.full(len(found), float(model.sigma))
    batch = CurveBatch(
        members=groups[found],
        names=names,
        coef=minima.theta.T[found],
        se=(np.sqrt(unit_variances(inverse_root)) * sigma).T,
        df=nobs - len(names) if model.sigma is None else math.inf,
        shared_notes=rows.notes,
        has_all_notes=model.sigma is None,  # the residuals may be too large for the errors given
        curve=replace(curve, bounds=np.array([lower[:, 0], upper[:, 0]])),
        data=rows,
        groups=groups[found],
        root=(inverse_root * sigma).transpose(2, 0, 1),
        nobs=nobs,
        deviance=deviance,
        sigma=sigma,
        sigma_known=model.sigma is not None,
    )
    return [batch]


def _curve_and_rows(model: Nls, request: Request, grouping: RowGroups) -> tuple[FormulaCurve, CurveRows]:
    parameters, spec = split_formula(request, None if model.start is None else [str(key) for key in model.start])
    if spec.groups or len(parameters) > MOST_PARAMETERS or not (spec.variables and spec.response.names()):
        raise NotTogether
    placed = tuple(replace(parameter, start=position) for position, parameter in enumerate(parameters))
    curve = FormulaCurve(request.formula, placed, tuple(spec.variables), request.used_env())
    if curve.program.calls_env:  # such a function may look at all the rows that it is given
        raise NotTogether
    grouped = grouped_rows(request, spec, grouping)
    frame = grouped.frame
    if not isinstance(frame.response, np.ndarray):
        raise NotTogether
    columns = [array_of(frame.values[label]) for label in curve.variables]
    notes = tuple(dict.fromkeys(frame.table.notes))
    return curve, CurveRows(
        grouped.used, columns, frame.response, frame.weights, frame.offset, notes, grouped.row_by_row
    )


def _problems(curve: FormulaCurve, rows: CurveRows, lower: Array, upper: Array) -> tuple[Array, CurveProblems]:
    """Return the groups that have a fitting number of rows with weight, and their problems."""
    weights = rows.weights
    used = rows.used if weights is None else rows.used.only(weights > 0)
    groups = np.flatnonzero((used.sizes > len(lower)) & (used.sizes <= MOST_ROWS))
    if not len(groups):
        raise NotTogether
    return groups, CurveProblems(
        _ElementwiseProgram(curve.program),
        columns=[column[used.order] for column in rows.columns],
        y=(rows.y if rows.offset is None else rows.y - rows.offset)[used.order],
        root_weights=None if weights is None else np.sqrt(weights[used.order]),
        firsts=used.starts[groups],
        sizes=used.sizes[groups],
        response_norms=np.sqrt(used.totals(rows.y**2 if weights is None else weights * rows.y**2)[groups]),
        lower=lower,
        upper=upper,
    )


def _own_starts(starts: pd.DataFrame, labels: pd.Index) -> Array:
    """Return a column of parameters for each label; NaN if the table has no row for it."""
    try:
        found = starts.index.get_indexer(labels)
        return np.where(found >= 0, starts.to_numpy(dtype=float, na_value=np.nan)[found].T, np.nan)
    except (ValueError, IndexError, pd.errors.InvalidIndexError):
        raise NotTogether from None


def _from_grids(curve: FormulaCurve, problems: CurveProblems) -> Minima:
    """Solve a self-starting model. A search that has to guess is left to the ordinary fits."""

    def block_of(rows: Array) -> Block:
        return Block(np.column_stack([column[rows] for column in problems.columns]), problems.y[rows])

    def make_grid(rows: Array) -> Array:
        (grid,) = plan_search(curve, block_of(rows)).grids
        candidates = np.zeros((len(curve.parameters), len(grid)))
        candidates[list(grid[0])] = np.array([list(point.values()) for point in grid]).T
        return candidates

    plan = plan_search(curve, block_of(problems.firsts[0] + np.arange(problems.sizes[0])))
    if plan.guessing or not plan.grids:
        raise NotTogether
    inputs = only_input(curve, problems.columns)
    return solve_from_grids(problems, make_grid, curve.columns(plan.linear), inputs, DESCENTS_FROM_GRID)
