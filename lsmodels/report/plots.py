"""The drawing of each kind of panel, from plain arrays, on the Axes that is its first argument."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from lsmodels.common import Array
from lsmodels.report.plot_parts import (
    ACCENT_COLOUR,
    DATA_COLOUR,
    GUIDE,
    MOST_NAMED_ROWS,
    PanelTexts,
    add_legend,
    add_points,
    add_texts,
    add_trend,
    equal_bins,
    name_outliers,
    name_rows,
)

if TYPE_CHECKING:  # matplotlib is an extra
    from matplotlib.axes import Axes

NORMAL_IQR = 1.349  # in standard deviations
CURVE_POINTS = 200  # enough for a curve to look smooth
COOK_CONTOURS = ((0.5, ":"), (1.0, "-."))  # the customary distances at which to worry, with their line styles
LEAST_CONTOUR_LEVERAGE = 1e-4  # at zero the contours are infinite

# More bins show more detail, and fewer show less noise. Residuals get the root of the number of rows, within limits.
MOST_RESIDUAL_BINS = 40
LEAST_HISTOGRAM_BINS = 5
MOST_HISTOGRAM_BINS = 60
ROWS_PER_CALIBRATION_BIN = 10
LEAST_CALIBRATION_BINS = 3
MOST_CALIBRATION_BINS = 10
BAND_ERRORS = 2  # a band of two standard errors holds about 95% of the bins, if the model is right

FEW_DIGITS = 3  # a coefficient with fewer is marked
MOST_LEVEL_CHARACTERS = 40  # of a factor's levels together; longer names are turned upright
MOST_MARKED_POINTS = 30  # on a line
SOLVER_MARKERS = "o^svD<>"
# A log scale has no zero, so exact solutions are drawn just below rounding. And all errors above 1 are equally wrong.
LEAST_SHOWN_ERROR = 1e-17
GREATEST_SHOWN_ERROR = 1e2


# Residuals.


def scatter(ax: "Axes", x: Array, y: Array, labels: Sequence[object], texts: PanelTexts, zero: bool = True) -> None:
    """Draw the finite points with their trend, and name those farthest from y = 0. `zero` adds a line there."""
    if zero:
        ax.axhline(0, **GUIDE)
    finite = np.isfinite(x + y)
    if not finite.all():
        x, y = x[finite], y[finite]
        labels = np.asarray(labels, dtype=object)[finite].tolist()
    if len(x):
        add_points(ax, x, y)
        add_trend(ax, x, y)
        name_outliers(ax, x, y, np.abs(y), labels)
    add_texts(ax, texts)


def normal_quantiles(ax: "Axes", residuals: Array) -> None:
    """Draw the ordered residuals against normal quantiles, with the line through their quartiles."""
    ordered = np.sort(residuals[np.isfinite(residuals)])
    if len(ordered) > 1:
        lower, upper = np.quantile(ordered, [0.25, 0.75])
        ax.axline((0, (lower + upper) / 2), slope=(upper - lower) / NORMAL_IQR, **GUIDE)
        add_points(ax, special.ndtri((np.arange(len(ordered)) + 0.5) / len(ordered)), ordered)
    add_texts(ax, PanelTexts("Normal Q-Q", "Normal quantile", "Standardised residual"))


def leverage(ax: "Axes", leverages: Array, residuals: Array, rank: float, labels: Sequence[object]) -> None:
    """Draw standardised residuals against leverages, and name the rows with the largest Cook's distance."""
    ax.axhline(0, **GUIDE)
    add_points(ax, leverages, residuals)
    influence = np.nan_to_num(residuals**2 * leverages / (1 - leverages))
    name_outliers(ax, leverages, np.nan_to_num(residuals), influence, labels)
    ax.set_xlim(0, None)
    ax.ticklabel_format(axis="x", scilimits=(-2, 3))
    _add_cook_contours(ax, rank)
    add_texts(ax, PanelTexts("Residuals against leverage", "Leverage", "Standardised residual"))


