"""Which variance components of a mixed model the data can determine.

The likelihood sees the variances only through the covariance of the residuals from the fixed effects,
P(σ²I + Σ vᵢ·Z·Eᵢ·Zᵀ)P, with P the projection off X and one matrix Eᵢ for each variance or covariance vᵢ. So they are
determined if the matrices in that sum are linearly independent. With one grouping their inner products have a closed
form, and otherwise they are tried on a few random vectors. A known covariance between the levels is a factor of Eᵢ.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from lsmodels.common import Array
from lsmodels.solvers.mixed.one_grouping import OneGroupingCriterion
from lsmodels.solvers.mixed.reml import ProfiledCriterion

VANISHING = 1e-11  # of a squared length that is the difference of two sums of many terms
PROBE_SEED = 0x9E3779B97F4A7C15  # not one that people use, or a probe could be a column of their simulated data
INVOLVED = 1e-4  # the least weight of a parameter in a dependence of unit length
_RESIDUAL = -1  # stands in for the position of a grouping, for σ²


class Undetermined(NamedTuple):
    """The variances that the data can't determine. Groupings are given by their positions."""

    absorbed: list[int]  # the groupings with a variance whose effects lie within the fixed effects
    confounded: list[int]  # those with variances that can be traded against others
    with_residual: bool  # whether the residual variance is among those others
    idle: Array  # true for each entry of θ that belongs to an absorbed variance


def undetermined_variances(criterion: ProfiledCriterion, *, has_residual: bool = True) -> Undetermined:
    """Find the variances whose matrices vanish under the projection, and those whose matrices are dependent.

    Unless the model `has_residual` variance to estimate, nothing can be traded against that.
    """
    if isinstance(criterion, OneGroupingCriterion):
        gram, unprojected_squares = criterion.pattern_products
    else:
        gram, unprojected_squares = _cross_products(criterion)
    is_absorbed = gram.diagonal() <= VANISHING * unprojected_squares
    if not is_absorbed.any() and _clearly_independent(gram):
        return Undetermined(absorbed=[], confounded=[], with_residual=False, idle=is_absorbed[:-1])

    groupings = np.array([*(grouping for grouping, _, _ in criterion.entries), _RESIDUAL])
    others = np.flatnonzero(~is_absorbed & (has_residual | (groupings != _RESIDUAL)))
    lengths = np.sqrt(gram.diagonal()[others])
    eigenvalues, eigenvectors = np.linalg.eigh(gram[np.ix_(others, others)] / lengths / lengths[:, None])
    dependences = eigenvectors[:, eigenvalues <= VANISHING]
    involved = others[np.linalg.norm(dependences, axis=1) > INVOLVED]

    absorbed = set(groupings[is_absorbed].tolist())
    confounded = set(groupings[involved].tolist())
    return Undetermined(
        absorbed=sorted(absorbed - {_RESIDUAL}),
        confounded=sorted(confounded - {_RESIDUAL}),
        with_residual=_RESIDUAL in confounded,
        idle=is_absorbed[:-1],
    )


def _clearly_independent(gram: Array) -> bool:
    """Return whether no eigenvalue vanishes once `gram` has a unit diagonal, which is quicker than finding them."""
    _, not_positive = lapack.dpotrf(gram - VANISHING * np.diag(gram.diagonal()))
    return not not_positive


def _cross_products(criterion: ProfiledCriterion) -> tuple[Array, Array]:
    """Apply every matrix of the sum to the same random probes, and return the cross-products of the images.

    The residual's matrix comes last. Also return the images' squared lengths had there been no fixed effects.
    """
    system, x, count = criterion.system, criterion.x, len(criterion.entries)
    gram = np.zeros((count + 1, count + 1))
    unprojected_squares = np.zeros(count + 1)
    rng = np.random.default_rng(PROBE_SEED)
    probes = max(size for _, size in system.shapes)  # two levels then see every direction of their effects
    for _ in range(probes):
        probe = rng.random(len(x)) - 0.5
        zt_unprojected = system.zt @ probe
        probe -= x @ (probe @ x)
        zt_probe = system.zt @ probe
        related = criterion.relate(np.column_stack([zt_unprojected, zt_probe]))
        unprojected = _times_each_pattern(criterion, related[:, 0])
        # The images are P·Z times these columns. X has orthonormal columns, so ZᵀPZ = ZᵀZ − ZᵀX·XᵀZ.
        effects = _times_each_pattern(criterion, related[:, 1])
        within_fixed = criterion.zt_xy[:, :-1].T @ effects
        gram[:-1, :-1] += effects.T @ (system.gram @ effects) - within_fixed.T @ within_fixed
        gram[-1, :-1] += zt_probe @ effects
        gram[-1, -1] += probe @ probe
        unprojected_squares[:-1] += np.einsum("ij,ij->j", unprojected, system.gram @ unprojected)
        unprojected_squares[-1] += probe @ probe
    gram[:-1, -1] = gram[-1, :-1]
    return gram, unprojected_squares


def _times_each_pattern(criterion: ProfiledCriterion, effects: Array) -> Array:
    """Return Eᵢ·effects as column i.

    For the covariance of two effects, Eᵢ swaps those two within each level, and zeroes all others.
    """
    products = np.zeros((len(effects), len(criterion.entries)))
    targets = criterion.system.split(products)  # views, by grouping
    sources = criterion.system.split(effects)
    for column, (grouping, i, j) in enumerate(criterion.entries):
        targets[grouping][:, [i, j], column] = sources[grouping][:, [j, i]]
    return products
