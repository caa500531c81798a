"""A regression for each of many groups, from the DataFrame to the standard errors.

The peer is polars-ols, whose data is in Polars before the clock starts. The other shapes are against a loop over our
own single fits, which for many groups is timed on the first few hundred and scaled up.

Usage: python benchmarks/groups.py
"""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
import workloads
from harness import Row, faster, race, seconds

import lsmodels as ls

MOST_LOOPED = 200  # groups


def many_groups() -> Iterator[Row]:
    import polars as pl
    import polars_ols  # noqa: F401  # it adds `least_squares` to the expressions of Polars

    formula, frame = workloads.many_groups()
    table = pl.from_pandas(frame)
    fit = pl.col("y").least_squares.ols("x0", "x1", "x2", add_intercept=True, mode="statistics")

    def ours() -> pd.DataFrame:
        return ls.by_group(ls.lm, formula, frame, by="g").se

    def theirs() -> pl.DataFrame:
        return table.group_by("g").agg(fit.alias("fit"))

    errors = theirs().sort("g").unnest("fit")["standard_errors"].to_list()
    np.testing.assert_allclose(ours()[["x0", "x1", "x2", "(Intercept)"]], errors, rtol=1e-6)
    yield faster("many_groups", "polars-ols", *race(ours, theirs, (9, 3)))


def _against_loop(name: str, function: Callable[..., ls.Fit], formula: str, frame: pd.DataFrame) -> Row:
    labels = frame["g"].unique()
    some = frame if len(labels) <= MOST_LOOPED else frame[frame["g"].isin(labels[:MOST_LOOPED])]

    def ours() -> pd.DataFrame:
        return ls.by_group(function, formula, frame, by="g").se

    def loop() -> dict[str, pd.Series]:
        return {label: function(formula, rows).se for label, rows in some.groupby("g")}

    expected = pd.DataFrame(loop()).T
    np.testing.assert_allclose(ours().loc[expected.index, expected.columns], expected, rtol=1e-7)
    return faster(name, "a loop of fits", seconds(ours, 3), seconds(loop, 3) * len(labels) / len(expected))


def in_groups(groups: int, size: int) -> pd.DataFrame:
    """Shuffled rows with text labels, two normal predictors, a factor of four levels, and two responses."""
    rng = np.random.default_rng(0)
    x, z, noise = rng.normal(size=(3, groups * size))
    labels = np.array([f"g{k}" for k in range(groups)])[rng.permutation(groups * size) % groups]
    levels = rng.choice(list("abcd"), len(x), p=[0.04, 0.32, 0.32, 0.32])
    won = x / 2 + rng.logistic(size=len(x)) > 0
    return pd.DataFrame({"g": labels, "x": x, "z": z, "f": levels, "y": x + noise, "won": won})


def other_groups() -> Iterator[Row]:
    usual = in_groups(4000, 50)
    yield _against_loop("4,000 logistic models", ls.logit, "won ~ x + z", usual)
    yield _against_loop("4,000 groups, a factor and transforms", ls.lm, "y ~ poly(x, 2) + scale(z) + f", usual)
    yield _against_loop("100,000 groups of 5", ls.lm, "y ~ x", in_groups(100_000, 5))
    yield _against_loop("10 groups of 100,000", ls.lm, "y ~ x + z", in_groups(10, 100_000))


if __name__ == "__main__":
    for row in (*many_groups(), *other_groups()):
        print(*row, sep=" | ")
