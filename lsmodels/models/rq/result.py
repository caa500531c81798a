"""The result of a quantile regression, with its error model and its covariances."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from lsmodels.common import Array, check_count, counted, lazy
from lsmodels.errors import FitError
from lsmodels.fit import nested_tests, plotting, term_tests
from lsmodels.fit.contract.abilities import (
    HasCovariance,
    HasDiagnostics,
    HasLikelihood,
    HasNestedTests,
    HasNormalNoise,
    HasTermTests,
    NestedTable,
)
from lsmodels.fit.contract.error_models import AdditiveErrors, Weighted
from lsmodels.fit.contract.function import FittedFunction
from lsmodels.fit.contract.result import Description, Plot, Result
from lsmodels.fit.contract.steps import TableType
from lsmodels.inference import sparsity
from lsmodels.inference.covariance import Covariance
from lsmodels.models.rq.rows import OrthonormalRows, SolvedProgram
from lsmodels.notes import Note
from lsmodels.report import numbers
from lsmodels.solvers.factorisation import Factorisation
from lsmodels.solvers.quantile.pivoting import check_loss
from lsmodels.solvers.rows import Block
from lsmodels.solvers.threads import quiet_blas
from lsmodels.storage.declaration import stored

MEDIAN = 0.5
# What the covariances are called in summaries and tables, by the names that `with_vcov` takes.
DENSITY_LABELS = {
    "nid": "from each row's own error density (nid)",
    "iid": "from one error density for all rows (iid)",
    "ker": "from a kernel estimate of each row's error density (ker)",
}
BOOTSTRAP_DRAWS = 200
# The rows that must lie beyond the quantile for a 5% test to reject under about 7% of true nulls, by simulation. The
# errors' density there needs a fixed number and some for each coefficient; resampling needs far fewer.
ROWS_FOR_DENSITY = 25
ROWS_FOR_DENSITY_PER_COEFFICIENT = 20
ROWS_TO_RESAMPLE_PER_COEFFICIENT = 3


@stored("QuantileErrors", "tau")
@dataclass(frozen=True)
class QuantileErrors(AdditiveErrors):
    """Errors whose `tau` quantile is zero. A weight multiplies a row's loss, and so the row itself."""

    tau: float

    @property
    def loss_name(self) -> str:
        return "absolute" if self.tau == MEDIAN else f"{self.tau:g} quantile"

    def unit_loss(self, y: Array, mean: Array) -> Array:
        loss: Array = (y - mean) * np.where(y < mean, self.tau - 1, self.tau)
        return loss

    def working(self, function: FittedFunction, block: Block) -> Weighted:
        return Weighted(self.residual(function, block), None if block.weights is None else block.weights**2)


