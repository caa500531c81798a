"""How much each row sways the fit, as in Cook and Weisberg (1982)."""

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.solution import Solution

INFLUENCE = ("leverage", "std_residual", "student_residual", "cooks_distance")
# A leverage this close to 1 is taken for 1: the row is fitted exactly, and its residual is only rounding.
FULL_LEVERAGE_GAP = 1e-10


def influence(solution: Solution, leverage: Array, pearson: Array, deviance: Array, total: float) -> list[Array]:
    """Return the columns that `INFLUENCE` names, for some rows with these Pearson and deviance residuals.

    `total` is the sum of the squared deviance residuals of all rows. A row with leverage 1 has NaN for the rest.
    """
    one_minus_leverage = np.where(leverage > 1 - FULL_LEVERAGE_GAP, np.nan, 1 - leverage)
    standardised = deviance / np.sqrt(solution.dispersion * one_minus_leverage)
    studentised = np.sign(deviance) * np.sqrt(deviance**2 + leverage * pearson**2 / one_minus_leverage)
    if not solution.dispersion_known:
        dispersion_without_row = (total - deviance**2 / one_minus_leverage) / (solution.df_residual - 1)
        studentised /= np.sqrt(dispersion_without_row)
    cooks_distance = (pearson / one_minus_leverage) ** 2 * leverage / (solution.dispersion * len(solution.kept))
    return [np.minimum(leverage, 1.0), standardised, studentised, cooks_distance]
