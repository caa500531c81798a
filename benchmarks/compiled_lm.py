"""Single linear fits against polars-ols, which is compiled and reads no formula. Its data is in Polars beforehand.

Usage: python benchmarks/compiled_lm.py
"""

from collections.abc import Iterator

import pandas as pd
import workloads
from harness import Row, Task, contest, to_errors

import lsmodels as ls


def _by_polars(frame: pd.DataFrame) -> Task:
    import polars as pl
    import polars_ols  # noqa: F401  # it adds `least_squares` to the expressions of Polars

    table = pl.from_pandas(frame)
    numbers = [name for name in frame if name.startswith("x")]

    def errors() -> pd.Series:
        levels = table["g"].unique().sort()[1:]
        dummies = [(pl.col("g") == level).cast(pl.Float64).alias(f"g{level}") for level in levels]
        fit = pl.col("y").least_squares.ols(*numbers, *dummies, add_intercept=True, mode="statistics")
        found = table.select(fit).item()
        return pd.Series(found["standard_errors"], found["feature_names"])

    return errors


def compiled_lm() -> Iterator[Row]:
    for name, repeats in (("lm_tall", (5, 1)), ("lm_small", (101, 101))):
        formula, frame = getattr(workloads, name)()
        yield contest(name, "polars-ols", to_errors(ls.lm, formula, frame), _by_polars(frame), repeats, 1e-5)


if __name__ == "__main__":
    for row in compiled_lm():
        print(*row, sep=" | ")
