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
from lsmodels.solvers.factorisation import column_norms

DEPENDENT = 1e-7  # a column of which other columns leave only this share is taken to add nothing to them
EXACT = 1e-12  # residuals this far below the response are rounding
LEAST_NOISE_SHARE = 1e-3  # this is 1 − leverage; with less, a row is fitted exactly and its residual says nothing
# The moments are themselves estimates, and poor ones if a few rows make up most of the mean. So the statistic is
# referred to an F distribution, with this many denominator degrees of freedom for each column and each effective row.
# By simulation, 1 wastes power and infinity rejects 12% when the noise grows exponentially with an input.
DEGREES_PER_ROW = 2.0
# The second test's p-value is multiplied by this. Alone it can reject 9%; so reduced, it adds 1% at the worst.
SECOND_TEST_FACTOR = 20.0
LEAST_P = 1e-300  # below this a p-value can't be turned back into a statistic


class NoiseAssumptions(NamedTuple):
    """What a test may assume of the errors."""

    known: bool = False  # whether their variance is 1, as that of a binary response's Pearson residuals is
    counted: bool = False  # whether a row stands for several observations, so that only the known variance serves
    groupings: tuple[Array, ...] = ()  # codes from 0; rows that share a code in any of these may be dependent
    batched: bool = False  # whether the groups are stretches of a series, and so only nearly independent

    @property
    def fewest_groups(self) -> float:
        """The number of groups in the coarsest grouping, which is infinite if the rows are independent."""
        return min((int(codes.max()) + 1 for codes in self.groupings), default=math.inf)


class ScoreTest(NamedTuple):
    """The result of a score test. If there is none, `df` is zero and the p-value is NaN."""

    ratio: float  # the statistic over its degrees of freedom
    df: int
    df_residual: int
    p_value: float
    crowded: bool = False  # whether there is no test because the rows are too few

    def test(self, kind: str, label: str) -> Test:
        """Return this as an "F" or a "chisq" test.

        Its statistic is the one that has this p-value on the usual degrees of freedom, so that it reads as usual.
        """
        df_residual = self.df_residual if kind == "F" else math.inf
        if math.isnan(self.p_value):
            return make_test(math.nan, 0, df_residual, kind, label)
        p_value = max(self.p_value, LEAST_P)
        if kind == "F":
            unexplained_share = special.betaincinv(df_residual / 2, self.df / 2, p_value)
            statistic = (1 / max(unexplained_share, LEAST_P) - 1) * df_residual / self.df
            raw_statistic = self.ratio
        else:
            statistic = special.chdtri(self.df, p_value)
            raw_statistic = self.ratio * self.df
        if self.p_value < LEAST_P:
            statistic = max(statistic, raw_statistic)
        return Test(
            statistic=float(statistic),
            df=self.df,
            df_residual=df_residual,
            p_value=self.p_value,
            kind=kind,
            label=label,
        )


NOTHING_ADDED = ScoreTest(ratio=math.nan, df=0, df_residual=0, p_value=math.nan)
CROWDED = NOTHING_ADDED._replace(crowded=True)


def orthonormal_basis(columns: Array, beside: Array | None = None) -> Array:
    """Return an orthonormal basis of the columns, or of what the orthonormal columns `beside` leave of them."""
    lengths = column_norms(columns)
    columns = columns[:, lengths > 0] / lengths[lengths > 0]
    if not columns.size:
        return columns
    if beside is not None:
        columns -= beside @ (beside.T @ columns)
    q, r, _ = linalg.qr(columns, mode="economic", pivoting=True, overwrite_a=True, check_finite=False)
    basis: Array = q[:, np.abs(r.diagonal()) > DEPENDENT]
    return basis


def score_test(model: Array, added: Array, residual: Array, noise: NoiseAssumptions) -> ScoreTest:
    """Test whether the columns `added` explain the residuals of a model.

    `model` is an orthonormal basis of the fitted model's columns. All three arrays carry the rows' root weights.
    """
    z = orthonormal_basis(added, model)
    df = z.shape[1]
    df_residual = len(residual) - model.shape[1] - df
    least_df_residual = 0 if noise.counted else 1  # counts need no estimate of their noise
    if df_residual < least_df_residual:
        return CROWDED
    if not df:
        return NOTHING_ADDED
    evidence = _weigh_evidence(model, z, residual, noise, df_residual)
    return ScoreTest(ratio=evidence.ratio, df=df, df_residual=max(df_residual, 1), p_value=evidence.p_value)


class _Evidence(NamedTuple):
    """One way's result. The p-value comes first, so that `min` gives the stronger of two and `max` the weaker."""

    p_value: float
    ratio: float


_NO_EVIDENCE = _Evidence(p_value=1.0, ratio=0.0)


