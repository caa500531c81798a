"""A nonlinear formula without a response. R checks its estimates in the fixture nls."""

import pytest
from support import close

import lsmodels as ls

RATES = ls.dataset("Puromycin")
CURVE = "Vm[state]*conc/(K + conc)"
START = {"Vm": 200, "K": 0.1}


@pytest.fixture(scope="module", params=["~", "0 ~"])
def fit(request):
    return ls.nls(f"{request.param} rate - {CURVE}", RATES, START)


def test_its_inference_is_that_of_the_two_sided_fit(fit):
    expected = ls.nls(f"rate ~ {CURVE}", RATES, START)
    close([fit.coef, fit.se, fit.with_vcov("HC3").se], [expected.coef, expected.se, expected.with_vcov("HC3").se])
    close(fit.confint(method="profile", names="K"), expected.confint(method="profile", names="K"), 1e-6)
    close([fit.fitted, -fit.residuals], [expected.residuals] * 2, 1e-7)
    close(fit.update(subset="conc > 0.02").coef, expected.update(subset="conc > 0.02").coef)
    assert "no response" in fit.summary() and list(fit.diagnostics().index) == ["shapiro_wilk"]


@pytest.mark.parametrize(
    "ask",
    [
        lambda fit: fit.predict(RATES, "prediction"),
        lambda fit: fit.simulate(),
        lambda fit: fit.means("state"),
        lambda fit: fit.marginal_effects(),
    ],
)
def test_what_needs_a_response_is_refused(fit, ask):
    with pytest.raises(ls.FitError, match="no response"):
        ask(fit)


def test_saved_and_in_partitions(fit, tmp_path):
    fit.save(tmp_path / "fit")
    close(ls.load(tmp_path / "fit").predict(RATES), fit.fitted)
    close(ls.nls(fit.formula, lambda: (RATES[:10], RATES[10:]), START).coef, fit.coef)


def test_a_start_is_found():
    close(ls.nls("~ rate - Vm*conc/(K + conc)", RATES).coef, ls.nls("rate ~ SSmicmen(conc, Vm, K)", RATES).coef)


def test_other_kinds_need_a_response():
    with pytest.raises(ls.FormulaError, match="no response"):
        ls.lm("~ conc", RATES)
