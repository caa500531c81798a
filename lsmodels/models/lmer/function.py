"""A mixed model's fitted function: the fixed effects, and each grouping with its predicted effects."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import pandas as pd

from lsmodels.common import Array, Matrix, lazy, listing
from lsmodels.design.coding import Variable
from lsmodels.design.new_data import GroupHandling
from lsmodels.errors import DataError, FitError
from lsmodels.fit.contract.function import HasRandomEffects, LinearFunction
from lsmodels.inference.covariance import Covariance
from lsmodels.solvers.mixed.random_effects import ConditionalCovariance, Grouping, incidence
from lsmodels.solvers.mixed.related_effects import ConditionalEntries, ConditionalRoot
from lsmodels.solvers.mixed.relationship import Relationship
from lsmodels.solvers.rows import Block, dense
from lsmodels.storage.declaration import stored

SINGULAR = 1e-4  # a standard deviation below this, in units of σ and for effects of unit size, is zero
UNRELATED = 1e-8  # a covariance under this share of the variances is rounding

Conditional = ConditionalCovariance | ConditionalRoot | ConditionalEntries


@stored(None, "variables", "positions", "keys", "columns", "names", "mask", "scaling")
@dataclass(frozen=True, eq=False, kw_only=True)
class RandomTerms:
    """All the random effects that share one grouping, as in (1 | g) + (0 + x | g).

    The solver sees their columns times `scaling`, which makes those orthonormal. In those units the effects of one
    level have the covariance σ²·TTᵀ, with a lower triangular T.
    """

    variables: tuple[Variable, ...]  # whose combinations of levels are the groups
    positions: tuple[int, ...]  # of those variables among a block's groups
    keys: Array  # a number for each combination that occurs, sorted
    columns: Array  # of the effects, in the design
    names: tuple[str, ...]  # of the effects
    mask: Array  # the entries of T that are free
    scaling: Array

    @property
    def label(self) -> str:
        return ":".join(variable.label for variable in self.variables)

    def level_labels(self, keys: Array) -> list[str]:
        codes = np.unravel_index(keys, _level_counts(self.variables))
        by_variable = [
            [variable.levels.labels[code] for code in own_codes]
            for variable, own_codes in zip(self.variables, codes, strict=True)
            if variable.levels
        ]
        return [":".join(labels) for labels in zip(*by_variable, strict=True)]

    def in_block(self, block: Block, groups: GroupHandling) -> Grouping:
        """Return each row's group, -1 if it has none, and its scaled columns. `groups` is as in `for_groups`."""
        keys = combined_keys(self.variables, [block.groups[position] for position in self.positions])
        every_key_occurs = self.keys[-1] < len(self.keys)
        codes = np.minimum(keys if every_key_occurs else np.searchsorted(self.keys, keys), len(self.keys) - 1)
        unseen = np.ones(len(keys), dtype=bool) if groups == "none" else self.keys[codes] != keys
        if groups == "known":
            refused = unseen if block.weights is None else unseen & (block.weights > 0)
            if refused.any():
                labels = listing(self.level_labels(np.unique(keys[refused])))
                raise DataError(f"{self.label} has the level {labels}, which the fit never saw")
        return Grouping(np.where(unseen, -1, codes), len(self.keys), dense(block.x[:, self.columns]) @ self.scaling)


@stored("RandomFactor", "root", "effects", "spreads", renamed={"spreads": "conditional_sd"})
@dataclass(frozen=True, eq=False, kw_only=True)
class FittedGrouping(RandomTerms):
    """Those terms with their estimates."""

    root: Array  # T
    effects: Array  # the BLUPs, levels by effects, in the user's units
    conditional_sd: Array  # of the BLUPs, over σ

    @property
    def reported_scaling(self) -> Array:
        """What takes T to a root of the `relative_covariance`."""
        return self.scaling

    @property
    def relative_covariance(self) -> Array:
        """The covariance of one level's effects in the user's units, over σ²."""
        covariance: Array = self.reported_scaling @ self.root @ self.root.T @ self.reported_scaling.T
        return covariance

    @property
    def singular(self) -> bool:
        return bool(np.linalg.svd(self.root, compute_uv=False)[-1] < SINGULAR)

    @property
    def levels_with_rows(self) -> int:
        return len(self.keys)

    def level_variances(self, codes: Array) -> Array | float:
        """Return what multiplies TTᵀ in the covariance of the effects of these levels."""
        return 1.0

    @property
    def typical_variance(self) -> float:
        """The same for a level of which nothing is known."""
        return 1.0

    def correlator(self) -> Callable[[Array], Array]:
        """Return a function that gives standard normal numbers, a row for each level, the levels' covariance."""
        return lambda normal: normal

    def check_resampling(self, codes: Array, clusters: Array | None) -> None:
        """Do as `HasRandomEffects.check_resampling`, given each row's level."""


