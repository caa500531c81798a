"""The result of maximising a likelihood that a formula states."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lsmodels.common import Array, Matrix, check_choice, counted, lazy
from lsmodels.errors import FitError
from lsmodels.fit import coefficient_plots, nested_tests, plotting
from lsmodels.fit.contract.abilities import (
    HasCovariance,
    HasDiagnostics,
    HasInfluence,
    HasLikelihood,
    HasNestedTests,
    HasNormalNoise,
    HasProfile,
    HasTermTests,
    NestedTable,
)
from lsmodels.fit.contract.constraints import HasTiedCoefficients
from lsmodels.fit.contract.density import HasOwnDensity
from lsmodels.fit.contract.function import kept_columns
from lsmodels.fit.contract.layout import Layout
from lsmodels.fit.contract.model import Model
from lsmodels.fit.contract.outcomes import Outcomes
from lsmodels.fit.contract.result import Description, Plot, Result
from lsmodels.fit.contract.row_values import RowValues
from lsmodels.fit.contract.simulation import HasOwnSimulation, ResponseSampler
from lsmodels.fit.hypotheses import read_hypotheses, read_kind, wald_test
from lsmodels.fit.sandwiches import sandwiches
from lsmodels.fit.simulation import chosen_covariance_notes
from lsmodels.inference.covariance import Covariance, unit_rows
from lsmodels.inference.hypotheses import Test, critical_value, make_test
from lsmodels.inference.sandwich import Linearised
from lsmodels.models.mle import notes as mle_notes
from lsmodels.models.mle.function import NO_RESPONSE, LikelihoodFunction, with_response
from lsmodels.models.mle.objective import FormulaObjective
from lsmodels.models.mle.refits import HIGHER, RestrictedFits
from lsmodels.models.nls.result import parameter_layout, start_by_level
from lsmodels.notes import Note, warn
from lsmodels.report import numbers
from lsmodels.solvers.optimisers.summit import Verdict
from lsmodels.solvers.rows import Block, dense
from lsmodels.storage.declaration import stored


@dataclass(frozen=True, eq=False)
class FormulaScores(RowValues):
    """Row values whose least-squares problem has each row's score as its row, which is all that a sandwich needs."""

    function: LikelihoodFunction

    def linearise(self, block: Block) -> Linearised:
        scores = self.function.loglik_curve.at(self.function.theta, with_response(block))[1]
        if block.weights is not None:
            scores[block.weights == 0] = 0.0
        return Linearised(kept_columns(scores, self.kept), np.ones(len(scores)), block.weights)


class _HeldLayout(Layout):
    """A parameter that isn't kept has a value, but no standard error."""

    @property
    def absence(self) -> str:
        return "on a bound or not identified"


