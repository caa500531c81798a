"""What a fit doesn't use is not read, not pickled and not saved, and is still there for `update` on a live fit."""

import copy
import gc
import io
import json
import pickle
import weakref
import zipfile

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from kinds import every_kind, table
from support import close, quietly

import lsmodels as ls

DATA = table().reset_index(drop=True)


def awkward_polars():
    return pl.from_pandas(DATA).with_columns(
        tags=pl.Series([["a"]] * 72),
        pair=pl.Series([{"name": "a", "size": 1}] * 72),
        blob=pl.Series([b"\x00"] * 72),
        key=pl.Series(np.arange(72) % 3, dtype=pl.Int128),
        thing=pl.Series([range(3)] * 72, dtype=pl.Object),
    )


def awkward_arrow():
    views = pa.array([["a"]] * 72, pa.list_(pa.string_view()))
    return pa.Table.from_pandas(DATA).append_column("tags", views)


def awkward_dict():
    odd = {"matrix": np.eye(3), "short": [1, 2], "elsewhere": pd.Series(1.0, np.arange(72) + 100), "what": {"a": 1}}
    return {name: DATA[name].copy() for name in DATA} | odd


@pytest.mark.parametrize("make", [awkward_polars, awkward_arrow, awkward_dict])
def test_unused_columns_of_any_type(make):
    fit, expected = ls.lm("y ~ x + g", make(), subset="z > -1"), ls.lm("y ~ x + g", DATA, subset="z > -1")
    for use in (
        lambda fit: fit.update(". ~ . + z", weights="w").coef,
        lambda fit: fit.with_vcov("cluster", by="firm").se,
        lambda fit: ls.cross_validate(fit, 3, groups="firm").losses,
        lambda fit: ls.bootstrap(fit, 10, by="firm").se,
        lambda fit: ls.step(fit, "~ . + z + w").coef,
        lambda fit: ls.tune(fit, {"method": ["qr"]}, folds=2, outer=2, groups="firm").estimate,
        lambda fit: fit.augment()[["w", "fitted"]].astype(float),
        lambda fit: fit.predict(make()),
        lambda fit: fit.add_rows(make()).with_vcov("cluster", by="firm").se,
        lambda fit: pickle.loads(pickle.dumps(fit)).residuals,
    ):
        with quietly():
            close(use(fit), use(expected))


def test_unused_columns_are_not_converted(monkeypatch):
    converted, to_arrow = [], pl.Series.to_arrow
    data = awkward_polars()
    monkeypatch.setattr(pl.Series, "to_arrow", lambda column: converted.append(column.name) or to_arrow(column))
    ls.cross_validate(fit := ls.lm("y ~ x", data), 3)
    assert sorted(converted) == ["x", "y"]
    fit.predict(data)
    ls.lm("y ~ x", lambda: data.iter_slices(30))
    assert set(converted) == {"x", "y"}


def test_awkward_columns_that_are_used():
    assert ls.lm("y ~ x", DATA).augment(awkward_polars())["key"].tolist() == [0, 1, 2] * 24
    close(ls.lm("y ~ factor(key)", awkward_polars()).coef, ls.lm("y ~ factor(k)", DATA.assign(k=DATA.index % 3)).coef)
    with pytest.raises(ls.DataError, match="'tags' holds lists"):
        ls.lm("y ~ tags", awkward_polars())
    with pytest.raises(ls.DataError, match="'short' needs one value for each of the 72 rows"):
        ls.lm("y ~ x", awkward_dict()).update(". ~ . + short")


def test_later_edits_do_not_reach_unused_columns():
    expected = ls.lm("y ~ x + z", DATA).coef
    frame, polars, lazy = DATA.copy(), pl.from_pandas(DATA), dd.from_pandas(DATA, npartitions=2)
    fits = [ls.lm("y ~ x", data) for data in (frame, polars, lazy)]
    frame.loc[0, "z"] = polars[0, "z"] = 99.0
    lazy["z"] = lazy["y"] = lazy["w"]
    for fit in fits:
        close(fit.update(". ~ . + z").coef, expected)


@every_kind
def test_a_pickle_has_only_the_columns_in_use(kind):
    fit = kind.fit(table().assign(remark="confidential"), weights="ceiling(w)")
    fit.summary()
    pickled = pickle.dumps(fit)
    assert b"confidential" not in pickled
    clone = pickle.loads(pickled)
    assert clone.augment().equals(fit.augment()[clone.augment().columns]) and "w" in clone.augment()
    close(clone.update().coef, fit.coef, 0)
    assert copy.deepcopy(fit).augment().equals(fit.augment())


@pytest.mark.parametrize(
    "fitted",
    [
        lambda data: ls.lm("y ~ x", pl.from_pandas(data)),
        lambda data: ls.lm("y ~ x", dd.from_pandas(data, npartitions=2)),
        lambda data: ls.lm("y ~ x", [data[:30], pd.DataFrame(data[30:])]),
        lambda data: ls.lm("y ~ x", data[:30]).add_rows(pa.Table.from_pandas(data[30:])),
        lambda data: ls.lm("y ~ x + is.na(remark)", data).update(". ~ x"),
    ],
    ids=["polars", "dask", "list", "added", "updated"],
)
def test_pickles_of_other_sources(fitted):
    with quietly():
        fit = fitted(DATA.assign(remark="confidential"))
    pickled = pickle.dumps(fit)
    assert b"confidential" not in pickled
    close(pickle.loads(pickled).with_vcov("HC1").se, ls.lm("y ~ x", DATA).with_vcov("HC1").se)


