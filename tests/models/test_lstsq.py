import numpy as np
import pandas as pd
import pytest
from scipy import linalg, sparse, stats
from scipy.sparse.linalg import aslinearoperator
from support import close, correct_digits, design_matrix, nist, paige_saunders, quietly, simulated

import lsmodels as ls

PROBLEMS = [(name, noise) for name in ("well1850", "illc1033") for noise in (0, 0.01, 1)]


def distance(fit, exact):
    return np.abs((fit.coef - exact.coef) / exact.se).max()


@pytest.fixture
def large(monkeypatch):
    """Make small problems take the route of those that are too large to factor."""
    monkeypatch.setattr("lsmodels.models.linear.iterative.FACTORED_COLUMNS", 0)


@pytest.mark.parametrize("method", ["auto", "qr", "cholesky", "sparse", "cgls"])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix, sparse.coo_array])
def test_every_route_equals_lm(method, form):
    frame = simulated()
    names, x = design_matrix("y ~ x + z + g", frame)
    fit, expected = (
        ls.lstsq(form(x), frame.y, names=names, method=method, weights=frame.w),
        ls.lm("y ~ x + z + g", frame, weights="w"),
    )
    close(fit.tidy().iloc[:, 1:], expected.tidy().iloc[:, 1:], 1e-6)
    close(fit.predict(x[:3], "confidence"), expected.predict(frame[:3], "confidence"), 1e-6)
    close(ls.lm("y ~ x + z + g", frame, weights="w", method=method).coef, expected.coef, 1e-6)
    assert method in ("auto", fit.method) and f"solved by {fit.method}" in fit.summary().to_text().lower()


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_generalised_least_squares(form):
    frame = simulated()
    x, cov = design_matrix("y ~ x + z", frame)[1], linalg.toeplitz(np.r_[1, 0.4, np.zeros(58)])
    bread = np.linalg.inv(x.T @ np.linalg.solve(cov, x))
    coef = bread @ x.T @ np.linalg.solve(cov, frame.y)
    residual = frame.y - x @ coef
    squares = residual @ np.linalg.solve(cov, residual)
    for a in (x, aslinearoperator(x)):
        fit = ls.lstsq(a, frame.y, cov=form(cov))
        close(fit.residuals, residual, 1e-6)
        close(fit.vcov, squares / 57 * bread, 1e-6)
        close(fit.loglik, stats.multivariate_normal(cov=cov * squares / 60).logpdf(residual))
    known = ls.lstsq(x, frame.y, cov=form(cov), sigma=1)
    close(known.vcov, bread)
    assert known.test("x1").kind == "chisq"
    for folds in (5, "loo"):
        with pytest.raises(ls.FitError, match="correlated"):
            ls.cross_validate(known, folds)


def test_laplace():
    upper = [795938, -12729398, 6788.2, -1959.0, 696.13, 2602, 424865729, -153106.5, -39749.1, -5459, 5722, 71.8720]
    upper += [-3.2252, 1.2484, 1.3371, 57.1911, 3.6213, 1.1128, 21.543, 46.310, 129]
    ata = np.zeros((6, 6))
    ata[np.triu_indices(6)] = upper
    atb = [7212.600, -738297.800, 237.782, -40.335, -343.455, -1002.900]
    fit = ls.from_normal_equations(ata + np.triu(ata, 1).T, atb, nobs=129, rss=31096)
    close(fit.coef, [0.08954, -0.00304, -11.53658, -0.51492, 5.19460, -11.18638], 0, 5e-6)
    close(fit.vcov.iloc[1, 1], 4.383233e-6, 2e-7)
    assert [round(1067.09 / (1 + fit.coef.iloc[1])), round(19504 / (1 + fit.coef.iloc[0]))] == [1070, 17901]
    with pytest.raises(ls.FitError, match="needs the rows"):
        _ = fit.residuals


def test_normal_equations_alias_and_are_honest():
    frame = simulated()
    x = design_matrix("y ~ x + z + I(x + z) + g", frame)[1]
    with quietly():
        expected = ls.lstsq(x, frame.y)
        fit = ls.from_normal_equations(x.T @ x, x.T @ frame.y, nobs=60, rss=expected.deviance)
    close(fit.tidy().iloc[:, 1:], expected.tidy().iloc[:, 1:])
    problem = nist("linear", "Wampler1")
    x = np.vander(problem.data.x / 7, 6, increasing=True)
    fit = ls.from_normal_equations(x.T @ x, x.T @ problem.data.y, nobs=21, rss=1.0)
    assert (fit.conditioning()["digits"] <= correct_digits(fit.coef, 7.0 ** np.arange(6)) + 1).all()
    with pytest.raises(ls.DataError, match="positive semidefinite"):
        ls.from_normal_equations([[1, 2], [2, 1]], [1, 1], nobs=9, rss=1)


@pytest.mark.parametrize("name, noise", PROBLEMS)
def test_default_cgls_is_within_a_tenth_of_a_standard_error(name, noise, large):
    a, b = paige_saunders(name, noise)
    exact = ls.lstsq(a, b)
    runs = [ls.lstsq(a, b, method="cgls"), ls.lstsq(aslinearoperator(a), b)]
    runs += [ls.lstsq(a, b, preconditioner=kind) for kind in (None, "gauss_seidel", "incomplete_cholesky")]
    for fit in runs:
        assert fit.converged and distance(fit, exact) < 0.1
    assert runs[4].iterations < runs[3].iterations < runs[2].iterations


