"""CR2, the clustered sandwich that is unbiased under a working model (Bell and McCaffrey 2002).

Residuals are smaller than errors, and most of all in what sways the estimates. With Θ the diagonal working covariance
and C the covariance that the residuals of a cluster then have, CR2 multiplies them by Θ^½(Θ^½CΘ^½)^(−½)Θ^½. Where C is
singular, as with an effect for each cluster, the inverse is Moore and Penrose's (Pustejovsky and Tipton 2018).

The working models are clubSandwich's: equal variances for least squares, whatever the weights, and the variances of
the family for a GLM. C is a diagonal matrix plus one of low rank, and is never formed. Clusters of like size are
stacked, filled up with rows of zeros, and corrected all at once.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array, progress
from lsmodels.inference.influence import FULL_LEVERAGE_GAP
from lsmodels.inference.inverse_root import inverse_root_times
from lsmodels.inference.nesting import cluster_of_levels
from lsmodels.inference.working_rows import DEPENDENT_COLUMN, ClusteredRows, Coded

STACK_VALUES = 2**20  # in the columns of one stack, unless a single cluster has more
SIZE_CLASSES = 4  # for each doubling of the clusters' size, so that filling up adds under a fifth to a stack
LEAST_VARIANCE = 1e-20  # of a cluster's largest; only separation gives less, and the root would then lose its digits
SAME_WEIGHT = 1e-12  # the relative difference up to which weights count as equal


class Corrected(NamedTuple):
    """For each of some clusters, in whitened coefficients: its corrected score, and the P and L of `cluster_df`."""

    scores: Array
    own: Array
    loadings: Array


class Stack(NamedTuple):
    """Some clusters' rows of the standardised problem, as clusters by rows by columns."""

    local: Array  # orthonormal columns for the effects nested in each cluster, where those matter
    shared: Array  # its rows of the shared basis
    residual: Array
    scales: Array  # the weights or the working variances, whichever the correction depends on


class BiasReduction:
    """The correction for some rows. `variances` are a GLM's working variances of the responses."""

    def __init__(self, rows: ClusteredRows, variances: Array | None) -> None:
        self._rows = rows
        scales = rows.weights if variances is None else variances
        self._scales = scales / scales.mean()
        self._is_plain = bool(np.ptp(self._scales) <= SAME_WEIGHT)
        self._is_weighted = variances is None and not self._is_plain
        # Nested effects drop out of the correction if the scales are constant within their levels, and only then
        # (Pustejovsky and Tipton 2023).
        drop_out = self._is_plain or all(_is_constant(self._scales, factor) for factor in rows.nested)
        self._local = [] if drop_out else [_numbered_within(factor, rows.clusters) for factor in rows.nested]

    @property
    def local_width(self) -> int:
        """The most columns that a cluster needs for its nested effects."""
        return sum(factor.levels for factor in self._local)

    def corrected(self) -> tuple[Corrected, Array, Array]:
        """Return the corrected clusters, the signs of their loadings, and the coefficients' working covariance."""
        basis = self._rows.shared_basis()
        to_x = basis.T @ self._rows.x
        variance = basis.T @ (self._scales[:, None] * basis) if self._is_weighted else np.eye(len(to_x))
        parts = []
        for stack in self._stacks(basis):
            if self._is_weighted:
                parts.append(_weighted(stack, to_x, variance))
            else:
                parts.append(_plain(stack, to_x) if self._is_plain else _by_variances(stack, to_x))
        signs = np.repeat([1.0, -1.0] if self._is_weighted else [-1.0], len(to_x))
        return Corrected(*map(np.concatenate, zip(*parts, strict=True))), signs, to_x.T @ variance @ to_x

    def _stacks(self, basis: Array) -> Iterator[Stack]:
        rows = self._rows
        order = np.argsort(rows.clusters.codes.astype(np.min_scalar_type(rows.clusters.levels)), kind="stable")
        sizes = np.bincount(rows.clusters.codes)
        starts = np.cumsum(sizes) - sizes
        for members in progress(_like_sized(sizes, basis.shape[1] + self.local_width), "clusters"):
            places = np.arange(sizes[members].max())
            # A cluster is filled up with its own last row, which `is_real` then turns to zeros.
            index = order[starts[members, None] + np.minimum(places, sizes[members, None] - 1)]
            is_real = (places < sizes[members, None])[:, :, None]
            yield Stack(
                local=_local_basis(self._local, index, np.sqrt(rows.weights[index, None]) * is_real),
                shared=basis[index] * is_real,
                residual=rows.residual[index, None] * is_real,
                scales=self._scales[index, None],
            )


def _is_constant(values: Array, factor: Coded) -> bool:
    of_levels = np.empty(factor.levels)
    of_levels[factor.codes] = values
    return bool(np.allclose(of_levels[factor.codes], values, rtol=SAME_WEIGHT, atol=0.0))


def _numbered_within(factor: Coded, clusters: Coded) -> Coded:
    """Return a nested factor with its levels numbered from 0 in each cluster."""
    homes = cluster_of_levels(*factor, clusters.codes)
    assert homes is not None
    counts = np.bincount(homes)
    numbers = np.argsort(np.argsort(homes, kind="stable")) - (np.cumsum(counts) - counts)[homes]
    return Coded(numbers[factor.codes], int(counts.max()))


