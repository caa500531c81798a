"""Two-stage least squares against pyfixest, from the DataFrame to clustered standard errors.

Usage: python benchmarks/instruments.py
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from harness import Row, faster, race

import lsmodels as ls


def markets(rows: int = 1_000_000, columns: int = 8, firms: int = 10_000) -> tuple[str, pd.DataFrame]:
    """An endogenous price with two instruments, beside exogenous columns and the effects of firms and years."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(rows, columns))).add_prefix("x")
    formula = f"y ~ {' + '.join(frame.columns)} | firm + year | price ~ z1 + z2"
    z1, z2, shock, noise = rng.normal(size=(4, rows))
    firm, year = rng.integers(firms, size=rows), rng.integers(20, size=rows)
    price = z1 + z2 + shock + np.sin(firm)
    y = frame.x0 - price + np.cos(firm) + year / 10 + shock + noise
    return formula, frame.assign(z1=z1, z2=z2, firm=firm, year=year, price=price, y=y)


def two_stages() -> Iterator[Row]:
    from pyfixest import feols

    formula, frame = markets()

    def ours() -> float:
        return float(ls.ivreg(formula, frame).with_vcov("cluster", by="firm").se["price"])

    def theirs() -> float:
        return float(feols(formula, frame, vcov={"CRV1": "firm"}).se()["price"])

    np.testing.assert_allclose(ours(), theirs(), rtol=1e-6)
    yield faster("instruments", "pyfixest", *race(ours, theirs, (3, 1)))


if __name__ == "__main__":
    print(*next(two_stages()), sep=" | ")
