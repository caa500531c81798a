"""The shares, standard deviations and correlations of a mixture's components, with errors by the delta method."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from lsmodels.common import Array
from lsmodels.inference.covariance import Covariance
from lsmodels.inference.hypotheses import critical_value
from lsmodels.models.mixture.function import MixtureMean


class Spreads(NamedTuple):
    """The arrays are components by parameters: the share, then each standard deviation, then each correlation."""

    names: Sequence[str]
    estimates: Array
    errors: Array
    responses: int

    def interval(self, level: float, df: float) -> tuple[Array, Array]:
        """Return intervals that are symmetric in the log-odds, the logarithm and Fisher's z, and so stay in range."""
        share, sds, correlations = np.hsplit(self.estimates, [1, 1 + self.responses])
        reach = np.multiply.outer([-1, 1], critical_value(level, df) * self.errors)
        of_share, of_sds, of_correlations = np.split(reach, [1, 1 + self.responses], axis=2)
        with np.errstate(all="ignore"):
            ends = (
                special.expit(special.logit(share) + np.where(share < 1, of_share / (share * (1 - share)), 0.0)),
                sds * np.exp(of_sds / sds),
                np.tanh(np.arctanh(correlations) + of_correlations / (1 - correlations**2)),
            )
        lower, upper = np.concatenate(ends, axis=2)
        return lower, upper


def spreads_of(function: MixtureMean, responses: Sequence[str], covariance: Covariance, rank: int) -> Spreads:
    """Return all parameters but the `rank` coefficients, which come first in the covariance."""
    free, components = function.free, function.components
    first, second = np.triu_indices(free.responses, 1)
    names = ["share", *(f"sd({name})" if free.responses > 1 else "sd" for name in responses)]
    names += [f"cor({responses[a]}, {responses[b]})" for a, b in itertools.combinations(range(free.responses), 2)]
    estimates, errors = np.zeros((2, free.count, len(names)))
    shares, (rows, columns) = components.shares, free.triangle
    for position, (root, chain) in enumerate(zip(components.roots, free.chain(components), strict=True)):
        matrix = root @ root.T
        sds = np.sqrt(matrix.diagonal())
        correlations = (matrix / np.outer(sds, sds))[first, second]
        estimates[position] = [shares[position], *(sds * function.scales), *correlations]

        # How the covariance changes with each entry of the whitener, the root's inverse; in units of the sds.
        changes = -chain[:, None, None] * (root.T[rows] / sds)[:, :, None] * (matrix[columns] / sds)[:, None, :]
        changes = changes + changes.swapaxes(1, 2)
        of_log_sds = changes.diagonal(axis1=1, axis2=2) / 2
        of_correlations = changes[:, first, second] - correlations * (of_log_sds[:, first] + of_log_sds[:, second])

        gradients = np.zeros((len(names), free.size + 1))
        gradients[0, free.places[:, -1]] = shares[position] * (np.eye(free.count)[position] - shares)
        entries = free.places[position, -1 - len(rows) : -1]
        gradients[1:, entries] = np.hstack([of_log_sds * sds * function.scales, of_correlations]).T
        errors[position] = covariance.errors_of(gradients[:, free.coef_count - rank : -1])
    if free.count == 1:
        errors[0, 0] = 0.0
    return Spreads(names, estimates, errors, free.responses)
