"""A cross-validated lasso path against cv.glmnet and scikit-learn's LassoCV, on the same ten folds and penalties.

Our time runs from the DataFrame. The peers are handed their matrix, and keep their default tolerances.

Usage: python benchmarks/lasso.py
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from harness import Row, faster, in_r, race, seconds
from scipy import special

import lsmodels as ls

FOLDS = 10
SAME_LOSS = 0.01  # the peers stop early, which moves their least held-out loss by less than this share


def few_effects(rows: int, columns: int, effects: int, family: str = "gaussian") -> pd.DataFrame:
    """Correlated normal predictors, of which only the first few have an effect."""
    rng = np.random.default_rng(0)
    x = (rng.normal(size=(rows, columns)) + 0.5 * rng.normal(size=(rows, 1))) / 1.25**0.5
    signal = x[:, :effects] @ rng.normal(size=effects) / effects**0.5
    y = signal + rng.normal(size=rows) / 2 if family == "gaussian" else 1.0 * (rng.random(rows) < special.expit(signal))
    return pd.DataFrame(x).add_prefix("x").assign(y=y)


def _fit(frame: pd.DataFrame, family: str) -> ls.LassoFit:
    return ls.lasso("y ~ .", frame, family=family, folds=np.arange(len(frame)) % FOLDS)


def _against_glmnet(workload: str, frame: pd.DataFrame, family: str, repeats: int) -> Row:
    """Both sides make their own grid, which is the same."""
    code = f"""
        suppressMessages(library(glmnet)); x <- as.matrix(d[names(d) != "y"])
        id <- (seq_len(nrow(d)) - 1) %% {FOLDS} + 1
        run <- function() cv <<- cv.glmnet(x, d$y, family = "{family}", foldid = id)
        times <- replicate({repeats}, system.time(run())[["elapsed"]])
        cat(median(times), min(cv$cvm))"""
    theirs, least_loss = map(float, in_r(code, frame).split())
    np.testing.assert_allclose(_fit(frame, family).cv_curve["loss"].min(), least_loss, rtol=SAME_LOSS)
    return faster(workload, "cv.glmnet", seconds(lambda: _fit(frame, family), 3), theirs)


def _against_scikit_learn(workload: str, frame: pd.DataFrame) -> Row:
    """LassoCV doesn't standardise, so it is given standardised columns."""
    from sklearn.linear_model import LassoCV
    from sklearn.model_selection import PredefinedSplit

    curve = _fit(frame, "gaussian").cv_curve
    x, y = frame.drop(columns="y").to_numpy(), frame["y"].to_numpy()
    x, split = np.asfortranarray((x - x.mean(axis=0)) / x.std(axis=0)), PredefinedSplit(np.arange(len(y)) % FOLDS)

    def theirs() -> float:
        return LassoCV(alphas=curve.index.to_numpy(), cv=split).fit(x, y).mse_path_.mean(axis=1).min()

    if len(y) > x.shape[1]:  # in few rows it matters that each of our folds is standardised by itself
        np.testing.assert_allclose(curve["loss"].min(), theirs(), rtol=SAME_LOSS)
    return faster(workload, "LassoCV", *race(lambda: _fit(frame, "gaussian"), theirs, (3, 1)))


def lasso() -> Iterator[Row]:
    frame = few_effects(100_000, 200, 20)
    yield _against_scikit_learn("lasso", frame)
    yield _against_glmnet("lasso", frame, "gaussian", 3)


def lasso_binomial() -> Iterator[Row]:
    yield _against_glmnet("lasso_binomial", few_effects(100_000, 200, 20, "binomial"), "binomial", 1)


def lasso_wide() -> Iterator[Row]:
    frame = few_effects(100, 5_000, 5)
    yield _against_scikit_learn("lasso_wide", frame)
    yield _against_glmnet("lasso_wide", frame, "gaussian", 5)
    yield _against_glmnet("lasso_wide, 1,000 × 3,000", few_effects(1_000, 3_000, 20), "gaussian", 1)


if __name__ == "__main__":
    for benchmark in (lasso, lasso_binomial, lasso_wide):
        for row in benchmark():
            print(*row, sep=" | ")
