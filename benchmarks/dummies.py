"""Trade flows with three large factors written as dummies, against the least that each step of IRLS must do.

Usage: python benchmarks/dummies.py
"""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
import workloads
from harness import Row, dearer, race
from scipy import linalg, sparse

import lsmodels as ls

FORMULA = "y ~ x0 + x1 + factor(sender) + factor(receiver) + factor(pair)"


def _dummies(codes: pd.Series) -> sparse.csc_array:
    return sparse.csc_array((np.ones(len(codes)), (np.arange(len(codes)), codes.to_numpy())))


def dummies(rows: int = 20_000, seed: int = 0) -> Iterator[Row]:
    _, frame = workloads.gravity(rows, seed)
    fit = ls.glm(FORMULA, frame, "poisson")

    # The floor has its cross-products ready, and only as many columns as aren't aliased. The ridge keeps them definite.
    largest = _dummies(frame.pair)
    others = sparse.hstack([frame[["x0", "x1"]].to_numpy(), _dummies(frame.sender), _dummies(frame.receiver)])
    others = sparse.csc_array(others)[:, : fit.rank - largest.shape[1]]
    cross = sparse.csr_array(sparse.diags_array(largest.sum(axis=0) ** -0.5) @ (largest.T @ others))
    transposed, gram = sparse.csr_array(cross.T), (others.T @ others).toarray() + np.eye(others.shape[1])

    def floor() -> None:
        for _ in range(fit.iterations):
            core = gram - (transposed @ cross).toarray()
            linalg.cholesky(core.T, lower=True, overwrite_a=True, check_finite=False)

    times = race(lambda: ls.glm(FORMULA, frame, "poisson").se, floor, (3, 3))
    base = f"eliminating the largest factor, and a dense Cholesky, for each of its {fit.iterations} steps"
    yield dearer(f"gravity with factor(), {rows:,} rows", base, *times)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(*next(dummies()), sep=" | ")
