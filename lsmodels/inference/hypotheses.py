"""Wald tests of linear hypotheses, and the reference distributions of all tests."""

import math
from dataclasses import dataclass
from typing import overload

import numpy as np
from scipy import linalg, special

from lsmodels.common import Array, printable
from lsmodels.errors import FitError
from lsmodels.inference.covariance import Covariance
from lsmodels.solvers.factorisation import column_norms, r_factor
from lsmodels.storage.declaration import stored

# Hypotheses are compared with their rows at unit length. Users type them, so they are dependent exactly or not at all,
# and these only have to be well above rounding.
IMPLIED = 1e-12  # a row follows from others if they leave no more of it than this
SAME_VALUE = 1e-9  # and it agrees with them if its value differs by no more than this share from what they imply
# The covariance of some linear functions is singular to rounding in either of these cases.
DEPENDENT_FUNCTION = 1e-14  # the others leave only this share of one's standard deviation
SINGULAR_MEAT = 1e-13  # the meat's least eigenvalue along them is only this share of its largest
# Of more hypotheses than this, a part is tried first on a sandwich. That takes a few per cent of the time of all.
MANY_HYPOTHESES = 200
TRIAL_DIVISOR = 4


@stored("Test", "statistic", "df", "df_residual", "p_value", "kind", "label", "notes", "estimate", "std_error")
@dataclass(frozen=True)
class Test:
    """The result of a test of hypotheses, as a fit's `test` returns it.

    Attributes:
        statistic: The value of F or of chi-squared.
        df: The degrees of freedom of the hypothesis, which for F are those of the numerator.
        df_residual: The degrees of freedom of the denominator of F; infinite for chi-squared.
        p_value: The probability of so large a statistic if the hypothesis holds.
        kind: Which statistic it is, "F" or "chisq".
        label: What was tested, such as "wt = hp".
        notes: Any known reasons why the p-value may not hold.
        estimate: For a single equation, the estimate of its side with the coefficients, such as a - b for "a = b + 1".
            Otherwise it is None.
        std_error: The standard error of that estimate, or None.
    """

    __test__ = False

    statistic: float
    df: float
    df_residual: float
    p_value: float
    kind: str
    label: str = ""
    notes: tuple[str, ...] = ()
    estimate: float | None = None
    std_error: float | None = None

    def __str__(self) -> str:
        if self.kind == "F":
            result = f"F = {self.statistic:.4g} on {self.df:g} and {self.df_residual:.7g} DF"
        else:
            result = f"Chi-squared = {self.statistic:.4g} on {self.df:g} DF"
        result += f", p-value: {self.p_value:.4g}"
        if self.label:
            result = f"{self.label}: {result}"
        lines = [result]
        if self.estimate is not None:
            lines.append(f"Estimate: {self.estimate:.4g}, with standard error {self.std_error:.4g}")
        return printable("\n".join([*lines, *(f"Note: {text}" for text in self.notes)]))

    __repr__ = __str__


def make_test(chi_squared: float, df: float, df_residual: float, kind: str | None = None, label: str = "") -> Test:
    """Return the test of a statistic on the χ² scale, which has NaN for its result if `df` is zero.

    By default it is an F test, unless `df_residual` is infinite, as it is where the dispersion is known.
    """
    dispersion_known = math.isinf(df_residual)
    if not kind:
        kind = "chisq" if dispersion_known else "F"
    if df <= 0:
        return Test(statistic=math.nan, df=0, df_residual=df_residual, p_value=math.nan, kind=kind, label=label)
    chi_squared = 0.0 if chi_squared < 0 else float(chi_squared)  # a difference of deviances can round below zero
    if kind == "chisq":
        statistic = chi_squared
        df_residual = math.inf
    else:
        statistic = chi_squared / df
    if kind == "chisq" or dispersion_known:
        p_value = float(special.chdtrc(df, chi_squared))
    else:
        p_value = float(special.fdtrc(df, df_residual, statistic))
    return Test(statistic=statistic, df=df, df_residual=df_residual, p_value=p_value, kind=kind, label=label)


def _is_normal(df: float | Array) -> bool:
    """Return whether Student's t on these degrees of freedom is the normal distribution, for all statistics alike."""
    return np.ndim(df) == 0 and math.isinf(df)


