"""What a kind may opt in to, by deriving its result from these classes. Nothing here is valid for every model.

    class RidgeResult(HasCovariance, HasLikelihood, HasNormalNoise): ...

Shared code asks with `require`, which refuses in the kind's own words. Where an ability depends on the options, as a
GLM's likelihood does on its family, the method itself raises a FitError.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar, NamedTuple, Self, TypeVar

import pandas as pd

from lsmodels.common import Array, lazy
from lsmodels.errors import FitError
from lsmodels.fit.contract.result import Result
from lsmodels.fit.contract.steps import TableType
from lsmodels.inference.covariance import Covariance, unit_rows
from lsmodels.inference.degrees_of_freedom import DegreesOfFreedom, FixedDf
from lsmodels.inference.hypotheses import Test, make_test, wald
from lsmodels.notes import Note
from lsmodels.solvers.factorisation import Factorisation
from lsmodels.solvers.rows import Block
from lsmodels.storage.declaration import stored

LONG_TERM = 25  # columns; a summary folds a factor with more into one line, or they would fill the screen

TableColumns = dict[str, Sequence[float] | Array]


class Ability(Result):
    refusal: ClassVar[str]  # what follows "ls.<function>" in the message of a kind that lacks the ability


A = TypeVar("A", bound=Ability)


def require(result: Result, ability: type[A]) -> A:
    """Return the result as one that has the ability, or raise the FitError that says what to do without it."""
    if isinstance(result, ability):
        return result
    raise FitError(result.refusals.get(ability, f"ls.{result.model.name} {ability.refusal}"))


@stored(None, cached=["long_terms"])
class HasCovariance(Ability):
    """The estimates have a covariance, which gives standard errors, Wald tests, and intervals of all sorts."""

    refusal = "has no standard errors; use ls.bootstrap"

    @property
    @abstractmethod
    def default_covariance(self) -> Covariance:
        """The covariance until `with_vcov` chooses another. For most kinds it is `classical_covariance`."""

    def covariance_choices(self) -> Mapping[str, Callable[..., "HasCovariance"]]:
        """Return by name what `with_vcov` offers, the default first.

        Each function takes the user's options, and returns `with_covariance`. A kind whose estimates solve
        estimating equations with a term for each row opts in to the robust ones by returning `sandwiches(self)`.
        """
        return {"classical": self.with_default_covariance}

    @property
    def degrees_of_freedom(self) -> DegreesOfFreedom:
        """Those of the t and F distributions that Wald statistics are referred to."""
        return self.covariance.varying_df or FixedDf(self.covariance.df)

    @property
    def design_factorisation(self) -> Factorisation:
        """A factorisation of the weighted design's cross-products, whatever the covariance."""
        return self.solution.factorisation

    def joint_test(self, columns: Array, kind: str | None = None) -> Test:
        """Test that the coefficients of some columns are all zero."""
        return self.wald_test(unit_rows(self.layout.among_kept(columns), self.rank), kind=kind)

    # The rest is the same for every kind.

    @property
    def dispersion_df(self) -> float:
        """The degrees of freedom of the estimated dispersion; infinite where it is known."""
        return math.inf if self.solution.dispersion_known else self.df_residual

    @lazy
    def classical_covariance(self) -> Covariance:
        """The dispersion times the inverse of the cross-products of the problem that the model ends in."""
        return Covariance(self.solution.factorisation, self.dispersion_df, self.sigma)

    @property
    def covariance(self) -> Covariance:
        return self.chosen_covariance or self.default_covariance

    def with_covariance(self, covariance: Covariance, notes: Sequence[Note] = ()) -> Self:
        return self.changed(chosen_covariance=covariance, chosen_notes=tuple(notes))

    def with_default_covariance(self) -> Self:
        return self.changed(chosen_covariance=None, chosen_notes=())

    def wald_test(self, rows: Array, values: Array | float = 0.0, kind: str | None = None, label: str = "") -> Test:
        """Test `rows @ coef = values`, over the kept coefficients."""
        distance = rows @ self.solution.coef[self.solution.kept] - values
        df = self.degrees_of_freedom.joint(rows)
        if kind == "F" and math.isinf(df):
            df = self.df_residual
        scale = 1.0 if kind == "chisq" else self.degrees_of_freedom.f_scale(len(rows), df)
        return make_test(scale * wald(self.covariance, rows, distance), len(rows), df, kind, label)

    @lazy
    def long_terms(self) -> dict[str, Test]:
        """The factor terms that a summary folds into one line, each with its test."""
        tests = {}
        for term in self.layout.terms:
            if term.has_factor and len(term.columns) > LONG_TERM:
                try:
                    self.check_affordable(conditioning=False)
                    tests[term.label] = self.joint_test(term.columns)
                except FitError:
                    tests[term.label] = make_test(math.nan, 0, math.inf)
        return tests


