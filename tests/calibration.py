"""Simulation-based calibration of every sampler of `ls.sample` (Talts, Betancourt, Simpson, Vehtari and Gelman 2018).

    python tests/calibration.py [runs] [name ...]

A study draws the parameters from their priors, and data from those. If the sampler is right, the rank of each true
value among the posterior's draws is uniform. This prints a table, and fails if the ranks of any parameter are not.
posterior/test_calibration.py runs a quick part.
"""

import multiprocessing
import sys
import zlib
from functools import partial
from unittest import mock

import numpy as np
import pandas as pd
from scipy import special, stats
from support import quietly
from threadpoolctl import threadpool_limits

import lsmodels as ls
from lsmodels.posterior import effects

DRAWS, THINNING = 100, 8  # in each of four chains; the ranks need draws that are nearly independent
FALSE_ALARMS = 0.001  # the chance that a whole study fails although its sampler is right


def drawn(rng, priors):
    return {name: prior.rvs(random_state=rng) for name, prior in priors.items()}


def line(rng, rows, intercept=None, slope=None, **further):
    priors = {"(Intercept)": intercept or stats.norm(0, 1), "x": slope or stats.norm(0, 1), **further}
    truth, data = drawn(rng, priors), pd.DataFrame({"x": rng.normal(size=rows), "w": rng.uniform(0.5, 2, rows)})
    return priors, truth, data, truth["(Intercept)"] + truth["x"] * data.x


def linear(rng, **priors):
    priors, truth, data, mean = line(rng, 6, sigma=stats.gamma(4, scale=0.5), **priors)
    data["y"] = mean + truth["sigma"] * rng.normal(size=6) / np.sqrt(data.w)
    return ls.lm("y ~ x", data, weights="w"), priors, truth


def lm_exact(rng):
    """Its default priors are improper, but invariant, so the ranks are uniform for any true values."""
    fit, _, truth = linear(rng)
    return fit, None, truth


def lm_gibbs(rng):
    return linear(rng)


def lm_metropolis(rng):
    return linear(rng, intercept=stats.t(3), slope=stats.expon())


def logit(rng):
    """A fifth of these data sets are separated."""
    priors, truth, data, mean = line(rng, 12, slope=stats.norm(0, 2.5))
    return ls.logit("y ~ x", data.assign(y=1 * (rng.random(12) < special.expit(mean)))), priors, truth


def negative_binomial(rng):
    priors, truth, data, mean = line(rng, 25, stats.norm(1.5, 0.5), stats.norm(0, 0.5), theta=stats.lognorm(1, scale=3))
    data["y"] = rng.poisson(rng.gamma(truth["theta"], np.exp(mean) / truth["theta"]))
    return ls.glm("y ~ x", data, "negative_binomial"), priors, truth


def with_dispersion(rng):
    priors, truth, data, mean = line(rng, 12, stats.norm(0, 0.5), stats.norm(0, 0.5), dispersion=stats.gamma(5, 0, 0.1))
    return priors, truth, data, np.exp(mean), truth["dispersion"] / data.w


def gamma(rng):
    priors, truth, data, mean, dispersion = with_dispersion(rng)
    data["y"] = rng.gamma(1 / dispersion, mean * dispersion)
    return ls.glm("y ~ x", data, "gamma", link="log", weights="w"), priors, truth


def inverse_gaussian(rng):
    priors, truth, data, mean, dispersion = with_dispersion(rng)
    data["y"] = rng.wald(mean, 1 / dispersion)
    return ls.glm("y ~ x", data, "inverse_gaussian", link="log", weights="w"), priors, truth


def tweedie(rng):
    priors, truth, data, mean, dispersion = with_dispersion(rng)
    data["y"] = rng.gamma(rng.poisson(2 * mean**0.5 / dispersion), dispersion * mean**0.5 / 2)
    return ls.glm("y ~ x", data, "tweedie", power=1.5, link="log", weights="w"), priors, truth


def curve(rng, top):
    priors = {"top": top, "rate": stats.lognorm(0.7, scale=0.5), "sigma": stats.gamma(4, scale=0.15)}
    truth, x = drawn(rng, priors), np.arange(1.0, 9)
    y = truth["top"] * (1 - np.exp(-truth["rate"] * x)) + truth["sigma"] * rng.normal(size=8)
    fit = ls.nls("y ~ top*(1 - exp(-rate*x))", {"x": x, "y": y}, start={"top": 5, "rate": 0.5}, lower={"rate": 0})
    return fit, priors, truth


def nls_with_linear_part(rng):
    return curve(rng, stats.norm(5, 1.5))


def nls_bounded(rng):
    return curve(rng, stats.uniform(3, 4))


