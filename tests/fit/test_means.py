"""`means`, `pairs` and `estimate` where R has no answer: every kind, awkward data, saved fits and mistakes."""

import itertools
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kinds import KINDS, kinds_with, table
from support import FIXTURES, close, quietly, r_data

import lsmodels as ls

COLUMNS = ["estimate", "std_error", "statistic", "df", "p_value", "lower", "upper"]


@kinds_with("covariance")
def test_means_are_the_kinds_own_predictions(kind):
    data, fit = table(), kind.quiet_fit()
    new = pd.DataFrame({"g": ["a", "b", "c"], "x": data.x.mean(), "z": 0.5})
    options = {"random": False} if kind.mixed else {}
    if kind.absorbs:  # the means are of no firm in particular, but they differ as the predictions of any one do
        on_link = fit.predict(new.assign(firm=data.firm.iloc[0]), scale="link").to_numpy()
        close(fit.pairs("g", at={"z": 0.5}).estimate, on_link[[0, 0, 1]] - on_link[[1, 2, 2]])
        return
    means = kind.one(fit.means("g", at={"z": 0.5}, level=0.9))
    assert list(means.columns) == ["g", *COLUMNS]
    shared = 2 if kind.classes or kind.prefixes else 4  # without one link a mean's interval is symmetric, as in emmeans
    predicted = kind.one(fit.predict(new, "confidence", 0.9, **options))
    close(means[["estimate", "std_error", "lower", "upper"][:shared]], predicted.iloc[:, :shared])
    on_link = kind.one(fit.means("g", at={"z": 0.5}, scale="link")).estimate.to_numpy()
    close(kind.one(fit.pairs("g", at={"z": 0.5})).estimate, on_link[[0, 0, 1]] - on_link[[1, 2, 2]])


@kinds_with("covariance")
def test_an_estimate_of_a_coefficient_is_its_row_of_tidy(kind):
    fit = kind.quiet_fit()
    expected, found = fit.tidy().set_index("term").loc[[kind.slope]], fit.estimate(f"`{kind.slope}`")
    close(found[expected.columns], expected)
    test = fit.test(f"2*`{kind.slope}` = 1")
    close([test.estimate, test.std_error], 2 * expected[["estimate", "std_error"]].iloc[0])
    assert found.notes == test.notes


@kinds_with("covariance")
def test_a_saved_fit_has_its_means(kind, tmp_path):
    fit = kind.quiet_fit()
    fit.save(tmp_path / "fit")
    loaded = ls.load(tmp_path / "fit")
    loaded.save(tmp_path / "again")
    for other in (loaded, ls.load(tmp_path / "again")):
        assert other.means("x", weights="proportional").to_text() == fit.means("x", weights="proportional").to_text()
        assert other.pairs("g").equals(fit.pairs("g"))
    with pytest.raises(ls.FitError, match="needs the rows"):
        loaded.marginal_effects()


def test_a_file_from_before_means_says_what_to_do():
    path = next(path for path in sorted((FIXTURES / "saved").rglob("lm*")) if zipfile.is_zipfile(path))
    with pytest.raises(ls.FitError, match="fit the model again"):
        ls.load(path).means([])


def test_a_file_shows_no_labels_or_cells_that_the_model_does_not(tmp_path):
    data = table().assign(owner=[None if k % 3 else f"secret{k}" for k in range(72)])
    fit = ls.lm("y ~ x + is.na(owner)", data)
    fit.save(tmp_path / "fit")
    with zipfile.ZipFile(tmp_path / "fit") as file:
        assert not any(b"secret" in file.read(name) for name in file.namelist())
    rng = np.random.default_rng(0)
    data = table().assign(**{name: rng.choice(list("pqrs"), 72) for name in "abc"})
    ls.lm("y ~ g + a + b + c", data).save(tmp_path / "fit")
    with pytest.raises(ls.FitError, match='use weights="outer"'):
        ls.load(tmp_path / "fit").means("g", weights="cells")


