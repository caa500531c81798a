"""zeroinfl and hurdle where estimates run off, maxima compete or counts are huge: a right answer, or the cause."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats
from support import close, quietly, r_data

import lsmodels as ls

NB = "negative_binomial"
both_kinds = pytest.mark.parametrize("model", [ls.zeroinfl, ls.hurdle])


def counts(seed=1, rows=300, scale=1.0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=rows), "z": rng.normal(size=rows), "g": rng.choice(list("abc"), rows)})
    at_risk = rng.random(rows) > special.expit(data.z - 0.5)
    return data.assign(y=rng.poisson(scale * np.exp(1 + 0.4 * data.x)) * at_risk, at_risk=at_risk), rng


def narrow_counts():
    """These vary less than Poisson counts, and have fewer zeros."""
    data, rng = counts()
    return data.assign(y=rng.binomial(4, special.expit(0.4 * data.x)))


def test_no_excess_zeros():
    data = narrow_counts()
    plain = ls.glm("y ~ x", data, "poisson")
    for zeros in ("1", "g"):
        with pytest.warns(ls.SeparationWarning, match="no excess zeros.*ls.glm"):
            fit = ls.zeroinfl(f"y ~ x | {zeros}", data)
        assert not fit.converged
        close([*fit.coef[:2], *fit.se[:2], fit.loglik], [*plain.coef, *plain.se, plain.loglik], 1e-7)
        close(fit.predict(data[:5], "confidence"), plain.predict(data[:5], "confidence"), 1e-6)
    with quietly():
        fit = fit.update(". ~ . | 1")
    assert ls.anova(plain, fit).p_value.iloc[1] == 1
    ends = fit.confint(method="profile", names="zero_(Intercept)").iloc[0]
    assert ends.lower == -np.inf and -8 < ends.upper < -2


@both_kinds
def test_no_overdispersion(model, tmp_path):
    data = narrow_counts().assign(y=lambda d: d.y * d.at_risk)
    fit, poisson = model("y ~ x | z", data, NB), model("y ~ x | z", data)
    assert fit.converged and fit.theta == np.inf and np.isnan(fit.theta_se) and "theta is infinite" in fit.summary()
    close([*fit.coef, *fit.se, fit.aic], [*poisson.coef, *poisson.se, poisson.aic + 2])
    assert ls.anova(poisson, fit).p_value.iloc[1] == 1
    fit.save(tmp_path / "fit")
    assert ls.load(tmp_path / "fit").summary() == fit.summary()


def test_a_smaller_model_gets_its_own_theta_where_the_fit_has_none():
    data, rng = counts()
    data["y"] = rng.binomial(30, special.expit(data.x - 1)) * data.at_risk
    fit = ls.hurdle("y ~ poly(x, 2) | 1", data, NB)
    smaller = fit.update(". ~ 1")
    assert fit.theta == np.inf and smaller.theta < 10
    close(fit.drop1().statistic.iloc[1], 2 * (fit.loglik - smaller.loglik))


def test_theta_runs_to_zero_in_a_truncated_negative_binomial():
    data, rng = counts()
    data["y"] = rng.logseries(special.expit(1.5 + 0.4 * data.x)) * np.where(np.arange(300) < 9, 30, 1) * data.at_risk
    with pytest.warns(ls.ConvergenceWarning, match="theta runs to 0.*logarithmic series"):
        fit = ls.hurdle("y ~ x | z", data, NB)
    positive, zeros = data[data.y > 0], ls.logit("at_risk ~ z", data)
    limit = optimize.minimize(
        lambda coef: -stats.logser.logpmf(positive.y, special.expit(coef[0] + coef[1] * positive.x)).sum(), [1, 0]
    )
    close([fit.loglik, fit.coef["count_x"]], [zeros.loglik - limit.fun, limit.x[1]], 1e-5)
    close(fit.fitted, zeros.fitted * stats.logser.mean(special.expit(limit.x[0] + limit.x[1] * data.x)), 1e-4)
    assert (fit.simulate(3) >= 0).all(axis=None)


@both_kinds
def test_separation_in_the_zero_part(model):
    data, _ = counts()
    data["y"] = np.where(data.z > 0.5, 0, data.y + 1)
    with pytest.warns(ls.SeparationWarning, match=r"zero part by z.*zero_\(Intercept\) and zero_z are infinite"):
        fit = model("y ~ x | z", data)
    with quietly():
        rest = ls.glm("y ~ x", data[data.y > 0], "poisson") if model is ls.zeroinfl else model("y ~ x | 1", data)
    close([fit.coef[:2], fit.se[:2]], [rest.coef[:2], rest.se[:2]], 1e-6)


@pytest.mark.parametrize("family", ["poisson", NB])
@pytest.mark.parametrize("level", ["a", "c"])
def test_a_level_with_only_zeros(family, level):
    data = counts(rows=400)[0].assign(y=lambda d: d.y * (d.g != level))
    with pytest.warns(ls.SeparationWarning, match="by g: the mean runs to 0.*only zeros.*count_gc.*zero_gc"):
        inflated = ls.zeroinfl("y ~ x + g | z + g", data, family)
    with pytest.warns(ls.RankWarning), pytest.warns(ls.SeparationWarning, match="zero part by g.*only zeros"):
        hurdle = ls.hurdle("y ~ x + g | z + g", data, family)
    assert "positive counts alone" in hurdle.summary()
    for fit in (inflated, hurdle):
        rest, slopes = fit.update(subset=f"g != '{level}'"), ["count_x", "zero_z"]
        assert not fit.converged and fit.fitted[data.g == level].max() < 1e-8
        close(
            [*fit.coef[slopes], *fit.se[slopes], fit.loglik], [*rest.coef[slopes], *rest.se[slopes], rest.loglik], 1e-6
        )


@both_kinds
def test_a_level_without_zeros_and_data_without_any(model):
    data, _ = counts()
    with pytest.warns(ls.SeparationWarning, match="zero part by g.*zero_gc is infinite"):
        model("y ~ x | g", data.assign(y=data.y + (data.g == "c")))
    with pytest.warns(ls.SeparationWarning, match="There are no (excess )?zeros"):
        model("y ~ x | g", data.assign(y=data.y + 1))


def test_a_level_whose_positive_counts_are_all_one():
    data = counts()[0].assign(y=lambda d: np.where(d.g == "c", d.y > 0, d.y))
    with pytest.warns(ls.SeparationWarning, match="count part by g.*are 1.*count_gc is infinite"):
        fit = ls.hurdle("y ~ g", data)
    close(fit.means("g").estimate, data.groupby("g").y.mean())


def two_sided_inflation():
    """Zeros gather at both ends of x, and a line can follow only one of them."""
    rng = np.random.default_rng(14)
    x = rng.normal(size=300)
    return pd.DataFrame({"x": x, "y": rng.poisson(1.5, 300) * (rng.random(300) > special.expit(3 * np.abs(x) - 5))})


def test_several_maxima():
    data = two_sided_inflation()

    def minus_loglik(coef):
        chance = special.expit(coef[1] + coef[2] * data.x)
        return -np.log(chance * (data.y == 0) + (1 - chance) * stats.poisson.pmf(data.y, np.exp(coef[0]))).sum()

    low, high = sorted(
        (optimize.minimize(minus_loglik, [0.3, -4, slope]) for slope in (-2, 2)), key=lambda end: -end.fun
    )
    assert low.fun > high.fun + 0.1 and low.x[2] * high.x[2] < 0
    with pytest.warns(ls.ModelWarning, match="several maxima"):
        fit = ls.zeroinfl("y ~ 1 | x", data)
    close([*fit.coef, -fit.loglik], [*high.x, high.fun], 1e-4)
    close(fit.update(start=low.x).loglik, -low.fun)


def test_a_cut_does_not_displace_a_peak():
    rng = np.random.default_rng(38)
    data = pd.DataFrame(rng.normal(size=(150, 2)), columns=["x", "z"])
    data["y"] = rng.poisson(1.5, 150) * (rng.random(150) > 0.12)
    with pytest.warns(ls.ModelWarning, match="rises further.*cuts off some zeros"):
        fit = ls.zeroinfl("y ~ 1 | x + z", data)
    assert fit.converged and fit.se.max() < 5

    def cut_at(angle):
        """The log-likelihood where all the zeros beyond the last positive count in some direction are structural."""
        along = np.cos(angle) * data.x.to_numpy() + np.sin(angle) * data.z.to_numpy()
        rest = data.y.to_numpy()[along <= along[data.y > 0].max()]
        return stats.poisson.logpmf(rest, rest.mean()).sum()

    assert f"to {max(map(cut_at, np.linspace(0, 2 * np.pi, 200))):.2f}" in fit.notes[0]


@both_kinds
def test_huge_counts(model):
    """Every zero is then structural, so the parts are a Poisson and a binary regression."""
    data, rng = counts(scale=1e12)
    fit, positive = model("y ~ x | z", data), ls.glm("y ~ x", data[data.y > 0], "poisson")
    sign, zeros = (1 if model is ls.hurdle else -1), ls.logit("at_risk ~ z", data)
    close([fit.coef, fit.se], [[*positive.coef, *(sign * zeros.coef)], [*positive.se, *zeros.se]], 1e-9)
    normal = stats.norm.logpdf(positive.residuals, scale=positive.fitted**0.5).sum()
    close(fit.loglik, normal + zeros.loglik, 1e-7)

    data["y"] = np.round(data.y * rng.gamma(2, 0.5, len(data)))
    wide, gamma = model("y ~ x | z", data, NB), ls.glm("y ~ x", data[data.y > 0], "gamma", link="log")
    close(wide.coef[:2], gamma.coef, 1e-8)
    wrong = model("y ~ x | z", data)
    assert wrong.converged and len(wrong.notes) == 1 and "overdispersed" in wrong.test("x").notes[0]


@both_kinds
@pytest.mark.parametrize("family", ["poisson", NB])
@pytest.mark.parametrize("code", [-1e8, 1e8])
def test_a_miscoded_row_whose_response_is_certain_changes_nothing(model, family, code):
    data, rng = counts()
    data["y"] = rng.poisson(data.y * rng.gamma(2, 0.5, len(data)))
    clean = model("y ~ x | 1", data, family)
    response = 1 if model is ls.hurdle and code < 0 else 0
    with quietly():  # with a slope of zero the row is an ordinary one, which is a lower peak
        fit = model("y ~ x | 1", pd.concat([data, pd.DataFrame({"x": [code], "y": [response]})]), family)
    assert fit.converged
    close(fit.coef["count_x"], clean.coef["count_x"], 1e-8 if model is ls.hurdle or code < 0 else 0.02)


@pytest.mark.parametrize(
    ("response", "message"),
    [
        ("I(y / 2)", r"must be counts.* is \d.5 in row \d"),
        ("I(y - 1)", "is -1 in row"),
        ("I(0 * y)", "0 in every row"),
        ("pmin(y, 1)", "never above 1.*ls.logit"),
        ("at_risk", "must be counts.*ls.logit"),
    ],
)
def test_a_response_that_is_not_counts(response, message):
    with pytest.raises(ls.DataError, match=message):
        ls.hurdle(f"{response} ~ x", counts()[0])


def test_notes_on_too_little_information():
    data, rng = counts()
    few = data[:50].assign(y=rng.negative_binomial(3, 0.2, 50) * data.at_risk[:50])
    assert "Theta is estimated from only" in ls.hurdle("y ~ x + z | 1", few, NB).notes[0]
    assert "of the rarer outcome for 4 slopes" in ls.hurdle("y ~ 1 | x + z + g", data[:70]).notes[0]
    assert "little sign of excess zeros" in ls.zeroinfl("art ~ .", r_data("bioChemists"), NB).test("ment").notes[0]
    assert not ls.zeroinfl("y ~ x | z", data).notes


def test_running_out_of_iterations():
    with pytest.warns(ls.ConvergenceWarning, match="raise max_iter"):
        assert not ls.zeroinfl("y ~ x | z", counts()[0], NB, max_iter=1).converged
