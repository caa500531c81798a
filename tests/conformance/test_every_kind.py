"""What every kind of model must do. A kind joins by its entry in kinds.py."""

import dataclasses
import pickle
import zipfile
from contextlib import nullcontext
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from kinds import every_kind, every_predictor, kinds_that_refuse, kinds_with, table
from matplotlib import pyplot
from scipy import stats
from support import close, quietly

import lsmodels as ls


def unless_refused(kind, feature):
    return (
        pytest.raises(ls.FitError, match="use |predict from|compare |are ")
        if feature in kind.refuses
        else nullcontext()
    )


def unless_it_absorbs(kind):
    return pytest.raises(ls.FitError, match="absorbed effects") if kind.absorbs else nullcontext()


@every_kind
def test_attributes(kind):
    data = table()
    fit = kind.fit(data)
    assert isinstance(fit, ls.Fit) and fit.converged is True and fit.formula == kind.formula
    with unless_refused(kind, "covariance"):
        assert all(fit.coef.index.equals(index) for index in (fit.se.index, fit.vcov.index, fit.vcov.columns))
        close(np.diag(fit.vcov), fit.se**2)
    assert fit.fitted.index.equals(data.index) and fit.residuals.index.equals(data.index)
    close(fit.fitted + fit.residuals, kind.observed(data), 1e-12, 1e-12)
    assert (
        fit.nobs == 72
        and 0 < fit.rank <= len(fit.coef)
        and 45 < fit.df_residual < 72
        and np.all(fit.sigma > 0)
        and np.all(fit.deviance > 0)
    )
    with unless_refused(kind, "loglik"):
        close((fit.bic + 2 * fit.loglik) / (fit.aic + 2 * fit.loglik), np.log(72) / 2)
    assert kind.formula in repr(fit)


@every_kind
def test_a_fit_is_immutable(kind):
    fit = kind.fit()
    before = fit.summary(), fit.tidy(), fit.augment()
    for name in ("coef", "deviance", "converged", "anything"):
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(fit, name, 0)
    inference = (fit.se, fit.vcov, fit.confint()) if kind.has_covariance else ()
    for result in (fit.coef, fit.fitted, fit.residuals, fit.conditioning(), *inference):
        result.iloc[0] = 0.0
    assert fit.summary() == before[0] and fit.tidy().equals(before[1]) and fit.augment().equals(before[2])


@kinds_that_refuse("covariance")
def test_without_a_covariance_all_that_needs_one_is_refused(kind):
    fit = kind.fit()
    calls = [
        lambda: fit.p_values,
        lambda: fit.covariance(kind.slope),
        lambda: fit.test(f"`{kind.slope}` = 0"),
        lambda: fit.estimate(f"`{kind.slope}`"),
        lambda: fit.predict(table(3), "confidence"),
        lambda: fit.means("g"),
        lambda: fit.pairs("g"),
        fit.marginal_effects,
        fit.confint,
    ]
    for call in calls:
        with unless_refused(kind, "covariance"):
            call()
    assert list(fit.tidy()) == ["term", "estimate"] and "Std. Error" not in fit.summary()
    close(fit.tidy().estimate, fit.coef)
    close(fit.predict(), fit.fitted)
    assert len(fit.predict(table()[:0])) == 0


@kinds_with("covariance")
def test_inference_hangs_together(kind):
    fit = kind.fit()
    tidy, name = fit.tidy().set_index("term"), fit.coef.index[-1]
    close(tidy[["estimate", "std_error", "statistic"]].T, [fit.coef, fit.se, fit.coef / fit.se])
    close(fit.p_values, tidy.p_value)
    single = fit.test(f"{name} = 0")
    close([single.statistic, single.p_value], [tidy.statistic[name] ** 2, tidy.p_value[name]], 1e-6)
    close(fit.test(f"{name} = {float(fit.confint(0.9).upper[name])!r}").p_value, 0.1, 1e-6)
    pair = fit.coef.index[-2:]
    wald = fit.coef[pair] @ np.linalg.solve(fit.vcov.loc[pair, pair], fit.coef[pair])
    joint = fit.test(*pair, kind="chisq")
    close([joint.statistic, joint.df, joint.p_value], [wald, 2, stats.chi2.sf(wald, 2)], 1e-6)
    close(fit.test(*pair, kind="F").statistic, wald / 2, 1e-6)


