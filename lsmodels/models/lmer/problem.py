"""Between a mixed model's design and its solver: the scaling of the columns on the way in, and back on the way out."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from lsmodels.common import Array, counted, joined, lazy, listing
from lsmodels.design.in_memory import FrameDesign
from lsmodels.design.model_frame import DesignSpec
from lsmodels.design.recipe import Recipe
from lsmodels.errors import DataError, FormulaError
from lsmodels.formula.bars import random_terms
from lsmodels.formula.terms import Terms
from lsmodels.inference.identifiability import Undetermined, undetermined_variances
from lsmodels.models.lmer.function import (
    SINGULAR,
    Conditional,
    FittedGrouping,
    MixedFunction,
    RandomTerms,
    combined_keys,
    distinct_keys,
)
from lsmodels.notes import Note
from lsmodels.solvers.factorisation import Root, Triangular
from lsmodels.solvers.linear.reduction import from_triangle, response_less
from lsmodels.solvers.linear.routes import reduce_rows
from lsmodels.solvers.linear.solve import least_squares_rows
from lsmodels.solvers.mixed.fixed_effects import covariance_sensitivities
from lsmodels.solvers.mixed.level_blocks import triangle_of
from lsmodels.solvers.mixed.one_grouping import LevelElimination, OneGroupingCriterion
from lsmodels.solvers.mixed.profiled_fit import ProfiledFit
from lsmodels.solvers.mixed.random_effects import Grouping, diagonal_forms
from lsmodels.solvers.mixed.reml import ProfiledCriterion
from lsmodels.solvers.mixed.search import CriterionMinimum
from lsmodels.solvers.mixed.system import EliminatedSystem
from lsmodels.solvers.rows import ArrayRows, Block, dense, pick
from lsmodels.solvers.solution import Solution, UnreportedEffects, widen


def mixed_design_spec(terms: Terms, without_groups: str) -> DesignSpec:
    """Return the columns and groupings of a mixed model. `without_groups` is the function for fixed effects alone."""
    if not terms.bars:
        raise FormulaError(
            f"the formula has no random effect, such as (1 | group); for fixed effects alone use {without_groups}"
        )
    random = random_terms(terms)
    groups = {node.label: node for term in random for node in term.grouping}
    return DesignSpec((terms, *(term.effects for term in random)), tuple(groups.values()))


def later_levels(recipe: Recipe) -> int:
    """Return how many levels may fill in, after the largest grouping has been eliminated level by level."""
    sizes = sorted(len(group.levels.labels) for group in recipe.groups if group.levels)
    return sum(sizes[:-1])


def _one_term(
    recipe: Recipe, part: int, positions: tuple[int, ...], block: Block, has_residual: bool, related: Collection[str]
) -> RandomTerms:
    """Return the effects of one (… | …) of the formula, whose grouping variables stand at `positions`."""
    variables, rows = tuple(recipe.groups[position] for position in positions), len(block.y)
    label = ":".join(variable.label for variable in variables)
    keys = distinct_keys(combined_keys(variables, [block.groups[position] for position in positions]))
    terms = recipe.terms_of_part(part)
    columns = np.arange(terms[0].start, terms[-1].stop)
    names = tuple(recipe.names[column] for column in columns)
    if label in related and len(keys) > 1:
        assert variables[0].levels is not None
        keys = np.arange(len(variables[0].levels.labels))
    elif len(keys) < 2 or len(keys) * len(columns) + has_residual > rows:
        raise DataError(
            f"the grouping {label} has {counted(len(keys), 'level')} in {counted(rows, 'row')}; a random effect needs "
            f"at least two levels, and {'more' if has_residual else 'no fewer'} rows than there are effects"
        )
    z = dense(block.x[:, columns])
    if block.weights is not None:
        z = z * np.sqrt(block.weights)[:, None]
    reduction = from_triangle(triangle_of(np.array([*z.T, block.y])), None)
    if len(reduction.kept) < len(columns):
        raise DataError(f"the random effects {joined(names)} of {label} depend on each other; drop one")
    return RandomTerms(
        variables=variables,
        positions=positions,
        keys=keys,
        columns=columns,
        names=names,
        mask=np.tri(len(columns)),
        scaling=reduction.factorisation.backward(np.eye(len(columns))) * rows**0.5,
    )


def terms_by_grouping(
    recipe: Recipe, terms: Terms, block: Block, *, has_residual: bool = True, related: Collection[str] = ()
) -> list[RandomTerms]:
    """Gather the terms of each grouping under one block-diagonal T. The grouping with most effects comes first.

    Unless the model `has_residual` variance to estimate, each row may have an effect of its own. So it may in a
    `related` grouping, one with a known covariance, where the levels without rows have effects too.
    """
    position_of = {variable.label: position for position, variable in enumerate(recipe.groups)}
    gathered: dict[frozenset[int], RandomTerms] = {}
    for part, term in enumerate(random_terms(terms), start=1):
        positions = tuple(position_of[node.label] for node in term.grouping)
        added = _one_term(recipe, part, positions, block, has_residual, related)
        if (earlier := gathered.get(frozenset(positions))) is not None:
            added = replace(
                earlier,
                columns=np.append(earlier.columns, added.columns),
                names=earlier.names + added.names,
                mask=linalg.block_diag(earlier.mask, added.mask),
                scaling=linalg.block_diag(earlier.scaling, added.scaling),
            )
        gathered[frozenset(positions)] = added
    return sorted(gathered.values(), key=lambda random: -len(random.keys) * len(random.columns))


def variance_notes(
    undetermined: Undetermined, random: Sequence[RandomTerms], related: Collection[str] = ()
) -> list[Note]:
    """Return warnings of the variances that the data can't determine."""
    notes = []
    if undetermined.absorbed:
        text = (
            f"A variance of {joined([random[k].label for k in undetermined.absorbed])} can't be identified, because "
            "the fixed effects already fit its effects. Its value is arbitrary, and so are the standard errors of "
            "those fixed effects; keep the term as fixed or as random, not both."
        )
        notes.append(Note(text, "rank", about_tests=True))
    if undetermined.confounded:
        sources = [f"{random[k].label} ({listing(random[k].names)})" for k in undetermined.confounded]
        if undetermined.with_residual:
            sources.append("the residual")
        text = (
            f"The variances of {' and '.join(sources)} can't be identified one by one: other values fit exactly as "
            "well. Drop a grouping that repeats another, or a slope that doesn't vary within its groups."
        )
        if known := [random[k].label for k in undetermined.confounded if random[k].label in related]:
            text += (
                f" The known covariance of {joined(known)} helps only where the rows include relatives. It applies to "
                "every term of that grouping, so an independent effect of the same levels needs a copy of the column."
            )
        notes.append(Note(text, "rank"))
    return notes


