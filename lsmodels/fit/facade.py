"""The public face of every fit. Each member hands its work to a function of the `Result` that the fit holds."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Any, Self, TypeVar, cast

import pandas as pd
from numpy.typing import ArrayLike

from lsmodels.common import printable
from lsmodels.design.request import SHARED_ARGUMENTS, PerRow, Request
from lsmodels.errors import ModelError
from lsmodels.fit import coefficients, conditioning, covariance_choice, influence, prediction, summary
from lsmodels.fit.contract.abilities import HasCovariance, HasLikelihood, HasTermTests, require
from lsmodels.fit.contract.choice import Selection
from lsmodels.fit.contract.few_clusters import HasWildBootstrap
from lsmodels.fit.contract.model import Model
from lsmodels.fit.contract.result import Result
from lsmodels.fit.contract.steps import TableType
from lsmodels.fit.figure import figure
from lsmodels.fit.hypotheses import read_kind, wald_test
from lsmodels.fit.members.checks import CheckMembers
from lsmodels.fit.members.derived import DerivedMembers
from lsmodels.fit.members.further import FurtherMembers
from lsmodels.fit.sandwiches.wild_bootstrap import wild_bootstrap
from lsmodels.habits.directions import keyword_direction
from lsmodels.inference.hypotheses import Test
from lsmodels.inference.wild import BootstrapTest
from lsmodels.notes import warn
from lsmodels.report.document import Report
from lsmodels.storage import archive
from lsmodels.storage.codec import Encoder

if TYPE_CHECKING:  # matplotlib is an extra
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_IN_REPR = 20  # coefficients
_FIT_CLASS_OF: dict[type, type["Fit"]] = {}


class Fit(DerivedMembers, CheckMembers, FurtherMembers):
    """A fitted model. It is immutable, and computes its statistics when first asked."""

    def __init_subclass__(cls, of: type[Result] | tuple[type[Result], ...] = ()) -> None:
        """A kind with members of its own has a class `KindFit(Fit, of=KindResult)`. Any other gets a plain Fit."""
        super().__init_subclass__()
        _FIT_CLASS_OF.update(dict.fromkeys(of if isinstance(of, tuple) else (of,), cls))

    @property
    def formula(self) -> str | None:
        """The formula as it was written; None for a fit to a matrix."""
        return self._result.recipe.formula if self._result.recipe else None

    @property
    def coef(self) -> pd.Series:
        """The coefficients under R's names; NaN where aliased."""
        self._result.check_coefficients()
        return self._result.layout.series(self._result.solution.coef, "coef")

    @property
    def se(self) -> pd.Series:
        """The coefficients' standard errors."""
        return self._result.layout.series(coefficients.standard_errors(require(self._result, HasCovariance)), "se")

    @property
    def p_values(self) -> pd.Series:
        """The two-sided p-value of each coefficient's Wald test, as in the summary."""
        result = require(self._result, HasCovariance)
        return result.layout.series(coefficients.wald_coefficients(result, result.layout.columns).p_value, "p_value")

    @property
    def vcov(self) -> pd.DataFrame:
        """The coefficients' covariance matrix."""
        return coefficients.whole_covariance(require(self._result, HasCovariance))

    def covariance(self, names: str | Sequence[str]) -> pd.DataFrame:
        """The covariance of some coefficients or terms, without computing the rest."""
        result = require(self._result, HasCovariance)
        return coefficients.covariance_frame(result, result.layout.columns_of(names))

    @property
    def fitted(self) -> pd.Series:
        """The fitted values on the response scale, on the index of the rows used."""
        result = self._result
        return result.rows("fitted").per_row(
            result.by_products(result.by_row.fitted), result.layout.outputs or "fitted"
        )

    @property
    def residuals(self) -> pd.Series:
        """Observed minus fitted, on the response scale."""
        result = self._result
        return result.rows("residuals").per_row(
            result.by_products(result.by_row.residual), result.layout.outputs or "residuals"
        )

    @property
    def converged(self) -> bool:
        """Whether the estimates are at the optimum. If they aren't, a note says why."""
        return self._result.converged

    @property
    def nobs(self) -> int:
        """The number of rows used, without those of weight zero."""
        return self._result.nobs

    @property
    def rank(self) -> int:
        """The number of coefficients that aren't aliased."""
        return self._result.rank

    @property
    def df_residual(self) -> float:
        """The residual degrees of freedom."""
        return self._result.df_residual

    @property
    def sigma(self) -> float:
        """The square root of the dispersion: for least squares, the residual standard error."""
        return self._result.sigma

    @property
    def deviance(self) -> float:
        """The lack of fit: for least squares, the weighted sum of squared residuals."""
        return self._result.deviance

    @property
    def loglik(self) -> float:
        """The maximised log-likelihood."""
        return require(self._result, HasLikelihood).loglik

    @property
    def aic(self) -> float:
        """Akaike's criterion, as R's `AIC`."""
        return require(self._result, HasLikelihood).aic

    @property
    def bic(self) -> float:
        """Schwarz's criterion, as R's `BIC`."""
        return require(self._result, HasLikelihood).bic

    @property
    def notes(self) -> tuple[str, ...]:
        """The remarks at the foot of the summary, every warning among them."""
        return tuple(note.text for note in self._result.all_notes)

    @property
    def selection(self) -> Selection | None:
        """How `ls.step` chose the terms, and how often its outer loop chose each; None for any other fit."""
        return self._result.selection

    def summary(self, *, full: bool = False) -> Report:
        """The fit as a report: print it, or call its `to_html`, `to_markdown` or `to_latex`.

        A factor with many levels is folded into one line with its test, unless `full`.
        """
        return summary.summary(self._result, full)

    def conditioning(
        self, names: str | Sequence[str] | None = None, *, alpha: float | None = None, beta: float | None = None
    ) -> pd.DataFrame:
        """How sensitive each coefficient is to the data: `kappa_b`, `kappa_ab`, `relative` and `digits`.

        `alpha` and `beta` weigh changes of the design and of the response in `kappa_ab`; by default each is measured
        against its own size. In a large sparse fit the last three columns are NaN unless `names` asks for them.
        """
        return conditioning.conditioning(self._result, names, alpha, beta)

    def condition_number(
        self,
        of: str | Mapping[str, float] | Sequence[float] | None = None,
        *,
        alpha: float | None = None,
        beta: float | None = None,
    ) -> float:
        """The absolute condition number of the whole solution, or of a linear function such as "wt - 2*hp"."""
        return conditioning.condition_number(self._result, of, alpha, beta)

    def vif(self) -> pd.DataFrame:
        """Variance inflation by term: the generalised `vif`, its `df`, and `adjusted` = vif^(1/(2 df))."""
        return conditioning.vif(self._result)

    def test(self, *hypotheses: ArrayLike, kind: str | None = None) -> Test:
        """A joint Wald test of hypotheses such as "wt = hp", of whole terms, or of the rows of a matrix.

        `kind` is "F" or "chisq"; by default F where the dispersion is estimated.
        """
        return wald_test(require(self._result, HasCovariance), hypotheses, kind)

    def wild_bootstrap(
        self,
        *hypotheses: ArrayLike,
        by: PerRow = None,
        n: int = 9999,
        seed: int = 0,
        weights: str | None = None,
        level: float = 0.95,
    ) -> BootstrapTest:
        """The `test` of the hypotheses by the restricted wild cluster bootstrap, which suits few clusters.

        `by` defaults to the clusters of `with_vcov`. `weights` are "rademacher" or "webb", by default Webb's under 12
        clusters; all their combinations are used if there are at most `n`. For one equation the test also has the
        interval at `level` that inverts it, as `lower` and `upper`.
        """
        result = require(self._result, HasWildBootstrap)
        return wild_bootstrap(result, hypotheses, by=by, n=n, seed=seed, weights=weights, level=level)

    def anova(self, type: int | str = 1, *, kind: str | None = None) -> pd.DataFrame:
        """A test for each term: after those before it (type 1), all that don't contain it (2), or all others (3)."""
        result = require(self._result, HasTermTests)
        return result.term_table(read_anova_type(type), read_kind(kind, result.own_test_kinds))

    def drop1(self, *, kind: str | None = None) -> pd.DataFrame:
        """A test for dropping each term that no interaction contains."""
        result = require(self._result, HasTermTests)
        return result.term_table(TableType.DROP1, read_kind(kind, result.own_test_kinds))

    def confint(
        self, level: float = 0.95, *, method: str = "wald", names: str | Sequence[str] | None = None
    ) -> pd.DataFrame:
        """Confidence intervals, `lower` and `upper`. `method="profile"` is for `glm` and `nls`."""
        return coefficients.confint(self._result, level, method, self._result.layout.columns_of(names))

    def predict(
        self,
        newdata: object = None,
        interval: str | None = None,
        level: float = 0.95,
        *,
        scale: str = "response",
        offset: PerRow = None,
        weights: PerRow = None,
    ) -> pd.Series | pd.DataFrame:
        """Predictions for new data, by default for the rows of the fit; NaN in a row with a missing value.

        With `interval` "confidence" or "prediction", a DataFrame of `fit`, `se` (of the fit), `lower` and `upper`.
        `scale` is "response" or "link". `offset` stands for the fit's `offset=` argument, and `weights` are those of
        the new observations in a prediction interval.
        """
        return prediction.predict(self._result, newdata, interval, level, scale=scale, offset=offset, weights=weights)

    def with_vcov(self, kind: str, **options: object) -> Self:
        """The same fit, with all its inference on another covariance.

        "HC0" to "HC3"; "cluster" with `by=` one or two columns; "CR2" with `by=`, for few clusters; "newey_west" with
        `lags=`; "driscoll_kraay" with `time=` and `lags=`, for panels; "classical".
        Each takes `df=` for the degrees of freedom of t and F.
        """
        return type(self)(covariance_choice.with_vcov(require(self._result, HasCovariance), kind, options))

    def tidy(self, level: float = 0.95, *, exponentiate: bool = False) -> pd.DataFrame:
        """A row for each coefficient: `term`, `estimate`, `std_error`, `statistic`, `p_value`, `lower`, `upper`.

        `exponentiate` turns the estimate and its interval into odds or rate ratios.
        """
        return coefficients.tidy(self._result, level, exponentiate)

    def glance(self) -> pd.DataFrame:
        """One row of the statistics of the model as a whole."""
        return summary.glance(self._result)

    def augment(self, newdata: object = None) -> pd.DataFrame:
        """The rows used, beside `fitted`, `residual`, `leverage`, standardised and studentised residuals and
        `cooks_distance`; or new data beside `fitted`."""
        if newdata is None:
            return influence.augment(self._result)
        return influence.augment_new_data(self._result, newdata)

    def update(self, formula: str | None = None, data: object = None, **arguments: object) -> Self:
        """Fit again with a changed formula, in which `.` is what stood there, other data or other arguments."""
        model, request = updated_call(self._result, formula, data, arguments)
        return new_fit(model.fit(request), type(self))

    def plot(
        self, which: str | None = None, *, ax: "Axes | Sequence[Axes] | None" = None, **options: object
    ) -> "Figure":
        """A matplotlib Figure: the diagnostic panels that suit the kind, or the one plot that `which` names.

        Every kind has "coefficients" (`exponentiate=True` for odds ratios) and "conditioning"; `full=True` unfolds long
        factors. "effect" draws marginal means along the column `of`, with `by`, `at`, `level` and `interval`. "means",
        "pairs" and "marginal_effects" take their tables' arguments. Where they apply there are "added_variable", "roc"
        and "path". `ax` is the Axes to draw on, or several; with fewer Axes than panels, the first panels are drawn.
        Fits on the same Axes get their own colours and a legend, in which `label` names this one.
        """
        return figure(self._result, which, ax, options)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file for `ls.load`. It holds no pickle and none of the data's rows."""
        encoder = Encoder()
        archive.write(path, {"fit": encoder.encode(self._result)}, encoder.arrays)

    def __repr__(self) -> str:
        coef = self.coef
        shown = coef.iloc[:MOST_IN_REPR].to_string() if len(coef) else "No coefficients"
        if len(coef) > MOST_IN_REPR:
            shown += "\n..."
        return printable(f"{self._result.heading}\n{shown}")


