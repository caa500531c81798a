"""The fits of one model at several quantiles."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from lsmodels.common import Array, check_choice, check_fraction, counted, listing, progress
from lsmodels.errors import FitError, ModelError
from lsmodels.fit import collection_plot, covariance_choice
from lsmodels.fit.coefficients import check_level
from lsmodels.fit.collection import FitCollection
from lsmodels.fit.facade import Fit, as_fit, result_of
from lsmodels.fit.term_tests import statistic_columns
from lsmodels.inference.hypotheses import Test, critical_value
from lsmodels.models.rq.result import QuantileResult
from lsmodels.models.rq.slopes import SlopeTests
from lsmodels.notes import Note, warn
from lsmodels.report.frames import ResultTable
from lsmodels.report.panels import Panel, draw
from lsmodels.report.plot_parts import PanelTexts
from lsmodels.report.quantile_plot import by_quantile
from lsmodels.solvers.linear.solve import solve_linear

if TYPE_CHECKING:  # matplotlib is an extra
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SAME_TAU = 1e-12  # the relative difference within which two values are one quantile, as are 0.3 and 3 * 0.1
SAME_LABEL = 1e-7  # and that within which a number finds its fit, whose tau may have been in single precision
ROUNDED_PREDICTION = 1e-12  # of the predictions' size: two planes through one row differ there by rounding


def is_several(tau: object) -> bool:
    """Return whether `tau` is a list or the like, even of one value."""
    return isinstance(tau, Iterable) and not isinstance(tau, str | bytes | Mapping) and getattr(tau, "ndim", 1) > 0


def read_taus(values: object) -> tuple[float, ...]:
    """Return the quantiles in rising order, each once."""
    given = values.tolist() if isinstance(values, np.ndarray) else list(cast(Iterable[float], values))
    if not given:
        raise ModelError("tau is empty; give one quantile or more, as in tau=[0.1, 0.5, 0.9]")
    for tau in given:
        check_fraction("each tau", tau)
    taus: list[float] = []
    for tau in sorted(map(float, given)):
        if not (taus and math.isclose(tau, taus[-1], rel_tol=SAME_TAU)):
            taus.append(tau)
    return tuple(taus)


class QuantileFits(FitCollection):
    """Quantile regressions of one model, from `rq` with several `tau`. It has all that a `FitCollection` has.

    It prints as a table of coefficients by `tau`, and `fits[0.5]` is the `QuantileFit` at one quantile. `plot()` draws
    each coefficient against `tau`.
    """

    @property
    def fitted(self) -> pd.DataFrame:
        """The fitted quantiles, with a column for each `tau`."""
        return self._side_by_side(lambda fit: fit.fitted)

    @property
    def residuals(self) -> pd.DataFrame:
        """Observed minus fitted, with a column for each `tau`."""
        return self._side_by_side(lambda fit: fit.residuals)

    def glance(self) -> pd.DataFrame:
        """Each fit's `glance()`, one under the other. The first column is `tau`."""
        return super().glance().drop(columns="by_tau")

    def predict(
        self, newdata: object = None, interval: str | None = None, level: float = 0.95, **options: Any
    ) -> pd.DataFrame:
        """Predict every quantile, in a column for each `tau`.

        Nothing keeps separate fits in order, so a warning says where a lower quantile is above a higher one.

        Args:
            newdata: A table with the predictors' columns; by default the rows of the fits.
            interval: "confidence" for the columns `fit`, `se`, `lower` and `upper` under each `tau`.
            level: The coverage of the interval.
            options: The other options of `Fit.predict`, such as `offset=`.
        """
        table = self._side_by_side(lambda fit: fit.predict(newdata, interval, level, **options))
        warn(_crossing_notes(table if table.columns.nlevels == 1 else table.xs("fit", axis=1, level=1)))
        return table

    def equal_slopes(self, joint: bool = True) -> Test | pd.DataFrame:
        """Test that no slope changes with `tau`, as is so if the predictors only shift the response.

        This is a Wald F test, which follows the covariance of `with_vcov`. With `joint=False` you get a table with a
        test for each slope, in place of one `Test` of all.
        """
        check_choice("joint", joint, (True, False))
        if not joint:
            return self.anova(joint=False)
        slopes = SlopeTests(self._results())
        return self._with_failures(slopes.test(range(len(slopes.names)), label=self._test_title()))

    def anova(self, *, joint: bool = True) -> pd.DataFrame:
        """The test of `equal_slopes` as a table; with `joint=False` it has a row for each slope.

        For tests of the terms at one quantile, use `fits[tau].anova()`.
        """
        check_choice("joint", joint, (True, False))
        slopes = SlopeTests(self._results())
        positions = list(range(len(slopes.names)))
        tests = [slopes.test(positions)] if joint else [slopes.test([position]) for position in positions]
        notes = dict.fromkeys(note for test in tests for note in self._with_failures(test).notes)
        columns = {"df": [test.df for test in tests], "df_residual": [test.df_residual for test in tests]}
        title = (
            f"{self._test_title()}: Wald F {'test' if joint else 'tests'}; standard errors: {slopes.covariance_label}"
        )
        heading = [self._heading(), title, *(f"Note: {text}" for text in notes)]
        return ResultTable.of(columns | statistic_columns(tests), ["all slopes"] if joint else slopes.names, heading)

    def with_vcov(self, kind: str, **options: object) -> "QuantileFits":
        """Return the same fits with other standard errors. A fit that can't have them is listed in `failed`.

        Args:
            kind: "nid" (the default of a fit) estimates each row's error density from fits at neighbouring quantiles,
                "ker" by a kernel, and "iid" one density for all rows. "bootstrap" refits with random weights.
            options: `n=` and `seed=` for the bootstrap, and `df=` for the degrees of freedom of t and F.
        """
        results = {result.tau: result for result in self._results()}

        def chosen(tau: float) -> QuantileResult:
            return cast(QuantileResult, covariance_choice.with_vcov(results[tau], kind, options))

        return collect(tuple(results), chosen, self._failed)

    def update(self, formula: str | None = None, data: object = None, **arguments: object) -> "QuantileFits | Fit":
        """Fit again with some changes, and return the new fits.

        Args:
            formula: A new formula, in which `.` stands for what was there, as in ". ~ . + x".
            data: Other data.
            arguments: New values for any arguments of `rq`. A single number for `tau` gives a single fit.
        """
        return self._fit_at(0).update(formula, data, **({"tau": [*self._labels, *self._failed]} | arguments))

    def plot(
        self,
        names: str | Sequence[str] | None = None,
        *,
        level: float = 0.95,
        exponentiate: bool = False,
        sort: bool = False,
        ax: "Axes | Sequence[Axes] | None" = None,
    ) -> "Figure":
        """Draw each coefficient against `tau`, with its pointwise band, and return the matplotlib Figure.

        The horizontal lines are the least-squares estimate and the ends of its interval.

        Args:
            names: The coefficients to draw, a panel for each.
            level: The coverage of the bands.
            exponentiate: Whether to draw the exponentials of the estimates, which suits a logged response.
            sort: Whether to draw the estimates in order of size instead, as any `FitCollection` can.
            ax: The Axes to draw on, or one for each panel. By default a new figure is made.
        """
        if sort:
            return super().plot(names, level=level, exponentiate=exponentiate, sort=sort, ax=ax)
        all_names = self._members.names
        chosen = collection_plot.chosen_names(all_names, names)
        tidy = self._tidy(level, exponentiate)[1].reindex(columns=["estimate", "lower", "upper"])
        estimates = tidy.to_numpy(dtype=float).reshape(len(self), len(all_names), -1)
        y_label = f"{'exp(estimate)' if exponentiate else 'Estimate'} and {100 * level:g}% interval"
        with np.errstate(all="ignore"):
            means = _least_squares(self._results()[0], level)
            panels: list[Panel] = [
                partial(
                    by_quantile,
                    taus=self._labels.to_numpy(),
                    estimates=estimates[:, column],
                    least_squares=np.exp(means[column]) if exponentiate else means[column],
                    no_effect=1.0 if exponentiate else 0.0,
                    texts=PanelTexts(all_names[column], "tau", y_label),
                )
                for column in map(all_names.index, chosen)
            ]
            return draw(panels, ax, self._heading(), traits={"formula": self._fit_at(0).formula or ""})

    def _results(self) -> list[QuantileResult]:
        return [cast(QuantileResult, result_of(self._fit_at(position))) for position in range(len(self))]

    def _side_by_side(self, of_fit: Callable[[Fit], pd.Series | pd.DataFrame]) -> pd.DataFrame:
        parts = [of_fit(self._fit_at(position)) for position in range(len(self))]
        return pd.concat(parts, axis=1, keys=self._labels)

    def _test_title(self) -> str:
        return f"Equal slopes at tau = {listing([f'{tau:g}' for tau in self._labels])}"

    def _with_failures(self, test: Test) -> Test:
        if not self._failed:
            return test
        left_out = f"The test leaves out tau = {listing([f'{tau:g}' for tau in self._failed])}; see .failed."
        return replace(test, notes=(*test.notes, left_out))

    def _heading(self) -> str:
        return f"Quantile regression: {self._fit_at(0).formula}, by tau ({counted(len(self), 'fit')})"

    def _remarks(self) -> list[str]:
        remarks = super()._remarks()
        if several := [f"{result.tau:g}" for result in self._results() if not result.unique]:
            remarks.append(f"The optimum is not unique at tau = {listing(several)}.")
        return remarks

    def _position(self, label: object) -> int | None:
        if not isinstance(label, Real):
            return None
        nearest = int(np.abs(self._labels.to_numpy() - float(label)).argmin())
        found = math.isclose(self._labels[nearest], label, rel_tol=SAME_LABEL)
        return nearest if found and label not in self._failed else None

    def _tidy(self, level: float, exponentiate: bool) -> tuple[Array, pd.DataFrame]:
        check_level(level)
        check_choice("exponentiate", exponentiate, (False, True))

        def of_fit(fit: Fit) -> pd.DataFrame:
            try:
                return fit.tidy(level, exponentiate=exponentiate)
            except FitError:  # the density can't be estimated at this quantile, which mustn't hide the others
                estimates = np.exp(fit.coef) if exponentiate else fit.coef
                return pd.DataFrame({"term": estimates.index, "estimate": estimates.to_numpy()})

        return self._members.stacked(lambda _: {}, of_fit)


