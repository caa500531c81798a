"""`multinom` and `polr` against R and statsmodels."""

import numpy as np
import statsmodels.api as sm
from support import close, fit_case, r_cases, r_data, same_table

import lsmodels as ls

ESTIMATES = ["estimate", "std_error"]


def same_as_r(fit, case, se_tolerance):
    assert list(fit.coef.index) == case.names and fit.converged and fit.nobs == case.nobs
    close((fit.coef - case.coef) / fit.se, 0, atol=1e-4)
    close(fit.se, case.se, se_tolerance)
    close([fit.loglik, fit.aic, fit.bic], [case.loglik, case.aic, case.bic], 1e-10)
    close(fit.fitted[:5].to_numpy().ravel(), case.fitted, 1e-4)
    if hasattr(case, "type2"):
        same_table(fit.anova(2), case.type2, 1e-3, 1e-4)
    if hasattr(case, "means"):
        same_estimates(fit.means(case.of), case.means, se_tolerance)
        same_estimates(fit.pairs(case.of, scale="response"), case.pairs, se_tolerance)


def same_estimates(table, expected, tolerance):
    close(table[ESTIMATES].T, [expected[name] for name in ESTIMATES], tolerance, 1e-6)


@r_cases("multinom")
def test_multinom(case):
    same_as_r(fit_case(ls.multinom, case), case, 1e-5)


@r_cases("polr")
def test_polr(case):
    """R's Hessian is numerical, so its standard errors have only about four digits."""
    fit = fit_case(ls.polr, case)
    same_as_r(fit, case, 3e-4)
    assert fit.df_residual == case.df_residual and fit.thresholds.equals(fit.coef[1 - len(fit.classes) :])
    close(fit.predict(scale="link")[:5], case.link, 1e-4, 1e-5)
    if hasattr(case, "latent"):
        same_estimates(fit.means(case.of, scale="link"), case.latent, 3e-4)
        same_estimates(fit.pairs(case.of), case.latent_pairs, 3e-4)
    if hasattr(case, "profile"):
        close(fit.confint(method="profile", names=case.names[:2]).to_numpy().ravel(), case.profile[:4], 1e-3)
    if hasattr(case, "brant"):
        table = fit.proportional_odds()
        close([*table.statistic[:2], table["df"].iloc[0]], [case.brant[key] for key in ("all", "first", "df")], 1e-4)
        close(fit.diagnostics().p_value["proportional_odds"], table.p_value.iloc[0])
        close(fit.with_vcov("HC0").se, case.hc0, 1e-3)


def test_multinom_against_statsmodels():
    data = r_data("Womenlf")
    fit = ls.multinom("partic ~ hincome + children", data)
    model = sm.MNLogit(data.partic.cat.codes.to_numpy(), fit.model_matrix().to_numpy())
    expected, robust = (model.fit(disp=0, tol=1e-14, cov_type=kind) for kind in ("nonrobust", "HC0"))
    close([fit.coef, fit.se], [expected.params.T.ravel(), expected.bse.T.ravel()], 1e-9)
    close(fit.with_vcov("HC0").se, robust.bse.T.ravel(), 1e-9)
    close([fit.null_deviance, fit.glance().pseudo_r_squared[0]], [-2 * expected.llnull, expected.prsquared], 1e-7)
    effects, margins = fit.marginal_effects("hincome"), expected.get_margeff()
    close(effects[ESTIMATES].T, [margins.margeff[0], margins.margeff_se[0]], 1e-6)
    assert np.array_equal(fit.classify().cat.codes, expected.predict().argmax(axis=1))
