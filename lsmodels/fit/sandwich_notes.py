"""The notes on a robust covariance whose tests are known to be liberal on the data at hand.

The thresholds come from the simulations of docs/accuracy.md: above them a 5% test rejects under about 7% of true nulls.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array, agree, counted, joined
from lsmodels.notes import Note

MOST_JUDGED = 40  # coefficients whose effective counts are found: the first of each term, then a sample of the others
PIECES_PER_RESTRICTION = 15  # that a joint test needs for each restriction after the first, as Hotelling's T² shows
MOST_SPENT = 0.03  # of the rows, on coefficients: residuals shrink by that share, which uses up the margin left to 7%
MOST_SHORTFALL = 0.08  # of a variance, through autocorrelation that Bartlett's weights leave out
LEAST_SEEN = 0.85  # of a variance; to lose the rest takes a 5% test to 7%
# CR2's degrees of freedom are those of independent errors. With few of them, a test's level depends on that model:
# below 4 if the clusters are unequal (Tipton 2015), and in any case once a mere two clusters or so carry the estimate.
FEWEST_DF, FEWEST_DF_IF_UNEQUAL = 2.5, 4.0
LEAST_BALANCE = 0.8  # the squared mean of the clusters' sizes over their mean square, below which they are unequal
FEWEST_WILD = 8  # clusters; with 6 the wild bootstrap rejects up to 10% of true nulls, and with 8 up to 7%
MOST_WILD_SHARE = 0.4  # of a variance, from one cluster; each of two treated clusters among many supplies more


class Pieces(NamedTuple):
    """What a kind of sandwich is a sum over."""

    singular: str
    noun: str  # in the plural
    needed: float  # the effective number that a test of one coefficient needs
    remedy: str


_BOOTSTRAP = 'check with ls.bootstrap, or use with_vcov("classical") if the variance is constant'
# HC2 and HC3 undo the shrinking of residuals by leverage, so they get by with fewer rows.
ROWS_HC0_HC1 = Pieces("row", "rows", 30, 'use with_vcov("HC3")')
ROWS_HC2 = Pieces("row", "rows", 20, 'use with_vcov("HC3")')
ROWS_HC3 = Pieces("row", "rows", 12, _BOOTSTRAP)
ROWS_WITHOUT_LEVERAGES = Pieces("row", "rows", 30, 'check with ls.bootstrap, or with_vcov("classical")')
CLUSTERS = Pieces("cluster", "clusters", 25, "model the clusters with ls.lmer, or fit the clusters' means")
PERIODS = Pieces(
    "independent stretch of periods",
    "independent stretches of periods",
    30,
    "cluster by the units, and give each period an effect",
)
STRETCHES = Pieces(
    "independent stretch of rows",
    "independent stretches of rows",
    40,
    "model the autocorrelation, as with lagged terms",
)


def judged_columns(first_of_terms: Array, rank: int) -> Array:
    """Choose the kept columns to find effective counts for. All would cost more than a wide fit itself."""
    evenly_spaced = np.linspace(0, rank - 1, min(rank, MOST_JUDGED)).astype(np.intp)
    return np.union1d(first_of_terms[:MOST_JUDGED], evenly_spaced)


def few_pieces(pieces: Pieces, names: Sequence[str], counts: Array, restrictions: int) -> list[Note]:
    """Return a note if single tests, or failing that joint ones, rest on too few pieces.

    `counts` are the effective numbers behind the coefficients `names`. A joint test has up to `restrictions`.
    """
    if not len(counts):
        return []
    too_few = counts < pieces.needed
    if too_few.any():
        least, most = f"{counts[too_few].min():.0f}", f"{counts[too_few].max():.0f}"
        number = least if least == most else f"{least} to {most}"
        noun = pieces.singular if number == "1" else pieces.noun
        which = "" if too_few.all() else f" of {joined(np.array(names)[too_few].tolist())}"
        count = int(too_few.sum())
        text = (
            f"The standard {agree(count, 'error')}{which} {agree(count, 'rests', 'rest')} in effect (allowing for "
            f"unequal influence) on only {number} {noun}, too few for this covariance. P-values may be too small and "
            f"intervals too narrow; {pieces.remedy}."
        )
        return [Note(text, about_tests=True)]
    safe = 1 + int((np.median(counts) - pieces.needed) // PIECES_PER_RESTRICTION)
    if safe >= restrictions:
        return []
    text = (
        f"With so few {pieces.noun}, the p-value of a joint test of more than {counted(safe, 'coefficient')} may be "
        f"too small; test fewer at once, or {pieces.remedy}."
    )
    return [Note(text, about_tests=True, least_restrictions=safe + 1)]


def beyond_bias_reduction(names: Sequence[str], seen: Array, df: Array, sizes: Array) -> list[Note]:
    """Return notes on the tests that CR2 can't keep at their level.

    `seen` is the share of each coefficient's variance that shows in the residuals, and `df` are its degrees of freedom.
    `sizes` are those of the clusters.
    """
    fewest = FEWEST_DF if sizes.mean() ** 2 >= LEAST_BALANCE * np.square(sizes).mean() else FEWEST_DF_IF_UNEQUAL
    notes = []
    is_hidden, labels = seen < LEAST_SEEN, np.array(names)
    if is_hidden.any():
        text = (
            f"Much of the variance of {joined(labels[is_hidden].tolist())} comes from errors that the fit reproduces "
            "exactly, as with a single treated cluster or a cluster's own effect. No clustered covariance can see "
            "that part, so these p-values may be far too small and intervals too narrow; more such clusters are needed."
        )
        notes.append(Note(text, about_tests=True))
    if (is_few := (df < fewest) & ~is_hidden).any():
        few = labels[is_few].tolist()
        text = (
            f"The {agree(few, 'test')} of {joined(few)} {agree(few, 'has')} under {fewest:g} degrees of freedom, since "
            "few clusters carry the information. Such a test has little power, and if those clusters have the larger "
            "errors its p-value may be too small; more clusters, or more equal ones, are needed."
        )
        notes.append(Note(text, about_tests=True))
    return notes


def beyond_wild_bootstrap(shares: Array) -> list[str]:
    """Return why the wild bootstrap may miss its level, given each cluster's share of each tested variance."""
    doubts = []
    if shares.max() > MOST_WILD_SHARE:
        doubts.append(
            f"One cluster supplies {shares.max():.0%} of the variance of what is tested, as when only one or two are "
            "treated. The wild bootstrap may then seldom reject, even a false hypothesis."
        )
    if len(shares) < FEWEST_WILD:
        doubts.append(
            f"With only {len(shares)} clusters the wild bootstrap rejects up to twice as often as it should, so this "
            'p-value may be too small; with_vcov("CR2", by=...) keeps its level better.'
        )
    return doubts


