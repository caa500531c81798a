"""A few runs of simulation-based calibration for each sampler, which catch gross errors. `make simulate` has many."""

import numpy as np
import pandas as pd
import pytest
from calibration import FALSE_ALARMS, calibrate, p_value
from scipy import special

from lsmodels.posterior import linear, metropolis, mixed

QUICK = {"lm_exact": 8, "lm_gibbs": 3, "logit": 4, "nls_with_linear_part": 2, "mle": 2, "lmer_three_groups": 2}


@pytest.mark.parametrize("name", QUICK)
def test_the_ranks_of_the_truth_are_uniform(name, monkeypatch):
    for module in (linear, mixed):
        monkeypatch.setattr(module, "WARM_UP", 20)
    monkeypatch.setattr(metropolis, "WARM_UP", (30, 30))
    monkeypatch.setattr(metropolis, "MOST_SWEEPS", 1)
    monkeypatch.setattr(mixed, "MOST_THINNING", 1)
    assert p_value(calibrate(name, QUICK[name])) > FALSE_ALARMS


@pytest.mark.parametrize("shift, spread", [(0.6, 1), (0, 1.5), (0, 0.6)])
def test_the_check_sees_a_posterior_that_is_off(shift, spread):
    errors = shift + spread * np.random.default_rng(0).normal(size=(120, 3))
    assert p_value(pd.DataFrame(special.ndtr(errors))) < FALSE_ALARMS
