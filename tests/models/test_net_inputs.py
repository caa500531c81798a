"""The score tests of a net's inputs, and of linearity."""

import itertools

import net_scenarios
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import FIXTURES, close, quietly, simulated

import lsmodels as ls
from lsmodels.inference import score
from lsmodels.models.nnet import inputs as nnet_inputs


def bump(n=120, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.uniform(-3, 3, (n, 2)), columns=["x", "u"])
    return data.assign(y=np.exp(-(data.x**2)) + 0.1 * rng.normal(size=n), g=rng.choice(list("abc"), n))


def net(formula, data, size=2, **options):
    return ls.nnet(formula, data, size, **({"decay": 0.01, "starts": 1} | options))


@pytest.mark.parametrize("scenario", net_scenarios.SCENARIOS, ids=lambda scenario: scenario.__name__)
def test_level_and_power(scenario):
    """A test of level 5% rejects more than 4 of 20 once in 400 times. The long simulation is sharper."""
    runs = [scenario(np.random.default_rng(seed), False) for seed in range(20)]
    for label in runs[0]:
        assert sum(p < 0.05 and not notes for p, notes in (run[label] for run in runs)) <= 4, label
    for seed in range(3):
        assert all(p < 0.05 for p, _ in scenario(np.random.default_rng(seed), True).values())


@pytest.mark.parametrize("effect", [lambda d: d.a, lambda d: d.a * d.b, lambda d: np.cos(2 * d.a)])
def test_a_dominant_input_is_found_without_decay(effect):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(200, 3)), columns=list("abc"))
    with quietly():
        table = net("y ~ .", data.assign(y=effect(data) + 0.5 * rng.normal(size=200)), 3, decay=0.0).anova()
    assert table.p_value["a"] < 1e-4


def test_a_large_effect_on_few_rows_is_found():
    data = bump().assign(g=["rare"] * 5 + ["common"] * 115)
    assert net("y ~ x + g", data.assign(y=data.y + 5 * (data.g == "rare"))).test("g").p_value < 0.01


def test_every_table_and_test_agree():
    fit = net("y ~ x + u + g", bump())
    table, chisq = fit.anova(), fit.anova(kind="chisq")
    assert list(table.index) == ["x", "u", "g"] and "score F tests" in repr(table)
    assert (
        table.equals(fit.drop1()) and table.equals(fit.anova(3)) and table.equals(net("y ~ x + u + g", bump()).anova())
    )
    close(stats.f.sf(table.statistic, table["df"], table.df_residual), table.p_value, 1e-6)
    close(stats.chi2.sf(chisq.statistic, chisq["df"]), table.p_value, 1e-6)
    close([fit.test(name).p_value for name in table.index], table.p_value)
    assert fit.test("x", "u").p_value < 1e-6 < 0.01 < fit.test(["u", "g"]).p_value
    with pytest.raises(ls.FitError, match="inputs or of weights"):
        fit.test("x", "i1->h1")


def test_the_fits_own_decay_leaves_the_tests_alone():
    tables = [net("y ~ x + u", bump(), decay=decay).anova() for decay in (0.0, 0.01, 1e4)]
    assert tables[0].equals(tables[1]) and tables[0].equals(tables[2])


def test_one_input_and_terms_of_several_columns():
    assert net("y ~ x", bump()).anova().p_value["x"] < 1e-10 < 0.01 < net("y ~ u", bump()).anova().p_value["u"]
    table = net("y ~ poly(x, 2) + ns(u, 3)", bump()).anova()
    assert table.p_value.iloc[0] < 1e-6 < 0.01 < table.p_value.iloc[1]


def test_weights_and_offsets():
    data = bump().assign(w=np.r_[np.zeros(20), np.linspace(1, 3, 100)])
    weighted = net("y ~ x + u", data, weights="w").anova()
    close(net("y ~ x + u", data[20:], weights="1000 * w").anova().p_value, weighted.p_value, 1e-4)
    shifted = net("y ~ x + u", data.assign(y=data.y + 5 * data.u), weights="w", offset="5 * u").anova()
    close(shifted.p_value, weighted.p_value, 1e-4)


def test_counts_of_a_binary_response_give_pearsons_chi_squared():
    counts = np.array([[30, 10], [22, 18], [15, 25]])
    data = {"g": np.repeat(list("abc"), 2), "y": [0, 1] * 3, "n": counts.ravel()}
    close(net("y ~ g", data, 1, weights="n").test("g").statistic, stats.chi2_contingency(counts)[0], 1e-4)


