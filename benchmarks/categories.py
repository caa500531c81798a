"""A multinomial fit against statsmodels' MNLogit, from the DataFrame to the standard errors.

Usage: python benchmarks/categories.py
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from harness import Row, faster, race

import lsmodels as ls


def several_classes(rows: int = 200_000, columns: int = 20, classes: int = 5) -> tuple[str, pd.DataFrame]:
    """Correlated normal predictors, and a class drawn from a multinomial logit model of them."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(rows, columns)) + 0.5 * rng.normal(size=(rows, 1))
    log_odds = rng.normal(size=classes) / 2 + x @ rng.normal(scale=0.25, size=(columns, classes))
    frame = pd.DataFrame(x).add_prefix("x")
    formula = f"y ~ {' + '.join(frame.columns)}"
    return formula, frame.assign(y=(log_odds + rng.gumbel(size=log_odds.shape)).argmax(axis=1))


def multinomial() -> Iterator[Row]:
    from statsmodels.formula.api import mnlogit

    formula, frame = several_classes()

    def ours() -> np.ndarray:
        return ls.multinom(formula, frame).se.to_numpy()

    def theirs() -> np.ndarray:
        return mnlogit(formula, frame).fit(disp=False).bse.to_numpy().T.ravel()

    np.testing.assert_allclose(ours(), theirs(), rtol=1e-7)
    yield faster("multinomial", "statsmodels", *race(ours, theirs, (5, 1)))


if __name__ == "__main__":
    print(*next(multinomial()), sep=" | ")
