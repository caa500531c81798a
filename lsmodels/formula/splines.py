"""Spline bases: R's `bs` and `ns`, and patsy's `cr` and `cc`.

`bs` and `ns` rest on SciPy's B-splines rather than patsy's wrapper of them, which can neither extrapolate nor
differentiate.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import patsy

from lsmodels.common import Array
from lsmodels.formula.transforms import MOST_COLUMNS, Learner, Sample, extent
from lsmodels.formula.values import Columns, Unusable, column, flag, numeric, whole


def _knots(learner: Learner, df: Any, used: int, knots: Any, boundary: Any, *, distinct: bool = False) -> Array:
    """The lower boundary, the inner knots and the upper boundary. Unless given, inner knots are at quantiles.

    The basis has a column for each inner knot, and `used` more.
    """
    count = 0 if df is None else whole(df, "df", max(used, 1), MOST_COLUMNS) - used

    def learn(sample: Sample) -> Array:
        ends = list(boundary) if isinstance(boundary, list) else np.sort(column(boundary)).tolist()
        if len(ends) != 2:
            raise Unusable("the boundary knots are two numbers")
        if None in ends:
            ends = [found if end is None else numeric(end) for end, found in zip(ends, extent(sample), strict=True)]
        inner = np.zeros(0) if knots is None else np.sort(np.atleast_1d(numeric(knots)))
        if knots is None and count > 0:
            values = np.unique(sample.values()) if distinct else sample.values()
            inside = values[(values >= ends[0]) & (values <= ends[1])]
            inner = np.quantile(inside if len(inside) else ends, np.linspace(0, 1, count + 2)[1:-1])
        return np.array([ends[0], *inner, ends[1]])

    found = learner.recall(learn)
    if (width := len(found) - 2 + used) > MOST_COLUMNS:
        raise Unusable(f"this spline has {width:,} columns, and the limit is {MOST_COLUMNS}; give it fewer knots")
    if not np.isfinite(found).all() or not found[0] < found[-1] or min(np.diff(found)) < 0:
        raise Unusable("a spline needs finite knots, between two distinct boundary knots")
    return found


def _b_splines(knots: Array, degree: int) -> Callable[..., Array]:
    """All B-splines on the knots, continued as polynomials beyond the boundary."""
    from scipy.interpolate import BSpline

    # An inner knot on a boundary adds a function that is zero everywhere; as in R it stays, and is aliased.
    low, high = (knots[1:-1] == knots[0]).sum(), (knots[1:-1] == knots[-1]).sum()
    padded = np.concatenate([[knots[0]] * degree, knots[low : len(knots) - high], [knots[-1]] * degree])
    count = len(padded) - degree - 1
    return BSpline(padded, np.eye(count, count + low + high, low), degree)


def _numbered(basis: Array) -> Columns:
    return Columns(np.asfortranarray(basis), tuple(str(k + 1) for k in range(basis.shape[1])))


def _bs(
    learner: Learner,
    x: Any,
    df: Any = None,
    knots: Any = None,
    degree: Any = 3.0,
    intercept: Any = False,
    Boundary_knots: Any = None,
    include_intercept: Any = False,
    lower_bound: Any = None,
    upper_bound: Any = None,
) -> Columns:
    values, order = column(x), whole(degree, "degree", 1, 20)
    full = flag(intercept, "intercept") or flag(include_intercept, "include_intercept")
    boundary = [lower_bound, upper_bound] if Boundary_knots is None else Boundary_knots
    found = _knots(learner, df, order + full, knots, boundary)
    if (((values < found[0]) | (values > found[-1])) & np.isfinite(values)).any():
        learner.caution(
            f"some values lie beyond the boundary knots, {found[0]:g} and {found[-1]:g}, where the end pieces go on as "
            "polynomials and soon run wild. Widen Boundary.knots, or use ns(), which is linear there."
        )
    basis = _b_splines(found, order)(values)
    return _numbered(basis if full else basis[:, 1:])


def _ns(
    learner: Learner, x: Any, df: Any = None, knots: Any = None, intercept: Any = False, Boundary_knots: Any = None
) -> Columns:
    """Cubic B-splines, restricted to the combinations without curvature at the boundary, and linear beyond it."""
    values, full = column(x), flag(intercept, "intercept")
    found = _knots(learner, df, 1 + full, knots, [None, None] if Boundary_knots is None else Boundary_knots)
    spline, first = _b_splines(found, 3), 0 if full else 1
    inside = np.clip(values, found[0], found[-1])
    basis = spline(inside)
    beyond = np.flatnonzero(values != inside)
    basis[beyond] += (values - inside)[beyond, None] * spline(inside[beyond], 1)
    q = np.linalg.qr(spline(found[[0, -1]], 2)[:, first:].T, mode="complete")[0]
    return _numbered(basis[:, first:] @ q[:, 2:])


def _regression_spline(evaluate: Callable[..., Array], boundary_columns: int) -> Callable[..., Columns]:
    def function(
        learner: Learner,
        x: Any,
        df: Any = None,
        knots: Any = None,
        lower_bound: Any = None,
        upper_bound: Any = None,
        constraints: Any = None,
    ) -> Columns:
        if constraints not in (None, "center") or (df is None and knots is None):
            raise Unusable('give df or knots; constraints, if given, must be "center"')
        values, used = column(x), boundary_columns - (constraints is not None)
        found = _knots(learner, df, used, knots, [lower_bound, upper_bound], distinct=True)
        if len(found) < 3 or min(np.diff(found)) == 0:
            raise Unusable("this spline needs at least three distinct knots")

        def basis(at: Array, constraint: Array | None = None) -> Array:
            options = {"knots": found[1:-1], "lower_bound": found[0], "upper_bound": found[-1]}
            usable = np.append(np.where(np.isfinite(at), at, found[0]), found[0])
            return np.where(np.isfinite(at)[:, None], evaluate(usable, constraints=constraint, **options)[:-1], np.nan)

        if constraints is None:
            return _numbered(basis(values))
        sums = learner.recall(lambda sample: sample.fold(lambda part: basis(part).sum(axis=0), np.add))
        return _numbered(basis(values, sums[None, :]))

    return function


SPLINES: dict[str, Callable[..., Any]] = {
    "bs": _bs,
    "ns": _ns,
    "cr": _regression_spline(patsy.cr, 2),
    "cc": _regression_spline(patsy.cc, 1),
}