def unadjusted(rank: int, nobs: int, remedy: str) -> list[Note]:
    """Return a note for a sandwich that makes no allowance for the degrees of freedom used, if those are many."""
    if rank <= MOST_SPENT * nobs:
        return []
    text = (
        f"This covariance doesn't allow for fitting {counted(rank, 'coefficient')} to {counted(nobs, 'row')}, so "
        f"p-values may be too small and intervals too narrow; use {remedy}."
    )
    return [Note(text, about_tests=True)]


def too_few_lags(ratios: Array, lags: int) -> list[Note]:
    """Return a note if the lags miss much. `ratios` are Newey–West variances over those that ignore autocorrelation.

    Were the scores autoregressive, a ratio r would mean that (r − 1/r)/(2·(lags + 1)) of the variance is lost.
    """
    if not ((ratios - 1 / ratios) / (2 * (lags + 1)) > MOST_SHORTFALL).any():
        return []
    text = (
        f"The autocorrelation is too strong for {counted(lags, 'lag')}, so p-values may be too small and intervals too "
        f"narrow; raise lags=, or {STRETCHES.remedy}."
    )
    return [Note(text, about_tests=True)]


def no_variance(names: Sequence[str], cause: str) -> list[Note]:
    """Return a warning on the coefficients whose robust variance is zero or negative, if there are any."""
    if not names:
        return []
    return [Note(f"There is no standard error for {joined(names, last='or')}: {cause}.", "model")]