def one_sided_p(statistic: float, df: float) -> float:
    """Return the p-value of a likelihood ratio where one parameter may only go one way (Self and Liang 1987)."""
    if statistic <= 0:
        return 1.0
    without_it = special.chdtrc(df - 1, statistic) if df > 1 else 0.0
    return float(special.chdtrc(df, statistic) + without_it) / 2


def two_sided_p(statistic: Array, df: float | Array) -> Array:
    """Return the two-sided p-values of t statistics. `df` is one number, which may be infinite, or one for each."""
    lower_end = -np.abs(statistic)
    p_values: Array = 2 * (special.ndtr(lower_end) if _is_normal(df) else special.stdtr(df, lower_end))
    return p_values


@overload
def critical_value(level: float, df: float) -> float: ...
@overload
def critical_value(level: float, df: Array) -> Array: ...
def critical_value(level: float, df: float | Array) -> float | Array:
    """Return the half-width of a two-sided t interval at this confidence level, in standard errors."""
    tail = (1 - level) / 2
    if _is_normal(df):
        normal: float = -special.ndtri(tail)
        return normal
    t = special.stdtrit(df, tail)  # in older SciPy this has only 9 digits, so a Newton step follows
    with np.errstate(all="ignore"):
        density = np.exp(-(df + 1) / 2 * np.log1p(t * t / df) - special.betaln(df / 2, 0.5)) / np.sqrt(df)
        refined: float | Array = (special.stdtr(df, t) - tail) / density - t
    return np.where(np.isinf(df), -special.ndtri(tail), refined) if np.ndim(df) else refined


def independent_hypotheses(rows: Array, values: Array) -> tuple[Array, Array]:
    """Return the hypotheses `rows @ coef = values` without those that follow from others. They may be rescaled."""
    lengths = column_norms(rows.T)
    if not lengths.all():
        raise FitError("a hypothesis must involve a coefficient")
    if np.count_nonzero(rows, axis=0).max() == 1:  # no two share a coefficient
        return rows, values
    rows = rows / lengths[:, None]
    values = values / lengths
    r, order = linalg.qr(rows.T, mode="r", pivoting=True)
    rank = int((np.abs(r.diagonal()) > IMPLIED).sum())
    kept, dropped = order[:rank], order[rank:]
    implied_values = linalg.solve_triangular(r[:rank, :rank], r[:rank, rank:]).T @ values[kept]
    if not np.allclose(implied_values, values[dropped], rtol=SAME_VALUE, atol=IMPLIED * np.abs(values).max()):
        raise FitError("the hypotheses contradict each other")
    kept = np.sort(kept)
    return rows[kept], values[kept]


def wald(covariance: Covariance, rows: Array, distance: Array) -> float:
    """Return Wald's χ², distanceᵀ(LVLᵀ)⁻¹distance, for independent rows L. It is NaN if LVLᵀ is singular.

    That matrix is never formed, which would square its condition number. With QR the factorisation of the whitened
    rows as columns, and S the meat, it is σ²·Rᵀ(QᵀSQ)R.
    """
    if not len(rows):
        return 0.0
    if covariance.meat is not None and len(rows) > MANY_HYPOTHESES:
        # If some of them have a singular covariance, as when they outnumber the clusters, then so have all.
        some = slice(len(rows) // TRIAL_DIVISOR)
        if math.isnan(wald(covariance, rows[some], distance[some])):
            return math.nan
    whitened = covariance.factorisation.whiten(rows).T
    if covariance.meat is None:
        q, r = None, r_factor(whitened)
    else:
        q, r = np.linalg.qr(whitened)
    if len(r) < len(rows) or not (np.abs(r.diagonal()) > DEPENDENT_FUNCTION * column_norms(r)).all():
        return math.nan
    with np.errstate(all="ignore"):
        standardised = linalg.solve_triangular(r, distance, trans="T", check_finite=False) / covariance.sigma
        if q is None:
            return float(standardised @ standardised)
        meat = covariance.apply_meat(q.T) @ q
    if not np.isfinite(meat).all():
        return math.nan
    eigenvalues, eigenvectors = np.linalg.eigh(meat)
    if not eigenvalues[0] > max(SINGULAR_MEAT * eigenvalues[-1], covariance.floor):
        return math.nan
    return float(((standardised @ eigenvectors) ** 2 / eigenvalues).sum())
