"""The result of a generalised linear mixed model: its summary, its tests and its averages over the groups."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lsmodels.common import Array, check_choice, lazy
from lsmodels.design.in_memory import FrameDesign
from lsmodels.errors import FitError
from lsmodels.fit import nested_tests, plotting, term_tests
from lsmodels.fit.contract.abilities import (
    Diagnostic,
    HasCovariance,
    HasDiagnostics,
    HasInfluence,
    HasLikelihood,
    HasNestedTests,
    HasNormalNoise,
    HasProfile,
    HasTermTests,
    NestedTable,
    RowColumns,
)
from lsmodels.fit.contract.error_models import FamilyErrors
from lsmodels.fit.contract.function import kept_columns
from lsmodels.fit.contract.outcomes import Outcomes
from lsmodels.fit.contract.result import Description, Plot, Result
from lsmodels.fit.contract.steps import TableType
from lsmodels.fit.hypotheses import read_hypotheses, read_kind, wald_test
from lsmodels.inference.covariance import Covariance
from lsmodels.inference.hypotheses import Test, make_test
from lsmodels.models.glm.dispersion import Overdispersion, overdispersion_note
from lsmodels.models.glm.result import GlmResult
from lsmodels.models.glmer.average import AveragedResult
from lsmodels.models.glmer.intervals import GlmerProfile
from lsmodels.models.glmer.problem import GlmerProblem
from lsmodels.models.glmer.refits import GlmerRefits
from lsmodels.models.lmer.function import MixedFunction
from lsmodels.models.lmer.tables import effect_panels, groups_line, icc_lines, variance_grid
from lsmodels.notes import Note
from lsmodels.report import numbers
from lsmodels.report.panels import Panel
from lsmodels.solvers.glm.discrete import Poisson
from lsmodels.solvers.glm.families import Family
from lsmodels.solvers.rows import Block
from lsmodels.storage.declaration import stored

CRITERION_DIGITS = 7  # in the summary; it is differences of criteria that matter
# The variance of the latent error whose threshold gives a success. Under the square root, that of a count's root.
LATENT_VARIANCES = {"logit": math.pi**2 / 3, "probit": 1.0, "cloglog": math.pi**2 / 6, "sqrt": 0.25}


@stored(
    "GlmerFit",
    *("criterion", "nagq", "covariance_root", "theta_se", "mean_response", "singular", "few_groups", "evaluations"),
    cached=["overdispersion"],
)
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GlmerResult(HasCovariance, HasLikelihood, HasTermTests, HasNestedTests, HasProfile, HasInfluence, HasDiagnostics):
    """Its deviance is that of the rows about their conditional means. It offers no sandwich: the random effects are
    this model's account of the clustering."""

    function: MixedFunction
    error_model: FamilyErrors
    criterion: float  # minus twice the log-likelihood
    nagq: int
    covariance_root: Array  # a row for each kept, shifted column, and then for each free entry of a T
    theta_se: float | None  # None unless the negative binomial's θ was estimated
    mean_response: float
    singular: bool
    few_groups: str | None  # in words, a grouping that has too few levels for large-sample theory
    evaluations: int

    refusals = {
        HasNormalNoise: "a new count or proportion is not normal about its mean, so there is no prediction interval "
        'of this form; use interval="confidence" for the mean, or simulate()'
    }

    @property
    def family(self) -> Family:
        return self.error_model.family

    @property
    def theta(self) -> float | None:
        return self.family.theta

    # The summary.

    @property
    def title(self) -> str:
        return "Generalised linear mixed model"

    def describe(self) -> Description:
        groupings = self.function.groupings
        method = "Laplace's approximation" if self.nagq == 1 else f"adaptive quadrature on {self.nagq} nodes"
        loglik, aic, bic = (numbers.number(value, CRITERION_DIGITS) for value in (self.loglik, self.aic, self.bic))
        footer = [f"Log-likelihood: {loglik}, AIC: {aic}, BIC: {bic}"]
        if self.theta is not None:
            error = "given" if self.theta_se is None else f"standard error {numbers.number(self.theta_se)}"
            footer.insert(
                0, f"Theta: {numbers.number(self.theta)} ({error})" if self.theta < math.inf else "Theta: Inf"
            )
        return Description(
            header=[
                f"Family: {self.family.name}, link: {self.family.link.name}",
                groups_line(groupings),
                f"Fitted by ML, with {method}; the coefficients are conditional on the random effects",
            ],
            sections=[
                variance_grid(self.variance_table()),
                icc_lines(groupings, self.variance_shares, "Intraclass correlation (ICC) on the latent scale"),
            ],
            footer=footer,
        )

    def statistics(self) -> dict[str, float]:
        return {"icc": float(self.variance_shares.sum())} | ({} if self.theta is None else {"theta": self.theta})

    def variance_table(self) -> pd.DataFrame:
        return self.function.variance_table().iloc[:-1]  # there is no residual variance

    @property
    def variance_shares(self) -> Array:
        """Each grouping's share of the latent variance (Nakagawa, Johnson and Schielzeth 2017); NaN if there is none.

        The effects' scaled columns are orthonormal, so the mean of their variance over the rows is ‖T‖².
        """
        link = self.family.link.name
        latent = LATENT_VARIANCES.get(link, math.nan)
        if link == "log" and not self.family.distribution.is_proportion and self.mean_response > 0:
            latent = math.log1p(1 / self.mean_response + 1 / (self.theta or math.inf))
        variances = np.array([np.square(grouping.root).sum() for grouping in self.function.groupings])
        shares: Array = variances / (variances.sum() + latent)
        return shares

    def random_effects(self, data: plotting.PlotData) -> list[Panel]:
        """Plot the conditional modes of each effect in order, with their 95% intervals."""
        return effect_panels(self.function.effects_table())

    @property
    def plots(self) -> Sequence[Plot]:
        if self.family.distribution.is_proportion:
            return (plotting.binned, self.random_effects)
        return (plotting.residuals, plotting.qq, self.random_effects)

    # Means and effects.

    def outcomes(self, on_link: bool) -> Outcomes:
        remark = 'Conditional on random effects of zero, as for a typical group; random="average" averages over groups'
        return super().outcomes(on_link)._replace(remarks=[remark])

    @lazy
    def averaged(self) -> AveragedResult:
        return AveragedResult.of(self, self.function, self.family.link, self.covariance_root)

    # The abilities.

    @property
    def loglik(self) -> float:
        return -self.criterion / 2

    @property
    def parameter_count(self) -> float:
        return self.nobs - self.df_residual

    @property
    def default_covariance(self) -> Covariance:
        return self.classical_covariance

    @property
    def default_covariance_notes(self) -> tuple[Note, ...]:
        notes = []
        if self.few_groups:
            text = (
                f"With {self.few_groups}, their variance is underestimated and uncertain, so p-values may be too small "
                "and intervals too narrow for whatever varies between them; check by refitting the model to responses "
                "from simulate()."
            )
            notes.append(Note(text, about_tests=True))
        if not math.isnan(self.overdispersion):
            remedy = "add an effect for each row, as (1 | row)"
            if not self.family.distribution.is_proportion:
                remedy = f'use family="negative_binomial", or {remedy}'
            notes.append(overdispersion_note(self.overdispersion, self.family, remedy))
        return tuple(notes)

    def influence(self) -> RowColumns:
        by_row = self.by_row
        at_zero = replace(by_row, function=self.function.for_groups("none"))
        return RowColumns(
            ("fitted_at_zero", "pearson_residual"), lambda block: [at_zero.fitted(block), by_row.pearson(block)]
        )

    def _leverage(self, block: Block) -> Array:
        """Return how much of each row's variance its own conditional mean takes up."""
        gradient = kept_columns(self.function.gradient(block), self.solution.kept)
        errors = self.function.for_groups("any").standard_errors(block, gradient, self.classical_covariance)
        leverage: Array = np.minimum(self.error_model.working(self.function, block).weights * errors**2, 1.0)
        return leverage

    @property
    def _dispersion_check(self) -> Overdispersion:
        return Overdispersion(self, self.family, self._leverage)

    @lazy
    def overdispersion(self) -> float:
        """Pearson's estimate of the dispersion, where that is clearly above the family's 1; otherwise NaN."""
        return math.nan if self.design is None or self.theta is not None else self._dispersion_check.clear_ratio()

    def diagnostics(self) -> Sequence[Diagnostic]:
        if self.theta is not None:
            reason = (
                "There is no test of dispersion, since theta allows for overdispersion; to test theta, give ls.anova "
                'this fit and one with family="poisson".'
            )
            return [Diagnostic.lacking("dispersion", reason)]
        if not (check := self._dispersion_check).applies:
            return [
                Diagnostic.lacking(
                    "dispersion",
                    "There is no test of dispersion, since a response of 0 and 1 can't show overdispersion.",
                )
            ]
        return [check.diagnostic()]

    def _problem(self, purpose: str) -> GlmerProblem:
        design = self.rows_in_memory(purpose)
        assert isinstance(design, FrameDesign)
        terms = self.model.terms(self.request(purpose))
        return GlmerProblem(design, terms, self.family, self.theta_se is not None, self.nagq)

    def likelihood_profile(self, level: float) -> GlmerProfile:
        if any(note.warning == "rank" for note in self.notes):
            raise FitError(
                "the data can't determine some of the variances, so the likelihood has no profile; drop the term that "
                'the fit\'s warning names, or use method="wald" for the fixed effects'
            )
        return GlmerProfile(self._problem("a profile"), level)

    def profile(self, columns: Array, level: float) -> Array:
        return self.likelihood_profile(level).of_coefficients(columns)

    def can_test_with(self, other: Result) -> bool:
        """A Poisson fit is the limit of a negative binomial one whose θ is estimated."""
        if not isinstance(other, GlmerResult | GlmResult) or other.family.link != self.family.link:
            return False
        if isinstance(other, GlmResult) and (other.firth or other.family.quasi):
            return False
        return other.family == self.family or (
            self.theta_se is not None and isinstance(other.family.distribution, Poisson)
        )

    def nested_table(self, results: Sequence[Result], kind: str | None) -> NestedTable:
        table = nested_tests.by_likelihood_ratio(results, kind)
        if len({result.nagq for result in results if isinstance(result, GlmerResult)}) > 1:
            raise FitError("these fits approximate their likelihoods differently; give all of them the same nagq")
        return table

    def _refits(self) -> GlmerRefits:
        return GlmerRefits(self._problem("a likelihood-ratio test"), self)

    def test(self, hypotheses: Sequence[ArrayLike], kind: str | None, method: str) -> Test:
        check_choice("method", method, ("wald", "lr"))
        if method == "wald":
            return wald_test(self, hypotheses, kind)
        restrictions = read_hypotheses(self.layout, hypotheses)
        rise = self._refits().rise_under(restrictions)
        test = make_test(rise, len(restrictions.rows), math.inf, read_kind(kind), restrictions.label)
        return replace(test, notes=self.doubts(test.df))

    def term_table(self, table_type: TableType, kind: str | None, method: str | None = None) -> pd.DataFrame:
        """As in lme4, `drop1` refits. The tables of `anova` would take a refit for every term, so they are Wald's."""
        check_choice("method", method, (None, "wald", "lr"))
        if method == "lr" or (method is None and table_type is TableType.DROP1):
            return self._refits().term_table(table_type, kind)
        return term_tests.wald_table(self, table_type, kind)
