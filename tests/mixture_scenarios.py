"""The scenarios of levels.py for mixtures. The hypothesis holds unless `effect`."""

import numpy as np
import pandas as pd
from level_scenarios import of_any, of_coefficient, of_interval, of_table

import lsmodels as ls


def _two_lines(rng, effect, rows, share, gap):
    """Return a fit to two lines that lie `gap` standard deviations apart on average, or None if it is refused."""
    data = pd.DataFrame(rng.normal(size=(rows, 2)), columns=["x", "z"])
    upper, sd = rng.random(rows) < share, rng.uniform(0.6, 1.5)
    noise = np.where(upper, sd, 1.0) * rng.normal(size=rows)
    try:
        return ls.mixture("y ~ x + z", data.assign(y=upper * gap * (1 + data.x / 4) + effect * data.z + noise), 2), sd
    except ls.FitError:
        return None, sd


def _tests_and_intervals(fit, sd, effect, share):
    if fit is None:
        return {}
    found = {name: of_coefficient(fit, name) for name in ("1:z", "2:z")}
    found |= {"likelihood ratio": of_table(fit.drop1(), "z"), "average slope": of_any(fit.marginal_effects("z"))}
    if not effect:
        table = fit.components()
        found["share"] = of_interval(fit, table.loc[[(2, "share")]], share)
        found["standard deviation"] = of_interval(fit, table.loc[[(2, "sd")]], sd)
    return found


def _between(rng, least, most):
    return np.exp(rng.uniform(np.log(least), np.log(most)))


def overlapping_components(rng, effect):
    """`mixture` of two lines 1 to 5 standard deviations apart, on 200 to 3,000 rows."""
    share = rng.uniform(0.3, 0.7)
    fit, sd = _two_lines(rng, effect, int(_between(rng, 200, 3000)), share, rng.uniform(1, 5))
    return _tests_and_intervals(fit, sd, effect, share)


def small_component(rng, effect):
    """`mixture` of two lines far apart, on 400 rows of which 8 to 200 are on the second."""
    share = _between(rng, 0.02, 0.5)
    return _tests_and_intervals(*_two_lines(rng, effect, 400, share, 10), effect, share)


def two_clusters(rng, effect):
    """`mixture` of two bivariate normals 3 to 6 standard deviations apart, on 100 to 1,000 rows."""
    rows = int(_between(rng, 100, 1000))
    upper, (a, b) = rng.random(rows) < 0.4, rng.normal(size=(2, rows))
    data = {"a": a + rng.uniform(3, 6) * upper, "b": 0.6 * a + 0.8 * b * (1 + effect * 2 * upper) + effect * 3 * upper}
    fit = ls.mixture("~ a + b", data, 2)
    found = {
        "means": (fit.test("1:b:(Intercept) = 2:b:(Intercept)").p_value, " ".join(fit.notes)),
        "equal_variances": (ls.anova(fit.update(equal_variances=True), fit).p_value.iloc[1], " ".join(fit.notes)),
    }
    if not effect:
        found["correlation"] = of_interval(fit, fit.components().loc[[(2, "cor(a, b)")]], 0.6)
    return found


SCENARIOS = [overlapping_components, small_component, two_clusters]
