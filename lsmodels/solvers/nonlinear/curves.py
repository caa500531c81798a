"""A nonlinear least-squares problem over blocks of rows, and what one pass over them tells about a point.

An ordinary pass gives the `TangentPlane`: the cost, and the linear least-squares problem that approximates it nearby.
A dearer pass gives an `ExaminedPoint`, which also knows the second derivatives and how noisy everything is.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np

from lsmodels.common import ROUNDOFF, Array, lazy
from lsmodels.errors import FitError, FormulaError
from lsmodels.solvers.factorisation import column_norms, r_factor
from lsmodels.solvers.linear.dense import DATA_NOISE, SOLVER_NOISE, drop_aliased, rounding_noise
from lsmodels.solvers.linear.reduction import Prepare, PreparedBlock, fold_triangle
from lsmodels.solvers.linear.routes import reduce_rows
from lsmodels.solvers.nonlinear.small_matrices import is_clear_of_noise, is_finite, qr_triangle_in_place
from lsmodels.solvers.rows import Block, Rows, StoredRows
from lsmodels.solvers.threads import stop_if_cancelled

Sums: TypeAlias = tuple[Array | float, ...]
Size = TypeVar("Size", float, Array)  # of one problem, or of each of many

QR_WORK = 20_000  # rows times squared columns, below which QR is quicker than trying cross-products first

# Two costs differ only if they are further apart than rounding could put them. Both allowances are generous, since
# noise that is taken for progress leads a descent astray.
SUMMING_ROUNDOFFS = 100  # for adding up the squares, relative to their sum
RESIDUAL_ERROR_MARGIN = 8  # for errors δ in the residuals e, which change a cost by at most about 2‖e‖‖δ‖


class TangentPlane:
    """The model linearised at a point. A step from there leads to a cost of cost − ‖effects‖² + ‖effects − r·step‖²."""

    def __init__(self, cost: float, r: Array, effects: Array, response_norm: float) -> None:
        self.cost = cost
        self.r = r  # the triangle of the QR factorisation of the weighted Jacobian
        self.effects = effects  # Qᵀ times the weighted residuals
        self.response_norm = response_norm  # the length of the weighted response
        self.residual_norm = math.sqrt(cost)
        # The length of each column of the Jacobian, which is how far a unit of that parameter moves the fit.
        self.jacobian_norms = column_norms(r)
        # The length of the rounding errors that the residuals have even if no terms of the model cancel.
        self.least_rounding = ROUNDOFF * (response_norm + self.residual_norm)

    @property
    def downhill(self) -> Array:
        """Minus half the gradient of the cost."""
        downhill: Array = self.effects.dot(self.r)
        return downhill

    def rounding(self, theta: Array) -> float:
        """Estimate the length of the rounding errors in the residuals, which grows with any terms that cancel."""
        size_of_terms = float(np.abs(theta).dot(self.jacobian_norms))
        return ROUNDOFF * (self.response_norm + self.residual_norm + size_of_terms)

    def predicted_drop(self, step: Array) -> float:
        """Return the drop in cost that a step would bring if the model were linear."""
        change_of_fit = self.r.dot(step)
        return float(change_of_fit.dot(2 * self.effects - change_of_fit))


class DerivativeSums(NamedTuple):
    """Sums over the rows of the second derivatives, and of the errors in the values and the first derivatives.

    Below, f is the model, w the weights and e the residuals. Half the cost's Hessian is rᵀr − curvature.
    """

    curvature: Array  # Σ w·e·∂²f
    second_squares: Array  # Σ w·(∂²f)²
    value_noise: float  # Σ w·(error of f)²
    slope_noise: Array  # Σ w·(error of ∂f)², which is zero for exact derivatives
    gradient_noise: Array  # Σ (w·e·error of ∂f)²

    def scaled(self, ratio: float) -> "DerivativeSums":
        """Return the sums that `ratio` times as many rows of the same kind would have."""
        return DerivativeSums(
            curvature=ratio * self.curvature,
            second_squares=ratio * self.second_squares,
            value_noise=ratio * self.value_noise,
            slope_noise=ratio * self.slope_noise,
            gradient_noise=ratio * self.gradient_noise,
        )


class Curve(Protocol):
    """A model's values and derivatives as functions of its parameters, on one block of rows."""

    def at(self, theta: Array, block: Block) -> tuple[Array, Array]:
        """Return the model's values and its Jacobian."""

    def in_detail(self, theta: Array, block: Block) -> tuple[Array, Array, DerivativeSums]:
        """Return the model's values, its Jacobian, and the sums over this block."""

    def influential(self, block: Block) -> Array:
        """Return, for each parameter, whether it could move any of these rows."""


