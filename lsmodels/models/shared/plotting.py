"""What each of a fit's plots shows. The drawing is in `report.plots`."""

import inspect
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lsmodels.common import Array, check_choice, closest, lazy
from lsmodels.errors import FitError, ModelError
from lsmodels.formula.parser import parse_expression
from lsmodels.formula.values import level_label
from lsmodels.models.shared import diagnostics, summaries
from lsmodels.report import plots
from lsmodels.report.plots import Panel

GENERAL = ("residuals", "qq", "histogram", "observed", "scale_location", "coefficients", "conditioning", "effect")
MOST_CURVES = 8


class _Panels:
    """A method for each kind of plot, which gives its panels."""

    def __init__(self, fit: Any) -> None:
        self.fit = fit

    @lazy
    def _used(self) -> Array:
        weights = self.fit._surface.observed(self.fit._stored("this plot").responses())[1]
        return np.arange(self.fit._design.shape[0]) if weights is None else np.flatnonzero(weights)

    def _per_row(self, compute: Callable[[Any], Array]) -> Array:
        """Several responses are pooled."""
        used = self._used
        return self.fit._design.per_row(compute, self.fit._responses or "value").to_numpy()[used].ravel()

    @property
    def _labels(self) -> pd.Index:
        return self.fit._design.index[self._used.repeat(len(self.fit._responses) or 1)]

    @lazy
    def _fitted(self) -> Array:
        return self._per_row(self.fit._surface.fitted)

    @lazy
    def _observed(self) -> Array:
        return self._fitted + self._per_row(self.fit._surface.residual)

    @lazy
    def _residuals(self) -> Array:
        return self._per_row(self.fit._surface.deviance_residual)

    @lazy
    def _standardised(self) -> Array:
        names, compute = self.fit._influence()
        if "std_residual" in names:
            return self._per_row(lambda block: compute(block)[names.index("std_residual")])
        return self._residuals / self.fit.sigma

    def residuals(self) -> list[Panel]:
        texts = ("Residuals against fitted", "Fitted", self.fit._residual_caption[:-1])
        return [partial(plots.scatter, x=self._fitted, y=self._residuals, labels=self._labels, texts=texts)]

    def qq(self) -> list[Panel]:
        return [partial(plots.normal_quantiles, residuals=self._standardised)]

    def scale_location(self) -> list[Panel]:
        texts, sizes = (
            ("Scale and location", "Fitted", "Root of |standardised residual|"),
            np.abs(self._standardised) ** 0.5,
        )
        return [partial(plots.scatter, x=self._fitted, y=sizes, labels=self._labels, texts=texts, zero=False)]

    def leverage(self) -> list[Panel]:
        if "leverage" not in self.fit._influence()[0]:
            return self.histogram()
        found = self._per_row(diagnostics.leverages(self.fit))
        return [
            partial(
                plots.leverage, leverages=found, residuals=self._standardised, rank=self.fit.rank, labels=self._labels
            )
        ]

    def histogram(self) -> list[Panel]:
        return [partial(plots.histogram, residuals=self._residuals)]

    def observed(self) -> list[Panel]:
        return [partial(plots.observed_against_fitted, fitted=self._fitted, observed=self._observed)]

    def _binned(self, residuals: bool) -> list[Panel]:
        weights = self.fit._surface.observed(self.fit._stored("this plot").responses())[1]
        weights = np.ones(len(self._used)) if weights is None else weights[self._used]
        return [
            partial(plots.binned, fitted=self._fitted, observed=self._observed, weights=weights, residuals=residuals)
        ]

    def binned(self) -> list[Panel]:
        return self._binned(True)

    def calibration(self) -> list[Panel]:
        return self._binned(False)

    def convergence(self) -> list[Panel]:
        history = self.fit.history
        series = {
            "estimated energy error": history["energy_error"].to_numpy(),
            "estimated sigma": history["sigma"].to_numpy(),
        }
        return [
            partial(
                plots.lines, x=history.index, series=series, texts=("Convergence of CGLS", "Iteration", ""), log=True
            )
        ]

    def components(self) -> list[Panel]:
        table = self.fit.explained
        series = {"fitted": table["r_squared"].to_numpy(), "cross-validated": table["cv_r_squared"].to_numpy()}
        return [
            partial(
                plots.lines, x=table.index, series=series, texts=("Choice of components", "Components", "R-squared")
            )
        ]

    def random_effects(self) -> list[Panel]:
        panels: list[Panel] = []
        for (group, term), part in self.fit.ranef.groupby(["group", "term"], sort=False):
            part = part.sort_values("estimate", ascending=False)
            centre, reach = part["estimate"].to_numpy(), 1.96 * part["std_error"].to_numpy()
            ends = {"lower": centre - reach, "upper": centre + reach, "texts": (f"Random effects by {group}", term, "")}
            panels.append(partial(plots.intervals, labels=list(part["level"]), centre=centre, **ends))
        return panels

    def coefficients(self, names: Sequence[str] | None = None, level: float = 0.95) -> list[Panel]:
        """By default without the intercept, which is seldom on the scale of the others."""
        table = self.fit.confint(level, names=names)
        centre = self.fit._solution.coef[slice(None) if names is None else self.fit._positions(names)]
        shown = (table.index != "(Intercept)") | (names is not None or len(table) == 1)
        ends = {name: table[name].to_numpy()[shown] for name in ("lower", "upper")}
        texts = ("Coefficients", f"Estimate and {100 * level:g}% interval", "")
        return [partial(plots.intervals, labels=list(table.index[shown]), centre=centre[shown], texts=texts, **ends)]

    def conditioning(self, names: Sequence[str] | None = None) -> list[Panel]:
        if names is None and not self.fit._solution.factorisation.small:
            raise FitError("the conditioning of a large fit is computed on request; choose coefficients with names=")
        table = self.fit.conditioning(names)
        return [partial(plots.digits, labels=list(table.index), kept=table["digits"].to_numpy())]

    def effect(self, of: str | None = None, level: float = 0.95, interval: str = "confidence") -> list[Panel]:
        """The prediction along one column, with the others at their medians or commonest values."""
        fit, request = self.fit, self.fit._request("an effect plot")
        recipe, used = fit._recipe, self._used
        positions = used if fit._design.positions is None else fit._design.positions[used]
        frame = request.data.rename(columns=str).iloc[positions]
        beside = request.table().extra.items()
        frame = frame.assign(**{name: values.array[positions] for name, values in beside if name not in frame})
        sources = {
            v: [n for n in parse_expression(v.code).names() if n in frame] for v in (*recipe.variables, *recipe.groups)
        }
        offsets = [
            name
            for code in (*recipe.offsets, recipe.offset)
            if code
            for name in parse_expression(code).names()
            if name in frame
        ]
        columns = list(dict.fromkeys([name for names in sources.values() for name in names] + offsets))
        discrete = {name for v, names in sources.items() if v.levels for name in names if frame[name].nunique() <= 40}
        discrete |= {name for name in columns if frame[name].dtype.kind not in "fiuMm"}
        of = of or next((name for name in columns if name not in discrete), columns[0] if columns else None)
        if of not in columns:
            near = closest(str(of), columns)
            raise ModelError(
                f"of= must be a column that the predictors use{f'; did you mean {near!r}?' if near else ''}"
            )
        grid = frame[of].drop_duplicates().sort_values()
        if of not in discrete:
            smooth = grid.dtype.kind in "fiu" and not any(v.levels and of in names for v, names in sources.items())
            grid = (
                pd.Series(np.linspace(grid.iloc[0], grid.iloc[-1], 200))
                if smooth
                else grid.iloc[:: len(grid) // 200 + 1]
            )
        typical = {
            name: frame[name].mode().iloc[0] if name in discrete else frame[name].sort_values().iloc[len(frame) // 2]
            for name in columns
        }
        # A nonlinear model gets a curve for each group; a mixed model shows the population.
        others = [name for name in columns if name != of]
        by = (
            others[0]
            if len(others) == 1 and others[0] in discrete and frame[others[0]].nunique() <= MOST_CURVES
            else None
        )
        options = {"random": False} if fit._model.unseen_groups == "any" else {}
        by = None if options or of in discrete else by
        curves, data = {}, {}
        for value in sorted(frame[by].unique()) if by else [None]:
            new = pd.DataFrame({**typical, **({by: value} if by else {}), of: grid.array})
            curves[name := f"{by} = {level_label(value)}"] = fit.predict(new, interval, level, **options)
            if of not in discrete and (by or not others or options and len(others) == len(recipe.groups)):
                rows = (frame[by] == value).to_numpy() if by else np.ones(len(frame), dtype=bool)
                data[name] = frame[of].to_numpy()[rows], self._observed[rows]
        at = [level_label(value) for value in grid] if of in discrete else grid.to_numpy()
        texts = (f"Fit and {100 * level:g}% {interval} band", str(of), recipe.response.label)
        return [partial(plots.effect, grid=at, curves=curves, data=data, texts=texts)]


def plot(fit: Any, which: str | None, ax: Any, options: dict[str, Any]) -> Any:
    names = fit._panels if which is None else (which,)
    check_choice("which", which, (None, *dict.fromkeys((*fit._panels, *GENERAL))))
    source = _Panels(fit)
    accepted = {name: inspect.signature(getattr(source, name)).parameters for name in names}
    if unknown := options.keys() - {key for keys in accepted.values() for key in keys}:
        raise TypeError(f"plot({which or ''!r}) has no argument {unknown.pop()!r}")
    with np.errstate(all="ignore"):
        made = (
            getattr(source, name)(**{key: options[key] for key in options if key in accepted[name]}) for name in names
        )
        return plots.draw([panel for panels in made for panel in panels], ax, summaries.heading(fit))
