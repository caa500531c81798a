"""Henderson's mixed model equations for the random effects, where some grouping has a known covariance.

The effects of such a grouping have the covariance σ²·A⊗TTᵀ, with A = F·Q⁻¹·Fᵀ as in relationship.py. For any other
grouping F and Q are the identity. With those of all groupings along their diagonals, in the notation of reml.py,

    b = Λu,    Λ = F⊗T,    C = ΛᵀZᵀZΛ + Q⊗I,    K = ΛC⁻¹Λᵀ,    log|V| = log|C| − log|Q⊗I|.

No grouping's block of C need be block diagonal, so C is factorised whole: dense, or sparse in a fill-reducing order.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack

from lsmodels.common import Array, Matrix, lazy
from lsmodels.solvers.factorisation import invert_upper
from lsmodels.solvers.mixed.random_effects import Grouping, RepeatedBlocks, incidence
from lsmodels.solvers.mixed.related_effects import ConditionalEntries, ConditionalRoot, one_sided
from lsmodels.solvers.mixed.relationship import DENSE_SHARE, ByRoot, Relationship, stored_entries
from lsmodels.solvers.mixed.sampled_inverse import SampledInverse
from lsmodels.solvers.mixed.schur import ALWAYS_DENSE
from lsmodels.solvers.mixed.system import grouping_trace
from lsmodels.solvers.rows import dense
from lsmodels.solvers.supernodal import SupernodalFactor, entry_rows
from lsmodels.solvers.supernodes import FactorPlan

# With this many operations for each entry of C, one exact evaluation takes as long as a whole search by sampling.
COSTLY_WORK = 1e5


class RelatedElimination(NamedTuple):
    """What the criterion and the fit need of the system at one θ, once its factor is gone."""

    log_determinant: float  # of V
    traces: list[Array]  # for each grouping, the traces of A times the blocks of ZᵀV⁻¹Z for each two of its effects
    explained_changes: Array  # WᵀZKZᵀW, for the W of `ProfiledCriterion.information`
    latent: Array  # u
    latent_per_coef: Array  # −∂u/∂β
    diagonal: Array  # of C
    inverse: Matrix  # C⁻¹ where C can have entries; for a dense C, the inverse of its Cholesky triangle


class DenseFactor:
    """The factor of a dense matrix, which is overwritten."""

    def __init__(self, matrix: Array) -> None:
        column_major = matrix.T if matrix.flags.c_contiguous else matrix  # it is symmetric, and this saves a copy
        self.r = linalg.cholesky(column_major, overwrite_a=True, check_finite=False)
        self.log_determinant = 2 * float(np.log(self.r.diagonal()).sum())

    def solve(self, columns: Array) -> Array:
        solved: Array = linalg.cho_solve((self.r, False), columns, check_finite=False)
        return solved


SystemFactor = DenseFactor | SupernodalFactor | SampledInverse


class RelatedSystem:
    """The parts of C that serve for every θ. `relationships` has None for a grouping whose levels are independent.

    A vector of latent effects is laid out as one of effects is, with each latent level's side by side.
    """

    def __init__(
        self, groupings: Sequence[Grouping], relationships: Sequence[Relationship | None], zt_z: Matrix
    ) -> None:
        self._groupings = groupings
        self._sizes = [grouping.z.shape[1] for grouping in groupings]
        related = [
            relationship or ByRoot(sparse.eye_array(grouping.levels, format="csr"))
            for grouping, relationship in zip(groupings, relationships, strict=True)
        ]
        by_grouping = list(zip(related, self._sizes, strict=True))
        self._loadings = [_for_each_effect(each.loadings, size) for each, size in by_grouping]
        self._transposed_loadings = [loadings.T for loadings in self._loadings]
        self._spans = _spans([loadings.shape[0] for loadings in self._loadings])
        self._latent_spans = _spans([loadings.shape[1] for loadings in self._loadings])
        self._by_latent_level = RepeatedBlocks([(each.loadings.shape[1], size) for each, size in by_grouping])
        self.precision = sparse.csr_array(
            sparse.block_diag([_for_each_effect(each.precision, size) for each, size in by_grouping])
        )
        self.log_precision = sum(size * each.log_determinant for each, size in by_grouping)

        self.order = self._latent_spans[-1].stop
        blocks = self._latent_blocks(zt_z, self._loadings)
        entries = sum(stored_entries(block) for row in blocks for block in row) + self.precision.nnz
        self.is_dense = self.order <= ALWAYS_DENSE or entries > DENSE_SHARE * self.order**2
        self.gram = np.block([list(map(dense, row)) for row in blocks]) if self.is_dense else _joined(blocks)  # FᵀZᵀZF

    def _latent_blocks(self, matrix: Matrix, loadings: Sequence[Matrix]) -> list[list[Matrix]]:
        """Return Fᵀ·matrix·F, as a block for each two groupings."""
        parts = list(zip(self._spans, loadings, strict=True))
        return [[left.T @ (matrix[down, across] @ right) for across, right in parts] for down, left in parts]

    @lazy
    def _pattern(self) -> sparse.csr_array:
        """An entry wherever C can have one, or the variance of a level's effects needs one. None cancels."""
        ones = incidence([grouping._replace(z=np.ones(grouping.z.shape)) for grouping in self._groupings])
        by_level = RepeatedBlocks([(grouping.levels, grouping.z.shape[1]) for grouping in self._groupings])
        meetings = sparse.csr_array(ones.T @ ones + by_level.matrix([np.ones((size, size)) for size in self._sizes]))
        blocks = self._latent_blocks(meetings, [(loadings != 0).astype(float) for loadings in self._loadings])
        return sparse.csr_array(_joined(blocks) + abs(self.precision))

    @lazy
    def _plan(self) -> FactorPlan:
        return FactorPlan(self._pattern)

    @property
    def dense_order(self) -> int:
        """The order of a dense matrix that would take as long to factorise."""
        return self.order if self.is_dense else max(round((3 * self._plan.work) ** (1 / 3)), int(self.order**0.5))

    @property
    def is_costly(self) -> bool:
        return not self.is_dense and self._plan.work > COSTLY_WORK * self._pattern.nnz

    def to_effects(self, latent: Array) -> Array:
        """Return F·latent."""
        return np.concatenate([f @ latent[span] for f, span in zip(self._loadings, self._latent_spans, strict=True)])

    def to_latent(self, columns: Array) -> Array:
        """Return Fᵀ·columns."""
        return np.concatenate(
            [f @ columns[span] for f, span in zip(self._transposed_loadings, self._spans, strict=True)]
        )

    def by_level(self, roots: Sequence[Array]) -> Matrix:
        """Return I⊗T, with a copy of each grouping's matrix for each of its latent levels."""
        return self._by_latent_level.matrix(roots)

    def matrix(self, by_level: Matrix) -> Matrix:
        """Return C."""
        matrix = by_level.T @ (by_level.T @ self.gram).T
        if not self.is_dense:
            return sparse.csr_array(matrix + self.precision)
        matrix[entry_rows(self.precision), self.precision.indices] += self.precision.data
        return matrix

    def factorise(self, matrix: Matrix, *, sampled: bool) -> SystemFactor:
        """Return the factor of C, which may be overwritten, or if `sampled` a rough stand-in for it."""
        if self.is_dense:
            return DenseFactor(matrix)
        return SampledInverse(matrix) if sampled else SupernodalFactor(self._plan, matrix)

    def invert(self, factor: SystemFactor, roots: Sequence[Array], by_level: Matrix) -> tuple[Matrix, list[Array]]:
        """Use up the factor, and return the `inverse` and the `traces` of a `RelatedElimination`.

        FᵀZᵀV⁻¹ZΛ = FᵀZᵀZΛ·C⁻¹·Q, so Q cancels from the traces, and they need C⁻¹ only where C has entries.
        """
        if isinstance(factor, DenseFactor):
            kept = invert_upper(factor.r)
            upper_half, _ = lapack.dlauum(kept)
            inverse = np.add(upper_half, upper_half.T, order="C")
            inverse[np.diag_indices(self.order)] /= 2
        else:
            kept = inverse = factor.into_inverse(self._pattern)
        root_times_gram = by_level.T @ self.gram
        return kept, [
            grouping_trace(t, span, root_times_gram, inverse) for t, span in zip(roots, self._latent_spans, strict=True)
        ]

    def conditional(self, roots: Sequence[Array], inverse: Matrix) -> ConditionalRoot | ConditionalEntries:
        """Return K, from a `RelatedElimination`'s `inverse`."""
        by_level = self.by_level(roots)
        if self.is_dense:
            return ConditionalRoot(self.to_effects(by_level @ inverse))
        loadings = sparse.csr_array(sparse.block_diag(list(map(sparse.csr_array, self._loadings))) @ by_level)
        return ConditionalEntries(loadings, sparse.csr_array(sparse.tril(self.matrix(by_level))), one_sided(inverse))


def _for_each_effect(matrix: Matrix, size: int) -> Matrix:
    """Return matrix⊗I."""
    if size == 1:
        return matrix
    if sparse.issparse(matrix):
        return sparse.csr_array(sparse.kron(matrix, sparse.eye_array(size), format="coo"))
    return np.kron(matrix, np.eye(size))


def _spans(lengths: Sequence[int]) -> list[slice]:
    return [slice(stop - length, stop) for length, stop in zip(lengths, np.cumsum(lengths).tolist(), strict=True)]


def _joined(blocks: Sequence[Sequence[Matrix]]) -> sparse.csr_array:
    return sparse.csr_array(sparse.vstack([sparse.hstack(list(map(sparse.csr_array, row))) for row in blocks]))
