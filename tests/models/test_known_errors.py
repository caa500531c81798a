"""`sigma=` in `lm` and `nls`: against R and SciPy's curve_fit, and through all that refits."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import close, fit_case, r_cases, same_table, simulated

import lsmodels as ls

Z = stats.norm.ppf(0.975)
KNOWN = {"sigma": 1.0, "weights": "1/err^2"}
START = {"a": 4, "k": 1}


def decay(rows=12):
    rng, t = np.random.default_rng(0), np.linspace(0, 4, rows)
    err = rng.uniform(0.05, 0.2, rows)
    return pd.DataFrame({"t": t, "err": err, "y": 5 * np.exp(-0.7 * t) + err * rng.normal(size=rows)})


@r_cases("known_errors")
@pytest.mark.parametrize("method", ["auto", "sparse", "cgls"])
def test_lm_against_r(case, method):
    fit = fit_case(ls.lm, case, method=method)
    close(fit.se, case.se)
    close([fit.loglik, fit.aic], [case.loglik, 2 * (fit.rank - case.loglik)])
    close(fit.glance().loc[0, ["chi_squared", "chi_squared_p_value"]], fit.diagnostics().loc["dispersion"].iloc[[0, 2]])
    close(fit.glance().chi_squared_p_value[0], stats.chi2.sf(case.chi_squared, fit.df_residual))
    same_table(fit.drop1(), case.drop1, 1e-6)
    close(fit.confint().upper, fit.coef + Z * fit.se)
    close(fit.anova(2).p_value[:-1], fit.drop1().p_value[1:])
    assert "z value" in fit.summary() and "Goodness of fit: chi-squared" in fit.summary()


def test_nls_against_curve_fit():
    data = decay()
    fit = ls.nls("y ~ a*exp(-k*t)", data, START, **KNOWN)
    options = {"sigma": data.err, "absolute_sigma": True, "ftol": 1e-14}
    coef, vcov = optimize.curve_fit(lambda t, a, k: a * np.exp(-k * t), data.t, data.y, [4, 1], **options)
    close(fit.coef, coef, 1e-6)
    close(fit.vcov, vcov, 1e-5)
    close(fit.aic, 4 - 2 * stats.norm.logpdf(data.y, fit.fitted, data.err).sum())
    close(fit.p_values, 2 * stats.norm.sf(fit.coef / fit.se))
    band = fit.predict({"t": [1.0]}, "prediction", weights=[25.0]).iloc[0]
    close(band.upper - band.fit, Z * np.hypot(band.se, 0.2))
    for end in fit.confint(method="profile").loc["k"]:
        held = ls.nls(f"y ~ a*exp(-{end!r}*t)", data, {"a": 4}, **KNOWN)
        close(ls.anova(held, fit).p_value.iloc[1], 0.05, 1e-4)


def test_no_degrees_of_freedom_need_be_left():
    data = {"t": [0.0, 1.0], "y": [4.0, 2.0]}
    line, curve = ls.lm("y ~ t", data, sigma=0.1), ls.nls("y ~ a*exp(-k*t)", data, START, sigma=0.1)
    close([line.se, curve.se], [[0.1, 0.1 * 2**0.5], [0.1, np.hypot(0.1 / 4, 0.1 / 2)]])
    for fit in (line, curve):
        close(fit.loglik, 2 * stats.norm.logpdf(0, 0, 0.1))
        assert "Goodness" not in fit.summary() and not fit.notes
        assert np.isfinite(fit.confint(method="profile")).all(axis=None)
    close(line.anova().statistic["t"], 200)


def test_every_refit_keeps_it(tmp_path):
    data = simulated()
    fit = ls.lm("y ~ x + z + g + w", data[:40], sigma=1.1)
    curve = ls.nls("y ~ a*exp(-k*t)", decay(), START, **KNOWN)
    for each in (fit, curve):
        each.save(tmp_path / "fit")
        assert str(ls.load(tmp_path / "fit").summary()) == str(each.summary())
        assert (ls.bootstrap(each, 3, statistic=lambda refit: refit.sigma).replicates == each.sigma).all(axis=None)
        assert each.update(sigma=2).sigma == 2 and "Residual standard error" in each.update(sigma=None).summary()
    assert fit.update(". ~ . - w").sigma == ls.step(fit).sigma == 1.1
    close(fit.add_rows(data[40:]).se, fit.update(data=data).se)


def test_errors_that_are_too_small_are_noted():
    fit = ls.lm("y ~ x + z + g", simulated(), sigma=0.5)
    assert "as large as the errors given" in fit.test("x").notes[0]
    assert not fit.update(sigma=1).notes and not fit.update(sigma=5).notes


def test_what_is_refused():
    data = simulated()
    for sigma, words in (
        (data.w, "weights="),
        ("w", "weights="),
        (0, "positive"),
        (np.nan, "positive"),
        (1e-200, "units"),
    ):
        with pytest.raises(ls.ModelError, match=words):
            ls.lm("y ~ x", data, sigma=sigma)
    for other in (None, 2.0):
        with pytest.raises(ls.FitError, match="differ in sigma"):
            ls.anova(ls.lm("y ~ x", data, sigma=other), ls.lm("y ~ x + z", data, sigma=1.0))
