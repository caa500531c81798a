"""Four routes to the Schur complement that is left when the first grouping of a mixed model is eliminated.

Split Z into the first grouping's columns Z₁ and the later ones Z₂, and let K₁ be the block-diagonal K of the first
grouping alone. With `cross` = Z₁ᵀZ₂, the complement is

    C = Z₂ᵀZ₂ − crossᵀ·K₁·cross.

Each pair of later effects that meet in a level of the first grouping gives one term of it. Where those are a large
share of all pairs, the BLAS on dense rows is quickest. Otherwise they are listed once or, if too many to hold, found
by sparse products each time. C itself is dense, or sparse where that is too large or clearly cheaper.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from lsmodels.common import Array, Matrix, lazy
from lsmodels.solvers.factorisation import CholeskyFactorisation, Triangular
from lsmodels.solvers.mixed.random_effects import Grouping, block_diagonal, incidence
from lsmodels.solvers.sparse_factor import SparseCholesky, ldl

LARGEST_DENSE = 6_000  # later effects; a dense C of this order takes 288 MB, and several such matrices are held
# A smaller C is sparse too if under SPARSE_SHARE of it can be filled, unless it is so small that dense is quick anyway.
SPARSE_SHARE = 0.01
ALWAYS_DENSE = 300
CHUNK_VALUES = 2**21  # of `cross` that are made dense at a time: 16 MB
MOST_PAIRS = 2**24  # bounds the memory of the list of pairs, to a few hundred MB
BLAS_ADVANTAGE = 100  # dense multiplications in the time of one listed pair


class SchurRoute(ABC):
    """One way to compute with the Schur complement.

    `later_gram` is Z₂ᵀZ₂, and the first grouping has `size` effects in each of its `levels`.
    """

    def __init__(self, cross: Matrix, later_gram: Matrix, levels: int, size: int) -> None:
        self.cross = cross
        self.later_gram = later_gram
        self.levels = levels
        self.size = size

    @abstractmethod
    def complement(self, first_alone: Array, first_root: Array) -> Matrix:
        """Return C. `first_alone` has the blocks of K₁, each of which is root·rootᵀ for its block of `first_root`."""

    @abstractmethod
    def level_forms(self, later_covariance: Matrix) -> Array:
        """Return the diagonal blocks of cross·K₂·crossᵀ by level, where K₂ is the later groupings' part of K."""

    @abstractmethod
    def factorise(self, system: Matrix) -> tuple[CholeskyFactorisation, Matrix]:
        """Return the factorisation of I + `system`, and its inverse at least wherever C can have entries.

        `system` may be overwritten. `LinAlgError` is raised if rounding has left the sum not positive definite.
        """


