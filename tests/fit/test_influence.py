"""Measures of influence: against R's influence.measures, and against refits without each row."""

import numpy as np
import pytest
from kinds import KINDS
from support import close, fit_case, r_cases, r_data, simulated

import lsmodels as ls


def check_against_r(fit, expected, rtol):
    found = fit.influence()
    assert found.index.equals(fit.fitted.index)
    assert list(found)[4:] == [f"dfbetas_{name}" for name in fit.coef.dropna().index]
    for name, values in expected.items():
        close((found.iloc[:, 4:] if name == "dfbetas" else found[name])[:12], values, rtol, 1e-12)


@r_cases("diagnostics_lm")
def test_least_squares_against_r(case):
    for method in ("auto", "sparse"):
        check_against_r(fit_case(ls.lm, case, method=method), case.influence, 1e-7)


@r_cases("diagnostics_glm")
def test_glms_against_r(case):
    check_against_r(fit_case(ls.glm, case), case.influence, 1e-5)


def changes_in_errors(fit, data):
    return np.array([(fit.coef - fit.update(data=data.drop(row)).coef) / fit.se for row in data.index])


def test_a_known_sigma_stays_when_a_row_is_left_out():
    data = simulated(12)
    fit = ls.lm("y ~ x + z", data, weights="w", sigma=0.7)
    close(fit.influence().filter(like="dfbetas"), changes_in_errors(fit, data))
    determinants = [np.linalg.det(fit.update(data=data.drop(row)).vcov) for row in data.index]
    close(fit.influence().covratio, determinants / np.linalg.det(fit.vcov))


def test_a_curve_and_a_falling_link_move_as_their_refits_do():
    rates = r_data("Puromycin")
    curve = ls.nls("rate ~ Vm*conc/(K + conc)", rates, {"Vm": 200, "K": 0.1})
    for fit in (curve, ls.glm("rate ~ I(1/conc)", rates, "gamma")):
        found = fit.influence().filter(like="dfbetas").to_numpy()
        assert np.corrcoef(found.ravel(), changes_in_errors(fit, rates).ravel())[0, 1] > 0.98


def test_a_row_without_weight_sways_nothing_and_a_lone_one_cannot_be_judged():
    data = simulated(20)
    data.loc[0, "w"], data.loc[1, "g"] = 0, "alone"
    found = ls.lm("y ~ x + g", data, weights="w").influence("x")
    close(found.loc[:1], [[0, 0, 0, 1, 0], [1, np.nan, np.nan, np.nan, np.nan]])
    close(found[2:], ls.lm("y ~ x + g", data[1:], weights="w").influence(["x"])[1:])
    assert ls.lm("y ~ x", data).influence([]).shape == (20, 4)


def test_partitions_give_the_same():
    data = simulated()
    found = ls.lm("y ~ x + g", lambda: iter([data[:25], data[25:]])).influence()
    close(np.vstack(list(found)), ls.lm("y ~ x + g", data).influence())


@pytest.mark.parametrize("name", ["ridge", "nnet", "lmer", "rq", "pls"])
def test_other_kinds_give_what_holds_for_them(name):
    fit = KINDS[name].quiet_fit()
    if name in ("ridge", "nnet"):
        assert fit.influence().equals(fit.augment()[["leverage", "cooks_distance"]])
    else:
        with pytest.raises(ls.FitError, match="refit without"):
            fit.influence()