@stored(
    "RelatedFactor", "scale", "observed_levels", cached=["mean_diagonal"], omitted=["relationship", "rows_by_level"]
)
@dataclass(frozen=True, eq=False, kw_only=True)
class RelatedGrouping(FittedGrouping):
    """A grouping whose effects have the covariance σ²·A⊗TTᵀ. Its levels are all those of A, with or without rows."""

    relationship: Relationship
    scale: float  # the user's matrix is A times this
    rows_by_level: Array
    observed_levels: int

    @property
    def reported_scaling(self) -> Array:
        """The variances that are reported multiply the user's matrix."""
        scaling: Array = self.scaling / self.scale**0.5
        return scaling

    @property
    def levels_with_rows(self) -> int:
        return self.observed_levels

    def level_variances(self, codes: Array) -> Array:
        variances: Array = self.relationship.diagonal()[codes]
        return variances

    @lazy
    def mean_diagonal(self) -> float:
        """That of the user's matrix, over the rows. For a pedigree it is 1 plus their mean inbreeding."""
        return self.scale * float(np.average(self.relationship.diagonal(), weights=self.rows_by_level))

    @property
    def typical_variance(self) -> float:
        return self.mean_diagonal / self.scale

    def correlator(self) -> Callable[[Array], Array]:
        return self.relationship.correlator()

    def check_resampling(self, codes: Array, clusters: Array | None) -> None:
        instead = "or refit the responses of simulate(), which is the parametric bootstrap"
        if clusters is None and len(codes) < 2 * self.levels_with_rows:
            raise FitError(
                f"with fewer than two rows to a level of {self.label}, resampled rows or residuals would lose the "
                f"residual variance; resample unrelated families with by=, {instead}"
            )
        if clusters is not None and self._relates(codes, clusters):
            raise FitError(
                f"levels of {self.label} in different clusters are related, so the clusters are not independent; "
                f"choose clusters that are whole families, {instead}"
            )

    def _relates(self, codes: Array, clusters: Array) -> bool:
        """Return whether two clusters have related levels. If not, A commutes with scaling each by its own number."""
        numbers, probe = np.zeros((2, len(self.keys)))
        rng = np.random.default_rng(0)
        of_rows = rng.random(clusters.max() + 1)[clusters]
        numbers[codes], probe[codes] = of_rows, rng.random(len(codes))
        plain, scaled = self.relationship.times(np.column_stack([probe, numbers * probe]))[codes].T
        return bool(np.abs(scaled - of_rows * plain).max() > UNRELATED * np.abs(plain).max())


def _level_counts(variables: Sequence[Variable]) -> list[int]:
    return [len(variable.levels.labels) for variable in variables if variable.levels]


def combined_keys(variables: Sequence[Variable], codes: Sequence[Array]) -> Array:
    """Return one number for each row's combination of levels; -1 where any of them is unknown."""
    if len(codes) == 1:
        return np.maximum(codes[0], -1, dtype=np.intp)
    keys = np.ravel_multi_index(tuple(codes), _level_counts(variables), mode="clip")
    return np.where(reduce(np.minimum, codes) < 0, -1, keys)


def distinct_keys(keys: Array) -> Array:
    """Return the sorted keys that occur. Counting them is quicker than sorting, unless they are far apart."""
    if len(keys) and keys.min() >= 0 and keys.max() < len(keys):
        return np.flatnonzero(np.bincount(keys))
    return np.unique(keys)


