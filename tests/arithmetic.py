"""Two kinds of arithmetic for objectives that are written once, and a general way to minimise in each."""

from types import SimpleNamespace

import mpmath
import numpy as np
from scipy import optimize, special

DIGITS = 80


def _elementwise(function):
    return np.vectorize(function, otypes=[object])


def _precise_solve(a, b):
    return np.array(mpmath.lu_solve(mpmath.matrix(a.tolist()), mpmath.matrix(b.tolist())).T.tolist()[0], dtype=object)


FLOAT = SimpleNamespace(
    array=lambda values: np.asarray(values, dtype=float),
    exp=np.exp,
    expm1=np.expm1,
    log=np.log,
    log_expit=special.log_expit,
    log_ndtr=special.log_ndtr,
    arccot=lambda x: np.arctan2(1, x),
    pi=np.pi,
    solve=np.linalg.solve,
    log_determinant=lambda a: np.linalg.slogdet(a)[1],
)
PRECISE = SimpleNamespace(
    array=lambda values: _elementwise(mpmath.mpf)(np.asarray(values, dtype=float)),
    exp=_elementwise(mpmath.exp),
    expm1=_elementwise(mpmath.expm1),
    log=_elementwise(mpmath.log),
    log_expit=_elementwise(lambda x: -mpmath.log1p(mpmath.exp(-x))),
    log_ndtr=_elementwise(lambda x: mpmath.log(mpmath.ncdf(x))),
    arccot=_elementwise(lambda x: mpmath.atan2(1, x)),
    pi=mpmath.pi,
    solve=_precise_solve,
    log_determinant=lambda a: mpmath.log(mpmath.det(mpmath.matrix(a.tolist()))),
)


def least_found(objective, start, directions, steps=200):
    """The least value that BFGS and then Nelder-Mead find from `start`, moving by multiples of the `directions`."""

    def finite(moves):
        value = objective(start + directions @ moves)
        return value if np.isfinite(value) else 1e300

    with np.errstate(all="ignore"):
        first = optimize.minimize(finite, np.zeros(directions.shape[1]), method="BFGS", options={"maxiter": steps})
        simplex = first.x + np.vstack([np.zeros(len(first.x)), 0.1 * np.eye(len(first.x))])
        options = {"maxfev": steps, "initial_simplex": simplex}
        return min(first.fun, optimize.minimize(finite, first.x, method="Nelder-Mead", options=options).fun)


def precise_minimum(objective, start, scales):
    """Newton's method on differences, in `DIGITS` digits, from a `start` near the minimum; None if it isn't near.

    `scales` are distances over which the objective changes moderately.
    """
    count, point = len(start), PRECISE.array(start)
    steps = np.diag(PRECISE.array(scales)) * mpmath.mpf(10) ** -(DIGITS // 4)

    def gradient(at):
        return np.array([(objective(at + step) - objective(at - step)) / 2 for step in steps])

    centre, ahead = objective(point), [objective(point + step) for step in steps]
    hessian = np.empty((count, count), dtype=object)
    for i in range(count):
        for j in range(i + 1):
            hessian[i, j] = hessian[j, i] = objective(point + steps[i] + steps[j]) - ahead[i] - ahead[j] + centre
    for _ in range(30):
        try:
            change = steps @ _precise_solve(hessian, gradient(point))
        except ZeroDivisionError:
            return None
        point = point - change
        if (np.abs(change) <= 1e-18 * np.abs(point) + 1e-30 * np.abs(scales)).all():
            return point
    return None
