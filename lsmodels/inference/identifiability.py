"""Which variance components of a mixed model the data can determine.

The likelihood sees the variances only through the covariance of the residuals from the fixed effects,
P(σ²I + Σ vᵢ·Z·Eᵢ·Zᵀ)P, with P the projection off X and one matrix Eᵢ for each variance or covariance vᵢ. So they are
determined if the matrices in that sum are linearly independent, which is tried on a few random vectors.
"""

from typing import NamedTuple

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.mixed.reml import Criterion

VANISHING = 1e-11  # of a squared length that is the difference of two sums of many terms
PROBE_SEED = 0x9E3779B97F4A7C15  # not one that people use, or a probe could be a column of their simulated data
INVOLVED = 1e-4  # the least weight of a parameter in a dependence of unit length


class Undetermined(NamedTuple):
    """Groupings, by position."""

    absorbed: list[int]  # those with a variance whose effects lie within the fixed effects
    confounded: list[int]  # those with variances that can be traded against others
    with_residual: bool  # whether the residual variance is among those others
    idle: Array  # true for each entry of θ that belongs to an absorbed variance


def _cross_products(criterion: Criterion) -> tuple[Array, Array]:
    """Of the matrices' images, the residual's last; and the images' squared lengths had there been no fixed effects."""
    system, x, count = criterion.system, criterion.x, len(criterion.entries)
    gram, unprojected = np.zeros((count + 1, count + 1)), np.zeros(count + 1)
    rng = np.random.default_rng(PROBE_SEED)
    for _ in range(max(size for _, size in system.shapes)):  # two levels then see every direction of their effects
        probe = rng.random(len(x)) - 0.5
        by_effect = system.z.T @ probe
        probe -= x @ (probe @ x)
        projected = system.z.T @ probe
        images, whole = np.zeros((2, len(projected), count))
        for at, (k, i, j) in enumerate(criterion.entries):
            for target, source in ((images, projected), (whole, by_effect)):
                system.split(target)[k][:, [i, j], at] = system.split(source)[k][:, [j, i]]
        within_fixed = criterion.zxy[:, :-1].T @ images
        gram[:-1, :-1] += images.T @ (system.gram @ images) - within_fixed.T @ within_fixed
        gram[-1, :-1] = gram[:-1, -1] = gram[-1, :-1] + projected @ images
        gram[-1, -1] += probe @ probe
        unprojected += np.append(np.einsum("ij,ij->j", whole, system.gram @ whole), probe @ probe)
    return gram, unprojected


def undetermined_variances(criterion: Criterion) -> Undetermined:
    gram, unprojected = _cross_products(criterion)
    owners = np.array([*(k for k, _, _ in criterion.entries), -1])
    absorbed = gram.diagonal() <= VANISHING * unprojected
    present = np.flatnonzero(~absorbed)
    scale = np.sqrt(gram.diagonal()[present])
    eigenvalues, eigenvectors = np.linalg.eigh(gram[np.ix_(present, present)] / scale / scale[:, None])
    involved = np.linalg.norm(eigenvectors[:, eigenvalues <= VANISHING], axis=1) > INVOLVED
    confounded = set(owners[present[involved]].tolist())
    return Undetermined(
        sorted(set(owners[absorbed].tolist()) - {-1}), sorted(confounded - {-1}), -1 in confounded, absorbed[:-1]
    )
