"""Each workload against its peer in the same run, from the DataFrame to the standard errors unless the row says
otherwise.

Usage: python benchmarks/run.py [workload ...]
"""

import io
import statistics
import sys
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
import workloads
from harness import NoPeer, Row, dearer, faster, in_r, peak_bytes, seconds
from scipy import optimize, sparse
from scipy.sparse.linalg import LinearOperator, splu
from threadpoolctl import threadpool_info

import lsmodels as ls


def agree(ours: object, theirs: object, tolerance: float) -> None:
    """A ratio counts only if both sides solved the same problem."""
    np.testing.assert_allclose(np.asarray(ours), np.asarray(theirs), rtol=tolerance)


def lm_tall() -> Iterator[Row]:
    import pyfixest

    formula, frame = workloads.lm_tall()
    ours = seconds(lambda: ls.lm(formula, frame).se, 21)
    x = np.column_stack([np.ones(len(frame)), frame.filter(like="x"), pd.get_dummies(frame.g, drop_first=True)])
    yield dearer("lm_tall", ours, "XᵀX on a ready matrix", seconds(lambda: x.T @ x, 21))
    agree(ls.lm(formula, frame).se["x3"], pyfixest.feols(formula, frame).se()["x3"], 1e-8)
    yield faster("lm_tall", ours, "pyfixest", seconds(lambda: pyfixest.feols(formula, frame).se(), 3))
    peak, size = peak_bytes(lambda: ls.lm(formula, frame).se), frame.memory_usage(deep=True).sum()
    yield Row(
        "lm_tall, peak memory",
        f"{peak / 1e6:.0f} MB",
        "the frame",
        f"{size / 1e6:.0f} MB",
        f"{peak / size:.2f}× the size",
    )


def lm_small() -> Iterator[Row]:
    from statsmodels.formula.api import ols

    formula, frame = workloads.lm_small()
    agree(ls.lm(formula, frame).se["x1"], ols(formula, frame).fit().bse["x1"], 1e-10)
    ours = seconds(lambda: ls.lm(formula, frame).se, 1001)
    yield faster("lm_small", ours, "statsmodels", seconds(lambda: ols(formula, frame).fit().bse, 201))
    ours = seconds(lambda: str(ls.lm(formula, frame).summary()), 1001)
    yield faster(
        "lm_small, with its summary as text",
        ours,
        "R's summary(lm())",
        float(in_r(f"cat(timed(summary(lm({formula}, d)), 21, 50))", frame)),
    )
    printed = in_r(f"sink(nullfile()); t <- timed(print(summary(lm({formula}, d))), 21, 50); sink(); cat(t)", frame)
    yield faster("lm_small, with its summary as text", ours, "the same, printed", float(printed))


def bootstrap() -> Iterator[Row]:
    from statsmodels.formula.api import ols

    formula, frame = workloads.lm_small()
    draws = np.random.default_rng(0).integers(len(frame), size=(1000, len(frame)))
    theirs = seconds(lambda: np.std([ols(formula, frame.iloc[rows]).fit().params for rows in draws], axis=0), 1)
    yield faster(
        "1,000 bootstrap refits", seconds(lambda: ls.bootstrap(ls.lm(formula, frame)).se), "a statsmodels loop", theirs
    )


def lm_factor() -> Iterator[Row]:
    import pyfixest

    formula, frame = workloads.lm_factor()
    absorbed = formula.replace("+ g", "| g")
    agree(ls.lm(formula, frame).se["x3"], pyfixest.feols(absorbed, frame, vcov="iid").se()["x3"], 1e-6)
    theirs = seconds(lambda: pyfixest.feols(absorbed, frame, vcov="iid").se(), 3)
    yield faster("lm_factor", seconds(lambda: ls.lm(formula, frame).se), "pyfixest, absorbing", theirs)


def logistic() -> Iterator[Row]:
    from glum import GeneralizedLinearRegressor

    formula, frame = workloads.logistic()

    def glum() -> np.ndarray:
        options = {"family": "binomial", "alpha": 0, "gradient_tol": 1e-8, "drop_first": True, "robust": False}
        model = GeneralizedLinearRegressor(formula=formula, **options).fit(frame)
        return model.std_errors(frame, frame.y, dispersion=1.0)

    agree(ls.logit(formula, frame).se["x3"], glum()[4], 1e-3)
    yield faster("logistic", seconds(lambda: ls.logit(formula, frame).se), "glum", seconds(glum, 3))