def collect(
    taus: Sequence[float], attempt: Callable[[float], QuantileResult], failed: Mapping[Hashable, str] | None = None
) -> QuantileFits:
    """Return the results for `taus`, beside those that had `failed` before. If none succeeds, raise the first error."""
    results, errors = [], {}
    for tau in progress(taus, "Quantiles"):
        try:
            results.append(attempt(tau))
        except FitError as error:
            errors[tau] = error
    if not results:
        raise errors[taus[0]]
    if errors:
        warn([Note(f"There is no fit at tau = {listing([f'{tau:g}' for tau in errors])}; see .failed.", "model")])
    labels = pd.Index([result.tau for result in results], name="tau")
    messages = dict(failed or {})
    messages.update((tau, str(error)) for tau, error in errors.items())
    return QuantileFits(labels, [as_fit(result) for result in results], messages)


def _crossing_notes(quantiles: pd.DataFrame) -> list[Note]:
    """Return a warning if in any row the predicted `quantiles` don't rise from one column to the next."""
    values = quantiles.to_numpy()
    sizes = np.abs(values[np.isfinite(values)])
    if not len(sizes):
        return []
    falls = np.diff(values, axis=1) < -ROUNDED_PREDICTION * (np.abs(values[:, 1:]) + np.median(sizes))
    if not len(rows := np.flatnonzero(falls.any(axis=1))):
        return []
    taus = quantiles.columns
    pairs = [f"{taus[column]:g} above {taus[column + 1]:g}" for column in np.flatnonzero(falls.any(axis=0))]
    text = (
        f"The quantiles cross in {counted(len(rows), 'row')} ({listing([str(row) for row in quantiles.index[rows]])}), "
        f"with tau = {listing(pairs)}. That happens where the data is thin or the formula doesn't fit; sort each "
        "row's predictions if they must be in order."
    )
    return [Note(text, "model")]


def _least_squares(result: QuantileResult, level: float) -> Array:
    """Return a row for each coefficient of `lm` on the same rows and weights: its estimate, lower and upper end."""
    solution = solve_linear(result.rows_in_memory("plot"), result.nobs).solution
    half_widths = np.full(len(solution.coef), np.nan)
    if solution.df_residual > 0:
        errors = math.sqrt(solution.dispersion) * solution.factorisation.kappa_b
        half_widths[solution.kept] = critical_value(level, solution.df_residual) * errors
    return np.column_stack([solution.coef, solution.coef - half_widths, solution.coef + half_widths])
