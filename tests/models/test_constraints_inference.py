"""Inference under constraints: that of the model without them on the same face, and none for what they fix."""

import numpy as np
import pytest
from support import close, fit_case, quietly, r_cases, simulated

import lsmodels as ls

DATA = simulated(90).assign(firm=np.arange(90) % 15, count=lambda d: np.round(np.abs(d.y)))
POISSON = {"family": "poisson"}


def fit_to(options, terms, data=DATA, **more):
    return (ls.glm if "family" in options else ls.lm)(f"count ~ {terms}", data, **options, **more)


both = pytest.mark.parametrize("options", [{}, POISSON], ids=["lm", "glm"])


@r_cases("constraints_equalities")
def test_equalities_against_rs_reparameterised_fit(case):
    fit, some = fit_case(ls.glm if "family" in case.options else ls.lm, case), [0, 4, 8]
    tolerance = 1e-6 if "family" in case.options else 1e-10
    found = [fit.coef[case.names], fit.se[case.names], fit.with_vcov("HC3").se[case.names]]
    close(found, [case.coef, case.se, case.hc3], tolerance)
    found = [fit.df_residual, fit.deviance, fit.aic, fit.equality_test.p_value]
    close(found, [case.df_residual, case.deviance, case.aic, case.p_value], tolerance)
    close(fit.predict(None, "confidence", scale="link").iloc[some, :2].T, [case.link, case.link_se], tolerance)
    close(fit.influence().iloc[some, :2].T, [case.leverage, case.cooks], tolerance)
    if case.theta:
        close(fit.theta, case.theta, tolerance)


@pytest.mark.parametrize("options", [{"sigma": 2.0}, {"weights": "w"}, POISSON], ids=["sigma", "weights", "glm"])
def test_all_else_is_that_of_the_reparameterised_fit(options):
    fit = fit_to(options, "x + z + g", constraints="gb = gc")
    same = fit_to(options, "x + z + gb", DATA.assign(gb=1.0 * (DATA.g != "a")))
    close(fit.conditioning().kappa_b[:4], same.conditioning().kappa_b)
    close(fit.glance()[same.glance().columns], same.glance())
    close(fit.diagnostics().p_value, same.diagnostics().p_value)
    close(fit.influence().iloc[:, :-1], same.influence(), 1e-7)
    close(fit.confint(method="profile")[:4], same.confint(method="profile"), 1e-7)
    close(fit.add1("~ . + w"), same.add1("~ . + w"))
    close(ls.anova(fit.update(". ~ . - z"), fit), ls.anova(same.update(". ~ . - z"), same))
    close(ls.anova(fit, fit.update(constraints=None)).p_value.iloc[1], fit.equality_test.p_value)
    close(fit.wild_bootstrap("g", by="firm", n=99).p_value, same.wild_bootstrap("gb", by="firm", n=99).p_value)
    for kind, more in [("classical", {}), ("HC1", {}), ("CR2", {"by": "firm"})]:
        robust, expected = fit.with_vcov(kind, **more), same.with_vcov(kind, **more)
        close(robust.p_values[:4], expected.p_values, 1e-7)
        for type in (1, 2, 3):
            close(robust.anova(type), expected.anova(type), 1e-7)
    if options == POISSON:
        close(fit.drop1(method="score"), same.drop1(method="score"), 1e-7)
        for method in ("lr", "score"):
            close(fit.test("g", "x = z", method=method).p_value, same.test("gb", "x = z", method=method).p_value, 1e-6)


