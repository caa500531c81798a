"""The notes on a robust covariance whose tests are known to be liberal on the data at hand.

The thresholds come from the simulations of docs/accuracy.md: above them a 5% test rejects under about 7% of true nulls.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array, counted, listing
from lsmodels.notes import Note

MOST_JUDGED = 40  # coefficients whose effective counts are found: the first of each term, then a spread of the others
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
ROWS = (
    Pieces("rows", 30, 'use with_vcov("HC3")'),
    Pieces("rows", 30, 'use with_vcov("HC3")'),
    Pieces("rows", 20, 'use with_vcov("HC3")'),
    Pieces("rows", 12, _BOOTSTRAP),
)
CLUSTERS = Pieces("clusters", 25, "model the clusters with ls.lmer, or fit the clusters' means")
STRETCHES = Pieces("independent stretches of rows", 40, "model the autocorrelation, as with lagged terms")


def judged_columns(first_of_terms: Array, rank: int) -> Array:
    """Which of the kept columns to find effective counts for. All would cost more than a wide fit itself."""
    spread = np.linspace(0, rank - 1, min(rank, MOST_JUDGED)).astype(np.intp)
    return np.union1d(first_of_terms[:MOST_JUDGED], spread)


def few_pieces(pieces: Pieces, names: Sequence[str], counts: Array, restrictions: int) -> list[Note]:
    """`counts` are the effective numbers behind the coefficients `names`; a joint test has up to `restrictions`."""
    few = counts < pieces.needed
    if few.any():
        least, most = (f"{count:.0f}" for count in (counts[few].min(), counts[few].max()))
        which = (
            "The standard errors" if few.all() else f"The standard errors of {listing(np.array(names)[few].tolist())}"
        )
        text = (
            f"{which} rest in effect on only {least if least == most else f'{least} to {most}'} {pieces.noun}, too few "
            f"for this covariance. Their p-values may be too small and intervals too narrow; {pieces.remedy}."
        )
        return [Note(text, about_tests=True)]
    safe = 1 + int((np.median(counts) - pieces.needed) // PIECES_PER_RESTRICTION) if len(counts) else restrictions
    if safe >= restrictions:
        return []
    text = (
        f"With so few {pieces.noun}, the p-value of a joint test of more than {counted(safe, 'coefficient')} may be "
        f"too small; test fewer at once, or {pieces.remedy}."
    )
    return [Note(text, about_tests=True, least_restrictions=safe + 1)]


def unadjusted(rank: int, nobs: int, remedy: str) -> list[Note]:
    """For a sandwich that makes no allowance for the degrees of freedom that the fit has used."""
    if rank <= MOST_SPENT * nobs:
        return []
    text = (
        f"This covariance doesn't allow for fitting {counted(rank, 'coefficient')} to {counted(nobs, 'row')}, so "
        f"p-values may be too small and intervals too narrow; use {remedy}."
    )
    return [Note(text, about_tests=True)]


def too_few_lags(ratios: Array, lags: int) -> list[Note]:
    """`ratios` are Newey–West variances over those that ignore autocorrelation.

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
    """For the coefficients whose robust variance is zero or negative."""
    if not names:
        return []
    return [Note(f"There is no standard error for {listing(names)}: {cause}.", "model")]
