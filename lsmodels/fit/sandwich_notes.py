"""The notes on a robust covariance whose tests are known to be liberal on the data at hand.

The thresholds come from the simulations of docs/accuracy.md: above them a 5% test rejects under about 7% of true nulls.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array, counted, listing
from lsmodels.notes import Note

MOST_JUDGED = 40  # coefficients whose effective counts are found: the first of each term, then a sample of the others
PIECES_PER_RESTRICTION = 15  # that a joint test needs for each restriction after the first, as Hotelling's T² shows
MOST_SPENT = 0.03  # of the rows, on coefficients: residuals shrink by that share, which uses up the margin left to 7%
MOST_SHORTFALL = 0.08  # of a variance, through autocorrelation that Bartlett's weights leave out


class Pieces(NamedTuple):
    """What a kind of sandwich is a sum over."""

    noun: str
    needed: float  # the effective number that a test of one coefficient needs
    remedy: str


_BOOTSTRAP = 'check with ls.bootstrap, or use with_vcov("classical") if the variance is constant'
# HC2 and HC3 undo the shrinking of residuals by leverage, so they get by with fewer rows.
ROWS_HC0_HC1 = Pieces("rows", 30, 'use with_vcov("HC3")')
ROWS_HC2 = Pieces("rows", 20, 'use with_vcov("HC3")')
ROWS_HC3 = Pieces("rows", 12, _BOOTSTRAP)
ROWS_WITHOUT_LEVERAGES = Pieces("rows", 30, 'check with ls.bootstrap, or with_vcov("classical")')
CLUSTERS = Pieces("clusters", 25, "model the clusters with ls.lmer, or fit the clusters' means")
PERIODS = Pieces("independent stretches of periods", 20, "cluster by the units, and give each period an effect")
STRETCHES = Pieces("independent stretches of rows", 40, "model the autocorrelation, as with lagged terms")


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
        subject = "The standard errors"
        if not too_few.all():
            subject += f" of {listing(np.array(names)[too_few].tolist())}"
        text = (
            f"{subject} rest in effect on only {number} {pieces.noun}, too few for this covariance. Their p-values "
            f"may be too small and intervals too narrow; {pieces.remedy}."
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
    return [Note(f"There is no standard error for {listing(names)}: {cause}.", "model")]
