"""Mixtures against R, against exact derivatives, and what a fit offers."""

import mpmath
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot
from scipy import stats
from support import close, fit_case, quietly, r_cases

import lsmodels as ls
from lsmodels.design.request import make_request
from lsmodels.models.mixture.model import Mixture
from lsmodels.models.mixture.problem import MixtureProblem
from lsmodels.solvers.mixture.components import Components
from lsmodels.solvers.mixture.starts import starting_values


def two_lines(rows=200, seed=0):
    rng = np.random.default_rng(seed)
    x, z, falling = rng.uniform(0, 10, rows), rng.normal(size=rows), rng.random(rows) < 0.4
    y = np.where(falling, 7 - x / 2, 1 + x) + np.where(falling, 0.5, 1.0) * rng.normal(size=rows)
    return pd.DataFrame({"x": x, "z": z, "y": y, "falling": falling})


DATA = two_lines()
FIT = ls.mixture("y ~ x", DATA, 2)


@r_cases("mixture_regressions")
def test_regressions_against_mixtools_and_flexmix(case):
    fit = fit_case(ls.mixture, case)
    close(fit.loglik, case.loglik, 1e-11)
    close([*fit.coef, *fit.sigma, *fit.shares], [*case.coef, *case.sigma, *case.shares], 1e-5)
    close(fit.memberships()[:10].T.to_numpy().ravel(), case.memberships, 0, 1e-5)
    if flexmix := getattr(case, "flexmix", None):  # its variances have a correction, so it stops beside the maximum
        assert 0 <= fit.loglik - flexmix["loglik"] < 0.05 and fit.bic_table.parameters.item() == flexmix["parameters"]
        close((fit.coef - flexmix["coef"]) / fit.se, 0, 0, 0.1)
        close(fit.se, flexmix["se"], 0.01)


@r_cases("mixture_normals")
def test_normals_against_mclust(case):
    fit = fit_case(ls.mixture, case)
    close([fit.loglik, fit.bic], [case.loglik, case.bic], 1e-12)
    close([*fit.coef, *fit.shares], [*case.coef, *case.shares], 1e-6)
    close(fit.residual_covariance.to_numpy().ravel(), case.covariances, 1e-5)
    close(fit.memberships()[:10].T.to_numpy().ravel(), case.memberships, 0, 1e-5)
    assert fit.classify().tolist() == case.classes


@pytest.mark.parametrize("equal", [False, True])
def test_all_errors_against_derivatives_in_high_precision(equal):
    """The likelihood is written here in the shares, standard deviations and correlations themselves."""
    rng = np.random.default_rng(3)
    a, b = rng.normal(size=(2, 24))
    data = pd.DataFrame({"a": a + 3.5 * (np.arange(24) % 2), "b": a + b, "w": rng.integers(1, 4, 24)})
    with quietly():
        fit = ls.mixture("~ a + b", data, 2, equal_variances=equal, weights="w")
    table = fit.components().drop((2, "share")).iloc[: 4 if equal else 7]
    rows = [[mpmath.mpf(float(value)) for value in row] for row in data.to_numpy()]

    def loglik(p):
        def density(mean_a, mean_b, sd_a, sd_b, r):
            scale, unexplained = 2 * mpmath.pi * sd_a * sd_b * mpmath.sqrt(1 - r * r), 2 * (1 - r * r)
            standardised = [((a - mean_a) / sd_a, (b - mean_b) / sd_b) for a, b, _ in rows]
            return [mpmath.exp((2 * r * u * v - u * u - v * v) / unexplained) / scale for u, v in standardised]

        both = zip(density(*p[:2], *p[5:8]), density(*p[2:4], *p[-3:]), rows, strict=True)
        return sum(row[2] * mpmath.log(p[4] * first + (1 - p[4]) * second) for first, second, row in both)

    with mpmath.workdps(50):
        point = np.array([mpmath.mpf(value) for value in [*fit.coef, *table.estimate]])
        h = mpmath.mpf(10) ** -16
        steps, centre = np.eye(len(point), dtype=int) * h, loglik(point)
        ahead = [loglik(point + step) for step in steps]
        score = np.array([(up - loglik(point - step)) / (2 * h) for up, step in zip(ahead, steps, strict=True)], float)
        information = np.zeros((len(point), len(point)))
        for i, j in zip(*np.tril_indices(len(point)), strict=True):
            second = (loglik(point + steps[i] + steps[j]) - ahead[i] - ahead[j] + centre) / h**2
            information[i, j] = information[j, i] = -second
    covariance = np.linalg.inv(information)
    close(fit.loglik, float(centre), 1e-13)
    close(covariance @ score, 0, 0, 1e-12)
    close(fit.vcov, covariance[:4, :4], 1e-8)
    close(table.std_error, covariance.diagonal()[4:] ** 0.5, 1e-8)


