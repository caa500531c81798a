"""`multinom` and `polr` on counted cases, separated classes, partitions and slips of the user's."""

import dask.dataframe as dd
import mpmath
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kinds import table
from scipy import stats
from support import close, quietly, r_data

import lsmodels as ls
from lsmodels.solvers.likelihood.latent import LATENT

both = pytest.mark.parametrize("model", [ls.multinom, ls.polr])
HOUSING, FORMULA = r_data("housing"), "Sat ~ Infl + Cont"
TENANTS = HOUSING.loc[HOUSING.index.repeat(HOUSING.Freq)].reset_index(drop=True)
COUNTS = HOUSING.pivot(index=["Infl", "Type", "Cont"], columns="Sat", values="Freq").rename(columns=str).reset_index()


def same(found, expected):
    close([found.coef, found.se], [expected.coef, expected.se])
    close([found.nobs, found.df_residual, found.bic], [expected.nobs, expected.df_residual, expected.bic])


@both
def test_weights_are_the_rows_written_out(model):
    fit, expected = model(FORMULA, HOUSING, weights="Freq"), model(FORMULA, TENANTS)
    same(fit, expected)
    for kind, options in [("HC1", {}), ("cluster", {"by": "Type", "type": "HC1"})]:
        close(fit.with_vcov(kind, **options).se, expected.with_vcov(kind, **options).se)
    assert [note[:18] for note in fit.with_vcov("HC0").notes] == ["Each weight counts"]
    close(fit.marginal_effects("Cont").std_error, expected.marginal_effects("Cont").std_error)
    close(fit.add1("Type").drop(columns="df"), expected.add1("Type").drop(columns="df"))
    close(ls.bootstrap(fit, 3).replicates, ls.bootstrap(expected, 3).replicates)
    close(*(ls.cross_validate(each, 2, loss="error_rate", stratify=True).estimate for each in (fit, expected)))
    with pytest.raises(ls.FitError, match="no order in time"):
        fit.with_vcov("newey_west")


def test_weights_that_count_nothing_get_the_sandwich_of_sampling_weights():
    data = table().assign(row=np.arange(72))
    fit = ls.polr("grade ~ x", data, weights="w")
    close(fit.with_vcov("HC0").se, fit.with_vcov("cluster", by="row").se * (71 / 72) ** 0.5)
    assert 'For sampling weights use with_vcov("HC0")' in fit.summary()


def test_a_matrix_of_counts():
    empty = COUNTS[:1].assign(Low=0, Medium=0, High=0)
    fit = ls.multinom("cbind(Low, Medium, High) ~ Infl + Cont", pd.concat([COUNTS, empty]))
    same(fit, ls.multinom(FORMULA, TENANTS))
    observed = COUNTS[list(fit.classes)].to_numpy()
    pearson = stats.chisquare(observed, fit.fitted[:24].to_numpy() * observed.sum(axis=1)[:, None], axis=None)
    close(fit.diagnostics().loc["dispersion", ["statistic", "df"]], [pearson.statistic, 48 - 8])
    assert "vary 2.5 times as much" in fit.summary() and not fit.update(". ~ . + Type").notes
    with pytest.raises(ls.DataError, match="must be counts"):
        fit.update(data=COUNTS.assign(Low=-COUNTS.Low))
    with pytest.raises(ls.FitError, match="matrix of counts"):
        fit.simulate()


@both
def test_two_classes_are_a_logistic_regression(model):
    data = table().assign(won=lambda frame: frame.won == 1)
    fit, expected = model("won ~ x + g", data), ls.logit("won ~ x + g", data)
    close([fit.coef["gb"], fit.se["gb"], fit.aic], [expected.coef["gb"], expected.se["gb"], expected.aic])
    close(fit.predict(data, "confidence").iloc[:, 4:], expected.predict(data, "confidence"))
    close(*(each.confint(method="profile", names="x") for each in (fit, expected)), 1e-6)
    close(*(each.test("gb = 2*gc + 1", method="lr").statistic for each in (fit, expected)))
    assert fit.classify().astype(bool).equals((expected.fitted > 0.5).rename("class"))


@both
def test_labels_keep_their_type(model):
    fit, new = model("grade ~ x", table()), pd.DataFrame({"x": [-50, None, 50]}, list("abc"))
    assert fit.classify(new).dropna().to_dict() == {"a": 0, "c": 2} and set(fit.simulate().sim_1) == {0, 1, 2}


def test_simulated_classes_have_the_fitted_probabilities():
    fit = ls.polr("grade ~ x + z", table(), "cloglog")
    draws = fit.simulate(200).astype(int).to_numpy()
    close([(draws == k).mean(axis=1) for k in range(3)], fit.fitted.T, atol=0.15, rtol=0)


