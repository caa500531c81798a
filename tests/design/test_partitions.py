"""Data in partitions gives the fit that the same rows give in memory."""

import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from hypothesis import given, settings
from hypothesis import strategies as st
from kinds import KINDS, table
from support import close, quietly, simulated
from threadpoolctl import threadpool_info

import lsmodels as ls

STREAMING = {name: KINDS[name] for name in ("lm", "lm_sparse", "logit", "quasipoisson", "ridge", "nls")}


def chunked(data, size=17):
    return lambda: (data[at : at + size] for at in range(0, len(data), size))


def same(found, expected, rtol=1e-9):
    assert list(found.coef.index) == list(expected.coef.index)
    assert (found.nobs, found.rank) == (expected.nobs, expected.rank)
    close(found.coef, expected.coef, rtol, 1e-12)
    close(found.se, expected.se, rtol)
    close(found.glance().astype(float), expected.glance().astype(float), 100 * rtol)


@pytest.mark.parametrize("kind", STREAMING.values(), ids=STREAMING)
@pytest.mark.parametrize(
    "source", [chunked, lambda data: dd.from_pandas(data, npartitions=3, sort=False)], ids=["chunks", "dask"]
)
def test_every_streaming_kind(kind, source):
    data = table().sort_values("g").assign(x=lambda d: d.x.where(d.index != "r4"), w=lambda d: np.ceil(d.w))
    options = {"weights": "w", "offset": "z / 9", "subset": "firm != 'f3'"}
    fit, expected = kind.fit(source(data), **options), kind.fit(data, **options)
    same(fit, expected)
    assert "1 row dropped" in fit.summary()
    for name, more in [("HC3", {}), ("cluster", {"by": "firm"}), ("newey_west", {"lags": 20})]:
        close(fit.with_vcov(name, **more).se, expected.with_vcov(name, **more).se)
    for found, wanted in [(fit.residuals, expected.residuals), (fit.predict(source(data)), expected.predict(data))]:
        assert not isinstance(found, pd.Series)
        close((found.compute() if hasattr(found, "compute") else pd.concat(found))[wanted.index], wanted, 1e-7)
    if "anova" not in kind.refuses:
        close(fit.drop1()["statistic"], expected.drop1()["statistic"], 1e-7)


FORMULAS = [
    "y ~ g*x + factor(k) + flag",
    "y ~ poly(x, 3) + scale(z) + I(x > mean(x)) + cut(w, 3)",
    "y ~ relevel(factor(k), '10') + ns(x, knots=3) + as.numeric(factor(g)) + ordered(g):z",
    "y ~ . - firm + ifelse(z > 0, 'up', g)",
]


@settings(max_examples=25)
@given(st.lists(st.integers(0, 72), max_size=6), st.sampled_from(FORMULAS), st.sampled_from(["g", "k", "x"]))
def test_any_partitioning_of_a_file(cuts, formula, order):
    """As read_csv would give it: each part has the dtypes of its own values, and parts may be empty or lack levels."""
    data = table().assign(k=lambda d: np.ceil(d.w * 2) * 5, flag=lambda d: (d.z > 0.3).astype(object))
    data.loc[data.x < 1.4, ["g", "k", "flag"]] = np.nan
    data = data.sort_values(order)
    edges = [0, *sorted(cuts), 72]
    parts = [
        pd.DataFrame(data[a:b].to_dict("list"), index=data.index[a:b]) for a, b in zip(edges, edges[1:], strict=False)
    ]
    parts = [part.astype({"k": int}) if part.k.notna().all() else part for part in parts]
    with quietly():
        same(ls.lm(formula, lambda: iter(parts)), ls.lm(formula, data))


def test_a_csv_file_in_chunks(tmp_path):
    table().assign(g=lambda d: d.g.map({"a": "1", "b": "x", "c": "y"})).sort_values("g").to_csv(
        path := tmp_path / "data.csv"
    )
    same(ls.lm("y ~ x + g", lambda: pd.read_csv(path, chunksize=10)), ls.lm("y ~ x + g", pd.read_csv(path)))
    same(
        ls.ridge("y ~ x + z + g", lambda: pd.read_csv(path, chunksize=10), "loo"),
        ls.ridge("y ~ x + z + g", pd.read_csv(path), "loo"),
        1e-6,
    )
    with pd.read_csv(path, chunksize=10) as reader:
        with pytest.raises(ls.DataError, match="read only once"):
            ls.lm("y ~ x", reader)
        with pytest.raises(ls.DataError, match="afresh"):
            ls.lm("y ~ x", lambda: reader)


