"""How sensitive the coefficients are: to changes in the data, and to each other."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from lsmodels.common import Array
from lsmodels.errors import FitError, ModelError
from lsmodels.fit.contract.abilities import HasCovariance, require
from lsmodels.fit.contract.constraints import HasTiedCoefficients
from lsmodels.fit.contract.function import LinearFunction
from lsmodels.fit.contract.layout import Layout
from lsmodels.fit.contract.own_span import HasOwnSpan
from lsmodels.fit.contract.responses import HasSeveralResponses, each_response
from lsmodels.fit.contract.result import Result
from lsmodels.formula.hypothesis import parse_hypothesis
from lsmodels.inference.conditioning import condition_of_components, condition_of_function, condition_of_solution
from lsmodels.inference.covariance import unit_rows
from lsmodels.inference.squares import variance_inflation

_COLUMNS = ["kappa_b", "kappa_ab", "relative", "digits"]

LinearCombination = str | Mapping[str, float] | Sequence[float]


def _check_weights(alpha: float | None, beta: float | None) -> None:
    for name, value in (("alpha", alpha), ("beta", beta)):
        if value is not None and not (isinstance(value, float | int | np.number) and value > 0):
            raise ModelError(f"{name} must be positive (infinite to leave that part unperturbed), not {value!r}")


def conditioning(
    result: Result, names: str | Sequence[str] | None, alpha: float | None = None, beta: float | None = None
) -> pd.DataFrame:
    """Return the table of `Fit.conditioning`."""
    result.check_coefficients()
    _check_weights(alpha, beta)
    columns, parts = result.layout.columns_of(names), each_response(result)
    table = np.full((len(columns), len(_COLUMNS)), np.nan)
    for position, part in enumerate(parts):
        solution, layout = part.solution, part.layout
        own = columns - position * layout.size
        rows = np.flatnonzero((own >= 0) & (own < layout.size))
        estimable = rows[layout.estimable[own[rows]]]
        if names is None and not solution.factorisation.small:  # the other three would take a solve for each
            table[estimable, 0] = solution.factorisation.kappa_b
        else:
            numbers = condition_of_components(solution, layout.among_kept(own[rows]), alpha, beta)
            table[estimable] = np.column_stack([numbers.kappa_b, numbers.kappa_ab, numbers.relative, numbers.digits])
    return pd.DataFrame(table, result.layout.index[columns], _COLUMNS)


def condition_number(result: Result, of: LinearCombination | None, alpha: float | None, beta: float | None) -> float:
    """Each of several responses is a problem of its own. The worst counts, and a function of several gets their sum."""
    result.check_coefficients()
    _check_weights(alpha, beta)
    if not result.rank:
        raise FitError("a model without coefficients has no condition number")
    solutions = [part.solution for part in each_response(result)]
    if of is None:
        return max(condition_of_solution(solution, alpha, beta) for solution in solutions)
    multipliers = np.split(result.layout.on_kept(_multipliers(result.layout, of)[None, :])[0], len(solutions))
    return sum(condition_of_function(*own, alpha, beta) for own in zip(solutions, multipliers, strict=True))


def _multipliers(layout: Layout, combination: LinearCombination) -> Array:
    if isinstance(combination, str):
        multipliers = parse_hypothesis(combination, layout.names)[0][:-1]
    elif isinstance(combination, Mapping | pd.Series):
        multipliers = np.zeros(layout.size)
        for name, multiplier in combination.items():
            multipliers[layout.columns_of([name])] = multiplier
    else:
        multipliers = np.asarray(combination, dtype=float)
    if multipliers.shape != (layout.size,):
        raise ModelError(f"of= needs one multiplier for each coefficient, {layout.size} in all")
    return multipliers


def vif(result: Result) -> pd.DataFrame:
    """Return the table of `Fit.vif`."""
    result.check_coefficients()
    if isinstance(result, HasSeveralResponses):  # under the classical covariance it is the same for all
        result = each_response(result.changed(chosen_covariance=None))[0]
    if not isinstance(result.function, LinearFunction):
        raise FitError("variance inflation needs a linear predictor, which this model lacks; see conditioning()")
    if isinstance(result, HasTiedCoefficients):
        raise FitError(
            "coefficients that are tied by constraints or bounds have a singular covariance; use vif() on the fit "
            "without those"
        )
    layout = result.layout
    by_term = {term.label: layout.among_kept(term.columns) for term in layout.terms_or_columns if term.variables}
    by_term = {label: positions for label, positions in by_term.items() if len(positions)}
    if not by_term:
        raise FitError("the model has no predictors whose variance could be inflated")
    first_slope = 1 if layout.intercept else 0
    slopes = unit_rows(np.arange(first_slope, layout.rank), layout.rank)
    covariance = require(result, HasCovariance).covariance.of(slopes)
    if not (covariance.diagonal() > 0).all() or result.df_residual <= 0 or layout.rank > result.nobs:
        raise FitError("the coefficients' covariance is singular, so no variance inflation can be taken from it")
    precision = result.marginal_precision() if isinstance(result, HasOwnSpan) else None
    inflation = variance_inflation(covariance, [positions - first_slope for positions in by_term.values()], precision)
    df = np.array([len(positions) for positions in by_term.values()])
    columns = {"vif": inflation, "df": df, "adjusted": inflation ** (0.5 / df)}
    return pd.DataFrame(columns, pd.Index(list(by_term), name="term"))
