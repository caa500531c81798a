"""The right-hand side of a nonlinear formula as a function of its coefficients, with its derivatives.

The compiled formula, or program, knows only parameters, each with one value or with a value for every row. The solver
knows only coefficients, `theta`, of which a parameter by group has one for each level. This module stands between them.

Derivatives are first computed in the quick way. If that gives a NaN they are computed again with `take_limits`, which
takes 0·∞ as 0 and so gives the limit at an edge such as x = 0 in x^b.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from lsmodels.common import Array, lazy
from lsmodels.design.forgetting import env_for_prediction
from lsmodels.design.parameters import Parameter
from lsmodels.formula.derivatives.compiled import CompiledExpression
from lsmodels.formula.derivatives.stencils import MovableParameter
from lsmodels.formula.parser import parse_formula
from lsmodels.formula.values import Numbers
from lsmodels.solvers.nonlinear.curves import DerivativeSums
from lsmodels.solvers.rows import Block, scratch_matrix
from lsmodels.storage.declaration import stored

ALL_ROWS = slice(None)


@stored("FormulaCurve", "formula", "parameters", "variables", "env", "bounds", saved_as={"env": "env_to_save"})
@dataclass(frozen=True, eq=False)
class FormulaCurve:
    """The solver's `Curve` for a formula, on blocks whose columns are the `variables`."""

    formula: str
    parameters: tuple[Parameter, ...]
    variables: tuple[str, ...]
    env: Mapping[str, object]
    bounds: Array | None = None  # a lower and an upper row, within which numerical derivatives stay

    @lazy
    def program(self) -> CompiledExpression:
        """The compiled formula, whose inputs are the parameters and then the variables."""
        inputs = (*(parameter.label for parameter in self.parameters), *self.variables)
        if not self.env:
            return _program_without_env(self.formula, inputs, len(self.parameters))
        return CompiledExpression(parse_formula(self.formula)[1], inputs, len(self.parameters), self.env)

    @property
    def env_to_save(self) -> dict[str, object]:
        return env_for_prediction(self.env, self.formula, None)

    def columns(self, positions: list[int]) -> Array:
        """Return the positions of the coefficients that belong to the parameters at these positions."""
        chosen = [parameter for position, parameter in enumerate(self.parameters) if position in positions]
        return np.array([p.start + level for p in chosen for level in range(p.size)], dtype=np.intp)

    def values(self, theta: Array, block: Block) -> Array:
        """Return the curve's value in each row, with the offset."""
        return self._fitted(self.program.run(self.inputs(theta, block))[0], block)

    def at(self, theta: Array, block: Block) -> tuple[Array, Array]:
        """Return the curve's values and its Jacobian."""
        inputs = self.inputs(theta, block)
        movable = self.movable_parameters(theta, block)
        jacobian = scratch_matrix(len(block.y), len(theta), None)
        for take_limits in (False, True):
            result, *slopes = self.program.run(inputs, slopes=True, take_limits=take_limits, movable=movable)
            values = self._fitted(result, block)
            for parameter, slope in zip(self.parameters, slopes, strict=True):
                _write_slope(jacobian, parameter, slope, block)
            if not _has_nan(jacobian):
                break
        return values, jacobian

    def in_detail(self, theta: Array, block: Block) -> tuple[Array, Array, DerivativeSums]:
        """Return the values, the Jacobian, and the block's sums of second derivatives and of errors."""
        values = self.values(theta, block)
        jacobian = scratch_matrix(len(block.y), len(theta), None)
        for take_limits in (False, True):
            detail = self._fill_jacobian_and_sum(theta, block, block.y - values, jacobian, take_limits)
            if not math.isnan(detail.value_noise) and not (_has_nan(jacobian) or _has_nan(detail.curvature)):
                break
        return values, jacobian, detail

    def influential(self, block: Block) -> Array:
        """Return whether each coefficient could, at any values of the parameters, move a row that has weight."""
        size = sum(parameter.size for parameter in self.parameters)
        has_weight = np.ones(len(block.y), dtype=bool) if block.weights is None else block.weights > 0
        movable_rows = self.program.movable_rows(self.inputs(np.zeros(size), block))
        is_influential = np.zeros(size, dtype=bool)
        for parameter, is_movable in zip(self.parameters, movable_rows, strict=True):
            rows = is_movable & has_weight
            if parameter.group is None:
                is_influential[parameter.start] = rows.any()
            else:
                is_influential[parameter.start + block.groups[parameter.group][rows]] = True
        return is_influential

    def inputs(self, theta: Array, block: Block) -> list[Numbers]:
        """Return the program's inputs: each parameter's value, by row if it has a group, and then the variables."""
        columns = [block.x[:, column] for column in range(len(self.variables))]
        if not block.groups:
            return [*theta.tolist(), *columns]
        return [*(theta[coefficient_of_rows(parameter, block.groups)] for parameter in self.parameters), *columns]

    def _fitted(self, result: Numbers, block: Block) -> Array:
        """Return the program's result as a value for each row, with the offset."""
        values = np.asarray(result)
        if values.shape == ():
            values = np.full(len(block.y), values)
        elif values.shape != block.y.shape:
            raise parse_formula(self.formula)[1].error("this expression must give one value for each row")
        return values if block.offset is None else values + block.offset

    def movable_parameters(self, theta: Array, block: Block) -> list[MovableParameter]:
        """Return how each parameter may be moved for numerical derivatives, if the program needs any."""
        if not self.program.needs_differences:
            return []
        movable = []
        for parameter in self.parameters:
            coefficients = slice(parameter.start, parameter.start + parameter.size)
            codes = None if parameter.group is None else block.groups[parameter.group]
            bounds = () if self.bounds is None else self.bounds[:, coefficients]
            movable.append(MovableParameter(theta[coefficients], codes, *bounds))
        return movable

    def _fill_jacobian_and_sum(
        self, theta: Array, block: Block, residuals: Array, jacobian: Array, take_limits: bool
    ) -> DerivativeSums:
        """Write the Jacobian, and return the sums of the detail. One run of the program gives both."""
        sums = _DetailSums(len(theta), block, residuals)
        inputs = self.inputs(theta, block)
        movable = self.movable_parameters(theta, block)
        for quantity, result in self.program.quantities(inputs, take_limits=take_limits, movable=movable):
            if quantity.kind == "noise":
                sums.add_value_error(result, quantity.multiplier)
                continue
            parameters = [self.parameters[position] for position in quantity.parameters]
            if quantity.kind == "slope":
                _write_slope(jacobian, parameters[0], result, block)
            elif quantity.kind == "slope_error":
                sums.add_slope_error(parameters, result)
            elif quantity.kind == "second_derivative":
                sums.add_second_derivative(parameters, result)
        return sums.detail()


