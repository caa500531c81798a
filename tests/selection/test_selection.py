import numpy as np
import pandas as pd
import pytest
from kinds import KINDS, every_kind, table
from scipy import stats
from support import close, design_matrix, fit_case, quietly, r_cases, r_data, simulated

import lsmodels as ls
from lsmodels.fit.contract.abilities import HasDeletedResiduals
from lsmodels.fit.contract.classes import HasDeletedProbabilities
from lsmodels.fit.facade import result_of


def brute_force(kind, data, formula=None, rows=None):
    rows = data.index if rows is None else rows
    options = {"allow_new_levels": True} if kind.function is ls.lmer else {}
    return pd.concat(kind.quiet_fit(data.drop(row), formula).predict(data.loc[[row]], **options) for row in rows)


@every_kind
def test_leave_one_out_equals_brute_force(kind):
    """A kind without a short cut refits whatever the folds are. It leaves out four rows singly, and then thirds."""
    data, singly = table(36), np.arange(36) % 9 == 0
    with quietly():
        fit = kind.fit(data)
        has_short_cut = isinstance(result_of(fit), HasDeletedResiduals | HasDeletedProbabilities)
        folds = "loo" if has_short_cut else np.where(singly, 3 + np.arange(36), np.arange(36) // 3 % 3)
        found = ls.cross_validate(fit, folds, loss="squared")
    some = data.index[singly]
    close(found.predictions.loc[some], brute_force(kind, data, rows=some), 10 * kind.tolerance)
    close(found.estimate, np.mean((kind.observed(data).to_numpy() - found.predictions.to_numpy()) ** 2))


def test_transforms_are_learnt_inside_each_split():
    formula = "y ~ ns(x, 3) + I(z > median(z))"
    close(ls.cross_validate(ls.lm(formula, table(30)), "loo").predictions, brute_force(KINDS["lm"], table(30), formula))


def test_leave_one_out_of_a_linear_fit_refits_nothing(monkeypatch):
    data = table()
    fit, matrix = (
        ls.lm("y ~ x + g", data, weights="w"),
        ls.lstsq(design_matrix("y ~ x + g", data)[1], data.y, weights=data.w),
    )
    expected = ls.cross_validate(fit, len(data)).estimate
    close(ls.cross_validate(matrix, len(data)).estimate, expected)
    monkeypatch.setattr("lsmodels.selection.refitting.Cases.refit", None)
    close([ls.cross_validate(one, "loo").estimate for one in (fit, matrix)], expected)


@pytest.mark.parametrize("formula", ["y ~ x + g", "y ~ x + I(g == 'rare')", "y ~ x + factor(g == 'rare')"])
def test_a_level_missing_from_a_split_is_reported(formula):
    data = table().assign(g=lambda d: d.g.where(d.index != "r5", "rare"))
    for folds in ("loo", 6):
        found = ls.cross_validate(ls.lm(formula, data), folds)
        assert list(found.predictions[found.predictions.isna()].index) == ["r5"]
        assert "1 held-out row could not be predicted" in repr(found)


def test_losses():
    data = table()
    fit = ls.logit("won ~ x + z", data)
    p = ls.cross_validate(fit).predictions
    expected = {
        None: -2 * np.mean(np.log(np.where(data.won == 1, p, 1 - p))),
        "error_rate": np.mean((p > 0.5) != data.won),
        "absolute": np.mean(np.abs(p - data.won)),
        (lambda y, mean: (y - mean) ** 4): np.mean((p - data.won) ** 4),
    }
    close([ls.cross_validate(fit, loss=loss).estimate for loss in expected], list(expected.values()))
    close(ls.cross_validate(fit).r_squared, 1 - np.mean((p - data.won) ** 2) / data.won.var(ddof=0))
    assert [ls.cross_validate(f).loss for f in (ls.l1("y ~ x", data), ls.lm("y ~ x", data))] == ["absolute", "squared"]


@pytest.mark.parametrize("method", ["kfold", "subsample", "e0"])
def test_splits_respect_groups_and_strata(method):
    from lsmodels.selection.refitting import Cases, checked_result
    from lsmodels.selection.splits import Scheme

    data = table()
    units = Cases(checked_result(ls.lm("y ~ x", data), ""), "")
    for split in Scheme(4, method, 3, 0.25, groups="firm").splits(units):
        assert not set(data.firm.iloc[split.test]) & set(data.firm.iloc[split.train(72)])
    splits = Scheme(4, method, 3, 0.25, stratify="g").splits(units)
    assert len(splits) == (12 if method == "kfold" else 3)
    for split in splits:
        assert set(data.g.iloc[split.train(72)].value_counts()) == {24 if method == "e0" else 18}


def test_the_632_bootstraps():
    data = table(40)
    fit = ls.lm("y ~ poly(x, 3) + z + g", data)
    e0, plain, plus = (ls.cross_validate(fit, method=name, repeats=30).estimate for name in ("e0", ".632", ".632+"))
    inside, blind = fit.deviance / 40, np.mean(np.subtract.outer(data.y.to_numpy(), fit.fitted.to_numpy()) ** 2)
    share = 0.632 / (1 - 0.368 * (e0 - inside) / (blind - inside))
    close([plain, plus], [0.368 * inside + 0.632 * e0, (1 - share) * inside + share * e0])


def test_comparison_by_the_corrected_t_test():
    data = table(60)
    found = ls.cross_validate({"small": ls.lm("y ~ x", data), "large": ls.lm("y ~ x + z", data)}, 5, repeats=2)
    change = found.results[1].losses - found.results[0].losses
    t = change.mean() / np.sqrt((1 / 10 + 1 / 4) * change.var())
    close(found.table.loc["large", ["statistic", "p_value"]], [t, 2 * stats.t.sf(abs(t), 9)])
    with pytest.raises(ls.ModelError, match="no loss in common"):
        ls.cross_validate([ls.lm("y ~ x", data), ls.l1("y ~ x", data)])


def test_results_depend_on_the_seed_alone():
    fit = ls.glm("count ~ x + g", table(), "poisson")
    runs = [
        (ls.cross_validate(fit, seed=seed, n_jobs=jobs).estimate, *ls.bootstrap(fit, 60, seed, n_jobs=jobs).se)
        for seed, jobs in [(1, 1), (1, 3), (2, 1)]
    ]
    assert runs[0] == runs[1] != runs[2]


def test_bootstrap_agrees_with_the_sandwich_and_with_plain_refits():
    data = simulated(600).assign(firm=lambda d: d.index % 60, y=lambda d: d.y + d.z * d.x + 2 * np.sin(d.firm))
    fit = ls.lm("y ~ x + z", data, weights="w")
    close(ls.bootstrap(fit, 2000).se, fit.with_vcov("HC0").se, 0.07)
    close(ls.bootstrap(fit, 2000, by="firm").se, fit.with_vcov("cluster", by="firm").se, 0.07)
    close(ls.bootstrap(fit, 600, method="residuals").se, fit.se, 0.1)
    close(ls.bootstrap(fit, 30, statistic=lambda refit: refit.coef).replicates, ls.bootstrap(fit, 30).replicates, 1e-11)


def test_bca_against_scipy():
    y = np.random.default_rng(0).lognormal(size=40)
    found = ls.bootstrap(ls.lm("y ~ 1", {"y": y}), 20_000)
    for method, name in [("bca", "BCa"), ("percentile", "percentile")]:
        expected = stats.bootstrap((y,), np.mean, n_resamples=20_000, method=name, random_state=0).confidence_interval
        close(found.confint(method=method).iloc[0], list(expected), 0.01)


def test_failed_refits_are_counted():
    data = table().assign(g=lambda d: d.g.where(d.index != "r5", "RARE"))
    with pytest.warns(ls.ModelWarning, match="refits failed"):
        found = ls.bootstrap(ls.lm("y ~ x + g", data), 300)
    assert 85 < found.failed < 135 and len(found.replicates) == 300 - found.failed  # 1/e of them lack the row


def test_bootstrap_of_a_mixed_models_groups():
    fit = ls.lmer("Reaction ~ Days + (1 | Subject)", r_data("sleepstudy"))
    found = ls.bootstrap(fit, 20, by="Subject", statistic=lambda refit: len(refit.ranef))
    assert set(found.replicates[0]) == {18}


@r_cases("step")
def test_step_picks_rs_model(case):
    with quietly():
        chosen = ls.step(fit_case(ls.glm if case.options else ls.lm, case), **dict(case.search))
    assert list(chosen.coef.index) == case.names
    close(chosen.aic, case.aic)
    assert "ignore the selection" in chosen.summary()


def test_step_keeps_one_set_of_rows():
    data = table().assign(noise=lambda d: np.where(np.arange(72) < 9, np.nan, np.cos(np.arange(72))))
    chosen = ls.step(ls.lm("y ~ x + z + noise", data), criterion="bic")
    assert chosen.formula == "y ~ x + z" and chosen.nobs == 63 and "9 rows dropped" in chosen.summary()
    assert ls.step(ls.lm("y ~ 1", data[["y", "x", "z", "w"]]), "~ .", criterion="cv", folds="loo").formula.startswith(
        "y ~ x + z"
    )
    mixed = ls.step(ls.lmer("y ~ x + z + noise + (1|firm)", data), criterion="bic")
    assert mixed.formula == "y ~ x + z + (1|firm)" and "REML" in mixed.summary()


def test_tune_and_its_nested_error():
    data, grid = table(), {"penalty": [0.01, 3, 1000]}
    found = ls.tune(ls.ridge("y ~ x + z + g", data, 1), grid, folds="loo", outer=72)

    def errors(frame):
        return [
            ls.cross_validate(ls.ridge("y ~ x + z + g", frame, penalty), "loo").estimate for penalty in grid["penalty"]
        ]

    close(found.table["loss"], errors(data))
    assert found.best.penalty == found.arguments["penalty"] == grid["penalty"][np.argmin(errors(data))]
    for row in ("r0", "r40"):
        inner = ls.ridge("y ~ x + z + g", data.drop(row), grid["penalty"][np.argmin(errors(data.drop(row)))])
        close(found.nested.predictions[row], inner.predict(data.loc[[row]])[row])
    with pytest.raises(TypeError, match="no argument 'size'"):
        ls.tune(found.best, {"size": [1]})


def test_a_nets_size_by_its_intervals():
    x = np.linspace(-3, 3, 150)
    data = pd.DataFrame({"x": x, "y": np.exp(-x * x) + 0.05 * np.random.default_rng(0).normal(size=150)})
    net = ls.nnet("y ~ x", data, 1, decay=1e-3, starts=2)
    found = ls.tune(net, {"size": range(1, 30)}, criterion="intervals", folds=5, outer=None)
    assert 2 <= found.arguments["size"] <= len(found.table) < 8
    assert found.table["length"][1] < found.table["length"][0] / 2 and abs(found.table["coverage"][1] - 0.95) < 0.04


@r_cases("pls")
def test_pls_against_r(case):
    fit = fit_case(ls.pls, case)
    slopes = ~fit.coef.index.str.endswith("(Intercept)")
    close(fit.coef[slopes], case.slopes)
    close(np.ravel(fit.fitted[:3], order="F"), case.fitted)
    close(np.ravel(fit.predict(r_data(case.data)[:3]), order="F"), case.fitted)
    signs = np.sign(fit.scores.iloc[0] * case.scores[0]) if "cbind" in case.formula else 1
    close(fit.scores[:3] * signs, case.scores)
    close(fit.loadings * signs, case.loadings)
    close(fit.explained[["x_variance", "cv_r_squared"]].T, [case.x_variance, case.cv_r_squared])
    if case.se:
        close(fit.se[slopes], case.se)
    assert "jackknife" in fit.summary() and len(fit.augment()) == fit.nobs


def test_pls_chooses_its_components_and_ends_in_least_squares():
    cars = ls.dataset("mtcars")
    fit = ls.pls("mpg ~ .", cars, "cv", scale=True)
    assert fit.ncomp == fit.explained["cv_r_squared"].idxmax()
    close(fit.explained["cv_r_squared"][fit.ncomp], ls.cross_validate(fit.update(ncomp=fit.ncomp), "loo").r_squared)
    full, linear = ls.pls("mpg ~ .", cars, 10, weights="carb"), ls.lm("mpg ~ .", cars, weights="carb")
    close(full.coef, linear.coef)
    close(full.conditioning(), linear.conditioning(), 1e-7)


def test_a_bootstrap_of_few_rows_or_clusters_says_that_it_is_liberal():
    large = ls.lm("y ~ x", table(200))
    assert "20 rows for 2 coefficients" in str(ls.bootstrap(ls.lm("y ~ x", table(20)), 20))
    assert "12 clusters" in ls.bootstrap(large, 20, by="firm").notes[0]
    assert "uneven" in ls.bootstrap(large, 20, by=np.minimum(np.arange(200), 99)).notes[0]
    assert not ls.bootstrap(large, 20).notes and not ls.bootstrap(large, 20, by=np.arange(200) // 4).notes


def test_a_level_that_is_probably_a_significance_level():
    fit = ls.lm("y ~ x", table())
    for call in (lambda: ls.bootstrap(fit, 20).confint(0.05), lambda: fit.predict(table(), "confidence", 0.05)):
        with pytest.warns(ls.ModelWarning, match="level=0.95"):
            call()
