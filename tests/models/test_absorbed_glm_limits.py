"""GLMs with absorbed effects on awkward data: infinite effects, separation, miscoded rows and unequal weights."""

import mpmath
import numpy as np
import pandas as pd
import pytest
from arithmetic import DIGITS, PRECISE
from count_panels import responses
from hypothesis import given, settings
from hypothesis import strategies as st
from panels import with_dummies
from scipy.optimize import linprog
from support import close, correct_digits, quietly

import lsmodels as ls
from lsmodels.solvers.absorbed import infinite_rows


def test_levels_with_an_infinite_effect_leave_in_rounds():
    """Worker 0 never wins. Without those rows firm 9 always does, and without its rows worker 1 never does."""
    data = responses(rows=90, workers=3, firms=2).assign(worker=lambda d: 2 + d.worker % 3)
    extra = pd.DataFrame({"worker": [0, 0, 1, 1, 2], "firm": [9, 0, 9, 1, 9], "won": [0, 0, 1, 0, 1], "x": 1.0})
    fit = ls.logit("won ~ x | worker + firm", pd.concat([data, extra], ignore_index=True))
    close(fit.tidy().iloc[:, 1:], ls.logit("won ~ x | worker + firm", data).tidy().iloc[:, 1:])
    assert fit.converged and "Dropped 5 rows in 2 levels of worker and 1 level of firm" in fit.summary()
    effects = fit.absorbed_effects()
    assert (effects["worker"]["0"], effects["worker"]["1"], effects["firm"]["9"]) == (-np.inf, -np.inf, np.inf)
    close(fit.predict(extra), extra.won, 0, 1e-100)
    assert fit.predict(extra, "confidence")[["se", "lower", "upper"]].isna().all(axis=None)
    assert fit.add1("I(x^2)").df.iloc[1] == 1


def test_cross_validation_does_not_score_a_limit():
    """The clipped loss of a count at a level that had only zeros in training would be an arbitrary 1,000 or so."""
    scored = ls.cross_validate(ls.glm("count ~ x | worker", responses(level=-1), "poisson"), folds=3)
    assert scored.estimate < 5 and "could not be predicted" in str(scored)


def test_nothing_may_be_left():
    data = responses()
    with pytest.raises(ls.DataError, match="no rows are left"):
        ls.logit("I(worker > 5) ~ x | worker + firm", data)
    with pytest.raises(ls.FitError, match="complete separation by x and the absorbed effects"):
        ls.logit("I(x + firm > 6) ~ x | firm", data)