class _DetailSums:
    """The `DerivativeSums` of a block, while they are being added up.

    Rows without weight are left out, since the curve may be undefined in them. The two matrices are only upper
    triangles until the end.
    """

    def __init__(self, size: int, block: Block, residuals: Array) -> None:
        weights = np.ones(len(block.y)) if block.weights is None else block.weights
        self.is_weighted = block.weights is not None
        self.rows = weights > 0 if self.is_weighted and not weights.all() else ALL_ROWS
        self.weights = weights[self.rows]
        self.weighted_residuals = (weights * residuals)[self.rows]
        self.groups = [codes[self.rows] for codes in block.groups]
        self.curvature = np.zeros((size, size))
        self.second_squares = np.zeros((size, size))
        self.value_noise = 0.0
        self.slope_noise = np.zeros(size)
        self.gradient_noise = np.zeros(size)

    def add_value_error(self, error: Numbers, multiplier: float) -> None:
        errors = multiplier * self._by_row(error)
        self.value_noise += float(errors.dot(self.weights * errors if self.is_weighted else errors))

    def add_slope_error(self, parameters: Sequence[Parameter], error: Numbers) -> None:
        squares = self._by_row(error) ** 2
        self._add(self.slope_noise, parameters, self.weights, squares)
        self._add(self.gradient_noise, parameters, self.weighted_residuals**2, squares)

    def add_second_derivative(self, parameters: Sequence[Parameter], derivative: Numbers) -> None:
        values = self._by_row(derivative)
        self._add(self.curvature, parameters, self.weighted_residuals, values)
        self._add(self.second_squares, parameters, self.weights, values * values)

    def detail(self) -> DerivativeSums:
        return DerivativeSums(
            curvature=_symmetric(self.curvature),
            second_squares=_symmetric(self.second_squares),
            value_noise=self.value_noise,
            slope_noise=self.slope_noise,
            gradient_noise=self.gradient_noise,
        )

    def _by_row(self, result: Numbers) -> Array:
        """Return a result of the program as a value for each row that has weight."""
        if isinstance(result, np.ndarray) and result.ndim:
            return result if self.rows is ALL_ROWS else result[self.rows]
        return np.full(len(self.weights), result)

    def _add(self, total: Array, parameters: Sequence[Parameter], weights: Array, values: Array) -> None:
        """Add each row's weighted value to `total`, at the coefficients that the row has for these parameters."""
        if not self.groups or all(parameter.group is None for parameter in parameters):
            total[tuple([parameter.start for parameter in parameters])] += weights.dot(values)
        else:
            entries = tuple(np.asarray(coefficient_of_rows(parameter, self.groups)) for parameter in parameters)
            np.add.at(total, entries, weights * values)


@lru_cache(maxsize=32)
def _program_without_env(formula: str, inputs: tuple[str, ...], parameter_count: int) -> CompiledExpression:
    """Return the compiled formula. It is kept, since a loop of small fits would spend a tenth of its time on it."""
    return CompiledExpression(parse_formula(formula)[1], inputs, parameter_count, {})


def coefficient_of_rows(parameter: Parameter, groups: Sequence[Array]) -> int | Array:
    """Return the position of the parameter's coefficient: one for all rows, or one for each if it has a group."""
    if parameter.group is None:
        return parameter.start
    return parameter.start + groups[parameter.group]


def _write_slope(jacobian: Array, parameter: Parameter, slope: Numbers, block: Block) -> None:
    """Write the derivative by a parameter into its columns. With a group, a row has it only in its level's column."""
    if parameter.group is None:
        jacobian[:, parameter.start] = slope
    else:
        jacobian[:, parameter.start : parameter.start + parameter.size] = 0.0
        jacobian[np.arange(len(block.y)), coefficient_of_rows(parameter, block.groups)] = slope


def _has_nan(jacobian: Array) -> bool:
    """Return whether a column-major matrix has a NaN, from its sum of squares, which needs no temporary array."""
    flat = jacobian.T.ravel()
    return math.isnan(flat.dot(flat))


def _symmetric(upper: Array) -> Array:
    whole: Array = upper + upper.T
    whole.flat[:: len(upper) + 1] = upper.diagonal()
    return whole
