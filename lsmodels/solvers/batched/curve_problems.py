"""Many small problems of fitting one curve, and what a pass over their rows tells about a point of each.

The problems run along the *last* axis of every array, so that NumPy's inner loops are long however few rows and
parameters there are. So `theta[j, g]` is parameter j of problem g. In reading order:

    curve_problems  the problems, and the passes over their rows
    algebra   products and factorisations of their small matrices
    curve_descent   the Levenberg–Marquardt descent of `nonlinear/marquardt.py`, for all at once
    curve_minima    Newton's last steps, and whether a descent has plainly ended at an ordinary minimum
    curve_grids     the screening of a self-starting model's candidates
    curve_solve     the entry points

Nothing here explains a failure. A problem that is not plain is given up, and left to `solvers/nonlinear/`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from lsmodels.common import ROUNDOFF, Array, lazy
from lsmodels.solvers.batched.algebra import diagonals
from lsmodels.solvers.threads import stop_if_cancelled

SHEET_VALUES = 15_000  # a formula's intermediate arrays of this size stay in the processor's cache


class ElementwiseCurve(Protocol):
    """A curve that works row by row, so that its parameters and columns may be any arrays that broadcast."""

    def with_slopes(self, theta: Array, columns: Sequence[Array], take_limits: bool) -> Sequence[Array | float]:
        """Return the value, and then the derivative by each parameter. With `take_limits`, 0·∞ is 0 in those."""

    def second_derivatives(
        self, theta: Array, columns: Sequence[Array], take_limits: bool
    ) -> Iterator[tuple[tuple[int, ...], Array | float]]:
        """Yield the value under (), each slope under (j,), and each second derivative that isn't zero under (j, k)."""


class Sheet(NamedTuple):
    """Some problems of like size, each a column. A short one is padded by repeating its last row without weight."""

    members: Array  # their positions among the problems
    columns: list[Array]
    y: Array  # less any offset
    root_weights: Array | None


class TangentPlanes(NamedTuple):
    """The model linearised at a point of each problem. Where it is undefined there, the cost is NaN."""

    theta: Array
    cost: Array
    gram: Array  # JᵀJ, for the weighted Jacobian J
    downhill: Array  # minus half the gradient of the cost

    @property
    def jacobian_norms(self) -> Array:
        return np.sqrt(diagonals(self.gram))

    def take(self, chosen: Array) -> "TangentPlanes":
        return TangentPlanes(*(field.take(chosen, axis=-1) for field in self))

    def put(self, positions: Array, others: "TangentPlanes") -> None:
        for field, other in zip(self, others, strict=True):
            field[..., positions] = other

    def predicted_drop(self, step: Array) -> Array:
        """Return the drop in cost that a step would bring if the model were linear."""
        drop: Array = (step * (2 * self.downhill - np.einsum("jkg,kg->jg", self.gram, step))).sum(axis=0)
        return drop


class SecondOrder(NamedTuple):
    """Sums over the rows of the second derivatives of the model f, with weights w and residuals e."""

    curvature: Array  # Σ w·e·∂²f; half the cost's Hessian is the gram less this
    norms: Array  # for each parameter, the root of Σ w·(∂²f/∂θⱼ²)²


