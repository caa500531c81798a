"""A score test of columns added to a fitted model, which holds its level under unequal or dependent noise.

With Z an orthonormal basis of what the model leaves of the added columns, and r its residuals, the classical statistic
is ‖Zᵀr‖² over the noise's variance. Where the noise is larger in some rows, that rejects half of all true hypotheses.
Inverting a sandwich estimate of the variance of Zᵀr mends the level, but with more than a few columns has little power.

So ‖Zᵀr‖² is kept, and judged by the mean and variance that it would have if each residual's sign were drawn at random.
With sᵢ = rᵢzᵢ, the mean is Σ‖sᵢ‖² and the variance is 2·Σ(sᵢᵀsⱼ)² over i ≠ j. These are the moments of the wild
bootstrap, without its draws. Rows that depend on each other are summed into one sᵢ.

Signs alone can't show an effect that rests on a few rows, however large it is. So a second test, with a small share of
the level, takes the noise from the residuals that are left once the added columns are fitted too, as HC3 does.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse, special

from lsmodels.common import Array, Matrix
from lsmodels.inference.hypotheses import Test, make_test
from lsmodels.solvers.solution import column_norms

DEPENDENT = 1e-7  # a column of which other columns leave only this share is taken to add nothing to them
EXACT = 1e-12  # residuals this far below the response are rounding
LEAST_ROOM = 1e-3  # of 1 − leverage; with less, a row is fitted exactly and its residual says nothing
# The moments are themselves estimates, and poor ones if a few rows make up most of the mean. So the statistic is
# referred to an F distribution, with this many denominator degrees of freedom for each column and each effective row.
# By simulation, 1 wastes power and infinity rejects 12% when the noise grows exponentially with an input.
DEGREES_PER_ROW = 2.0
# The second test's p-value is multiplied by this. Alone it can reject 9%; so reduced, it adds 1% at the worst.
SECOND_TEST_FACTOR = 20.0
LEAST_P = 1e-300  # below this a p-value can't be turned back into a statistic


class Noise(NamedTuple):
    """What a test may assume of the errors."""

    known: bool = False  # whether their variance is 1, as that of a binary response's Pearson residuals is
    counted: bool = False  # whether a row stands for several observations, so that only the known variance serves
    groupings: tuple[Array, ...] = ()  # codes from 0; rows that share a code in any of these may be dependent
    batched: bool = False  # whether the groups are stretches of a series, and so only nearly independent

    @property
    def fewest_groups(self) -> float:
        return min((int(codes.max()) + 1 for codes in self.groupings), default=math.inf)


class Score(NamedTuple):
    ratio: float  # the statistic over its degrees of freedom
    df: int
    df_residual: int
    p_value: float
    crowded: bool = False  # whether there is no test because the rows are too few

    def test(self, kind: str, label: str) -> Test:
        """With the statistic that has this p-value on the usual degrees of freedom, so that it reads as usual."""
        if math.isnan(self.p_value):
            return make_test(math.nan, 0, self.df_residual if kind == "F" else math.inf, kind, label)
        p_value, df_residual = max(self.p_value, LEAST_P), self.df_residual if kind == "F" else math.inf
        if kind == "F":
            unexplained = special.betaincinv(df_residual / 2, self.df / 2, p_value)
            statistic = (1 / max(unexplained, LEAST_P) - 1) * df_residual / self.df
        else:
            statistic = special.chdtri(self.df, p_value)
        if self.p_value < LEAST_P:
            statistic = max(statistic, self.ratio if kind == "F" else self.ratio * self.df)
        return Test(float(statistic), self.df, df_residual, self.p_value, kind, label)


NOTHING_ADDED = Score(math.nan, 0, 0, math.nan)
CROWDED = NOTHING_ADDED._replace(crowded=True)


def basis_of(columns: Array, beside: Array | None = None) -> Array:
    """An orthonormal basis of the columns, or of what the orthonormal columns `beside` leave of them."""
    lengths = column_norms(columns)
    columns = columns[:, lengths > 0] / lengths[lengths > 0]
    if not columns.size:
        return columns
    if beside is not None:
        columns -= beside @ (beside.T @ columns)
    q, r, _ = linalg.qr(columns, mode="economic", pivoting=True, overwrite_a=True, check_finite=False)
    return q[:, np.abs(r.diagonal()) > DEPENDENT]


def score_added(model: Array, added: Array, residual: Array, noise: Noise) -> Score:
    """`model` is an orthonormal basis of the fitted model's columns. All three arrays carry the rows' root weights."""
    z = basis_of(added, model)
    df = z.shape[1]
    df_residual = len(residual) - model.shape[1] - df
    if df_residual < (0 if noise.counted else 1):
        return CROWDED
    if not df:
        return NOTHING_ADDED
    left = residual - model @ (model.T @ residual)
    if np.linalg.norm(left) <= EXACT * np.linalg.norm(residual):
        return Score(0.0, df, max(df_residual, 1), 1.0)
    effects = left @ z
    explained = float(effects @ effects)
    rao = _Verdict(float(special.chdtrc(df, explained)), explained / df)
    if noise.counted:
        return Score(rao.ratio, df, max(df_residual, 1), rao.p_value)
    groups = _Groups.of(noise)
    terms = groups.sums(z * left[:, None]) / np.sqrt(groups.room(model, z))[:, None]
    verdict = _by_random_signs(explained, terms)
    if noise.known:
        # Rare events are too skewed for either alone: random signs overrate a run of zeros, and Rao's test one event.
        verdict = max(verdict, rao)
    else:
        room = groups.room(np.column_stack([model, z]), z)[:, None]
        refitted = np.where(room > LEAST_ROOM, groups.sums(z * (left - z @ effects)[:, None]) / room, terms)
        verdict = min(verdict, _by_refitted_noise(explained, refitted, groups.sums(z * z).sum(axis=1), df_residual))
    return Score(verdict.ratio, df, df_residual, verdict.p_value)


class _Verdict(NamedTuple):
    p_value: float  # first, so that verdicts are ordered by it
    ratio: float


class _Groups(NamedTuple):
    """The sets of rows that are independent of each other.

    Those of two groupings are stacked, which counts what they share twice and so errs on the safe side.
    """

    members: Matrix | None  # groups by rows; None if each row is its own group

    @staticmethod
    def of(noise: Noise) -> "_Groups":
        parts = [sparse.csr_array((np.ones(len(codes)), (codes, np.arange(len(codes))))) for codes in noise.groupings]
        return _Groups(sparse.csr_array(sparse.vstack(parts)) if parts else None)

    def sums(self, values: Array) -> Array:
        return values if self.members is None else self.members @ values

    def room(self, fitted: Array, z: Array) -> Array:
        """1 − each group's leverage: the share of its noise along `z` that the orthonormal columns `fitted` leave."""
        if self.members is None:
            leverage = np.einsum("ij,ij->i", fitted, fitted)
        else:
            absorbed = sum(np.square(self.sums(fitted * column[:, None])).sum(axis=1) for column in z.T)
            leverage = absorbed / np.maximum(self.sums(z * z).sum(axis=1), np.finfo(float).tiny)
        return np.maximum(1 - leverage, LEAST_ROOM)


