"""Wald tests of linear hypotheses, and the reference distributions of all tests."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, special

from lsmodels.common import Array, printable
from lsmodels.errors import FitError
from lsmodels.inference.covariance import Covariance
from lsmodels.solvers.solution import column_norms, r_factor
from lsmodels.storage.declaration import stored


@stored("Test", "statistic", "df", "df_residual", "p_value", "kind", "label", "notes")
@dataclass(frozen=True)
class Test:
    """The result of a test. `kind` is "F", on `df` and `df_residual` degrees of freedom, or "chisq", on `df`.

    `notes` say why the p-value may not hold, where that is known.
    """

    __test__ = False

    statistic: float
    df: float
    df_residual: float
    p_value: float
    kind: str
    label: str = ""
    notes: tuple[str, ...] = ()

    def __str__(self) -> str:
        name, df = (
            ("F", f"{self.df:g} and {self.df_residual:.7g}") if self.kind == "F" else ("Chi-squared", f"{self.df:g}")
        )
        result = f"{name} = {self.statistic:.4g} on {df} DF, p-value: {self.p_value:.4g}"
        lines = [f"{self.label}: {result}" if self.label else result, *(f"Note: {text}" for text in self.notes)]
        return printable("\n".join(lines))

    __repr__ = __str__


def make_test(chi_squared: float, df: float, df_residual: float, kind: str | None = None, label: str = "") -> Test:
    """A statistic on the χ² scale as an F test, where the dispersion is estimated, or as a χ² test."""
    kind = kind or ("chisq" if math.isinf(df_residual) else "F")
    if df <= 0:
        return Test(math.nan, 0, df_residual, math.nan, kind, label)
    chi_squared = 0.0 if chi_squared < 0 else float(chi_squared)
    if kind == "chisq":
        return Test(chi_squared, df, math.inf, float(special.chdtrc(df, chi_squared)), kind, label)
    tail = (
        special.chdtrc(df, chi_squared) if math.isinf(df_residual) else special.fdtrc(df, df_residual, chi_squared / df)
    )
    return Test(chi_squared / df, df, df_residual, float(tail), kind, label)


def two_sided(statistic: Array, df: Any) -> Array:
    return (
        2 * special.ndtr(-np.abs(statistic))
        if np.ndim(df) == 0 and math.isinf(df)
        else 2 * special.stdtr(df, -np.abs(statistic))
    )


def critical(level: float, df: Any) -> Any:
    """The multiple of the standard error that a two-sided interval reaches."""
    tail = (1 - level) / 2
    if np.ndim(df) == 0 and math.isinf(df):
        return -special.ndtri(tail)
    t = special.stdtrit(df, tail)  # in older SciPy this has only 9 digits, so a Newton step follows
    with np.errstate(all="ignore"):
        density = np.exp(-(df + 1) / 2 * np.log1p(t * t / df) - special.betaln(df / 2, 0.5)) / np.sqrt(df)
        return (special.stdtr(df, t) - tail) / density - t


def independent(rows: Array, values: Array) -> tuple[Array, Array]:
    """The hypotheses `rows @ coef = values` without those that follow from others."""
    lengths = column_norms(rows.T)
    if not lengths.all():
        raise FitError("a hypothesis must involve a coefficient")
    if np.count_nonzero(rows, axis=0).max() == 1:
        return rows, values
    rows, values = rows / lengths[:, None], values / lengths
    r, order = linalg.qr(rows.T, mode="r", pivoting=True)
    rank = int((np.abs(r.diagonal()) > 1e-12).sum())
    implied = linalg.solve_triangular(r[:rank, :rank], r[:rank, rank:]).T @ values[order[:rank]]
    if not np.allclose(implied, values[order[rank:]], rtol=1e-9, atol=1e-12 * np.abs(values).max()):
        raise FitError("the hypotheses contradict each other")
    chosen = np.sort(order[:rank])
    return rows[chosen], values[chosen]


def wald(covariance: Covariance, rows: Array, distance: Array) -> float:
    """distanceᵀ(L V Lᵀ)⁻¹distance for independent rows L, without forming L V Lᵀ. NaN if that is singular."""
    if not len(rows):
        return 0.0
    z = covariance.factorisation.whiten(rows).T
    q, r = np.linalg.qr(z) if covariance.meat is not None else (z, r_factor(z))
    if len(r) < len(rows) or not (np.abs(r.diagonal()) > 1e-14 * column_norms(r)).all():
        return math.nan
    with np.errstate(all="ignore"):
        standard = linalg.solve_triangular(r, distance, trans="T", check_finite=False) / covariance.sigma
        if covariance.meat is None:
            return float(standard @ standard)
        meat = covariance.apply_meat(q.T) @ q
    if not np.isfinite(meat).all():
        return math.nan
    values, vectors = np.linalg.eigh(meat)
    regular = values[0] > max(1e-13 * values[-1], covariance.floor)
    return float(((standard @ vectors) ** 2 / values).sum()) if regular else math.nan