class _DenseComplement(SchurRoute):
    """The routes on which C is a dense matrix."""

    def factorise(self, system: Matrix) -> tuple[CholeskyFactorisation, Matrix]:
        width = system.shape[0]
        if not width:
            return Triangular(np.zeros((0, 0))), np.zeros((0, 0))
        system.flat[:: width + 1] += 1.0
        column_major = system.T if system.flags.c_contiguous else system  # it is symmetric, and this saves a copy
        r, failed = lapack.dpotrf(column_major, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError
        factorisation = Triangular(r)
        upper_half, _ = lapack.dlauum(factorisation.inverse)
        inverse = np.add(upper_half, upper_half.T, order="C")
        inverse.flat[:: width + 1] /= 2
        return factorisation, inverse

    def _chunks(self) -> Iterator[tuple[slice, Array]]:
        """Yield some levels at a time, with their dense rows of `cross` as levels by effects by later effects."""
        width = self.cross.shape[1]
        levels_per_chunk = max(CHUNK_VALUES // (width * self.size), 1)
        if levels_per_chunk >= self.levels:
            yield slice(0, self.levels), self._all_rows
            return
        for start in range(0, self.levels, levels_per_chunk):
            levels = slice(start, start + levels_per_chunk)
            yield levels, self._rows_of(levels).toarray().reshape(-1, self.size, width)

    @lazy
    def _all_rows(self) -> Array:
        rows: Array = self.cross.toarray()
        return rows.reshape(self.levels, self.size, -1)

    def _rows_of(self, levels: slice) -> Matrix:
        return self.cross[levels.start * self.size : levels.stop * self.size]


class _ByDenseRows(_DenseComplement):
    """The route for levels that each meet many of the later effects."""

    def complement(self, first_alone: Array, first_root: Array) -> Matrix:
        complement = self.later_gram.copy()
        for levels, rows in self._chunks():
            transposed = np.ascontiguousarray(first_root[levels].transpose(0, 2, 1))
            scaled = (transposed * rows if self.size == 1 else transposed @ rows).reshape(-1, len(complement))
            complement -= scaled.T @ scaled
        return complement

    def level_forms(self, later_covariance: Matrix) -> Array:
        forms = np.zeros((self.levels, self.size, self.size))
        for levels, rows in self._chunks():
            product = rows.reshape(-1, len(later_covariance)) @ later_covariance
            forms[levels] = np.einsum("laj,lbj->lab", rows, product.reshape(rows.shape))
        return forms


class _ByListedPairs(_DenseComplement):
    """The route for few pairs. Both results are linear in their argument, so one sparse matrix gives either."""

    def __init__(self, cross: Matrix, later_gram: Matrix, levels: int, size: int) -> None:
        super().__init__(cross, later_gram, levels, size)
        # A term of C is an entry of `cross`, one of its level's block of K₁, and a whole row of `cross`. `pairs` has a
        # copy of that row for each term, in the columns of the entries of C that it adds to. They are in the order of
        # C's rows, so that a product stays within one of those at a time, and so in the processor's cache.
        width = cross.shape[1]
        entries = cross.tocsc().tocoo()
        effects = np.arange(size)
        self.values = entries.data.repeat(size)
        self.in_blocks = (entries.row[:, None].astype(np.intp) * size + effects).ravel()
        rows = cross[((entries.row - entries.row % size)[:, None] + effects).ravel()]
        rows.indices += np.repeat(entries.col.repeat(size) * width, np.diff(rows.indptr))
        self.pairs = sparse.csr_array((rows.data, rows.indices, rows.indptr), (len(self.values), width**2))

    def complement(self, first_alone: Array, first_root: Array) -> Matrix:
        complement = (self.pairs.T @ (-self.values * first_alone.ravel()[self.in_blocks])).reshape(
            self.later_gram.shape
        )
        complement += self.later_gram
        return complement

    def level_forms(self, later_covariance: Matrix) -> Array:
        terms = self.values * (self.pairs @ later_covariance.ravel())
        return np.bincount(self.in_blocks, terms, self.levels * self.size**2).reshape(self.levels, self.size, self.size)


class _BySparseProducts(_DenseComplement):
    """The route for pairs that are a small share of all, but too many to list."""

    def complement(self, first_alone: Array, first_root: Array) -> Matrix:
        return self.later_gram - (self.cross.T @ (block_diagonal(first_alone) @ self.cross)).toarray()

    def level_forms(self, later_covariance: Matrix) -> Array:
        forms = np.zeros((self.levels, self.size, self.size))
        for levels, rows in self._chunks():
            product = self._rows_of(levels) @ later_covariance
            forms[levels] = np.einsum("laj,lbj->lab", rows, product.reshape(rows.shape))
        return forms


class _SparseComplement(SchurRoute):
    """The route on which C stays sparse. `pattern` has an entry wherever C can have one."""

    def __init__(self, cross: Matrix, later_gram: Matrix, levels: int, size: int, pattern: Matrix) -> None:
        super().__init__(cross, later_gram, levels, size)
        self.pattern = pattern

    def complement(self, first_alone: Array, first_root: Array) -> Matrix:
        return self.later_gram - self.cross.T @ (block_diagonal(first_alone) @ self.cross)

    def level_forms(self, later_covariance: Matrix) -> Array:
        size = self.size
        forms = np.zeros((self.levels, size, size))
        product = self.cross @ later_covariance
        for a, b in zip(*np.tril_indices(size), strict=True):
            forms[:, a, b] = forms[:, b, a] = (self.cross[a::size] * product[b::size]).sum(axis=1)
        return forms

    def factorise(self, system: Matrix) -> tuple[CholeskyFactorisation, Matrix]:
        width = system.shape[0]
        parts = ldl(system + sparse.eye_array(width))
        if parts is None or not parts.positive_definite:
            raise np.linalg.LinAlgError
        factorisation = SparseCholesky(*parts, scale=np.ones(width), lengths=np.ones(width))
        if (
            self.pattern.nnz == width
        ):  # S is diagonal, as for an intercept whose levels hold those of the first grouping
            return factorisation, sparse.diags_array(1 / (system.diagonal() + 1), format="csr")
        return factorisation, factorisation.inverse_at(self.pattern)


def choose_route(groupings: Sequence[Grouping], cross: Matrix, later_gram: Matrix) -> SchurRoute:
    """Return the route that should be quickest for these groupings, within the memory allowed."""
    levels, size = groupings[0].levels, groupings[0].z.shape[1]
    first_width = levels * size
    width = later_gram.shape[0]
    pairs_in_rows = float(np.square(np.diff(cross.indptr), dtype=float).sum())

    off_diagonal = pairs_in_rows - cross.nnz  # none, where the first grouping is nested in a later one
    mostly_empty = off_diagonal + later_gram.nnz < SPARSE_SHARE * width**2
    if width > LARGEST_DENSE or (width > ALWAYS_DENSE and mostly_empty):
        return _SparseComplement(cross, later_gram, levels, size, _pattern(groupings, first_width))

    pairs = pairs_in_rows * size
    if pairs > first_width * width**2 / BLAS_ADVANTAGE:
        return _ByDenseRows(cross, later_gram.toarray(), levels, size)
    if pairs > MOST_PAIRS:
        return _BySparseProducts(cross, later_gram.toarray(), levels, size)
    return _ByListedPairs(cross, later_gram.toarray(), levels, size)


def _pattern(groupings: Sequence[Grouping], first_width: int) -> Matrix:
    """Return a matrix with an entry wherever C can have one. It is made from ones, so that no entry cancels."""
    ones = incidence([grouping._replace(z=np.ones(grouping.z.shape)) for grouping in groupings])
    meetings = sparse.csr_array(ones.T @ ones)
    cross = meetings[:first_width, first_width:]
    return sparse.csr_array(meetings[first_width:, first_width:] + cross.T @ cross)
