"""What the models say: notes that agree with their counts, and options that reach the function behind a shortcut."""

import inspect

import numpy as np
import pandas as pd
import pytest

import lsmodels as ls

CARS = ls.dataset("mtcars")
SHARED = {
    "weights": "carb",
    "offset": "k*qsec",
    "subset": "hp < 300",
    "contrasts": "sum",
    "env": {"k": 0.01},
    "missing": "raise",
}


@pytest.mark.parametrize(
    "shortcut, whole, fixed", [(ls.logit, ls.glm, {"family", "theta", "power", "variance"}), (ls.l1, ls.rq, {"tau"})]
)
def test_a_shortcut_names_the_options_of_its_function_with_their_defaults(shortcut, whole, fixed):
    def defaults(function, without):
        parameters = inspect.signature(function).parameters
        return {name: parameter.default for name, parameter in parameters.items() if name not in without}

    assert defaults(shortcut, {"arguments"}) == defaults(whole, fixed)


@pytest.mark.parametrize("options", [{"link": "probit", "firth": True}, {"constraints": "wt >= -1", "theta": None}])
def test_logit_passes_its_options_on(options):
    formula = "am ~ wt + factor(vs)"
    assert ls.logit(formula, CARS, **SHARED, **options).coef.equals(
        ls.glm(formula, CARS, "binomial", **SHARED, **options).coef
    )


def test_l1_passes_its_options_on():
    formula = "mpg ~ wt + factor(vs)"
    assert ls.l1(formula, CARS, **SHARED).coef.equals(ls.rq(formula, CARS, **SHARED).coef)


@pytest.mark.parametrize(
    "term, said",
    [
        # All five cars with five gears are manual, and all fifteen with three are automatic.
        ("I(gear == 5)", r"perfectly in 5 rows. The estimate of I\(gear == 5\)TRUE is infinite, and its "),
        ("factor(gear)", r"perfectly in 20 rows. The estimates of .*4, .*5 and the intercept are infinite, and their "),
    ],
)
def test_separation_names_every_infinite_estimate(term, said):
    with pytest.warns(ls.SeparationWarning, match=said):
        ls.logit(f"am ~ {term}", CARS)


@pytest.mark.parametrize("kind", ["nid", "iid", "ker"])
def test_a_quantile_fit_says_in_words_how_its_errors_were_estimated(kind):
    summary = str(ls.l1("dist ~ speed", ls.dataset("cars")).with_vcov(kind).summary())
    [line] = [line for line in summary.splitlines() if line.startswith("Standard errors:")]
    assert "error density" in line and line.endswith(f"({kind})")


def test_a_wide_lasso_prints_the_coefficients_that_it_selected():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(60, 50))).add_prefix("x")
    fit = ls.lasso("y ~ .", data.assign(y=5 * data.x49 + rng.normal(size=60)), penalty=1.0)
    _, *rows, last = repr(fit).splitlines()
    assert [row.split()[0] for row in rows] == ["(Intercept)", "x49"]
    assert last == "49 coefficients are zero, and not shown"


def test_a_likelihood_ratio_between_fits_leaves_out_the_doubt_about_wald_tests():
    data = CARS[:8]
    small = ls.mle("mpg ~ dnorm(a, s)", data, {"a": 20, "s": 3})
    large = ls.mle("mpg ~ dnorm(a + b*wt, s)", data, {"a": 20, "b": 0, "s": 3})
    assert "far from quadratic" in str(large.summary())
    table = str(ls.anova(small, large))
    assert "far from quadratic" not in table and "those of large samples" in table
