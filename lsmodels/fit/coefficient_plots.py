"""The plots of a fit's coefficients: their intervals, their conditioning, their added variables and their path."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from lsmodels.common import ROUNDOFF, Array, agree, check_choice, counted, joined
from lsmodels.design.coding import INTERCEPT, Term
from lsmodels.errors import FitError
from lsmodels.fit import summary
from lsmodels.fit.coefficients import confint
from lsmodels.fit.conditioning import conditioning as conditioning_table
from lsmodels.fit.contract import dependence
from lsmodels.fit.contract.abilities import HasCovariance, HasPenaltyPath, require
from lsmodels.fit.contract.error_models import FamilyErrors
from lsmodels.fit.contract.result import Result
from lsmodels.fit.plotting import PlotData
from lsmodels.fit.prediction import DEFAULT_LEVEL
from lsmodels.inference.covariance import unit_rows
from lsmodels.inference.hypotheses import Test
from lsmodels.report import numbers, plots, residual_plots
from lsmodels.report.panels import Panel
from lsmodels.report.plot_parts import PanelTexts
from lsmodels.solvers.rows import Block, dense, shifted

Names = str | Sequence[str] | None  # of coefficients or terms

MOST_ADDED_VARIABLES = 15  # panels in a figure, unless the user names more
# The slope of an added-variable plot may miss the coefficient by this share of its standard error, which allows for an
# iterative solver and can't be seen; or, in an exact fit, by this many roundings of the response.
SLOPE_TOLERANCE = 0.01
SLOPE_ROUNDINGS = 1e4


class _Listed(NamedTuple):
    """The coefficients that get a row or a panel each, and the long factors that stand for the others."""

    columns: Array
    folded: list[tuple[Term, Test]]

    def rows(self, labels: Sequence[str]) -> tuple[list[str], Array]:
        """Return all rows' labels in the order of the terms, and where the listed and then the folded ones stand."""
        labels = [*labels, *(term.label for term, _ in self.folded)]
        if not self.folded:
            return labels, np.arange(len(labels))
        order = np.argsort([*self.columns, *(term.start for term, _ in self.folded)])
        return [labels[k] for k in order], np.argsort(order)


def _listed(result: Result, names: Names, *, full: bool, intercept: bool) -> _Listed:
    """Return what the user named; or else all, with long factors folded as in the summary unless nothing would stay."""
    check_choice("full", full, (False, True))
    result.check_coefficients()
    columns = result.layout.columns_of(names)
    if not len(columns):
        raise FitError("there is no coefficient to plot")
    if names is not None:
        return _Listed(columns, [])
    if result.layout.selects and not full and result.rank:
        columns = result.layout.kept
    slopes = columns[~result.layout.index[columns].str.endswith(INTERCEPT)]
    if not intercept and len(slopes):
        columns = slopes
    folded = [] if full else summary.folded_terms(result)
    hidden = [column for term, _ in folded for column in term.columns]
    return _Listed(columns, []) if len(hidden) == len(slopes) else _Listed(np.setdiff1d(columns, hidden), folded)


def _in_rows(values: Array, places: Array) -> Array:
    """Put the values at the first of the `places`, and NaN at the others."""
    rows = np.full(len(places), np.nan)
    rows[places[: len(values)]] = values
    return rows


def ratio_name(result: Result) -> str:
    """Return what the exponential of a difference on the scale of the link is called."""
    if isinstance(result.error_model, FamilyErrors):
        family = result.error_model.family
        if family.link.name == "logit":
            return "Odds ratio"
        if family.link.name == "log":
            return "Risk ratio" if family.distribution.is_proportion else "Ratio of means"
    return "exp(estimate)"


def coefficients(
    data: PlotData, names: Names = None, level: float = DEFAULT_LEVEL, exponentiate: bool = False, full: bool = False
) -> list[Panel]:
    """Plot the intervals, by default without the intercept, which is seldom on the scale of the others.

    A kind without a covariance has only its estimates to show.
    """
    check_choice("exponentiate", exponentiate, (False, True))
    result = data.result
    listed = _listed(result, names, full=full, intercept=False)
    columns = listed.columns
    centre, has_intervals = result.solution.coef[columns], isinstance(result, HasCovariance)
    if has_intervals:
        table = confint(result, level, "wald", columns).assign(centre=centre)
    else:
        table = pd.DataFrame(dict.fromkeys(("lower", "upper", "centre"), centre), result.layout.index[columns])
    if exponentiate:
        table = np.exp(table)
    entangled = result.entangled[columns]
    labels, places = listed.rows(
        [f"{name} {dependence.MARK}" if marked else name for name, marked in zip(table.index, entangled, strict=True)]
    )
    words = dict.fromkeys(places[: len(columns)][~result.layout.estimable[columns]], result.layout.absence)
    for place, (term, test) in zip(places[len(columns) :], listed.folded, strict=True):
        verdict = "" if math.isnan(test.statistic) else f"; joint p-value: {numbers.p_value(test.p_value)}"
        words[place] = counted(term.width, "coefficient") + verdict
    remarks = [] if result.chosen_covariance is None else [f"Standard errors: {result.chosen_covariance.label}"]
    if entangled.any():
        remarks.append(dependence.LEGEND)
    x_label = ratio_name(result) if exponentiate else "Estimate"
    if has_intervals:
        x_label += f" and {100 * level:g}% interval"
    panel = partial(
        plots.intervals,
        labels=labels,
        **{name: _in_rows(values.to_numpy(), places) for name, values in table.items()},
        texts=PanelTexts("Coefficients", x_label, remark="\n".join(remarks)),
        ratios=exponentiate,
        words=words,
    )
    return [panel]


