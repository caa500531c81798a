"""The panels that show how a model fits its rows. Each draws plain arrays on the Axes that is its first argument."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special

from lsmodels.common import Array, listing
from lsmodels.report import numbers
from lsmodels.report.overlay import DrawnSeries, overlay_of
from lsmodels.report.plot_parts import (
    ACCENT_COLOUR,
    CURVE_POINTS,
    GUIDE,
    NAMED_OUTLIERS,
    PanelTexts,
    add_points,
    add_texts,
    add_trend,
    equal_bins,
    halo,
    name_outliers,
)

if TYPE_CHECKING:  # matplotlib is an extra
    from matplotlib.axes import Axes

NORMAL_IQR = 1.349  # in standard deviations
COOK_CONTOURS = ((0.5, ":"), (1.0, "-."))  # the customary distances at which to worry, with their line styles
LEAST_CONTOUR_LEVERAGE = 1e-4  # of the largest that is shown; at zero the contours are infinite
LEVEL_SPREAD = 0.4  # the width over which the points of one level are spread, so that they don't hide each other

# More bins show more detail, and fewer show less noise. Residuals get the root of the number of rows, within limits.
MOST_RESIDUAL_BINS = 40
LEAST_HISTOGRAM_BINS = 5
MOST_HISTOGRAM_BINS = 60
TRIALS_PER_CALIBRATION_BIN = 10
LEAST_CALIBRATION_BINS = 3
MOST_CALIBRATION_BINS = 10
BAND_ERRORS = 2  # a band of two standard errors holds about 95% of the bins, if the model is right

CONTOUR_NAME = {"xytext": (-3, 0), "textcoords": "offset points", "ha": "right", "va": "top", "fontsize": 7}
STANDARDISED = "Standardised residual"
NOTHING_TO_SHOW = "An exact fit has no standardised residuals"


def _finite(x: Array, y: Array, labels: pd.Index) -> tuple[Array, Array, pd.Index]:
    finite = np.isfinite(x + y)
    return (x, y, labels) if finite.all() else (x[finite], y[finite], labels[finite])


def scatter(ax: "Axes", x: Array, y: Array, labels: pd.Index, texts: PanelTexts, zero: bool = True) -> None:
    """Draw the finite points with their trend, and name those farthest from y = 0. `zero` adds a line there."""
    if zero:
        ax.axhline(0, **GUIDE)
    series = overlay_of(ax).new_series()
    x, y, labels = _finite(x, y, labels)
    if len(x):
        add_points(ax, x, y, series)
        add_trend(ax, x, y, series)
        name_outliers(ax, x, y, np.abs(y), labels, series)
    add_texts(ax, texts if len(x) else texts._replace(remark=NOTHING_TO_SHOW))


def normal_quantiles(ax: "Axes", residuals: Array, labels: pd.Index, standard: bool = False) -> None:
    """Draw the ordered residuals against normal quantiles, with the line through their quartiles.

    If they should be `standard` normal, and not just normal, the line is the diagonal.
    """
    series = overlay_of(ax).new_series()
    residuals, _, labels = _finite(residuals, residuals, labels)
    if len(residuals) > 1:
        order = np.argsort(residuals)
        ordered, quantiles = residuals[order], special.ndtri((np.arange(len(order)) + 0.5) / len(order))
        lower, upper = (-NORMAL_IQR / 2, NORMAL_IQR / 2) if standard else np.quantile(ordered, [0.25, 0.75])
        series.accents.append(ax.axline((0, (lower + upper) / 2), slope=(upper - lower) / NORMAL_IQR, **GUIDE))
        add_points(ax, quantiles, ordered, series)
        name_outliers(ax, quantiles, ordered, np.abs(ordered), labels[order], series)
    add_texts(ax, PanelTexts("Normal Q-Q", "Normal quantile", STANDARDISED, "" if len(residuals) else NOTHING_TO_SHOW))


def leverage(ax: "Axes", leverages: Array, residuals: Array, distances: Array, rank: float, labels: pd.Index) -> None:
    """Draw standardised residuals against leverages, and name the rows with the largest Cook's `distances`."""
    ax.axhline(0, **GUIDE)
    overlay = overlay_of(ax)
    series, shown = overlay.new_series(), np.isfinite(residuals)
    add_points(ax, leverages[shown], residuals[shown], series)
    name_outliers(ax, leverages[shown], residuals[shown], distances[shown], labels[shown], series)
    ax.update_datalim([(0, 0)])
    ax.autoscale_view()
    ax.locator_params(axis="x", nbins=5)
    ax.ticklabel_format(axis="x", scilimits=(-3, 3))
    _add_cook_contours(ax, rank, series)
    hidden = labels[~shown].to_flat_index().astype(str).tolist()
    remark = f"Rows that are fitted exactly aren't shown: {listing(hidden, NAMED_OUTLIERS)}" if hidden else ""
    add_texts(ax, PanelTexts("Residuals against leverage", "Leverage", STANDARDISED, remark))


