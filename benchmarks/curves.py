"""Small nonlinear fits against SciPy's curve_fit, to the standard errors: one alone, and thousands by group.

Usage: python benchmarks/curves.py
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import workloads
from harness import Row, faster, race
from scipy import optimize

import lsmodels as ls

WRITTEN_OUT = "y ~ A + (B - A)/(1 + exp((xmid - x)/scal))"
SELF_STARTING = "y ~ SSfpl(x, A, B, xmid, scal)"
START = {"A": 0.0, "B": 100.0, "xmid": 0.0, "scal": 1.0}


def four_parameter(x: np.ndarray, a: float, b: float, xmid: float, scal: float) -> np.ndarray:
    return a + (b - a) / (1 + np.exp((xmid - x) / scal))


def plates(count: int = 2_000, doses: int = 12, seed: int = 0) -> pd.DataFrame:
    """Dose-response curves at common log doses, each with parameters of its own, and noise of 4% of the range."""
    rng = np.random.default_rng(seed)
    x = np.linspace(-5, 5, doses)
    a, b, xmid, scal = rng.normal([5, 100, 0, 1], [3, 10, 1, 0.15], (count, 4)).T[:, :, None]
    y = four_parameter(x, a, b, xmid, scal) + 4 * rng.normal(size=(count, doses))
    return pd.DataFrame({"plate": np.repeat(np.arange(count), doses), "x": np.tile(x, count), "y": y.ravel()})


def many_curves() -> Iterator[Row]:
    frame = plates()

    @np.errstate(over="ignore")
    def theirs() -> np.ndarray:
        x, y = frame.x.to_numpy(), frame.y.to_numpy()
        groups = frame.groupby("plate").indices.values()
        fits = (optimize.curve_fit(four_parameter, x[rows], y[rows], list(START.values())) for rows in groups)
        return np.sqrt([covariance.diagonal() for _, covariance in fits])

    for name, formula, start in (("from a start", WRITTEN_OUT, START), ("self-starting", SELF_STARTING, None)):

        def ours(formula: str = formula, start: object = start) -> np.ndarray:
            return ls.by_group(ls.nls, formula, frame, by="plate", start=start).se.to_numpy()

        np.testing.assert_allclose(ours(), theirs(), rtol=5e-3)  # curve_fit stops at about four digits
        yield faster(f"by_group, 2,000 logistic curves, {name}", "a loop over curve_fit", *race(ours, theirs, (5, 1)))


def small_nls() -> Iterator[Row]:
    formula, frame = workloads.nls(100)
    start = workloads.NLS_START

    def curve(x: np.ndarray, a: float, k: float, h: float, m: float, w: float) -> np.ndarray:
        return a * np.exp(-k * x) + h * np.exp(-(((x - m) / w) ** 2))

    def ours() -> pd.Series:
        return ls.nls(formula, frame, start).se

    def theirs() -> np.ndarray:
        covariance = optimize.curve_fit(curve, frame.x.to_numpy(), frame.y.to_numpy(), list(start.values()))[1]
        return covariance.diagonal() ** 0.5

    np.testing.assert_allclose(ours(), theirs(), rtol=1e-4)
    yield faster("nls, 100 rows", "SciPy's curve_fit", *race(ours, theirs, (101, 101)))


if __name__ == "__main__":
    for row in (*small_nls(), *many_curves()):
        print(*row, sep=" | ")
