"""Scenarios for levels.py: `lmer` with a known covariance."""

import numpy as np
from level_scenarios import of_coefficient, of_interval
from pedigrees import flock

import lsmodels as ls


def animal_model(rng, effect):
    """`lmer` on a pedigree of 80 to 160 animals with a row each, for a predictor that runs in families."""
    data, a = flock(4, int(rng.integers(20, 41)), seed=rng.integers(2**32))
    sd = rng.choice([0.5, 1, 2])
    values, inherited = (np.linalg.cholesky(a) @ rng.normal(size=(len(a), 2))).T
    rows = a.index.get_indexer(data.animal)
    data["z"] = inherited[rows]
    data["y"] = 2 * effect * data.z + sd * values[rows] + rng.normal(size=len(data))
    fit = ls.lmer("y ~ z + (1 | animal)", data, cov={"animal": a})
    if effect:
        return {"coefficient": of_coefficient(fit)}
    ends = fit.confint(method="profile", names="sd_(Intercept)|animal")
    unrecorded = fit.predict({"z": [0.0], "animal": a.index[-1:]}, interval="prediction").iloc[0]
    return {
        "coefficient": of_coefficient(fit),
        "profile": (of_interval(fit, ends, sd)[0], " ".join(ends.notes)),
        "prediction": (float(unrecorded.lower <= sd * values[-1] + rng.normal() <= unrecorded.upper), ""),
    }


SCENARIOS = [animal_model]