def test_one_component_is_least_squares():
    fit, linear = ls.mixture("y ~ x + offset(z)", DATA, 1), ls.lm("y ~ x + offset(z)", DATA)
    shrink = (198 / 200) ** 0.5
    close([*fit.coef, fit.loglik, fit.bic], [*linear.coef, linear.loglik, linear.bic], 1e-12)
    close([*fit.se, *fit.sigma], [*(shrink * linear.se), shrink * linear.sigma], 1e-10)
    close(fit.with_vcov("HC0").se, linear.with_vcov("HC0").se, 1e-9)
    assert fit.components().loc[(1, "share")].tolist() == [1, 0, 1, 1] and (fit.classify() == 1).all()
    several, expected = ls.mixture("cbind(y, z) ~ x", DATA, 1), ls.lm("cbind(y, z) ~ x", DATA)
    close([*several.coef, several.loglik], [*expected.coef, expected.loglik], 1e-11)


@settings(max_examples=8)
@given(st.integers(0, 1000), st.integers(2, 4), st.sampled_from(["y ~ x", "cbind(y, z) ~ 1"]), st.booleans())
def test_no_step_of_em_lowers_the_likelihood(seed, count, formula, equal):
    design = Mixture(count).design(make_request(formula, two_lines(120, seed), weights="1 + (z > 0)"))
    em = MixtureProblem.of(design, equal_variances=equal).em
    current = starts = Components.stacked(starting_values(em, count, 4, np.random.default_rng(seed)))
    logliks = []
    with np.errstate(all="ignore"):
        for _ in range(6):
            loglik, current, _ = em.step(current)
            logliks.append(loglik)
        leaps = [
            em.step(Components.stacked([end.components for end in em.run(starts, cycles)]))[0] for cycles in (1, 2, 3)
        ]
    sound = ~em.collapsed(current).any(axis=1) & (np.array(leaps) < 1e3).all(axis=0)
    assert (np.diff(logliks, axis=0)[:, sound] > -1e-8).all() and (np.diff(leaps, axis=0)[:, sound] > -1e-8).all()


@settings(max_examples=8)
@given(st.integers(0, 1000), st.integers(-9, 9), st.integers(-9, 9), st.integers(0, 4))
def test_the_fit_follows_the_units_and_ignores_the_seed_and_the_order_of_rows(seed, x_power, y_power, origin_power):
    a, b, origin = 10.0**x_power, 10.0**y_power, 10.0**origin_power
    moved = DATA.sample(frac=1, random_state=seed).assign(
        x=lambda d: a * (d.x + origin), y=lambda d: b * (d.y + origin)
    )
    fit = ls.mixture("y ~ x", moved, 2, seed=seed)
    close([fit.shares, fit.sigma / b], [FIT.shares, FIT.sigma], 1e-9)
    close([fit.coef.iloc[1::2] * a / b, fit.se.iloc[1::2] * a / b], [FIT.coef.iloc[1::2], FIT.se.iloc[1::2]], 1e-8)
    close(fit.loglik + 200 * np.log(b), FIT.loglik, 1e-10)
    close(fit.memberships().loc[DATA.index], FIT.memberships(), 0, 1e-8)


def test_components_stand_in_the_order_of_their_means():
    means = [FIT.predict(component=j).mean() for j in (1, 2)]
    assert means[0] < means[1] and (FIT.classify().eq(1) == DATA.falling).mean() > 0.9
    close(ls.mixture("I(-y) ~ x", DATA, 2).coef_matrix, -FIT.coef_matrix[[2, 1]])


def test_new_rows():
    new = pd.DataFrame({"x": [1.0, 4.0, np.nan, 9.0], "y": [6.0, 5.2, 1.0, np.nan]}, index=list("abcd"))
    means = np.column_stack([np.ones(4), new.x]) @ FIT.coef_matrix.to_numpy()
    joint = FIT.shares.to_numpy() * stats.norm.pdf(new[["y"]].to_numpy(), means, FIT.sigma)
    close(FIT.memberships(new), joint / joint.sum(axis=1, keepdims=True))
    close(FIT.log_density(new), np.log(joint.sum(axis=1)))
    close(FIT.log_density().sum(), FIT.loglik)
    close([FIT.predict(new), FIT.predict(new, component=2)], [means @ FIT.shares, means[:, 1]])
    close(FIT.predict(new[:1], "confidence", component=2).se, FIT.estimate("`2:(Intercept)` + `2:x`").std_error)
    assert FIT.classify(new).isna().tolist() == [False, False, True, True] and FIT.classify(new)["a"] == 1
    close(FIT.memberships({"x": [1.0], "y": [1e9]}), [[0, 1]])
    with pytest.raises(ls.DataError, match="no column 'y'"):
        FIT.memberships(new[["x"]])
    with pytest.raises(ls.ModelError, match="component must be one of None, 1, 2"):
        FIT.predict(component=0)


def test_the_error_of_the_mixtures_mean_allows_for_the_shares():
    """At the maximum, the mixture's mean is the sample's, and so has its standard error."""
    with quietly():
        fit = ls.mixture("cbind(x, y) ~ 1", DATA, 2)
    found = fit.with_vcov("HC0").predict(DATA[:1], "confidence")
    close(found[["fit_y", "se_y"]], [[DATA.y.mean(), DATA.y.std(ddof=0) / 200**0.5]], 1e-7)