def _add_cook_contours(ax: "Axes", rank: float, series: DrawnSeries) -> None:
    """Draw those contours of Cook's distance that come into view, without changing the view."""
    from matplotlib.lines import Line2D

    leverages = np.linspace(LEAST_CONTOUR_LEVERAGE, 1, CURVE_POINTS) * min(ax.get_xlim()[1], 1.0)
    for distance, style in COOK_CONTOURS:
        residuals = np.sqrt(distance * rank * (1 - leverages) / leverages)
        if residuals[-1] < max(np.abs(ax.get_ylim())):
            # A NaN breaks the line between the upper branch and the lower one.
            x, y = np.r_[leverages, np.nan, leverages], np.r_[residuals, np.nan, -residuals]
            line = Line2D(x, y, linewidth=1, linestyle=style, color=ACCENT_COLOUR, zorder=1)
            end = leverages[-1], residuals[-1] if residuals[-1] < ax.get_ylim()[1] else -residuals[-1]
            text = ax.annotate(f"Cook's {distance:g}", end, color=ACCENT_COLOUR, in_layout=False, **CONTOUR_NAME)
            series.accents += [ax.add_artist(line), text]


def by_level(ax: "Axes", codes: Array, levels: Sequence[str], residuals: Array, labels: pd.Index, name: str) -> None:
    """Draw the standardised residuals of each of the `levels`, side by side in the order of their rows."""
    ax.axhline(0, **GUIDE)
    overlay = overlay_of(ax)
    series, rows = overlay.new_series(), pd.Series(codes).groupby(codes)
    spread = (rows.cumcount().to_numpy() + 0.5) / np.bincount(codes)[codes] - 0.5
    x, y, labels = _finite(overlay.places(levels, in_rows=False)[codes] + LEVEL_SPREAD * spread, residuals, labels)
    add_points(ax, x, y, series)
    name_outliers(ax, x, y, np.abs(y), labels, series)
    add_texts(ax, PanelTexts("Residuals by level", name, STANDARDISED, "All rows have the same leverage"))


def histogram(ax: "Axes", residuals: Array, name: str) -> None:
    """Draw the residuals' histogram, with the normal density that has their mean and standard deviation."""
    series = overlay_of(ax).new_series()
    bins = min(max(int(len(residuals) ** 0.5), LEAST_HISTOGRAM_BINS), MOST_HISTOGRAM_BINS)
    series.handle = ax.hist(residuals, bins=bins, density=True, color=series.colour, alpha=0.55)[2][0]
    sd = residuals.std()
    if sd:
        x = np.linspace(residuals.min(), residuals.max(), CURVE_POINTS)
        density = np.exp(-0.5 * ((x - residuals.mean()) / sd) ** 2) / (sd * (2 * np.pi) ** 0.5)
        series.accents += ax.plot(x, density, color=ACCENT_COLOUR, linewidth=1.4)
    add_texts(ax, PanelTexts("Residuals, with a normal curve", name, "Density"))