def test_the_moments_are_those_of_all_signs():
    terms = np.random.default_rng(0).normal(size=(8, 3))
    flipped = np.square(np.array(list(itertools.product((-1, 1), repeat=8))) @ terms).sum(axis=1)
    ratio = score._by_random_signs(flipped.mean() + flipped.std(), terms).ratio
    close(ratio, 1 + stats.chi2.std(3) / 3)


def test_what_has_no_test_or_a_doubtful_one_is_noted():
    data = bump().assign(twice=lambda d: 2 * d.x, near=lambda d: d.x + 0.01 * d.u, bent=lambda d: d.x**2 + 0.3 * d.u)
    fit = net("y ~ x + twice + u", data)
    assert list(fit.anova().p_value.isna()) == [True, True, False] and "no test of x or twice" in fit.summary()
    assert fit.test("x", "twice").p_value < 1e-6
    with pytest.raises(ls.FitError, match="other inputs determine"):
        fit.test("x")
    for name in ("near", "bent"):
        fit = net(f"y ~ x + {name}", data)
        assert all("may be too small" in text for text in (repr(fit.anova()), fit.test(name).notes[0]))
    assert "too few rows" in repr(net("y ~ x + u", data[:3]).anova())


def test_an_input_is_tested_without_its_interactions():
    assert net("y ~ x * u", bump()).anova().p_value["x"] < 1e-6


@pytest.mark.parametrize("kind, options", [("cluster", {"by": "run"}), ("newey_west", {"lags": 5})])
def test_repeated_rows_add_no_evidence_once_the_dependence_is_declared(kind, options):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(20, 2)), columns=["u", "y"]).assign(run=range(20)).loc[np.arange(400) // 20]
    with quietly():
        fit = net("y ~ u", data)
        declared = fit.with_vcov(kind, **options)
    assert fit.test("u").p_value < 1e-3 and fit.linearity_test().p_value < 0.05
    assert declared.anova().p_value["u"] > 0.05 and declared.linearity_test().p_value > 0.05
    assert declared.with_vcov("classical").anova().equals(fit.anova())


def test_the_tests_are_saved(tmp_path):
    fit = net("y ~ x + u + g", bump())
    fit.save(tmp_path / "fit")
    ls.load(tmp_path / "fit").save(tmp_path / "again")
    loaded = ls.load(tmp_path / "again")
    for kind in (None, "chisq"):
        assert repr(loaded.anova(kind=kind)) == repr(fit.anova(kind=kind))
    assert loaded.test("u") == fit.test("u") and loaded.summary() == fit.summary()
    with pytest.raises(ls.FitError, match="needs the rows"):
        loaded.test("x", "u")


def test_slow_tests_wait_to_be_asked_for(tmp_path, monkeypatch):
    monkeypatch.setattr(nnet_inputs, "QUICK_WORK", 0)
    monkeypatch.setattr(nnet_inputs, "SAVED_WORK", 0)
    fit = net("y ~ x + u", bump())
    summary = fit.summary()
    fit.save(tmp_path / "without")
    table = fit.anova()
    fit.save(tmp_path / "with")
    assert "anova() gives them" in summary and ls.load(tmp_path / "with").anova().equals(table)
    assert summary == fit.summary() == ls.load(tmp_path / "with").summary() == ls.load(tmp_path / "without").summary()
    with pytest.raises(ls.FitError, match=r"anova\(\) before save"):
        ls.load(tmp_path / "without").anova()


def test_a_version_1_file_keeps_its_wald_table_with_a_warning(tmp_path):
    old = ls.load(FIXTURES / "saved" / "version-1" / "nnet.lsfit")
    old.save(tmp_path / "again")
    for fit in (old, ls.load(tmp_path / "again")):
        with pytest.warns(ls.ModelWarning, match="unreliable"):
            table = fit.anova()
        weights = ["i1->h1", "i1->h2"]
        wald = fit.coef[weights] @ np.linalg.solve(fit.vcov.loc[weights, weights], fit.coef[weights])
        close(table.statistic["x"], wald / 2)
        assert list(table["df"]) == [2, 2, 4] and "unreliable" in repr(table) and "unreliable" in fit.summary()


def test_linearity_with_nothing_to_test():
    assert "nothing to test" in str(net("y ~ g", bump()).linearity_test())
    with pytest.raises(ls.FitError, match="too few rows"):
        net("y ~ x + z", simulated(5)).linearity_test()
