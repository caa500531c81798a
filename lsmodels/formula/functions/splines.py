"""Spline bases: R's `bs` and `ns`, and patsy's `cr` and `cc`.

Each remembers its knots as one array: the lower boundary, the inner knots and the upper boundary. From those it finds
the polynomials that its columns are in each interval, and `piecewise.py` evaluates them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgeqrf, dorgqr

from lsmodels.common import Array
from lsmodels.formula.functions.piecewise import Piecewise, b_splines, cardinal_splines
from lsmodels.formula.functions.polynomials import MOST_COLUMNS
from lsmodels.formula.functions.ranks import quantiles
from lsmodels.formula.functions.reductions import extent
from lsmodels.formula.learning import Sample, TransformLearner
from lsmodels.formula.values import Columns, Numbers, Unusable, Value, column, numeric, true_or_false, whole_number

HIGHEST_DEGREE = 20  # far above any that is used; it catches a number that was meant for df
_TWO_BOUNDARY_KNOTS = "the boundary knots must be two numbers"


class _KnotArguments(NamedTuple):
    """This is what a call says of its knots. None leaves the choice to the data."""

    df: Value
    inner: Value
    boundary: Value = None  # both ends, as R gives them; it overrides the next two, which are patsy's
    lower_bound: Value = None
    upper_bound: Value = None


def b_spline(
    learner: TransformLearner,
    x: Value,
    df: Value = None,
    knots: Value = None,
    degree: Value = 3.0,
    intercept: Value = False,
    Boundary_knots: Value = None,
    include_intercept: Value = False,
    lower_bound: Value = None,
    upper_bound: Value = None,
) -> Columns:
    """Return `bs`: the B-splines of a degree, less the first unless an intercept is asked for.

    It takes R's arguments, and patsy's too: `include_intercept`, `lower_bound` and `upper_bound`.
    """
    values = column(x)
    degree = whole_number(degree, "degree", 1, HIGHEST_DEGREE)
    has_intercept = true_or_false(intercept, "intercept") or true_or_false(include_intercept, "include_intercept")
    arguments = _KnotArguments(
        df=df, inner=knots, boundary=Boundary_knots, lower_bound=lower_bound, upper_bound=upper_bound
    )
    all_knots = _recall_knots(learner, arguments, base_columns=degree + 1 if has_intercept else degree)
    lower, upper = all_knots[0], all_knots[-1]
    if np.isfinite(values[(values < lower) | (values > upper)]).any():
        learner.caution(
            f"some values lie beyond the boundary knots, {lower:g} and {upper:g}, where the spline goes on as "
            "a polynomial and is unreliable. Widen Boundary.knots, or use ns(), which is linear there."
        )
    splines = b_splines(all_knots, degree)
    return _numbered_columns(Piecewise(splines.breaks, splines.coefficients[:, 0 if has_intercept else 1 :]), values)


def natural_spline(
    learner: TransformLearner,
    x: Value,
    df: Value = None,
    knots: Value = None,
    intercept: Value = False,
    Boundary_knots: Value = None,
) -> Columns:
    """Return `ns`: the combinations of cubic B-splines without curvature at the boundary, and linear beyond it."""
    values = column(x)
    has_intercept = true_or_false(intercept, "intercept")
    arguments = _KnotArguments(df=df, inner=knots, boundary=Boundary_knots)
    all_knots = _recall_knots(learner, arguments, base_columns=2 if has_intercept else 1)
    splines = b_splines(all_knots, degree=3)
    kept = Piecewise(splines.breaks, splines.coefficients[:, 0 if has_intercept else 1 :], beyond="linear")
    return _numbered_columns(_constrained(kept, kept.end_derivatives(2)), values)


def _constrained(basis: Piecewise, constraints: Array) -> Piecewise:
    """Return the combinations of a basis that are orthogonal to the columns of `constraints`."""
    size, count = constraints.shape
    q = np.zeros((size, size), order="F")  # of the complete QR factorisation, whose first columns span the constraints
    q[:, :count], factors = dgeqrf(constraints)[:2]
    return basis.combined(dorgqr(q, factors)[0][:, count:])


def _regression_spline(*, periodic: bool) -> Callable[..., Columns]:
    """Return the transform for one of patsy's bases, which has a column for each knot."""
    boundary_columns = 1 if periodic else 2  # the two ends of a cycle are one point

    def transform(
        learner: TransformLearner,
        x: Value,
        df: Value = None,
        knots: Value = None,
        lower_bound: Value = None,
        upper_bound: Value = None,
        constraints: Value = None,
    ) -> Columns:
        if df is None and knots is None:
            raise Unusable("this spline needs its size; give df or knots, as in df = 4")
        if constraints not in (None, "center"):
            raise Unusable('constraints, if given, must be "center"')
        values = column(x)
        arguments = _KnotArguments(df=df, inner=knots, lower_bound=lower_bound, upper_bound=upper_bound)
        base_columns = boundary_columns if constraints is None else boundary_columns - 1
        all_knots = _recall_knots(learner, arguments, base_columns, ignore_ties=True)
        if len(all_knots) < 3 or min(np.diff(all_knots)) == 0:
            raise Unusable("this spline needs at least three distinct knots")

        basis = cardinal_splines(all_knots, periodic=periodic)
        if constraints is None:
            return _numbered_columns(basis, values)
        column_sums = learner.recall(lambda sample: sample.fold(lambda part: basis.at(part).sum(axis=0), np.add))
        return _numbered_columns(_constrained(basis, column_sums[:, None]), values)

    return transform


