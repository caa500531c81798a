"""Designs with factors against glum and pyfixest, from the DataFrame to the standard errors.

Usage: python benchmarks/factors.py
"""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
import workloads
from harness import Row, contest, to_errors

import lsmodels as ls


def lm_factor() -> Iterator[Row]:
    import pyfixest

    formula, frame = workloads.lm_factor()

    def absorbing() -> pd.Series:
        return pyfixest.feols(formula.replace("+ g", "| g"), frame, vcov="iid").se()

    yield contest("lm_factor", "pyfixest, absorbing", to_errors(ls.lm, formula, frame), absorbing, (5, 3), 1e-6)


def claims() -> Iterator[Row]:
    from glum import GeneralizedLinearRegressor

    formula, frame = workloads.claims()

    def ours() -> pd.Series:
        return ls.glm(formula, frame, "poisson", offset="log(exposure)").se

    def glum() -> pd.Series:
        options = {"family": "poisson", "alpha": 0, "gradient_tol": 1e-8, "drop_first": True, "robust": False}
        offset = np.log(frame.exposure.to_numpy())
        model = GeneralizedLinearRegressor(formula=formula, **options).fit(frame, offset=offset)
        return pd.Series(model.std_errors(frame, frame.y, offset=offset, dispersion=1.0)[1:], model.feature_names_)

    yield contest("claims", "glum", ours, glum, (5, 1), 1e-3)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for row in (*lm_factor(), *claims()):
        print(*row, sep=" | ")
