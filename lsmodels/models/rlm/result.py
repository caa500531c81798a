"""The result of a robust regression: its summary, its covariances and the notes on them."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from lsmodels.common import Array, counted, joined, lazy
from lsmodels.fit import nested_tests, plotting, term_tests
from lsmodels.fit.contract.abilities import (
    HasCovariance,
    HasDiagnostics,
    HasInfluence,
    HasLikelihood,
    HasNestedTests,
    HasNormalNoise,
    HasTermTests,
    NestedTable,
    RowColumns,
)
from lsmodels.fit.contract.result import Description, Plot, Result
from lsmodels.fit.contract.steps import TableType
from lsmodels.fit.influence import leverages
from lsmodels.fit.sandwiches import HasOwnScores, sandwiches
from lsmodels.inference.covariance import Covariance
from lsmodels.inference.influence import FULL_LEVERAGE_GAP
from lsmodels.inference.sandwich import Scores
from lsmodels.models.rlm.errors import RobustErrors, robust_scores
from lsmodels.notes import Note
from lsmodels.report import numbers, residual_plots
from lsmodels.report.grid import Grid
from lsmodels.report.panels import Panel
from lsmodels.report.plot_parts import PanelTexts
from lsmodels.solvers.factorisation import Factorisation
from lsmodels.solvers.robust.psi import Huber
from lsmodels.solvers.rows import Block
from lsmodels.storage.declaration import stored

DISCOUNTED = 0.5  # a row with a weight under this is counted in the summary; about 1 in 100 normal errors is
MOST_NAMED_ROWS = 10
# The classical standard errors count every row's predictors in full. Where leaving out what is discounted makes one
# larger by the first factor, a 5% test rejects about 7.5% of true nulls; by the second, about 20%.
DOUBTFUL_RATIO, WRONG_RATIO = 1.1, 1.5
# By simulation, a 5% test rejects under about 7% of true nulls from so many rows for each coefficient. It takes more
# where ψ falls back to zero, since the fit can then choose which rows to follow.
ROWS_PER_COEFFICIENT, ROWS_PER_COEFFICIENT_IF_REJECTING = 5, 7


@stored("DiscountedRows", "count", "labels", "weights")
@dataclass(frozen=True)
class DiscountedRows:
    """How many rows have a weight under `DISCOUNTED`, and the few of them that lie farthest from the fit."""

    count: int
    labels: tuple[str, ...]
    weights: tuple[float, ...]


@stored("RobustFit", "method", "scale_name", "unweighted", "effective_sigma", "mean_weight", "discounted")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RobustResult(HasOwnScores, HasTermTests, HasNestedTests, HasInfluence):
    """Its solution is that of least squares under the final weights, and its deviance is twice the objective."""

    error_model: RobustErrors
    method: str
    scale_name: str
    unweighted: Factorisation  # of the design under the prior weights alone
    effective_sigma: float  # what multiplies the inverse root of that, to give the standard errors
    mean_weight: float  # of the robustness weights, under the prior ones
    discounted: DiscountedRows

    refusals = {
        HasLikelihood: (
            "a robust fit assumes no distribution of the errors, so it has no loglik, aic or bic; compare fits by "
            "ls.anova or ls.cross_validate"
        ),
        HasNormalNoise: (
            "a robust fit says nothing of how far its outliers lie, so it has no prediction intervals; use "
            'interval="confidence" for the centre, or predict from fits of ls.rq at tau=0.025 and tau=0.975'
        ),
        HasDiagnostics: (
            "the usual tests of the assumptions need normal errors, which a robust fit does without; look at plot() "
            "and robustness_weights, and test a curve by adding it to the formula"
        ),
    }

    @property
    def sigma(self) -> float:
        return self.error_model.scale if self.df_residual > 0 else math.nan

    def robustness(self, block: Block) -> Array:
        return self.error_model.robustness(self.function, block)

    # The summary.

    @property
    def title(self) -> str:
        return "Robust linear model"

    def describe(self) -> Description:
        psi, discounted = self.error_model.psi, self.discounted
        header = [f"{self.method}-estimate with the {psi.name} psi function (k = {psi.k:g})"]
        scale, df = numbers.number(self.sigma), numbers.degrees(self.df_residual)
        footer = [f"Residual scale ({self.scale_name}): {scale} on {df} degrees of freedom"]
        if not discounted.count:
            return Description(header=header, footer=[*footer, f"No row has a robustness weight under {DISCOUNTED}"])
        rows = [[label, f"{weight:.3f}"] for label, weight in zip(discounted.labels, discounted.weights, strict=True)]
        more = discounted.count - len(rows)
        legend = [f"and {more:,} more: see robustness_weights"] if more else []
        caption = f"{counted(discounted.count, 'row')} discounted to a weight under {DISCOUNTED}, the farthest first"
        return Description(header, [Grid(["Row", "Weight"], rows, caption, legend=legend)], footer)

    def statistics(self) -> dict[str, float]:
        return {"discounted": self.discounted.count}

    def weights(self, data: plotting.PlotData) -> list[Panel]:
        """Plot by how much each row is discounted, so that the outliers are the ones that get named."""
        texts = PanelTexts("Discounted rows", "Position of the row", "1 - robustness weight")
        discounts = 1 - data.per_row(self.robustness)
        return [partial(residual_plots.scatter, x=data.used + 1, y=discounts, labels=data.labels, texts=texts)]

    @property
    def plots(self) -> Sequence[Plot]:
        return (plotting.residuals, plotting.qq, plotting.scale_location, self.weights)

    # The covariances.

    @lazy
    def classical_covariance(self) -> Covariance:
        """Huber's, as MASS has it. It holds if how far a row is discounted has nothing to do with its predictors."""
        return Covariance(self.unweighted, self.df_residual, self.effective_sigma)

    @property
    def default_covariance(self) -> Covariance:
        return self.classical_covariance

    @lazy
    def weighted_covariance(self) -> Covariance:
        """The same with each row's predictors counted by its robustness weight, which is MASS's "XtWX".

        The discounted rows count in no degrees of freedom.
        """
        sigma, df = self.effective_sigma * self.mean_weight**0.5, max(self.df_residual - self.discounted.count, 1)
        return Covariance(self.solution.factorisation, df, sigma, label="with the robustness weights (weighted)")

    def covariance_choices(self) -> Mapping[str, Callable[..., HasCovariance]]:
        weighted = partial(self.with_covariance, self.weighted_covariance, self.default_covariance_notes)
        return sandwiches(self) | {"weighted": weighted}

    @property
    def default_covariance_notes(self) -> tuple[Note, ...]:
        rows, needed = self.nobs, ROWS_PER_COEFFICIENT
        if not isinstance(self.error_model.psi, Huber):
            rows, needed = rows - self.discounted.count, ROWS_PER_COEFFICIENT_IF_REJECTING
        if rows >= needed * self.rank or math.isnan(self.effective_sigma):
            return ()
        text = (
            f"With effectively only {counted(rows, 'row')} for {counted(self.rank, 'coefficient')}, a robust fit can "
            "pass close to many of them by chance, so p-values may be too small and intervals too narrow; use fewer "
            "terms, or check with ls.bootstrap."
        )
        return (Note(text, about_tests=True),)

    def scores(self) -> Scores:
        return robust_scores(self.rows("with_vcov"), self.solution, self.function, self.error_model)

    @property
    def design_factorisation(self) -> Factorisation:
        return self.covariance.factorisation

    @lazy
    def _leverage_notes(self) -> tuple[Note, ...]:
        """A note if the classical standard errors owe much of their precision to rows that were discounted."""
        ratios = self.weighted_covariance.errors / self.classical_covariance.errors
        if not (ratios > DOUBTFUL_RATIO).any():
            return ()
        names = joined(self.layout.names_at(self.layout.kept[ratios > DOUBTFUL_RATIO]))
        text = (
            f"The standard errors of {names} count the discounted rows in full, and would be up to "
            f"{numbers.number(float(ratios.max()), 2)} times as large without them. The p-values may be too small and "
            'the intervals too narrow; use with_vcov("weighted").'
        )
        return (Note(text, "model" if ratios.max() > WRONG_RATIO else None, about_tests=True),)

    @property
    def eager_notes(self) -> tuple[Note, ...]:
        """The note on the default covariance is among them, since it may be a warning."""
        return super().eager_notes + (self._leverage_notes if self.chosen_covariance is None else ())

    # The other abilities.

    def term_table(self, table_type: TableType, kind: str | None) -> pd.DataFrame:
        return term_tests.wald_table(self, table_type, kind)

    def can_test_with(self, other: Result) -> bool:
        return isinstance(other, RobustResult)

    def nested_table(self, results: Sequence[Result], kind: str | None) -> NestedTable:
        return nested_tests.by_wald(results, kind)

    def influence(self) -> RowColumns:
        """Leverage and Cook's distance are those of least squares with the final weights held."""
        function, errors, leverage_of, rank = self.function, self.error_model, leverages(self), self.rank

        def compute(block: Block) -> list[Array]:
            leverage, weights = np.minimum(leverage_of(block), 1.0), errors.robustness(function, block)
            remainder = np.where(leverage > 1 - FULL_LEVERAGE_GAP, np.nan, 1 - leverage)
            u = errors.pearson(function, block) / (errors.scale or np.nan)
            distance = np.square(u * np.sqrt(np.nan_to_num(weights) * leverage) / remainder) / rank
            return [weights, leverage, u / np.sqrt(remainder), distance]

        return RowColumns(("robustness_weight", "leverage", "std_residual", "cooks_distance"), compute)
