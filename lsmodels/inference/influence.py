"""How much each row sways the fit, as in Cook and Weisberg (1982)."""

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.solution import Solution

INFLUENCE = ("leverage", "std_residual", "student_residual", "cooks_distance")
DELETION = ("dffits", "covratio")
# A leverage this close to 1 is taken for 1: the row is fitted exactly, and its residual is only rounding.
FULL_LEVERAGE_GAP = 1e-10


def influence(
    solution: Solution, leverage: Array, pearson: Array, deviance: Array, total: float, rank: int
) -> list[Array]:
    """Return the columns that `INFLUENCE` names, for some rows with these Pearson and deviance residuals.

    `total` is the sum of the squared deviance residuals of all rows, and `rank` that of the hat matrix. A row with
    leverage 1 has NaN for the rest.
    """
    one_minus_leverage = _one_minus(leverage)
    standardised = deviance / np.sqrt(solution.dispersion * one_minus_leverage)
    studentised = np.sign(deviance) * np.sqrt(deviance**2 + leverage * pearson**2 / one_minus_leverage)
    if not solution.dispersion_known:
        studentised /= np.sqrt(_dispersion_without_row(solution, leverage, deviance, total))
    cooks_distance = (pearson / one_minus_leverage) ** 2 * leverage / (solution.dispersion * rank)
    return [np.minimum(leverage, 1.0), standardised, studentised, cooks_distance]


def deletions(
    solution: Solution, leverage: Array, deviance: Array, total: float | None, pulls: Array, rank: int
) -> list[Array]:
    """Return the columns that `DELETION` names and then the dfbetas, as in Belsley, Kuh and Welsch (1980).

    `total` is as in `influence`, or None to keep the solution's dispersion when a row is left out. `pulls` has a column
    for each coefficient: how many standard errors it moves when a row's weighted response rises by one σ.
    """
    one_minus_leverage = _one_minus(leverage)
    without_row: Array | float = solution.dispersion
    with_row = solution.dispersion
    if total is not None:
        without_row = _dispersion_without_row(solution, leverage, deviance, total)
        with_row = total / solution.df_residual if solution.df_residual > 0 else np.nan
    deleted_residual = deviance / (one_minus_leverage * np.sqrt(without_row))
    covratio = (without_row / np.float64(with_row)) ** rank / one_minus_leverage
    return [deleted_residual * np.sqrt(leverage), covratio, *(pulls.T * deleted_residual)]


def _one_minus(leverage: Array) -> Array:
    return np.where(leverage > 1 - FULL_LEVERAGE_GAP, np.nan, 1 - leverage)


def _dispersion_without_row(solution: Solution, leverage: Array, deviance: Array, total: float) -> Array:
    """Where the other rows are fitted exactly, this is zero, though rounding could make it negative."""
    df = solution.df_residual - 1 if solution.df_residual > 1 else np.nan
    dispersion: Array = np.maximum(total - deviance**2 / _one_minus(leverage), 0.0) / df
    return dispersion
