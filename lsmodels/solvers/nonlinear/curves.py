"""A nonlinear least-squares problem over blocks of rows, and what one pass over them tells about a point."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from lsmodels.common import ROUNDOFF, Array
from lsmodels.errors import FitError, FormulaError
from lsmodels.solvers.linear.dense import drop_aliased, rounding_noise
from lsmodels.solvers.linear.reduction import fold_triangle
from lsmodels.solvers.linear.routes import reduce_rows
from lsmodels.solvers.rows import Block, Rows
from lsmodels.solvers.solution import column_norms, r_factor

QR_WORK = 20_000  # rows times squared columns, below which QR is quicker than trying cross-products first


class Local(NamedTuple):
    """The cost near a point: cost − ‖effects‖² + ‖effects − r·step‖²."""

    cost: float
    r: Array
    effects: Array
    response: float  # the length of the weighted response

    @property
    def downhill(self) -> Array:
        """Minus half the gradient of the cost."""
        return self.effects @ self.r

    def rounding(self, theta: Array) -> float:
        """About the length of the rounding errors in the residuals, which grows with any terms that cancel."""
        return ROUNDOFF * (self.response + self.cost**0.5 + float(np.abs(theta) @ column_norms(self.r)))


class Detail(NamedTuple):
    """Sums over the rows, with f the model, w the weights and e the residuals. Half the Hessian is rᵀr − curvature."""

    curvature: Array  # Σ w·e·∂²f
    bends: Array  # Σ w·(∂²f)²
    value_noise: float  # Σ w·(error of f)²
    slope_noise: Array  # Σ w·(error of ∂f)², which is zero for exact derivatives
    gradient_noise: Array  # Σ (w·e·error of ∂f)²

    def times(self, factorisation: float) -> "Detail":
        parts: tuple[Any, ...] = self
        return Detail(*(factorisation * part for part in parts))


class Curve(Protocol):
    def at(self, theta: Array, block: Block) -> tuple[Array, Array]:
        """The model's values and its Jacobian."""

    def in_detail(self, theta: Array, block: Block) -> tuple[Array, Array, Detail]:
        """The same, and the block's part of the detail."""

    def influential(self, block: Block) -> Array:
        """For each parameter, whether it could move any of these rows."""


class Point(NamedTuple):
    theta: Array
    local: Local
    detail: Detail

    @property
    def rounding(self) -> float:
        """The length of the errors in the residuals."""
        return math.hypot(ROUNDOFF * (self.local.response + self.local.cost**0.5), self.detail.value_noise**0.5)

    @property
    def cost_noise(self) -> float:
        return cost_noise(self.local.cost, self.rounding)


def cost_noise(cost: float, rounding: float) -> float:
    """The least change in a cost that can be believed, if its residuals are uncertain by a length of `rounding`."""
    return 100 * ROUNDOFF * cost + 8 * rounding * (cost**0.5 + 2 * rounding)


class _Undefined(Exception):
    """The model or a derivative isn't finite in some row."""


@dataclass(eq=False)
class Problem:
    rows: Rows
    curve: Curve
    lower: Array
    upper: Array
    needs_qr: bool = False  # once one point has, the next will too

    def clip(self, theta: Array) -> Array:
        return np.minimum(np.maximum(theta, self.lower), self.upper)

    def evaluate(self, theta: Array) -> Local | None:
        """None where the model or a derivative is undefined."""
        found = self._pass(theta, in_detail=False)
        return None if found is None else found[0]

    def probe(self, theta: Array) -> Local | None:
        """For a point that no descent led to, where a function from `env=` may fail in any way."""
        try:
            return self.evaluate(self.clip(theta))
        except FormulaError:
            return None

    def examine(self, theta: Array) -> Point | None:
        found = self._pass(theta, in_detail=True)
        if found is None:
            return None
        # A sum that is infinite, as at a cusp, or that overflows is left out, which leaves Gauss–Newton's view.
        curvature, bends, noise, *rest = (np.where(np.isfinite(part), part, 0.0) for part in found[1])
        value_noise = float(noise) or found[0].rounding(theta) ** 2
        return Point(theta, found[0], Detail(curvature, bends, value_noise, *rest))

    def _pass(self, theta: Array, *, in_detail: bool) -> tuple[Local, list[Any]] | None:
        curve = self.curve

        def prepare(block: Block) -> tuple[Array, Array, Array | None, tuple[Any, ...]]:
            values, jacobian, detail = curve.in_detail(theta, block) if in_detail else (*curve.at(theta, block), ())
            residual, weights = block.y - values, block.weights
            if weights is not None and not weights.all():
                residual[weights == 0], jacobian[weights == 0] = 0.0, 0.0
            cost, squares = (a @ a if weights is None else (weights * a) @ a for a in (residual, block.y))
            if not math.isfinite(cost):
                raise _Undefined
            return jacobian, residual, weights, (cost, squares, *detail)

        try:
            if self.needs_qr or self.rows.shape[0] * len(theta) ** 2 < QR_WORK:
                triangle, (cost, squares, *detail) = fold_triangle(self.rows, prepare, None)
            else:
                reduction, (cost, squares, *detail) = reduce_rows(self.rows, prepare, None)
                triangle, self.needs_qr = np.asarray(reduction.triangle), reduction.route == "qr"
        except (_Undefined, FitError):
            return None
        triangle = triangle[: len(theta)]
        if not np.isfinite(triangle).all():
            return None
        return Local(float(cost), triangle[:, :-1], triangle[:, -1], float(squares**0.5)), detail

    def influential(self) -> Array:
        """False for a parameter that the data leave out of every row, as by multiplying it by zero."""
        return self.rows.fold(self.curve.influential, np.logical_or)

    def on_sample(self, size: int) -> "Problem | None":
        sample = self.rows.sample(size)
        return None if sample is None else replace(self, rows=sample)


def independent(local: Local, among: Array, noise: Array | float = 0.0, margin: float = 1.0) -> tuple[Array, Array]:
    """Those of some parameters whose derivatives the earlier ones' don't span, and the triangle of these alone.

    `noise` is the error of each parameter's derivative, relative to its length. A remainder counts if it is more than
    `margin` times that and rounding.
    """
    triangle = np.column_stack([local.r[:, among], local.effects])
    triangle = np.vstack([triangle, np.zeros((max(len(among) + 1 - len(triangle), 0), len(among) + 1))])
    if len(among) < local.r.shape[1]:
        triangle = r_factor(triangle)
    lengths = column_norms(triangle[:, :-1])
    allowance = rounding_noise(triangle, None) + lengths * (noise[among] if isinstance(noise, np.ndarray) else noise)
    kept, square = drop_aliased(triangle, margin * allowance)
    return among[kept], square


def slope_noise(point: Point) -> Array:
    """The error of each parameter's derivative, relative to its length."""
    lengths = column_norms(point.local.r)
    return point.detail.slope_noise**0.5 / np.where(lengths > 0, lengths, math.inf)