@stored(
    "MixedFunction",
    *("factors", "conditional", "carried", "sigma", "groups"),
    renamed={"factors": "groupings", "carried": "effects_per_coefficient"},
)
@dataclass(frozen=True, eq=False, kw_only=True)
class MixedFunction(LinearFunction, HasRandomEffects):
    """`centred` and `shift` are for the fixed effects, which are a block's first columns."""

    groupings: tuple[FittedGrouping, ...]
    conditional: Conditional  # K, the covariance of the effects given the data and the fixed effects, over σ²
    effects_per_coefficient: Array  # K·ZᵀX: how far the BLUPs give way as a shifted, kept coefficient grows
    sigma: float
    groups: GroupHandling = "known"

    def for_groups(self, groups: GroupHandling) -> "MixedFunction":
        return replace(self, groups=groups)

    def gradient(self, block: Block) -> Matrix:
        return block.x[:, : len(self.centred)]

    def above_origin(self, block: Block) -> Array:
        value = super().above_origin(block._replace(x=self.gradient(block)))
        for grouping in self.groupings:
            codes = grouping.in_block(block, self.groups).codes
            effects = np.einsum("ij,ij->i", dense(block.x[:, grouping.columns]), grouping.effects[codes])
            value += np.where(codes >= 0, effects, 0.0)
        return value

    def _sd_without_blup(self, block: Block) -> Array:
        """Return the standard deviation of each row's effects in those groupings where it has no BLUP."""
        variance = np.zeros(len(block.y))
        for grouping in self.groupings:
            rows = grouping.in_block(block, self.groups)
            if (unknown := rows.codes < 0).any():
                of_effects = np.square(rows.z[unknown] @ grouping.root).sum(axis=1)
                variance[unknown] += grouping.typical_variance * of_effects
        sd: Array = self.sigma * np.sqrt(variance)
        return sd

    def standard_errors(self, block: Block, gradient: Matrix, covariance: Covariance) -> Array:
        if self.groups == "none":
            return covariance.errors_of(gradient)
        z = incidence([grouping.in_block(block, self.groups) for grouping in self.groupings])
        factorisation = covariance.factorisation
        from_fixed = factorisation.whiten(gradient) - factorisation.forward(z @ self.effects_per_coefficient)
        with_blups = self.sigma * np.sqrt(np.square(from_fixed).sum(axis=1) + self.conditional.variances(z))
        errors: Array = np.hypot(with_blups, self._sd_without_blup(block))
        return errors

    def sd_between_groups(self, block: Block) -> Array | float:
        return self._sd_without_blup(block) if self.groups == "none" else 0.0

    def effect_sampler(self, block: Block) -> Callable[[np.random.Generator], Array]:
        rows = [grouping.in_block(block, "any") for grouping in self.groupings]
        # Z·σΛ, which takes standardised effects to the rows.
        loadings = incidence(
            [
                each._replace(z=each.z @ (self.sigma * grouping.root))
                for each, grouping in zip(rows, self.groupings, strict=True)
            ]
        )
        parts = [(grouping.correlator(), grouping.effects.shape) for grouping in self.groupings]

        def draw(rng: np.random.Generator) -> Array:
            effects = [correlate(rng.standard_normal(shape)).ravel() for correlate, shape in parts]
            by_row: Array = loadings @ np.concatenate(effects)
            return by_row

        return draw

    def check_resampling(self, block: Block, clusters: Array | None) -> None:
        for grouping in self.groupings:
            grouping.check_resampling(grouping.in_block(block, "any").codes, clusters)

    def variance_table(self) -> pd.DataFrame:
        """Return the table of `MixedFit.varcomp`."""
        rows = []
        for grouping in self.groupings:
            covariance = grouping.relative_covariance * self.sigma**2
            sd = np.sqrt(covariance.diagonal())
            for i, name in enumerate(grouping.names):
                row = {"group": grouping.label, "term": name, "variance": sd[i] ** 2, "sd": sd[i]}
                for j in np.flatnonzero(grouping.mask[i, :i]):
                    both = sd[i] * sd[j]
                    row[f"corr {grouping.names[j]}"] = covariance[i, j] / both if both else math.nan
                rows.append(row)
        return pd.DataFrame([*rows, {"group": "Residual", "term": "", "variance": self.sigma**2, "sd": self.sigma}])

    def effects_table(self) -> pd.DataFrame:
        """Return the table of `MixedFit.ranef`."""
        tables = []
        for grouping in self.groupings:
            columns = {
                "group": grouping.label,
                "level": np.tile(grouping.level_labels(grouping.keys), len(grouping.names)),
                "term": np.repeat(grouping.names, len(grouping.keys)),
                "estimate": grouping.effects.T.ravel(),
                "std_error": self.sigma * grouping.conditional_sd.T.ravel(),
            }
            tables.append(pd.DataFrame(columns))
        return pd.concat(tables, ignore_index=True)
