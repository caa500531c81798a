"""Rerun the test problems of Arioli and Gratton (2008), for the tables in docs/accuracy.md."""

import runpy
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

import lsmodels as ls

ETA, DELAY, SEEDS = 1e-6, 5, range(9)
heat = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "heat_equation.py"))


def dense(condition: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(seed)
    u, v = (np.linalg.qr(rng.random((size, size)))[0] for size in (200, 40))
    a = u[:, :40] * np.linspace(1, condition, 40) @ v.T
    return a, a @ np.cos(np.arange(1, 41)) + rng.normal(size=200)


def as_in_2008(a: Any, b: np.ndarray, delay: int, sigma: float, preconditioner: str | None) -> list[float]:
    """The report's three rules, from a fit's history. It counts the step whose error is estimated."""
    (m, n), options = a.shape, {"rule": "energy", "eta": 1e-300, "max_iter": 800}
    history = ls.lstsq(a, b, delay=delay, preconditioner=preconditioner, **options).history.dropna()
    k, xi, variance = history.index.to_numpy() - delay, history["energy_error"] ** 2, history["sigma"] ** 2
    rules = (
        special.fdtr(n - k, m - n, xi / (n - k) / variance),
        special.chdtr(m, xi / sigma**2),
        special.chdtr(m, xi / variance),
    )
    return [k[np.argmax(values <= ETA)] if (values <= ETA).any() else np.inf for values in rules]


def row(a: Any, b: np.ndarray, sigma: float, preconditioner: str | None) -> list[float]:
    exact = ls.lstsq(a @ np.eye(a.shape[1]), b)
    fits = [
        ls.lstsq(a, b, rule=rule, eta=ETA, delay=DELAY, sigma=sigma, preconditioner=preconditioner, max_iter=20_000)
        for rule in ("F", "chi2", "chi2_estimated")
    ] + [ls.lstsq(a, b, method="cgls")]
    distances = [np.abs((fit.coef - exact.coef) / exact.se).max() for fit in (fits[0], fits[-1])]
    counts = [count for delay in (5, 10) for count in as_in_2008(a, b, delay, sigma, preconditioner)]
    return [*counts, *(fit.iterations if fit.converged else np.inf for fit in fits), *distances]


if __name__ == "__main__":
    warnings.simplefilter("ignore", ls.ConvergenceWarning)
    print(
        "Medians: the 2008 rules at d = 5 and d = 10 | F, chi2, chi2_estimated, default | distance of F, of the default"
    )
    problems = {f"dense, {c:g}": [(*dense(c, seed), 1.0, "gauss_seidel") for seed in SEEDS] for c in (1e2, 1e3, 1e4)}
    for power in (1.5, 1.0, 0.5):
        cases = [(*heat["problem"](seed, power)[:2], heat["SIGMA"], None) for seed in SEEDS[:3]]
        problems[f"assimilation, gains k^{power}, condition {np.linalg.cond(cases[0][0] @ np.eye(900)):.2g}:"] = cases
    for name, cases in problems.items():
        print(name, *(f"{value:.3g}" for value in np.median([row(*case) for case in cases], axis=0)))
