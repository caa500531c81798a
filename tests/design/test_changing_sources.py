"""Partitions that disagree with each other, and sources that change between passes."""

import io
import itertools

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kinds import KINDS, table
from support import close, quietly

import lsmodels as ls

DATA = table(40).reset_index(drop=True)
EDITS = {
    "scaled": lambda d: d.assign(y=10 * d.y),
    "negated": lambda d: d.assign(x=-d.x, y=-d.y),
    "one value": lambda d: d.assign(x=d.x.where(d.index != 7, np.nextafter(d.x[7], 9))),
    "one column reordered": lambda d: d.assign(x=d.x.to_numpy()[::-1]),
    "levels exchanged": lambda d: d.assign(g=d.g.map({"a": "b", "b": "a", "c": "c"})),
    "weights": lambda d: d.assign(w=1.0),
    "more rows": lambda d: pd.concat([d, d[:1]]),
}


@pytest.mark.parametrize("edit", EDITS.values(), ids=EDITS)
def test_a_source_that_changes_after_the_fit(edit):
    store = [DATA]
    fit = ls.lm("y ~ x + g", lambda: iter(store), weights="w")
    grown = ls.lm("y ~ x + g", DATA, weights="w").add_rows(lambda: iter(store))
    store[0] = edit(DATA)
    for stale in (fit, grown):
        for use in (
            lambda fit: fit.with_vcov("HC1"),
            lambda fit: fit.with_vcov("cluster", by="firm"),
            lambda fit: list(fit.residuals),
        ):
            with pytest.raises(ls.DataError, match="data has changed"):
                use(stale)
    close(fit.update().coef, ls.lm("y ~ x + g", store[0], weights="w").coef)


@pytest.mark.parametrize("name", ["lm", "logit", "ridge", "nls"])
def test_a_source_that_changes_during_the_fit(name):
    rng = np.random.default_rng(0)
    with pytest.raises(ls.DataError, match="data has changed"):
        KINDS[name].fit(lambda: iter([DATA.assign(z=rng.normal(size=40))]))


def test_a_source_that_loses_its_rows_in_any_pass():
    def fit_with_good_passes(count):
        passes = itertools.count()

        def chunks():
            yield DATA if next(passes) < count else DATA[:0]

        ls.lm("y ~ x", chunks)
        return next(passes)

    for count in range(fit_with_good_passes(1000)):
        with pytest.raises(ls.DataError, match="data has changed|no rows are left"):
            fit_with_good_passes(count)


def test_a_file_that_changes_under_dask(tmp_path):
    DATA.to_csv(path := tmp_path / "data.csv", index=False)
    parts = [DATA.copy, lambda: pd.read_csv(path)]
    fit = ls.lm("y ~ x", dd.from_delayed([dask.delayed(part)() for part in parts], meta=DATA[:0], verify_meta=False))
    close(fit.residuals.compute(), ls.lm("y ~ x", pd.concat([DATA, DATA])).residuals)
    EDITS["scaled"](DATA).to_csv(path, index=False)
    for use in (lambda: fit.with_vcov("HC1"), lambda: fit.residuals.compute(), lambda: fit.augment().head()):
        with pytest.raises(ls.DataError, match="data has changed"):
            use()


def test_the_same_rows_in_another_order_are_no_change():
    data, rng = DATA.assign(g=DATA.g.where(DATA.index != 3)), np.random.default_rng(0)

    def shuffled():
        rows, cut = data.sample(frac=1, random_state=rng).assign(unused=rng.normal(size=40)), rng.integers(40)
        return iter([rows[:cut], rows[cut:]])

    with quietly():
        fit, expected = (ls.lm("y ~ x + g", d).with_vcov("cluster", by="firm").add_rows(data) for d in (shuffled, data))
        close(fit.with_vcov("HC3").se, expected.with_vcov("HC3").se)
        close(fit.with_vcov("cluster", by="firm").se, expected.with_vcov("cluster", by="firm").se)


@pytest.mark.parametrize(
    "first, second",
    [
        (["True", "False"], ["True", "False", "unknown", "True"]),
        (["true", "false"], ["maybe", "unknown"]),
        (["01", "02"], ["01", "02", "2A", "2B"]),
        (["1.50", "2.00"], ["1.50", "low", "high", "none"]),
    ],
)
def test_a_level_that_chunks_read_in_two_ways(first, second):
    text = DATA.assign(g=[*np.resize(first, 20), *np.resize(second, 20)]).to_csv(index=False)
    parts = list(pd.read_csv(io.StringIO(text), chunksize=20))
    for one, other in (parts, parts[::-1]):
        with pytest.raises(ls.DataError, match="dtype=str"):
            ls.lm("y ~ factor(g)", [one, other])
        with pytest.raises(ls.DataError, match="dtype=str"):
            ls.lm("y ~ factor(g)", one).add_rows(other)
    as_text = ls.lm("y ~ factor(g)", lambda: pd.read_csv(io.StringIO(text), chunksize=20, dtype={"g": str}))
    close(as_text.coef, ls.lm("y ~ factor(g)", pd.read_csv(io.StringIO(text))).coef)


