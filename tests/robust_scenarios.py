"""The scenarios of levels.py for robust regression, and for several responses."""

import numpy as np
from level_scenarios import of_coefficient, of_interval, of_table, of_test, predictors, signal

import lsmodels as ls


def _noise(rng, rows):
    """Normal, heavy-tailed, or with 15% of outliers to one side."""
    normal = rng.normal(size=rows)
    return [normal, rng.standard_t(2, rows), normal + 10 * (rng.random(rows) < 0.15)][rng.integers(3)]


def robust_noise(rng, effect):
    """`rlm` on 12 to 100 rows, with normal, heavy-tailed or contaminated noise."""
    data = predictors(rng, int(np.exp(rng.uniform(np.log(12), np.log(100)))))
    data["y"] = data.x + signal(data, effect, 4) + _noise(rng, len(data))
    found = {}
    for psi in ("huber", "bisquare"):
        fit = ls.rlm("y ~ x + z + g", data, psi=psi)
        found |= {psi: of_coefficient(fit), f"{psi} drop1": of_table(fit.drop1(), "g")}
    return found


def robust_unequal_noise(rng, effect):
    """`rlm` on 30 to 300 rows whose heavy-tailed noise grows with the predictor."""
    z = rng.normal(size=rng.integers(30, 300))
    data = {"z": z, "y": effect * 2 * z + np.sqrt(0.5 + z * z) * rng.standard_t(3, len(z))}
    fit = ls.rlm("y ~ z", data, psi=str(rng.choice(["huber", "bisquare"])))
    return {kind: of_coefficient(fit.with_vcov(kind)) for kind in ("HC1", "HC3")}


def bad_leverage(rng, effect):
    """An MM-estimate on 20 to 80 rows, of which up to 40% are bad leverage points."""
    z = rng.normal(size=rng.integers(20, 80))
    y = effect * 2 * z + _noise(rng, len(z)).clip(-4, 4)
    bad = int(rng.uniform(0, 0.4) * len(z))
    z[:bad], y[:bad] = 5 * rng.normal(size=bad), 80 + 30 * rng.normal(size=bad)
    fit = ls.rlm("y ~ z", {"z": z, "y": y}, "MM")
    return {"classical": of_coefficient(fit), "weighted": of_coefficient(fit.with_vcov("weighted"))}


def several_responses(rng, effect):
    """`lm` of three correlated responses on 12 to 80 rows."""
    data = predictors(rng, 1 + int(np.exp(rng.uniform(np.log(12), np.log(80)))))
    noise = rng.normal(size=(len(data), 3)) @ [[1, 1, -5], [0, 0.5, 5], [0, 0, 10]]
    data[["a", "b", "c"]] = noise + np.outer(data.x, [1, 0, 2]) + np.outer(signal(data, effect, 6), [1, 0, 0])
    fit = ls.lm("cbind(a, b, c) ~ x + z + g", data[:-1])
    found = {kind: of_table(fit.anova(2, kind=kind), "g") for kind in ("pillai", "wilks", "hotelling_lawley", "roy")}
    found |= {"term": of_test(fit.test("g")), "across": of_test(fit.test("a:z = b:z", "a:gb = c:gc"))}
    found |= {"mixed": of_test(fit.test("a:z = b:gb")), "HC3": of_table(fit.with_vcov("HC3").drop1(), "z")}
    if not effect:
        band = fit.predict(data[-1:], "prediction").rename(columns=lambda name: name.removesuffix("_c"))
        found["prediction band"] = of_interval(fit, band, data.c.iloc[-1])
    return found


SCENARIOS = [robust_noise, robust_unequal_noise, bad_leverage, several_responses]