def l1() -> Iterator[Row]:
    formula, frame = workloads.l1()
    code = f"cat(timed(f <- quantreg::rq({formula}, data = d, method = 'pfn'), 11), sprintf('%.12g', coef(f)[2]))"
    theirs, slope = map(float, in_r(code, frame).split())
    agree(ls.l1(formula, frame).coef["x0"], slope, 1e-4)
    yield faster("l1, to coefficients", seconds(lambda: ls.l1(formula, frame).coef, 21), "quantreg's pfn", theirs)


def nls() -> Iterator[Row]:
    formula, frame = workloads.nls()

    def curve(x: np.ndarray, a: float, k: float, h: float, m: float, w: float) -> np.ndarray:
        return a * np.exp(-k * x) + h * np.exp(-(((x - m) / w) ** 2))

    def scipy() -> np.ndarray:
        return (
            optimize.curve_fit(curve, frame.x.to_numpy(), frame.y.to_numpy(), list(workloads.NLS_START.values()))[
                1
            ].diagonal()
            ** 0.5
        )

    agree(ls.nls(formula, frame, workloads.NLS_START).se, scipy(), 1e-4)
    yield faster("nls", seconds(lambda: ls.nls(formula, frame, workloads.NLS_START).se), "curve_fit", seconds(scipy))


def nnet() -> Iterator[Row]:
    formula, frame = workloads.nnet()
    times = [seconds(lambda seed=seed: ls.nnet(formula, frame, 8, starts=1, seed=seed), 1) for seed in range(9)]
    error = statistics.median(ls.nnet(formula, frame, 8, starts=1, seed=seed).deviance for seed in range(9)) / len(
        frame
    )
    for steps in (100, 1000):
        fit = f"nnet::nnet({formula}, d, size = 8, linout = TRUE, trace = FALSE, maxit = {steps})"
        code = f"for (seed in 1:9) {{ cat(timed({{ set.seed(seed); f <- {fit} }}, 1), f$value, '\\n') }}"
        theirs, squares = np.median(np.loadtxt(io.StringIO(in_r(code, frame))), axis=0)
        peer = f"R's nnet, maxit={steps} (MSE {squares / len(frame):.3f})"
        yield faster(f"nnet, one start (MSE {error:.3f})", statistics.median(times), peer, theirs)


def mixed() -> Iterator[Row]:
    evaluations = pd.read_csv(io.StringIO(in_r("write.csv(lme4::InstEval, row.names = FALSE)")))
    ratings = "y ~ service + (1|s) + (1|d) + (1|dept:service)"
    times = {}
    for name, (formula, frame) in {"mixed": workloads.mixed(), "InstEval": (ratings, evaluations)}.items():
        data = "d" if name == "mixed" else "lme4::InstEval"
        code = f"cat(timed(vcov(f <- lme4::lmer({formula}, {data})), 3), sprintf('%.12g', lme4::REMLcrit(f)))"
        theirs, criterion = map(float, in_r(code, frame).split())
        agree(ls.lmer(formula, frame).criterion, criterion, 1e-8)
        times[name] = seconds(lambda formula=formula, frame=frame: ls.lmer(formula, frame).se, 5)
        yield faster(name, times[name], "lme4", theirs)
    formula, frame = workloads.mixed_longer()
    yield dearer("mixed, ten times the rows", seconds(lambda: ls.lmer(formula, frame).se, 3), "mixed", times["mixed"])


def grid() -> Iterator[Row]:
    a, b = workloads.grid()
    gram = sparse.csc_matrix(a.T @ a)
    factorisation = seconds(
        lambda: splu(gram, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}), 3
    )
    fits = [ls.lstsq(a, b) for _ in range(4)]
    yield dearer(
        f"grid, all {a.shape[1]:,} standard errors",
        seconds(lambda: fits.pop().se, 3),
        "the factorisation",
        factorisation,
    )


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

    small, large = peak(100_000), peak(1_000_000)
    yield Row(
        "matrix-free, 10⁶ unknowns, peak memory",
        f"{large / 1e6:.0f} MB",
        "10⁵ unknowns",
        f"{small / 1e6:.1f} MB",
        f"{large / small:.1f}× the size",
    )


BENCHMARKS = [lm_tall, lm_small, bootstrap, lm_factor, logistic, l1, nls, nnet, mixed, grid, matrix_free]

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