def mle(rng):
    priors = {"k": stats.gamma(4, scale=0.5), "s": stats.lognorm(0.5)}
    truth = drawn(rng, priors)
    data = {"y": truth["s"] * rng.weibull(truth["k"], 10)}
    return ls.mle("y ~ dweibull(k, s)", data, {"k": 1, "s": 1}, lower=0), priors, truth


def mixed(rng, random, groups, slope=None):
    """`groups` has for each grouping its rows' levels and the names of its correlated effects."""
    priors, truth, data, mean = line(rng, 36, slope=slope, sigma=stats.gamma(6, scale=1 / 6))
    data["z"] = rng.normal(1, 1, 36)
    for label, (levels, names) in groups.items():
        sds = {f"sd_{name}|{label}": stats.halfnorm(0, 1.5) for name in names}
        priors, truth, data[label] = priors | sds, truth | drawn(rng, sds), levels
        while True:  # by rejection, which gives the default prior: uniform over the correlation matrices
            lower = np.tril(rng.uniform(-1, 1, (len(names), len(names))), -1)
            if np.linalg.eigvalsh(correlations := np.eye(len(names)) + lower + lower.T)[0] > 0:
                break
        truth |= {f"cor_{names[i]}.{names[j]}|{label}": lower[i, j] for i, j in np.argwhere(lower)}
        root = np.array([truth[name] for name in sds])[:, None] * np.linalg.cholesky(correlations)
        by_level = rng.normal(size=(levels.max() + 1, len(names))) @ root.T
        mean = mean + (data.assign(**{"(Intercept)": 1.0})[names] * by_level[levels]).sum(axis=1)
    data["y"] = mean + truth["sigma"] * rng.normal(size=36) / np.sqrt(data.w)
    return ls.lmer(f"y ~ x + {random}", data, weights="w"), priors, truth


ROWS = np.arange(36)


def lmer_three_groups(rng):
    return mixed(rng, "(1 | g)", {"g": (ROWS % 3, ["(Intercept)"])}, slope=stats.expon(0, 0.3))


def lmer_slopes(rng):
    return mixed(rng, "(x + z | g)", {"g": (ROWS % 6, ["(Intercept)", "x", "z"])})


def lmer_crossed(rng):
    groups = {"g": (ROWS % 9, ["(Intercept)"]), "h": (ROWS // 9, ["(Intercept)", "z"])}
    return mixed(rng, "(1 | g) + (z | h)", groups, slope=stats.t(3))


def lmer_crossed_in_turn(rng):
    """Each grouping has a block of its own, as large ones do."""
    return lmer_crossed(rng)


STUDIES = {
    study.__name__: study
    for study in (
        *(lm_exact, lm_gibbs, lm_metropolis, logit, negative_binomial, gamma, inverse_gaussian, tweedie),
        *(nls_with_linear_part, nls_bounded, mle, lmer_three_groups, lmer_slopes, lmer_crossed, lmer_crossed_in_turn),
    )
}


def one_run(name, run):
    """Each true value's place among the draws, made continuous between 0 and 1."""
    rng = np.random.default_rng([zlib.crc32(name.encode()), run])
    work = 0 if name.endswith("in_turn") else effects.MOST_BLOCK_WORK
    with quietly(), mock.patch.object(effects, "MOST_BLOCK_WORK", work):
        fit, priors, truth = STUDIES[name](rng)
        draws = ls.sample(fit, DRAWS, run, prior=priors).draws[::THINNING]
    ranks = (draws < pd.Series(truth)[draws.columns]).sum()
    return (ranks + rng.random(len(ranks))) / (len(draws) + 1)


def calibrate(name, runs, map=map):
    return pd.DataFrame(map(partial(one_run, name), range(runs)))


def p_value(places):
    """The least p-value of the tests of each parameter's places for their shape and spread, times their number."""
    shapes = [stats.cramervonmises(values, "uniform").pvalue for _, values in places.items()]
    squares = np.square(special.ndtri(places)).sum()
    spreads = 2 * np.minimum(stats.chi2.cdf(squares, len(places)), stats.chi2.sf(squares, len(places)))
    return min(min(*shapes, *spreads) * 2 * len(shapes), 1.0)


def main(runs, names):
    failed = []
    print("| study | runs | parameters | in the 95% interval | p-value of uniform ranks |\n|---|--:|--:|--:|--:|")
    with multiprocessing.Pool(initializer=threadpool_limits, initargs=(1,)) as pool:
        for name in names:
            places = calibrate(name, runs, pool.map)
            covered = (np.abs(places.to_numpy() - 0.5) < 0.475).mean()
            print(f"| `{name}` | {runs:,} | {places.shape[1]} | {covered:.1%} | {p_value(places):.3f} |", flush=True)
            if p_value(places) < FALSE_ALARMS:
                failed.append(name)
    return f"Not calibrated: {', '.join(failed)}" if failed else 0


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if sys.argv[1:] else 1000, sys.argv[2:] or STUDIES))
