"""How much each row sways the fit, as in Cook and Weisberg (1982)."""

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.solution import Solution

INFLUENCE = ("leverage", "std_residual", "student_residual", "cooks_distance")


def influence(solution: Solution, leverage: Array, pearson: Array, deviance: Array, total: float) -> list[Array]:
    """The columns of `INFLUENCE`. `total` is the sum of the squared deviance residuals."""
    room = np.where(leverage > 1 - 1e-10, np.nan, 1 - leverage)
    deleted = np.sign(deviance) * np.sqrt(deviance**2 + leverage * pearson**2 / room)
    if not solution.dispersion_known:
        deleted /= np.sqrt((total - deviance**2 / room) / (solution.df_residual - 1))
    cook = (pearson / room) ** 2 * leverage / (solution.dispersion * len(solution.kept))
    return [np.minimum(leverage, 1.0), deviance / np.sqrt(solution.dispersion * room), deleted, cook]
