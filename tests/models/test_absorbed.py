"""Linear models with absorbed effects: against pyfixest and exact arithmetic, and on awkward input."""

import json
import pickle
import zipfile

import dask.dataframe as dd
import mpmath
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from arithmetic import DIGITS, PRECISE
from panels import panel, with_dummies
from support import FIXTURES, close, correct_digits, quietly, r_cases

import lsmodels as ls

PANELS = json.loads((FIXTURES / "expected" / "absorbed_pyfixest.json").read_text())["panels"]


@r_cases("absorbed_pyfixest")
def test_against_pyfixest(case):
    fit = ls.lm(case.formula, PANELS[case.panel], weights=case.weights)
    close(fit.coef, list(case.coef.values()))
    close([fit.r_squared, fit.within_r_squared], [case.r_squared, case.within_r_squared])
    assert (f"{case.singletons} singleton" in fit.summary()) == (case.singletons > 0)
    with quietly():
        one_way = fit.with_vcov("cluster", by=case.clusters[0])
        close([one_way.se, one_way.p_values], [case.one_way, case.one_way_p], 1e-7, 1e-15)
        close(fit.with_vcov("cluster", by=case.clusters).se, case.two_way)
        # pyfixest takes one level of each further factor to be redundant. Here the rank counts.
        counts = [len(effects) for effects in fit.absorbed_effects().values()]
        assumed_df = fit.nobs - fit.rank - sum(counts) + len(counts) - 1
        assert fit.df_residual - assumed_df == {"crossed": 0, "islands": 2, "sparse": 0}[case.panel]
        ratio = (fit.df_residual / assumed_df) ** 0.5
        close([ratio * fit.se, ratio * fit.with_vcov("HC1").se], [case.classical, case.hetero])


# The formula and the columns.


def test_any_type_of_column_is_absorbed():
    data = panel().assign(odd=lambda d: d.firm % 2)
    expected = ls.lm("y ~ x | worker + odd^year", data.drop([3, 5]))
    workers = data.worker.where(data.index != 3)
    dates = pd.to_datetime(data.year.astype(str)).where(data.index != 5)
    variants = [
        data.assign(worker=workers / 7, odd=data.odd == 1, year=dates),
        data.assign(worker=(2**60 + data.worker).astype("Int64").where(workers.notna()), odd=-data.odd, year=dates),
        data.assign(worker=workers.map("w{}".format, na_action="ignore"), year=dates.astype("category")),
    ]
    for variant in [*variants, pl.from_pandas(variants[0]), pa.Table.from_pandas(variants[2])]:
        fit = ls.lm("y ~ x | worker + odd^year", variant)
        close([*fit.coef, *fit.se, fit.nobs], [*expected.coef, *expected.se, 158])
    for absorbed in ("factor(worker) + odd:year", "odd^year + worker + year^odd", "worker + I(firm %% 2)^C(year)"):
        close(ls.lm(f"y ~ 0 + x | {absorbed}", data.drop([3, 5])).fitted, expected.fitted)