@every_predictor
def test_tables_by_term_and_by_row(kind):
    fit = kind.fit()
    for method in (fit.anova, lambda: fit.anova(2), lambda: fit.anova(3), fit.drop1):
        with unless_refused(kind, "anova"):
            found = method().loc[["x", "z", "g"], ["df", "statistic", "p_value"]]
            assert found.notna().all(axis=None) and found["df"]["g"] >= 2
            assert found["df"]["g"] == 2 * found["df"]["x"] or not kind.tests_coefficients
    assert fit.glance().shape[0] == 1 and fit.glance()["nobs"][0] == 72
    assert {"x", "fitted", "residual"} <= {name.removesuffix("_2").removesuffix("_y") for name in fit.augment()}


@every_kind
def test_conditioning(kind):
    fit = kind.fit()
    found = fit.conditioning()
    assert list(found) == ["kappa_b", "kappa_ab", "relative", "digits"] and found.index.equals(fit.coef.index)
    assert (found > 0).all(axis=None)
    assert (found["digits"] <= np.clip(-np.log10(2.0**-53 * found["relative"]), 0, 15) + 1e-9).all()
    close(fit.condition_number(fit.coef.index[1]), found["kappa_ab"].iloc[1])
    assert fit.condition_number() >= found["kappa_ab"].max() * (1 - 1e-9)
    if kind.classical and kind.has_covariance:
        close(fit.se, kind.sigma_by_coefficient(fit) * found["kappa_b"])


@kinds_with("covariance")
def test_intervals_of_predictions(kind):
    fit, new = kind.fit(), table(9, seed=5)
    bands = kind.one(fit.predict(new, "confidence"))
    assert list(bands) == ["fit", "se", "lower", "upper"] and bands.index.equals(new.index)
    close(bands.fit, kind.one(fit.predict(new)))
    close(fit.predict(), fit.fitted)
    assert (
        (bands.lower < bands.fit)
        & (bands.fit < bands.upper)
        & (bands.upper < kind.one(fit.predict(new, "confidence", 0.99)).upper)
    ).all()
    with unless_refused(kind, "prediction"):
        assert (kind.one(fit.predict(new, "prediction")).upper > bands.upper).all()
    assert kind.one(fit.predict(new[:0], "confidence")).shape == (0, 4)


@every_kind
def test_another_covariance_reaches_all_inference(kind):
    fit = kind.fit()
    with unless_refused(kind, "sandwich"):
        by_row = "HC1" if "leverages" in kind.refuses else "HC3"
        with pytest.warns(ls.ModelWarning, match="wrong for a panel") if kind.absorbs else nullcontext():
            serial = fit.with_vcov("newey_west")
        for robust in (fit.with_vcov(by_row), fit.with_vcov("cluster", by="firm"), serial):
            name = fit.coef.index[-1]
            assert (
                robust.coef.equals(fit.coef)
                and robust.se[name] != fit.se[name]
                and "Standard errors: " in robust.summary()
            )
            close(robust.test(name).statistic, (fit.coef[name] / robust.se[name]) ** 2, 1e-6)
            close(robust.with_vcov("classical").se, fit.se)
            with unless_it_absorbs(kind):
                assert not robust.predict(table(3), "confidence").equals(fit.predict(table(3), "confidence"))


@every_kind
def test_update(kind):
    fit, other = kind.fit(), table(80, seed=3)
    close(fit.update(data=other).coef, kind.fit(other).coef)
    close(fit.update(weights="ceiling(w)").coef, kind.fit(weights="ceiling(w)").coef)
    if "anova" not in kind.refuses:
        close(fit.update(". ~ . - z").coef, kind.fit(formula=kind.formula.replace(" + z", "")).coef)
    with pytest.raises(TypeError):
        kind.fit(wieghts="w")
    with pytest.raises(TypeError):
        fit.update(wieghts="w")


