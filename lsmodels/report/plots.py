"""The drawing of each panel, from plain arrays. Text is never read as mathtext, since some of it is the user's."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import special

from lsmodels.common import Array
from lsmodels.errors import ModelError

Panel = Callable[[Any], None]

MOST_POINTS = 100_000
_GUIDE: dict[str, Any] = {"color": "0.55", "linewidth": 0.9, "linestyle": "--", "zorder": 1}


def draw(panels: Sequence[Panel], ax: Any, title: str = "") -> Any:
    """On the user's Axes, or on a new Figure, which is not shown."""
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ModelError("plots need matplotlib: install lsmodels with its plot extra") from None
    if ax is None:
        across = 2 if len(panels) == 4 else min(len(panels), 3)
        down = -(-len(panels) // across)
        size = (6.0, 4.4) if len(panels) == 1 else (4.3 * across, 3.5 * down + 0.3)
        figure = pyplot.figure(figsize=size, layout="constrained")
        figure.suptitle(
            title if len(title) < 12 * size[0] else title[: int(12 * size[0]) - 3] + "...",
            parse_math=False,
            fontsize=10,
        )
        axes = [figure.add_subplot(down, across, at + 1) for at in range(len(panels))]
    else:
        axes = list(np.ravel(ax))
    for panel, one in zip(panels, axes, strict=False):
        panel(one)
    return axes[0].figure


def _label(ax: Any, title: str, x: str, y: str) -> None:
    ax.set_title(title, parse_math=False, fontsize=11)
    ax.set_xlabel(x, parse_math=False)
    ax.set_ylabel(y, parse_math=False)


def _points(ax: Any, x: Array, y: Array, color: Any = "C0") -> None:
    """Of very many, a random sample and the few most extreme."""
    if len(y) > MOST_POINTS:
        ends = (np.argsort(values)[np.r_[:3, -3:0]] for values in (x, y))
        shown = np.concatenate([np.random.default_rng(0).choice(len(y), MOST_POINTS, replace=False), *ends])
        x, y = x[shown], y[shown]
    size, alpha = (4, 0.7) if len(y) < 500 else (2, 0.35)
    ax.plot(x, y, "o", color=color, markersize=size, alpha=alpha, markeredgewidth=0, rasterized=len(y) > 5_000)


def _name_extremes(ax: Any, x: Array, y: Array, sizes: Array, labels: Sequence[Any]) -> None:
    middle, width, height = (x.min() + x.max()) / 2, np.ptp(x), np.ptp(y)
    placed: list[int] = []
    for at in np.argsort(-sizes)[:3]:
        if all(abs(x[at] - x[other]) > 0.3 * width or abs(y[at] - y[other]) > 0.045 * height for other in placed):
            side = -1 if x[at] > middle else 1
            place = {
                "xytext": (4 * side, 0),
                "textcoords": "offset points",
                "ha": "left" if side > 0 else "right",
                "va": "center",
            }
            ax.annotate(str(labels[at]), (x[at], y[at]), fontsize=8, parse_math=False, **place)
            placed.append(at)


def _bins(x: Array, count: int) -> list[Array]:
    return np.array_split(np.argsort(x, kind="stable"), max(min(count, len(x)), 1))


def _trend(ax: Any, x: Array, y: Array) -> None:
    """A local linear smooth, through the means of small bins where there are many points."""
    if len(x) > 400:
        bins = _bins(x, 200)
        x, y = (np.array([values[rows].mean() for rows in bins]) for values in (x, y))
    if len(np.unique(x)) < 5:
        return
    grid = np.linspace(x.min(), x.max(), 60)
    offset = x - grid[:, None]
    weights = (
        np.maximum(
            1 - (np.abs(offset) / (1.001 * np.quantile(np.abs(offset), 0.67, axis=1, keepdims=True) + 1e-300)) ** 3, 0
        )
        ** 3
    )
    s0, s1, s2 = ((weights * offset**k).sum(axis=1) for k in range(3))
    ax.plot(grid, (s2 * (weights @ y) - s1 * ((weights * offset) @ y)) / (s0 * s2 - s1**2), color="C3", linewidth=1.3)


def scatter(ax: Any, x: Array, y: Array, labels: Sequence[Any], texts: tuple[str, str, str], zero: bool = True) -> None:
    known = np.flatnonzero(np.isfinite(x + y))
    if zero:
        ax.axhline(0, **_GUIDE)
    if len(known):
        _points(ax, x[known], y[known])
        _trend(ax, x[known], y[known])
        _name_extremes(
            ax,
            x[known],
            y[known],
            np.abs(y[known]),
            np.asarray(labels, dtype=object)[known].tolist() if len(known) < len(x) else labels,
        )
    _label(ax, *texts)


def normal_quantiles(ax: Any, residuals: Array) -> None:
    ordered = np.sort(residuals[np.isfinite(residuals)])
    if len(ordered) > 1:
        lower, upper = np.quantile(ordered, [0.25, 0.75])
        ax.axline((0, (lower + upper) / 2), slope=(upper - lower) / 1.349, **_GUIDE)
        _points(ax, special.ndtri((np.arange(len(ordered)) + 0.5) / len(ordered)), ordered)
    _label(ax, "Normal Q-Q", "Normal quantile", "Standardised residual")


def leverage(ax: Any, leverages: Array, residuals: Array, rank: float, labels: Sequence[Any]) -> None:
    ax.axhline(0, **_GUIDE)
    _points(ax, leverages, residuals)
    _name_extremes(
        ax, leverages, np.nan_to_num(residuals), np.nan_to_num(residuals**2 * leverages / (1 - leverages)), labels
    )
    ax.set_xlim(0, None)
    ax.ticklabel_format(axis="x", scilimits=(-2, 3))
    limits, grid = ax.get_ylim(), np.linspace(1e-4, min(ax.get_xlim()[1], 1.0), 200)
    for distance, style in ((0.5, ":"), (1.0, "-.")):
        reach = np.sqrt(distance * rank * (1 - grid) / grid)
        if reach[-1] < max(np.abs(limits)):
            ax.plot(
                np.r_[grid, np.nan, grid],
                np.r_[reach, np.nan, -reach],
                style,
                color="C3",
                linewidth=1,
                label=f"Cook's distance {distance:g}",
            )
            ax.legend(fontsize=8, loc="lower left")
    ax.set_ylim(limits)
    _label(ax, "Residuals against leverage", "Leverage", "Standardised residual")


def binned(ax: Any, fitted: Array, observed: Array, weights: Array, *, residuals: bool) -> None:
    """Mean residuals with their 95% band under the model; or shares observed against predicted."""
    bins = _bins(fitted, min(int(len(fitted) ** 0.5), 40) if residuals else min(max(len(fitted) // 10, 3), 10))
    p, y = (
        np.array([np.average(values[rows], weights=weights[rows]) for rows in bins]) for values in (fitted, observed)
    )
    reach = np.array(
        [2 * np.sqrt(weights[rows] @ (fitted[rows] * (1 - fitted[rows]))) / weights[rows].sum() for rows in bins]
    )
    centre = 0 * p if residuals else p
    ax.fill_between(p, centre - reach, centre + reach, color="0.5", alpha=0.2, linewidth=0)
    ax.plot(p, centre, **_GUIDE)
    _points(ax, p, y - p if residuals else y)
    _label(
        ax,
        *(
            ("Binned residuals", "Fitted probability", "Mean residual")
            if residuals
            else ("Calibration", "Fitted probability", "Share observed")
        ),
    )


def histogram(ax: Any, residuals: Array) -> None:
    ax.hist(residuals, bins=min(max(int(len(residuals) ** 0.5), 5), 60), density=True, color="C0", alpha=0.6)
    if spread := residuals.std():
        grid = np.linspace(residuals.min(), residuals.max(), 200)
        ax.plot(
            grid,
            np.exp(-0.5 * ((grid - residuals.mean()) / spread) ** 2) / (spread * (2 * np.pi) ** 0.5),
            color="C3",
            label="normal",
        )
        ax.legend(fontsize=8)
    _label(ax, "Residuals", "Residual", "Density")


def observed_against_fitted(ax: Any, fitted: Array, observed: Array) -> None:
    ax.axline((fitted.mean(),) * 2, slope=1, **_GUIDE)
    _points(ax, fitted, observed)
    _label(ax, "Observed against fitted", "Fitted", "Observed")


def intervals(
    ax: Any, labels: Sequence[str], centre: Array, lower: Array, upper: Array, texts: tuple[str, str, str]
) -> None:
    """A row for each, from the top."""
    at = np.arange(len(labels))
    ax.axvline(0, **_GUIDE)
    ax.hlines(at, lower, upper, color="C0", linewidth=1.5 if len(at) <= 40 else 0.5, alpha=1 if len(at) <= 40 else 0.4)
    ax.plot(centre, at, "o", color="C0", markersize=4 if len(at) <= 40 else 1.5)
    _rows(ax, labels)
    _label(ax, *texts)


def _rows(ax: Any, labels: Sequence[str]) -> None:
    if len(labels) <= 40:
        ax.set_yticks(range(len(labels)), labels, parse_math=False, fontsize=9 if len(labels) <= 15 else 7)
    ax.set_ylim(len(labels) - 0.4, -0.6)


def digits(ax: Any, labels: Sequence[str], kept: Array) -> None:
    ax.barh(np.arange(len(labels)), kept, 0.6 if len(labels) <= 40 else 1.0, color=np.where(kept < 3, "C3", "C0"))
    ax.set_xlim(0, 15.5)
    _rows(ax, labels)
    _label(ax, "Conditioning", "Digits that survive rounding the data", "")


def effect(
    ax: Any, grid: Any, curves: dict[str, Any], data: dict[str, tuple[Array, Array]], texts: tuple[str, str, str]
) -> None:
    """`curves` has a table of `fit`, `lower` and `upper` for each group. A list as `grid` is the levels of a factor."""
    handles = []
    for k, (name, table) in enumerate(curves.items()):
        color, (centre, lower, upper) = f"C{k}", (table[column].to_numpy() for column in ("fit", "lower", "upper"))
        if isinstance(grid, list):
            ax.vlines(range(len(grid)), lower, upper, color=color)
            handles += ax.plot(range(len(grid)), centre, "o", color=color)
            ax.set_xticks(range(len(grid)), grid, parse_math=False, rotation=90 * (sum(map(len, grid)) > 40))
            ax.set_xlim(-0.5, len(grid) - 0.5)
        else:
            ax.fill_between(grid, lower, upper, color=color, alpha=0.2, linewidth=0)
            handles += ax.plot(grid, centre, color=color)
        if name in data:
            _points(ax, *data[name], color)
    if len(curves) > 1:
        _legend(ax, handles, list(curves))
    _label(ax, *texts)


def _legend(ax: Any, handles: list[Any], names: list[str]) -> None:
    for text, name in zip(ax.legend(handles, ["x"] * len(names), fontsize=8).get_texts(), names, strict=True):
        text.set(text=name, parse_math=False)  # set afterwards, since a legend hides names that start with "_"


def lines(ax: Any, x: Array, series: dict[str, Array], texts: tuple[str, str, str], log: bool = False) -> None:
    handles = [ax.plot(x, values, marker="o" if len(x) <= 30 else "", markersize=4)[0] for values in series.values()]
    ax.set_yscale("log" if log and any((values > 0).any() for values in series.values()) else "linear")
    ax.xaxis.get_major_locator().set_params(integer=True)
    _legend(ax, handles, list(series))
    _label(ax, *texts)


def solver_errors(ax: Any, errors: Any, angle: str) -> None:
    floor, parts = 1e-17, dict(list(errors.groupby("solver", sort=False)))
    style = {"linestyle": "", "markersize": 4, "alpha": 0.7}
    handles = [
        ax.loglog(p["condition"], p["error"].clip(floor, 1e2), marker="o^svD<>"[k % 7], **style)[0]
        for k, p in enumerate(parts.values())
    ]
    bound = errors.sort_values("condition")
    handles += ax.loglog(bound["condition"], bound["linear"], **_GUIDE)
    _legend(ax, handles, [*parts, "linear bound"])
    _label(ax, f"Zielke's matrices, {angle} angle", "Condition number", "Relative error (exact ones at 1e-17)")
