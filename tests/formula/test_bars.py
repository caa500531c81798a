"""Bars and `Error()` strata: what each kind makes of them, or what it tells the user to write."""

import re

import pytest
from kinds import every_predictor, table
from support import close, r_cases, r_data

import lsmodels as ls
from lsmodels.fit.facade import result_of


def advised_formula(function, formula, data):
    with pytest.raises(ls.FormulaError, match="Error") as caught:
        function(formula, data)
    return re.search(r'use ls\.(\w+)\("(.*?)", data\)', str(caught.value)).groups()


@r_cases("strata")
def test_the_formula_advised_for_strata_gives_the_tests_of_aov(case):
    data = r_data(case.data)
    function, formula = advised_formula(ls.lm, case.formula, data)
    tests = getattr(ls, function)(formula, data).anova().loc[case.terms]
    close(tests["statistic"], case.statistic, 1e-5)
    close(tests["p_value"], case.p_value, 1e-3)


@pytest.mark.parametrize("function", [ls.lm, ls.lmer, ls.rq, ls.ridge])
def test_strata_are_directed_by_any_kind(function):
    advice = advised_formula(function, "y ~ x + Error(firm) + offset(z) - 1", table())
    assert advice == ("lmer", "y ~ x + (1 | firm) + offset(z) - 1")


def test_a_stratum_of_single_rows_is_the_residual():
    assert advised_formula(ls.lm, "y ~ g + Error(row)", table(60).assign(row=range(60))) == ("lm", "y ~ g")


@every_predictor
def test_a_bar_that_a_kind_cannot_mean_is_refused(kind):
    result = result_of(kind.fit())
    model, request = result.model, result.request("this test")
    response, right = request.formula.split("~", 1)
    formulas = [f"{response} | w ~ {right}", f"{response} ~ {right}" + " | g" * (model.most_parts + 1)]
    formulas.append(f"{response} ~ {right} | (1 | g) | z")
    if not model.takes_random_effects:
        formulas += [f"{response} ~ {right} || g", f"{response} ~ {right} + (1 | firm)"]
    for formula in formulas:
        with pytest.raises(ls.FormulaError, match=r"\|"):
            model.fit(request.changed(formula=formula))


def test_a_bar_between_conditions_is_or():
    data = table().eval("either = x > 4 or z < 0")
    expected = ls.lm("y ~ either", data).coef
    close(ls.nls("y ~ a + b*(x > 4 | z < 0)", data).coef, expected)
    close(ls.nls("y ~ a + b*I(either | either)", data).coef, expected)
    close(ls.lm("x > 4 | z < 0 ~ w", data).coef, ls.lm("either ~ w", data).coef)


def test_a_lone_random_effect_needs_no_parentheses():
    fit = ls.lmer("y ~ 1 | firm", table())
    close(fit.loglik, ls.lmer("y ~ (1 | firm)", table()).loglik)
    assert fit.update(". ~ . + x").formula == "y ~ x + (1 | firm)"


@pytest.mark.parametrize("bar", ["|", "||"])
def test_a_lone_bar_that_takes_in_predictors_says_so(bar):
    data = r_data("sleepstudy")
    with pytest.warns(ls.ModelWarning, match="only fixed effect is the intercept"):
        fit = ls.lmer(f"Reaction ~ Days {bar} Subject", data)
    close(fit.loglik, ls.lmer(f"Reaction ~ (Days {bar} Subject)", data).loglik)
