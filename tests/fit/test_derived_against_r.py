"""`means`, `pairs` and `estimate` against emmeans, multcomp and car."""

import numpy as np
from support import close, fit_case, r_cases

import lsmodels as ls
from lsmodels.formula.values import level_label


@r_cases("derived")
def test_as_in_r(case):
    fit = fit_case(getattr(ls, case.fun), case)
    fit = fit.with_vcov(case.vcov) if case.vcov else fit
    if case.method == "estimate":
        table = fit.estimate(*case.arguments)
    else:
        table = getattr(fit, case.method.replace("glht", "pairs"))(**case.arguments)

    for name, labels in getattr(case, "labels", {}).items():
        if name in table:  # emmeans adds a column for what a predictor is nested in
            assert [level_label(label) for label in table[name]] == labels
    # R's optimisers limit the agreement of mixed and nonlinear fits.
    rtol = {"lm": 1e-9, "glm": 1e-6, "nls": 1e-5, "lmer": 1e-4}[case.fun]
    is_tukey = case.method == "pairs" and "adjust" not in case.arguments
    for name, expected in case.table.items():
        found = table[name].to_numpy()
        if name == "df":  # the fixture has null for infinity
            found = np.where(np.isinf(found), np.nan, found)
        if case.method == "glht" and name == "p_value":
            close(found, expected, rtol=2e-3, atol=5e-6)
        elif getattr(case, "sampled", False) and name in ("p_value", "lower", "upper"):  # by emmeans, to about 0.001
            close(found, expected, rtol=0, atol=2e-3 if name == "p_value" else 0.02 * table.std_error.max())
        elif is_tukey and name in ("lower", "upper"):  # R's qtukey has four digits
            close(found, expected, rtol=rtol, atol=1e-4 * table.std_error.max())
        else:
            close(found, expected, rtol=100 * rtol if name == "p_value" else rtol, atol=1e-9 if is_tukey else 1e-13)