FitT = TypeVar("FitT", bound=Fit)


def updated_call(
    result: Result, formula: str | None, data: object, arguments: dict[str, object]
) -> "tuple[Model[Any, Result], Request]":
    """Return the model and the request that the arguments of `Fit.update` ask for."""
    request, model = result.request("update"), result.model
    changes = {name: arguments.pop(name) for name in SHARED_ARGUMENTS if name in arguments}
    options = [field.name for field in fields(model)]
    if unknown := [name for name in arguments if name not in options]:
        direction = keyword_direction(model.name, unknown[0], ["formula", "data", *SHARED_ARGUMENTS, *options])
        raise TypeError(f"ls.{model.name} has no argument {unknown[0]!r} to change; {direction}")
    changed_model = model.changed(arguments)
    if formula is not None:
        changes["formula"] = model.updated_formula(request, formula)
    if data is not None:
        changes["data"] = data
    return changed_model, request.changed(**changes, clusters=())


def read_anova_type(type: int | str) -> TableType:
    """Read the first argument of `Fit.anova`, where a user of R may put a second fit."""
    if isinstance(type, Fit):
        raise ModelError("fit.anova() tests the terms of one fit; to test nested fits use ls.anova(smaller, larger)")
    return TableType.of_anova(type)


def result_of(fit: Fit) -> Result:
    """Return what a user's fit holds. This is the only way in for other modules."""
    return fit._result  # noqa: SLF001


def as_fit(result: Result) -> Fit:
    """Return the result as users see it, in the class of its kind."""
    return _FIT_CLASS_OF.get(type(result), Fit)(result)


def new_fit(result: Result, fit_class: type[FitT]) -> FitT:
    """Give the warnings of a result that has just been made, and return it as users see it.

    `fit_class` only tells the type checker what to expect. The result's own kind decides.
    """
    warn(result.eager_notes)
    return cast(FitT, as_fit(result))