def fitted_grouping(random: RandomTerms, root: Array, effects: Array, covariances: Array) -> FittedGrouping:
    """Return a grouping's estimates, from its T and each level's effects and block of K, all in the solver's units."""
    return with_estimates(random, root, effects, diagonal_forms(random.scaling, covariances))


def with_estimates(random: RandomTerms, root: Array, effects: Array, variances: Array) -> FittedGrouping:
    """Do as `fitted_grouping`, given the conditional variances of the effects in the user's units, over σ²."""
    varies, sd = (random.scaling @ root).any(axis=1), np.sqrt(np.abs(variances))
    return FittedGrouping(
        **vars(random),
        root=root,
        effects=np.where(varies, effects @ random.scaling.T, 0.0),
        conditional_sd=np.where(varies, sd, 0.0),
    )


class MixedProblem:
    """The solver gets weighted rows, orthonormal fixed columns, and a response less its least-squares fit.

    `constant` is what that change of units takes from the criterion.
    """

    def __init__(self, design: FrameDesign, terms: Terms, reml: bool, related: Collection[str] = ()) -> None:
        self.related = related
        self.width = sum(term.stop - term.start for term in design.recipe.terms_of_part(0))
        self.nobs = design.row_counts.nobs
        shift, self.origin = design.centre()
        self.shift = pick(shift, slice(0, self.width))

        block = design.weighted()
        root_weights = 1.0 if block.weights is None else np.sqrt(block.weights)
        x = np.array(dense(block.x[:, : self.width]), order="F")  # NumPy is slow along short rows
        if self.shift is not None:
            x -= self.shift
        if block.weights is not None:
            np.multiply(x.T, root_weights, out=x.T)
        y = response_less(block, self.origin) * root_weights
        self.response_norm = float(np.linalg.norm(y + self.origin * root_weights))
        self.least_squares = reduce_rows(ArrayRows(x, y), least_squares_rows(0.0), None)[0]
        kept = self.least_squares.kept
        to_orthonormal = self.least_squares.factorisation.backward(np.eye(len(kept)))
        orthonormal = (to_orthonormal.T @ (x if len(kept) == self.width else x[:, kept]).T).T

        self.random = terms_by_grouping(design.recipe, terms, block, related=related)
        groupings = [random.in_block(block, "known") for random in self.random]
        if block.weights is not None:
            groupings = [grouping._replace(z=(grouping.z.T * root_weights).T) for grouping in groupings]
        residual = y - orthonormal @ self.least_squares.effects
        self.criterion = self._criterion(orthonormal, residual, groupings, reml)
        self.constant = -design.row_counts.log_weights
        if reml:
            self.constant += self.least_squares.factorisation.log_determinant

    def _criterion(self, x: Array, y: Array, groupings: Sequence[Grouping], reml: bool) -> ProfiledCriterion:
        criterion = OneGroupingCriterion if len(groupings) == 1 else ProfiledCriterion
        return criterion(x, y, groupings, [random.mask for random in self.random], reml)

    @lazy
    def undetermined(self) -> Undetermined:
        return undetermined_variances(self.criterion)

    def undetermined_notes(self) -> list[Note]:
        """Return warnings of the variances that the data can't determine."""
        return variance_notes(self.undetermined, self.random, self.related)

    def _sigma(self, fit: ProfiledFit) -> float:
        return math.sqrt(fit.penalised_rss / self.criterion.df)

    def covariance_derivatives(self, theta: Array) -> Array:
        """Return the relative change of the fixed effects' whitened covariance along each independent standard
        deviation of θ, from which Satterthwaite's degrees of freedom follow."""
        fit = self.criterion.evaluate(theta)
        assert fit is not None
        whitening = np.linalg.inv(fit.coef_root) / self._sigma(fit)
        derivatives: Array = whitening @ covariance_sensitivities(self.criterion, fit) @ whitening.T
        return derivatives

    def solution_at(self, minimum: CriterionMinimum) -> tuple[Solution, MixedFunction]:
        """Return what the solver found, in the user's units."""
        fit, kept, triangle = minimum.fit, self.least_squares.kept, self.least_squares.factorisation
        assert isinstance(triangle, Triangular)
        shift, sigma = pick(self.shift, kept), self._sigma(fit)
        factorisation = Root(triangle.backward(fit.coef_root), replace(triangle, shift=shift).norms, shift)
        centred = triangle.backward(self.least_squares.effects + fit.coef)
        coef = factorisation.unshift(centred)
        if shift is not None:
            coef[0] += self.origin
        solution = Solution(
            factorisation=factorisation,
            coef=widen(coef, kept, self.width),
            kept=kept,
            residual_norm=fit.penalised_rss**0.5,
            response_norm=self.response_norm,
            dispersion=sigma**2,
            df_residual=self.nobs - len(kept) - len(fit.theta) - 1,
            unreported=self._spherical_effects(fit, factorisation),
            stopping_error=minimum.stopping_error,
        )
        groupings, conditional = self._random_effects(fit)
        function = MixedFunction(
            widen(centred, kept, self.width, 0.0),
            self.shift,
            self.origin,
            groupings=groupings,
            conditional=conditional,
            effects_per_coefficient=fit.k_zt_x @ triangle.r,
            sigma=sigma,
        )
        return solution, function

    def _spherical_effects(self, fit: ProfiledFit, factorisation: Root) -> UnreportedEffects:
        """Return the effects in units of their own standard deviation: the other unknowns of the penalised
        least-squares problem, which the conditioning must allow for."""
        system = self.criterion.system
        by_grouping = zip(
            fit.roots, system.split(fit.zt_vinv_r), system.split(fit.zt_vinv_x), self.criterion.gram_blocks, strict=True
        )
        effects, norms, cross = [], [], []
        for root, zt_vinv_r, zt_vinv_x, zt_z in by_grouping:
            effects.append((zt_vinv_r @ root).ravel())
            norms.append(np.sqrt(1 + diagonal_forms(root.T, zt_z)).ravel())
            cross.append((root.T @ zt_vinv_x).reshape(zt_vinv_r.size, len(self.least_squares.kept)))
        with_coefficients = -factorisation.unwhiten((np.vstack(cross) @ fit.coef_root).T).T
        return UnreportedEffects(np.concatenate(effects), np.concatenate(norms), with_coefficients)

    def _random_effects(self, fit: ProfiledFit) -> tuple[tuple[FittedGrouping, ...], Conditional]:
        """Return each grouping's estimates, and K."""
        assert isinstance(fit.eliminated, EliminatedSystem | LevelElimination)
        effects = self.criterion.system.split(fit.effects)
        by_grouping = zip(self.random, reported_roots(fit), effects, fit.eliminated.blocks, strict=True)
        return tuple(fitted_grouping(*parts) for parts in by_grouping), fit.eliminated.conditional


def reported_roots(fit: ProfiledFit) -> list[Array]:
    """Return each grouping's T, with exact zeros for an effect whose variance is zero."""
    return [np.where(np.abs(root) < SINGULAR, 0.0, root) for root in fit.roots]
