"""A logistic model with two crossed random intercepts against the package glmm, from the DataFrame to the errors.

Usage: python benchmarks/mixed_binary.py
"""

from collections.abc import Iterator

import numpy as np
import workloads
from harness import Row, faster, race

import lsmodels as ls


def mixed_binary() -> Iterator[Row]:
    import glmm

    formula, frame = workloads.mixed_binary()

    def ours() -> np.ndarray:
        return ls.glmer(formula, frame, "binomial").se.to_numpy()

    def theirs() -> np.ndarray:
        return np.asarray(glmm.fit(frame, formula, family="binomial").se)

    np.testing.assert_allclose(ours(), theirs(), rtol=1e-4)
    yield faster("mixed_binary", "glmm", *race(ours, theirs, (3, 3)))


if __name__ == "__main__":
    for row in mixed_binary():
        print(" | ".join(row))