def _like_sized(sizes: Array, width: int) -> list[Array]:
    """Return the clusters of each stack."""
    classes = np.ceil(SIZE_CLASSES * np.log2(sizes))
    stacks = []
    for size_class in np.unique(classes):
        members = np.flatnonzero(classes == size_class)
        step = max(STACK_VALUES // (max(int(sizes[members].max()), width) * width), 1)
        stacks += [members[start : start + step] for start in range(0, len(members), step)]
    return stacks


def _local_basis(factors: Sequence[Coded], index: Array, roots: Array) -> Array:
    """Return orthonormal columns for each cluster's nested effects, and zeros where it has fewer than others."""
    if not factors:
        return np.zeros((*index.shape, 0))
    codes = [factor.codes[index, None] for factor in factors]
    dummies = np.concatenate([(levels == np.arange(levels.max() + 1)) * roots for levels in codes], axis=2)
    lengths = np.linalg.norm(dummies, axis=1, keepdims=True)
    dummies /= np.where(lengths > 0, lengths, 1.0)
    if len(factors) == 1:
        return dummies
    values, axes = np.linalg.eigh(_t(dummies) @ dummies)
    basis: Array = dummies @ (axes * _inverse_roots(values, DEPENDENT_COLUMN)[:, None, :])
    return basis


def _t(matrices: Array) -> Array:
    return matrices.transpose(0, 2, 1)


def _inverse_roots(values: Array, floor: float | Array) -> Array:
    """Return 1/√value, and zero for those up to the floor."""
    return np.where(values > floor, values, np.inf) ** -0.5


def _reduced(*parts: Array) -> list[Array]:
    """Return some columns in orthonormal coordinates of their own span, so with no more rows than they are in all."""
    triangles = np.linalg.qr(np.concatenate(parts, axis=2), mode="r")
    return np.split(np.asarray(triangles), np.cumsum([part.shape[2] for part in parts[:-1]]), axis=2)


def _corrected_columns(covariance: Array, columns: Array) -> tuple[Array, Array]:
    """Return T = covariance^(−½)·columns, and Tᵀ·covariance·T."""
    values, axes = np.linalg.eigh(covariance)
    multipliers = _inverse_roots(values, FULL_LEVERAGE_GAP * np.maximum(values[:, -1:], 1.0))[:, :, None]
    seen = (_t(axes) @ columns) * (multipliers > 0)
    return axes @ (multipliers * seen), _t(seen) @ seen


def _plain(stack: Stack, to_x: Array) -> Corrected:
    """Correct clusters whose residuals have the covariance I − ZZᵀ."""
    z, residual = _reduced(stack.shared, stack.residual)
    corrected, own = _corrected_columns(np.eye(z.shape[1]) - z @ _t(z), z @ to_x)
    return Corrected((_t(corrected) @ residual)[:, :, 0], own, _t(z) @ corrected)


def _weighted(stack: Stack, to_x: Array, variance: Array) -> Corrected:
    """Correct the clusters of weighted least squares, for errors of equal variance.

    The hat matrix is ABᵀ, with A = Z/√w and B = Z√w. The residuals have the covariance I − ABᵀ − BAᵀ + A(BᵀB)Aᵀ, and
    `variance` is the part of BᵀB for the shared columns.
    """
    z, roots = np.concatenate([stack.local, stack.shared], axis=2), np.sqrt(stack.scales)
    a, b, residual = _reduced(z / roots, z * roots, stack.residual / roots)
    local, shared = slice(stack.local.shape[2]), slice(stack.local.shape[2], None)
    products, hat = _t(b) @ b, a @ _t(b)
    products[:, shared, shared] = variance
    covariance = np.eye(a.shape[1]) - hat - _t(hat) + a @ products @ _t(a)
    corrected, own = _corrected_columns(covariance, b[:, :, shared] @ to_x)

    on_a = _t(a[:, :, shared]) @ corrected
    on_b = _t(b[:, :, shared] - a[:, :, local] @ products[:, local, shared]) @ corrected
    # Between two clusters, aᵀΩa − aᵀb − bᵀa is a difference of two products, once the square is completed.
    values, axes = np.linalg.eigh(variance)
    negative = (axes / np.sqrt(values)).T @ on_b
    positive = (axes * np.sqrt(values)).T @ on_a - negative
    return Corrected((_t(corrected) @ residual)[:, :, 0], own, np.concatenate([positive, negative], axis=1))


def _by_variances(stack: Stack, to_x: Array) -> Corrected:
    """Correct clusters whose errors have the variances that the weights imply, which needs the root of V(I − ZZᵀ)V."""
    v = np.maximum(stack.scales / stack.scales.max(axis=1, keepdims=True), LEAST_VARIANCE)
    rooted, seen = inverse_root_times(v, np.concatenate([stack.local, stack.shared], axis=2), stack.shared @ to_x)
    corrected = v * rooted
    return Corrected((_t(corrected) @ stack.residual)[:, :, 0], _t(seen) @ seen, _t(stack.shared) @ corrected)