@both
def test_a_class_without_cases_is_left_out(model):
    with pytest.warns(ls.ModelWarning, match="No case has 'Medium' as its Sat"):
        fit = model(FORMULA, HOUSING, weights="Freq * (Sat != 'Medium')")
    same(fit, model(FORMULA, TENANTS, subset="Sat != 'Medium'"))
    with pytest.raises(ls.DataError, match="two classes or more, but has only 'Low'"):
        model(FORMULA, HOUSING, subset="Sat == 'Low'")


@both
def test_cross_validation_where_a_split_lacks_a_class(model):
    data = table().assign(grade=lambda frame: frame.grade.where(frame.index != "r5", 0.5))
    found = ls.cross_validate(model("grade ~ 1", data), 3)
    assert "1 held-out row could not be predicted" in found.notes[0]
    close(found.predictions.drop("r5").sum(axis=1), 1)


@both
def test_separation_is_named(model):
    data = table()
    with pytest.warns(ls.SeparationWarning, match="Complete separation by x: the class of every row"):
        assert not model("cut(x, 3) ~ z + x + g", data).converged
    marked = data.assign(top=(data.grade == 2) & (data.z > 0))
    estimates = "(estimate of topTRUE is|estimates of 1:topTRUE and 2:topTRUE are)"
    with pytest.warns(ls.SeparationWarning, match=f"Partial separation by top: .* {estimates}"):
        fit = model("grade ~ x + top", marked)
    others = model("grade ~ x", marked[~marked.top])
    close([fit.coef[others.coef.index], fit.se[others.coef.index]], [others.coef, others.se], 1e-6)
    close(fit.drop1().statistic["top"], model("grade ~ x", data).deviance - others.deviance)
    ends = fit.confint(method="profile", names=fit.coef.filter(like="top").index[-1]).iloc[0]
    assert np.isfinite(ends.lower) and ends.upper == np.inf


def test_a_class_that_is_told_from_the_others():
    iris = ls.dataset("iris")
    with pytest.warns(ls.SeparationWarning, match="the rows of 'setosa' perfectly from all others"):
        fit = ls.multinom("Species ~ .", iris)
    close(fit.deviance, ls.logit("Species ~ .", iris[50:]).deviance)


@both
def test_partitions(model):
    data = table().sort_values("grade")  # so that no partition has all the classes
    expected, parts = model("grade ~ x + g", data), [data[:20], data[20:50], data[50:]]
    fit = model("grade ~ x + g", lambda: iter(parts))
    same(fit, expected)
    close(fit.with_vcov("HC1").se, expected.with_vcov("HC1").se)
    close(fit.drop1(), expected.drop1())
    assert pd.concat(fit.classify()).equals(expected.classify())
    lazy = dd.from_pandas(data, npartitions=2, sort=False)
    assert fit.classify(lazy).compute().tolist() == expected.classify().tolist()


def test_an_offset_for_each_class(tmp_path):
    """An offset of c·z for a class only takes c from that class's slope."""
    data, new = table(), table(5, seed=2)
    plain, fit = ls.multinom("grade ~ z + g", data), ls.multinom("grade ~ z + g", data, offset="cbind(z, 3*z, 0*z)")
    close((plain.coef - fit.coef)[["1:z", "2:z"]], [2, -1])
    fit.save(tmp_path / "fit")
    for each in (fit, ls.load(tmp_path / "fit")):
        close(each.predict(new, "confidence"), plain.predict(new, "confidence"))
        for scale in ("response", "link"):
            close(each.means("g", scale=scale).lower, plain.means("g", scale=scale).lower)
    close(fit.marginal_effects("z").estimate, plain.marginal_effects("z").estimate, 1e-6)
    with pytest.raises(ls.DataError, match="2 columns, and the response has cases of 3 classes"):
        fit.update(offset="cbind(x, z)")


def test_slips():
    data = table().assign(word=lambda frame: frame.grade.map({0: "low", 1: "mid", 2: "high"}))
    with pytest.raises(ls.DataError, match="is text, so its classes have no order"):
        ls.polr("word ~ x", data)
    close(ls.polr("factor(word, levels=c('low', 'mid', 'high')) ~ x", data).coef, ls.polr("grade ~ x", data).coef)
    with pytest.raises(ls.DataError, match="72 different values in 72 rows"):
        ls.multinom("y ~ x", data)
    with pytest.raises(ls.DataError, match="use ls.multinom"):
        ls.logit("word ~ x", data)
    with pytest.warns(ls.ModelWarning, match="thresholds are this model's intercepts"):
        same(ls.polr("grade ~ 0 + g", data), ls.polr("grade ~ g", data))
    with pytest.warns(ls.ConvergenceWarning, match="raise max_iter"):
        assert not ls.multinom("grade ~ x", data, max_iter=1).converged
    with pytest.raises(ls.FitError, match="not of one kind"):
        ls.anova(ls.polr("grade ~ x", data), ls.polr("grade ~ x + z", data, "probit"))


@both
def test_fits_that_are_not_nested(model):
    small = model("grade ~ x", table())
    with pytest.warns(ls.ModelWarning, match="not nested"):
        ls.anova(small, model("grade ~ z + g", table()))
    assert not ls.anova(small, model("grade ~ poly(x, 2)", table())).notes


