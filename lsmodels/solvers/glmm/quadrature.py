"""The integral over the random effects, given their modes: Laplace's approximation, or adaptive quadrature.

For one level, let d(u) be the deviance of its rows plus ‖u‖², û its mode, and RRᵀ its block of A⁻¹. With the nodes zₖ
and the weights ωₖ of the Gauss–Hermite rule for the standard normal distribution (Liu and Pierce 1994), the level adds

    log|A| − 2·log Σ ωₖ·exp(−½·d(û + R·zₖ) + ½‖zₖ‖²)

to the criterion. A single node gives log|A| + d(û), which is Laplace's approximation and holds for any groupings.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from lsmodels.common import Array
from lsmodels.solvers.glmm.modes import Mode
from lsmodels.solvers.glmm.response import RowResponse
from lsmodels.solvers.glmm.system import FactorisedSystem, ReweightedSystem
from lsmodels.solvers.mixed.random_effects import Grouping
from lsmodels.solvers.threads import stop_if_cancelled

CHUNK_VALUES = 2**16  # rows times nodes that are evaluated at once, which keeps them in the cache


class Integral(NamedTuple):
    """The criterion, and its derivatives by each thing that it depends on directly, with all the others held."""

    value: float
    by_predictor: Array  # for each row
    by_roots: list[Array]  # by each grouping's T
    by_modes: Array
    by_system: Array  # by the entries of A
    by_shape: Array


def laplace(system: ReweightedSystem, response: RowResponse, mode: Mode, factorised: FactorisedSystem) -> Integral:
    """Return Laplace's approximation. `factorised` is A."""
    by_predictor = -2 * mode.terms.score
    by_level = zip(system.split(system.zt @ by_predictor), system.split(mode.spherical), strict=True)
    return Integral(
        value=mode.penalised_deviance + factorised.log_determinant,
        by_predictor=by_predictor,
        by_roots=[slopes.T @ spherical for slopes, spherical in by_level],
        by_modes=-2 * mode.pull,
        by_system=factorised.inverse,
        by_shape=response.criterion_by_shape(mode.eta, mode.shape).sum(axis=-1),
    )


class Quadrature:
    """The rule with `nodes` nodes for each effect of a model's only grouping."""

    def __init__(self, groupings: Sequence[Grouping], nodes: int) -> None:
        (self.grouping,) = groupings
        rows, size = self.grouping.z.shape
        places, weights = special.roots_hermitenorm(nodes)
        grid = np.array(list(itertools.product(range(nodes), repeat=size)))
        self.nodes = places[grid]
        self.log_weights = (np.log(weights / weights.sum()) + places**2 / 2)[grid].sum(axis=1)
        membership = (np.ones(rows), self.grouping.codes, np.arange(rows + 1))
        self._sum_by_level = sparse.csc_array(membership, (self.grouping.levels, rows))

    def __call__(
        self, system: ReweightedSystem, response: RowResponse, mode: Mode, factorised: FactorisedSystem
    ) -> Integral:
        """Return the integral. Its derivatives are averages over the nodes, by their shares of each level's sum."""
        (t,), root, codes = mode.roots, factorised.first_root, self.grouping.codes
        levels, size = system.shapes[0]
        modes = mode.spherical.reshape(levels, size)
        at_modes = self._sum_by_level @ mode.terms.deviance + np.square(modes).sum(axis=1)
        loadings = np.einsum("ia,iab->bi", self.grouping.z @ t, root[codes])  # of each row's predictor on a node

        totals, by_predictor = np.zeros(levels), np.zeros(len(codes))
        by_shape = np.zeros((len(mode.shape), len(codes)))
        by_root, by_modes, by_spread = np.zeros(root.shape), np.zeros(modes.shape), np.zeros(root.shape)
        nodes_per_chunk = max(CHUNK_VALUES // len(codes), 1)
        for start in range(0, len(self.nodes), nodes_per_chunk):
            stop_if_cancelled()
            chunk = slice(start, start + nodes_per_chunk)
            eta = mode.eta + self.nodes[chunk] @ loadings  # nodes by rows
            spherical = modes[:, :, None] + root @ self.nodes[chunk].T  # levels by effects by nodes
            terms = response.terms(eta, mode.shape)
            rise = self._sum_by_level @ terms.deviance.T + np.square(spherical).sum(axis=1) - at_modes[:, None]
            heights = np.exp(self.log_weights[chunk] - np.where(np.isnan(rise), np.inf, rise) / 2)
            row_heights = heights[codes].T
            slopes = np.where(row_heights > 0, -2 * row_heights * terms.score, 0.0)  # a mean may overflow at a far node
            by_effects = (system.zt @ slopes.T).reshape(spherical.shape)
            by_spherical = t.T @ by_effects + 2 * heights[:, None, :] * spherical

            totals += heights.sum(axis=1)
            by_predictor += slopes.sum(axis=0)
            by_shape += np.where(row_heights > 0, row_heights * response.criterion_by_shape(eta, mode.shape), 0).sum(1)
            by_root += by_effects @ spherical.transpose(0, 2, 1)
            by_modes += by_spherical.sum(axis=2)
            by_spread += by_spherical @ self.nodes[chunk]

        by_level = totals[:, None, None]
        return Integral(
            value=mode.penalised_deviance + factorised.log_determinant - 2 * float(np.log(totals).sum()),
            by_predictor=by_predictor / totals[codes],
            by_roots=[(by_root / by_level).sum(axis=0)],
            by_modes=(by_modes / totals[:, None]).ravel(),
            by_system=factorised.inverse + _through_root(root, by_spread / by_level).ravel(),
            by_shape=(by_shape / totals[codes]).sum(axis=1),
        )


def _through_root(root: Array, by_root: Array) -> Array:
    """Turn derivatives by each level's R into those by its block of A.

    R⁻ᵀ is the block's Cholesky factor, so dR = −R·Φ(Rᵀ·dA·R)ᵀ, where Φ keeps the lower triangle and half the diagonal.
    """
    size = root.shape[1]
    halved = (by_root.transpose(0, 2, 1) @ root) * (np.tri(size) - np.eye(size) / 2)
    one_sided = root @ halved @ root.transpose(0, 2, 1)
    symmetric: Array = -(one_sided + one_sided.transpose(0, 2, 1)) / 2
    return symmetric
