"""The penalised least-squares system of a mixed model's random effects, for given variance parameters.

In the notation of reml.py the system is ΛᵀZᵀZΛ + I (Bates, Mächler, Bolker and Walker 2015). A row belongs to one level
of each grouping, so the block of the first grouping, the largest, is block diagonal, and is eliminated for all its
levels at once as in MixedModels.jl. That leaves the later groupings' system S = Λ₂ᵀCΛ₂ + I, where C is the Schur
complement of schur.py.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lsmodels.common import Array, Matrix, lazy
from lsmodels.solvers.mixed.level_blocks import combine, inner_products, inverse_cholesky, outer_sums
from lsmodels.solvers.mixed.random_effects import ConditionalCovariance, Grouping, RepeatedBlocks, incidence
from lsmodels.solvers.mixed.schur import SchurRoute, choose_route


class EliminatedSystem(NamedTuple):
    """What the criterion and its gradient need of the system at one θ."""

    conditional: ConditionalCovariance
    log_determinant: float  # of the system, which is also that of V
    traces: list[Array]  # for each grouping, the sum over its levels of the diagonal blocks of ZᵀV⁻¹Z
    blocks: list[Array]  # for each grouping, each level's diagonal block of K


class PenalisedSystem:
    """Z and its cross-products, which are formed once and serve for every θ."""

    def __init__(self, groupings: Sequence[Grouping]) -> None:
        self.shapes = [(grouping.levels, grouping.z.shape[1]) for grouping in groupings]  # levels by effects
        self._groupings = groupings

    @lazy
    def z(self) -> Matrix:
        return incidence(self._groupings)

    @lazy
    def zt(self) -> Matrix:
        return self.z.T

    @lazy
    def gram(self) -> Matrix:
        return sparse.csr_array(self.zt) @ self.z

    @lazy
    def cross(self) -> Matrix:
        """ZᵀZ between the first grouping and the later ones."""
        first_width = math.prod(self.shapes[0])
        return self.gram[:first_width, first_width:]

    @lazy
    def _first_gram(self) -> Array:
        """The first grouping's diagonal blocks of ZᵀZ, with the levels last as in level_blocks.py."""
        return _levels_last(_diagonal_blocks(self.gram, 0, *self.shapes[0]))

    @lazy
    def _route(self) -> SchurRoute:
        later = slice(math.prod(self.shapes[0]), None)
        return choose_route(self._groupings, self.cross, self.gram[later, later])

    @lazy
    def _later_blocks(self) -> RepeatedBlocks:
        return RepeatedBlocks(self.shapes[1:])

    @property
    def later_effects(self) -> int:
        """The number of effects beyond the first grouping's, which is the order of what must be factorised."""
        return sum(levels * size for levels, size in self.shapes[1:])

    def split(self, columns: Array) -> list[Array]:
        """Return each grouping's rows of `columns`, as a view of levels by effects by any further axes."""
        parts = []
        start = 0
        for levels, size in self.shapes:
            stop = start + levels * size
            parts.append(columns[start:stop].reshape(levels, size, *columns.shape[1:]))
            start = stop
        return parts

    def diagonal_blocks(self) -> list[Array]:
        """Return, for each grouping, each level's diagonal block of ZᵀZ."""
        blocks = []
        start = 0
        for levels, size in self.shapes:
            blocks.append(_diagonal_blocks(self.gram, start, levels, size))
            start += levels * size
        return blocks

    def eliminate(self, roots: Sequence[Array]) -> EliminatedSystem:
        """Factorise the system for `roots`, which has each grouping's T. None of them may be exactly singular."""
        first_t, *later_ts = roots
        first_system = first_t.T @ combine(first_t.T, self._first_gram) + np.eye(len(first_t))[:, :, None]
        first_inverse = inverse_cholesky(first_system)
        transposed_root = first_t @ first_inverse
        first_k = outer_sums(transposed_root)
        first_alone, first_root = _levels_first(first_k), transposed_root.T

        later_root = self._later_blocks.matrix(later_ts)
        root_times_complement, system = _sandwich(later_root.T, self._route.complement(first_alone, first_root))
        factorisation, inverse = self._route.factorise(system)
        _, later_covariance = _sandwich(later_root, inverse)

        first_trace, first_blocks = self._first_trace_and_blocks(first_k, later_covariance)
        traces, blocks = [first_trace], [first_blocks]
        start = 0
        for t, (levels, size) in zip(later_ts, self.shapes[1:], strict=True):
            traces.append(grouping_trace(t, slice(start, start + levels * size), root_times_complement, inverse))
            blocks.append(_diagonal_blocks(later_covariance, start, levels, size))
            start += levels * size

        first_log_determinant = -2 * float(np.log(first_inverse.diagonal()).sum())
        return EliminatedSystem(
            conditional=ConditionalCovariance(
                first_alone=first_alone, cross=self.cross, later_root=later_root, factorisation=factorisation
            ),
            log_determinant=first_log_determinant + factorisation.log_determinant,
            traces=traces,
            blocks=blocks,
        )

    def _first_trace_and_blocks(self, first_k: Array, later_covariance: Matrix) -> tuple[Array, Array]:
        """Return the first grouping's entries of `EliminatedSystem.traces` and `EliminatedSystem.blocks`.

        For one level, let G be its block of ZᵀZ, K₁ its block of `first_k`, F its level form, and P = I − G·K₁.
        Its block of ZᵀV⁻¹Z is then P(G − F·Pᵀ), and its block of K is K₁ + K₁·F·K₁.
        """
        gram = self._first_gram
        forms = _levels_last(self._route.level_forms(later_covariance))
        unexplained = np.eye(len(gram))[:, :, None] - inner_products(gram, first_k)
        trace = inner_products(unexplained, gram - inner_products(unexplained, forms)).sum(axis=2)
        blocks = first_k + inner_products(inner_products(first_k, forms), first_k)
        return trace, blocks.transpose(2, 0, 1)