def conditioning(data: PlotData, names: Names = None, full: bool = False) -> list[Panel]:
    """Plot the digits of each coefficient. A long factor shows the fewest that any of its coefficients has."""
    result = data.result
    if names is None and not result.solution.factorisation.small:
        raise FitError("the conditioning of a large fit is computed on request; choose coefficients with names=")
    listed = _listed(result, names, full=full, intercept=True)
    digits = conditioning_table(result, names)["digits"]
    shown = digits.iloc[listed.columns] if names is None else digits
    labels, places = listed.rows(list(shown.index))
    for place, (term, _) in zip(places[len(shown) :], listed.folded, strict=True):
        labels[place] += f" (fewest of {term.width:,})"
    kept = np.array([*shown, *(digits.iloc[term.columns].min() for term, _ in listed.folded)])
    return [partial(plots.digits, labels=labels, kept=_in_rows(kept, places), absence=result.layout.absence)]


def added_variable(data: PlotData, of: Names = None, full: bool = False) -> list[Panel]:
    """Plot the response against a column, each less what all other columns explain. The slope is the coefficient.

    With M the inverse of the weighted cross-products, what the others leave of column j is X·Meⱼ/Mⱼⱼ, and what they
    leave of the response is that times the coefficient, plus the residual. So nothing is refitted.
    """
    result, layout = data.result, data.result.layout
    columns = _listed(result, of, full=full, intercept=False).columns
    aliased = columns[~layout.estimable[columns]]
    if len(aliased) and (of is not None or len(aliased) == len(columns)):
        raise FitError(
            f"{joined(layout.names_at(aliased))} {agree(aliased, 'is')} aliased with the other columns, so there is no "
            "added variation to plot"
        )
    columns = columns[layout.estimable[columns]]
    if of is None and not full and len(columns) > MOST_ADDED_VARIABLES:
        raise FitError(
            f"{len(columns):,} panels are too many for one figure; choose coefficients or terms with of=, or pass "
            "full=True"
        )
    factorisation, by_row = result.solution.factorisation, result.by_row
    z = factorisation.whiten(unit_rows(layout.among_kept(columns), layout.rank))
    directions = factorisation.backward(z.T) / np.square(z).sum(axis=1)

    def compute(block: Block) -> Array:
        x, residual, weights = by_row.linearise(block)
        left = dense(shifted(x, factorisation.shift) @ directions)
        return np.column_stack([residual, np.ones(len(residual)) if weights is None else weights, left])

    residual, weights, *remainders = data.design.stack(compute)[data.used].T
    return [
        _added_variable_panel(data, column, x, residual, weights) for column, x in zip(columns, remainders, strict=True)
    ]


def _added_variable_panel(data: PlotData, column: int, x: Array, residual: Array, weights: Array) -> Panel:
    result = data.result
    name, slope = result.names[column], float(result.solution.coef[column])
    pulls, length = weights * x * residual, math.sqrt(weights @ x**2)
    allowed = SLOPE_TOLERANCE * math.sqrt(weights @ residual**2 / len(x))
    if not abs(pulls.sum()) / length <= allowed + SLOPE_ROUNDINGS * ROUNDOFF * result.solution.response_norm:
        raise FitError(
            f"the slope of an added-variable plot would not be the coefficient of {name}, since this fit is penalised, "
            "constrained or not converged; plot that of a plain ls.lm or ls.glm that has converged"
        )
    y, given = slope * x + residual, "| others"
    if isinstance(result.error_model, FamilyErrors):
        # Working residuals are huge where the weights are tiny, so both axes are scaled to Pearson's residuals.
        x, y, given = x * np.sqrt(weights), y * np.sqrt(weights), "| others, weighted"
    response = result.recipe.response.label if result.recipe else "Response"
    return partial(
        residual_plots.added_variable,
        x=x,
        y=y,
        slope=slope,
        sways=np.abs(pulls) / (1 - data.influence.get("leverage", 0.0) + ROUNDOFF**0.5),
        labels=data.labels,
        texts=PanelTexts(f"Added variable: {name}", f"{name} {given}", f"{response} {given}"),
    )


def path(data: PlotData, names: Names = None) -> list[Panel]:
    """Plot the coefficients against the penalty, by default all but the intercept."""
    result = require(data.result, HasPenaltyPath)
    columns = _listed(result, names, full=True, intercept=False).columns
    found = result.penalty_path()
    columns = columns[~np.isnan(found.coefficients[0, columns])]
    if names is None and (ever_used := found.coefficients[:, columns].any(axis=0)).any():
        columns = columns[ever_used]
    y_label = "Coefficient of the standardised column" if found.standardised else "Coefficient"
    panel = partial(
        plots.path,
        penalties=found.penalties,
        coefficients=pd.DataFrame(found.coefficients[:, columns], columns=result.layout.index[columns]),
        chosen=found.chosen,
        texts=PanelTexts("Path of the coefficients", "Penalty", y_label, found.remark),
    )
    return [panel]