class HasLikelihood(Ability):
    """The fit has a likelihood, and so AIC and BIC."""

    refusal = "has no likelihood, and so no loglik, aic or bic; compare fits by ls.cross_validate"

    @property
    @abstractmethod
    def loglik(self) -> float:
        """The log-likelihood at the estimates."""

    @property
    @abstractmethod
    def parameter_count(self) -> float:
        """The number of parameters that were estimated, those of the errors among them."""

    @property
    def aic(self) -> float:
        return -2 * self.loglik + 2 * self.parameter_count

    @property
    def bic(self) -> float:
        return -2 * self.loglik + math.log(self.nobs) * self.parameter_count


class HasTermTests(Ability):
    """The fit has a table of tests by term, for `anova` and `drop1`."""

    refusal = "has no tests by term; use test(), or compare fits by ls.cross_validate"

    @abstractmethod
    def term_table(self, table_type: TableType, kind: str | None) -> pd.DataFrame:
        """Return the table. With a covariance, `term_tests.wald_table` will do."""


class NestedTable(NamedTuple):
    """The columns of `ls.anova`, with a row for each fit."""

    columns: TableColumns
    title: str
    doubts: Sequence[str] = ()  # why these p-values in particular may not hold
    spared: Sequence[str] = ()  # those of the largest fit's own doubts that don't concern this sort of test


class HasNestedTests(Ability):
    """The fit can be tested against a smaller one, by `ls.anova`."""

    refusal = "has no test between nested fits; compare them by ls.cross_validate"

    @abstractmethod
    def can_test_with(self, other: Result) -> bool:
        """Return whether `nested_table` can set the other fit beside this one."""

    @abstractmethod
    def nested_table(self, results: Sequence[Result], kind: str | None) -> NestedTable:
        """Test each of the fits, which come from the smallest to the largest, against the one before it."""


class HasProfile(Ability):
    """The objective can be minimised with one coefficient held, which gives intervals that follow its curvature."""

    refusal = 'has no profile intervals; use method="wald" or ls.bootstrap'

    @abstractmethod
    def profile(self, columns: Array, level: float) -> Array:
        """Return a row with the lower and the upper end for each column."""


class HasNormalNoise(Ability):
    """An observation is its mean plus a normal error, which gives prediction intervals and residuals to resample."""

    refusal = 'has no prediction intervals; use interval="confidence" for the mean'

    @abstractmethod
    def noise_sd(self) -> float:
        """Return the standard deviation of a new observation of weight 1 about its mean."""


class RowColumns(NamedTuple):
    """Some named values for each row. `compute` gives a block's, in the order of `names`, and must hold no rows."""

    names: Sequence[str]
    compute: Callable[[Block], list[Array]]