def _add_cook_contours(ax: "Axes", rank: float) -> None:
    """Draw those contours of Cook's distance that come into view, without changing the view."""
    y_limits = ax.get_ylim()
    leverages = np.linspace(LEAST_CONTOUR_LEVERAGE, min(ax.get_xlim()[1], 1.0), CURVE_POINTS)
    for distance, style in COOK_CONTOURS:
        residuals = np.sqrt(distance * rank * (1 - leverages) / leverages)
        if residuals[-1] < max(np.abs(y_limits)):
            # A NaN breaks the line between the upper branch and the lower one.
            x = np.r_[leverages, np.nan, leverages]
            y = np.r_[residuals, np.nan, -residuals]
            ax.plot(x, y, style, color=ACCENT_COLOUR, linewidth=1, label=f"Cook's distance {distance:g}")
            ax.legend(fontsize=8, loc="lower left")
    ax.set_ylim(y_limits)


def histogram(ax: "Axes", residuals: Array) -> None:
    """Draw the residuals' histogram, with the normal density that has their mean and standard deviation."""
    bins = min(max(int(len(residuals) ** 0.5), LEAST_HISTOGRAM_BINS), MOST_HISTOGRAM_BINS)
    ax.hist(residuals, bins=bins, density=True, color=DATA_COLOUR, alpha=0.6)
    sd = residuals.std()
    if sd:
        x = np.linspace(residuals.min(), residuals.max(), CURVE_POINTS)
        density = np.exp(-0.5 * ((x - residuals.mean()) / sd) ** 2) / (sd * (2 * np.pi) ** 0.5)
        ax.plot(x, density, color=ACCENT_COLOUR, label="normal")
        ax.legend(fontsize=8)
    add_texts(ax, PanelTexts("Residuals", "Residual", "Density"))


def observed_against_fitted(ax: "Axes", fitted: Array, observed: Array) -> None:
    ax.axline((fitted.mean(), fitted.mean()), slope=1, **GUIDE)
    add_points(ax, fitted, observed)
    add_texts(ax, PanelTexts("Observed against fitted", "Fitted", "Observed"))


# Binary responses, whose single residuals show nothing.


def binned_residuals(ax: "Axes", fitted: Array, observed: Array, weights: Array) -> None:
    """Draw the mean residual in bins of the fitted probability, with its 95% band under the model."""
    bins = min(int(len(fitted) ** 0.5), MOST_RESIDUAL_BINS)
    probabilities, shares, errors = _bin_means(fitted, observed, weights, bins)
    _add_band(ax, probabilities, np.zeros(len(probabilities)), errors)
    add_points(ax, probabilities, shares - probabilities)
    add_texts(ax, PanelTexts("Binned residuals", "Fitted probability", "Mean residual"))


