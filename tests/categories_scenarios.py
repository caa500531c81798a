"""The scenarios of levels.py for `multinom` and `polr`."""

import contextlib

import numpy as np
import pandas as pd
from level_scenarios import draw_classes, of_coefficient, of_table, predictors, signal
from scipy import special

import lsmodels as ls

NOISE = {"logit": "logistic", "probit": "normal", "loglog": "gumbel"}


def proportional_odds(rng, effect):
    """`polr`'s test of proportional odds, on 80 to 500 rows of 3 to 6 unequal classes, under three links."""
    data, link = predictors(rng, 500 if effect else rng.integers(80, 500)), str(rng.choice(list(NOISE)))
    noise = getattr(rng, NOISE[link])(size=len(data))
    latent = 0.4 * data.x + (data.g == "b") + noise * np.exp(0.7 * effect * data.z)
    shares = rng.dirichlet(np.full(rng.integers(3, 7), 4))
    data["y"] = np.digitize(latent, np.quantile(latent, shares.cumsum()[:-1]))
    fit = ls.polr("y ~ x + z + g", data, link)
    found = {"all": of_table(fit.diagnostics(), "proportional_odds")}
    with contextlib.suppress(ls.FitError):
        found["term"] = of_table(fit.proportional_odds(), "z")
    return found


def thin_classes(rng, effect):
    """`multinom` and `polr` on 40 to 300 rows of 3 to 5 unequal classes."""
    data, count = predictors(rng, 300 if effect else rng.integers(40, 300)), rng.integers(3, 6)
    eta = 0.5 * (data.x - 2.6) + signal(data, effect)
    log_odds = np.outer(eta, np.linspace(0, 1, count)) + np.log(rng.dirichlet(np.full(count, 4)))
    data["y"] = draw_classes(rng, special.softmax(log_odds, axis=1))
    data["ordered"] = np.digitize(eta + rng.logistic(size=len(data)), np.sort(rng.uniform(-2, 2, count - 1)))
    multinomial, ordered = ls.multinom("y ~ x + z + g", data), ls.polr("ordered ~ x + z + g", data)
    return {
        "multinom": of_table(multinomial.drop1(), "g"),
        "polr": of_table(ordered.drop1(), "g"),
        "polr, Wald": of_coefficient(ordered),
        "multinom, HC1": of_table(multinomial.with_vcov("HC1").drop1(), "z"),
    }


def counted_classes(rng, effect):
    """`multinom`'s test of dispersion, and a slope's where the counts vary too much, on 20 to 80 rows of counts."""
    data = predictors(rng, rng.integers(20, 80))
    shares = special.softmax(np.outer(0.5 * (data.x - 2.6) + signal(data, effect), [0, 0.5, 1]), axis=1)
    sizes = rng.integers(2, 30, len(data))
    varied = np.array([rng.dirichlet(8 * row) for row in shares])
    exact, dispersed = (
        ls.multinom("cbind(a, b, c) ~ x + z", data.join(pd.DataFrame(rng.multinomial(sizes, each), columns=[*"abc"])))
        for each in (shares, varied)
    )
    return {
        "dispersion": of_table((dispersed if effect else exact).diagnostics(), "dispersion"),
        "overdispersed": of_table(dispersed.drop1(), "z"),
    }


SCENARIOS = [proportional_odds, thin_classes, counted_classes]
