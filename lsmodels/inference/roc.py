"""How well a score ranks successes above failures: the ROC curve and the area under it (Hanley and McNeil 1982).

A row may hold both outcomes, as a binomial count does, so each row has a weight of successes and one of failures. For
a 0/1 response y with weights w, those are w·y and w·(1 − y).
"""

import math
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array


class RocCurve(NamedTuple):
    """The corners of the curve, from (0, 0) to (1, 1). Each calls a row a success if its score reaches a threshold."""

    false_positive_rate: Array
    true_positive_rate: Array
    thresholds: Array  # the distinct scores in falling order, after an infinite one for the corner (0, 0)


def roc_curve(scores: Array, successes: Array, failures: Array) -> RocCurve:
    """Return the curve. A rate is NaN throughout if its outcome never occurs, and both are if a score is NaN."""
    distinct, successes_at, failures_at = _totals_by_score(scores, successes, failures)
    return RocCurve(_running_share(failures_at), _running_share(successes_at), np.append(np.inf, distinct))


def area_under_curve(scores: Array, successes: Array, failures: Array) -> float:
    """Return the chance that a success has a higher score than a failure, with a tie counting half.

    It is NaN unless both outcomes occur, and if a score is NaN.
    """
    _, successes_at, failures_at = _totals_by_score(scores, successes, failures)
    pairs = float(successes_at.sum()) * float(failures_at.sum())
    if not pairs > 0:
        return math.nan
    successes_above = np.cumsum(successes_at) - successes_at / 2
    return min(float(failures_at @ successes_above) / pairs, 1.0)


def _totals_by_score(scores: Array, successes: Array, failures: Array) -> tuple[Array, Array, Array]:
    """Return the distinct scores in falling order, with the weights of the successes and the failures at each."""
    scores, successes, failures = (np.asarray(values, dtype=float) for values in (scores, successes, failures))
    counted = np.flatnonzero((successes != 0) | (failures != 0))
    if not len(counted) or np.isnan(scores[counted]).any():
        unknown = np.full(1, np.nan)
        return unknown, unknown, unknown
    order = counted[np.argsort(-scores[counted])]
    ordered = scores[order]
    starts = np.flatnonzero(np.append(True, ordered[1:] != ordered[:-1]))
    return ordered[starts], np.add.reduceat(successes[order], starts), np.add.reduceat(failures[order], starts)


def _running_share(weights: Array) -> Array:
    running = np.append(0.0, np.cumsum(weights))
    return running / running[-1] if running[-1] > 0 else np.full(len(running), np.nan)