def _weigh_evidence(model: Array, z: Array, residual: Array, noise: NoiseAssumptions, df_residual: int) -> _Evidence:
    """Judge ‖Zᵀr‖² in the ways that suit the noise, and combine them."""
    r = residual - model @ (model.T @ residual)
    if np.linalg.norm(r) <= EXACT * np.linalg.norm(residual):
        return _NO_EVIDENCE
    effects = r @ z
    explained = float(effects @ effects)
    by_rao = _Evidence(p_value=float(special.chdtrc(len(effects), explained)), ratio=explained / len(effects))
    if noise.counted:
        return by_rao

    groups = _IndependentGroups.under(noise)
    scores = groups.sums(z * r[:, None]) / np.sqrt(groups.noise_share(model, z))[:, None]
    by_signs = _by_random_signs(explained, scores)
    if noise.known:
        # Rare events are too skewed for either alone: random signs overrate a run of zeros, and Rao's test one event.
        return max(by_signs, by_rao)

    noise_share = groups.noise_share(np.column_stack([model, z]), z)[:, None]
    refitted_residual = r - z @ effects
    refitted_scores = groups.sums(z * refitted_residual[:, None]) / noise_share
    refitted_scores = np.where(noise_share > LEAST_NOISE_SHARE, refitted_scores, scores)
    return min(by_signs, _by_refitted_noise(explained, refitted_scores, groups.sums(z * z).sum(axis=1), df_residual))


class _IndependentGroups(NamedTuple):
    """The sets of rows that are independent of each other.

    Those of two groupings are stacked, which counts what they share twice and so errs on the safe side.
    """

    membership: Matrix | None  # groups by rows; None if each row is its own group

    @staticmethod
    def under(noise: NoiseAssumptions) -> "_IndependentGroups":
        if not noise.groupings:
            return _IndependentGroups(None)
        parts = [sparse.csr_array((np.ones(len(codes)), (codes, np.arange(len(codes))))) for codes in noise.groupings]
        return _IndependentGroups(sparse.csr_array(sparse.vstack(parts)))

    def sums(self, values: Array) -> Array:
        """Return a row for each group: the sum of its rows of `values`."""
        sums: Array = values if self.membership is None else self.membership @ values
        return sums

    def noise_share(self, fitted: Array, z: Array) -> Array:
        """Return 1 − each group's leverage: the share of its noise along `z` that the orthonormal `fitted` leave."""
        if self.membership is None:
            leverage = np.einsum("ij,ij->i", fitted, fitted)
        else:
            absorbed = sum(np.square(self.sums(fitted * column[:, None])).sum(axis=1) for column in z.T)
            leverage = absorbed / np.maximum(self.sums(z * z).sum(axis=1), np.finfo(float).tiny)
        share: Array = np.maximum(1 - leverage, LEAST_NOISE_SHARE)
        return share


def _by_random_signs(explained: float, scores: Array) -> _Evidence:
    """Judge the statistic by its mean and variance under random signs. `scores` has a row sᵢ for each group."""
    df = scores.shape[1]
    squares = np.einsum("ij,ij->i", scores, scores)
    mean = float(squares.sum())
    variance = 2 * float(np.square(scores.T @ scores).sum() - squares @ squares)
    if not variance > EXACT * mean**2:  # one row holds all the evidence, and its sign is as likely as the other
        return _NO_EVIDENCE
    ratio = max(1 + (explained - mean) * math.sqrt(2 / (df * variance)), 0.0)  # with the mean and variance of χ²/df
    effective_rows = mean**2 / float(squares @ squares)
    return _Evidence(p_value=float(special.fdtrc(df, DEGREES_PER_ROW * df * effective_rows, ratio)), ratio=ratio)


def _by_refitted_noise(explained: float, scores: Array, shares: Array, df_residual: int) -> _Evidence:
    """Judge the statistic by an F test with Satterthwaite's degrees of freedom.

    `scores` are made from the residuals of the larger model, and `shares` are how much of Z's squares each group holds.
    """
    squares = np.einsum("ij,ij->i", scores, scores)
    mean = float(squares.sum())
    if mean < EXACT**2 * explained:  # the added columns leave nothing but rounding
        return _Evidence(p_value=0.0, ratio=EXACT**-2)
    if not mean:
        return _NO_EVIDENCE
    # A normal error's fourth power averages three times its variance squared, so two thirds of it is excess.
    half_variance = float(np.square(scores.T @ scores).sum() - 2 / 3 * (squares @ squares))
    numerator_df = min(mean**2 / half_variance, scores.shape[1])
    denominator_df = min(float(shares.sum() ** 2 / (shares @ shares)), df_residual)
    ratio = explained / mean
    p_value = SECOND_TEST_FACTOR * float(special.fdtrc(numerator_df, denominator_df, ratio))
    return _Evidence(p_value=p_value, ratio=ratio)