def _by_random_signs(explained: float, terms: Array) -> _Verdict:
    df, sizes = terms.shape[1], np.einsum("ij,ij->i", terms, terms)
    mean = float(sizes.sum())
    variance = 2 * float(np.square(terms.T @ terms).sum() - sizes @ sizes)
    if not variance > EXACT * mean**2:  # one row holds all the evidence, and its sign is as likely as the other
        return _Verdict(1.0, 0.0)
    ratio = max(1 + (explained - mean) * math.sqrt(2 / (df * variance)), 0.0)
    effective_rows = mean**2 / float(sizes @ sizes)
    return _Verdict(float(special.fdtrc(df, DEGREES_PER_ROW * df * effective_rows, ratio)), ratio)


def _by_refitted_noise(explained: float, terms: Array, shares: Array, df_residual: int) -> _Verdict:
    """An F test with Satterthwaite's degrees of freedom. `shares` are how much of Z's squares each group holds."""
    sizes = np.einsum("ij,ij->i", terms, terms)
    mean = float(sizes.sum())
    if mean < EXACT**2 * explained:  # the added columns leave nothing but rounding
        return _Verdict(0.0, EXACT**-2)
    if not mean:
        return _Verdict(1.0, 0.0)
    # A normal error's fourth power averages three times its variance squared, so two thirds of it is excess.
    spread = float(np.square(terms.T @ terms).sum() - 2 / 3 * (sizes @ sizes))
    above = min(mean**2 / spread, terms.shape[1])
    below = min(float(shares.sum() ** 2 / (shares @ shares)), df_residual)
    return _Verdict(SECOND_TEST_FACTOR * float(special.fdtrc(above, below, explained / mean)), explained / mean)