def test_separation_by_two_factors_together():
    """Two blocks of trade are joined by one flow of zero, so no level has only zeros."""
    rows = [(a, b, 1 + a + 2 * b + k) for a in range(4) for b in range(4) for k in range(2) if a // 2 == b // 2]
    data = pd.DataFrame([*rows, (0, 3, 0)], columns=["a", "b", "y"]).assign(x=np.cos(np.arange(17.0)))
    fit = ls.glm("y ~ x | a + b", data, "poisson")
    assert fit.converged and "Dropped 1 row whose response the absorbed factors together predict" in fit.summary()
    close(fit.tidy().iloc[:, 1:], ls.glm("y ~ x | a + b", data[:16], "poisson").tidy().iloc[:, 1:])
    assert fit.predict(data, scale="link").iloc[-1] == -np.inf


def test_separation_by_predictors_names_them():
    data = responses(level=1).assign(u=lambda d: d.x + np.sin(d.worker) + (d["count"] == 0) * (d.z > 0))
    rows = int(((data["count"] == 0) & (data.z > 0) & (data.groupby("worker")["count"].transform("sum") > 0)).sum())
    with quietly(), pytest.warns(ls.SeparationWarning, match=f"by x and u: .* perfectly in {rows} rows"):
        fit = ls.glm("count ~ x + u + o | worker + firm", data, "poisson")
    assert not fit.converged and np.isnan(fit.coef["u"]) and "x [?]" in fit.summary()
    close(fit.coef["o"], ls.glm("count ~ x + o | worker + firm", data.loc[fit.fitted.index], "poisson").coef["o"])


def separated_rows(x, y, binary):
    """One linear program moves as many rows as it can towards their response, by up to 1 each."""
    sides = np.where(y == 0, -1, (y == 1) * binary)
    count, width = x.shape
    moves = np.hstack([x, np.zeros((count, count))])
    short_of_move = np.hstack([-x * sides[:, None], np.eye(count)])
    gains, bounds = np.append(np.zeros(width), -np.ones(count)), [(None, None)] * width + [(0, 1)] * count
    program = linprog(gains, short_of_move, np.zeros(count), moves * (sides == 0)[:, None], np.zeros(count), bounds)
    return program.x[width:] > 0.5


@settings(max_examples=settings().max_examples // 4)
@given(st.integers(0, 10**6), st.booleans(), st.sampled_from(["worker", "worker + firm", "worker + firm^year"]))
def test_the_rows_that_leave_are_those_that_a_linear_program_separates(seed, binary, absorbed):
    data = responses(seed, -0.7, rows=110, workers=14, firms=5, islands=1 + seed % 2).assign(u=lambda d: d.o > 1.8)
    response, family = ("won", "binomial") if binary else ("count", "poisson")
    formula = f"{response} ~ x + I(u * w) | {absorbed}"
    with quietly(), pytest.MonkeyPatch.context() as patch:
        patch.setattr(infinite_rows, "MOST_PROGRAM_UNKNOWNS", 0)  # as for a large panel
        x = ls.lm(with_dummies(formula), data).model_matrix().to_numpy()
        separated = separated_rows(x, data[response].to_numpy(), binary)
        if separated.all():
            with pytest.raises(ls.ModelError, match="exactly"):
                ls.glm(formula, data, family)
            return
        fit = ls.glm(formula, data, family)
    assert fit.fitted.index.equals(data.index[~separated])
    close(fit.predict(data)[separated], data[response][separated], 0, 1e-100)


def exact_slopes(fit, data):
    """Newton's method in high precision, on the model with dummies."""
    x = ls.lm(with_dummies("count ~ x + z | worker + firm"), data.assign(x=data.o)).model_matrix().assign(x=data.x)
    with mpmath.workdps(2 * DIGITS):
        x, y, w = PRECISE.array(x), PRECISE.array(data["count"]), PRECISE.array(data.w)
        eta = PRECISE.array(fit.predict(scale="link"))
        for _ in range(3):
            mu = PRECISE.exp(eta)
            coef = PRECISE.solve(x.T @ (x * (w * mu)[:, None]), x.T @ (w * (mu * eta + y - mu)))
            eta = x @ coef
        return coef[-2:]


@pytest.mark.parametrize(
    "change, least_digits",
    [
        (lambda d: {}, 11),
        (lambda d: {"x": np.sin(d.worker) + d.firm + 1e-8 * d.x}, 3),
        (lambda d: {"x": d.x.where(d.index != 3, -1e9), "count": d["count"].where(d.index != 3, 0)}, 10),
        (lambda d: {"count": d["count"].where(d.index != 3, 1e9)}, 6),
        (lambda d: {"w": 10.0 ** (3 * d.o)}, 6),
    ],
    ids=["plain", "tiny within", "miscoded x", "miscoded count", "uneven weights"],
)
def test_digits_are_true(change, least_digits):
    data = responses(level=1.5, rows=40, workers=3, firms=3)
    data = data.assign(**change(data))
    fit = ls.glm("count ~ x + z | worker + firm", data, "poisson", weights="w")
    digits = fit.conditioning().digits
    assert fit.converged and fit.nobs == 40
    assert (digits > least_digits).all() and (digits <= correct_digits(fit.coef, exact_slopes(fit, data))).all()


def test_a_fit_that_is_cut_short_says_so():
    with pytest.warns(ls.ConvergenceWarning, match="raise max_iter"):
        fit = ls.logit("won ~ x | firm + year", responses(), max_iter=2)
    assert not fit.converged and (fit.conditioning().digits == 0).all()


def test_a_projection_that_does_not_converge_says_so():
    data = responses(level=1.5, rows=60, workers=8, firms=3, islands=2)
    data.loc[0, ["firm", "w", "count"]] = data.firm[0] ^ 1, 1e-20, 3  # the islands' only link is lost in rounding
    with pytest.warns(ls.ConvergenceWarning, match="absorbed effects did not converge"):
        fit = ls.glm("count ~ x + z | worker + firm", data, "poisson", weights="w")
    assert not fit.converged and (fit.conditioning().digits < 1).all()
