"""The wild cluster bootstrap, against refits of every draw."""

import itertools

import numpy as np
import pandas as pd
import pytest
from support import close, r_data

import lsmodels as ls

WEBB = [sign * root for sign in (-1, 1) for root in np.sqrt([0.5, 1, 1.5])]


@pytest.fixture(scope="module")
def states():
    return r_data("states")


def by_refits(x, y, clusters, rows, values, points=(-1, 1)):
    """The p-value from least squares on each possible sample, whose rows are already weighted."""
    inverse, members = np.linalg.pinv(x), pd.get_dummies(clusters).to_numpy(float)
    sways = rows @ inverse

    def wald(response):
        scores = members.T @ (sways * (response - x @ (inverse @ response))).T
        return (sways @ response - values) @ np.linalg.solve(scores.T @ scores, sways @ response - values)

    restricted = x @ (inverse @ y) - sways.T @ np.linalg.solve(sways @ sways.T, sways @ y - values)
    draws = itertools.product(points, repeat=members.shape[1])
    statistics = np.array([wald(restricted + members @ draw * (y - restricted)) for draw in draws])
    return np.mean(statistics >= wald(y) * (1 - 1e-8))


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("absorbed", [(), ("worker",), ("state", "g"), ("worker", "year", "firm")], ids="+".join)
def test_it_gives_the_p_value_of_refits(states, absorbed, weights):
    fit = ls.lm("y ~ x + z" + (f" | {' + '.join(absorbed)}" if absorbed else ""), states, weights=weights)
    roots = np.sqrt(states[["w"]].to_numpy()) if weights else 1.0
    x = np.column_stack([states.x, states.z, np.ones(len(states)), *(pd.get_dummies(states[f]) for f in absorbed)])
    x, y, unit = x * roots, (states[["y"]].to_numpy() * roots)[:, 0], np.eye(x.shape[1])
    for hypotheses, rows, values in [
        (["x - z = 0.4"], unit[:1] - unit[1:2], [0.4]),
        (["x = 0.4", "z"], unit[:2], [0.4, 0]),
    ]:
        test = fit.wild_bootstrap(*hypotheses, by="state", weights="rademacher")
        assert test.draws == 2**7
        assert test.p_value == by_refits(x, y, states.state, rows, values)
        close(test.statistic, fit.with_vcov("cluster", by="state").test(*hypotheses).statistic)


def test_few_clusters_get_webbs_weights_and_random_draws_approach_all(states):
    data = states[states.state > 3]
    fit = ls.lm("y ~ x", data).with_vcov("CR2", by="state")
    test = fit.wild_bootstrap("x = 0.3")
    x = np.column_stack([data.x, np.ones(len(data))])
    assert test.p_value == by_refits(x, data.y.to_numpy(), data.state, np.eye(2)[:1], [0.3], WEBB)
    assert isinstance(test, ls.Test) and "all 1,296 draws of Webb weights" in str(test)
    sampled = [fit.wild_bootstrap("x = 0.3", n=1200, seed=seed).p_value for seed in (0, 0, 1)]
    assert sampled[0] == sampled[1] != sampled[2]
    close(sampled, test.p_value, atol=0.05)


def test_a_glm_is_bootstrapped_in_its_working_problem(states):
    fit = ls.glm("count ~ x + z", states, "poisson")
    roots = np.sqrt(fit.fitted.to_numpy())
    x = fit.model_matrix().to_numpy() * roots[:, None]
    y = x @ fit.coef.to_numpy() + fit.residuals.to_numpy() / roots
    test = fit.wild_bootstrap("z", by="state", weights="rademacher")
    assert test.p_value == by_refits(x, y, states.state, np.eye(3)[2:], [0])


@pytest.mark.parametrize("side", ["x", "-2*x + z"])
def test_the_interval_is_what_the_test_accepts(states, side):
    fit = ls.lm("y ~ x + z | year", states).with_vcov("cluster", by="worker")
    test = fit.wild_bootstrap(side, n=499, level=0.9)
    assert test.lower < test.estimate < test.upper
    for end, outwards in ((test.lower, -1e-6), (test.upper, 1e-6)):
        inside, outside = (fit.wild_bootstrap(f"{side} = {end + s * outwards}", n=499).p_value for s in (-1, 1))
        assert outside <= 0.1 < inside


def test_partitions_a_matrix_and_a_sparse_design_give_the_same_test(states):
    formula = "y ~ x + factor(worker)"
    fit = ls.lm(formula, states)
    expected = fit.wild_bootstrap("x = 0.4", by="state", n=199)
    for other, by in [
        (ls.lm(formula, [states[:100], states[100:]]), "state"),
        (ls.lm("y ~ x | worker", [states[:100], states[100:]]), "state"),
        (ls.lm(formula, states, method="sparse"), "state"),
        (ls.lstsq(fit.model_matrix(), states.y), states.state),
    ]:
        test = other.wild_bootstrap("x = 0.4", by=by, n=199)
        close([test.p_value, test.lower, test.upper], [expected.p_value, expected.lower, expected.upper], 1e-6)


def test_it_says_when_it_cannot_reject(states):
    fit = ls.lm("y ~ x + I(state == 7)", states[states.state > 3])
    assert "One cluster supplies" in fit.wild_bootstrap("I(state == 7)", by="state").notes[0]
    coarse = fit.wild_bootstrap("x", by="state", weights="rademacher")
    assert 'less than 0.12; use weights="webb"' in coarse.notes[-1]
    assert (coarse.lower, coarse.upper) == (-np.inf, np.inf)


def test_what_it_cannot_do_is_refused(states):
    fit = ls.lm("y ~ x", states)
    for unclustered in (fit, fit.with_vcov("cluster", by=["state", "year"]), fit.with_vcov("DK", time="year")):
        with pytest.raises(ls.ModelError, match="one set of clusters"):
            unclustered.wild_bootstrap("x")
    for options in ({"n": 0}, {"weights": "w"}, {"level": 95}, {"seed": -1}):
        with pytest.raises(ls.ModelError, match=next(iter(options))):
            fit.wild_bootstrap("x", by="state", **options)
    with pytest.raises(ls.FitError, match="penalised"):
        ls.logit("won ~ x", states, firth=True).wild_bootstrap("x", by="state")
    with pytest.raises(ls.FitError, match="no wild bootstrap"):
        ls.rlm("y ~ x", states).wild_bootstrap("x", by="state")
