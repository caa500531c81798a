"""`lstsq(minimum_norm=True)`."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from support import close, correct_digits, quietly

import lsmodels as ls

GROUPS = np.arange(30) % 3
ONE_WAY = np.column_stack([np.ones(30), np.eye(3)[GROUPS], np.cos(np.arange(30))])
RESPONSE = GROUPS + np.sin(np.arange(30) ** 2)


def test_zielkes_matrix():
    """Example 3.3 of Weihs, Mersmann and Ligges, whose generalised inverse is exact."""
    a = np.array([[999, 1000, 1001, 998], [999, 999, 1000, 998], [998, 999, 1000, 997]])
    inverse = [[-499.75, 1.5, 498.75], [500.25, -1.5, -499.25], [-499.25, 0.5, 499.25], [499.75, -0.5, -499.75]]
    for b, exact in zip(np.eye(3), np.transpose(inverse), strict=True):
        with pytest.warns(ls.ModelWarning, match="No residual degrees"):
            fit = ls.lstsq(a, b, minimum_norm=True)
        correct = correct_digits(fit.coef, exact)
        assert (correct > 8.5).all() and (fit.conditioning().digits <= correct + 1).all()


@given(st.integers(0, 10**6), st.sampled_from([np.asarray, sparse.csr_array]))
def test_any_shape_and_rank(seed, form):
    """For A = LR with factors of full rank, A⁺ = R⁺L⁺."""
    rng = np.random.default_rng(seed)
    rows, width = rng.integers(1, 9, 2)
    rank = rng.integers(1, min(rows, width) + 1)
    left, right = (rng.integers(-3, 4, shape) + 32 * np.eye(*shape) for shape in [(rows, rank), (rank, width)])
    b, weights = rng.normal(size=rows), rng.uniform(1, 2, rows)
    with quietly():
        fit = ls.lstsq(form(left @ right), b, weights=weights, minimum_norm=True)
    expected = np.linalg.pinv(right) @ np.linalg.pinv(left * weights[:, None] ** 0.5) @ (b * weights**0.5)
    close(fit.coef, expected, 1e-9, 1e-15)
    close(fit.deviance, weights @ (b - left @ right @ expected) ** 2, 1e-9, 1e-20)
    assert (fit.rank, fit.df_residual) == (rank, rows - rank)


def test_only_what_is_estimable_has_inference(tmp_path):
    fit, reduced = ls.lstsq(ONE_WAY, RESPONSE, minimum_norm=True), ls.lstsq(ONE_WAY[:, [0, 1, 2, 4]], RESPONSE)
    assert "doesn't determine x0, x1, x2 and x3." in fit.notes[0]
    close(fit.glance(), reduced.glance())
    close(fit.influence().cooks_distance, reduced.influence().cooks_distance)
    close(fit.predict(ONE_WAY, "prediction"), reduced.predict(None, "prediction"))
    fit.save(tmp_path / "fit")
    for found, expected in [(ls.load(tmp_path / "fit"), reduced), (fit.with_vcov("HC3"), reduced.with_vcov("HC3"))]:
        close(found.p_values, [np.nan] * 4 + [expected.p_values["x3"]])
        close(found.test("x1 = x2 = x3").p_value, expected.test("x1", "x2").p_value)
        close(found.estimate("x1 - x3", "x1").std_error, [expected.se["x1"], np.nan])
        assert found.predict(np.eye(5), "confidence").se.isna().tolist() == [True] * 4 + [False]
        with pytest.raises(ls.FitError, match="doesn't determine"):
            found.test("x1 = 0")


def test_independent_columns_give_the_ordinary_fit():
    assert (
        ls.lstsq(ONE_WAY[:, 1:], RESPONSE, minimum_norm=True).summary() == ls.lstsq(ONE_WAY[:, 1:], RESPONSE).summary()
    )


def test_refusals():
    for a, options in [(aslinearoperator(ONE_WAY), {}), (ONE_WAY, {"method": "sparse"}), (ONE_WAY, {"max_iter": 9})]:
        with pytest.raises(ls.ModelError, match="needs the QR factorisation"):
            ls.lstsq(a, RESPONSE, minimum_norm=True, **options)
    with pytest.raises(ls.FitError, match="too many"):
        ls.lstsq(sparse.eye_array(9_000, 20_000, format="csr"), np.ones(9_000), minimum_norm=True)