@every_kind
def test_tables_render(kind):
    fit = kind.fit()
    reports = [
        fit.summary(),
        ls.compare(fit, ls.lm("y ~ x", table())),
        *([] if "anova" in kind.refuses else [fit.anova()]),
    ]
    for report in reports:
        assert report.to_text().isascii() and report._repr_html_() == report.to_html()
        assert ElementTree.fromstring(report.to_html().replace("<br>", "<br/>")).find("table/tbody/tr/td") is not None
        rows = [line for line in report.to_markdown().split("\n\n") if line.startswith("|")][-1].splitlines()
        assert len({row.replace("\\|", "").count("|") for row in rows}) == 1
        assert report.to_latex().count("\\begin{tabular}") == report.to_latex().count("\\end{tabular}") > 0
    names = (
        [*(f"Response {name}" for name in fit.responses), *fit.coef_matrix.index]
        if kind.by_response
        else fit.coef.index
    )
    assert all(name in fit.summary() for name in names) and "Digits" in fit.summary()


@every_kind
def test_plots(kind, monkeypatch):
    monkeypatch.setattr(pyplot, "show", lambda: pytest.fail("a plot was shown"))
    fit = kind.fit()
    figure = fit.plot()
    assert len(figure.axes) >= 2 and all(ax.has_data() and ax.get_title() for ax in figure.axes)
    figure.canvas.draw()
    own, axes = pyplot.subplots(2, 2)
    choices = [("coefficients", {}), ("conditioning", {}), ("effect", {"of": "x"}), ("effect", {"of": "g"})]
    for ax, (which, options) in zip(axes.ravel(), choices, strict=True):
        with unless_refused(kind, "covariance") if which == "effect" else nullcontext():
            assert fit.plot(which, ax=ax, **options) is own and ax.has_data()
    pyplot.close("all")


@every_kind
def test_saving(kind, tmp_path):
    data, new = table(), table(9, seed=5)
    fit = kind.fit(data, weights="1 + (z > 0)")
    for original in [fit] if "sandwich" in kind.refuses else [fit, fit.with_vcov("cluster", by="firm")]:
        original.save(tmp_path / "fit")
        ls.load(tmp_path / "fit").save(tmp_path / "again")
        loaded = ls.load(tmp_path / "again")
        assert type(loaded) is type(fit) and loaded.summary() == original.summary()
        for method in ("tidy", "glance", "conditioning"):
            pd.testing.assert_frame_equal(getattr(loaded, method)(), getattr(original, method)(), rtol=1e-12)
        close(loaded.predict(new), original.predict(new), 1e-12)
        with unless_it_absorbs(kind):
            close(loaded.predict(new, kind.interval), original.predict(new, kind.interval), 1e-12)
    with pytest.raises(ls.FitError, match="needs the rows"):
        _ = loaded.residuals
    with zipfile.ZipFile(tmp_path / "fit") as archive:
        content = b"".join(map(archive.read, archive.namelist()))
    assert not any(
        np.float64(value).tobytes() in content or repr(value).encode() in content for value in [*data.x, *data.y]
    )


@every_predictor
def test_pickling(kind):
    fit = kind.fit()
    for _ in range(2):  # before and after its statistics are computed
        copy = pickle.loads(pickle.dumps(fit))
        rows = copy.augment()
        assert copy.summary() == fit.summary() and rows.equals(fit.augment()[rows.columns])
        assert (
            rows.columns.str.startswith("fitted").any() and "w" not in rows
        )  # a pickle leaves out the columns that the fit doesn't use


@every_predictor
def test_the_bootstrap_takes_it(kind):
    with quietly(), unless_refused(kind, "clusters"):
        found = ls.bootstrap(kind.fit(), 8, by="firm", statistic=lambda fit: kind.one(fit.fitted).mean())
        assert found.failed <= 2 and 0 < found.se[0] < 1
