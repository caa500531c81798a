"""`constraints=` in lm and glm: the estimates, against quadprog and the conditions of optimality, and the refusals."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special
from support import close, correct_digits, exact_least_squares, fit_case, quietly, r_cases, simulated

import lsmodels as ls

DATA = simulated()


def fitted(case):
    return fit_case(ls.glm if "family" in case.options else ls.lm, case)


@r_cases("constraints_quadprog")
def test_against_quadprog(case):
    fit = fitted(case)
    close(fit.coef, case.coef, 1e-8, 1e-10)
    close(fit.deviance, case.deviance, 1e-10)
    close(fit.constraints.multiplier.abs(), case.multipliers, 1e-7, 1e-9)  # quadprog drops the sign for an equality
    assert fit.constraints.binds.tolist() == case.binds and fit.rank == len(fit.coef) - sum(case.binds)


@given(st.integers(0, 10**6), st.sampled_from(["gaussian", "poisson", "binomial"]))
def test_the_conditions_of_karush_kuhn_and_tucker(seed, family):
    """Small whole multipliers make redundant and degenerate constraints common. The columns' units are far apart."""
    rng = np.random.default_rng(seed)
    x, units = np.column_stack([np.ones(60), rng.normal(size=(60, 4))]), 2.0 ** np.append(0, rng.integers(-20, 20, 4))
    y = {"gaussian": rng.normal(size=60), "poisson": rng.poisson(2, 60), "binomial": rng.integers(2, size=60)}[family]
    rows = rng.integers(-2, 3, (9, 5)) * (rng.random((9, 5)) < 0.5)
    rows = rows[rows.any(axis=1)]
    is_equality = rng.random(len(rows)) < 0.15
    values = rows @ rng.integers(-1, 2, 5) / 2 - rng.integers(2, size=len(rows)) * ~is_equality
    names = ["(Intercept)", *"abcd"]
    sums = [
        " + ".join(f"{float(each)!r}*{name}" for each, name in zip(row * units, names, strict=True)) for row in rows
    ]
    texts = [f"{text} {'=' if eq else '>='} {value}" for text, eq, value in zip(sums, is_equality, values, strict=True)]
    data = pd.DataFrame(x[:, 1:] * units[1:], columns=names[1:]).assign(y=y)
    options = {"constraints": texts} if family == "gaussian" else {"constraints": texts, "family": family}
    fit = (ls.lm if family == "gaussian" else ls.glm)("y ~ .", data, **options)

    coef, table = fit.coef.to_numpy() * units, fit.constraints
    slack, multipliers, binds = rows @ coef - values, table.multiplier.to_numpy(), table.binds.to_numpy()
    mean = {"gaussian": lambda eta: eta, "poisson": np.exp, "binomial": special.expit}[family](x @ coef)
    close(x.T @ (mean - y), rows.T @ multipliers, 1e-8, 1e-7)
    close(slack[binds], 0, atol=1e-13)
    assert (slack[~binds] > 0).all() and (multipliers[~is_equality] >= 0).all() and not multipliers[~binds].any()


def test_a_multiplier_is_the_slope_of_half_the_deviance():
    def fit(total, most):
        return ls.lm("y ~ x + z + w", DATA, constraints=[f"x + z = {total}", f"w <= {most}"])

    slopes = [fit(1.001, -5).deviance - fit(0.999, -5).deviance, fit(1, -5.001).deviance - fit(1, -4.999).deviance]
    close(fit(1, -5).constraints.multiplier, np.array(slopes) / 0.004, 1e-7)


def test_many_bounds_and_more_columns_than_rows():
    rng = np.random.default_rng(0)
    for rows, width in [(200, 120), (15, 40)]:
        x, y = rng.random((rows, width)) - (rows > width) / 2, rng.normal(size=rows) + 1
        data = pd.DataFrame(x).add_prefix("v")
        fit = ls.lm("y ~ 0 + .", data.assign(y=y), constraints=[f"{name} >= 0" for name in data])
        expected = optimize.nnls(x, y)[0]
        close(fit.coef, expected, 1e-9)
        assert fit.rank == np.count_nonzero(expected)
    assert "10 more: see fit.constraints" in fit.summary()


