"""Each workload against its peer in the same run: from the DataFrame to the standard errors, unless the row says else.

Usage: python benchmarks/run.py [workload ...]
"""

import io
import statistics
import sys
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import workloads
from animal_model import animal_model
from categories import multinomial
from compiled_lm import compiled_lm
from curves import many_curves, small_nls
from dummies import dummies
from factors import claims, lm_factor
from floors import floors
from gravity import gravity
from groups import many_groups, other_groups
from harness import NoPeer, Row, contest, dearer, faster, in_r, peak_bytes, race, seconds, sizes, to_errors
from instruments import two_stages
from lasso import lasso, lasso_binomial, lasso_wide
from mixed import mixed, mixed_lme4, mixed_slopes, mixed_small
from mixed_binary import mixed_binary
from mixture import mixtures
from panels import panel
from quantile import l1, l1_small, l1_wide
from scipy import optimize, sparse
from scipy.sparse.linalg import LinearOperator, splu
from threadpoolctl import threadpool_info
from transforms import splines

import lsmodels as ls


def lm_tall() -> Iterator[Row]:
    import pyfixest

    formula, frame = workloads.lm_tall()
    ours = to_errors(ls.lm, formula, frame)
    yield contest("lm_tall", "pyfixest", ours, lambda: pyfixest.feols(formula, frame).se(), (11, 1), 1e-8)
    yield sizes("lm_tall, peak extra memory", "the frame", peak_bytes(ours), frame.memory_usage(deep=True).sum())


def lm_small() -> Iterator[Row]:
    from statsmodels.formula.api import ols

    formula, frame = workloads.lm_small()
    ours = to_errors(ls.lm, formula, frame)
    yield contest("lm_small", "statsmodels", ours, lambda: ols(formula, frame).fit().bse, (301, 31), 1e-10)
    for label, wrap, code in [("summary()", id, "{}"), ("printed summary", str, "print({})")]:
        call = code.format(f"summary(lm({formula}, d))")
        timing = f"sink(nullfile()); t <- timed({call}, 11, 50); sink(); cat(t)"
        rounds = [
            (seconds(lambda wrap=wrap: wrap(ls.lm(formula, frame).summary()), 501), float(in_r(timing, frame)))
            for _ in range(7)
        ]
        mine, theirs = np.median(rounds, axis=0)
        yield faster(f"lm_small, to its {label}", "R's " + code.format("summary(lm())"), mine, theirs)


def bootstrap() -> Iterator[Row]:
    from statsmodels.formula.api import ols

    formula, frame = workloads.lm_small()
    draws = np.random.default_rng(0).integers(len(frame), size=(1000, len(frame)))
    theirs = seconds(lambda: np.std([ols(formula, frame.iloc[rows]).fit().params for rows in draws], axis=0), 1)
    ours = seconds(lambda: ls.bootstrap(ls.lm(formula, frame)).se)
    yield faster("1,000 bootstrap refits of lm_small", "a statsmodels loop", ours, theirs)


def logistic() -> Iterator[Row]:
    from glum import GeneralizedLinearRegressor

    formula, frame = workloads.logistic()

    def glum() -> pd.Series:
        options = {"family": "binomial", "alpha": 0, "gradient_tol": 1e-8, "drop_first": True, "robust": False}
        model = GeneralizedLinearRegressor(formula=formula, **options).fit(frame)
        return pd.Series(model.std_errors(frame, frame.y, dispersion=1.0)[1:], model.feature_names_)

    yield contest("logistic", "glum", to_errors(ls.logit, formula, frame), glum, (5, 1), 1e-3)


def effects() -> Iterator[Row]:
    formula, frame = workloads.logistic()
    # Each run has a new fit, since an old one would remember the summary of its columns.
    both, alone = race(lambda: ls.logit(formula, frame).marginal_effects(), to_errors(ls.logit, formula, frame), (3, 3))
    yield dearer("logistic, marginal_effects() of all columns", "the fit", both - alone, alone)
    fit = ls.logit(formula, frame)
    yield sizes(
        "logistic, their peak extra memory", "the design", peak_bytes(fit.marginal_effects), 8 * fit.nobs * fit.rank
    )