@both
def test_what_is_fixed_or_on_a_bound_has_no_p_value(options, tmp_path):
    fit = fit_to(options, "x + z + w + g", constraints=["x = 0.1", "z >= 1", "gb = gc"])
    fit.save(tmp_path / "fit")
    for each in (fit, fit.with_vcov("HC3"), ls.load(tmp_path / "fit")):
        assert list(each.p_values.index[each.p_values.isna()]) == ["x", "z"]
        assert each.tidy().p_value.isna().sum() == 2 and each.estimate("x", "exp(z)", "gb - gc").p_value.isna().all()
        assert each.se["x"] == 0 and np.isnan(each.se["z"]) and each.constraints.equals(fit.constraints)
        for hypothesis, why in [("x", "contradict"), ("gb = gc", "imply"), ("z = 1", "bound"), ("z", "bound")]:
            with pytest.raises(ls.FitError, match=why):
                each.test(hypothesis)
        assert "may be too small" in each.test("w").notes[0] and each.test("g").df == 1
    assert ls.load(tmp_path / "fit").summary() == fit.summary()
    assert fit.confint(method="profile").loc["z"].isna().all() and np.isnan(fit.pairs("g").p_value[2])
    assert fit.drop1().p_value.dropna().index.tolist() == ["w", "g"] and "no test of x or z: the c" in str(fit.drop1())
    assert not any("*" in line for line in str(ls.compare(fit)).splitlines() if line.startswith(("x ", "z ")))
    assert "boundary" not in str(fit.equality_test)


@both
def test_a_bound_that_does_not_bind_changes_nothing(options):
    fit, plain = fit_to(options, "x + z", constraints="x <= 100"), fit_to(options, "x + z")
    close(fit.tidy().iloc[:, 1:], plain.tidy().iloc[:, 1:])
    assert fit.notes == plain.notes and not ls.bootstrap(fit, 3).notes


def test_comparisons_and_the_bootstrap_at_a_boundary():
    fit, plain = fit_to({}, "x + z", constraints="z >= 1"), fit_to({}, "x + z")
    with pytest.raises(ls.FitError, match="only one of the fits is on the boundary of 'z >= 1'"):
        ls.anova(fit, plain)
    assert "may be too small" in str(ls.anova(fit.update(". ~ . - x"), fit))
    with pytest.warns(ls.ModelWarning, match="bootstrap is not consistent"):
        assert (ls.bootstrap(fit, 10).replicates["z"] >= 1).all()
    tied = fit_to({}, "x + z + w", constraints="x + z = 1")
    with pytest.warns(ls.ModelWarning, match="not nested"):
        ls.anova(fit_to({}, "x"), tied)
    with pytest.raises(ls.FitError, match="same constraints"):
        ls.anova(tied.with_vcov("HC3"), tied.update(constraints=None).with_vcov("HC3"))


@pytest.mark.parametrize("constraint", ["x + z = 1", "x <= {estimate}"])
def test_leaving_one_out_keeps_to_the_constraints(constraint):
    data = DATA[:14]
    constraint = constraint.format(estimate=fit_to({}, "x + z", data).coef["x"] + 0.01)
    fit = fit_to({}, "x + z", data, constraints=constraint)
    expected = [fit.update(data=data.drop(row)).predict(data.loc[[row]]).iloc[0] for row in data.index]
    close(ls.cross_validate(fit, folds="loo").predictions, expected)


@both
def test_groups_partitions_and_stepwise_search_keep_to_them(options):
    function, constraints = ls.glm if options else ls.lm, ["x + z = 0.1", "z >= 1"]
    with quietly():
        groups = ls.by_group(function, "count ~ x + z", DATA, by="g", constraints=constraints, **options)
    close(groups.coef[["x", "z"]], [[-0.9, 1]] * 3, 1e-15)
    fit = fit_to(options, "x + z + w", constraints=constraints)
    in_parts = fit_to(options, "x + z + w", lambda: iter([DATA[:40], DATA[40:]]), constraints=constraints)
    close([in_parts.coef, in_parts.se], [fit.coef, fit.se])
    assert {"x", "z"} <= set(ls.step(fit).coef.index)


def test_what_cannot_keep_to_them_is_refused():
    fit = ls.lm("w ~ x + z", DATA, constraints="z >= 1")
    for call in (lambda: fit.add_rows(DATA), lambda: ls.boxcox(fit), lambda: fit.update(". ~ x")):
        with pytest.raises(ls.ModelError, match="constraints"):
            call()
    for call in (fit.vif, lambda: fit.equality_test):
        with pytest.raises(ls.FitError, match="use "):
            call()