def _sandwich(root: Matrix, symmetric: Matrix) -> tuple[Matrix, Matrix]:
    """Return root·symmetric and root·symmetric·rootᵀ, for a `root` that is block diagonal."""
    if isinstance(symmetric, np.ndarray) and len(root.data) == len(symmetric):  # then the root is diagonal
        half = root.data[:, None] * symmetric
        return half, half * root.data
    half = root @ symmetric
    return half, root @ half.T


def _inner_product(first: Matrix, second: Matrix) -> float:
    """Return the sum of the products of two matrices' entries."""
    if isinstance(first, np.ndarray) and isinstance(second, np.ndarray):
        return float(np.einsum("ij,ij->", first, second))
    return float((first * second).sum())


def grouping_trace(t: Array, columns: slice, root_times_complement: Matrix, inverse: Matrix) -> Array:
    """Return a later grouping's entry of `EliminatedSystem.traces`, from its `columns` of Λ₂ᵀC and S⁻¹.

    Z₂ᵀV⁻¹Z₂·Λ₂ = C·Λ₂·S⁻¹, and its diagonal blocks need S⁻¹ only where S has entries.
    """
    columns_by_effect = [slice(columns.start + effect, columns.stop, len(t)) for effect in range(len(t))]
    trace_times_t = np.array(
        [
            [_inner_product(root_times_complement[:, a], inverse[:, b]) for b in columns_by_effect]
            for a in columns_by_effect
        ]
    )
    return symmetric_part(np.linalg.solve(t.T, trace_times_t.T))


def symmetric_part(matrix: Array) -> Array:
    """Return the mean of a matrix and its transpose, for one that only its errors keep from being symmetric."""
    symmetric: Array = (matrix + matrix.T) / 2
    return symmetric


def _levels_last(blocks: Array) -> Array:
    return np.ascontiguousarray(blocks.transpose(1, 2, 0))


def _levels_first(blocks: Array) -> Array:
    return np.ascontiguousarray(blocks.transpose(2, 0, 1))


def _diagonal_blocks(matrix: Matrix, start: int, levels: int, size: int) -> Array:
    """Return the stack of a symmetric matrix's diagonal blocks for one grouping, whose columns begin at `start`."""
    bands = [matrix.diagonal(offset) for offset in range(size)]

    def entry_of_each_level(a: int, b: int) -> Array:
        band: Array = bands[abs(a - b)]
        return band[start + min(a, b) :: size][:levels]

    entries = [[entry_of_each_level(a, b) for b in range(size)] for a in range(size)]
    return np.transpose(entries, (2, 0, 1))
