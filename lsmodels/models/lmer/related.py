"""A mixed model's problem where some grouping has a known covariance."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from lsmodels.common import Array
from lsmodels.design.in_memory import FrameDesign
from lsmodels.formula.terms import Terms
from lsmodels.models.lmer.function import Conditional, FittedGrouping, MixedFunction, RelatedGrouping
from lsmodels.models.lmer.problem import MixedProblem, reported_roots, with_estimates
from lsmodels.solvers.factorisation import Root
from lsmodels.solvers.mixed.profiled_fit import ProfiledFit
from lsmodels.solvers.mixed.random_effects import Grouping, block_diagonal
from lsmodels.solvers.mixed.related_criterion import RelatedCriterion
from lsmodels.solvers.mixed.related_system import RelatedElimination
from lsmodels.solvers.mixed.relationship import Relationship
from lsmodels.solvers.solution import UnreportedEffects

PROPORTIONAL = 1e-5  # matrices that agree to this share are one, as a covariance and its rounded inverse are


def mixed_problem(
    design: FrameDesign, terms: Terms, reml: bool, relationships: Mapping[str, Relationship]
) -> MixedProblem:
    """Return the problem of any linear mixed model. A related grouping must have its matrix's levels, in order."""
    return RelatedProblem(design, terms, reml, relationships) if relationships else MixedProblem(design, terms, reml)


class RelatedProblem(MixedProblem):
    """`relationships` are by the labels of their groupings."""

    criterion: RelatedCriterion

    def __init__(
        self, design: FrameDesign, terms: Terms, reml: bool, relationships: Mapping[str, Relationship]
    ) -> None:
        self.relationships = relationships
        super().__init__(design, terms, reml, related=relationships.keys())

    def _criterion(self, x: Array, y: Array, groupings: Sequence[Grouping], reml: bool) -> RelatedCriterion:
        self._rows_by_level = [np.bincount(grouping.codes, minlength=grouping.levels) for grouping in groupings]
        relationships = [self.relationships.get(random.label) for random in self.random]
        return RelatedCriterion(x, y, groupings, [random.mask for random in self.random], reml, relationships)

    def _spherical_effects(self, fit: ProfiledFit, factorisation: Root) -> UnreportedEffects:
        """The other unknowns are the latent effects, and the penalty's rows are a root of their precision."""
        eliminated = fit.eliminated
        assert isinstance(eliminated, RelatedElimination)
        with_coefficients = -factorisation.unwhiten((eliminated.latent_per_coef @ fit.coef_root).T).T
        return UnreportedEffects(eliminated.latent, np.sqrt(eliminated.diagonal), with_coefficients)

    def _random_effects(self, fit: ProfiledFit) -> tuple[tuple[FittedGrouping, ...], Conditional]:
        assert isinstance(fit.eliminated, RelatedElimination)
        conditional = self.criterion.equations.conditional(fit.roots, fit.eliminated.inverse)
        to_user = [block_diagonal(np.tile(random.scaling, (len(random.keys), 1, 1))) for random in self.random]
        variances = conditional.variances(sparse.csr_array(sparse.block_diag(to_user)))
        split = self.criterion.system.split
        by_grouping = zip(self.random, reported_roots(fit), split(fit.effects), split(variances), strict=True)
        groupings = (with_estimates(*parts) for parts in by_grouping)
        return tuple(map(self._with_relationship, groupings, self._rows_by_level)), conditional

    def _with_relationship(self, grouping: FittedGrouping, rows_by_level: Array) -> FittedGrouping:
        if (relationship := self.relationships.get(grouping.label)) is None:
            return grouping
        return RelatedGrouping(
            **vars(grouping),
            relationship=relationship,
            scale=relationship.scale,
            rows_by_level=rows_by_level,
            observed_levels=int(np.count_nonzero(rows_by_level)),
        )


def covariances_differ(small: MixedFunction, large: MixedFunction) -> bool:
    """Return whether a grouping of both fits has a covariance in the smaller one that the larger one can't give."""
    in_large = {grouping.label: grouping for grouping in large.groupings}
    has_another = len(large.groupings) > len(small.groupings)  # which may be an independent effect of the same levels
    for grouping in small.groupings:
        if (other := in_large.get(grouping.label)) is None:
            continue
        if isinstance(grouping, RelatedGrouping) and isinstance(other, RelatedGrouping):
            if not _are_proportional(grouping, other):
                return True
        elif type(grouping) is not type(other) and not has_another:
            return True
    return False


def _are_proportional(first: RelatedGrouping, second: RelatedGrouping) -> bool:
    """Compare the matrices on the levels that have rows, by their products with one random vector."""
    if first.relationship is second.relationship or None in (first.relationship, second.relationship):
        return True  # a loaded fit has no matrix to compare
    directions = []
    for grouping in (first, second):
        used = np.flatnonzero(grouping.rows_by_level)
        used = used[np.argsort(grouping.level_labels(used))]
        probe = np.zeros((len(grouping.keys), 1))
        probe[used, 0] = np.random.default_rng(0).standard_normal(len(used))
        product = grouping.relationship.times(probe)[used]
        directions.append(product / np.linalg.norm(product))
    return bool(np.linalg.norm(directions[0] - directions[1]) < PROPORTIONAL)