def test_proportional_odds_leaves_out_a_split_that_is_separated():
    data = table(400).assign(grade=lambda frame: frame.grade + ((frame.y > 11) & (frame.g == "b") & (frame.grade == 2)))
    found = ls.polr("grade ~ z + g", data).proportional_odds()
    close(found, ls.polr("pmin(grade, 2) ~ z + g", data).proportional_odds())
    assert "the binary model at 2|3 has infinite estimates" in found.notes[0]
    assert ls.polr("grade ~ 1", data).diagnostics().p_value.isna().all()


DISTRIBUTIONS = {
    "logit": lambda x: 1 / (1 + mpmath.exp(-x)),
    "probit": mpmath.ncdf,
    "cloglog": lambda x: -mpmath.expm1(-mpmath.exp(x)),
    "loglog": lambda x: mpmath.exp(-mpmath.exp(-x)),
    "cauchit": lambda x: 0.5 + mpmath.atan(x) / mpmath.pi,
}


@pytest.mark.parametrize("link", LATENT)
@pytest.mark.parametrize("lower, upper", [(-0.3, 1.0), (-5.0, -4.0), (4.0, 5.0), (0.5, 0.5001)])
def test_an_interval_and_its_derivatives_in_exact_arithmetic(link, lower, upper):
    def log_probability(a, b):
        return mpmath.log(DISTRIBUTIONS[link](b) - DISTRIBUTIONS[link](a))

    with mpmath.workdps(80):
        orders = [(0, 0), (1, 0), (0, 1), (1, 1), (2, 0), (0, 2)]
        value, a, b, ab, aa, bb = (mpmath.diff(log_probability, (lower, upper), order) for order in orders)
        expected = [value, a, b, -ab, -aa - ab, -bb - ab]
    close(np.ravel(LATENT[link].interval(np.array([lower]), np.array([upper]))), expected, 1e-6)


def test_the_cauchit_fit_is_the_highest_of_a_general_optimisers():
    from scipy import optimize

    data = table()
    fit, x, grade = ls.polr("grade ~ x + z", data, "cauchit"), data[["x", "z"]].to_numpy(), data.grade.to_numpy(int)

    def deviance(coef):
        ends = np.array([-np.inf, *np.sort(coef[2:]), np.inf])
        return (
            -2
            * np.log((np.arctan(ends[grade + 1] - x @ coef[:2]) - np.arctan(ends[grade] - x @ coef[:2])) / np.pi).sum()
        )

    close([deviance(fit.coef.to_numpy()), optimize.minimize(deviance, [0, 0, -1, 1]).fun], fit.deviance)


@settings(max_examples=6)
@given(st.integers(0, 10**6), st.integers(3, 6))
def test_the_labels_of_the_classes_do_not_matter(seed, count):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=90), "y": rng.permutation(90) % count})
    with quietly():
        fit, order = ls.multinom("y ~ x", data), rng.permutation(count)
        close(ls.multinom("y ~ x", data.assign(y=order[data.y])).fitted.iloc[:, order], fit.fitted)
        rising, falling = ls.polr("y ~ x", data, "cloglog"), ls.polr("I(-y) ~ x", data, "loglog")
    close([rising.coef["x"], rising.se["x"], rising.loglik], [-falling.coef["x"], falling.se["x"], falling.loglik])


@pytest.mark.parametrize("link", LATENT)
def test_a_large_offset_that_is_a_multiple_of_a_column_only_changes_its_slope(link):
    fit, plain = (ls.polr("grade ~ x + z", table(), link, offset=offset) for offset in ("8*z", None))
    close(fit.coef + [0, 8, 0, 0], plain.coef)


def test_a_factor_of_many_levels_has_the_shares_of_its_cells():
    counts = np.random.default_rng(0).integers(1, 9, (60, 3))
    fit = ls.multinom("cbind(a, b, c) ~ 0 + factor(g)", pd.DataFrame(counts, columns=[*"abc"]).assign(g=range(60)))
    close(fit.coef, np.log(counts[:, 1:] / counts[:, :1]).T.ravel(), atol=1e-12)
    close(fit.se, np.sqrt(1 / counts[:, 1:] + 1 / counts[:, :1]).T.ravel())


def test_labels_made_by_a_logarithm_are_not_turned_back():
    close(*(ls.multinom(f"{labels} ~ g", table()).means("g").estimate for labels in ("log(grade + 1)", "grade")))


def test_each_rare_level_that_separates_is_named_among_many_rows():
    rng = np.random.default_rng(0)
    rows = np.arange(8_000)
    data = pd.DataFrame({"a": rows < 1, "b": (rows > 0) & (rows < 6), "x": rng.normal(size=8_000)})
    data["y"] = np.where(rows < 6, 2, rng.integers(3, size=8_000))
    with pytest.warns(ls.SeparationWarning, match="by a and b: .* of aTRUE and bTRUE are infinite"):
        ls.polr("y ~ a + x + b", data)