@pytest.mark.parametrize("name, away", [("illc1033", 270), ("well1850", 9.5)])
def test_a_fixed_delay_stops_far_away(name, away):
    a, b = paige_saunders(name)
    fit = ls.lstsq(a, b, rule="F", preconditioner=None)
    close(distance(fit, ls.lstsq(a, b)), away, 0.1)
    assert "stopped on a plateau" in fit.summary() and not fit.converged


@pytest.mark.parametrize("factored", [True, False], ids=["measured", "estimated"])
@pytest.mark.parametrize("rule", ["adaptive", "F"])
def test_digits_allow_for_where_cgls_stopped(factored, rule, monkeypatch):
    if not factored:
        monkeypatch.setattr("lsmodels.models.linear.iterative.FACTORED_COLUMNS", 0)
    rng = np.random.default_rng(0)
    tame = rng.normal(size=(600, 200))
    for a, b in ((tame, tame.sum(axis=1) + rng.normal(size=600)), paige_saunders("well1850")):
        fit = ls.lstsq(aslinearoperator(a), b, rule=rule)
        exact = np.linalg.lstsq(a if a is tame else a.toarray(), b, rcond=None)[0]
        digits, correct = fit.conditioning(["x0", "x7"]).digits, correct_digits(fit.coef, exact)[[0, 7]]
        assert (digits <= np.maximum(correct, 0) + 1).all() and (rule == "F" or (digits > 1).all())


@pytest.mark.parametrize("rule", ["F", "chi2", "chi2_estimated", "energy"])
def test_published_rules_follow_their_formulas(rule):
    a, b = paige_saunders("well1850", 1)
    fit = ls.lstsq(a, b, rule=rule, sigma=1.5, delay=7, eta=1e-6)
    (m, n), k = a.shape, fit.iterations
    rss = fit.history["sigma"] ** 2 * (m - n)
    xi = rss[k - 7] - rss[k]
    expected = {
        "F": stats.f.cdf((m - n) / (n - k) * xi / rss[k], n - k, m - n),
        "chi2": stats.chi2.cdf(xi / (1.5**2 / 100), n),
        "chi2_estimated": stats.chi2.cdf(xi / (rss[k] / (m - n) / 100), n),
        "energy": xi / rss[k],
    }
    close(fit.history.loc[k, ["energy_error", "rule"]], [xi**0.5, expected[rule]], 1e-5)
    assert fit.history["rule"][k] <= 1e-6 < fit.history["rule"][k - 1]


def test_out_of_iterations():
    with pytest.warns(ls.ConvergenceWarning, match="50 iterations"):
        assert not ls.lstsq(*paige_saunders("illc1033"), max_iter=50).converged


def test_standard_errors_without_a_factor(large):
    a, b = paige_saunders("well1850", 1)
    exact, chosen = ls.lstsq(a, b), ["x5", "x400", "x17"]
    fit = ls.lstsq(aslinearoperator(a), b)
    with pytest.raises(ls.FitError, match="selected.*kfold"):
        _ = fit.se
    assert "selected(names)" in fit.summary()
    close(fit.selected(chosen).T, [exact.coef[chosen], exact.se[chosen]], 1e-6)
    close(fit.covariance(chosen), exact.vcov.loc[chosen, chosen], 1e-5, 1e-9)
    close(fit.conditioning(chosen).iloc[:, :3], exact.conditioning(chosen).iloc[:, :3], 0.1)
    own = ls.lstsq(a, b, preconditioner=aslinearoperator(np.linalg.inv((a.T @ a).toarray())))
    assert own.iterations < 8 and distance(own, exact) < 1e-6


def test_a_formula_without_a_factor(large):
    frame = simulated(400)
    fit, exact = ls.lm("y ~ x + z + g", frame, method="cgls"), ls.lm("y ~ x + z + g", frame)
    close(
        fit.selected(["gb", "(Intercept)"]).T,
        [exact.coef[["gb", "(Intercept)"]], exact.se[["gb", "(Intercept)"]]],
        1e-7,
    )
    close(fit.r_squared, exact.r_squared)


def test_kfold_errors_have_the_jackknife_scaling(large):
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(4000, 100)), rng.normal(size=4000)
    fit = ls.lstsq(a, b, method="cgls").with_vcov("kfold", folds=8)
    assert 0.9 < np.sqrt(np.mean((fit.se / ls.lstsq(a, b).se) ** 2)) < 1.12 and "approximate" in fit.summary()


def test_bad_input():
    x = np.ones((4, 2))
    for a, b, message in [
        (x, [1, 2, 3], "4 rows"),
        (x, [1, 2, np.nan, 4], "nan in row 2"),
        (x * [1, np.inf], x[:, 0], "'x1'"),
    ]:
        with pytest.raises(ls.DataError, match=message):
            ls.lstsq(a, b)
    with pytest.raises(ls.FitError, match='method="qr"'):
        ls.lstsq(x, np.arange(4), method="cholesky")
    frame = pd.DataFrame({"p": [1.0, 2, 4], "q": [1.0, 0, 1]}, index=list("abc"))
    close(ls.lstsq(frame, (frame @ [2, 3])[::-1]).coef[["p", "q"]], [2, 3])