@stored(
    "QuantileFit",
    "unique",
    cached=["pseudo_r_squared", "local"],
    omitted=["program"],
    renamed={"local": "nid_covariance_or_refusal"},
)
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class QuantileResult(HasCovariance, HasLikelihood, HasTermTests, HasNestedTests):
    """Its deviance is the objective, and its solution is that of the rows which the optimum interpolates."""

    error_model: QuantileErrors
    unique: bool
    program: SolvedProgram | None  # None in a loaded fit

    refusals = {
        HasNormalNoise: (
            "one quantile says nothing of the spread of new observations; for a 95% prediction interval, predict from "
            "fits at tau=0.025 and tau=0.975"
        ),
        HasDiagnostics: (
            "quantile regression assumes neither normal errors nor a constant variance, and the usual tests don't hold "
            "for its residuals; test a curve by adding it to the formula, and the variance by fits at other tau"
        ),
    }

    @property
    def tau(self) -> float:
        return self.error_model.tau

    @property
    def rows_beyond(self) -> float:
        """About how many rows lie on the thinner side of the quantile."""
        return self.nobs * min(self.tau, 1 - self.tau)

    @lazy
    def pseudo_r_squared(self) -> float:
        rows = self.rows_in_memory("pseudo_r_squared")
        y = rows.y if rows.offset is None else rows.y - rows.offset
        weights = np.ones(len(y)) if rows.weights is None else rows.weights
        if self.layout.intercept:  # whose estimate, alone, is the weighted quantile
            order = np.argsort(y)
            cumulative = np.cumsum(weights[order])
            y = y - y[order[np.searchsorted(cumulative, self.tau * cumulative[-1])]]
        null_objective = check_loss(y * weights, self.tau)
        return 1 - self.deviance / null_objective if null_objective else math.nan

    # The summary.

    @property
    def title(self) -> str:
        return "L1 regression" if self.tau == MEDIAN else "Quantile regression"

    def describe(self) -> Description:
        header = [f"Quantile: tau = {self.tau:g}"]
        if self.chosen_covariance is None:
            header.append(f"Standard errors: {DENSITY_LABELS['nid']}")
        footer = [
            f"Objective: {numbers.number(self.deviance, 6)} on {self.df_residual} degrees of freedom",
            f"Pseudo-R-squared (Koenker and Machado): {numbers.number(self.pseudo_r_squared)}",
        ]
        return Description(header=header, footer=footer)

    def statistics(self) -> dict[str, float]:
        return {"tau": self.tau, "objective": self.deviance, "pseudo_r_squared": self.pseudo_r_squared}

    @property
    def plots(self) -> Sequence[Plot]:
        return (plotting.residuals, plotting.histogram)

    # The likelihood, which is that of the asymmetric Laplace distribution, and the tests.

    @property
    def loglik(self) -> float:
        return self.nobs * (math.log(self.tau * (1 - self.tau) / self.sigma) - 1) if self.deviance else math.inf

    @property
    def parameter_count(self) -> float:
        return self.rank  # quantreg doesn't count the scale

    def term_table(self, table_type: TableType, kind: str | None) -> pd.DataFrame:
        return term_tests.wald_table(self, table_type, kind)

    def can_test_with(self, other: Result) -> bool:
        return isinstance(other, QuantileResult)

    def nested_table(self, results: Sequence[Result], kind: str | None) -> NestedTable:
        taus = sorted({result.tau for result in results if isinstance(result, QuantileResult)})
        if len(taus) > 1:
            raise FitError(
                "fits at different quantiles aren't nested; to test whether their slopes are equal, use "
                f"fit.update(tau={taus}).equal_slopes()"
            )
        return nested_tests.by_wald(results, kind)

    # The covariances.

    @property
    def design_factorisation(self) -> Factorisation:
        return self.covariance.factorisation  # the solution's own is of the interpolated rows alone

    def _solved_program(self) -> SolvedProgram:
        self.rows_in_memory("this covariance")
        if self.df_residual <= 0:
            raise FitError("no residual degrees of freedom are left, so there are no standard errors")
        assert self.program is not None  # it is lost only with the rows
        return self.program

    def orthonormal_rows(self) -> OrthonormalRows:
        """Return the rows from which the covariances are estimated."""
        program, design = self._solved_program(), self.rows_in_memory("this covariance")
        return program.rows or program.whitening.rows(design, design.weights)

    def orthonormal_factorisation(self) -> Factorisation:
        """Return the factorisation that made those rows orthonormal."""
        return self._solved_program().whitening.factorisation

    def _covariance(self, label: str, meat: Array) -> Covariance:
        return Covariance(self.orthonormal_factorisation(), self.df_residual, meat=meat, label=label)

    def bread(self, kind: str) -> Array:
        """Return the bread of `sparsity.py` for "nid", "iid" or "ker"."""
        with quiet_blas(self.nobs, self.rank):
            return self._nid_bread if kind == "nid" else self._bread_of_residuals(kind)

    def _bread_of_residuals(self, kind: str) -> Array:
        rows = self.orthonormal_rows()
        residuals = self.rows_in_memory("this covariance").stack(self.by_row.pearson)
        of_residuals = sparsity.iid_bread if kind == "iid" else sparsity.kernel_bread
        return of_residuals(rows.x, residuals if rows.used is None else residuals[rows.used], self.tau)

    @lazy
    def _nid_bread(self) -> Array:
        rows = self.orthonormal_rows()
        return sparsity.nid_bread(rows.x, rows.y, self.tau, self._solved_program().coef)

    def _from_density(self, kind: str) -> Covariance:
        return self._covariance(DENSITY_LABELS[kind], sparsity.joint_meat([self.bread(kind)], [self.tau]))

    @lazy
    def nid_covariance_or_refusal(self) -> Covariance | str:
        """The default covariance, from the density near each row's fitted quantile; or why there is none."""
        try:
            return self._from_density("nid")
        except FitError as refusal:
            return str(refusal)

    @property
    def default_covariance(self) -> Covariance:
        if isinstance(self.nid_covariance_or_refusal, str):
            raise FitError(self.nid_covariance_or_refusal)
        return self.nid_covariance_or_refusal

    @property
    def default_covariance_notes(self) -> tuple[Note, ...]:
        return self._thin_tail_notes(resampled=False)

    def covariance_choices(self) -> Mapping[str, Callable[..., HasCovariance]]:
        return {
            "nid": self.with_default_covariance,
            "iid": lambda: self._with_density_of_residuals("iid"),
            "ker": lambda: self._with_density_of_residuals("ker"),
            "bootstrap": self._with_bootstrap,
        }

    def _with_density_of_residuals(self, kind: str) -> HasCovariance:
        return self.with_covariance(self._from_density(kind), self._thin_tail_notes(resampled=False))

    def _with_bootstrap(self, n: int = BOOTSTRAP_DRAWS, seed: int = 0) -> HasCovariance:
        check_count("n", n, 2)
        rows = self.orthonormal_rows()
        meat = sparsity.bootstrap_meat(rows.x, rows.y, [self.tau], n, seed)
        covariance = self._covariance(f"bootstrap, {n:,} draws", meat)
        return self.with_covariance(covariance, self._thin_tail_notes(resampled=True))

    def _thin_tail_notes(self, resampled: bool) -> tuple[Note, ...]:
        """Return a note if too few rows lie beyond the quantile for such a covariance to hold its level."""
        beyond = self.rows_beyond
        enough_to_resample = beyond >= ROWS_TO_RESAMPLE_PER_COEFFICIENT * self.rank
        enough_for_density = beyond >= ROWS_FOR_DENSITY + ROWS_FOR_DENSITY_PER_COEFFICIENT * self.rank
        if enough_for_density or (resampled and enough_to_resample):
            return ()
        if resampled:
            remedy = "more rows, fewer terms or a quantile nearer the median would help"
        elif enough_to_resample:
            remedy = 'with_vcov("bootstrap") is safer'
        else:
            remedy = 'with_vcov("bootstrap") is safer, though it too needs more rows, or fewer terms'
        text = (
            f"With only about {counted(round(beyond), 'row')} beyond this quantile for "
            f"{counted(self.rank, 'coefficient')}, p-values may be too small and intervals too narrow; {remedy}."
        )
        return (Note(text, about_tests=True),)
