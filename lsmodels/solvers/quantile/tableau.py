"""Simplex steps for a small quantile regression that take no precautions, and so take a third of the time.

The *tableau* has each row as a combination of the basis rows, with its residual in a last column. A step changes it by
a matrix of rank one. Rounding errors add up, so the basis that this ends at is only a start for `simplex.py`, which
proves it optimal or goes on. `pivoting.py` explains the words.
"""

import numpy as np
from scipy.linalg.blas import dger, idamax
from scipy.linalg.lapack import dgetrf, dgetri

from lsmodels.common import Array
from lsmodels.solvers.quantile.pivoting import most_steps
from lsmodels.solvers.threads import stop_if_cancelled

JUST_ABOVE = 1e-200  # the residual of a basis row, which so needs no case of its own
LEAST_DESCENT = 1e-7  # an edge that descends by less is left to the careful steps
SMALLEST_PIVOT = 1e-7  # and so is a step that would make the basis nearly dependent


def tableau_basis(x: Array, y: Array, tau: float, start: Array) -> Array:
    """Return the basis at which steps from the basis `start` end. `y` should have no ties."""
    count, width = x.shape
    basis = start.copy()
    factors, pivots, singular = dgetrf(x[basis])
    if singular:
        return basis
    tableau = np.empty((count + 1, width + 1), order="F")
    combinations, residual = tableau[:, :-1], tableau[:, -1]
    np.matmul(dgetri(factors, pivots)[0].T, x.T, out=combinations[:-1].T)
    residual[:-1] = y - combinations[:-1].dot(y[basis])
    # Twice the check loss is |r| + (2τ − 1)r. The second part is that of one more row, which is always above the plane.
    combinations[-1], residual[-1] = (2 * tau - 1) * np.add.reduce(combinations[:-1]), np.inf
    basis_rows = np.eye(width, width + 1)
    basis_rows[:, -1] = JUST_ABOVE
    tableau[basis] = basis_rows

    for _ in range(most_steps(width)):
        stop_if_cancelled()
        gains = np.sign(residual).dot(combinations)  # of lifting the plane at each basis row; at best from 0 to 2
        leaving = idamax(gains - 1.0)
        gain = float(gains[leaving])
        if not abs(gain - 1.0) > 1.0 + LEAST_DESCENT:
            break
        rise = combinations[:, leaving].copy()
        order = (rise / residual).argsort()  # in which a sinking plane crosses the rows; reversed for a rising one
        if gain > 0:
            order = order[::-1]
        last = np.add.accumulate(np.abs(rise[order])).searchsorted(abs(gain) / 2)
        entering = order[min(last, count)]
        pivot = float(rise[entering])
        if entering == count or not abs(pivot) > SMALLEST_PIVOT:
            break
        change = tableau[entering] / pivot
        change[leaving] -= 1 / pivot
        dger(-1.0, rise, change, a=tableau, overwrite_a=True)
        tableau[entering] = basis_rows[leaving]
        basis[leaving] = entering
    return basis
