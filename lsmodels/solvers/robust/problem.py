"""The rows of a robust regression, and its estimating equations near one point.

With r the residuals and s their scale, the equations are F = Xᵀ·s·ψ(r/s) = 0. With W for the weights ψ(u)/u, that is
XᵀWr, and reweighted least squares steps by (XᵀWX)⁻¹F. All below is whitened by the factorisation of XᵀWX. That step is
then F itself, and the Hessian Xᵀψ′X is near the identity, however the columns are scaled.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lsmodels.common import ROUNDOFF, Array, Matrix, lazy
from lsmodels.solvers.factorisation import Factorisation, vector_norm
from lsmodels.solvers.linear.dense import DATA_NOISE
from lsmodels.solvers.linear.reduction import Reduction, response_less
from lsmodels.solvers.linear.routes import reduce_rows
from lsmodels.solvers.linear.solve import least_squares_rows
from lsmodels.solvers.robust.psi import Psi
from lsmodels.solvers.robust.scales import ScaleRule
from lsmodels.solvers.rows import ArrayRows, Block, Rows, StoredRows, dense, scale_rows
from lsmodels.solvers.sampling import LARGE_SAMPLE, systematic_sample
from lsmodels.solvers.solution import widen

RESIDUAL_NOISE = 16 * ROUNDOFF  # of the terms that a residual is the sum of
FLAT = 1e-9  # a curvature this small, beside that of least squares with the same weights, is a rounded zero


class RobustPoint(NamedTuple):
    """Some coefficients of the shifted columns, with their residuals. A scale that is mere rounding is zero."""

    coef: Array
    residuals: Array
    scale: float


@dataclass(frozen=True, eq=False)
class RobustRows:
    """The rows that have a weight, each times the root of it, in the shifted columns that aren't aliased."""

    x: Matrix
    y: Array  # less the origin and the offset
    response_noise: float  # what rounding leaves of a typical response

    @staticmethod
    def of(rows: StoredRows, kept: Array, shift: Array | None, origin: float) -> "RobustRows":
        block = rows.whole(shift)
        x, y, given = block.x, response_less(block, origin), block.y
        if len(kept) < x.shape[1]:
            x = x[:, kept]
        if block.weights is not None:
            roots = np.sqrt(block.weights)
            x, y, given = scale_rows(x, roots), y * roots, given * roots
            if not roots.all():
                used = np.flatnonzero(roots)
                x, y, given = x[used], y[used], given[used]
        spread = np.median(np.abs(y[y != 0])) if y.any() else 0.0
        return RobustRows(x, y, float(DATA_NOISE * np.median(np.abs(given)) + RESIDUAL_NOISE * spread))

    @lazy
    def _typical_sizes(self) -> Matrix:
        return abs(self.x[systematic_sample(len(self.y), LARGE_SAMPLE)])

    def noise(self, coef: Array) -> float:
        """Return the size up to which a typical row's residual is mere rounding."""
        terms = np.sort(self._typical_sizes @ np.abs(coef))
        return self.response_noise + RESIDUAL_NOISE * float(terms[len(terms) // 2])

    def at(self, coef: Array, rule: ScaleRule) -> RobustPoint:
        residuals = self.y - self.x @ coef
        scale = rule.of(residuals)
        return RobustPoint(coef, residuals, 0.0 if scale <= self.noise(coef) else scale)

    def weighted(self, weights: Array) -> Reduction:
        """Return the factorisation of the columns under further weights, which may leave some of them aliased."""
        return reduce_rows(ArrayRows(self.x, np.zeros(len(self.y)), weights), least_squares_rows(0.0), None)[0]


def whitened_products(
    rows: Rows, factorisation: Factorisation, terms: Callable[[Block], tuple[Matrix, Array]]
) -> Array:
    """Return XᵀDX, whitened. `terms` gives a block's shifted and kept columns X, and the diagonal of D, of any sign."""
    is_sparse = rows.sparse  # to whiten such rows themselves would fill them in

    def products(block: Block) -> Array:
        x, diagonal = terms(block)
        if not is_sparse:
            x = factorisation.forward(x)
        return dense(x.T @ scale_rows(x.copy(), diagonal))

    total = rows.fold(products)
    return factorisation.forward(factorisation.forward(total).T) if is_sparse else total


class JointStep(NamedTuple):
    whitened: Array
    firmness: float  # at most 1; an error in the equations moves their root by up to its size over this


@dataclass(frozen=True, eq=False)
class LocalEquations:
    """The estimating equations at a point whose scale is not zero."""

    rows: RobustRows
    psi: Psi
    point: RobustPoint

    @lazy
    def u(self) -> Array:
        return self.point.residuals / self.point.scale

    @lazy
    def weights(self) -> Array:
        return self.psi.weight(self.u)

    @lazy
    def slopes(self) -> Array:
        return self.psi.slope(self.u)

    @lazy
    def reduction(self) -> Reduction:
        return self.rows.weighted(self.weights)

    def _whitened_sum(self, multipliers: Array) -> Array:
        return self.reduction.factorisation.forward((multipliers @ self.rows.x)[self.reduction.kept])

    @lazy
    def imbalance(self) -> Array:
        """F, which is also the step of reweighted least squares."""
        return self.point.scale * self._whitened_sum(self.weights * self.u)  # this order keeps products in range

    def imbalance_at(self, other: RobustPoint) -> float:
        """Return the length of F at another point, whitened as it is here."""
        if not other.scale:
            return 0.0
        u = other.residuals / other.scale
        return other.scale * vector_norm(self._whitened_sum(self.psi.weight(u) * u))

    def moved(self, step: Array) -> Array:
        """Return the coefficients after a whitened step. One that no row with a weight bears on stays as it is."""
        change = self.reduction.factorisation.backward(step)
        return self.point.coef + widen(change, self.reduction.kept, len(self.point.coef), 0.0)

    @lazy
    def rounding(self) -> float:
        """A bound on the length that rounding alone gives to F."""
        reduction, scale = self.reduction, self.point.scale
        terms = float(np.abs(self.point.coef[reduction.kept]) @ reduction.factorisation.norms)
        return ROUNDOFF * (terms + scale * math.sqrt(len(self.u))) + reduction.error * scale

    @lazy
    def curvatures(self) -> tuple[Array, Array]:
        """The eigenvalues of the Hessian at a fixed scale, from the least, and its eigenvectors as columns."""
        kept = self.reduction.kept

        def terms(block: Block) -> tuple[Matrix, Array]:
            return block.x if len(kept) == block.x.shape[1] else block.x[:, kept], block.y

        hessian = whitened_products(ArrayRows(self.rows.x, self.slopes), self.reduction.factorisation, terms)
        values, vectors = np.linalg.eigh(hessian)
        return np.where(np.abs(values) < max(FLAT, self.reduction.error), 0.0, values), vectors

    def newton_step(self, rule: ScaleRule) -> JointStep | None:
        """Return Newton's step for the coefficients and the scale together.

        Return None if it would lead to a root that reweighting is driven away from, such as a saddle. Along a
        direction without curvature it is the step of reweighting.
        """
        values, vectors = self.curvatures
        if values[0] < 0:
            return None
        values = np.where(values > 0, values, 1.0)
        by_scale = self._whitened_sum((self.weights - self.slopes) * self.u)  # the derivative of F by the scale
        of_scale = -self._whitened_sum(rule.gradient(self.point.residuals, self.point.scale))
        at_fixed_scale, for_unit_scale = (np.array([self.imbalance, by_scale]) @ vectors / values) @ vectors.T
        feedback = float(of_scale @ for_unit_scale)  # how much of a change in the scale comes back through the fit
        if not feedback < 1:
            return None
        step = at_fixed_scale + for_unit_scale * (of_scale @ at_fixed_scale) / (1 - feedback)
        return JointStep(step, min(float(values.min()), 1.0) * min(1 - feedback, 1.0))
