"""The result of a GLM with absorbed effects. All that it reports is that of the model with dummies, on its rows."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lsmodels.common import Array, lazy
from lsmodels.design.interface import InMemoryDesign
from lsmodels.errors import FitError
from lsmodels.fit import diagnostics
from lsmodels.fit.contract.abilities import Diagnostic, HasCovariance, RowColumns
from lsmodels.fit.contract.outcomes import Outcomes
from lsmodels.fit.contract.own_span import RowMarks
from lsmodels.fit.contract.result import Description
from lsmodels.fit.influence import least_squares_influence
from lsmodels.fit.sandwiches import sandwiches
from lsmodels.models.absorbed.auxiliary import regress_with_effects
from lsmodels.models.absorbed.function import AbsorbedFunction
from lsmodels.models.absorbed.linear import NO_SERIAL_TESTS
from lsmodels.models.absorbed.result import AbsorbedResult
from lsmodels.models.glm import absorbed_notes
from lsmodels.models.glm.absorbed_bias import IncidentalBias, effect_biases, incidental_bias, rough_leverages
from lsmodels.models.glm.absorbed_refits import AbsorbedRefits, InterceptRows
from lsmodels.models.glm.absorbed_slopes import outcomes_with_effects
from lsmodels.models.glm.dispersion import Overdispersion, overdispersion_note
from lsmodels.models.glm.refits import GlmRefits
from lsmodels.models.glm.result import GlmResult
from lsmodels.models.glm.theta import NegativeBinomialResult
from lsmodels.notes import Note
from lsmodels.solvers.absorbed.factors import AbsorbedFactors
from lsmodels.solvers.absorbed.infinite import InfiniteLimits
from lsmodels.solvers.absorbed.irls import solve_absorbed_with_theta
from lsmodels.solvers.rows import Block, Rows
from lsmodels.storage.declaration import stored

NO_TEST_OF_DISPERSION = "There is no test of dispersion, since the levels are too many to find the rows' leverages."


@stored("LimitedFunction", "limits")
@dataclass(frozen=True, eq=False, kw_only=True)
class LimitedFunction(AbsorbedFunction):
    """The predictor of a GLM with absorbed effects, which is infinite in the rows that its `limits` say."""

    limits: InfiniteLimits

    def above_origin(self, block: Block) -> Array:
        value = super().above_origin(block)
        if self.limits.any:
            sides = self.limits.sides(block)
            value[sides != 0] = sides[sides != 0] * np.inf
        return value

    def gradient(self, block: Block) -> Array:
        """An infinite predictor has none, and so no standard error."""
        gradient = super().gradient(block)
        if self.limits.any:
            gradient[~self.limits.finite(block)] = np.nan
        return gradient


@stored("AbsorbedGlmFit", "has_fractions", cached=["effects_deviance", "bias"])
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AbsorbedGlmResult(AbsorbedResult, GlmResult):
    function: LimitedFunction
    has_fractions: bool  # whether some counts are not whole numbers

    # Other models on the same rows.

    @lazy
    def refits(self) -> AbsorbedRefits:
        rows, counts = self.rows("this test"), tuple(map(len, self.function.effects))
        factors = None
        if len(counts) > 1:
            assert isinstance(rows, InMemoryDesign)
            factors = AbsorbedFactors(rows.groups[: len(counts)], counts)
        df = self.nobs - self.absorbed.rank
        return AbsorbedRefits(rows, self.family, df, False, self.max_iter, level_counts=counts, factors=factors)

    @property
    def _null_rank(self) -> int:
        return 1

    @lazy
    def null_deviance(self) -> float:
        """That of an intercept and the offset, without the effects."""
        rows = InterceptRows(self.rows("the null deviance"))
        null = GlmRefits(rows, self.family, self.nobs, False, self.max_iter).on_columns(np.arange(1))
        return math.nan if null is None else null.deviance

    @lazy
    def effects_deviance(self) -> float:
        """That of the effects and the offset, without the predictors."""
        alone = self.refits.on_columns(np.arange(0))
        return math.nan if alone is None else alone.deviance

    @property
    def _before_any_term(self) -> tuple[str, float, float]:
        return "<absorbed>", self.nobs - self.absorbed.rank, self.effects_deviance

    @property
    def within_r_squared(self) -> float:
        if not (self.deviance_is_true and self.effects_deviance):
            return math.nan
        return max(1 - self.deviance / self.effects_deviance, 0.0)

    # The summary.

    def describe(self) -> Description:
        plain = super().describe()
        return replace(plain, header=[*plain.header, *self.absorbed_lines()])

    def statistics(self) -> dict[str, float]:
        """The within pseudo-R² is McFadden's, against the model of the effects alone."""
        pseudo = math.nan
        if self.family.dispersion_known:
            gain = max(self.effects_deviance - self.deviance, 0.0) / 2
            pseudo = gain / (gain - self.loglik) if gain > self.loglik else math.nan
        return {**super().statistics(), "within_r_squared": self.within_r_squared, "within_pseudo_r_squared": pseudo}

    def absorbed_effects(self) -> dict[str, pd.Series]:
        pairs = zip(super().absorbed_effects().items(), self.function.limits.level_sides, strict=True)
        return {label: own.where(sides == 0, np.copysign(np.inf, sides)) for (label, own), sides in pairs}

    @lazy
    def aliasing_notes(self) -> tuple[Note, ...]:
        opening = "In the rows that stay in the fit, " if self.row_counts.set_aside else ""
        return tuple(replace(note, text=opening + note.text) for note in super().aliasing_notes)

    @lazy
    def bias(self) -> IncidentalBias | None:
        """What the estimation of so many effects does to the coefficients; None where that can't be told."""
        return incidental_bias(self, self.family) if self.design is not None and self.converged else None

    def effect_biases(self) -> Sequence[Array]:
        return effect_biases(self, self.family)

    @lazy
    def overdispersion(self) -> float:
        """As for any GLM, but by rough leverages, since a summary shouldn't wait for the exact ones."""
        if self.design is None or not Overdispersion(self, self.family).applies:
            return super().overdispersion
        return Overdispersion(self, self.family, rough_leverages(self)).clear_ratio()

    @property
    def lazy_notes(self) -> tuple[Note, ...]:
        return (*absorbed_notes.incidental_parameters(self.bias, self.family), *super().lazy_notes)

    @property
    def default_covariance_notes(self) -> tuple[Note, ...]:
        notes = absorbed_notes.few_trials(self.bias, self.family)
        if self.has_fractions:
            notes.append(absorbed_notes.fractions(self.family))
        if not math.isnan(self.overdispersion):
            notes.append(overdispersion_note(self.overdispersion, self.family, 'use with_vcov("cluster")'))
        return tuple(notes)

    # The abilities.

    def covariance_choices(self) -> Mapping[str, Callable[..., HasCovariance]]:
        return sandwiches(self, cluster_type="HC1")

    def outcomes_of_effects(self) -> Outcomes:
        return outcomes_with_effects(self) if self.error_model.link_name else super().outcomes_of_effects()

    def _marks_with_finite_predictor(self, marks: RowMarks | None) -> RowMarks | None:
        """Return the marks without those of the rows whose limit is known."""
        limits = self.function.limits
        if marks is None or not limits.any:
            return marks
        return lambda block: marks(block) & ~(np.abs(limits.sides(block)) == 1)

    def unconnected_rows(self) -> RowMarks | None:
        return self._marks_with_finite_predictor(super().unconnected_rows())

    def aliased_rows(self) -> RowMarks | None:
        return self._marks_with_finite_predictor(super().aliased_rows())

    def influence(self) -> RowColumns | None:  # type: ignore[override]
        return least_squares_influence(self) if self.has_leverages else None

    def diagnostics(self) -> Sequence[Diagnostic]:
        unit_dispersion = self.solution.dispersion_known and not self.has_fractions and math.isnan(self.overdispersion)
        reset = diagnostics.reset(self, unit_dispersion=unit_dispersion, regress=regress_with_effects)
        notes = [*reset.notes, *self.doubts()]
        tests = [Diagnostic.lacking("breusch_godfrey", NO_SERIAL_TESTS), reset._replace(notes=notes)]
        if (overdispersion := Overdispersion(self, self.family)).applies:
            lacking = Diagnostic.lacking("dispersion", NO_TEST_OF_DISPERSION)
            tests.append(overdispersion.diagnostic() if self.has_leverages else lacking)
        return tests


@stored("AbsorbedNegativeBinomialFit")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AbsorbedNegativeBinomialResult(AbsorbedGlmResult, NegativeBinomialResult):
    def own_rows(self) -> Mapping[str, str]:
        return {**NegativeBinomialResult.own_rows(self), **super().own_rows()}

    def _with_own_theta(self, rows: Rows) -> tuple[float, float]:
        try:
            fit = solve_absorbed_with_theta(
                self.refits.with_dummies(rows), self.family.link, self.refits.nobs, max_iter=self.max_iter
            )
        except FitError:
            return math.nan, math.nan
        assert fit.family.theta is not None
        return (fit.family.theta, fit.loglik) if fit.solved.deviance_is_least else (math.nan, math.nan)

    @lazy
    def gain_over_null(self) -> float:
        if self.theta_se is None:
            return (self.null_deviance - self.deviance) / 2
        _, null_loglik = super()._with_own_theta(InterceptRows(self.rows("glance")))
        return self.loglik - null_loglik

    def diagnostics(self) -> Sequence[Diagnostic]:
        tests = super().diagnostics()
        return [*tests, self._test_of_given_theta] if self.theta_se is None else tests
