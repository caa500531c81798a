"""Tukey's and Dunnett's distributions against SciPy's, and against what theory gives in closed form."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import close

from lsmodels.inference import multiplicity


@pytest.mark.parametrize(("means", "df"), [(3, 1), (3, 2.5), (5, 20), (10, 7), (60, 3), (200, 500), (4, np.inf)])
def test_tukey_is_the_studentised_range(means, df):
    t, distribution = np.array([0.3, 2.0, 3.5, 4.5]), multiplicity.tukey(means)
    close(distribution.p_values(t, np.full(4, df)), stats.studentized_range.sf(2**0.5 * t, means, df), 1e-6, 1e-11)
    for level in (0.5, 0.99):
        (multiple,) = distribution.critical_values(level, np.array([df]))
        close(stats.studentized_range.cdf(2**0.5 * multiple, means, df), level, 1e-7)


@given(st.floats(0, 35), st.floats(0, 7), st.integers(2, 30))
def test_independent_normal_statistics_follow_sidak_and_others_stay_within_bounds(t, log_df, count):
    distribution, one = multiplicity.dunnett(np.eye(count) + 1e-13), 2 * stats.norm.sf(t)
    with np.errstate(divide="ignore"):
        close(distribution.p_values(np.array([t]), np.array([np.inf])), [-np.expm1(count * np.log1p(-one))], 1e-6)
    one = 2 * stats.t.sf(t, 10**log_df)
    (found,) = distribution.p_values(np.array([t]), np.array([10**log_df]))
    assert one * (1 - 1e-9) <= found <= min(count * one * (1 + 1e-9), 1)


def test_sampling_agrees_with_the_integral_also_far_in_the_tail():
    loadings = np.array([0.3, 0.5, 0.7, 0.9, 0.95])
    correlation = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    flipped = correlation * np.outer([1, -1, 1, 1, 1], [1, -1, 1, 1, 1])  # the same sizes, but not seen as a product
    t, df = np.array([0.5, 2, 3, 8, 20]), np.full(5, 12.0)
    close(multiplicity.dunnett(flipped).p_values(t, df), multiplicity.dunnett(correlation).p_values(t, df), 2e-3)


def test_identical_statistics_need_no_adjustment():
    t = np.array([1.0, 2.5])
    distribution = multiplicity.dunnett(np.ones((3, 3)))
    close(distribution.p_values(t, np.full(2, 9.0)), 2 * stats.t.sf(t, 9), 1e-6)
    close(distribution.critical_values(0.95, np.array([9.0])), [stats.t.isf(0.025, 9)], 1e-6)
