"""Whether chains have mixed: R-hat and effective sizes (Vehtari, Gelman, Simpson, Carpenter and Bürkner 2021).

Each function takes the draws of one quantity, as chains by draws. Chains are split in halves, so that a trend counts as
a disagreement, and draws are replaced by the normal scores of their ranks, so that no moment needs to exist.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from lsmodels.common import Array

# The authors' limits. With fewer effective draws, R-hat and the effective sizes are themselves unreliable.
MOST_RHAT = 1.01
LEAST_EFFECTIVE = 400
TAIL = 0.05  # the effective size in the tails is the smaller of those for this quantile and the opposite one
BLOM = 3 / 8  # the offset of the ranks that makes normal scores nearly unbiased


class Mixing(NamedTuple):
    """All are NaN for a quantity that is constant or undefined."""

    mcse: float  # the Monte Carlo standard error of the mean
    rhat: float
    ess_bulk: float
    ess_tail: float


def mixing_of(draws: Array) -> Mixing:
    if not np.isfinite(draws).all() or draws.min() == draws.max():
        return Mixing(math.nan, math.nan, math.nan, math.nan)
    halves = _halves(draws)
    lower, median, upper = np.quantile(draws, [TAIL, 0.5, 1 - TAIL])
    scores, size = _normal_scores(halves), np.abs(draws).max()  # dividing by the size keeps the squares in range
    with np.errstate(all="ignore"):
        return Mixing(
            mcse=float(size * (draws / size).std(ddof=1) / np.sqrt(_effective_size(halves / size))),
            rhat=float(np.fmax(_rhat(scores), _rhat(_normal_scores(np.abs(halves - median))))),
            ess_bulk=_effective_size(scores),
            ess_tail=float(np.fmin(_effective_size(1.0 * (halves <= lower)), _effective_size(1.0 * (halves <= upper)))),
        )


def effective_share(values: Array) -> float:
    """Return the least effective size of any parameter as a share of the draws, which are chains by draws by those."""
    sizes = [(each.ess_bulk, each.ess_tail) for each in map(mixing_of, np.moveaxis(values, 2, 0))]
    return float(np.nan_to_num(sizes).min() / (values.shape[0] * values.shape[1]))


def _halves(draws: Array) -> Array:
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: Array) -> Array:
    """Return the normal quantile of each draw's rank among all. Ties, which rejections make, share their mean rank."""
    _, positions, counts = np.unique(draws.ravel(), return_inverse=True, return_counts=True)
    ranks = np.cumsum(counts) - (counts - 1) / 2
    scores: Array = special.ndtri((ranks - BLOM) / (draws.size + 1 - 2 * BLOM))
    return scores[positions].reshape(draws.shape)


def _variances(chains: Array) -> tuple[np.float64, np.float64]:
    """Return the variance within the chains, and the estimate of the posterior's that counts their differences too."""
    length, within = chains.shape[1], chains.var(axis=1, ddof=1).mean()
    return within, within * (length - 1) / length + chains.mean(axis=1).var(ddof=1)


def _rhat(chains: Array) -> float:
    within, pooled = _variances(chains)
    return float(np.sqrt(pooled / within))


def _effective_size(chains: Array) -> float:
    """Return the number of draws over the sum of their autocorrelations at all lags.

    The sum is cut off by Geyer's (1992) rule: in a reversible chain the sums of successive pairs are positive and fall.
    """
    length, (within, pooled) = chains.shape[1], _variances(chains)
    if not pooled > 0:
        return math.nan
    padded = 2 * length  # so that the products don't wrap around
    power = np.abs(np.fft.rfft(chains - chains.mean(axis=1, keepdims=True), padded)) ** 2
    correlations = 1 - (within - np.fft.irfft(power.mean(axis=0), padded)[:length] / length) / pooled
    correlations[0] = 1.0
    pairs = correlations[: 2 * (length // 2)].reshape(-1, 2).sum(axis=1)
    last = (length - 4) // 2  # the final lags rest on too few products
    stop = int(np.argmax(np.append(pairs[:last] <= 0, True)))
    beyond = correlations[2 * stop] if pairs[stop] >= 0 else max(correlations[2 * stop], 0.0)
    time = 2 * np.minimum.accumulate(pairs[:stop]).sum() - 1 + beyond
    return float(chains.size / max(time, 1 / math.log10(chains.size)))
