"""The criterion of a linear mixed model in which some grouping has a known covariance, such as the animal model.

The notation is that of reml.py and related_system.py.
"""

import copy
from collections.abc import Sequence

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.mixed.no_residual import lacks_residual
from lsmodels.solvers.mixed.profiled_fit import ProfiledFit
from lsmodels.solvers.mixed.random_effects import Grouping
from lsmodels.solvers.mixed.related_system import RelatedElimination, RelatedSystem
from lsmodels.solvers.mixed.relationship import Relationship
from lsmodels.solvers.mixed.reml import LEAST_UNIT, ProfiledCriterion


class RelatedCriterion(ProfiledCriterion):
    """`relationships` has one for each grouping, or None where its levels are independent."""

    has_related_levels = True

    def __init__(
        self,
        x: Array,
        y: Array,
        groupings: Sequence[Grouping],
        masks: Sequence[Array],
        reml: bool,
        relationships: Sequence[Relationship | None],
    ) -> None:
        super().__init__(x, y, groupings, masks, reml)
        self.relationships = relationships
        self.equations = RelatedSystem(groupings, relationships, self.system.gram)
        self._latent_zt_xy = self.equations.to_latent(self.zt_xy)
        self.is_sampled = False

    @property
    def dense_order(self) -> int:
        return self.equations.dense_order

    @property
    def is_costly(self) -> bool:
        return self.equations.is_costly

    def rough(self) -> "RelatedCriterion":
        rough = copy.copy(self)
        rough.is_sampled = True
        return rough

    def units(self, fit: ProfiledFit) -> Array:
        """Without a residual σ is no measure, so a variance of zero takes its scale from the others."""
        units = super().units(fit)
        return units + LEAST_UNIT * np.linalg.norm(fit.theta) if lacks_residual(self, fit) else units

    def relate(self, columns: Array) -> Array:
        related = columns.copy()
        for part, relationship in zip(self.system.split(related), self.relationships, strict=True):
            if relationship is not None:
                part[:] = relationship.times(part.reshape(len(part), -1)).reshape(part.shape)
        return related

    def _fit_at(self, theta: Array, roots: list[Array]) -> ProfiledFit | None:
        """The inverse overwrites the factor, so all that needs the factor is done first."""
        equations = self.equations
        by_level = equations.by_level(roots)
        matrix = equations.matrix(by_level)
        diagonal = matrix.diagonal().copy()
        factor = equations.factorise(matrix, sampled=self.is_sampled)
        latent_xy = factor.solve(by_level.T @ self._latent_zt_xy)
        estimates = self._estimates(equations.to_effects(by_level @ latent_xy))
        latent_x = latent_xy[:, :-1]
        latent = latent_xy[:, -1] - latent_x @ estimates.coef

        # Qu = ΛᵀZᵀV⁻¹r, so A·ZᵀV⁻¹r = (F⊗T⁻ᵀ)u, which needs no product with A. The same holds for X.
        undo_roots = equations.by_level([np.linalg.inv(t).T for t in roots])
        related_r, related_x = (equations.to_effects(undo_roots @ each) for each in (latent, latent_x))
        loaded_w = by_level.T @ equations.to_latent(self.system.gram @ self._changes(roots, related_r))
        explained_changes = loaded_w.T @ factor.solve(loaded_w)

        log_determinant = factor.log_determinant - equations.log_precision
        inverse, traces = equations.invert(factor, roots, by_level)
        eliminated = RelatedElimination(log_determinant, traces, explained_changes, latent, latent_x, diagonal, inverse)
        penalty = float(latent @ (equations.precision @ latent))
        return self._profiled(theta, roots, eliminated, estimates, penalty, related_r, related_x)