def test_digits_with_columns_far_from_zero():
    year = np.arange(1990.0, 2020)
    data = pd.DataFrame({"t": year, "s": year**2, "u": np.round(8 * np.sin(year)), "y": np.round(50 * np.cos(year))})
    fit = ls.lm("y ~ t + s + u", data, constraints=["(Intercept) >= 1e7", "u = t"])
    exact = exact_least_squares(np.column_stack([year + data.u, year**2]), data.y.to_numpy() - 1e7)
    assert fit.coef.iloc[0] == 1e7 and fit.coef["u"] == fit.coef["t"]
    assert (correct_digits(fit.coef[["t", "s"]], exact) > 13).all()


def test_an_exact_fit_on_a_bound_lies_on_it_exactly():
    with quietly():
        for seed in range(5):
            data = simulated(seed=seed).assign(y=lambda d: 0.3 * d.x)
            fit = ls.lm("y ~ x + z + w", data, constraints="(Intercept) >= 0, z >= 0, w <= 0")
            assert fit.coef.drop("x").tolist() == [0, 0, 0] and fit.constraints.binds.all()


def test_constraints_that_fix_everything():
    for function, response in [(ls.lm, "y"), (ls.logit, "I(y > 8)")]:
        fit = function(f"{response} ~ x + z", DATA, constraints="(Intercept) = -1, x + z = 0.3, x >= 0.1, z >= 0.2")
        assert fit.coef.tolist() == [-1, 0.1, 0.2] and (fit.rank, fit.df_residual) == (0, 60)
        assert fit.p_values.isna().all() and "not unique" in fit.summary()
        close(fit.predict(scale="link"), -1 + 0.1 * DATA.x + 0.2 * DATA.z, 1e-12)


def test_a_sum_of_zero_identifies_a_full_set_of_dummies():
    for function, response in [(ls.lm, "y"), (ls.logit, "I(y > 8)")]:
        fit = function(f"{response} ~ z + g", DATA, contrasts={"g": np.eye(3)}, constraints="g1 + g2 + g3 = 0")
        coded = function(f"{response} ~ z + g", DATA, contrasts="sum")
        close([fit.coef[:4], fit.se[:4]], [coded.coef, coded.se])
        close(fit.se["g3"], coded.estimate("g1 + g2").std_error.iloc[0])
        close(fit.anova().statistic, coded.anova().statistic)
        close([fit.test("g").p_value, fit.aic], [coded.test("g").p_value, coded.aic])
        assert fit.notes == coded.notes and "have no test" in fit.summary()


def test_aliased_coefficients():
    data = DATA.assign(twice=2 * DATA.x)
    with pytest.warns(ls.RankWarning, match="twice.*can't tell apart the effects of x and twice"):
        fit = ls.lm("y ~ x + twice + z", data, constraints="z >= 5")
    close(fit.coef.dropna(), ls.lm("y ~ x + z", data, constraints="z >= 5").coef)
    with pytest.warns(ls.RankWarning, match="arbitrary"):
        fit.predict(data.assign(twice=1.0))
    close(ls.lm("y ~ x + twice", data, constraints="twice = 1").coef["x"], ls.lm("y ~ x", data).coef["x"] - 2)
    for function in (ls.lm, ls.glm):
        for constraint in ("twice >= 0", "x >= 0", "x + 2*twice = 1"):
            with pytest.raises(ls.FitError, match="don't determine.*would be aliased"):
                function("y ~ x + twice", data, constraints=constraint)


def test_bounds_and_separation():
    data = pd.DataFrame({"x": np.arange(10.0), "z": np.cos(np.arange(10.0)), "y": [0] * 5 + [1] * 5})
    for bound in (2, 100):
        fit = ls.logit("y ~ x", data, constraints=f"x <= {bound}")
        close(fit.coef, [-4.5 * bound, bound])  # by symmetry
        assert fit.converged and fit.coef["x"] == bound
    assert ls.logit("y ~ x", data, constraints="x <= 0").coef["x"] == 0
    for constraint in ("x >= 0", "-1 <= z <= 1", "z = 0"):
        with pytest.warns(ls.SeparationWarning, match="by x"):
            assert not ls.logit("y ~ x + z", data, constraints=constraint).converged


