"""The scenarios of levels.py for CR2, the wild cluster bootstrap and Driscoll-Kraay errors."""

import numpy as np
import pandas as pd
from scipy import signal, special

import lsmodels as ls

EQUAL, UNEQUAL = [30] * 6, [5, 8, 12, 25, 50, 200]
DRAWS = 399


def _states(rng, sizes, treated=3):
    """Both `x` and the error `e` have half of their variance between the states."""
    state = np.repeat(range(len(sizes)), sizes)
    x, z, e = (rng.normal(size=(3, len(sizes)))[:, state] + rng.normal(size=(3, len(state)))) / np.sqrt(2)
    is_treated = np.isin(state, rng.permutation(len(sizes))[:treated])
    return pd.DataFrame({"state": state, "x": x, "z": z, "e": e, "treated": is_treated.astype(float)})


def _outcome(test):
    return test.p_value, " ".join(test.notes)


def _tests(fit, *hypotheses, wild=1):
    """The CR2 test of each hypothesis, and the wild bootstrap of the first few."""
    reduced = fit.with_vcov("CR2", by="state")
    by_cr2 = {f"CR2, {hypothesis}": _outcome(reduced.test(hypothesis)) for hypothesis in hypotheses}
    return by_cr2 | {f"wild, {one}": _outcome(reduced.wild_bootstrap(one, n=DRAWS)) for one in hypotheses[:wild]}


def six_equal_clusters(rng, effect):
    """CR2 and the wild bootstrap on 6 clusters of 30 rows, of which 3 are treated."""
    data = _states(rng, EQUAL)
    fit = ls.lm("y ~ treated + x + z", data.assign(y=data.e + effect * (6 * data.treated + 3 * data.x)))
    return _tests(fit, "treated", "x", "x = 0, z = 0")


def six_unequal_clusters(rng, effect):
    """CR2 and the wild bootstrap on 6 clusters of 5 to 200 rows, of which 3 are treated."""
    data = _states(rng, UNEQUAL)
    fit = ls.lm("y ~ treated + x + z", data.assign(y=data.e + effect * (20 * data.treated + 8 * data.x)))
    return _tests(fit, "treated", "x", wild=0 if effect else 1)  # the largest cluster leaves the bootstrap no power


def one_or_two_treated_clusters(rng, effect):
    """CR2 and the wild bootstrap with 1 or 2 treated clusters of 6."""
    outcomes = {}
    for treated in (1, 2):
        data = _states(rng, EQUAL, treated)
        fit = ls.lm("y ~ treated", data.assign(y=data.e + 8 * effect * data.treated))
        found = _tests(fit, "treated", wild=0 if effect else 1)  # the bootstrap has no power here, and says so
        outcomes |= {f"{treated} treated, {label}": outcome for label, outcome in found.items()}
    return outcomes


def _autoregressive(rng, shape, correlation):
    return signal.lfilter([1], [1, -correlation], rng.normal(size=(shape[0], shape[1] + 20)))[:, 20:]


def difference_in_differences(rng, effect):
    """CR2 and the wild bootstrap with absorbed effects: 3 of 6 states treated, 10 years, autocorrelated errors."""
    state, year = np.divmod(np.repeat(range(60), 3), 10)
    policy = (state < 3) & (year >= 4 + state)
    y = _autoregressive(rng, (6, 10), 0.7)[state, year] + rng.normal(size=180) + 5 * effect * policy
    data = pd.DataFrame({"state": state, "year": year, "policy": 1.0 * policy, "y": y})
    return _tests(ls.lm("y ~ policy | state + year", data), "policy")


def glms_on_few_clusters(rng, effect):
    """CR2 and the wild bootstrap for a logit or a Poisson fit to 10 clusters of 40 rows."""
    data = _states(rng, [40] * 10, 5)
    eta = 0.5 * data.e + effect * (data.x + 2 * data.treated - 1)
    family = rng.choice(["binomial", "poisson"])
    data["y"] = rng.poisson(np.exp(1 + eta)) if family == "poisson" else rng.random(len(data)) < special.expit(eta)
    return _tests(ls.glm("y ~ treated + x", data, str(family)), "treated", "x")


def common_shocks(rng, effect):
    """Driscoll-Kraay errors for 5 units with common shocks over 10 to 400 periods, with autocorrelation 0 to 0.7."""
    periods, correlation = round(10 * 40 ** rng.random()), rng.uniform(0, 0.7)
    unit, time = np.divmod(np.arange(5 * periods), periods)
    x, e = _autoregressive(rng, (2, periods), correlation)[:, time] + rng.normal(size=(2, len(time)))
    data = pd.DataFrame({"unit": unit, "time": time, "x": x, "y": e + unit + effect * x})
    return {"x": _outcome(ls.lm("y ~ x | unit", data).with_vcov("driscoll_kraay", time="time").test("x"))}


SCENARIOS = [
    six_equal_clusters,
    six_unequal_clusters,
    one_or_two_treated_clusters,
    difference_in_differences,
    glms_on_few_clusters,
    common_shocks,
]
