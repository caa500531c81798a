"""Cubic `bs` and `ns` with each group's own knots, at the ends and the quantiles of its own values.

An ordinary basis has one set of knots. Here every row has its own, so they come from de Boor's recurrence.
"""

import itertools

import numpy as np

from lsmodels.common import Array
from lsmodels.formula.values import Columns
from lsmodels.groups.transforms import GroupedSample

DEGREE = 3
MOST_DF = 12  # the work for each row grows with it, and beyond this an ordinary evaluation of each group is as quick
LEAST_GAP = 1e-6  # of the range; knots that are closer may be tied, which changes the basis
WIDEST_RANGE = 1e100  # the curvatures go by the inverse of its square, which must be far from overflow and underflow
COLUMNS_WITHOUT_INNER_KNOTS = {"bs": DEGREE, "ns": 1}


def spline_basis(name: str, sample: GroupedSample, df: int) -> tuple[Columns, Array]:
    """Return "bs" or "ns" with so many columns, and whether each group's knots are distinct."""
    knots = sample.quantiles(np.linspace(0, 1, df - COLUMNS_WITHOUT_INNER_KNOTS[name] + 2))
    sound = (np.diff(knots, axis=0) > LEAST_GAP * (knots[-1] - knots[0])).all(axis=0)
    sound &= (knots[-1] - knots[0] > 1 / WIDEST_RANGE) & (knots[-1] - knots[0] < WIDEST_RANGE)
    knots[:, ~sound] = np.arange(len(knots))[:, None]
    splines = _b_splines(sample.values, [sample.by_row(knot) for knot in knots])[1:]
    if name == "ns":
        weights = _without_end_curvature(knots)
        stacked = np.array(splines)
        splines = [np.einsum("ri,ir->r", sample.by_row(weights[:, :, column]), stacked) for column in range(df)]
    return Columns(np.array(splines).T, tuple(str(k + 1) for k in range(df))), sound


def _b_splines(x: Array, knots: list[Array]) -> list[Array]:
    """Return all cubic B-splines at `x`, which lies within the first knot and the last, or is missing."""
    has_reached = [np.ones(len(x), dtype=bool), *(x >= knot for knot in knots[1:-1]), np.zeros(len(x), dtype=bool)]
    splines = [(start & ~end).astype(float) for start, end in itertools.pairwise(has_reached)]
    last = len(knots) - 1
    for degree in range(1, DEGREE + 1):  # each spline gives a share to two of the next degree, which are one more
        raised = [np.zeros(len(x))]
        for i, spline in enumerate(splines):
            left, right = knots[max(i + 1 - degree, 0)], knots[min(i + 1, last)]
            share = spline / (right - left)
            raised[-1] += share * (right - x)
            raised.append(share * (x - left))
        splines = raised
    return splines


def _without_end_curvature(knots: Array) -> Array:
    """Return each group's orthonormal combinations, of all its B-splines but the first, that `ns` takes."""
    curvatures = np.zeros((knots.shape[1], len(knots) + DEGREE - 1, 2))
    for end, direction in enumerate((1, -1)):  # three splines bend at each end, and their sum is straight
        from_end = knots[::direction]
        near, far = from_end[1] - from_end[0], from_end[min(2, len(knots) - 1)] - from_end[0]
        outer, inner = 6 / (near * near), 6 / (near * far)
        curvatures[:, ::direction][:, :3, end] = np.column_stack([outer, -(outer + inner), inner])
    combinations: Array = np.linalg.qr(curvatures[:, 1:], mode="complete")[0][:, :, 2:]
    return combinations
