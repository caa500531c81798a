"""The result of a negative binomial GLM: what θ adds to its summary, its likelihood and its tests.

Tests of the terms and profile intervals hold θ at its estimate, as R's do. Two fits that `ls.anova` compares each keep
their own.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from lsmodels.common import counted, lazy
from lsmodels.errors import FitError
from lsmodels.fit import nested_tests
from lsmodels.fit.contract.abilities import Diagnostic, NestedTable
from lsmodels.fit.contract.own_rows import HasOwnRows
from lsmodels.fit.contract.result import Result
from lsmodels.inference.dispersion import CLEAR_RATIO, is_clear_excess
from lsmodels.inference.hypotheses import one_sided_p
from lsmodels.models.glm.dispersion import MEANING
from lsmodels.models.glm.response import ResponseTotals
from lsmodels.models.glm.result import GlmResult
from lsmodels.notes import Note
from lsmodels.report import numbers
from lsmodels.solvers.glm.discrete import Poisson
from lsmodels.solvers.glm.families import Family
from lsmodels.solvers.glm.irls import solve_glm
from lsmodels.solvers.glm.theta_search import solve_with_theta
from lsmodels.solvers.rows import Rows
from lsmodels.storage.declaration import stored

# A note says where a test at LEVEL can be expected to reject more true hypotheses than MOST_REJECTED.
LEVEL = 0.05
MOST_REJECTED = 0.07

_ON_BOUNDARY = (
    "The Poisson's theta of infinity is on the boundary, so the p-value against it is halved: it is the mean of those "
    "of chi-squared on df and on df - 1 degrees of freedom."
)


@stored("NegativeBinomialFit", "theta_se", cached=["gain_over_null"])
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NegativeBinomialResult(HasOwnRows, GlmResult):
    theta_se: float | None = None  # None where θ was given

    @property
    def theta(self) -> float:
        assert self.family.theta is not None
        return self.family.theta

    @property
    def title(self) -> str:
        return "Negative binomial regression"

    def _theta_text(self, before_error: str) -> str:
        if self.theta_se is None:
            return f"{numbers.number(self.theta)} (given)"
        if math.isnan(self.theta_se):
            return numbers.number(self.theta)
        return f"{numbers.number(self.theta)} ({before_error}{numbers.number(self.theta_se, 3)})"

    @property
    def _dispersion_line(self) -> str:
        return f"Theta: {self._theta_text('standard error ')}, in the variance mu + mu^2/theta"

    def own_rows(self) -> Mapping[str, str]:
        return {"Theta": self._theta_text("")}

    def statistics(self) -> dict[str, float]:
        theta_se = math.nan if self.theta_se is None else self.theta_se
        return {"theta": self.theta, "theta_se": theta_se} | super().statistics()

    @property
    def parameter_count(self) -> float:
        return self.whole_rank if self.theta_se is None else self.whole_rank + 1

    @property
    def held_in_tests(self) -> Mapping[str, float]:
        return {} if self.theta_se is None else {"theta": self.theta}

    def _with_own_theta(self, rows: Rows) -> tuple[float, float]:
        """Return the θ and the log-likelihood of a fit that estimates it, or NaN if there is no such fit."""
        try:
            fit = solve_with_theta(rows, self.family.link, self.nobs, max_iter=self.max_iter)
        except FitError:
            return math.nan, math.nan
        assert fit.family.theta is not None
        return (fit.family.theta, fit.loglik) if fit.solved.deviance_is_least else (math.nan, math.nan)

    @lazy
    def gain_over_null(self) -> float:
        """Where θ was estimated, the null model estimates its own."""
        if self.theta_se is None:
            return super().gain_over_null
        _, null_loglik = self._with_own_theta(self.rows("glance").select(np.arange(self._null_rank)))
        return self.loglik - null_loglik

    @lazy
    def _test_of_given_theta(self) -> Diagnostic:
        """The one-sided likelihood-ratio test that θ is smaller than was given."""
        rows, as_given = self.rows("the test of dispersion"), self.loglik
        if self.firth:  # whose estimates are not the likeliest
            as_given += (self.deviance - solve_glm(rows, self.family, self.nobs, max_iter=self.max_iter).deviance) / 2
        theta, loglik = self._with_own_theta(rows)
        statistic = 0.0 if theta >= self.theta else float(np.maximum(2 * (loglik - as_given), 0.0))
        return Diagnostic("dispersion", statistic, 1, one_sided_p(statistic, 1), MEANING)

    @lazy
    def overdispersion(self) -> float:
        """Pearson's estimate of the dispersion, where a θ that was given is clearly too large; otherwise NaN."""
        if self.theta_se is not None or self.design is None or self.df_residual <= 0:
            return math.nan
        ratio = self.solution.residual_norm**2 / self.df_residual
        if ratio > CLEAR_RATIO and is_clear_excess(ratio, self._test_of_given_theta.p_value):
            return ratio
        return math.nan

    def diagnostics(self) -> Sequence[Diagnostic]:
        tests = super().diagnostics()
        return [*tests, self._test_of_given_theta] if self.theta_se is None else tests

    def can_test_with(self, other: Result) -> bool:
        if not isinstance(other, GlmResult):
            return False
        return isinstance(other, NegativeBinomialResult) or other.family == Family(Poisson(), other.family.link)

    def nested_table(self, results: Sequence[Result], kind: str | None) -> NestedTable:
        fits = [result for result in results if isinstance(result, GlmResult)]
        pairs = list(itertools.pairwise(fits))
        for small, large in pairs:
            _require_nested(small, large)
        if any(fit.firth or fit.chosen_covariance is not None for fit in fits):
            if len({_fixed_theta(fit) for fit in fits}) > 1:
                raise FitError("the test of theta is by the likelihood, so make it without firth=True or with_vcov")
            return nested_tests.by_wald(fits, kind)
        if all(_fixed_theta(fit) is not None for fit in fits):
            return super().nested_table(fits, kind)
        table = nested_tests.by_likelihood_ratio(fits, kind)
        p_values, doubts = list(table.columns["p_value"]), []
        for row, (small, large) in enumerate(pairs, 1):
            if _fixed_theta(small) == math.inf and _fixed_theta(large) is None:
                # Where the estimate is infinite too, all that parts two fits of the same terms is rounding.
                same = large.family.theta == math.inf and large.whole_rank == small.whole_rank
                statistic = 0.0 if same else 2 * (large.loglik - small.loglik)
                p_values[row], doubts = one_sided_p(statistic, table.columns["df"][row]), [_ON_BOUNDARY]
        thetas = [fit.family.theta or math.inf for fit in fits]
        return NestedTable({"theta": thetas, **table.columns, "p_value": p_values}, table.title, doubts)


