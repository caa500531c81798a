"""Absorbed effects against pyfixest, from the DataFrame to standard errors clustered by firm.

Usage: python benchmarks/panels.py
"""

import warnings
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
import workloads
from harness import Row, dearer, faster, peak_bytes, race, sizes

import lsmodels as ls


def to_clustered_errors(formula: str, frame: pd.DataFrame) -> Callable[[], pd.Series]:
    return lambda: ls.lm(formula, frame).with_vcov("cluster", by="firm").se


def against_pyfixest(label: str, formula: str, frame: pd.DataFrame) -> Row:
    """The ratio counts only if both sides found the same standard errors."""
    import pyfixest

    def theirs() -> pd.Series:
        with warnings.catch_warnings(action="ignore"):  # of the singletons that it drops
            return pyfixest.feols(formula, frame, vcov={"CRV1": "firm"}).se()

    ours = to_clustered_errors(formula, frame)
    np.testing.assert_allclose(ours(), theirs(), rtol=1e-6)
    return faster(label, "pyfixest", *race(ours, theirs, (5, 1)))


def as_it_may_come(frame: pd.DataFrame) -> pd.DataFrame:
    """The same panel, with its rows in no order and with text for identifiers."""
    shuffled = frame.sample(frac=1, random_state=0, ignore_index=True)
    return shuffled.assign(worker="w" + shuffled.worker.astype(str), firm="f" + shuffled.firm.astype(str))


def panel() -> Iterator[Row]:
    formula, frame = workloads.panel()
    ours = to_clustered_errors(formula, frame)
    yield against_pyfixest("panel", formula, frame)
    yield against_pyfixest("panel, shuffled and with text for identifiers", formula, as_it_may_come(frame))

    yield sizes("panel, peak extra memory", "the frame", peak_bytes(ours), frame.memory_usage(deep=True).sum())

    larger = to_clustered_errors(*workloads.panel(10 * len(frame)))
    yield dearer("panel, ten times the rows and levels", "panel", *race(larger, ours, (1, 5)))


if __name__ == "__main__":
    for row in panel():
        print(*row, sep=" | ")