def nls() -> Iterator[Row]:
    formula, frame = workloads.nls()
    start = workloads.NLS_START

    def curve(x: np.ndarray, a: float, k: float, h: float, m: float, w: float) -> np.ndarray:
        return a * np.exp(-k * x) + h * np.exp(-(((x - m) / w) ** 2))

    def scipy() -> pd.Series:
        covariance = optimize.curve_fit(curve, frame.x.to_numpy(), frame.y.to_numpy(), list(start.values()))[1]
        return pd.Series(covariance.diagonal() ** 0.5, list(start))

    yield contest("nls", "SciPy's curve_fit", to_errors(ls.nls, formula, frame, start), scipy, (5, 3), 1e-4)


def nnet() -> Iterator[Row]:
    formula, frame = workloads.nnet()
    starts = [partial(ls.nnet, formula, frame, 8, starts=1, seed=seed) for seed in range(9)]
    ours = statistics.median(seconds(start, 1) for start in starts)
    error = statistics.median(start().deviance for start in starts) / len(frame)
    for steps in (100, 1000):
        fit = f"nnet::nnet({formula}, d, size = 8, linout = TRUE, trace = FALSE, maxit = {steps})"
        code = f"for (seed in 1:9) writeLines(paste(timed({{ set.seed(seed); f <- {fit} }}, 1), f$value))"
        theirs, squares = np.median(np.loadtxt(io.StringIO(in_r(code, frame))), axis=0)
        peer = f"R's nnet, maxit={steps} (MSE {squares / len(frame):.3f})"
        yield faster(f"nnet, one start (MSE {error:.3f})", peer, ours, theirs)


def grid() -> Iterator[Row]:
    a, b = workloads.grid()
    factorise = partial(splu, sparse.csc_matrix(a.T @ a), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    fits = [ls.lstsq(a, b) for _ in range(4)]
    ours = seconds(lambda: fits.pop().se, 3)
    yield dearer(f"grid, all {a.shape[1]:,} standard errors", "the factorisation", ours, seconds(factorise, 3))


def matrix_free() -> Iterator[Row]:
    def peak(size: int) -> int:
        def matvec(x: np.ndarray) -> np.ndarray:
            return np.concatenate([x, 3 * (x - np.roll(x, 1))])

        def rmatvec(y: np.ndarray) -> np.ndarray:
            return y[:size] + 3 * (y[size:] - np.roll(y[size:], -1))

        a, b = (
            LinearOperator((2 * size, size), matvec, rmatvec, dtype=float),
            np.random.default_rng(0).normal(size=2 * size),
        )
        return peak_bytes(lambda: ls.lstsq(a, b).coef)

    yield sizes("matrix-free, 10⁶ unknowns, peak memory", "10⁵ unknowns", peak(1_000_000), peak(100_000))


BENCHMARKS = [
    lm_tall,
    lm_small,
    compiled_lm,
    bootstrap,
    lm_factor,
    claims,
    many_groups,
    other_groups,
    logistic,
    lasso,
    lasso_binomial,
    lasso_wide,
    multinomial,
    mixtures,
    splines,
    two_stages,
    effects,
    l1,
    l1_wide,
    l1_small,
    nls,
    small_nls,
    many_curves,
    nnet,
    mixed,
    mixed_slopes,
    mixed_small,
    mixed_lme4,
    mixed_binary,
    animal_model,
    grid,
    matrix_free,
    floors,
    dummies,
    panel,
    gravity,
]

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    blas = threadpool_info()[0]
    print(f"{blas['internal_api']} {blas['version']} ({blas.get('architecture')}), {blas['num_threads']} threads\n")
    print("| workload | lsmodels | peer | its figure | ratio |\n|---|--:|---|--:|--:|")
    for benchmark in [one for one in BENCHMARKS if one.__name__ in sys.argv[1:]] or BENCHMARKS:
        try:
            for row in benchmark():
                print("| " + " | ".join(row) + " |", flush=True)
        except (NoPeer, ImportError) as reason:
            print(f"| {benchmark.__name__} | | skipped: {reason} | | |")
