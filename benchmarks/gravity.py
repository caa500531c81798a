"""A Poisson gravity model against pyfixest, from the DataFrame to standard errors clustered by pair.

Usage: python benchmarks/gravity.py [rows] [seed]
"""

import sys
import warnings
from collections.abc import Iterator

import numpy as np
import workloads
from harness import Row, faster, race

import lsmodels as ls


def gravity(rows: int = 200_000, seed: int = 0) -> Iterator[Row]:
    import pyfixest

    formula, frame = workloads.gravity(rows, seed)

    def ours() -> np.ndarray:
        fit = ls.glm(formula, frame, "poisson").with_vcov("cluster", by="pair")
        return np.array([fit.coef, fit.se])

    def theirs() -> np.ndarray:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that it has dropped the pairs without any trade
            fit = pyfixest.fepois(formula, frame, vcov={"CRV1": "pair"})
        return np.array([fit.coef(), fit.se()])

    np.testing.assert_allclose(ours(), theirs(), rtol=1e-4)  # pyfixest stops at its default tolerances
    yield faster("gravity", "pyfixest", *race(ours, theirs, (5, 3)))


if __name__ == "__main__":
    print(*next(gravity(*map(int, sys.argv[1:]))), sep=" | ")