cubic_regression_spline = _regression_spline(periodic=False)
cyclic_regression_spline = _regression_spline(periodic=True)


def _recall_knots(
    learner: TransformLearner, arguments: _KnotArguments, base_columns: int, *, ignore_ties: bool = False
) -> Array:
    """Return all the knots of a basis that has a column for each inner knot, and `base_columns` more.

    Unless they are given, the inner knots are at quantiles: of the distinct values with `ignore_ties`, else of all.
    """
    inner_count = 0
    if arguments.df is not None:
        inner_count = whole_number(arguments.df, "df", max(base_columns, 1), MOST_COLUMNS) - base_columns

    def learn(sample: Sample) -> Array:
        lower, upper = _boundary_knots(arguments, sample)
        if arguments.inner is not None:
            inner = np.sort(np.atleast_1d(numeric(arguments.inner)))
        elif inner_count > 0:
            values = np.unique(sample.values()) if ignore_ties else sample.values()
            inner = _knots_at_quantiles(values, lower, upper, inner_count)
        else:
            inner = np.zeros(0)
        return np.array([lower, *inner, upper])

    all_knots = learner.recall(learn)
    width = len(all_knots) - 2 + base_columns
    if width > MOST_COLUMNS:
        raise Unusable(f"this spline has {width:,} columns, and the limit is {MOST_COLUMNS}; give it fewer knots")
    if not np.isfinite(all_knots).all() or not all_knots[0] < all_knots[-1] or (all_knots[1:] < all_knots[:-1]).any():
        raise Unusable("a spline needs finite knots between two distinct boundary knots; check them, and that x varies")
    return all_knots


def _boundary_knots(arguments: _KnotArguments, sample: Sample) -> tuple[Numbers, Numbers]:
    """Return the lower and the upper boundary. One that the call doesn't give is that end of the sample."""
    if arguments.boundary is not None:
        ends = np.sort(column(arguments.boundary))
        if len(ends) != 2:
            raise Unusable(_TWO_BOUNDARY_KNOTS)
        return ends[0], ends[1]
    lower, upper = arguments.lower_bound, arguments.upper_bound
    if lower is None or upper is None:
        least, greatest = extent(sample)
        lower = least if lower is None else lower
        upper = greatest if upper is None else upper
    lower, upper = numeric(lower), numeric(upper)
    if np.ndim(lower) or np.ndim(upper):
        raise Unusable(_TWO_BOUNDARY_KNOTS)
    return lower, upper


def _knots_at_quantiles(values: Array, lower: Numbers, upper: Numbers, count: int) -> Array:
    """Return so many knots at evenly spaced quantiles of the values within the boundary, or of its ends if none is."""
    is_inside = (values >= lower) & (values <= upper)
    inside = values if is_inside.all() else values[is_inside]
    if not len(inside):
        inside = np.array([lower, upper])
    return quantiles(inside, np.arange(1, count + 1) * (1 / (count + 1)))


def _numbered_columns(basis: Piecewise, x: Array) -> Columns:
    values = basis.at(x)
    return Columns(values, tuple(str(k + 1) for k in range(values.shape[1])))
