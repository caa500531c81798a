"""Linear mixed models against the package glmm and against lme4, from the DataFrame to the standard errors.

Usage: python benchmarks/mixed.py
"""

import io
from collections.abc import Iterator

import numpy as np
import pandas as pd
import workloads
from harness import Row, dearer, faster, in_r, race, seconds, to_errors

import lsmodels as ls


def _against_glmm(name: str, workload: workloads.Workload, repeats: tuple[int, int]) -> Row:
    import glmm

    formula, frame = workload
    ours = to_errors(ls.lmer, formula, frame)

    def theirs() -> np.ndarray:
        return np.asarray(glmm.fit(frame, formula, satterthwaite=False).se)

    np.testing.assert_allclose(ours(), theirs(), rtol=1e-4)
    return faster(name, "glmm", *race(ours, theirs, repeats))


def mixed() -> Iterator[Row]:
    yield _against_glmm("mixed", workloads.mixed(), (5, 3))
    longer, plain = (to_errors(ls.lmer, *workload) for workload in (workloads.mixed_longer(), workloads.mixed()))
    yield dearer("mixed, ten times the rows", "mixed", *race(longer, plain, (1, 3)))


def mixed_slopes() -> Iterator[Row]:
    yield _against_glmm("mixed_slopes", workloads.mixed_slopes(), (7, 5))


def mixed_small() -> Iterator[Row]:
    yield _against_glmm("mixed_small", workloads.mixed_small(), (50, 50))


def mixed_lme4() -> Iterator[Row]:
    ratings = pd.read_csv(io.StringIO(in_r("write.csv(lme4::InstEval, row.names = FALSE)")))
    cases = {"mixed": workloads.mixed(), "InstEval": ("y ~ service + (1|s) + (1|d) + (1|dept:service)", ratings)}
    for name, (formula, frame) in cases.items():
        fit = f"lme4::lmer({formula}, {'d' if name == 'mixed' else 'lme4::InstEval'})"
        theirs, criterion = map(
            float, in_r(f"cat(timed(vcov(f <- {fit}), 3), sprintf('%.12g', lme4::REMLcrit(f)))", frame).split()
        )
        np.testing.assert_allclose(ls.lmer(formula, frame).criterion, criterion, rtol=1e-8)
        yield faster(name, "lme4", seconds(to_errors(ls.lmer, formula, frame), 5), theirs)


if __name__ == "__main__":
    for benchmark in (mixed, mixed_slopes, mixed_small, mixed_lme4):
        for row in benchmark():
            print(" | ".join(row))
