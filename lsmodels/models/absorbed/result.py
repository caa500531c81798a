"""What every fit with absorbed effects has, whatever its errors."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from lsmodels.common import Array, counted, lazy
from lsmodels.design.predictor_rows import Predictors
from lsmodels.fit.contract.absorption import HasAbsorbedEffects
from lsmodels.fit.contract.dependence import Dependence
from lsmodels.fit.contract.own_rows import HasOwnRows
from lsmodels.fit.contract.row_values import RowValues
from lsmodels.models.absorbed.absorber import AbsorbedLevels, Absorber, absorber_of
from lsmodels.models.absorbed.aliasing import NullCombinations, aliasing_note
from lsmodels.models.absorbed.function import AbsorbedFunction, with_references
from lsmodels.notes import Note
from lsmodels.solvers.rows import Block
from lsmodels.storage.declaration import stored


@stored(None, "absorbed", "null_combinations", cached=["reported_effects"])
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AbsorbedResult(HasAbsorbedEffects, HasOwnRows):
    """A kind's result derives from this first, and then from that of its model without absorbed effects.

    Its `rank` counts the coefficients, and its `df_residual` allows for the effects too.
    """

    function: AbsorbedFunction
    absorbed: AbsorbedLevels
    null_combinations: NullCombinations | None = None  # if some columns are aliased

    @property
    def factor_labels(self) -> list[str]:
        assert self.recipe is not None
        return [group.label for group in self.recipe.groups]

    @property
    def whole_rank(self) -> int:
        """The rank of the model with dummies."""
        return self.rank + self.absorbed.rank

    @lazy
    def absorber(self) -> Absorber:
        """The factors under the working weights."""
        return absorber_of(self.rows("this"), partial(_working_weights, self.by_row))

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "absorber"}  # it is large, and made anew

    # The effects.

    @lazy
    def reported_effects(self) -> tuple[Array, ...]:
        """The effects for the user's own columns, with NaN for a level that has no weight."""
        is_used = [weights > 0 for weights in self.absorber.level_weights]
        effects = with_references(self.function.effects, self.function.constant, is_used)
        return tuple(np.where(used, values, np.nan) for values, used in zip(effects, is_used, strict=True))

    def absorbed_effects(self) -> dict[str, pd.Series]:
        """Return the table of each factor's effects, by the factor's label."""
        assert self.recipe is not None
        return {
            group.label: pd.Series(effects, pd.Index(group.levels.labels, name=group.label), name="effect", copy=True)
            for group, effects in zip(self.recipe.groups, self.reported_effects, strict=True)
            if group.levels is not None
        }

    @property
    def shared_levels(self) -> tuple[Array, ...]:
        return self.absorbed.shared

    def effect_variances(self) -> Callable[[Block], Array]:
        return self.absorber.variances()

    @lazy
    def data_predictors(self) -> Predictors | None:
        """The absorbed factors are not among them, so they have no means or marginal effects."""
        assert self.recipe is not None
        return Predictors(self.recipe, population=True)

    # The aliased columns.

    @lazy
    def dependences(self) -> list[Dependence]:
        return [] if self.null_combinations is None else self.null_combinations.dependences(self.layout)

    @lazy
    def null_space(self) -> Array | None:
        """These combinations vanish in the difference of any two rows that have the same levels."""
        return None if self.null_combinations is None else self.null_combinations.multipliers

    @lazy
    def aliasing_notes(self) -> tuple[Note, ...]:
        if self.null_combinations is None:
            return ()
        with np.errstate(all="ignore"):
            return (aliasing_note(self.null_combinations, self.layout, self.absorber, self.factor_labels),)

    # The summary.

    def absorbed_lines(self) -> list[str]:
        """Return the lines on the factors that stand under the summary's title."""
        absorbed = self.absorbed
        pairs = zip(self.factor_labels, absorbed.counts, strict=True)
        factors = ", ".join(f"{label} ({counted(count, 'level')})" for label, count in pairs)
        facts = [f"{'' if absorbed.rank_is_exact else 'at most '}{counted(absorbed.rank, 'parameter')}"]
        if len(absorbed.counts) > 1 and absorbed.components > 1:
            facts.append(counted(absorbed.components, "connected component"))
        if absorbed.singletons:
            facts.append(counted(absorbed.singletons, "singleton row"))
        return [f"Absorbed as fixed effects, not random ones: {factors}; {', '.join(facts)}"]

    @property
    def lazy_notes(self) -> tuple[Note, ...]:
        if self.absorbed.rank_is_exact:
            return super().lazy_notes
        text = (
            "The absorbed factors may have more redundant levels than could be counted. If so, the residual degrees "
            "of freedom are a little too few, and the standard errors and AIC a little too large."
        )
        return (Note(text), *super().lazy_notes)

    def own_rows(self) -> Mapping[str, str]:
        return {f"Absorbed: {label}": "Yes" for label in self.factor_labels}


def _working_weights(by_row: RowValues, block: Block) -> Array | None:
    return by_row.error_model.working(by_row.function, block).weights
