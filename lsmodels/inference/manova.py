"""The four tests of multivariate analysis of variance.

With H the cross-products that a term explains and E those of the residuals, each is a function of the eigenvalues of
E⁻¹H. Neither matrix is formed where a root of it is at hand: with H = ZᵀZ and E = TᵀT, the eigenvalues are the squared
singular values of ZT⁻¹.

The F distributions are Pillai's (1954) and, for Wilks' Λ, Rao's (1951). All four are exact, and the same, where the
term has one degree of freedom.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from lsmodels.common import Array
from lsmodels.solvers.factorisation import column_norms, r_factor
from lsmodels.solvers.linear.dense import drop_aliased, rounding_noise

SAME_COMBINATION = 1e-10  # of the largest singular value: a further combination of the responses is only rounding


class ManovaTest(NamedTuple):
    """A test's own `value`, and the F `statistic` on `num_df` and `den_df` that it is turned into."""

    value: float = math.nan
    statistic: float = math.nan
    num_df: float = math.nan
    den_df: float = math.nan

    @property
    def p_value(self) -> float:
        return float(special.fdtrc(self.num_df, self.den_df, self.statistic)) if self.den_df > 0 else math.nan


def _with_f(value: float, ratio: float, num_df: float, den_df: float) -> ManovaTest:
    """`ratio` plays the part of the explained sum of squares over the residual one."""
    if den_df <= 0:
        return ManovaTest(value)
    return ManovaTest(value, ratio * den_df / num_df, num_df, den_df)


# Each of these takes the eigenvalues that need not be zero, the number of responses, and the two degrees of freedom.


def _pillai(roots: Array, responses: int, df: int, df_residual: float) -> ManovaTest:
    trace, rest = float((roots / (1 + roots)).sum()), float((1 / (1 + roots)).sum())
    return _with_f(trace, trace / rest, responses * df, len(roots) * (df_residual - responses + len(roots)))


def _wilks(roots: Array, responses: int, df: int, df_residual: float) -> ManovaTest:
    log_ratio, num_df = float(np.log1p(roots).sum()), responses * df
    power = math.sqrt((num_df**2 - 4) / (responses**2 + df**2 - 5)) if len(roots) > 1 else 1.0
    den_df = power * (df_residual - (responses - df + 1) / 2) - num_df / 2 + 1
    return _with_f(math.exp(-log_ratio), float(np.expm1(log_ratio / power)), num_df, den_df)


def _hotelling_lawley(roots: Array, responses: int, df: int, df_residual: float) -> ManovaTest:
    trace = float(roots.sum())
    return _with_f(trace, trace / len(roots), responses * df, len(roots) * (df_residual - responses - 1) + 2)


def _roy(roots: Array, responses: int, df: int, df_residual: float) -> ManovaTest:
    larger = max(responses, df)
    return _with_f(float(roots[0]), float(roots[0]), larger, df_residual - larger + df)


class Criterion(NamedTuple):
    title: str
    test: Callable[[Array, int, int, float], ManovaTest]


CRITERIA = {
    "pillai": Criterion("Pillai's trace", _pillai),
    "wilks": Criterion("Wilks' lambda", _wilks),
    "hotelling_lawley": Criterion("the Hotelling-Lawley trace", _hotelling_lawley),
    "roy": Criterion("Roy's largest root", _roy),
}


def manova_test(criterion: str, roots: Array, responses: int, df: int, df_residual: float) -> ManovaTest:
    """Return a test from the eigenvalues of E⁻¹H, the largest first. A term without degrees of freedom has none."""
    if df <= 0:
        return ManovaTest()
    return CRITERIA[criterion].test(roots[: min(responses, df)], responses, df, df_residual)


def _whitened(rows: Array, residual_root: Array) -> Array:
    whitened: Array = linalg.solve_triangular(residual_root, rows.T, trans="T", check_finite=False).T
    return whitened


def roots_of_effects(effects: Array, residual_root: Array) -> Array:
    """Return the eigenvalues of E⁻¹H, where H is the cross-products of `effects`, which may have no rows."""
    roots: Array = linalg.svdvals(_whitened(effects, residual_root)) ** 2 if len(effects) else np.zeros(0)
    return roots


def roots_of_difference(smaller_root: Array, larger_root: Array, residual_root: Array) -> Array:
    """Return the eigenvalues of E⁻¹H, where H is what a larger model takes from a smaller one's residuals."""
    smaller, larger = _whitened(smaller_root, residual_root), _whitened(larger_root, residual_root)
    roots: Array = np.maximum(np.linalg.eigvalsh(smaller.T @ smaller - larger.T @ larger)[::-1], 0.0)
    return roots


def added_effects(columns: Array, fitted: Array, shift: Array | None, base: Array, added: Array) -> Array:
    """Return a root of the H that the columns `added` bring to the columns `base`, with a row for each df.

    `columns` and `fitted` are the two parts of a triangle: of the design less its `shift`, and of the fitted values.
    """
    order = np.concatenate([base, added]).astype(np.intp)
    with_response = np.pad(columns, ((0, 0), (0, 1)))  # any response will do, to find the aliased columns
    kept, _ = drop_aliased(r_factor(with_response[:, [*order, -1]]), rounding_noise(with_response, shift)[order])
    effects = r_factor(np.hstack([columns[:, order[kept]], fitted]))[: len(kept), len(kept) :]
    of_added: Array = effects[kept >= len(base)]
    return of_added


def combinations_tested(rows: Array, responses: int) -> int:
    """Return how many independent combinations of the responses some hypotheses are about, at most one for each."""
    by_response = rows.reshape(len(rows), responses, -1).transpose(1, 0, 2).reshape(responses, -1)
    by_response = by_response[by_response.any(axis=1)][:, by_response.any(axis=0)]
    by_response = by_response / column_norms(by_response.T)[:, None]
    values = linalg.svdvals(by_response / column_norms(by_response))
    return min(int(np.count_nonzero(values > SAME_COMBINATION * values[0])), len(rows))
