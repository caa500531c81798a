"""Blocks that keep their factors as codes, against the matrix written out, and the fits that come from them."""

import pickle
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lsmodels as ls
from lsmodels.design import table_plan
from lsmodels.solvers import cross_tables
from lsmodels.solvers.doubled import Doubled
from lsmodels.solvers.linear.dense import GRAM_NOISE
from lsmodels.solvers.linear.reduction import fold_tables
from lsmodels.solvers.linear.sliced_tables import sliced
from lsmodels.solvers.linear.solve import least_squares_rows
from lsmodels.solvers.rows import dense

pytestmark = pytest.mark.filterwarnings("ignore::lsmodels.ModelWarning")

TERMS = ["a", "b", "c", "flag", "x", "z", "a:b", "c:a", "x:a", "b:x:z", "a:poly(z, 2):b", "poly(z, 2):c", "x:z"]


def data(rows=600, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"x": 2000 + rng.normal(size=rows), "z": rng.normal(size=rows), "w": rng.uniform(size=rows)})
    for name, levels in {"a": 3, "b": 4, "c": 30}.items():
        frame[name] = [f"{name}{level}" for level in rng.integers(levels, size=rows)]
    frame.loc[::7, "w"] = 0.0
    return frame.assign(flag=rng.random(rows) < 0.3, y=rng.poisson(3 * np.exp(0.2 * frame.z)).astype(float))


def table_everything(patch):
    """Make tables free, and blocks short."""
    for name in ("SUM_COST", "CROSS_TABLE_COST", "STRIP_COST", "PAIR_OVERHEAD", "TERM_OVERHEAD"):
        patch.setattr(table_plan, name, 0.0)
    patch.setattr(table_plan, "BLOCK_ROWS", 250)


def design_of(formula, frame, **options):
    return ls.lm(formula, frame, **options)._result.design


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    terms=st.lists(st.sampled_from(TERMS), min_size=1, max_size=4, unique=True),
    intercept=st.sampled_from(["1", "0"]),
    contrasts=st.sampled_from(["treatment", "sum", "helmert", "poly"]),
    weights=st.sampled_from([None, "w"]),
    sparse_parts=st.booleans(),
)
def test_products_are_those_of_the_matrix(terms, intercept, contrasts, weights, sparse_parts):
    design = design_of(f"y ~ {intercept} + b + {' + '.join(terms)}", data(), contrasts=contrasts, weights=weights)
    shift, _ = design.centre()
    x = dense(design.whole(shift).x)
    coef = np.cos(np.arange(x.shape[1]))
    with pytest.MonkeyPatch.context() as patch:
        table_everything(patch)
        if sparse_parts:
            patch.setattr(table_plan, "MOST_DENSE_CODING", 0)
            patch.setattr(table_plan, "MOST_FILL", 2.0)
            patch.setattr(cross_tables, "MOST_ENTRIES_PER_ROW", 0)
        rows = design.take(np.arange(len(x))).with_tables()
        assert rows.has_tables
        tables, _ = fold_tables(rows, least_squares_rows(0.0), shift)

    def assert_close(found, left, right):
        assert (np.abs(found - left @ right) <= 1e-13 * np.abs(left) @ np.abs(right)).all()

    assert_close(np.concatenate(rows.fold(lambda block: [block.x @ coef], shift=shift)), x, coef)
    assert_close(rows.fold(lambda block: block.y @ abs(block.x), shift=shift), design.y, np.abs(x))
    both = np.column_stack([x, design.y])
    weighted = both if weights is None else both * design.weights[:, None]
    assert_close(tables.dense(), weighted.T, both)
    np.testing.assert_array_equal(tables.sparse().toarray(), tables.dense()[:-1, :-1])

    some = np.arange(0, x.shape[1], 2)
    selected = design.take(np.arange(len(x))).select(some, fixed=coef)
    with pytest.MonkeyPatch.context() as patch:
        table_everything(patch)
        found = selected.with_tables().fold(lambda block: [block.predictor(coef[some])])
    plain = dense(design.whole().x)
    assert_close(np.concatenate(found), np.hstack([plain, plain[:, some]]), np.append(coef, coef[some]))


def test_doubled_products_agree_with_exact_arithmetic(monkeypatch):
    table_everything(monkeypatch)
    design = design_of("y ~ x * a + z + b", data(60), contrasts={"a": "sum"})
    shift, _ = design.centre()
    exact = np.vectorize(Fraction, otypes=[object])
    x = exact(design.whole().x) - exact(shift)
    coef, u = np.cos(np.arange(x.shape[1])), np.sin(np.arange(60))
    matrix = design.with_tables(exact=True).fold(lambda block: sliced(block.x, shift))
    for found, left, right in [
        (matrix.times(Doubled.of(coef)), x, coef),
        (matrix.transposed_times(Doubled.of(u)), x.T, u),
    ]:
        errors = exact(found.high) + exact(found.low) - left @ exact(right)
        assert (np.abs(errors) < 2.0**-85 * np.abs(left).sum(axis=1)).all()


