"""The error model of a robust regression, and the covariances that follow from its residuals."""

import math
from dataclasses import dataclass

import numpy as np

from lsmodels.common import Array, Matrix
from lsmodels.errors import FitError
from lsmodels.fit.contract.error_models import AdditiveErrors, Weighted
from lsmodels.fit.contract.function import FittedFunction, kept_columns
from lsmodels.inference.sandwich import Linearised, Scores
from lsmodels.solvers.factorisation import Root, vector_norm
from lsmodels.solvers.robust.problem import FLAT, whitened_products
from lsmodels.solvers.robust.psi import Psi
from lsmodels.solvers.robust.solve import RobustSolution, robustness_weights
from lsmodels.solvers.rows import Block, Rows, shifted
from lsmodels.solvers.solution import Solution
from lsmodels.storage.declaration import stored

# A sandwich passes over rows of weight zero. One that the fit rejects keeps this much, and so its place in a series.
REJECTED_WEIGHT = 1e-290


@stored("RobustErrors", "psi", "scale", "tolerance")
@dataclass(frozen=True)
class RobustErrors(AdditiveErrors):
    """Errors of which most have about this scale, at a prior weight of 1, and the others may be anything."""

    psi: Psi
    scale: float
    tolerance: float = 0.0  # where the scale is zero, the size up to which a residual counts as zero

    @property
    def loss_name(self) -> str:
        return "absolute"  # ρ depends on each fit's own scale, so it could not compare fits

    def unit_loss(self, y: Array, mean: Array) -> Array:
        loss: Array = np.abs(y - mean)
        return loss

    def pearson(self, function: FittedFunction, block: Block) -> Array:
        residual = self.residual(function, block)
        return residual if block.weights is None else residual * np.sqrt(block.weights)

    def robustness(self, function: FittedFunction, block: Block) -> Array:
        """Return each row's robustness weight; NaN in a row whose prior weight is zero."""
        weights = robustness_weights(self.pearson(function, block), self.psi, self.scale, self.tolerance)
        return weights if block.weights is None else np.where(block.weights > 0, weights, np.nan)

    def working(self, function: FittedFunction, block: Block) -> Weighted:
        weights = np.nan_to_num(self.robustness(function, block))
        return Weighted(self.residual(function, block), weights if block.weights is None else weights * block.weights)


def effective_sigma(solved: RobustSolution, psi: Psi) -> float:
    """Return what takes the place of σ in the covariance σ²·(XᵀX)⁻¹; NaN if the scale is zero.

    It is the root mean square of the pulls over the mean slope of ψ, with Huber's (1981) factor for small samples.
    """
    if not solved.scale:
        return math.nan
    u = solved.residuals / solved.scale
    slopes, rank = psi.slope(u), len(solved.solution.kept)
    mean_slope = float(slopes.mean())
    if mean_slope <= 0:
        return math.nan
    small_sample = 1 + rank / len(u) * (float(slopes.var(ddof=1)) / mean_slope**2 if rank else 0.0)
    pulls = vector_norm(psi.weight(u) * solved.residuals) / math.sqrt(solved.solution.df_residual)
    return pulls * small_sample / mean_slope


def robust_scores(rows: Rows, solution: Solution, function: FittedFunction, errors: RobustErrors) -> Scores:
    """Return the scores x·ψ, under the bread Xᵀψ′X. Leverages are those of least squares with the final weights."""
    if not errors.scale:
        raise FitError("the scale is zero, so the fit has no standard errors of any kind; use ls.lm or ls.l1")
    factorisation, kept = solution.factorisation, solution.kept

    def hessian_terms(block: Block) -> tuple[Matrix, Array]:
        slopes = errors.psi.slope(errors.pearson(function, block) / errors.scale)
        x = shifted(kept_columns(block.x, kept), factorisation.shift)
        return x, slopes if block.weights is None else slopes * block.weights

    def linearise(block: Block) -> Linearised:
        residual, weights = errors.working(function, block)
        assert weights is not None
        least = REJECTED_WEIGHT if block.weights is None else REJECTED_WEIGHT * (block.weights > 0)
        return Linearised(kept_columns(block.x, kept), residual, np.maximum(weights, least))

    values, vectors = np.linalg.eigh(whitened_products(rows, factorisation, hessian_terms))
    if not (values > FLAT).all():
        raise FitError(
            "every row behind some coefficient is discounted, so the objective has no curvature there for a robust "
            "(sandwich) covariance to use; merge or drop the levels that have so few rows, or use ls.bootstrap"
        )
    bread = Root(factorisation.backward(vectors / np.sqrt(values)), factorisation.norms, factorisation.shift)
    return Scores(bread, linearise, errors.scale, hat=factorisation)