def test_a_link_with_an_edge():
    data = DATA.assign(count=np.round(DATA.x**2 / 3))
    fit = ls.glm("count ~ x", data, "poisson", link="identity", constraints="(Intercept) >= 0")
    close(fit.coef, [0, data["count"].sum() / data.x.sum()])
    with pytest.raises(ls.FitError, match="obey the constraints and keep every mean possible"):
        ls.glm("count ~ x", data, "poisson", link="identity", constraints="(Intercept) <= -1, x <= 0")


def test_chains_and_whole_terms():
    fit = ls.lm("y ~ x + z + g", DATA, constraints=["0 <= x <= 1, z = 2*x", "g >= -9"])
    assert list(fit.constraints.index) == ["0 <= x", "x <= 1", "z = 2*x", "gb >= -9", "gc >= -9"]
    close(fit.constraints.slack, [fit.coef["x"], 1 - fit.coef["x"], 0, *(fit.coef[["gb", "gc"]] + 9)])
    assert type(ls.lm("y ~ x", DATA, constraints=[])) is ls.LinearFit


@pytest.mark.parametrize(
    "constraints, named",
    [
        ("w >= 0, 1 <= x <= 0", "'1 <= x', 'x <= 0'"),
        ("x + z = 1, w <= 3, x >= 1, z >= 0.5, z <= 9", "'x + z = 1', 'x >= 1', 'z >= 0.5'"),
        ("x = z, w = 0, z = 2, x = 3", "'x = z', 'z = 2', 'x = 3'"),
        ("2e-20 <= x <= 1e-20, z >= 1e15", "'2e-20 <= x', 'x <= 1e-20'"),
    ],
)
def test_a_contradiction_is_named(constraints, named):
    with pytest.raises(ls.ModelError, match="contradict each other") as caught:
        ls.lm("y ~ x + z + w", DATA, constraints=constraints)
    assert sorted(str(caught.value).split(": ")[1].split(". No")[0].split(", ")) == sorted(named.split(", "))


@pytest.mark.parametrize(
    "formula, options, message",
    [
        ("y ~ x", {"constraints": "x > 0"}, "write >= for >"),
        ("y ~ x", {"constraints": "x != 0"}, "no constraint"),
        ("y ~ x + z", {"constraints": "x*z >= 1"}, "not linear"),
        ("y ~ x", {"constraints": "exp(x) >= 1"}, "not linear"),
        ("y ~ x", {"constraints": "z >= 0"}, "constraints=, there is no coefficient 'z'"),
        ("y ~ x", {"constraints": "x - x >= 0"}, "involves no coefficient"),
        ("y ~ x + g", {"constraints": "x + g >= 0"}, "must stand alone"),
        ("y ~ x", {"constraints": np.eye(2)}, "a string or a list of strings"),
        ("y ~ x | g", {"constraints": "x >= 0"}, "absorbed effects"),
        ("y ~ x | g", {"constraints": "x >= 0", "family": "gaussian"}, "absorbed effects"),
        ("cbind(y, z) ~ x", {"constraints": "x >= 0"}, "one response"),
        ("y ~ x", {"constraints": "x >= 0", "method": "cgls"}, "dense factorisation"),
        ("y ~ x", {"constraints": "x >= 0", "method": "sparse"}, "dense factorisation"),
        ("I(y > 8) ~ x", {"constraints": "x >= 0", "family": "binomial", "firth": True}, "Firth"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(ls.ModelError, match=message):
        (ls.glm if "family" in options else ls.lm)(formula, DATA, **options)


def test_two_fits_of_one_formula_are_told_apart():
    free = ls.lm("y ~ x + z", DATA)
    labels = ls.anova(free, free.update(constraints="x = z")).index
    assert list(labels) == ["y ~ x + z (3 parameters)", "y ~ x + z (4 parameters)"]