@given(st.integers(0, 1000), st.sampled_from(["equal", "proportional", "outer", "cells"]), st.booleans())
def test_means_are_weighted_averages_over_the_whole_grid(seed, weights, as_curve):
    rng = np.random.default_rng(seed)
    levels = {"a": list("pq"), "b": list("rst"), "c": [0.0, 1.0]}
    grid = pd.DataFrame(itertools.product(*levels.values()), columns=list(levels))
    data = grid.loc[np.repeat(grid.index, rng.integers(1, 6, len(grid)))].reset_index(drop=True)
    data = data.assign(x=rng.normal(size=len(data)), y=rng.normal(size=len(data)), w=rng.uniform(1, 3, len(data)))
    with quietly():
        if as_curve:
            fit = ls.nls("y ~ u[a] + v[b]*(c + 1)*exp(x/9)", data, start={"u": 0, "v": 0}, weights="w")
        else:
            fit = ls.lm("y ~ a * b + b:c + x:c", data, weights="w", contrasts="sum")
    shares = {
        "equal": np.ones(len(grid)),
        "proportional": [data.w[(data.b == row.b) & (data.c == row.c)].sum() for row in grid.itertuples()],
        "outer": grid.b.map(data.groupby("b").w.sum()) * grid.c.map(data.groupby("c").w.sum()),
        "cells": data.groupby(list(levels)).w.sum().to_numpy(),
    }[weights]
    grid = grid.assign(share=shares, fitted=fit.predict(grid.assign(x=data.x.mean())))
    expected = [np.average(part.fitted, weights=part.share) for _, part in grid.groupby("a")]
    close(fit.means("a", weights=weights).estimate, expected, 1e-9, 1e-12)


def test_many_factors_need_no_whole_grid():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.choice(list("abcd"), (600, 30))).add_prefix("f").assign(y=rng.normal(size=600))
    by_sums = ls.lm("y ~ .", data, contrasts="sum")
    close(ls.lm("y ~ .", data).means("f0").estimate[:3], by_sums.coef.iloc[0] + by_sums.coef.iloc[1:4])


