"""The result of a zero-inflated or a hurdle model."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lsmodels.common import Array, check_choice, lazy
from lsmodels.design.recipe import Recipe
from lsmodels.fit import plotting
from lsmodels.fit.contract.abilities import HasDiagnostics, HasInfluence, HasNormalNoise, NestedTable
from lsmodels.fit.contract.classes import HasCaseWeights
from lsmodels.fit.contract.error_models import FamilyErrors, SquaredErrors
from lsmodels.fit.contract.layout import Layout
from lsmodels.fit.contract.outcomes import Outcomes
from lsmodels.fit.contract.own_rows import HasOwnRows
from lsmodels.fit.contract.result import Description, Plot, Result
from lsmodels.fit.contract.simulation import HasOwnSimulation, ResponseSampler
from lsmodels.fit.contract.steps import TableType, TermStep
from lsmodels.fit.hypotheses import term_label, unpacked
from lsmodels.inference.covariance import unit_rows
from lsmodels.inference.hypotheses import Test
from lsmodels.models.likelihood.refits import LikelihoodRefits
from lsmodels.models.likelihood.result import LikelihoodResult
from lsmodels.models.two_part import plots as two_part_plots
from lsmodels.models.two_part import tests as two_part_tests
from lsmodels.models.two_part.function import LOG_LINEAR, MeanFunction, PartFunction, TwoPartErrors, TwoPartFunction
from lsmodels.models.two_part.response import clear_overdispersion
from lsmodels.models.two_part.tests import BOTH_PARTS, PREFIXES, SharedTerm, ThetaRefits
from lsmodels.notes import Note, warn
from lsmodels.report import numbers
from lsmodels.solvers.glm.families import Family
from lsmodels.solvers.likelihood.solve import Maximum
from lsmodels.solvers.zeros.counts import Counts
from lsmodels.solvers.zeros.processes import COUNT, ZERO, Inflation
from lsmodels.storage.declaration import stored

LOGLIK_DIGITS = 6  # in the summary; it is differences of log-likelihoods that matter
PARTS = {"count": COUNT, "zero": ZERO}


def two_part_layout(recipe: Recipe, kept: Array) -> Layout:
    """Return the layout of the count part's coefficients and then the zero part's, under their prefixes."""
    by_part = ((prefix, term) for part, prefix in enumerate(PREFIXES) for term in recipe.terms_of_part(part))
    names = tuple(prefix + name for prefix, term in by_part for name in term.names())
    return Layout(names, kept, two_part_tests.labelled_terms(recipe), recipe.intercept)


@stored(
    "TwoPartFit",
    *("theta_estimated", "iterations", "zeros", "expected_zeros", "cases"),
    cached=["overdispersion"],
    omitted=["full_maximum"],
)
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TwoPartResult(LikelihoodResult, HasOwnSimulation, HasOwnRows, HasCaseWeights):
    recipe: Recipe
    function: TwoPartFunction | PartFunction  # the latter only in what `of_part` returns
    full_maximum: Maximum | None  # for refits; it differs from `maximum` in having θ even where that is infinite
    theta_estimated: bool
    iterations: int
    zeros: float  # this and the next are weighted
    expected_zeros: float
    cases: int | None  # the sum of the weights, if they are whole numbers

    refusals: ClassVar[Mapping[type, str]] = {
        HasNormalNoise: "a new count is not normal about its mean, so there is no prediction interval of this form; "
        'use probabilities() for its distribution, or interval="confidence" for the mean',
        HasDiagnostics: "the usual tests of assumptions are not for two-part models; use plot(), whose rootogram and "
        "quantile residuals check the distribution, and ls.anova against a fit with another family",
        HasInfluence: "a row of a two-part model has no single leverage; use ls.bootstrap, or refit without the "
        "rows in question",
    }

    @property
    def whole(self) -> TwoPartFunction:
        return self.function.whole if isinstance(self.function, PartFunction) else self.function

    @property
    def is_inflated(self) -> bool:
        return isinstance(self.whole.process, Inflation)

    @lazy
    def layout(self) -> Layout:
        return two_part_layout(self.recipe, self.solution.kept)

    @property
    def copies(self) -> int | None:
        return self.cases

    # Theta, which is no coefficient.

    @property
    def further_parameters(self) -> int:
        return int(self.whole.by_theta)

    @property
    def parameter_count(self) -> float:
        return self.rank + self.theta_estimated

    @property
    def theta_se(self) -> float:
        """By the delta method from that of log θ, on whichever covariance the fit has."""
        if not self.further_parameters:
            return math.nan
        return self.whole.theta * float(self.covariance.errors_of(unit_rows(np.array([self.rank]), self.rank + 1))[0])

    @lazy
    def overdispersion(self) -> float:
        """As `clear_overdispersion`; NaN also where θ was estimated."""
        if self.theta_estimated or self.design is None or self.maximum is None:
            return math.nan
        with np.errstate(all="ignore"):
            return clear_overdispersion(self.design, self.whole, self.maximum)

    @property
    def lazy_notes(self) -> tuple[Note, ...]:
        """Unlike a GLM's, these estimates depend on the variance, so another covariance doesn't lift the doubt."""
        if math.isnan(self.overdispersion):
            return ()
        remedy = 'use family="negative_binomial"' if self.whole.theta == math.inf else "leave theta to be estimated"
        text = (
            f"The positive counts are overdispersed: they vary {numbers.number(self.overdispersion, 3)} times as much "
            f"as the model allows, so the estimates are biased, and p-values may be too small; {remedy}."
        )
        return (Note(text, about_tests=True),)

    @lazy
    def refits(self) -> LikelihoodRefits:
        rows = self.rows("a likelihood ratio or a profile")
        assert self.full_maximum is not None
        if self.theta_estimated:
            return ThetaRefits(rows, self.full_maximum, concave=False)
        concave = not self.is_inflated and self.whole.theta == math.inf and self.whole.process.link_name != "cauchit"
        return LikelihoodRefits(rows, self.full_maximum, concave)

    # The summary.

    @property
    def title(self) -> str:
        counts = "negative binomial" if self.theta_estimated or self.whole.theta < math.inf else "Poisson"
        return f"Zero-inflated {counts} model" if self.is_inflated else f"Hurdle {counts} model"

    @property
    def _zero_event(self) -> str:
        return "structural zero" if self.is_inflated else f"{self.recipe.response.label} > 0"

    @property
    def _theta_text(self) -> str:
        if not self.theta_estimated:
            return "" if self.whole.theta == math.inf else f"{numbers.number(self.whole.theta)} (given)"
        if not self.further_parameters:
            return "infinite"
        return f"{numbers.number(self.whole.theta)} (standard error {numbers.number(self.theta_se)})"

    def describe(self) -> Description:
        counts = (
            ("the mean of the rows that aren't structural zeros")
            if self.is_inflated
            else "the mean before truncation at 0"
        )
        header = [f"Count part: log of {counts}", f"Zero part: {self.whole.process.link_name} of P({self._zero_event})"]
        loglik, aic = (numbers.number(value, LOGLIK_DIGITS) for value in (self.loglik, self.aic))
        observed, expected = (numbers.number(value, LOGLIK_DIGITS) for value in (self.zeros, self.expected_zeros))
        footer = [
            *([f"Theta: {self._theta_text}"] if self._theta_text else []),
            f"Zeros: {observed} observed, {expected} expected",
            f"Log-likelihood: {loglik} on {self.parameter_count} parameters",
            f"AIC: {aic}",
        ]
        return Description(header=header, footer=footer)

    def statistics(self) -> dict[str, float]:
        of_theta = {"theta": self.whole.theta, "theta_se": self.theta_se} if self._theta_text else {}
        return of_theta | {"zeros": self.zeros, "expected_zeros": self.expected_zeros}

    def own_rows(self) -> Mapping[str, str]:
        return {"Theta": numbers.number(self.whole.theta)} if self.theta_estimated else {}

    @property
    def plots(self) -> Sequence[Plot]:
        return (
            two_part_plots.rootogram,
            two_part_plots.quantile_qq,
            two_part_plots.quantile_residuals,
            plotting.residuals,
        )

    # Means, effects and simulation.

    def of_part(self, part: str | None) -> Self:
        """Return the result for predicting one part, as a GLM would, in place of the mean. It is not for saving."""
        check_choice("part", part, (None, *PARTS))
        if part is None:
            return self
        errors = LOG_LINEAR if part == "count" else FamilyErrors(Family.named("binomial", self.whole.process.link_name))
        return self.changed(function=PartFunction(self.whole, PARTS[part]), error_model=errors)

    def for_ratios(self) -> Self:
        """Return the result whose means are averaged as logarithms, so that their differences are those of ratios."""
        return self.changed(error_model=LOG_LINEAR) if isinstance(self.error_model, TwoPartErrors) else self

    def outcomes(self, on_link: bool) -> Outcomes:
        """The mean is linear under no link, so as in emmeans it is averaged and compared as it is."""
        response = self.recipe.response.label
        if isinstance(self.error_model, TwoPartErrors):
            return Outcomes([MeanFunction(self.whole)], SquaredErrors(), response, limits=(0.0, np.inf))
        if not isinstance(self.function, PartFunction):
            return Outcomes([self.function], self.error_model, response, remarks=[f"Averaged as log({response})"])
        quantity = f"the count part of {response}" if self.function.part == COUNT else f"P({self._zero_event})"
        return Outcomes([self.function], self.error_model, quantity)

    def response_sampler(self) -> ResponseSampler:
        design, function = self.rows_in_memory("simulate"), self.whole
        rows = np.arange(len(design.y)) if design.weights is None else np.flatnonzero(design.weights)
        eta, zeta = design.stack(lambda block: np.column_stack(function.parts(block)))[rows].T
        if design.weights is not None and (design.weights[rows] != 1).any():
            warn([Note("The weights are ignored: each row gets one new observation of weight 1.", "model")])

        def draw(rng: np.random.Generator) -> Array:
            drawn = np.full(len(design.y), np.nan)
            with np.errstate(all="ignore"):
                drawn[rows] = function.process.draw(Counts(function.theta), eta, zeta, rng)
            return drawn

        return draw

    # Tests.

    def steps(self, table_type: TableType) -> list[TermStep]:
        return two_part_tests.steps_by_part(self.recipe, table_type)

    def term_table(self, table_type: TableType, kind: str | None, method: str | None = None) -> pd.DataFrame:
        table = super().term_table(table_type, kind, method)
        if any(isinstance(step.term, SharedTerm) for step in self.steps(table_type)):
            heading, title, *notes = table.attrs["heading"]
            table.attrs["heading"] = [heading, title, BOTH_PARTS, *notes]
        return table

    def test(self, hypotheses: Sequence[ArrayLike], kind: str | None, method: str) -> Test:
        """A term without a prefix stands for that term in each part that has it."""
        known = {term.label for term in self.layout.terms} | set(self.names)
        spelt_out: list[ArrayLike] = []
        for hypothesis in unpacked(hypotheses):
            label = term_label(hypothesis) if isinstance(hypothesis, str) else ""
            in_parts = [prefix + label for prefix in PREFIXES if prefix + label in known and label not in known]
            spelt_out += in_parts or [hypothesis]
        return super().test(spelt_out, kind, method)

    def can_test_with(self, other: Result) -> bool:
        if isinstance(other, TwoPartResult):
            return other.is_inflated == self.is_inflated
        return self.is_inflated and two_part_tests.is_count_glm(other)

    def nested_table(self, results: Sequence[Result], kind: str | None) -> NestedTable:
        return two_part_tests.nested_table(results, kind)