def test_parquet_with_unknown_categories(tmp_path, monkeypatch):
    data = table().sort_values("g").reset_index(drop=True)
    dd.from_pandas(data, npartitions=5).to_parquet(tmp_path)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    fit = ls.lm("y ~ x + g", dd.read_parquet(tmp_path).astype({"g": "category"}))
    same(fit, expected := ls.lm("y ~ x + g", data))
    close(fit.augment().compute().select_dtypes("number"), expected.augment().select_dtypes("number"))


def test_what_cannot_run_says_so_before_it_starts():
    def untouched():
        pytest.fail("the data was read")

    for name in ("rq", "nnet", "pls", "lmer", "lm_cgls"):
        with pytest.raises(ls.DataError, match="in memory|every partition"):
            KINDS[name].fit(untouched)
    with pytest.raises(ls.DataError, match="needs start"):
        ls.nls("y ~ a*x", untouched)
    with pytest.raises(ls.DataError, match="not an array"):
        ls.lm("y ~ x", untouched, weights=np.ones(3))
    with pytest.raises(ls.DataError, match=r"knots=c"):
        ls.lm("y ~ bs(x, df=5)", chunked(table()))
    with pytest.raises(ls.FitError, match="in memory"):
        ls.cross_validate(ls.lm("y ~ x", chunked(table())))


def test_separation_across_partitions():
    with pytest.warns(ls.SeparationWarning, match="by x"):
        ls.logit("I(x > 3) ~ x + z", chunked(table()))


@pytest.mark.parametrize(
    "formula", ["y ~ x + z", "y ~ x*g + factor(ceiling(w))", "y ~ 0 + C(g, Sum)*z", "y ~ ordered(g) + x"]
)
def test_added_rows(formula):
    data = table().assign(x=lambda d: d.x + 1e3).sort_values("g", ascending=False)
    with quietly():
        fit = ls.lm(formula, data[:30], weights="w").add_rows(data[30:60]).add_rows(data[:0]).add_rows(data[60:])
    expected = ls.lm(formula, data, weights="w")
    same(fit, expected, 1e-8)
    close(fit.residuals, expected.residuals, 1e-7)
    close(fit.with_vcov("HC1").se, expected.with_vcov("HC1").se, 1e-7)


def test_adding_rows_reads_no_old_ones():
    data, passes = table(), []

    def old():
        passes.append(1)
        return iter([data[:50]])

    fit = ls.lm("y ~ poly(x, 2) + g", old)
    passes.clear()
    added = fit.add_rows(data[50:])
    assert added.summary() and not passes and fit.nobs == 50
    close(added.predict(data), ls.lm("y ~ poly(x, 2) + g", data).fitted)


def test_fits_in_several_threads_at_once():
    data, before = simulated(150_000), threadpool_info()
    formulas = ["y ~ x*g + z", "y ~ poly(x, 3)", "y ~ firm + z"] * 2
    expected = [ls.lm(formula, data).tidy() for formula in formulas]
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda formula: ls.lm(formula, data).tidy(), formulas))
    close(pd.concat(found)[["estimate", "std_error"]], pd.concat(expected)[["estimate", "std_error"]], 1e-12, 1e-15)
    assert threadpool_info()[: len(before)] == before


@pytest.fixture(scope="module")
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
        "silence_logs": 50,
    }
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 5}),
        LocalCluster(**options) as cluster,
        Client(cluster) as found,
    ):
        yield found


def test_on_a_cluster(client, monkeypatch):
    data = table(4000).assign(t=lambda d: 9 + d.x / 2)
    frame = dd.from_pandas(data, npartitions=4, sort=False)
    for name in ("lm", "logit", "ridge", "nls"):
        same(KINDS[name].fit(frame), KINDS[name].fit(data))
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)  # from here on with a progress bar
    formula = "y ~ t + I(t^2) + I(t^3) + I(t^4) + g"
    fit, expected = ls.lm(formula, frame), ls.lm(formula, data)
    assert fit.method == "qr" and expected.conditioning()["relative"].max() > 1e7
    same(fit, expected)
    close(fit.with_vcov("cluster", by="firm").se, expected.with_vcov("cluster", by="firm").se, 1e-8)


def test_a_worker_is_killed_in_mid_fit(client, tmp_path):
    data, main = table(4000), os.getpid()

    def watched(x):
        """The twelfth call, which is within the IRLS passes, takes its worker down."""
        if os.getpid() != main:
            with open(tmp_path / "calls", "ab") as log:
                log.write(b".")
                if log.tell() >= 12 and not (tmp_path / "killed").exists():
                    (tmp_path / "killed").touch()
                    os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
        return x

    fit = ls.logit("won ~ f(x) + g", dd.from_pandas(data, npartitions=4, sort=False), env={"f": watched})
    assert (tmp_path / "killed").exists()
    same(fit, ls.logit("won ~ f(x) + g", data, env={"f": np.positive}))
