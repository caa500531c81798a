"""The effect plot: the prediction along one column of the data, with the others at typical values."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from lsmodels.common import Array, closest, lazy
from lsmodels.design.coding import Variable
from lsmodels.design.recipe import Recipe
from lsmodels.errors import ModelError
from lsmodels.fit.contract.function import HasRandomEffects
from lsmodels.fit.plotting import PlotData
from lsmodels.fit.prediction import DEFAULT_LEVEL, predict
from lsmodels.formula.parser import parse_expression
from lsmodels.formula.values import level_label
from lsmodels.report import plots
from lsmodels.report.panels import Panel
from lsmodels.report.plot_parts import PanelTexts

MOST_CURVES = 8  # that can be told apart by colour
MOST_DISCRETE_VALUES = 40  # of a numeric column behind a factor; with more, as under cut(), it is drawn as continuous
GRID_POINTS = 200  # enough for a smooth line across a panel
NUMBER_KINDS, TIME_KINDS = "fiu", "Mm"  # NumPy's codes of the types of continuous columns


@dataclass(frozen=True, eq=False)
class _Predictors:
    """The columns of the data that a fit's predictions depend on, in the rows used."""

    recipe: Recipe
    frame: pd.DataFrame

    def _columns_in(self, code: str) -> list[str]:
        return [name for name in parse_expression(code).names() if name in self.frame]

    @property
    def _variables(self) -> tuple[Variable, ...]:
        return (*self.recipe.variables, *self.recipe.groups)

    @lazy
    def names(self) -> list[str]:
        codes = [*(variable.code for variable in self._variables), *self.recipe.offsets, self.recipe.offset]
        return list(dict.fromkeys(name for code in codes if code for name in self._columns_in(code)))

    @lazy
    def behind_factors(self) -> set[str]:
        return {name for variable in self._variables if variable.levels for name in self._columns_in(variable.code)}

    @lazy
    def discrete(self) -> set[str]:
        few = {name for name in self.behind_factors if self.frame[name].nunique() <= MOST_DISCRETE_VALUES}
        return few | {name for name in self.names if self.frame[name].dtype.kind not in NUMBER_KINDS + TIME_KINDS}

    def choose(self, name: str | None) -> str:
        """Return the column to vary: the one that the user named, or else the first continuous one."""
        if not name and self.names:
            return next((name for name in self.names if name not in self.discrete), self.names[0])
        if name is None or name not in self.names:
            near = closest(str(name), self.names)
            hint = f"; did you mean {near!r}?" if near else ""
            raise ModelError(f"of= must be a column that the predictors use{hint}")
        return name

    def grid(self, name: str) -> pd.Series:
        """Return values across the column's range. Dates, and what a factor is made of, take only values that occur."""
        values = self.frame[name].drop_duplicates().sort_values()
        if name in self.discrete:
            return values
        if values.dtype.kind in NUMBER_KINDS and name not in self.behind_factors:
            return pd.Series(np.linspace(values.iloc[0], values.iloc[-1], GRID_POINTS))
        return values.iloc[:: len(values) // GRID_POINTS + 1]

    def typical(self, name: str) -> object:
        """Return the commonest value of a discrete column, and the median of any other."""
        column = self.frame[name]
        return column.mode().iloc[0] if name in self.discrete else column.sort_values().iloc[len(column) // 2]


def _predictors(data: PlotData) -> _Predictors:
    data.result.request("an effect plot")
    assert data.design.recipe is not None
    return _Predictors(data.design.recipe, data.frame)


def effect(
    data: PlotData, of: str | None = None, level: float = DEFAULT_LEVEL, interval: str = "confidence"
) -> list[Panel]:
    """Plot the prediction along the column `of`. A model with random effects shows the population.

    If the only other column is a small factor, each of its levels gets a curve. The data is drawn too where nothing
    is held fixed.
    """
    predictors = _predictors(data)
    frame, of = predictors.frame, predictors.choose(of)
    others = [name for name in predictors.names if name != of]
    continuous = of not in predictors.discrete
    population = isinstance(data.result.function, HasRandomEffects)

    by = None
    if continuous and not population and len(others) == 1:
        (other,) = others
        if other in predictors.discrete and frame[other].nunique() <= MOST_CURVES:
            by = other
    only_groups_besides = population and len(others) == len(predictors.recipe.groups)
    shows_data = continuous and (by is not None or not others or only_groups_besides)

    grid, typical = predictors.grid(of), {name: predictors.typical(name) for name in predictors.names}
    curves: dict[str, pd.DataFrame] = {}
    points: dict[str, tuple[Array, Array]] = {}
    for value in sorted(frame[by].unique()) if by else [None]:
        label = f"{by} = {level_label(value)}"
        held = {**typical, by: value} if by else typical
        new = pd.DataFrame({**held, of: grid.array})
        curves[label] = predict(data.result, new, interval, level, groups="none" if population else "known")
        if shows_data:
            rows = (frame[by] == value).to_numpy() if by else np.ones(len(frame), dtype=bool)
            points[label] = frame[of].to_numpy()[rows], data.observed[rows]
    positions = grid.to_numpy() if continuous else [level_label(value) for value in grid]
    texts = PanelTexts(f"Fit and {100 * level:g}% {interval} band", str(of), predictors.recipe.response.label)
    return [partial(plots.effect, grid=positions, curves=curves, data=points, texts=texts)]
