"""A mixed model's fitted function: the fixed effects, and each grouping with its predicted effects."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lsmodels.common import Array, Matrix, listing
from lsmodels.design.coding import Variable
from lsmodels.design.new_data import GroupHandling
from lsmodels.errors import DataError
from lsmodels.fit.contract.function import HasRandomEffects, LinearFunction
from lsmodels.inference.covariance import Covariance
from lsmodels.solvers.mixed.random_effects import ConditionalCovariance, Grouping, incidence
from lsmodels.solvers.rows import Block, dense
from lsmodels.storage.declaration import stored

SINGULAR = 1e-4  # a standard deviation below this, in units of σ and for effects of unit size, is zero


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
    def relative_covariance(self) -> Array:
        """The covariance of one level's effects in the user's units, over σ²."""
        covariance: Array = self.scaling @ self.root @ self.root.T @ self.scaling.T
        return covariance

    @property
    def singular(self) -> bool:
        return bool(np.linalg.svd(self.root, compute_uv=False)[-1] < SINGULAR)


def _level_counts(variables: Sequence[Variable]) -> list[int]:
    return [len(variable.levels.labels) for variable in variables if variable.levels]


def combined_keys(variables: Sequence[Variable], codes: Sequence[Array]) -> Array:
    """Return one number for each row's combination of levels; -1 where any of them is unknown."""
    keys = np.ravel_multi_index(tuple(codes), _level_counts(variables), mode="clip")
    return np.where(np.min(codes, axis=0) < 0, -1, keys)


@stored(
    "MixedFunction",
    *("factors", "conditional", "carried", "sigma", "groups"),
    renamed={"factors": "groupings", "carried": "effects_per_coefficient"},
)
@dataclass(frozen=True, eq=False, kw_only=True)
class MixedFunction(LinearFunction, HasRandomEffects):
    """`centred` and `shift` are for the fixed effects, which are a block's first columns."""

    groupings: tuple[FittedGrouping, ...]
    conditional: ConditionalCovariance  # K, the covariance of the effects given the data and the fixed effects, over σ²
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
            variance += np.where(rows.codes < 0, np.square(rows.z @ grouping.root).sum(axis=1), 0.0)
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
        # Z·σΛ, which takes independent standard normal effects to the rows.
        loadings = incidence(
            [
                each._replace(z=each.z @ (self.sigma * grouping.root))
                for each, grouping in zip(rows, self.groupings, strict=True)
            ]
        )
        return lambda rng: loadings @ rng.standard_normal(loadings.shape[1])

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