class HasInfluence(Ability):
    """The fit can say how much each row sways it, in `augment` and in the plots."""

    refusal = "has no measures of influence; to see what some rows do, refit without them by update(subset=...)"

    @abstractmethod
    def influence(self) -> RowColumns | None:
        """Return the columns, or None if this fit has none. For a smooth objective see `least_squares_influence`."""

    def deletion_effects(self, columns: Array) -> RowColumns | None:
        """Return what leaving out each row does to its fitted value, the covariance and some coefficients, if known.

        For an objective without a penalty see `least_squares_deletions`.
        """
        return None


class Diagnostic(NamedTuple):
    """A row of `Fit.diagnostics`."""

    name: str
    statistic: float
    df: float  # NaN for a test that has none
    p_value: float
    meaning: str  # of a small p-value
    notes: Sequence[str] = ()

    @staticmethod
    def of(name: str, test: Test, meaning: str, notes: Sequence[str] = ()) -> "Diagnostic":
        return Diagnostic(name, test.statistic, test.df, test.p_value, meaning, notes)

    @staticmethod
    def lacking(name: str, reason: str) -> "Diagnostic":
        """Return the row of a test that suits the kind, but can't be made on this fit."""
        return Diagnostic(name, math.nan, math.nan, math.nan, "", (reason,))


class HasDiagnostics(Ability):
    """The fit has tests of its own assumptions."""

    refusal = (
        "has no tests of its assumptions, since the usual ones don't hold for its residuals; look at plot(), or at the "
        "diagnostics() of ls.lm with the same terms, and with any groups as factors"
    )
    diagnostics_follow_covariance: ClassVar[bool] = False  # whether `with_vcov` changes the tests

    @abstractmethod
    def diagnostics(self) -> Sequence[Diagnostic]:
        """Return the tests that hold their level for this kind. `fit/diagnostics.py` has the common ones."""


class PenaltyPath(NamedTuple):
    """A fit's coefficients under other penalties."""

    penalties: Array  # rising
    coefficients: Array  # penalties by all coefficients; NaN where aliased
    standardised: bool  # whether they are those of the standardised columns
    chosen: float  # the fit's own penalty
    remark: str


class HasPenaltyPath(Ability):
    """The fit can say what its coefficients would be under any other penalty."""

    refusal = "has no path of coefficients along a penalty; use ls.ridge or ls.lasso"

    @abstractmethod
    def penalty_path(self) -> PenaltyPath:
        """Return the path, from next to no penalty to one that leaves next to nothing."""


class HasDeletedResiduals(Ability):
    """Leave-one-out cross-validation needs no refits."""

    refusal = "must be refitted to leave out a row"

    @abstractmethod
    def deleted_residuals(self) -> Array | None:
        """Return each row's residual from the fit without it, NaN where there is none; or None, to have refits."""


class HasQuickReweighting(Ability):
    """The bootstrap of the coefficients needs no refits."""

    refusal = "must be refitted to resample its rows"

    @abstractmethod
    def reweighting(self) -> Callable[[Array], Array] | None:
        """Return a function from counts of the weighted rows to coefficients, or None to have them refitted.

        Both have a row for each draw. The function gives NaN for a draw that must be refitted after all.
        """


def normal_loglik(result: Result) -> float:
    """Return the log-likelihood of normal errors whose weighted sum of squares is the deviance.

    Unless σ is known, it is at its maximum in σ.
    """
    if result.solution.dispersion_known:
        variance = result.solution.dispersion
        constant = result.row_counts.log_weights - result.nobs * math.log(2 * math.pi * variance)
        return 0.5 * (constant - result.deviance / variance)
    if not result.deviance:
        return math.inf
    nobs = result.nobs
    return 0.5 * (result.row_counts.log_weights - nobs * (math.log(2 * math.pi * result.deviance / nobs) + 1))


def with_dispersion(result: Result, coefficients: float) -> float:
    """Return the number of parameters: the coefficients, and the dispersion unless it is known."""
    return coefficients if result.solution.dispersion_known else coefficients + 1
