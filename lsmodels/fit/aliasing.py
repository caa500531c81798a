"""Which predictions the data determines, where some columns are aliased."""

from collections.abc import Callable

import numpy as np

from lsmodels.common import Array, Matrix
from lsmodels.fit.contract.classes import ClassFunction
from lsmodels.fit.contract.function import FittedFunction, LinearFunction
from lsmodels.fit.contract.own_span import HasOwnSpan
from lsmodels.fit.contract.responses import HasSeveralResponses, each_response
from lsmodels.fit.contract.result import Result
from lsmodels.solvers.rows import Block, shifted

# A combination that vanishes in the data must vanish in a new row to this share of its terms there, which is R's
# tolerance for rank. In a row where those terms are all zero, it may be the second share of their typical size.
VANISHING_SHARE = 1e-7
VANISHING_FLOOR = 1e-12


def unsupported_rows(result: Result) -> Callable[[Block], Array] | None:
    """Return a function that marks the rows whose prediction the data doesn't determine, such as those in an empty
    cell; or None if no such row can be found."""
    if isinstance(result, HasOwnSpan):
        return result.aliased_rows()
    if result.null_space is not None:
        result = each_response(result)[0]  # they share their design
    null_space, function = result.null_space, result.function
    if null_space is None:
        return None
    floor = _floor(result, null_space)
    return lambda block: _leaves_null_space(_rows_to_check(function, block, len(null_space)), null_space, floor)


def _rows_to_check(function: FittedFunction, block: Block, size: int) -> Matrix:
    """Return the gradient of each row's predictor, or of the sum of several, in the terms of the `null_space`."""
    if isinstance(function, LinearFunction):
        return shifted(block.x[:, :size], function.shift)
    if isinstance(function, ClassFunction):
        return function.chained(block, np.ones_like(function.predictor(block)))
    return function.gradient(block)[:, :size]


def undetermined_functions(result: Result, rows: Array) -> Array:
    """Return True for each linear function of all the coefficients that the data doesn't determine.

    Where the dependences among a linear predictor's columns aren't known, that is any which involves an aliased
    coefficient. A kind with another function has this check if it supplies its own `null_space`, of its coefficients.
    """
    if isinstance(result, HasSeveralResponses):
        parts = each_response(result)
        return np.asarray(np.any(list(map(undetermined_functions, parts, np.hsplit(rows, len(parts)))), axis=0))
    function, null_space = result.function, result.null_space
    if result.rank == result.layout.size or (null_space is None and not isinstance(function, LinearFunction)):
        return np.zeros(len(rows), dtype=bool)
    shift = function.shift if isinstance(function, LinearFunction) else None
    if null_space is None:
        return np.asarray(rows[:, ~result.layout.estimable].any(axis=1))
    of_shifted = rows if shift is None else rows - rows[:, :1] * shift
    return _leaves_null_space(of_shifted, null_space, _floor(result, null_space))


def _floor(result: Result, null_space: Array) -> Array:
    solution = result.solution
    typical: Array = np.abs(null_space[solution.kept]).T @ solution.factorisation.norms / result.nobs**0.5
    return VANISHING_FLOOR * typical


def _leaves_null_space(x: Matrix, null_space: Array, floor: Array) -> Array:
    """Return True for each row of shifted columns in which some combination doesn't vanish as it does in the data."""
    allowed = VANISHING_SHARE * (abs(x) @ np.abs(null_space)) + floor
    leaves: Array = (np.abs(x @ null_space) > allowed).any(axis=1)
    return leaves
