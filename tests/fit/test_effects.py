"""`marginal_effects` against a delta method written here from the models' mathematics, in complex arithmetic."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kinds import kinds_with, table
from scipy import special
from support import close, quietly

import lsmodels as ls
from lsmodels.solvers.threads import as_worker

INVERSE_LINKS = {
    "identity": lambda eta: eta,
    "logit": lambda eta: 1 / (1 + np.exp(-eta)),
    "probit": lambda eta: (1 + special.erf(eta / 2**0.5)) / 2,
    "cloglog": lambda eta: 1 - np.exp(-np.exp(eta)),
    "log": np.exp,
    "inverse": lambda eta: 1 / eta,
}
TINY = 1e-30  # the complex step, which has no rounding error


def columns(data):
    return {name: data[name].to_numpy() for name in data}


def average_slope(mean, coef, data, name):
    return np.mean(mean(coef, data | {name: data[name] + TINY * 1j}).imag) / TINY


def average_change(mean, coef, data, name, level, reference):
    rows = len(data[name])
    return np.mean(
        mean(coef, data | {name: np.full(rows, level)}) - mean(coef, data | {name: np.full(rows, reference)})
    )


def delta_method(effect, fit):
    """The gradient is by Richardson's differences, a thousandth of a standard error apart."""
    coef, steps = fit.coef.to_numpy(), np.diag(1e-3 * fit.se.to_numpy())
    near, far = (np.array([effect(coef + k * step) - effect(coef - k * step) for step in steps]) for k in (1, 2))
    gradient = (8 * near - far) / 12 / steps.diagonal()
    return effect(coef), np.sqrt(gradient @ fit.vcov.to_numpy() @ gradient)


def expected_effects(mean, fit, data):
    effects = [lambda coef, name=name: average_slope(mean, coef, data, name) for name in ("x", "z")]
    effects += [lambda coef, level=level: average_change(mean, coef, data, "g", level, "a") for level in "bc"]
    return np.array([delta_method(effect, fit) for effect in effects])


def by_term(effects):
    return effects.set_index("term").loc[["x", "z", "g"], ["estimate", "std_error"]]


FORMULA = "log(x) + z + I(z^2) + g + z:g + x:z + offset(0.05*sqrt(x))"


def predictor(coef, data):
    x, z, b, c = data["x"], data["z"], 1.0 * (data["g"] == "b"), 1.0 * (data["g"] == "c")
    return np.dot(coef, [1 + 0 * x, np.log(x), z, z**2, b, c, z * b, z * c, z * x]) + 0.05 * np.sqrt(x)


@pytest.mark.parametrize(
    ("response", "family", "link"),
    [
        ("y", "gaussian", "identity"),
        ("won", "binomial", "logit"),
        ("won", "binomial", "probit"),
        ("won", "binomial", "cloglog"),
        ("count", "poisson", "log"),
        ("w", "gamma", "inverse"),
    ],
)
@pytest.mark.parametrize("covariance", ["classical", "HC1"])
def test_effects_through_transforms_interactions_and_an_offset(response, family, link, covariance):
    data = table(200)
    with quietly():
        fit = ls.glm(f"{response} ~ {FORMULA}", data, family, link=link).with_vcov(covariance)
    expected = expected_effects(lambda coef, rows: INVERSE_LINKS[link](predictor(coef, rows)), fit, columns(data))
    close(by_term(fit.marginal_effects()), expected, 1e-7)


def test_effects_of_a_curve():
    data = table()
    fit = ls.nls("y ~ a[g] + b*x^p*exp(c*z)", data, start={"a": 1, "b": 2, "p": 1, "c": 0})

    def mean(coef, rows):
        return coef[np.searchsorted(["a", "b", "c"], rows["g"])] + coef[3] * rows["x"] ** coef[4] * np.exp(
            coef[5] * rows["z"]
        )

    close(by_term(fit.marginal_effects()), expected_effects(mean, fit, columns(data)), 1e-7)


def test_effects_within_groups_and_at_chosen_values():
    data = table(200)
    fit = ls.glm(f"count ~ {FORMULA}", data, "poisson")
    found = fit.marginal_effects("x", by="firm", at={"z": [-1, 2]})
    assert list(found.firm[::2]) == sorted(set(data.firm))
    for row in found.itertuples():
        rows = columns(data[data.firm == row.firm].assign(z=row.z))
        expected = delta_method(
            lambda coef, rows=rows: average_slope(lambda *both: np.exp(predictor(*both)), coef, rows, "x"), fit
        )
        close([row.estimate, row.std_error], expected, 1e-7)


@kinds_with("covariance")
def test_effects_are_averages_of_the_kinds_own_predictions(kind):
    data, fit = table(), kind.quiet_fit()
    options = {"random": False} if kind.mixed else {}

    def average(**changes):
        return kind.one(fit.predict(data.assign(**changes), **options)).mean()

    expected = [(average(**{name: data[name] + 1e-5}) - average(**{name: data[name] - 1e-5})) / 2e-5 for name in "xz"]
    expected += [average(g=level) - average(g="a") for level in "bc"]
    close(by_term(kind.one(fit.marginal_effects())).estimate, expected, 1e-6, 1e-9)


def test_effects_of_plain_terms_are_their_coefficients():
    data = table().assign(treated=lambda frame: frame.won, flag=lambda frame: frame.z > 0)
    fit = ls.lmer("y ~ x + relevel(g, 'b') + treated + flag + (1 | firm)", data)
    effects, coefficients = fit.marginal_effects(), fit.tidy().iloc[1:]
    assert list(effects.contrast) == ["dY/dX", "a - b", "c - b", "1 - 0", "TRUE - FALSE"]
    names = ["estimate", "std_error", "df", "p_value", "lower", "upper"]
    close(effects[names], coefficients[names], 1e-11)