def test_the_choice_of_k(tmp_path):
    fit = ls.mixture("y ~ x", DATA, range(1, 4))
    assert fit.k == 2 and fit.bic_table.bic.idxmin() == 2 and "k = 3" in fit.summary()
    close([*fit.coef, *fit.bic_table.bic[:2]], [*FIT.coef, ls.lm("y ~ x", DATA).bic, FIT.bic])
    fit.save(tmp_path / "fit")
    loaded = ls.load(tmp_path / "fit")
    assert loaded.summary() == fit.summary() and loaded.components().equals(fit.components())
    close(loaded.memberships(DATA), fit.memberships(), 1e-12)
    assert "largest k" in ls.mixture("y ~ x", DATA, [2, 1]).notes[0]


def test_no_test_between_numbers_of_components():
    for other in (FIT.update(k=1), ls.lm("y ~ x", DATA)):
        with pytest.raises(ls.FitError, match="no chi-squared test between numbers of components.*BIC"):
            ls.anova(other, FIT)


def test_likelihood_ratios_at_one_k():
    larger, equal = FIT.update("~ . + z"), FIT.update(equal_variances=True)
    ratio = 2 * (larger.loglik - FIT.loglik)
    close([larger.drop1().statistic["z"], larger.test("z", method="lr").statistic], [ratio, ratio], 1e-6)
    close(ls.anova(equal, FIT).p_value.iloc[1], stats.chi2.sf(2 * (FIT.loglik - equal.loglik), 1))
    end = float(FIT.confint(method="profile", names="2:(Intercept)").upper.iloc[0])
    close(FIT.test(f"2:(Intercept) = {end!r}", method="lr").p_value, 0.05, 1e-6)
    close(end, FIT.confint().upper["2:(Intercept)"], 0.02)
    with pytest.warns(ls.ModelWarning, match="not nested"):
        ls.anova(FIT, equal.update("~ . + z"))


def test_labels_do_not_switch_in_the_bootstrap():
    """The lines cross at the average x, so a refit's own order would be a toss of a coin."""
    crossing = DATA.assign(
        y=DATA.y - FIT.predict(component=2).mean() * ~DATA.falling - FIT.predict(component=1).mean() * DATA.falling
    )
    fit = ls.mixture("y ~ x", crossing, [1, 2])
    slopes = ls.bootstrap(fit, 20).replicates[["1:x", "2:x"]]
    assert len(slopes) == 20 and (np.sign(slopes) == np.sign(fit.coef[["1:x", "2:x"]])).all(axis=None)


def test_cross_validation_is_by_the_density():
    folds = np.arange(200) % 2
    halves = [FIT.update(data=DATA[folds != fold]).log_density(DATA[folds == fold]) for fold in (0, 1)]
    close(ls.cross_validate(FIT, folds).estimate, -2 * pd.concat(halves).mean())


def test_a_formula_without_a_response():
    iris = ls.dataset("iris")
    fit = ls.mixture("~ . - Species - Sepal.Length - Sepal.Width", iris, 2)
    assert fit.formula == "cbind(Petal.Length, Petal.Width) ~ 1"
    assert ls.mixture("~ log(Petal.Length)", iris, 2).formula == "log(Petal.Length) ~ 1"
    with pytest.raises(ls.FormulaError, match="lists the variables"):
        ls.mixture("~ Petal.Length * Petal.Width", iris, 2)


def test_the_plot_of_the_components():
    iris = ls.dataset("iris")
    several = ls.mixture("~ Sepal.Length + Petal.Length + Petal.Width", iris, 2)
    ax = several.plot("components", y="Petal.Width").axes[0]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Sepal.Length", "Petal.Width")
    outline = ax.lines[1].get_xydata() - several.coef_matrix[1].iloc[[0, 2]].to_numpy()
    inverse = np.linalg.inv(several.residual_covariance.loc[1].iloc[[0, 2], [0, 2]])
    close((outline @ inverse * outline).sum(axis=1), stats.chi2.ppf(0.95, 2))
    x, height = ls.mixture("~ Petal.Length", iris, 2).plot("components").axes[0].lines[-1].get_data()
    close(np.diff(x) @ (height[1:] + height[:-1]) / 2, 1, 1e-3)
    x, line = FIT.plot("components").axes[0].lines[1].get_data()
    close(line, FIT.predict({"x": x}, component=1))
    close(FIT.plot("components", x="z").axes[0].lines[1].get_xdata(), DATA.z[FIT.classify() == 2])
    pyplot.close("all")


@pytest.mark.parametrize("options", [{"k": 0}, {"k": []}, {"k": "2"}, {"k": [1, 2.5]}, {"k": 2, "starts": 0}])
def test_options_that_are_refused(options):
    with pytest.raises(ls.ModelError, match="whole number|is empty"):
        ls.mixture("y ~ x", DATA, **options)
