"""Median regression against R's quantreg, at the faster of its methods for each shape.

Usage: python benchmarks/quantile.py
"""

from collections.abc import Iterator

import numpy as np
import workloads
from harness import Row, faster, in_r, seconds

import lsmodels as ls


def l1() -> Iterator[Row]:
    formula, frame = workloads.l1()
    code = f"cat(timed(f <- quantreg::rq({formula}, data = d, method = 'pfn'), 11), sprintf('%.12g', coef(f)))"
    theirs, *coef = map(float, in_r(code, frame).split())
    np.testing.assert_allclose(ls.l1(formula, frame).coef, coef, rtol=1e-3)
    yield faster("l1, to coefficients", "quantreg's pfn", seconds(lambda: ls.l1(formula, frame).coef, 21), theirs)


def _nid_in_r(workload: workloads.Workload, method: str, repeats: str, tolerance: float) -> float:
    """Return quantreg's time to its standard errors, having checked that they are ours."""
    formula, frame = workload
    call = f"summary(quantreg::rq({formula}, data = d, method = '{method}'), se = 'nid')"
    printed = in_r(f"cat(timed(s <- {call}, {repeats}), sprintf('%.12g', coef(s)[, 2]))", frame)
    time, *errors = map(float, printed.split())
    np.testing.assert_allclose(ls.l1(formula, frame).se, errors, rtol=tolerance)
    return time


def l1_wide() -> Iterator[Row]:
    formula, frame = workload = workloads.l1_wide()
    theirs = _nid_in_r(workload, "pfn", "3", 1e-3)  # an interior point method stops short of the vertex
    yield faster("l1_wide, nid errors", "quantreg's pfn", seconds(lambda: ls.l1(formula, frame).se), theirs)


def l1_small() -> Iterator[Row]:
    formula, frame = workload = workloads.l1(200)
    theirs = _nid_in_r(workload, "br", "21, 20", 1e-6)
    yield faster("l1 on 200 rows, nid errors", "quantreg", seconds(lambda: ls.l1(formula, frame).se, 401), theirs)


if __name__ == "__main__":
    for benchmark in (l1, l1_wide, l1_small):
        print(*next(benchmark()), sep=" | ")