def test_pairs_are_those_that_occur_and_stay_distinct():
    data = pd.DataFrame({"a": ["p^q", "p", "p"] * 2, "b": ["r", "q^r", "r"] * 2, "y": [1.0, 2, 3, 3, 6, 9]})
    effects = ls.lm("y ~ 1 | a^b", data).absorbed_effects()["a^b"]
    assert effects.round(9).to_dict() == {r"p^q\^r": 4, "p^r": 6, r"p\^q^r": 2}
    many = pd.DataFrame({"a": np.arange(6000) // 2, "b": -(np.arange(6000) // 2), "y": np.arange(6000.0) % 2})
    assert ls.lm("y ~ 1 | a^b", many).df_residual == 3000
    data, fit = panel(), ls.lm("y ~ x | worker", panel())
    with quietly():
        close(*(fit.with_vcov("cluster", by=by).se for by in ("firm^year", 1e4 * data.firm + data.year)))


@pytest.mark.parametrize(
    "formula, options, message",
    [
        ("y ~ x | worker[z]", {}, r"varying slopes.*factor\(worker\):z \| worker"),
        ("y ~ x | worker | firm", {}, "at most 2 parts.*ls.ivreg"),
        ("y ~ x | (1 | worker)", {}, "use ls.lmer"),
        ("y ~ x + (1 | firm) | worker", {}, "use ls.lmer"),
        ("y ~ x | worker + offset(o)", {}, "put the offset before"),
        ("y ~ x | worker^2", {}, "a power has no meaning"),
        ("y ~ x | .", {}, "name the factors"),
        ("y ~ x | wroker", {}, "did you mean worker"),
        ("y ~ x | poly(z, 2)", {}, "a single column"),
        ("y ~ x^z | worker", {}, "whole number"),
        ("cbind(y, z) ~ x | worker", {}, "one response"),
        ("y ~ x | worker", {"method": "cgls"}, "omit it"),
    ],
)
def test_what_is_not_offered(formula, options, message):
    with pytest.raises(ls.ModelError, match=message):
        ls.lm(formula, panel(), **options)


def test_update_goes_part_by_part():
    data = panel()[["y", "x", "z", "firm", "year"]]
    fit = ls.lm("y ~ . | year + firm^year", data)
    assert list(fit.coef.index) == ["x", "z"] and list(fit.absorbed_effects()) == ["year", "firm^year"]
    changes = {
        ". ~ . - z": "y ~ x | year + firm^year",
        ". ~ . | . - firm^year + firm": "y ~ x + z | year + firm",
        ". ~ . | 0": "y ~ x + z",
    }
    for change, formula in changes.items():
        assert fit.update(change).summary() == ls.lm(formula, data).summary()
    assert ls.lm("y ~ x", data).update(". ~ . | . + firm").formula == "y ~ x | firm"


def test_the_summary_and_a_comparison_say_what_is_absorbed():
    data = panel(islands=2)
    fits = [ls.lm(formula, data) for formula in ("y ~ x", "y ~ x | firm", "y ~ x | firm + worker")]
    assert "fixed effects, not random ones: firm (14 levels)" in fits[1].summary()
    assert "2 connected components" in fits[2].summary()
    lines = [line.split() for line in ls.compare(*fits).to_text().splitlines()]
    assert ["Absorbed:", "firm", "Yes", "Yes"] in lines and ["Absorbed:", "worker", "Yes"] in lines
    within = next(line[2:] for line in lines if line[:1] == ["Within"])
    close(np.array(within, dtype=float), [fit.within_r_squared for fit in fits[1:]], 0, 1e-3)


# Absorbed predictors, and digits.


@pytest.mark.parametrize("scale, location", [(1, 0), (1e-120, 0), (1e120, 0), (1, 1e9), (1e-3, -1e5)])
def test_absorbed_predictors_are_dropped_and_named(scale, location):
    data = panel(islands=2)
    columns = {
        "a": np.sin(data.worker),
        "b": np.sin(data.worker) - data.firm / 3,
        "c": data.x / 7 + np.exp(data.firm / 9),
    }
    data = data.assign(**{name: location + scale * values for name, values in columns.items()}, k=location + 0.1)
    causes = (
        "a is absorbed by worker, being constant within each of its levels; b is absorbed by worker and firm together; "
        "c is absorbed by firm, together with x; k is constant"
    )
    with pytest.warns(ls.RankWarning, match=causes):
        fit = ls.lm("y ~ a + x + b + c + z + k | worker + firm + year", data, weights="w")
    expected = ls.lm("y ~ x + z | worker + firm + year", data, weights="w")
    close(fit.tidy().dropna().iloc[:, 1:], expected.tidy().iloc[:, 1:], 1e-7)
    assert fit.coef.isna().sum() == 4 and "x [?]" in fit.summary() and list(fit.anova()["df"][:6]) == [0, 1, 0, 0, 1, 0]
    close(fit.predict(data), expected.fitted)
    with pytest.warns(ls.RankWarning, match="In 1 row .* arbitrary"):
        fit.predict(data.assign(a=data.a + scale * (data.index == 7)))


def exact_slopes(data):
    x = ls.lm(with_dummies("y ~ x + z | worker + firm"), data.assign(x=data.o)).model_matrix().assign(x=data.x)
    with mpmath.workdps(2 * DIGITS):
        x, y, w = PRECISE.array(x), PRECISE.array(data.y), PRECISE.array(data.w)
        return PRECISE.solve(x.T @ (x * w[:, None]), x.T @ (y * w))[-2:]


@pytest.mark.parametrize(
    "change, least_digits",
    [
        (lambda d: {}, 12),
        (lambda d: {"x": np.sin(d.worker) + d.firm + 1e-10 * d.x}, 2),
        (lambda d: {"x": 1e10 + d.x, "y": d.y - 1e7 * np.cos(d.firm)}, 2),
        (lambda d: {"x": d.z + np.sin(d.worker) + 1e-6 * d.x}, 6),
        (lambda d: {"w": 10.0 ** (2 * d.o)}, 9),
    ],
    ids=["plain", "tiny within", "far", "collinear", "uneven weights"],
)
def test_digits_are_true(change, least_digits):
    data = panel(rows=60, workers=8, firms=4)
    data = data.assign(**change(data))
    fit = ls.lm("y ~ x + z | worker + firm", data, weights="w")
    digits = fit.conditioning().digits
    assert (digits > least_digits).all() and (digits <= correct_digits(fit.coef, exact_slopes(data))).all()


def test_a_projection_that_does_not_converge_says_so():
    data = panel(rows=60, workers=8, firms=3, islands=2)
    data.loc[0, ["firm", "w"]] = data.firm[0] ^ 1, 1e-20  # the only link between the islands is lost in rounding
    with pytest.warns(ls.ConvergenceWarning, match="absorbed effects did not converge"):
        fit = ls.lm("y ~ x + z | worker + firm", data, weights="w")
    assert not fit.converged and fit.rank == 2
    assert (fit.conditioning().digits < 1).all()


def test_a_tiny_variation_along_a_chain_of_levels():
    rng, row = np.random.default_rng(0), np.arange(20_000)
    data = pd.DataFrame({"a": row // 4, "b": (row + 2) // 4, "e": rng.normal(size=len(row))})
    data["p"] = np.sqrt(data.a) + np.sin(data.b / 50)
    data["y"] = data.e + data.p + rng.normal(size=len(row))
    with pytest.warns(ls.RankWarning, match="p is absorbed by a and b together"):
        fit = ls.lm("y ~ p + I(p + 1e-7*e) | a + b", data)
    assert fit.converged
    close(1e-7 * fit.coef.iloc[1], ls.lm("y ~ e | a + b", data).coef["e"], 1e-7)


def test_fits_that_leave_no_residual():
    data = panel().assign(y=lambda d: 1e3 * np.sin(d.worker) + d.firm + d.x / 3, row=np.arange(160))
    assert "exact up to rounding" in ls.lm("y ~ x | worker + firm", data).summary()
    assert np.isnan(ls.lm("I(sin(worker) + firm) ~ x | worker + firm", data).within_r_squared)
    with pytest.warns(ls.ModelWarning, match="No residual degrees of freedom"):
        close(ls.lm("y ~ 1 | row + firm", data).fitted, data.y)


def test_a_wide_design():
    data = panel(rows=400).assign(day=np.arange(400) % 41)
    fit, expected = ls.lm("y ~ x + factor(day) | firm + year", data), ls.lm("y ~ x | firm + year + day", data)
    close([fit.coef["x"], fit.se["x"]], [expected.coef["x"], expected.se["x"]])


# Predictions, files and partitions.


def test_predictions_that_the_data_does_not_determine(tmp_path):
    data = panel(islands=2).assign(w=lambda d: 1.0 * (d.worker != 3))
    fit = ls.lm("y ~ x | worker + firm", data, weights="w")
    fit.save(tmp_path / "fit")
    new = pd.DataFrame({"x": 1.0, "worker": [2, 2, 3, None], "firm": [4, 5, 5, 4]})
    for each in (fit, ls.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        with pytest.warns(ls.RankWarning, match="In 2 rows the prediction is NaN"):
            assert list(each.predict(new).isna()) == [False, True, True, True]
        with pytest.raises(ls.DataError, match="worker has the level '999', which the fit never saw"):
            each.predict(new.assign(worker=999))
        effects = each.absorbed_effects()
        assert np.isnan(effects["worker"]["3"]) and np.abs(effects["firm"][:2]).max() < 1e-12
    with pytest.warns(ls.RankWarning, match="In 1 row the prediction is NaN"):
        ls.lm("y ~ x | worker", data, weights="w").predict(new)
    with pytest.raises(ls.DataError, match=r"firm\^worker has the level '5\^2'"):
        ls.lm("y ~ x | firm^worker", data).predict(new)


def test_a_file_has_no_means_of_the_predictors_by_group(tmp_path):
    """Those would give away the rows of singletons. Each array with an entry for every level is a vector."""
    fit = ls.lm("y ~ x + z | worker^g", panel())
    fit.save(tmp_path / "fit")
    with zipfile.ZipFile(tmp_path / "fit") as archive:
        arrays = [np.load(archive.open(name)) for name in archive.namelist() if name.endswith(".npy")]
    assert all(array.ndim == 1 or array.size < 20 for array in arrays)
    close(ls.load(tmp_path / "fit").predict(panel()), fit.fitted)


@pytest.mark.parametrize(
    "source, absorbed",
    [
        (lambda data: lambda: (data[at : at + 60] for at in range(0, 160, 60)), "worker^year"),
        (lambda data: dd.from_pandas(data, npartitions=2), "worker"),
    ],
    ids=["chunks", "dask"],
)
def test_one_factor_in_partitions(source, absorbed):
    data = panel().assign(a=lambda d: 1e6 + np.sin(d.worker), x=lambda d: d.x.where(d.index != 4))
    options = {"weights": "w * (z > -1)", "offset": "o", "subset": "firm != 2"}
    with quietly():
        fit, expected = (ls.lm(f"y ~ x + a + g | {absorbed}", rows, **options) for rows in (source(data), data))
        for kind, more in [("classical", {}), ("HC3", {}), ("cluster", {"by": "worker"})]:
            close(fit.with_vcov(kind, **more).se, expected.with_vcov(kind, **more).se)
    close(fit.coef, expected.coef)
    close(fit.glance().astype(float), expected.glance().astype(float))
    assert fit.notes == expected.notes
    effects = expected.absorbed_effects()[absorbed]
    close(fit.absorbed_effects()[absorbed][effects.index], effects)
    with pytest.raises(ls.DataError, match="only one absorbed factor"):
        ls.lm("y ~ x | worker + firm", source(data))