def test_contrasts_that_round_are_written_out_for_doubled_products(monkeypatch):
    table_everything(monkeypatch)
    design = design_of("y ~ x * b", data(), contrasts="poly")
    assert design.with_tables().has_tables and not design.with_tables(exact=True).has_tables


FITS = {
    "lm": lambda frame: ls.lm("y ~ x * a + z + c", frame, weights="w"),
    "sparse and aliased": lambda frame: ls.lm("y ~ z + a * b * c", frame, method="sparse"),
    "squares underflow": lambda frame: ls.lm("y ~ c + I(z * 1e-170):a", frame, method="sparse"),
    "squares overflow": lambda frame: ls.lm("y ~ c + I(z * 1e170)", frame, method="sparse"),
    "poisson": lambda frame: ls.glm("y ~ x + a * b + c + I(2 * x)", frame, "poisson", offset="z / 10", weights="w"),
    "not convex": lambda frame: ls.glm("flag ~ z + a + b", frame, "binomial", link="cauchit"),
    "negative binomial": lambda frame: ls.glm("I(y^2) ~ z * a + c", frame, "negative_binomial"),
}


@pytest.mark.parametrize("name", FITS)
def test_fits_are_the_same_as_from_the_matrix(name, monkeypatch):
    monkeypatch.setattr("lsmodels.design.recipe.plan_tables", lambda *_: None)
    expected = FITS[name](data())
    monkeypatch.undo()
    table_everything(monkeypatch)
    fit = pickle.loads(pickle.dumps(FITS[name](data())))
    assert fit._result.design.with_tables().has_tables
    np.testing.assert_allclose(fit.coef, expected.coef, rtol=1e-8, atol=1e-11)
    np.testing.assert_allclose(fit.se, expected.se, rtol=1e-8)
    np.testing.assert_allclose(fit.fitted, expected.fitted, rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize(
    ("formula", "rows", "tabled"),
    [("y ~ x + a + c", 200, False), ("y ~ x + z + flag", 10**6, False), ("y ~ x + a + b + c", 10**6, True)],
)
def test_tables_are_for_many_rows_and_levels(formula, rows, tabled):
    assert (design_of(formula, data()).recipe.table_plan(rows) is not None) == tabled


def answers(formula, contrasts):
    frame = data()
    fit = ls.glm(formula, frame, "quasipoisson", weights="w", offset="z / 10", contrasts=contrasts)
    chunks = [frame[start : start + 250] for start in range(0, len(frame), 250)]
    in_parts = ls.lm(formula, lambda: iter(chunks), weights="w", contrasts=contrasts)
    return [
        fit.fitted,
        fit.residuals,
        fit.predict(frame[:5], scale="link"),
        fit.with_vcov("HC1").se,
        fit.with_vcov("cluster", by="I(round(40 * w))").se,
        fit.with_vcov("cluster", by=["I(round(40 * w))", "I(round(9 * z))"]).se,
        in_parts.coef,
        in_parts.with_vcov("HC0").se,
    ]


@pytest.mark.parametrize(
    ("formula", "contrasts"), [("y ~ x + z * a + c + I(2 * x)", None), ("y ~ 0 + c + a * b", "sum")]
)
def test_predictions_sandwiches_and_partitions_are_as_from_a_sparse_matrix(formula, contrasts, monkeypatch):
    monkeypatch.setattr("lsmodels.design.recipe.Recipe.is_sparse", lambda *_: True)
    table_everything(monkeypatch)
    found = answers(formula, contrasts)
    monkeypatch.setattr("lsmodels.design.recipe.plan_tables", lambda *_: None)
    for ours, expected in zip(found, answers(formula, contrasts), strict=True):
        np.testing.assert_allclose(ours, expected, rtol=1e-8, atol=1e-11)


def test_equal_weights_do_not_round_all_one_way():
    """More than `GRAM_NOISE` would hide aliased columns."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"g": pd.Categorical(rng.integers(20, size=60_000)), "y": 1.0, "w": 0.1})
    design = design_of("y ~ g", frame, weights="w")
    tables, _ = fold_tables(design.with_tables(), least_squares_rows(0.0), None)
    counts = np.append(len(frame), np.bincount(frame.g)[1:])
    np.testing.assert_allclose(tables.dense()[0, :-1], 0.1 * counts, rtol=GRAM_NOISE / 4)
