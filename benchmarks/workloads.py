"""The data of the benchmark workloads. Each function but `grid` returns (formula, DataFrame).

`n` scales a workload and `seed` redraws it: a result must hold for other values too.
"""

import numpy as np
import pandas as pd
from scipy import sparse

Workload = tuple[str, pd.DataFrame]


def _numeric(rng: np.random.Generator, n: int, p: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Correlated columns with unlike means and scales, and a linear signal in them."""
    z = rng.normal(size=(n, p)) + 0.7 * rng.normal(size=(n, 1))
    x = (z + rng.uniform(-3, 3, p)) * 10.0 ** rng.uniform(-1, 2, p)
    frame = pd.DataFrame({f"x{j}": x[:, j] for j in range(p)})
    return frame, z @ rng.normal(size=p) / np.sqrt(p)


def _factor(rng: np.random.Generator, n: int, levels: int) -> tuple[pd.api.extensions.ExtensionArray, np.ndarray]:
    codes = rng.integers(levels, size=n)
    labels = np.array([f"g{k:05d}" for k in range(levels)])
    return pd.array(labels[codes], dtype="str"), 0.5 * rng.normal(size=levels)[codes]


def _formula(frame: pd.DataFrame) -> Workload:
    return "y ~ " + " + ".join(c for c in frame if c != "y"), frame


def lm_tall(n: int = 1_000_000, seed: int = 0, p: int = 20, levels: int = 10) -> Workload:
    rng = np.random.default_rng(seed)
    frame, signal = _numeric(rng, n, p)
    frame["g"], effect = _factor(rng, n, levels)
    frame["y"] = signal + effect + rng.normal(size=n)
    return _formula(frame)


def lm_small(n: int = 200, seed: int = 0) -> Workload:
    return lm_tall(n, seed, p=3, levels=3)


def lm_factor(n: int = 1_000_000, seed: int = 0) -> Workload:
    return lm_tall(n, seed, p=5, levels=2000)


def logistic(n: int = 1_000_000, seed: int = 0) -> Workload:
    rng = np.random.default_rng(seed)
    frame, signal = _numeric(rng, n, 20)
    frame["g"], effect = _factor(rng, n, 10)
    frame["y"] = (signal + effect + rng.logistic(size=n) > 0).astype(float)
    return _formula(frame)


def l1(n: int = 200_000, seed: int = 0) -> Workload:
    rng = np.random.default_rng(seed)
    frame, signal = _numeric(rng, n, 10)
    frame["y"] = signal + rng.standard_t(3, size=n)
    return _formula(frame)


NLS_START = {"a": 90.0, "k": 0.012, "h": 80.0, "m": 105.0, "w": 25.0}


def nls(n: int = 500_000, seed: int = 0) -> Workload:
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 250, n)
    y = 100 * np.exp(-0.01 * x) + 70 * np.exp(-(((x - 115) / 20) ** 2)) + 2.5 * rng.normal(size=n)
    return "y ~ a*exp(-k*x) + h*exp(-((x-m)/w)**2)", pd.DataFrame({"x": x, "y": y})


def nnet(n: int = 5_000, seed: int = 0) -> Workload:
    """Friedman's first test function; the noise has standard deviation 1."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=(n, 5))
    frame = pd.DataFrame({f"x{j}": x[:, j] for j in range(5)})
    mean = 10 * np.sin(np.pi * x[:, 0] * x[:, 1]) + 20 * (x[:, 2] - 0.5) ** 2 + 10 * x[:, 3] + 5 * x[:, 4]
    frame["y"] = mean + rng.normal(size=n)
    return _formula(frame)


def mixed(n: int = 100_000, seed: int = 0) -> Workload:
    """Two crossed random intercepts."""
    rng = np.random.default_rng(seed)
    frame, signal = _numeric(rng, n, 2)
    frame["a"], first = _factor(rng, n, n // 20)
    frame["b"], second = _factor(rng, n, 1000)
    frame["y"] = signal + first + second + rng.normal(size=n)
    return "y ~ x0 + x1 + (1|a) + (1|b)", frame


def mixed_longer(n: int = 1_000_000, seed: int = 0) -> Workload:
    """The levels of `mixed`, with ten times its rows."""
    rng = np.random.default_rng(seed)
    frame, signal = _numeric(rng, n, 2)
    frame["a"], first = _factor(rng, n, 5000)
    frame["b"], second = _factor(rng, n, 1000)
    frame["y"] = signal + first + second + rng.normal(size=n)
    return "y ~ x0 + x1 + (1|a) + (1|b)", frame


def mixed_binary(n: int = 50_000, seed: int = 0) -> Workload:
    """Binomial, with two crossed random intercepts."""
    rng = np.random.default_rng(seed)
    frame, signal = _numeric(rng, n, 2)
    frame["a"], first = _factor(rng, n, n // 50)
    frame["b"], second = _factor(rng, n, 100)
    frame["y"] = (signal + 2 * first + second + rng.logistic(size=n) > 0).astype(float)
    return "y ~ x0 + x1 + (1 | a) + (1 | b)", frame


def panel(n: int = 1_000_000, seed: int = 0) -> Workload:
    """Ten years of workers, one in ten of whom changes firm each year. Cluster by firm."""
    rng = np.random.default_rng(seed)
    workers, firms = n // 10, n // 100
    firm = rng.integers(firms, size=(workers, 10))
    stays = rng.random((workers, 10)) > 0.1
    for year in range(1, 10):
        firm[:, year] = np.where(stays[:, year], firm[:, year - 1], firm[:, year])
    frame, signal = _numeric(rng, n, 3)
    frame["worker"], frame["firm"], frame["year"] = np.arange(n) // 10, firm.ravel(), 2010 + np.arange(n) % 10
    effects = rng.normal(size=workers)[frame.worker] + rng.normal(size=firms)[frame.firm] + 0.1 * (frame.year - 2010)
    frame["x0"] += 0.3 * frame.x0.std() * effects
    frame["y"] = signal + effects + rng.normal(size=n)
    return "y ~ x0 + x1 + x2 | worker + firm + year", frame


def gravity(n: int = 200_000, seed: int = 0) -> Workload:
    """Poisson trade flows with exporter-year, importer-year and pair effects. Cluster by pair."""
    rng = np.random.default_rng(seed)
    countries = round((n / 20) ** 0.5)
    origin, target, year = (a.ravel() for a in np.indices((countries, countries, 20)))
    frame, signal = _numeric(rng, len(year), 2)
    frame["sender"], frame["receiver"], frame["pair"] = (
        origin * 20 + year,
        target * 20 + year,
        origin * countries + target,
    )
    effects = sum(0.7 * rng.normal(size=frame[c].max() + 1)[frame[c]] for c in ("sender", "receiver", "pair"))
    frame["y"] = rng.poisson(np.exp(0.3 * signal + effects)).astype(float)
    return "y ~ x0 + x1 | sender + receiver + pair", frame


def claims(n: int = 600_000, seed: int = 0) -> Workload:
    """Poisson counts on eight rating factors, 240 columns in all. The offset is log(exposure)."""
    rng = np.random.default_rng(seed)
    frame, signal = _numeric(rng, n, 3)
    for j, levels in enumerate((6, 10, 12, 20, 22, 30, 50, 94)):
        frame[f"g{j}"], effect = _factor(rng, n, levels)
        signal = signal + effect
    formula = "y ~ " + " + ".join(frame)
    frame["exposure"] = rng.uniform(0.1, 1, n)
    frame["y"] = rng.poisson(frame.exposure * np.exp(0.3 * signal - 2)).astype(float)
    return formula, frame


def lm_splines(n: int = 1_000_000, seed: int = 0) -> Workload:
    frame = lm_tall(n, seed, p=4, levels=6)[1]
    return "y ~ ns(x0, df = 5) * g + poly(x1, 3) + log(abs(x2) + 1) + x3", frame


def many_groups(n: int = 200_000, seed: int = 0) -> Workload:
    """One small regression for each of n / 50 groups, by `g`."""
    frame = lm_tall(n, seed, p=3, levels=n // 50)[1]
    return "y ~ x0 + x1 + x2", frame


def l1_wide(n: int = 50_000, seed: int = 0) -> Workload:
    return lm_tall(n, seed, p=30, levels=30)


def mixed_slopes(n: int = 200_000, seed: int = 0) -> Workload:
    """Growth curves: ten visits for each subject."""
    rng = np.random.default_rng(seed)
    frame, signal = _numeric(rng, n, 2)
    subject = np.arange(n) // 10
    frame["subject"], frame["t"] = pd.array([f"s{k}" for k in subject], dtype="str"), np.arange(n) % 10.0
    level, slope = rng.normal(size=(2, n // 10))
    frame["y"] = signal + level[subject] + (0.2 * slope + 0.1 * level)[subject] * frame.t + rng.normal(size=n)
    return "y ~ x0 + x1 + t + (1 + t | subject)", frame


def mixed_small(n: int = 180, seed: int = 0) -> Workload:
    return mixed_slopes(n, seed)


def grid(side: int = 317, seed: int = 0) -> tuple[sparse.csr_array, np.ndarray]:
    """Heights on a square grid from noisy differences between neighbours and weak direct readings: A and b."""
    step, same = sparse.eye_array(side - 1, side, k=1) - sparse.eye_array(side - 1, side), sparse.eye_array(side)
    a = sparse.vstack([sparse.kron(step, same), sparse.kron(same, step), 0.1 * sparse.eye_array(side**2)], format="csr")
    return a, np.random.default_rng(seed).normal(size=a.shape[0])
