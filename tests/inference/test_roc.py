"""The ROC curve and its area, against the definition by pairs."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from lsmodels.inference.roc import area_under_curve, roc_curve

ROWS = st.lists(st.tuples(st.integers(-3, 3), st.integers(0, 3), st.integers(0, 3)), min_size=1, max_size=12)


@given(ROWS)
def test_the_area_is_the_share_of_pairs_in_order_and_lies_under_the_curve(rows):
    scores, successes, failures = np.array(rows, dtype=float).T
    assume(successes.any() and failures.any())
    in_order = (1 + np.sign(scores[:, None] - scores)) / 2
    expected = successes @ in_order @ failures / (successes.sum() * failures.sum())
    assert area_under_curve(scores, successes, failures) == pytest.approx(expected)
    x, y, _ = roc_curve(scores, successes, failures)
    assert np.diff(x) @ (y[1:] + y[:-1]) / 2 == pytest.approx(expected)


def test_the_corners_and_their_thresholds():
    y = np.array([0, 0, 1, 1])
    curve = roc_curve(np.array([0.1, 0.4, 0.35, 0.8]), y, 1 - y)
    assert np.array_equal(curve, [[0, 0, 0.5, 0.5, 1], [0, 0.5, 0.5, 1, 1], [np.inf, 0.8, 0.4, 0.35, 0.1]])


def test_there_is_no_area_with_one_outcome_or_an_unknown_score():
    one, none = np.ones(2), np.zeros(2)
    assert np.isnan(area_under_curve(np.arange(2), one, none))
    assert np.isnan(area_under_curve(np.arange(2), none, none))
    assert np.isnan(area_under_curve(np.array([0, np.nan]), one, one))