@stored("MleFit", "bounds", "scales", "verdict", "iterations", "estimated", "on_edge", "unidentified", "max_iter")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MleResult(HasTiedCoefficients, HasLikelihood, HasNestedTests, HasProfile, HasOwnSimulation, HasOwnDensity):
    """Every parameter has a value. Those that are fixed, on a bound or redundant are not among the solution's kept."""

    function: LikelihoodFunction
    bounds: Array  # a lower and an upper row
    scales: Array  # a rough standard error of each parameter with the others held, also of one that has no true one
    verdict: str  # the value of a `Verdict`
    iterations: int
    estimated: int  # the number of parameters that are neither fixed nor redundant
    on_edge: bool  # whether some estimate is at the last value at which the likelihood is positive
    unidentified: Array  # True for each parameter that the data don't determine
    max_iter: int

    refusals = {
        HasTermTests: (
            'a likelihood\'s formula has no terms to add or drop; use test(method="lr"), or ls.anova(smaller, larger)'
        ),
        HasNormalNoise: (
            'ls.mle has no prediction intervals; use interval="confidence" for the mean, or the quantiles of simulate()'
        ),
        HasInfluence: "ls.mle has no leverages, and so no measures of influence; refit without the rows in question",
        HasDiagnostics: (
            "ls.mle has no tests of its assumptions; look at the quantile residuals in plot(), or use ls.anova to test "
            "the fit against a wider distribution"
        ),
    }

    @lazy
    def layout(self) -> Layout:
        plain = parameter_layout(self.function.curve, self.names, self.solution.kept)
        return _HeldLayout(plain.names, plain.kept, plain.terms)

    @lazy
    def entangled(self) -> Array:
        entangled: Array = self.unidentified & self.layout.estimable
        return entangled

    @property
    def model_for_refits(self) -> "Model[Any, Result]":
        """The model that starts from these estimates, which a global search has then no need to find again."""
        assert self.recipe is not None
        start = start_by_level(self.function.curve, self.function.theta, self.recipe)
        return self.model.changed({"start": start, "method": "newton"})

    @property
    def by_row(self) -> RowValues:
        return FormulaScores(self.function, self.error_model, self.solution.kept)

    def outcomes(self, on_link: bool) -> Outcomes:
        if self.function.stated is None:
            raise FitError(NO_RESPONSE)
        lowest, highest = self.function.stated.law.limits
        return super().outcomes(on_link)._replace(limits=(lowest, np.inf if np.isnan(highest) else highest))

    # The summary.

    @property
    def title(self) -> str:
        return "Maximum likelihood"

    def describe(self) -> Description:
        size, aic = counted(self.estimated, "parameter"), numbers.number(self.aic, 6)
        state = "Converged" if self.converged else "Not converged"
        footer = [f"Log-likelihood: {numbers.number(self.loglik, 6)} with {size}, AIC: {aic}"]
        return Description(footer=[*footer, f"{state} after {counted(self.iterations, 'Newton step')}"])

    @lazy
    def residual_quartiles(self) -> Array | None:
        return None if self.function.stated is None else Result.residual_quartiles.compute(self)

    @property
    def plots(self) -> Sequence[Plot]:
        return (coefficient_plots.coefficients,) if self.function.stated is None else (plotting.residuals, plotting.qq)

    # The likelihood, and the covariances.

    @property
    def loglik(self) -> float:
        return -self.deviance / 2

    @property
    def parameter_count(self) -> float:
        return self.estimated

    def log_density(self, block: Block) -> Array:
        return self.function.loglik_curve.values(self.function.theta, with_response(block))

    @lazy
    def objective(self) -> FormulaObjective:
        return FormulaObjective(self.function.loglik_curve, self.rows_in_memory("the likelihood at other values"))

    def loglik_at(self, thetas: Array) -> Array:
        """Return the log-likelihood for each row of parameters; −∞ outside the bounds, or where it is undefined."""
        with np.errstate(all="ignore"):
            is_within = ((self.bounds[0] <= thetas) & (thetas <= self.bounds[1])).all(axis=1)
            return np.where(is_within, self.objective.values(thetas), -np.inf)

    @property
    def _has_curvature(self) -> bool:
        return Verdict(self.verdict) in (Verdict.PEAK, Verdict.RUNNING_OFF, Verdict.PLATEAU)

    @property
    def default_covariance(self) -> Covariance:
        """The inverse of the observed information, which is unknown at a kink or away from a maximum."""
        return self.classical_covariance if self._has_curvature else replace(self.classical_covariance, sigma=math.nan)

    def covariance_choices(self) -> Mapping[str, Callable[..., HasCovariance]]:
        if not self._has_curvature:
            raise FitError("this fit is not at a smooth maximum, so it has no covariance of any sort; use ls.bootstrap")
        return sandwiches(self, leverages=False)

    def lacks_error(self, rows: Matrix) -> Array:
        """A function of none but parameters that are held has a standard error of zero, which would mislead."""
        is_constant: Array = np.count_nonzero(dense(rows), axis=1) == 0
        return is_constant & (self.rank < self.layout.size)

    def testable(self, rows: Array, values: Array) -> Array:
        return np.arange(len(rows))

    def free_among(self, absent: Array, tested: Array) -> tuple[Array, Array]:
        return absent, tested

    # Tests and intervals by refitting.

    def _refits(self) -> RestrictedFits:
        if not (self.converged or Verdict(self.verdict) is Verdict.RUNNING_OFF):
            raise FitError("the fit is not at a maximum, so there are no likelihood ratios; use another start")
        if self.on_edge:
            raise FitError(
                "an estimate is at the last possible value, where likelihood ratios need not be chi-squared; if that "
                "limit is the parameter's own, as 1 is for a probability, use lower= or upper="
            )
        covariance, kept = np.zeros((self.layout.size,) * 2), self.solution.kept
        covariance[np.ix_(kept, kept)] = self.classical_covariance.of(unit_rows(np.arange(self.rank), self.rank))
        theta = self.function.theta
        return RestrictedFits(self.objective, theta, self.loglik, covariance, self.bounds, self.max_iter)

    def profile(self, columns: Array, level: float) -> Array:
        refits, cutoff = self._refits(), critical_value(level, math.inf)
        errors = np.fmax(np.sqrt(refits.covariance.diagonal()), self.scales)
        if not self.converged:  # the standard errors of estimates that run off are no guide
            errors = np.minimum(errors, np.maximum(np.abs(self.function.theta), 1.0) / cutoff)
        ends = np.full((len(columns), 2), np.nan)
        with np.errstate(all="ignore"):
            for row, column in enumerate(columns):
                if self.bounds[0, column] < self.bounds[1, column] and not self.unidentified[column]:
                    ends[row] = refits.interval(column, cutoff, errors[column])
        if refits.higher is not None:
            warn([mle_notes.higher_maximum(self.names, refits.higher)])
            ends[:] = np.nan
        return ends

    def test(self, hypotheses: Sequence[ArrayLike], kind: str | None, method: str) -> Test:
        """Return the test of `MleFit.test`."""
        check_choice("method", method, ("wald", "lr"))
        if method == "wald":
            if not self._has_curvature:
                raise FitError(
                    f"this fit is not at a smooth maximum, so it has no Wald tests; {mle_notes.NO_CURVATURE}"
                )
            return wald_test(self, hypotheses, kind)
        if self.chosen_covariance is not None:
            raise FitError('after with_vcov the likelihood gives no valid test; use method="wald"')
        refits = self._refits()
        testable = np.flatnonzero((self.bounds[0] < self.bounds[1]) & ~self.unidentified)
        own_rows, values, label, _ = read_hypotheses(replace(self.layout, kept=testable), hypotheses)
        rows = own_rows @ unit_rows(testable, self.layout.size)
        with np.errstate(all="ignore"):
            ratio = refits.ratio(rows, values)
        if refits.higher is not None:
            raise FitError(mle_notes.higher_maximum(self.names, refits.higher).text)
        if not math.isfinite(ratio):
            raise FitError(
                "the likelihood could not be maximised under these hypotheses, which may lie outside the bounds or "
                "make the data impossible; fit the smaller model from a start of its own, and use ls.anova"
            )
        test = make_test(max(ratio, 0.0), len(rows), math.inf, read_kind(kind), label)
        doubts = [text for text in self.doubts(test.df) if mle_notes.WALD_ONLY not in text]
        if any(
            np.count_nonzero(row) == 1 and value / row.sum() in self.bounds[:, row != 0]
            for row, value in zip(rows, values, strict=True)
        ):
            doubts.append(mle_notes.NULL_ON_BOUND)
        return replace(test, notes=tuple(doubts))

    def can_test_with(self, other: Result) -> bool:
        return isinstance(other, MleResult)

    def nested_table(self, results: Sequence[Result], kind: str | None) -> NestedTable:
        if any(result.chosen_covariance is not None for result in results):
            return nested_tests.by_wald(results, kind)
        table = nested_tests.by_likelihood_ratio(results, kind)
        doubts = [mle_notes.NESTING]
        if any(large.deviance > small.deviance + HIGHER for small, large in itertools.pairwise(results)):
            doubts.append(mle_notes.LARGER_IS_WORSE)
        of_wald = [text for text in results[-1].doubts(math.inf) if mle_notes.WALD_ONLY in text]
        return table._replace(doubts=doubts, spared=of_wald)

    def response_sampler(self) -> ResponseSampler:
        distribution, design = self.function.distribution, self.rows_in_memory("simulate")
        block, law, rows = design.weighted(), distribution.law, self.objective.rows
        with np.errstate(all="ignore"):
            values = [self.function.values_of(distribution.written_out(each), block) for each in law.drawn_from]
        if block.weights is not None and (block.weights != 1).any():
            warn([Note("The weights are ignored: each row gets one new observation of weight 1.", "model")])
        warn(chosen_covariance_notes(self))

        def draw(rng: np.random.Generator) -> Array | pd.Categorical:
            drawn = np.full(len(design.y), np.nan)
            drawn[rows] = law.draw(rng, *values) + (0.0 if block.offset is None else block.offset)
            return drawn

        return draw
