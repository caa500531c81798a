"""Inference for each coefficient: standard errors, tests and intervals."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from lsmodels.common import Array, Matrix, check_choice, check_fraction
from lsmodels.errors import FitError
from lsmodels.fit.contract.abilities import HasCovariance, HasProfile, require
from lsmodels.fit.contract.constraints import HasTiedCoefficients, errors_and_statistics
from lsmodels.fit.contract.result import Result
from lsmodels.inference.covariance import MOST_VALUES, unit_rows
from lsmodels.inference.hypotheses import critical_value, two_sided_p
from lsmodels.notes import Note, warn

LEAST_LIKELY_LEVEL = 0.5  # nobody wants an interval that misses more often than it covers


def check_level(level: float) -> None:
    """Refuse an impossible confidence level, and warn of one that was probably meant as a significance level."""
    check_fraction("level", level)
    if level < LEAST_LIKELY_LEVEL:
        text = (
            f"level={level:g} gives an interval that covers only {100 * level:g}% of the time. It is the confidence "
            f"level, not statsmodels' alpha: you probably want level={1 - level:g}."
        )
        warn([Note(text, "model")])


class WaldTable(NamedTuple):
    """A value for each of some coefficients; NaN where one is aliased."""

    estimate: Array
    std_error: Array
    df: Array | float  # one number if all have the same
    statistic: Array
    p_value: Array

    def interval(self, level: float) -> tuple[Array, Array]:
        half_width = critical_value(level, self.df) * self.std_error
        return self.estimate - half_width, self.estimate + half_width


def wald_coefficients(result: HasCovariance, columns: Array) -> WaldTable:
    """Test the coefficients at `columns`, without computing the standard errors of the others."""
    layout, estimate = result.layout, result.solution.coef[columns]
    if len(columns) == layout.size:
        std_error = layout.widen(result.covariance.errors)[columns]
    else:
        std_error = np.full(len(columns), np.nan)
        std_error[layout.estimable[columns]] = result.covariance.errors_at(layout.among_kept(columns))
    df = result.degrees_of_freedom.of_coefficients(layout.rank)
    if isinstance(df, np.ndarray):
        df = layout.widen(df)[columns]
    with np.errstate(all="ignore"):
        statistic = estimate / std_error
    if isinstance(result, HasTiedCoefficients):
        known, rows = layout.estimable[columns], _unit_functions(layout.among_kept(columns), layout.rank)
        std_error[known], statistic[known] = errors_and_statistics(result, rows, estimate[known], std_error[known])
    return WaldTable(estimate, std_error, df, statistic, two_sided_p(statistic, df))


def _unit_functions(columns: Array, width: int) -> Matrix:
    return sparse.eye_array(width, format="csr")[columns]


def standard_errors(result: HasCovariance) -> Array:
    """Return the standard error of every coefficient, with NaN for one that has none."""
    if isinstance(result, HasTiedCoefficients):
        return wald_coefficients(result, result.layout.columns).std_error
    return result.layout.widen(result.covariance.errors)


def whole_covariance(result: HasCovariance) -> pd.DataFrame:
    if result.layout.size**2 > MOST_VALUES:
        raise FitError(
            f"the covariance of {result.layout.size:,} coefficients is too large to hold; use se, or "
            "covariance(names) for some of them"
        )
    return covariance_frame(result, result.layout.columns)


def covariance_frame(result: HasCovariance, columns: Array) -> pd.DataFrame:
    """Return the covariance of the coefficients at `columns`, with NaN for aliased ones."""
    layout = result.layout
    estimable = np.flatnonzero(layout.estimable[columns])
    matrix = np.full((len(columns), len(columns)), np.nan)
    matrix[np.ix_(estimable, estimable)] = result.covariance.of(unit_rows(layout.among_kept(columns), layout.rank))
    return pd.DataFrame(matrix, layout.index[columns], layout.index[columns])


def confint(result: Result, level: float, method: str, columns: Array) -> pd.DataFrame:
    check_level(level)
    check_choice("method", method, ("wald", "profile"))
    if method == "wald":
        ends = np.column_stack(wald_coefficients(require(result, HasCovariance), columns).interval(level))
    elif result.chosen_covariance is None:
        ends = require(result, HasProfile).profile(columns, level)
    else:
        raise FitError('profile intervals take no account of the covariance chosen by with_vcov; use method="wald"')
    return pd.DataFrame(ends, result.layout.index[columns], ["lower", "upper"])


def tidy(result: Result, level: float, exponentiate: bool) -> pd.DataFrame:
    """Return the table of `Fit.tidy`. A kind without a covariance has only its estimates to show."""
    result.check_coefficients()
    check_level(level)
    columns: dict[str, Array] = {"estimate": result.solution.coef.copy()}
    if isinstance(result, HasCovariance):
        table = wald_coefficients(result, result.layout.columns)
        columns["std_error"] = table.std_error
        if isinstance(table.df, np.ndarray):
            columns["df"] = table.df
        columns |= {"statistic": table.statistic, "p_value": table.p_value}
        columns["lower"], columns["upper"] = table.interval(level)
    if exponentiate:
        with np.errstate(over="ignore"):
            columns |= {name: np.exp(columns[name]) for name in ("estimate", "lower", "upper") if name in columns}
    return pd.DataFrame({"term": list(result.names), **columns})