@pytest.mark.parametrize("values", [[True, False], ["u", "v"]])
def test_a_column_that_is_empty_in_the_first_partition(values):
    parts = [DATA[:9].assign(h=np.nan), DATA[9:].assign(h=np.resize(values, 31))]
    formula = f"y ~ scale(x) + h + I(h == {values[0]!r}):z"
    found, expected = ls.lm(formula, parts), ls.lm(formula, pd.concat([parts[0].astype({"h": object}), parts[1]]))
    assert found.coef.index.equals(expected.coef.index)
    close(found.coef, expected.coef)


def test_a_level_in_two_precisions():
    doses = np.resize([0.1, 0.2], 20)
    with pytest.raises(ls.DataError, match="one number in two precisions"):
        ls.lm("y ~ factor(k)", [DATA[:20].assign(k=doses.astype("float32")), DATA[20:].assign(k=doses)])


def test_dates_in_some_partitions():
    days = pd.Timestamp("2024-01-01") + pd.to_timedelta(DATA.index, "D")
    dated = DATA.assign(t=days)
    found = ls.lm("y ~ t", [dated[:20].assign(t=days[:20].strftime("%Y-%m-%d")), dated[20:], DATA.assign(t=np.nan)])
    close(found.coef, ls.lm("y ~ t", dated).coef)
    with pytest.raises(ls.DataError, match="dates in some parts of the data, and numbers"):
        ls.lm("y ~ t", [dated[:20], DATA[20:].assign(t=45000)])
    with quietly():
        fit = ls.lm("y ~ t", dd.from_pandas(DATA.assign(t=np.resize(days[:4].date, 40)), npartitions=2))
    assert fit.rank == 2 or "pd.to_datetime" in fit.notes[0]


def declaring(orders, ordered=True):
    return [
        DATA[8 * at : 8 * at + 8].assign(g=pd.Categorical(np.resize(order, 8), order, ordered=ordered))
        for at, order in enumerate(orders)
    ]


ORDER = ["none", "low", "mid", "high"]


@given(st.permutations([["none", "high"], ["none", "low"], ["low", "mid"], ["mid", "high"]]))
def test_partitions_that_together_declare_one_order(orders):
    parts = declaring(orders)
    whole = pd.concat(parts).astype({"g": pd.CategoricalDtype(ORDER, ordered=True)})
    close(ls.lm("y ~ g", parts).coef, ls.lm("y ~ g", whole).coef)


def test_a_full_declaration_wins_wherever_it_stands():
    for orders in itertools.permutations([["none", "high"], ["mid", "low"], ORDER]):
        assert list(ls.lm("y ~ g", declaring(orders, False)).coef.index[1:]) == ["glow", "gmid", "ghigh"]


def test_orders_that_conflict_or_are_left_open():
    with pytest.raises(ls.DataError, match="in different orders"):
        ls.lm("y ~ g", declaring([ORDER, ORDER[::-1]]))
    with pytest.warns(ls.ModelWarning, match="don't settle the order of g"):
        ls.lm("y ~ g", declaring([["low", "high"], ["low", "mid"]]))
    with pytest.warns(ls.ModelWarning, match="taken as none, low, mid, high, extra"):
        ls.lm("y ~ g", declaring([ORDER])[0]).add_rows({"y": [1.0], "g": ["extra"]})


@pytest.mark.parametrize(
    "function",
    [
        np.vectorize(lambda value: value * value),
        np.vectorize(lambda value: value > 3),
        np.vectorize(lambda value: "large" if value > 3 else "small"),
        lambda values: np.vstack([(value, value**2) for value in values]),
    ],
    ids=["numbers", "logical", "text", "matrix"],
)
def test_a_function_that_fails_on_no_rows(function):
    expected, lazy = ls.lm("y ~ f(x)", DATA, env={"f": function}), dd.from_pandas(DATA, npartitions=2)
    fit = ls.lm("y ~ f(x)", [DATA[:0], DATA[:9], DATA[:0], DATA[9:]], env={"f": function})
    assert fit.coef.index.equals(expected.coef.index) and not len(expected.predict(DATA[:0]))
    close(fit.coef, expected.coef)
    close(expected.predict(lazy).compute(), expected.fitted)
    close(ls.lm("y ~ f(x)", DATA[:20], env={"f": function}).add_rows(DATA[20:]).coef, expected.coef)


def test_a_function_of_the_whole_column():
    with pytest.warns(ls.ModelWarning, match="depends on the other rows"):
        ls.lm("y ~ f(x)", [DATA[:20], DATA[20:]], env={"f": np.cumsum})
    with pytest.raises(ls.DataError, match="summarises a column"):
        ls.lm("y ~ I(x - f(x))", [DATA[:20], DATA[20:]], env={"f": np.mean})
