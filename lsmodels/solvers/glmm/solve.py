"""Fit a generalised linear mixed model to some columns, and hand over the least-squares problem that it ends in.

The model without random effects is fitted first. That finds the aliased columns and any separation, which are the same
for both models, and it gives the search its units: β is measured from that fit, in that fit's standard errors.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lsmodels.common import ROUNDOFF, Array, lazy
from lsmodels.errors import FitError
from lsmodels.solvers.factorisation import Root, column_norms, invert_upper, r_factor, vector_norm
from lsmodels.solvers.glm.irls import solve_glm
from lsmodels.solvers.glm.solution import MOST_PEARSON, GlmSolution
from lsmodels.solvers.glmm.curvature import FixedInformation, fixed_information, resolutions, shape_resolution
from lsmodels.solvers.glmm.likelihood import MarginalLikelihood
from lsmodels.solvers.glmm.response import RowResponse
from lsmodels.solvers.glmm.search import Minimum, minimise
from lsmodels.solvers.mixed.random_effects import Grouping
from lsmodels.solvers.rows import ArrayRows, pick, shifted
from lsmodels.solvers.solution import Solution, UnreportedEffects, widen

# A standard deviation under this share of the least that the data could reveal is zero. The search stops farthest from
# a zero at which the curvature vanishes too, and this allows for that.
NEGLIGIBLE_SD = 1e-4
STEP_MARGIN = 2.0  # on the last step, as a bound of the way that is left


@dataclass(frozen=True, eq=False)
class GlmmSolution:
    """The end of the search, with the way back from its units to those of the shifted columns."""

    x: Array  # the user's columns
    without_groups: GlmSolution
    likelihood: MarginalLikelihood
    minimum: Minimum

    @property
    def kept(self) -> Array:
        return self.without_groups.solution.kept

    @property
    def converged(self) -> bool:
        return self.minimum.converged and self.without_groups.separation is None

    @lazy
    def centred(self) -> Array:
        """The coefficients of the shifted columns; zero where aliased."""
        change = self.in_columns(self.minimum.point.parameters[: len(self.kept)])
        centred: Array = self.without_groups.centred + widen(change, self.kept, self.x.shape[1], 0.0)
        return centred

    def in_columns(self, coef: Array) -> Array:
        """Return changes of the search's β as those of the kept, shifted columns' coefficients."""
        return self.without_groups.solution.factorisation.backward(coef)

    @lazy
    def roots(self) -> list[Array]:
        """Each grouping's T, with exact zeros for what is negligible."""
        point = self.minimum.point
        by_grouping = zip(point.mode.roots, resolutions(self.likelihood, point), strict=True)
        return [np.where(np.abs(t) < NEGLIGIBLE_SD * resolution, 0.0, t) for t, resolution in by_grouping]

    @lazy
    def singular(self) -> list[bool]:
        """For each grouping, whether a variance is zero or a correlation is ±1."""
        by_grouping = zip(self.roots, resolutions(self.likelihood, self.minimum.point), strict=True)
        return [bool(np.linalg.svd(t, compute_uv=False)[-1] < NEGLIGIBLE_SD * least) for t, least in by_grouping]

    @lazy
    def shape(self) -> Array:
        """The response's shape, which is exactly zero if it is negligible."""
        mode = self.minimum.point.mode
        return np.where(np.abs(mode.shape) < NEGLIGIBLE_SD * shape_resolution(self.minimum.point), 0.0, mode.shape)

    @lazy
    def information(self) -> FixedInformation:
        return fixed_information(self.likelihood, self.minimum.point)

    @lazy
    def covariance_root(self) -> Array:
        """A root of the covariance of all parameters, with the kept, shifted columns' coefficients for β."""
        count = len(self.kept)
        if self.minimum.curvature is None:  # the fit hasn't converged, and all that is known is the information on β
            root = np.zeros((self.likelihood.size, count))
            root[:count] = invert_upper(self.information.root)
        else:
            root = self.minimum.curvature.covariance_root()
        return np.vstack([self.in_columns(root[:count]), root[count:]])

    def solution(self) -> Solution:
        """Return the penalised least-squares problem at the modes, with a covariance that allows for θ."""
        mode, kept, shift = self.minimum.point.mode, self.kept, pick(self.without_groups.shift, self.kept)
        root_weights = np.sqrt(mode.terms.information)
        lengths = column_norms(self.x[:, kept] * root_weights[:, None])
        factorisation = Root(r_factor(self.covariance_root[: len(kept)].T).T, lengths, shift)
        pearson = float(np.nansum(np.square(mode.terms.score / root_weights)))
        squares = min(pearson, MOST_PEARSON * float(mode.terms.deviance.sum())) + mode.spherical @ mode.spherical
        residual_norm = math.sqrt(max(squares, 0.0))
        return Solution(
            factorisation=factorisation,
            coef=widen(factorisation.unshift(self.centred[kept]), kept, self.x.shape[1]),
            kept=kept,
            residual_norm=residual_norm,
            response_norm=math.hypot(vector_norm(mode.eta * root_weights), residual_norm),
            dispersion=1.0,
            df_residual=len(mode.eta) - self.likelihood.size,
            dispersion_known=True,
            unreported=self._spherical_effects(factorisation),
            stopping_error=self._stopping_error(),
        )

    def _spherical_effects(self, factorisation: Root) -> UnreportedEffects:
        """Return the other unknowns of the least-squares problem, which the conditioning must allow for."""
        mode, system = self.minimum.point.mode, self.likelihood.system
        blocks = system.level_blocks(system.scaled(mode.roots, system.gram(mode.terms.information)))
        norms = np.sqrt(1 + np.concatenate([np.einsum("lii->li", each).ravel() for each in blocks]))
        inverse_root = invert_upper(self.information.root)
        with_coefficients = factorisation.unshift(self.in_columns(inverse_root))
        return UnreportedEffects(
            mode.spherical, norms, -self.information.modes_per_coef @ inverse_root @ with_coefficients.T
        )

    def _stopping_error(self) -> float:
        """Return how far the coefficients may be from the optimum, in standard errors."""
        if not self.converged:
            return math.inf
        mode = self.minimum.point.mode
        left = math.sqrt(self.minimum.squared_decrement / 2) + math.sqrt(mode.squared_decrement)
        # The rounding of a mean moves η by an absolute amount, and the search measured η from another fit's.
        sizes = self.likelihood.response.family.predictor_unit + np.abs(self.likelihood.offset)
        return STEP_MARGIN * left + ROUNDOFF * math.sqrt(mode.terms.information @ np.square(sizes))


def solve_glmm(
    x: Array, offset: Array, response: RowResponse, groupings: Sequence[Grouping], masks: Sequence[Array], nodes: int
) -> GlmmSolution:
    """Maximise the likelihood. No row may have a weight of zero."""
    family = response.family_at(response.first_shape)
    without_groups = solve_glm(ArrayRows(x, response.block.y, response.block.weights, offset), family, len(x))
    centred_x, solution = shifted(x, without_groups.shift), without_groups.solution
    columns = np.asfortranarray(solution.factorisation.forward(centred_x[:, solution.kept]))
    likelihood = MarginalLikelihood(
        columns, offset + centred_x @ without_groups.centred, response, groupings, masks, nodes
    )
    minimum = minimise(likelihood, finite=without_groups.separation is None)
    if minimum is None:
        remedy = "look for miscoded rows"
        if family.traits.edge:
            remedy = (
                f"under the {family.link.name} link they lead to where the fitted {family.traits.edge}; use the "
                f"{family.distribution.link_without_edge.name} link"
            )
        raise FitError(f"the likelihood can't be computed, since no modes of the random effects were found: {remedy}")
    return GlmmSolution(x, without_groups, likelihood, minimum)