@dataclass(frozen=True, eq=False)
class CurveProblems:
    """One curve, to be fitted within common bounds to each of many runs of rows.

    Attributes:
        columns: The curve's variables, each with a value for every row.
        y: The response, less any offset.
        root_weights: The roots of the weights, which are all positive, or None.
        firsts: The first row of each problem. Problems may share their rows.
        sizes: The number of rows of each.
        response_norms: The length of each one's weighted response.
        lower: The lower bounds, as a column.
        upper: The upper bounds, likewise.
    """

    curve: ElementwiseCurve
    columns: Sequence[Array]
    y: Array
    root_weights: Array | None
    firsts: Array
    sizes: Array
    response_norms: Array
    lower: Array
    upper: Array

    def __len__(self) -> int:
        return len(self.sizes)

    def take(self, chosen: Array) -> "CurveProblems":
        """Return the problems at some positions, which may repeat."""
        if len(chosen) == len(self) and (chosen == np.arange(len(self))).all():
            return self
        norms = self.response_norms[chosen]
        return replace(self, firsts=self.firsts[chosen], sizes=self.sizes[chosen], response_norms=norms)

    def clip(self, theta: Array) -> Array:
        clipped: Array = np.minimum(np.maximum(theta, self.lower), self.upper)
        return clipped

    def rounding(self, planes: TangentPlanes) -> Array:
        """Estimate the length of the rounding errors in the residuals, which grows with any terms that cancel."""
        size_of_terms = (np.abs(planes.theta) * planes.jacobian_norms).sum(axis=0)
        rounding: Array = ROUNDOFF * (self.response_norms + np.sqrt(planes.cost) + size_of_terms)
        return rounding

    @lazy
    def sheets(self) -> list[Sheet]:
        """The problems from the largest to the smallest, as many to a sheet as it holds."""
        by_size = np.argsort(-self.sizes, kind="stable")
        sheets = []
        while len(by_size):
            height = self.sizes[by_size[0]]
            count = max(SHEET_VALUES // height, 1)
            members, by_size = by_size[:count], by_size[count:]
            sizes, places = self.sizes[members], np.arange(height)[:, None]
            rows = self.firsts[members] + np.minimum(places, sizes - 1)
            root_weights = None if self.root_weights is None else self.root_weights.take(rows)
            if sizes[-1] < height:
                root_weights = (places < sizes) * (1.0 if root_weights is None else root_weights)
            sheets.append(Sheet(members, [x.take(rows) for x in self.columns], self.y.take(rows), root_weights))
        return sheets

    def evaluate(self, theta: Array) -> TangentPlanes:
        """Linearise every problem's model, in one pass."""
        products = np.empty((len(theta) + 1, len(theta) + 1, len(self)))
        for sheet in self.sheets:
            products[..., sheet.members] = _cross_products(self.linearised(theta, sheet))
        return _planes(theta, products)

    def linearised(self, theta: Array, sheet: Sheet) -> Array:
        """Return the weighted columns of the Jacobian of a sheet, followed by its weighted residuals."""
        stop_if_cancelled()
        own = theta.take(sheet.members, axis=1)
        stacked = np.empty((len(theta) + 1, *sheet.y.shape))
        for take_limits in (False, True):
            value, *slopes = self.curve.with_slopes(own, sheet.columns, take_limits)
            for column, slope in zip(stacked, slopes, strict=False):
                column[...] = slope
            flat = stacked[:-1].reshape(-1)
            if not np.isnan(flat @ flat):
                break
        np.subtract(sheet.y, value, out=stacked[-1])
        if sheet.root_weights is not None:
            stacked *= sheet.root_weights
        return stacked

    def examine(self, theta: Array) -> tuple[TangentPlanes, SecondOrder]:
        """Linearise every problem's model, and sum its second derivatives."""
        count = len(theta)
        products = np.empty((count + 1, count + 1, len(self)))
        second = SecondOrder(np.empty((count, count, len(self))), np.empty(theta.shape))
        for sheet in self.sheets:
            stop_if_cancelled()
            for take_limits in (False, True):
                sums = self._examine_sheet(theta.take(sheet.members, axis=1), sheet, take_limits)
                if not any(np.isnan(total).any() for total in sums):
                    break
            for whole, total in zip((products, *second), sums, strict=True):
                whole[..., sheet.members] = total
        return _planes(theta, products), second

    def _examine_sheet(self, theta: Array, sheet: Sheet, take_limits: bool) -> tuple[Array, Array, Array]:
        """Return a sheet's cross-products, and the fields of its `SecondOrder`."""
        count, shape = len(theta), sheet.y.shape
        derivatives = dict(self.curve.second_derivatives(theta, sheet.columns, take_limits))
        stacked = np.empty((count + 1, *shape))
        stacked[-1] = sheet.y - derivatives.pop(())
        for j in range(count):
            stacked[j] = derivatives.pop((j,))
        if sheet.root_weights is not None:
            stacked *= sheet.root_weights
        curvature, norms = np.zeros((count, *theta.shape)), np.zeros(theta.shape)
        for (j, k), derivative in derivatives.items():
            weighted = np.broadcast_to(derivative, shape)
            if sheet.root_weights is not None:
                weighted = weighted * sheet.root_weights
            curvature[j, k] = curvature[k, j] = np.einsum("ig,ig->g", weighted, stacked[-1])
            if j == k:
                norms[j] = np.sqrt(np.einsum("ig,ig->g", weighted, weighted))
        return _cross_products(stacked), curvature, norms


def _cross_products(stacked: Array) -> Array:
    """Return the sum over the rows of the product of each pair of some arrays of a sheet."""
    products = np.empty((len(stacked), len(stacked), stacked.shape[-1]))
    for j, column in enumerate(stacked):
        products[j, j:] = products[j:, j] = np.einsum("kig,ig->kg", stacked[j:], column)
    return products


def _planes(theta: Array, products: Array) -> TangentPlanes:
    cost = np.where(np.isfinite(diagonals(products)).all(axis=0), products[-1, -1], np.nan)
    return TangentPlanes(theta.copy(), cost, products[:-1, :-1], products[:-1, -1])