def test_a_pickled_bootstrap():
    found = ls.bootstrap(ls.lm("y ~ x", DATA.assign(remark="confidential")), 50)
    assert b"confidential" not in (pickled := pickle.dumps(found))
    close(pickle.loads(pickled).confint(method="bca"), found.confint(method="bca"))


def test_an_unpickled_fit_says_why_it_lacks_a_column():
    data = DATA.assign(T=DATA.z)  # without the column, T would be TRUE
    live = ls.lm("y ~ x", data)
    fit = pickle.loads(pickle.dumps(live))
    for use in (
        lambda: fit.update(". ~ . + I(x * T)"),
        lambda: fit.update(weights="w"),
        lambda: fit.with_vcov("cluster", by="firm"),
        lambda: ls.step(fit, "~ . + z"),
        lambda: ls.step(fit.update(". ~ 1"), "~ ."),
        lambda: ls.bootstrap(fit, 5, by="firm"),
        lambda: ls.cross_validate(fit, stratify="g"),
    ):
        with pytest.raises(ls.DataError, match=r"because it was pickled.*update\(data="):
            use()
    with quietly():
        clustered = live.with_vcov("cluster", by="firm")
        close(fit.update(data=data).with_vcov("cluster", by="firm").se, clustered.se)
        close(pickle.loads(pickle.dumps(clustered)).with_vcov("cluster", by="firm").se, clustered.se)


def test_large_unused_entries_of_env_are_let_go():
    env = {"f": lambda x: x**2, "extra": DATA.z.to_numpy(), "long": np.arange(5000.0), "frame": DATA.copy()}
    fit, frame = ls.lm("y ~ x", DATA, env=env), weakref.ref(env["frame"])
    assert fit.update(subset="round(x) %in% long").nobs == 72
    del env
    gc.collect()
    assert frame() is None
    close(fit.update(". ~ . + f(x) + extra").coef, ls.lm("y ~ x + I(x^2) + z", DATA).coef)
    assert "extra" in ls.step(fit, "~ . + extra").coef
    with pytest.raises(ls.DataError, match=r"didn't use 'long' from env=.*update\(env="):
        fit.update(subset="round(x) %in% long")


def saved(fit, folder):
    fit.save(folder / "fit")
    return (folder / "fit").read_bytes()


NAMED = DATA.assign(
    name=[None if at % 5 == 0 else f"Person {at}" for at in range(72)],
    h=[group if x > 2 else f"Person {x}" for group, x in zip(DATA.g, DATA.x, strict=True)],
)


@pytest.mark.parametrize(
    "formula, options",
    [
        ("y ~ is.na(name)", {}),
        ("y ~ I(name > 'Person 3' | x > 4)", {}),
        ("y ~ short(name)", {"env": {"short": lambda names: np.array([len(str(name)) < 9 for name in names])}}),
        ("y ~ h", {"subset": "x > 2"}),
        ("y ~ relevel(factor(h), 'b') + ordered(h):x", {"subset": "x > 2"}),
        ("y ~ ifelse(x > 2, h, 'low')", {}),
        ("y ~ interaction(h, z > 0)", {"subset": "x > 2"}),
        ("I(name %in% chosen) ~ x", {"env": {"chosen": ["Person 1", "Person 2"]}}),
        ("y ~ x", {"subset": "name %in% chosen", "env": {"chosen": list(NAMED.name.dropna())}}),
        ("y ~ x", {"weights": "1 + is.na(name)"}),
        ("y ~ . - name - h - firm", {}),
    ],
)
def test_a_saved_fit_names_nobody(formula, options, tmp_path):
    with quietly():
        fit = ls.lm(formula, NAMED, **options)
    content = saved(fit, tmp_path).replace(b"Person 3'", b"").replace(b'Person 3\\"', b"").replace(b'Person 3"', b"")
    assert b"Person" not in content
    rows = NAMED.loc[fit.fitted.index]
    for some in (rows, rows[-1:]):
        close(ls.load(tmp_path / "fit", env=options.get("env")).predict(some), fit.fitted[some.index])


@pytest.mark.parametrize(
    "term", ["as.numeric(factor(g))", "I(grade >= 'a')", "as.integer(grade)", "factor(g, labels = c('u', 'v', 'u'))"]
)
def test_a_saved_fit_keeps_levels_whose_position_counts(term, tmp_path):
    data = DATA.assign(grade=pd.Categorical(DATA.g, list("cab"), ordered=True))
    fit = ls.lm(f"y ~ {term}", data)
    fit.save(tmp_path / "fit")
    close(ls.load(tmp_path / "fit").predict({"g": ["b"], "grade": ["b"]}), fit.fitted[data.g == "b"][:1])


@pytest.mark.parametrize("form", [list, tuple, pd.Index, pd.array, np.array, pd.Series, pl.Series])
def test_a_column_from_env_stays_out_of_the_file(form, tmp_path):
    fit = ls.lm("y ~ x + v", DATA, env={"v": form(DATA.z.tolist())})
    assert not set(numbers_in(saved(fit, tmp_path))) & set(DATA.z)
    close(ls.load(tmp_path / "fit").predict(DATA.assign(v=DATA.z)), ls.lm("y ~ x + z", DATA).fitted)


def numbers_in(content):
    found = []
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        json.loads(archive.read("fit.json"), parse_float=lambda text: found.append(float(text)))
        for name in archive.namelist()[1:]:
            found += np.load(io.BytesIO(archive.read(name))).ravel().tolist()
    return found


@every_kind
def test_no_value_of_a_row_is_in_the_file(kind, tmp_path):
    data = table(200)
    fit = kind.fit(data, weights=None if kind.responses == ["won"] else "w")
    values = {*data.x, *data.z, *data.y, *data.w}
    assert not values & set(numbers_in(saved(fit, tmp_path)))
