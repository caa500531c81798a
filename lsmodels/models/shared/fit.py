"""The public face of every fit."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from lsmodels.common import Array, check_choice, lazy, listing, printable
from lsmodels.design.request import PerRow
from lsmodels.errors import FitError
from lsmodels.inference.covariance import MOST_VALUES, unit_rows
from lsmodels.inference.hypotheses import Test, critical
from lsmodels.models.shared import diagnostics, prediction, robust, summaries, term_tests
from lsmodels.models.shared.core import Core
from lsmodels.models.shared.model import check_level, emit_warnings
from lsmodels.report.document import Report

_SHARED_ARGUMENTS = ("data", "weights", "offset", "subset", "missing", "contrasts", "env")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Core):
    """A fitted model. It is immutable, and computes its statistics when first asked."""

    @property
    def formula(self) -> str | None:
        """The formula as it was written; None for a fit to a matrix."""
        return self._recipe.formula if self._recipe else None

    @property
    def coef(self) -> pd.Series:
        """The coefficients under R's names; NaN where aliased."""
        return self._series(self._solution.coef, "coef")

    @property
    def se(self) -> pd.Series:
        """The coefficients' standard errors."""
        return self._series(self._wide(self._covariance.errors), "se")

    @property
    def vcov(self) -> pd.DataFrame:
        """The coefficients' covariance matrix."""
        if len(self._names) ** 2 > MOST_VALUES:
            raise FitError(
                f"the covariance of {len(self._names):,} coefficients is too large to hold; use se, or "
                "covariance(names) for some of them"
            )
        return self._covariance_frame(np.arange(len(self._names)))

    def covariance(self, names: str | Sequence[str]) -> pd.DataFrame:
        """The covariance of some coefficients or terms, without computing the rest."""
        return self._covariance_frame(self._positions(names))

    def _covariance_frame(self, columns: Array) -> pd.DataFrame:
        known = np.flatnonzero(self._estimable[columns])
        rows = unit_rows(np.searchsorted(self._solution.kept, columns[known]), self.rank)
        matrix = np.full((len(columns),) * 2, np.nan)
        matrix[np.ix_(known, known)] = self._covariance.of(rows)
        return pd.DataFrame(matrix, self._index[columns], self._index[columns])

    @property
    def fitted(self) -> pd.Series:
        """The fitted values on the response scale, on the index of the rows used."""
        return self._rows("fitted").per_row(self._surface.fitted, self._responses or "fitted")

    @property
    def residuals(self) -> pd.Series:
        """Observed minus fitted, on the response scale."""
        return self._rows("residuals").per_row(self._surface.residual, self._responses or "residuals")

    @property
    def nobs(self) -> int:
        """The number of rows used, without those of weight zero."""
        return self._row_counts.nobs

    @property
    def rank(self) -> int:
        """The number of coefficients that aren't aliased."""
        return len(self._solution.kept)

    @property
    def df_residual(self) -> float:
        """The residual degrees of freedom."""
        return self._solution.df_residual

    @lazy
    def deviance(self) -> float:
        """For least squares, the weighted sum of squared residuals."""
        return float(self._solution.residual_norm * self._solution.residual_norm)

    @lazy
    def loglik(self) -> float:
        """The maximised log-likelihood."""
        return normal_loglik(self.deviance, self.nobs, self._row_counts.log_weights)

    @property
    def _parameters(self) -> float:
        return self.rank + (not self._solution.dispersion_known)

    @property
    def aic(self) -> float:
        """Akaike's criterion, as R's `AIC`."""
        return -2 * self.loglik + 2 * self._parameters

    @property
    def bic(self) -> float:
        """Schwarz's criterion, as R's `BIC`."""
        return -2 * self.loglik + math.log(self.nobs) * self._parameters

    @property
    def notes(self) -> tuple[str, ...]:
        """The remarks at the foot of the summary, every warning among them."""
        return tuple(note.text for note in self._all_notes)

    def summary(self, *, full: bool = False) -> Report:
        """The fit as a report: print it, or call its `to_html`, `to_markdown` or `to_latex`.

        A factor with many levels is folded into one line with its test, unless `full`.
        """
        return summaries.summary(self, full)

    def conditioning(
        self, names: str | Sequence[str] | None = None, *, alpha: float | None = None, beta: float | None = None
    ) -> pd.DataFrame:
        """How sensitive each coefficient is to the data: `kappa_b`, `kappa_ab`, `relative` and `digits`.

        `alpha` and `beta` weigh changes of the design and of the response in `kappa_ab`; by default each is measured
        against its own size. In a large sparse fit the last three columns are NaN unless `names` asks for them.
        """
        return diagnostics.conditioning(self, names, alpha, beta)

    def condition_number(
        self,
        of: str | Mapping[str, float] | Sequence[float] | None = None,
        *,
        alpha: float | None = None,
        beta: float | None = None,
    ) -> float:
        """The absolute condition number of the whole solution, or of a linear function such as "wt - 2*hp"."""
        return diagnostics.condition_number(self, of, alpha, beta)

    def vif(self) -> pd.DataFrame:
        """Variance inflation by term: the generalised `vif`, its `df`, and `adjusted` = vif^(1/(2 df))."""
        return diagnostics.vif(self)

    def test(self, *hypotheses: Any, kind: str | None = None) -> Test:
        """A joint Wald test of hypotheses such as "wt = hp", of whole terms, or of the rows of a matrix.

        `kind` is "F" or "chisq"; by default F where the dispersion is estimated.
        """
        rows, values, label = term_tests.read_hypotheses(self, hypotheses)
        return term_tests.checked(self, self._wald(rows, values, term_tests.test_kind(kind), label))

    def anova(self, type: int = 1, *, kind: str | None = None) -> pd.DataFrame:
        """A test for each term: after those before it (type 1), all that don't contain it (2), or all others (3)."""
        return self._term_table(term_tests.anova_steps(self._terms, type), term_tests.test_kind(kind))

    def drop1(self, *, kind: str | None = None) -> pd.DataFrame:
        """A test for dropping each term that no interaction contains."""
        return self._term_table(term_tests.drop1_steps(self._terms), term_tests.test_kind(kind))

    def _term_table(self, steps: term_tests.Steps, kind: str | None) -> pd.DataFrame:
        return term_tests.wald_table(self, steps, kind)

    def _nested_table(self, fits: Sequence[Any], kind: str | None) -> tuple[dict[str, Any], str]:
        """The columns and heading of `ls.anova`, for fits from the smallest to this one."""
        return term_tests.nested_wald(fits, kind)

    def _nested_doubts(self, fits: Sequence[Any]) -> Sequence[str]:
        """Why the p-values of `ls.anova` may not hold for these fits."""
        doubts = list(fits[-1]._doubts(fits[-1].rank - fits[0].rank or 1))
        if unfinished := [fit.formula or "one fit" for fit in fits if not fit.converged]:
            doubts.append(f"The tests may be wrong, since {listing(unfinished)} did not converge.")
        return doubts

    def _comparable(self, other: Any) -> bool:
        """Whether `ls.anova` can set the two side by side."""
        return type(other._model) is type(self._model)

    def confint(
        self, level: float = 0.95, *, method: str = "wald", names: str | Sequence[str] | None = None
    ) -> pd.DataFrame:
        """Confidence intervals, `lower` and `upper`. `method="profile"` is for `glm` and `nls`."""
        check_level(level)
        check_choice("method", method, ("wald", "profile"))
        columns = np.arange(len(self._names)) if names is None else self._positions(names)
        if method == "profile":
            if self._chosen is not None:
                raise FitError('a profile takes no account of the covariance chosen by with_vcov; use method="wald"')
            ends = self._profile(columns, level)
        else:
            table = summaries.coefficients(self, columns)
            reach = critical(level, table["df"]) * table["std_error"]
            ends = np.column_stack([table["estimate"] - reach, table["estimate"] + reach])
        return pd.DataFrame(ends, self._index[columns], ["lower", "upper"])

    def _profile(self, columns: Array, level: float) -> Array:
        raise FitError(f'ls.{self._model.name} has no profile intervals; use method="wald" or ls.bootstrap')

    def predict(
        self,
        newdata: Any = None,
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
        return prediction.predict(self, newdata, interval, level, scale, offset, weights)

    def _noise(self) -> float:
        """The standard deviation of a new observation of weight 1 about its mean."""
        return self.sigma

    def with_vcov(self, kind: str, **options: Any) -> Self:
        """The same fit, with all its inference on another covariance.

        "HC0" to "HC3"; "cluster" with `by=` one or two columns; "newey_west" with `lags=`; "classical".
        Each takes `df=` for the degrees of freedom of t and F.
        """
        return robust.with_vcov(self, kind, options)

    def _own_covariances(self) -> dict[str, Any]:
        """By name, the functions that give a covariance and its notes; each one's keywords are the user's options."""
        return robust.sandwiches(self)

    def tidy(self, level: float = 0.95, *, exponentiate: bool = False) -> pd.DataFrame:
        """A row for each coefficient: `term`, `estimate`, `std_error`, `statistic`, `p_value`, `lower`, `upper`.

        `exponentiate` turns the estimate and its interval into odds or rate ratios.
        """
        return summaries.tidy(self, level, exponentiate)

    def glance(self) -> pd.DataFrame:
        """One row of the statistics of the model as a whole."""
        return summaries.glance(self)

    def augment(self, newdata: Any = None) -> pd.DataFrame:
        """The rows used, beside `fitted`, `residual`, `leverage`, standardised and studentised residuals and
        `cooks_distance`; or new data beside `fitted`."""
        return diagnostics.augment(self, newdata)

    def _influence(self) -> tuple[Sequence[str], Any]:
        """The names of the columns that `augment` adds after the residual, and a function from a block to them."""
        return diagnostics.influence_columns(self)

    def update(self, formula: str | None = None, data: Any = None, **arguments: Any) -> Any:
        """Fit again with a changed formula, in which `.` is what stood there, other data or other arguments."""
        request = self._request("update")
        shared = {name: arguments.pop(name) for name in _SHARED_ARGUMENTS if name in arguments}
        model = self._model.changed(arguments)
        if formula is not None:
            shared["formula"] = self._model.updated_formula(request, formula)
        if data is not None:
            shared["data"] = data
        return emit_warnings(model.fit(request.changed(**shared, clusters=())))

    def _refitting_model(self) -> Any:
        """The model for fitting other rows of the same data, perhaps starting from this solution."""
        return self._model

    @property
    def _settled(self) -> bool:
        """Whether the fit is as good as its kind gets, so that resampling may use it."""
        return self.converged

    def _leave_one_out(self) -> Array | None:
        """The residuals of the fits without each row, NaN where there is none, if they can be had without refitting."""
        return None

    def _reweighted(self) -> Callable[[Array], Array] | None:
        """A quick way from counts of the weighted rows to coefficients, a row for each draw; NaN where unsure."""
        return None

    def plot(self, which: str | None = None, *, ax: Any = None, **options: Any) -> Any:
        """A matplotlib Figure: the diagnostic panels that suit the kind, or the one plot that `which` names.

        Every kind has "coefficients", "conditioning" and "effect" (with `of=` a column). `ax` is the Axes to draw
        on, or several; with fewer Axes than panels, the first panels are drawn.
        """
        from lsmodels.models.shared.plotting import plot

        return plot(self, which, ax, options)

    @property
    def _panels(self) -> tuple[str, ...]:
        return ("residuals", "qq", "scale_location", "leverage")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file for `ls.load`. It holds no pickle and none of the data's rows."""
        from lsmodels.models.saving.files import save

        save(self, path)

    def __repr__(self) -> str:
        shown = self.coef.iloc[:20].to_string() + ("\n..." if len(self._names) > 20 else "")
        return printable(f"{summaries.heading(self)}\n{shown if self._names else 'No coefficients'}")


def normal_loglik(squares: float, nobs: int, log_weights: float) -> float:
    return 0.5 * (log_weights - nobs * (math.log(2 * math.pi * squares / nobs) + 1)) if squares else math.inf