class ExaminedPoint(NamedTuple):
    """Some parameters, with all that is needed to judge whether they are a minimum."""

    theta: Array
    plane: TangentPlane
    sums: DerivativeSums

    @property
    def cost(self) -> float:
        return self.plane.cost

    @property
    def rounding(self) -> float:
        """The length of the errors in the residuals."""
        return math.hypot(self.plane.least_rounding, self.sums.value_noise**0.5)

    @property
    def cost_noise(self) -> float:
        """The least change in the cost that can be believed."""
        return cost_noise(self.cost, self.rounding)

    @property
    def jacobian_errors(self) -> Array:
        """The error of each column of the Jacobian, relative to its length."""
        if not np.count_nonzero(self.sums.slope_noise):
            return self.sums.slope_noise
        norms = self.plane.jacobian_norms
        errors: Array = np.sqrt(self.sums.slope_noise) / np.where(norms > 0, norms, math.inf)
        return errors


def cost_noise(cost: Size, rounding: Size) -> Size:
    """Return the least change in a cost that can be believed, if its residuals have errors of length `rounding`."""
    from_summing = SUMMING_ROUNDOFFS * ROUNDOFF * cost
    from_residuals: Size = RESIDUAL_ERROR_MARGIN * rounding * (cost**0.5 + 2 * rounding)
    return from_summing + from_residuals


class _NotFinite(Exception):
    """This ends a pass early, because the model isn't finite in some row."""


@dataclass(eq=False)
class CurveProblem:
    """The problem of fitting a curve to some rows, with parameters between `lower` and `upper`."""

    rows: Rows
    curve: Curve
    lower: Array
    upper: Array
    needs_qr: bool = False  # once cross-products have lost too many digits at one point, they would at the next too

    @lazy
    def adjustable(self) -> Array:
        """The positions of the parameters that aren't fixed by equal bounds."""
        return (self.lower < self.upper).nonzero()[0]

    @lazy
    def has_bounds(self) -> bool:
        return bool(max(self.lower.tolist()) > -math.inf or min(self.upper.tolist()) < math.inf)

    @lazy
    def _few_rows(self) -> "_FewRows | None":
        if isinstance(self.rows, StoredRows) and self.rows.shape[0] * len(self.lower) ** 2 < QR_WORK:
            return _FewRows(self.rows.whole())
        return None

    def clip(self, theta: Array) -> Array:
        """Return the nearest parameters within the bounds."""
        return np.minimum(np.maximum(theta, self.lower), self.upper) if self.has_bounds else theta

    def evaluate(self, theta: Array) -> TangentPlane | None:
        """Linearise the model, in one pass over the rows. Return None where it or a derivative is undefined."""
        reduced = self._reduce(theta, in_detail=False)
        return None if reduced is None else reduced[0]

    def probe(self, theta: Array) -> TangentPlane | None:
        """Evaluate, within the bounds, a point that no descent led to. A function from `env=` may fail there."""
        try:
            return self.evaluate(self.clip(theta))
        except FormulaError:
            return None

    def examine(self, theta: Array) -> ExaminedPoint | None:
        """Evaluate a point together with its second derivatives and noise. Return None where it is undefined."""
        reduced = self._reduce(theta, in_detail=True)
        if reduced is None:
            return None
        plane, totals = reduced
        # A sum that is infinite, as at a cusp, or that overflows is left out, which leaves Gauss–Newton's view.
        if not is_finite(np.concatenate(totals, axis=None)):
            totals = [np.where(np.isfinite(total), total, 0.0) for total in totals]
        curvature, second_squares, value_noise, slope_noise, gradient_noise = map(np.asarray, totals)
        sums = DerivativeSums(
            curvature=curvature,
            second_squares=second_squares,
            value_noise=float(value_noise) or plane.rounding(theta) ** 2,
            slope_noise=slope_noise,
            gradient_noise=gradient_noise,
        )
        return ExaminedPoint(theta, plane, sums)

    def _reduce(self, theta: Array, *, in_detail: bool) -> tuple[TangentPlane, list[Array | float]] | None:
        """Make one pass. Return the plane and, if `in_detail`, the totals of the fields of `DerivativeSums`."""

        def linearise(block: Block) -> PreparedBlock[Sums]:
            """Return the Jacobian and the residuals. The sums are the cost, and then any detail."""
            sums: Sums = ()
            if in_detail:
                values, jacobian, sums = self.curve.in_detail(theta, block)
            else:
                values, jacobian = self.curve.at(theta, block)
            residual = block.y - values
            weights = block.weights
            if weights is not None and not weights.all():  # the model may be undefined in a row without weight
                residual[weights == 0] = 0.0
                jacobian[weights == 0] = 0.0
            cost = _sum_of_squares(residual, weights)
            if not math.isfinite(cost):
                raise _NotFinite
            return PreparedBlock(jacobian, residual, weights, (cost, *sums))

        try:
            triangle, (response_squares, cost, *sums) = (
                self._fold(linearise) if self._few_rows is None else self._few_rows.reduce(linearise)
            )
        except (_NotFinite, FitError):
            return None
        triangle = triangle[: len(theta)]
        if not is_finite(triangle):
            return None
        return TangentPlane(float(cost), triangle[:, :-1], triangle[:, -1], math.sqrt(response_squares)), sums

    def _fold(self, linearise: Prepare[Sums]) -> tuple[Array, Sums]:
        """Return the triangle of the linearised rows. The sums are those of the response's squares, and then theirs."""

        def prepare(block: Block) -> PreparedBlock[Sums]:
            prepared = linearise(block)
            return prepared._replace(sums=(_sum_of_squares(block.y, block.weights), *prepared.sums))

        if self.needs_qr or self.rows.shape[0] * len(self.lower) ** 2 < QR_WORK:
            return fold_triangle(self.rows, prepare, None)
        reduction, totals = reduce_rows(self.rows, prepare, None)
        self.needs_qr = reduction.route == "qr"
        return np.asarray(reduction.triangle), totals

    def influential(self) -> Array:
        """Return False for each parameter that the data leave out of every row, as by multiplying it by zero."""
        influential: Array = self.rows.fold(self.curve.influential, np.logical_or)
        return influential

    def on_sample(self, size: int) -> "CurveProblem | None":
        """Return the same problem on a sample of the rows, or None if the rows aren't in memory."""
        sample = self.rows.sample(size)
        return None if sample is None else replace(self, rows=sample)


