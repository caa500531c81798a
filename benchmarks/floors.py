"""Each workload against the least that its method must do, on arrays that are ready."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
import workloads
from harness import Row, dearer, race

import lsmodels as ls


def _matrix(frame: pd.DataFrame) -> np.ndarray:
    return np.column_stack([np.ones(len(frame)), pd.get_dummies(frame.drop(columns="y"), drop_first=True, dtype=float)])


def _fit(
    function: Callable[..., ls.Fit],
    formula: str,
    frame: pd.DataFrame,
    *rest: object,
    part: str = "se",
    **options: object,
) -> object:
    return getattr(function(formula, frame, *rest, **options), part)


def floors() -> Iterator[Row]:
    for name, function, part, repeats in [
        ("lm_tall", ls.lm, "se", 11),
        ("logistic", ls.logit, "se", 5),
        ("l1", ls.l1, "coef", 11),
    ]:
        formula, frame = getattr(workloads, name)()
        x = _matrix(frame)
        ours = partial(_fit, function, formula, frame, part=part)
        yield dearer(name, "one XᵀX", *race(ours, partial(np.matmul, x.T, x), (repeats, 11)))

    formula, frame = workloads.lm_small()
    x, y = _matrix(frame), frame.y.to_numpy()
    solve = partial(np.linalg.lstsq, x, y, rcond=None)
    yield dearer("lm_small", "NumPy's lstsq", *race(partial(_fit, ls.lm, formula, frame), solve, (501, 501)))
    fit, drawn = ls.lm(formula, frame), x[np.random.default_rng(0).integers(len(x), size=(1000, len(x)))]
    grams = partial(np.matmul, drawn.transpose(0, 2, 1), drawn)
    yield dearer("bootstrap", "1,000 XᵀX", *race(lambda: ls.bootstrap(fit).se, grams, (5, 11)))

    formula, frame = workloads.lm_factor()
    codes, columns = pd.factorize(frame.g)[0], np.ascontiguousarray(frame.drop(columns="g").T)
    ours = partial(_fit, ls.lm, formula, frame)
    times = race(ours, lambda: (columns @ columns.T, [np.bincount(codes, one) for one in columns]), (5, 11))
    yield dearer("lm_factor", "XᵀX of the numbers, and their sums by level", *times)

    formula, frame = workloads.nls()
    at, (a, k, h, m, w) = frame.x.to_numpy(), workloads.NLS_START.values()
    ours = partial(_fit, ls.nls, formula, frame, workloads.NLS_START)
    times = race(ours, lambda: a * np.exp(-k * at) + h * np.exp(-(((at - m) / w) ** 2)), (5, 11))
    yield dearer("nls", "one evaluation of the curve", *times)

    formula, frame = workloads.nnet()
    net = ls.nnet(formula, frame, 8, starts=1)
    jacobian = np.random.default_rng(0).normal(size=(len(frame), len(net.coef)))
    ours = partial(_fit, ls.nnet, formula, frame, 8, part="coef", starts=1)
    times = race(ours, lambda: [jacobian.T @ jacobian for _ in range(net.iterations)], (3, 3))
    yield dearer("nnet", f"JᵀJ for each of its {net.iterations} steps", *times)

    formula, frame = workloads.mixed()
    count, block = ls.lmer(formula, frame).evaluations, np.eye(frame.b.nunique()) + 1.0
    ours = partial(_fit, ls.lmer, formula, frame)
    times = race(ours, lambda: [np.linalg.cholesky(block) for _ in range(count)], (3, 3))
    yield dearer("mixed", f"the dense block's Cholesky for each of its {count} evaluations", *times)