def _fixed_theta(fit: GlmResult) -> float | None:
    """Return the θ that was given, which for the Poisson is infinite, or None if it was estimated."""
    return None if fit.held_in_tests else fit.family.theta or math.inf


def _require_nested(small: GlmResult, large: GlmResult) -> None:
    """Refuse two fits of which the larger can't have the smaller one's link, θ and terms."""
    if small.family.link != large.family.link:
        reason = "their links differ"
    elif _fixed_theta(large) not in (None, _fixed_theta(small)) or large.whole_rank < small.whole_rank:
        reason = "the one with more coefficients must estimate theta, or be given the same theta as the other"
    else:
        return
    raise FitError(f"these fits aren't nested: {reason}. Compare them by their aic")


def theta_notes(family: Family, totals: ResponseTotals, rank: int, absorbed_rank: int = 0) -> list[Note]:
    """Return what must be said of an estimate of θ. Absorbed effects use up rows too, but are never tested."""
    notes = []
    if family.theta == math.inf:
        text = (
            "The counts vary no more than the Poisson distribution allows, so the estimate of theta is infinite and "
            'the fit is that of family="poisson", except that the AIC counts theta.'
        )
        notes.append(Note(text))
    rows = max(totals.nobs, totals.weight)  # the likelihood reads a weight as so many copies of the row
    restrictions = least_liberal_test(rows, rank + absorbed_rank)
    if restrictions and restrictions <= rank:
        spent = counted(rank + absorbed_rank, "parameter") if absorbed_rank else counted(rank, "coefficient")
        way_out = 'use family="poisson" and with_vcov("cluster")' if absorbed_rank else "check with ls.bootstrap"
        doubt = "P-values may be too small and intervals too narrow"
        if restrictions > 1:
            doubt = f"In joint tests of {restrictions} or more coefficients, p-values may be too small"
        text = (
            f"Theta is estimated from only {rows:,.0f} rows for {spent}, so it tends to be too large, and tests take "
            f"it as known. {doubt}; {way_out}."
        )
        notes.append(Note(text, about_tests=True, least_restrictions=restrictions))
    return notes


def least_liberal_test(rows: float, rank: int) -> int | None:
    """Return the fewest restrictions of a test that rejects too often, if there is such a test.

    Large counts are like a normal response whose variance is taken by maximum likelihood and then treated as known.
    The true level of that test follows from the F distribution.
    """
    if rows <= rank:
        return 1
    restrictions, df = np.arange(1, max(rank, 2)), rows - rank
    critical = special.chdtri(restrictions, LEVEL) / restrictions * df / rows
    liberal = restrictions[special.fdtrc(restrictions, df, critical) > MOST_REJECTED]
    return int(liberal[0]) if len(liberal) else None
