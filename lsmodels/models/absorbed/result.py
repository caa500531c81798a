"""What every fit with absorbed effects has, whatever its errors."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from lsmodels.common import Array, counted, lazy
from lsmodels.design.in_memory import FrameDesign
from lsmodels.design.predictor_rows import Predictors
from lsmodels.errors import FitError
from lsmodels.fit.contract.absorption import HasAbsorbedEffects
from lsmodels.fit.contract.dependence import Dependence
from lsmodels.fit.contract.error_models import SquaredErrors
from lsmodels.fit.contract.function import LinearFunction
from lsmodels.fit.contract.outcomes import Outcomes
from lsmodels.fit.contract.own_rows import HasOwnRows
from lsmodels.fit.contract.own_span import HasOwnSpan, RowMarks
from lsmodels.fit.contract.row_values import RowValues
from lsmodels.models.absorbed.absorber import AbsorbedLevels, Absorber, absorber_of
from lsmodels.models.absorbed.aliasing import NullCombinations, aliasing_note
from lsmodels.models.absorbed.averages import AverageGroup, average_groups, average_outcomes
from lsmodels.models.absorbed.function import AbsorbedFunction
from lsmodels.models.absorbed.within import unexplained
from lsmodels.notes import Note
from lsmodels.solvers.absorbed.factors import Estimability
from lsmodels.solvers.rows import Block, dense
from lsmodels.storage.declaration import stored

_FROM_THE_ROWS = ("reported_effects", "average_groups", "estimability")  # the lazy attributes that a saved file holds


@stored(None, "absorbed", "null_combinations", cached=_FROM_THE_ROWS)
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AbsorbedResult(HasOwnRows, HasOwnSpan, HasAbsorbedEffects):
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
    def absorbed_rank(self) -> int:
        return self.absorbed.rank

    @lazy
    def absorber(self) -> Absorber:
        """The factors under the working weights."""
        has_fixed_weights = isinstance(self.error_model, SquaredErrors)
        return absorber_of(self.rows("this"), None if has_fixed_weights else partial(_working_weights, self.by_row))

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "absorber"}  # it is large, and made anew

    def changed(self, **fields: Any) -> Self:
        changed = super().changed(**fields)
        vars(changed).update({name: vars(self)[name] for name in _FROM_THE_ROWS if name in vars(self)})
        return changed

    # The effects.

    @lazy
    def reported_effects(self) -> tuple[Array, ...]:
        """The effects for the user's own columns, with NaN for a level that has no weight."""
        is_used = [weights > 0 for weights in self.absorber.level_weights]
        first, *later = self.function.effects
        effects = self.absorber.normalised([first + self.function.constant, *later])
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

    @property
    def has_leverages(self) -> bool:
        """Whether `effect_variances` can be afforded."""
        try:
            self.effect_variances()
        except FitError:
            return False
        return True

    @lazy
    def data_predictors(self) -> Predictors | None:
        """The absorbed factors are not among them, so they have no means or marginal effects."""
        assert self.recipe is not None
        return Predictors(self.recipe, population=True)

    def outcomes(self, on_link: bool) -> Outcomes:
        """They leave out the effects, which is right for differences and slopes where there is no link."""
        assert self.recipe is not None
        if self.error_model.link_name and not on_link:
            raise FitError(
                "on the scale of the response this depends on the absorbed effects and their errors; use pairs(), or "
                "write the factors as factor(g) before the '|'"
            )
        slopes = LinearFunction(self.function.centred, self.function.centre)
        return Outcomes([slopes], self.error_model, self.recipe.response.label)

    @lazy
    def average_groups(self) -> Mapping[str, AverageGroup]:
        """The averages over the levels that the data determines, by the name of their `weights`."""
        if isinstance(self.error_model, SquaredErrors):
            return average_groups(self.function, self.absorber)
        frequencies = absorber_of(self.rows("means")).level_weights
        return average_groups(self.function, self.absorber, frequencies, self.effect_biases())

    def effect_biases(self) -> Sequence[Array]:
        """Return the bias of each level's effect, by factor. A linear model's have none."""
        return ()

    def outcomes_of_means(self, on_link: bool, weights: str) -> Outcomes:
        return average_outcomes(self, self.function, self.average_groups, weights)

    def marginal_precision(self) -> Array:
        """Under the classical covariance it is the cross-products of the columns about their means."""
        if self.chosen_covariance is not None:
            raise FitError(
                "the variance inflation factors depend on the absorbed effects, which the covariance that you chose "
                'doesn\'t include; use with_vcov("classical")'
            )
        by_row, centre, kept, sigma = self.by_row, self.function.centre, self.solution.kept, self.sigma

        def products(block: Block) -> Array:
            x = np.column_stack([np.ones(len(block.y)), (dense(block.x) - centre)[:, kept] / sigma])
            weights = _working_weights(by_row, block)
            return np.asarray(x.T @ (x if weights is None else x * weights[:, None]))

        gram = self.rows("vif").fold(products)
        about_means: Array = gram[1:, 1:] - np.outer(gram[0, 1:], gram[0, 1:] / gram[0, 0])
        return about_means

    # What the data determines.

    @lazy
    def estimability(self) -> Estimability | None:
        return self.absorber.estimability

    def unconnected_rows(self) -> RowMarks | None:
        return None if self.estimability is None else partial(_fails, self.estimability)

    def aliased_rows(self) -> RowMarks | None:
        return None if self.null_combinations is None else self.null_combinations.broken_in

    def unspanned(self, values: Array) -> float:
        design = self.rows_in_memory("the check that fits are nested")
        assert isinstance(design, FrameDesign)
        return unexplained(replace(design, y=values, offset=None))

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
            "of freedom are a little too few, the standard errors and AIC a little too large, and the prediction for a "
            "new combination of levels may be arbitrary."
        )
        return (Note(text), *super().lazy_notes)

    def own_rows(self) -> Mapping[str, str]:
        return {f"Absorbed: {label}": "Yes" for label in self.factor_labels}


def _working_weights(by_row: RowValues, block: Block) -> Array | None:
    return by_row.error_model.working(by_row.function, block).weights


def _fails(estimability: Estimability, block: Block) -> Array:
    return ~estimability.holds(block.groups[: len(estimability.redundancies)])
