"""The quick part of levels.py: enough runs to catch a test that is badly wrong. `make simulate` runs the whole."""

import levels
import numpy as np
import pandas as pd
import pytest
from kinds import KINDS, every_kind, table
from support import close, design_matrix

import lsmodels as ls

KIND_RUNS, SCENARIO_RUNS, POWER_RUNS = 8, 20, 2
SCARCE = ["few_clusters", "few_treated_clusters", "extreme_quantile", "wide_ridge"]
# A few runs say little of a scenario's level. The others have only their power checked here, which runs their code.
ROUTINE = [*KINDS, *SCARCE, "six_equal_clusters"]


@pytest.mark.parametrize("name", ROUTINE)
def test_level(name):
    runs = KIND_RUNS if name in KINDS else SCENARIO_RUNS
    for label, counts in levels.simulate(name, runs).items():
        assert counts.silent <= levels.most_rejections(runs), label
        if name in KINDS:  # on such mild data no note excuses a gross failure, nor may a test be withheld
            assert counts.rejected <= levels.most_rejections(runs) and counts.answered == runs, label
        if name in SCARCE:
            assert counts.noted == counts.answered, label


@pytest.mark.parametrize("name", [name for name in levels.STUDIES if name not in SCARCE])
def test_power(name):
    for label, counts in levels.simulate(name, POWER_RUNS, effect=True).items():
        assert counts.rejected > 0, label


@every_kind
def test_ample_data_needs_no_excuse(kind):
    """So that no kind can hold its level by always giving the note."""
    fit = kind.fit(table(2400).assign(firm=np.arange(2400) % 400))
    fits = [fit] if "sandwich" in kind.refuses else [fit, fit.with_vcov("HC1"), fit.with_vcov("cluster", by="firm")]
    for each in fits:
        # A sandwich may rightly doubt a joint test of the coefficients of all of several equations.
        notes = " ".join(note for note in each.notes if kind.equations == 1 or "joint test" not in note)
        assert any(words in notes for words in levels.WARNING_WORDS) == kind.biased, each.notes


def test_a_doubt_is_repeated_by_the_tests_that_it_concerns():
    data = table(400).assign(firm=np.arange(400) % 40)
    fit = ls.lm("y ~ x + z + g + w", data)
    few, enough = fit.with_vcov("cluster", by="firm %% 5"), fit.with_vcov("cluster", by="firm")
    nested = ls.anova(fit.update(". ~ . - z"), few)
    for shown in (few.summary(), few.test("x"), few.anova(), few.drop1(), nested):
        assert "clusters, too few for this covariance" in str(shown)
    assert not enough.test("x").notes and "joint test" in enough.test("x", "z", "g", "w").notes[0]
    assert not few.with_vcov("classical").notes


@pytest.mark.parametrize("name", ["lm", "logit", "rq", "pls"])
def test_terms_in_order_are_tested_by_the_rows_of_the_designs_triangle(name, tmp_path):
    data, kind = table(), KINDS[name]
    fit = kind.fit(data)
    x = design_matrix(kind.formula, data)[1]
    if name == "logit":
        x = x * np.sqrt(fit.fitted * (1 - fit.fitted)).to_numpy()[:, None]
    if "sandwich" not in kind.refuses:
        fit = fit.with_vcov("cluster", by="firm")
    r = np.linalg.qr(x, mode="r")
    expected = [fit.test(r[rows]).statistic for rows in ([1], [2], [3, 4])]
    fit.save(tmp_path / "fit")
    close([fit.anova().statistic, ls.load(tmp_path / "fit").anova().statistic], [expected] * 2, 1e-7)


def test_terms_in_order_on_six_clusters():
    """The value is that of the first slope's row of the R factor, on this covariance."""
    fit = ls.lm("mpg ~ drat + wt + hp + qsec + disp", ls.dataset("mtcars")).with_vcov("cluster", by="carb")
    close(fit.anova().statistic["drat"], 57.29, 1e-4)


@pytest.mark.parametrize("rows, columns", [(300, 25), (20, 40)])
def test_pls_finds_nothing_in_noise(rows, columns):
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(rows, columns + 1))).add_prefix("v")
    assert ls.pls("v0 ~ .", data, 3).anova().p_value.min() > 1e-4


def test_a_curve_that_bends_within_its_standard_errors_says_so(tmp_path):
    """The mean of y is exp(b), whose standard error changes by its own relative size over one standard error of b."""
    for spread, noted in ((0.4, False), (0.5, True)):  # standard errors of spread/√3, about 0.23 and 0.29
        ls.nls("y ~ exp(b) + 0*x", {"x": range(4), "y": 1 + spread * np.array([1, -1, 1, -1])}, {"b": 0.1}).save(
            tmp_path / "fit"
        )
        assert any('method="profile"' in note for note in ls.load(tmp_path / "fit").test("b").notes) == noted