def calibration(ax: "Axes", fitted: Array, observed: Array, weights: Array) -> None:
    """Draw the share of successes in bins of the fitted probability, with its 95% band under the model."""
    bins = min(max(len(fitted) // ROWS_PER_CALIBRATION_BIN, LEAST_CALIBRATION_BINS), MOST_CALIBRATION_BINS)
    probabilities, shares, errors = _bin_means(fitted, observed, weights, bins)
    _add_band(ax, probabilities, probabilities, errors)
    add_points(ax, probabilities, shares)
    add_texts(ax, PanelTexts("Calibration", "Fitted probability", "Share observed"))


def _bin_means(fitted: Array, observed: Array, weights: Array, count: int) -> tuple[Array, Array, Array]:
    """Return each bin's mean fitted probability, its share of successes, and the standard error of that share."""
    probabilities, shares, errors = [], [], []
    for rows in equal_bins(fitted, count):
        p, trials = fitted[rows], weights[rows]
        probabilities.append(np.average(p, weights=trials))
        shares.append(np.average(observed[rows], weights=trials))
        errors.append(np.sqrt(trials @ (p * (1 - p))) / trials.sum())
    return np.array(probabilities), np.array(shares), np.array(errors)


def _add_band(ax: "Axes", x: Array, expected: Array, errors: Array) -> None:
    half_width = BAND_ERRORS * errors
    ax.fill_between(x, expected - half_width, expected + half_width, color="0.5", alpha=0.2, linewidth=0)
    ax.plot(x, expected, **GUIDE)


# Estimates.


def intervals(ax: "Axes", labels: Sequence[str], centre: Array, lower: Array, upper: Array, texts: PanelTexts) -> None:
    """Draw estimates with their intervals, one in each row from the top."""
    rows = np.arange(len(labels))
    crowded = len(labels) > MOST_NAMED_ROWS
    ax.axvline(0, **GUIDE)
    ax.hlines(rows, lower, upper, color=DATA_COLOUR, linewidth=0.5 if crowded else 1.5, alpha=0.4 if crowded else 1)
    ax.plot(centre, rows, "o", color=DATA_COLOUR, markersize=1.5 if crowded else 4)
    name_rows(ax, labels)
    add_texts(ax, texts)


def digits(ax: "Axes", labels: Sequence[str], kept: Array) -> None:
    """Draw a bar for the number of digits that each coefficient has `kept`."""
    thickness = 1.0 if len(labels) > MOST_NAMED_ROWS else 0.6
    ax.barh(np.arange(len(labels)), kept, thickness, color=np.where(kept < FEW_DIGITS, ACCENT_COLOUR, DATA_COLOUR))
    ax.set_xlim(0, 15.5)
    name_rows(ax, labels)
    add_texts(ax, PanelTexts("Conditioning", "Digits that survive rounding the data"))


def effect(
    ax: "Axes",
    grid: Array | list[str],
    curves: Mapping[str, pd.DataFrame],
    data: Mapping[str, tuple[Array, Array]],
    texts: PanelTexts,
) -> None:
    """Draw predictions with their intervals along a `grid` of numbers, or of a factor's levels if it is a list.

    By the name of each group, `curves` has a table of `fit`, `lower` and `upper`, and `data` may have its x and y.
    """
    handles = []
    for position, (name, table) in enumerate(curves.items()):
        colour = f"C{position}"
        fit, lower, upper = (table[column].to_numpy() for column in ("fit", "lower", "upper"))
        if isinstance(grid, list):
            places = range(len(grid))
            ax.vlines(places, lower, upper, color=colour)
            handles += ax.plot(places, fit, "o", color=colour)
            rotation = 90 if sum(map(len, grid)) > MOST_LEVEL_CHARACTERS else 0
            ax.set_xticks(places, grid, parse_math=False, rotation=rotation)
            ax.set_xlim(-0.5, len(grid) - 0.5)
        else:
            ax.fill_between(grid, lower, upper, color=colour, alpha=0.2, linewidth=0)
            handles += ax.plot(grid, fit, color=colour)
        if name in data:
            add_points(ax, *data[name], colour)
    if len(curves) > 1:
        add_legend(ax, handles, list(curves))
    add_texts(ax, texts)


# Solvers.


def lines(ax: "Axes", x: Array, series: Mapping[str, Array], texts: PanelTexts, log: bool = False) -> None:
    """Draw named series against whole numbers, on a `log` scale if that is asked for and any value is positive."""
    marker = "o" if len(x) <= MOST_MARKED_POINTS else ""
    handles = []
    for values in series.values():
        handles += ax.plot(x, values, marker=marker, markersize=4)
    any_positive = any((values > 0).any() for values in series.values())
    ax.set_yscale("log" if log and any_positive else "linear")
    ax.xaxis.get_major_locator().set_params(integer=True)
    add_legend(ax, handles, list(series))
    add_texts(ax, texts)


def solver_errors(ax: "Axes", errors: pd.DataFrame, angle: str) -> None:
    """Draw each solver's errors against the condition numbers, from the rows of `Verification.errors` at one angle."""
    handles = []
    names = []
    for position, (solver, rows) in enumerate(errors.groupby("solver", sort=False)):
        shown = rows["error"].clip(LEAST_SHOWN_ERROR, GREATEST_SHOWN_ERROR)
        marker = SOLVER_MARKERS[position % len(SOLVER_MARKERS)]
        handles += ax.loglog(rows["condition"], shown, marker=marker, linestyle="", markersize=4, alpha=0.7)
        names.append(solver)
    by_condition = errors.sort_values("condition")
    handles += ax.loglog(by_condition["condition"], by_condition["linear"], **GUIDE)
    add_legend(ax, handles, [*names, "linear bound"])
    y_label = f"Relative error (exact ones at {LEAST_SHOWN_ERROR})"
    add_texts(ax, PanelTexts(f"Zielke's matrices, {angle} angle", "Condition number", y_label))