class _FewRows:
    """Rows so few that a fold's overhead would be most of a pass. What is the same in every pass is made once."""

    @np.errstate(all="ignore")
    def __init__(self, block: Block) -> None:
        self.block = block
        self.root_weights = None if block.weights is None else np.sqrt(block.weights)[:, None]
        self.response_squares = _sum_of_squares(block.y, block.weights)

    def reduce(self, linearise: Prepare[Sums]) -> tuple[Array, Sums]:
        """Return what `CurveProblem._fold` does."""
        stop_if_cancelled()
        with np.errstate(all="ignore"):
            jacobian, residual, _, sums = linearise(self.block)
            stacked = np.empty((len(residual), jacobian.shape[1] + 1), order="F")
            stacked[:, :-1], stacked[:, -1] = jacobian, residual
            if self.root_weights is not None:
                stacked *= self.root_weights
        return qr_triangle_in_place(stacked), (self.response_squares, *sums)


def _sum_of_squares(values: Array, weights: Array | None) -> float:
    return float(values.dot(values if weights is None else weights * values))


def without(positions: Array, others: Array) -> Array:
    """Return those of some parameters' positions that aren't among the others."""
    unwanted = set(others.tolist())
    return positions[[position not in unwanted for position in positions.tolist()]] if unwanted else positions


class IndependentParameters(NamedTuple):
    """The parameters whose columns of the Jacobian the earlier ones don't span."""

    kept: Array  # their positions among all parameters
    r: Array  # the square triangle of their columns alone


def independent_parameters(
    plane: TangentPlane, among: Array, errors: Array | None = None, margin: float = 1.0
) -> IndependentParameters:
    """Find which of the parameters at the positions `among` aren't aliased.

    `errors` has the relative error of every column of the Jacobian, if those aren't exact. What the earlier columns
    leave of a column counts only if it is more than `margin` times that error and rounding.
    """
    if len(among) == len(plane.r) == plane.r.shape[1]:  # the usual case, in which all are kept, is seen quickly
        shares = SOLVER_NOISE + DATA_NOISE + (0.0 if errors is None else errors)
        if is_clear_of_noise(plane.r, margin * shares * plane.jacobian_norms):
            return IndependentParameters(among, plane.r)
    triangle = np.zeros((max(len(plane.r), len(among) + 1), len(among) + 1))
    triangle[: len(plane.r), :-1] = plane.r.take(among, axis=1)
    triangle[: len(plane.r), -1] = plane.effects
    if len(among) < plane.r.shape[1]:  # without some of its columns it is no longer triangular
        triangle = r_factor(triangle)
    noise = rounding_noise(triangle, None)
    if errors is not None:
        noise = noise + column_norms(triangle[:, :-1]) * errors[among]
    kept, square = drop_aliased(triangle, margin * noise)
    return IndependentParameters(among[kept], square[:-1, :-1])
