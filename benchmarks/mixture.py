"""Mixtures on 100,000 rows: of regressions against flexmix, and of multivariate normals against scikit-learn.

Both sides have the same number of starts, and a time counts only if our likelihood is at least as high as theirs. Ours
includes the standard errors, and theirs doesn't.

Usage: python benchmarks/mixture.py
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from harness import Row, faster, in_r, race, seconds

import lsmodels as ls

ROWS = 100_000
STARTS = 10
ROUNDING = 1e-6  # of a log-likelihood of this size


def three_planes() -> tuple[str, pd.DataFrame]:
    """Three regressions on five predictors, which cross and have unequal shares and noise."""
    rng = np.random.default_rng(0)
    x, component = rng.normal(size=(ROWS, 5)), rng.choice(3, ROWS, p=[0.5, 0.3, 0.2])
    means = np.array([-2.0, 0.0, 3.0])[component] + (x * rng.normal(size=(3, 5))[component]).sum(axis=1)
    frame = pd.DataFrame(x).add_prefix("x")
    noise = np.array([1.0, 0.5, 1.5])[component] * rng.normal(size=ROWS)
    return f"y ~ {' + '.join(frame.columns)}", frame.assign(y=means + noise)


def clusters(count: int, variables: int) -> pd.DataFrame:
    """Clusters that overlap, each with a covariance of its own."""
    rng = np.random.default_rng(0)
    component = rng.choice(count, ROWS, p=rng.dirichlet(np.full(count, 10)))
    centres = rng.normal(size=(count, variables)) * 3 / variables**0.5
    roots = 0.7 * np.eye(variables) + rng.normal(size=(count, variables, variables)) * 0.4 / variables**0.5
    values = centres[component] + np.einsum("iab,ib->ia", roots[component], rng.normal(size=(ROWS, variables)))
    return pd.DataFrame(values).add_prefix("v")


def regressions() -> Iterator[Row]:
    formula, frame = three_planes()
    code = (
        "suppressMessages(library(flexmix)); set.seed(1);"
        f"time <- system.time(fit <- stepFlexmix({formula}, data = d, k = 3, nrep = {STARTS}, verbose = FALSE));"
        "cat(time[['elapsed']], sprintf('%.8f', fit@logLik))"
    )
    theirs, loglik = map(float, in_r(code, frame).split())
    assert ls.mixture(formula, frame, 3, starts=STARTS).loglik >= loglik - ROUNDING
    ours = seconds(lambda: ls.mixture(formula, frame, 3, starts=STARTS).se, 3)
    yield faster("mixture of 3 regressions", "flexmix", ours, theirs)


def _against_scikit_learn(count: int, variables: int) -> Row:
    from sklearn.mixture import GaussianMixture

    frame = clusters(count, variables)

    def ours() -> ls.MixtureFit:
        return ls.mixture("~ .", frame, count, starts=STARTS)

    def theirs() -> GaussianMixture:
        return GaussianMixture(count, n_init=STARTS, random_state=0).fit(frame)

    assert ours().loglik >= theirs().score(frame) * ROWS - ROUNDING
    return faster(
        f"mixture of {count} normals in {variables} variables", "scikit-learn", *race(lambda: ours().se, theirs, (1, 1))
    )


def mixtures() -> Iterator[Row]:
    yield _against_scikit_learn(3, 2)
    yield _against_scikit_learn(5, 10)
    yield from regressions()


if __name__ == "__main__":
    for row in mixtures():
        print(*row, sep=" | ")