@given(st.integers(-12, 12), st.integers(0, 9))
def test_a_slope_follows_the_units_and_ignores_the_origins(power, digits):
    data = table()
    formula = "y ~ poly(x, 3) * g + ns(z, 3)"
    expected = ls.lm(formula, data).marginal_effects()
    moved = data.assign(x=(data.x + 10.0 ** (digits / 2)) * 10.0**power, y=data.y + 10.0**digits)
    found = ls.lm(formula, moved).marginal_effects()
    scale = np.where(found.term == "x", 10.0**power, 1.0)[:, None]
    close(found[["estimate", "std_error"]] * scale, expected[["estimate", "std_error"]], 1e-5)


def test_a_logarithm_of_a_column_that_spans_many_powers_of_ten():
    data = table().assign(x=np.logspace(-9, 6, 72))
    fit = ls.lm("y ~ log(x)", data)
    close(fit.marginal_effects().estimate, [fit.coef["log(x)"] * np.mean(1 / data.x)], 1e-8)


def test_a_jump_is_no_slope_and_is_noted():
    data = table().assign(x=np.arange(72) % 6.0)
    for jump in ("I(x > 3)", "ifelse(x > 3, 5, 0)", "floor(x/2)", "cut(x, c(-1, 3, 9))"):
        fit = ls.lm(f"y ~ x + {jump}", data)
        effects = fit.marginal_effects()
        close(effects.estimate, [fit.coef["x"]], 1e-9)
        assert "leaves out any jumps" in effects.notes[0]


def test_an_infinite_slope_is_nan_but_an_edge_need_not_be():
    data = table().assign(x=np.arange(72) % 6.0)
    effects = ls.lm("y ~ sqrt(x) + z", data).marginal_effects()
    assert list(effects.estimate.isna()) == [True, False]
    assert "slope is infinite" in effects.notes[0]
    fit = ls.lm("y ~ I(x^1.5)", data)
    close(fit.marginal_effects().estimate, [fit.coef.iloc[1] * np.mean(1.5 * np.sqrt(data.x))], 1e-4)


@pytest.mark.parametrize("formula", ["count ~ g * side + x", "count ~ interaction(g, side) + x"])
def test_a_change_into_an_empty_cell_is_nan(formula):
    data = table().assign(side=lambda frame: np.where((frame.z > 0) & (frame.g != "c"), "right", "left"))
    with quietly():
        effects = ls.glm(formula, data, "poisson").marginal_effects()
    assert list(effects.contrast[effects.estimate.isna()]) == ["c - a", "right - left"]


def test_rows_without_weight_or_with_missing_values_do_not_count():
    data = table().assign(w=lambda frame: frame.w * (np.arange(72) % 5 > 0))
    data.loc["r7", "z"] = np.nan
    data.loc["r5", "x"] = 1e6
    used = data.dropna().query("w > 0 and firm != 'f3'")
    formula = "count ~ log(x) * g + z"
    fit = ls.glm(formula, data, "poisson", weights="w", subset="firm != 'f3'")
    expected = ls.glm(formula, used, "poisson", weights="w")
    close(by_term(fit.marginal_effects()), by_term(expected.marginal_effects()))
    close(fit.means("g", weights="cells").estimate, expected.means("g", weights="cells").estimate)


def test_a_sparse_design_gives_what_a_dense_one_does(monkeypatch):
    data = table(600).assign(firm=lambda frame: [f"f{k % 120}" for k in range(600)])
    formula = "count ~ x * g + z + firm"
    with quietly():
        dense = ls.glm(formula, data, "poisson")
        expected = [dense.marginal_effects(), dense.marginal_effects("firm"), dense.means("g")]
        monkeypatch.setattr("lsmodels.design.recipe.MOST_DENSE_WORK", 0)
        fit = ls.glm(formula, data, "poisson")
    assert fit._result.design.sparse
    assert "firm are left out" in expected[0].notes[0]
    for found, wanted in zip(
        [fit.marginal_effects(), fit.marginal_effects("firm"), fit.means("g")], expected, strict=True
    ):
        close(found[["estimate", "std_error"]], wanted[["estimate", "std_error"]], 1e-6)


def test_partitions_give_what_the_whole_does():
    data = table(90).sort_values("g").assign(dose=np.repeat([1, 5, 2], 30)[::-1] + np.arange(90) % 2)
    formula = "count ~ log(x) * g + z + won + factor(dose > 2)"
    whole = ls.glm(formula, data, "poisson")
    parts = ls.glm(formula, lambda: (data[start : start + 20] for start in range(0, 90, 20)), "poisson")
    for ask in (lambda fit: fit.marginal_effects(by="firm"), lambda fit: fit.means("g", weights="proportional")):
        pd.testing.assert_frame_equal(pd.DataFrame(ask(parts)), pd.DataFrame(ask(whole)), rtol=1e-6)


def test_the_design_is_never_copied():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(400_000, 30))).add_prefix("v")
    fit = ls.logit("y ~ .", data.assign(y=1.0 * (data.v0 + rng.logistic(size=len(data)) > 0)))
    with as_worker():  # each further thread holds a few blocks of its own
        tracemalloc.start()
        fit.marginal_effects()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 0.5 * data.memory_usage().sum()