def observed_against_fitted(ax: "Axes", fitted: Array, observed: Array) -> None:
    ax.axline((fitted.mean(), fitted.mean()), slope=1, **GUIDE | {"zorder": 3})
    add_points(ax, fitted, observed, overlay_of(ax).new_series())
    add_texts(ax, PanelTexts("Observed against fitted", "Fitted", "Observed"))


def added_variable(
    ax: "Axes", x: Array, y: Array, slope: float, sways: Array, labels: pd.Index, texts: PanelTexts
) -> None:
    """Draw the points with their line through the origin, and name those that `sways` says pull at it most."""
    series = overlay_of(ax).new_series()
    add_points(ax, x, y, series)
    ends = np.array([x.min(), x.max()])
    series.accents += ax.plot(ends, slope * ends, color=ACCENT_COLOUR, linewidth=1.4, path_effects=halo(), zorder=3)
    name_outliers(ax, x, y, sways, labels, series)
    add_texts(ax, texts._replace(remark=f"Slope {numbers.number(slope)}"))


# Binary responses, whose single residuals show nothing.


def binned_residuals(ax: "Axes", fitted: Array, observed: Array, weights: Array) -> None:
    """Draw the mean residual in bins of the fitted probability, with its 95% band under the model."""
    bins = min(int(max(len(fitted), weights.sum()) ** 0.5), MOST_RESIDUAL_BINS)
    probabilities, shares, errors = _bin_means(fitted, observed, weights, bins)
    ax.axhline(0, **GUIDE)
    _add_bins(ax, probabilities, shares - probabilities, np.zeros(len(probabilities)), errors)
    add_texts(ax, PanelTexts("Binned residuals", "Fitted probability", "Mean residual"))


def calibration(ax: "Axes", fitted: Array, observed: Array, weights: Array) -> None:
    """Draw the share of successes in bins of the fitted probability, with its 95% band under the model."""
    bins = int(max(len(fitted), weights.sum())) // TRIALS_PER_CALIBRATION_BIN
    bins = min(max(bins, LEAST_CALIBRATION_BINS), MOST_CALIBRATION_BINS)
    probabilities, shares, errors = _bin_means(fitted, observed, weights, bins)
    ax.axline((probabilities[0], probabilities[0]), slope=1, **GUIDE)
    _add_bins(ax, probabilities, shares, probabilities, errors, limits=(0, 1))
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


def _add_bins(
    ax: "Axes", x: Array, y: Array, expected: Array, errors: Array, limits: tuple[float, float] = (-1, 1)
) -> None:
    """Draw the bins' values, and the band about what the model expects, within the `limits` of what is possible."""
    series = overlay_of(ax).new_series()
    lower, upper = (np.clip(expected + side * BAND_ERRORS * errors, *limits) for side in (-1, 1))
    ax.fill_between(x, lower, upper, color=series.colour, alpha=0.15, linewidth=0)
    add_points(ax, x, y, series)


def roc(ax: "Axes", false_rates: Array, true_rates: Array, area: float) -> None:
    """Draw the share of successes above each threshold against that of failures, and say what area lies beneath."""
    overlay = overlay_of(ax)
    series, overlay.legend_place = overlay.new_series(f"AUC {area:.3f}"), "lower right"
    ax.axline((0, 0), slope=1, **GUIDE)
    (series.handle,) = ax.plot(false_rates, true_rates, color=series.colour, linewidth=1.6)
    ax.set(xlim=(-0.02, 1.02), ylim=(-0.02, 1.02), aspect="equal")
    add_texts(ax, PanelTexts("ROC curve", "False positive rate (1 − specificity)", "True positive rate (sensitivity)"))