def test_differences_keep_their_digits_far_from_zero():
    data = table().assign(y=lambda frame: frame.y.round(2) // 0.25 * 0.25, x=lambda frame: frame.x // 0.125 * 0.125)
    near, far = ls.lm("y ~ g * x", data), ls.lm("y ~ g * I(x - 1e6)", data.assign(y=data.y + 1e12, x=data.x + 1e6))
    close(far.pairs("g")[COLUMNS], near.pairs("g")[COLUMNS], 1e-8)


def test_lost_digits_are_counted_and_noted():
    data = table().assign(twin=lambda frame: frame.x + 3e-12 * np.cos(np.arange(72)))
    with quietly():
        fit = ls.lm("y ~ x + twin + z", data)
    assert fit.rank == 4
    found = fit.estimate("x", "z")
    close(found.digits, fit.conditioning(["x", "z"]).digits)
    assert any("ill-conditioned" in note for note in found.notes)
    assert not ls.lm("y ~ x + z", data).estimate("x", "z").notes


def test_an_empty_cell_gives_nan_with_a_note_but_spares_what_is_determined():
    data = r_data("warpbreaks").query("wool == 'A' or tension != 'H'").assign(day=lambda frame: frame.index % 3)
    with quietly():
        fit = ls.lm("breaks ~ wool * tension + factor(day)", data)
    assert fit.means("day").estimate.isna().all()
    assert "can't be estimated" in fit.means("day").notes[0]
    close(fit.pairs("day", reference=0).estimate, fit.coef[["factor(day)1", "factor(day)2"]])
    assert list(fit.pairs("tension").estimate.isna()) == [False, True, True]


def test_the_heading_says_what_was_done():
    fit = ls.lm("y ~ g * won + log(x) + z", table(), offset="w").with_vcov("HC3")
    text = fit.means("g", at={"z": 2}).to_text()
    assert "Averaged over won, with equal weights" in text
    assert f"x = {table().x.mean():.5g} (its mean), z = 2, the offset w = {table().w.mean():.5g} (its mean)" in text
    assert "HC3" in text
    assert "g interacts with won" in text
    assert not any("interacts" in note for note in fit.means("g", by="won").notes)


def test_columns_of_every_type():
    days = pd.Timestamp("2024-01-01", tz="Asia/Tokyo") + pd.to_timedelta(np.arange(72) % 8, unit="D")
    data = table().assign(day=days, flag=lambda frame: frame.z > 0, id=2**60 + np.arange(72) % 2, df=lambda f: f.g)
    data["odd name"] = pd.Categorical(np.arange(72) // 24, [2, 0, 1, 7])
    fit = ls.lm("y ~ day + flag + factor(id) + df + `odd name`", data)
    means = fit.means(["flag", "factor(id)", "df", "odd name"], by="day", at={"day": ["2024-01-03", "2024-01-09"]})
    new = means.rename(columns={"df": "degrees", "df_": "df"}).assign(id=np.tile(2**60 + np.array([0, 0, 1, 1]), 18))
    assert list(means["odd name"].unique()) == ["2", "0", "1"]
    assert means.day.iloc[0] == pd.Timestamp("2024-01-03", tz="Asia/Tokyo")
    close(means.estimate, fit.predict(new))
    close(fit.marginal_effects("day").estimate, [fit.coef["day"]])


@pytest.mark.parametrize(("model", "response"), [(ls.hurdle, "visits"), (ls.polr, "grade")])
def test_a_symmetric_interval_near_the_limit_of_its_range_is_noted(model, response):
    with quietly():
        few, many = (model(f"{response} ~ x + g", table(rows)).means("g") for rows in (72, 3000))
    assert any("intervals are symmetric" in note for note in few.notes)
    assert not any("intervals are symmetric" in note for note in many.notes)


def test_a_bent_function_is_noted_and_a_straight_one_is_not():
    fit = ls.lm("y ~ x + w", table())
    assert "far from linear" in fit.estimate("x/w").notes[0]
    labelled = fit.estimate({"ratio": "(Intercept)/x"}, ["log(x)", "x^2"])
    assert list(labelled.index) == ["ratio", "log(x)", "x^2"]
    assert not labelled.notes


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.means("firm"), "not a column that the predictors use"),
        (lambda fit: fit.means("g | x"), 'write "a", by="b"'),
        (lambda fit: fit.means("g", by="g"), "both of= and by="),
        (lambda fit: fit.means(3), "name of a column"),
        (lambda fit: fit.means("g", at={"g": "d"}), "its levels are a, b, c"),
        (lambda fit: fit.means("g", at={"x": "high"}), "must give finite numbers"),
        (lambda fit: fit.means("g", at={"x": np.inf}), "must give finite numbers"),
        (lambda fit: fit.means("g", at={"x": []}), "needs a value"),
        (lambda fit: fit.means("g", at=3), "must be a dict"),
        (lambda fit: fit.means("g", weights="w"), "weights must be one of"),
        (lambda fit: fit.pairs("x"), "give two values or more"),
        (lambda fit: fit.pairs("g", reference="d"), "levels of g are a, b, c"),
        (lambda fit: fit.pairs("g", adjust="fdr"), "adjust must be one of"),
        (lambda fit: fit.marginal_effects(by="firms"), "did you mean 'firm'"),
        (lambda fit: fit.estimate(), "as text"),
        (lambda fit: fit.estimate("x = z"), r"test\(\) takes equations"),
        (lambda fit: fit.estimate("open(x)"), "nor a function with a known derivative"),
        (lambda fit: fit.estimate("2 + 2"), "not a function of the coefficients"),
        (lambda fit: fit.estimate("q/x"), "no coefficient 'q'"),
        (lambda fit: fit.estimate("log(-x)"), "undefined at the estimates"),
    ],
)
def test_mistakes_are_named(ask, message):
    with pytest.raises(ls.ModelError, match=message):
        ask(KINDS["lm"].fit())


def test_each_of_several_responses_has_its_rows():
    fit = ls.pls("cbind(y, w) ~ x + z + g", table(), ncomp=2)
    effects, coefficients = fit.marginal_effects(), fit.tidy().drop([0, 5])
    assert list(effects.response) == ["y"] * 4 + ["w"] * 4
    close(effects[["estimate", "std_error"]], coefficients[["estimate", "std_error"]])
    close(fit.pairs("g", reference="a").estimate, coefficients.estimate.iloc[[2, 3, 6, 7]])
    new = pd.DataFrame({"g": ["a", "b", "c"], "x": 1, "z": 2})
    close(fit.means("g", at={"x": 1, "z": 2}).estimate, fit.predict(new).to_numpy().T.ravel())


def test_fits_without_means_say_so():
    data = table()
    with pytest.raises(ls.FitError, match="made from a formula"):
        ls.lstsq(data[["x", "z"]], data.y).means("x")
    with pytest.raises(ls.FitError, match="M is a matrix from env="):
        ls.lm("y ~ M + g", data, env={"M": data[["x", "z"]].to_numpy()}).means("g")
    with pytest.raises(ls.ModelError, match="whose effects are random"):
        KINDS["lmer"].quiet_fit().means("firm")
