"""The penalised least-squares system of a mixed model's random effects, for given variance parameters.

The effects of one level of a grouping have the covariance σ²·T·Tᵀ, and Λ has a copy of T for every level. The system
is ΛᵀZᵀZΛ + I (Bates, Mächler, Bolker and Walker 2015). A row belongs to one level of each grouping, so the block of the
first grouping, the largest, is block diagonal, and is eliminated for all its levels at once as in MixedModels.jl. What
is left is dense, or sparse where that is too large or clearly cheaper.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from lsmodels.common import Array, Matrix
from lsmodels.solvers.solution import Factorisation, Triangular
from lsmodels.solvers.sparse_factor import SparseCholesky, ldl
from lsmodels.solvers.sparse_products import row_products
from lsmodels.storage.declaration import stored

LARGEST_DENSE = 6_000  # effects after the first grouping's
CHUNK_VALUES = 2**21
MOST_PAIRS = 2**24
BLAS_ADVANTAGE = 100  # dense multiplications in the time of one listed pair


class Grouping(NamedTuple):
    codes: Array  # -1 where a row has no level
    levels: int
    z: Array  # rows by effects


def incidence(groupings: Sequence[Grouping]) -> Matrix:
    """Z, with the effects of one level side by side."""
    starts = np.cumsum([0, *(grouping.levels * grouping.z.shape[1] for grouping in groupings)])
    at = np.hstack(
        [
            start + np.maximum(g.codes, 0)[:, None] * g.z.shape[1] + np.arange(g.z.shape[1])
            for g, start in zip(groupings, starts, strict=False)
        ]
    )
    values = np.hstack([g.z * (g.codes >= 0)[:, None] for g in groupings])
    return sparse.csr_array((values.ravel(), at.ravel(), np.arange(len(at) + 1) * at.shape[1]), (len(at), starts[-1]))


def block_diagonal(blocks: Array) -> Matrix:
    count, size = blocks.shape[:2]
    return sparse.csr_array(sparse.bsr_array((blocks, np.arange(count), np.arange(count + 1)), (count * size,) * 2))


def _diagonal_blocks(matrix: Matrix, start: int, levels: int, size: int) -> Array:
    bands = [matrix.diagonal(offset) for offset in range(size)]
    blocks = [[bands[abs(a - b)][start + min(a, b) :: size][:levels] for b in range(size)] for a in range(size)]
    return np.transpose(blocks, (2, 0, 1))


def _times(blocks: Array, columns: Array) -> Array:
    return (blocks @ columns.reshape(*blocks.shape[:2], -1)).reshape(columns.shape)


@stored("Conditional", "first", "cross", "root", "factor", renamed={"factor": "factorisation"})
@dataclass(frozen=True, eq=False)
class Conditional:
    """K = Λ(ΛᵀZᵀZΛ + I)⁻¹Λᵀ: the covariance of the effects given the data and the fixed effects, over σ²."""

    first: Array  # each level's K, were the first grouping alone
    cross: Matrix  # ZᵀZ between the first grouping and the rest
    root: Matrix  # Λ of the rest
    factorisation: Factorisation  # of the rest's system, after elimination

    def times(self, columns: Array) -> Array:
        top, rest = np.split(columns, [self.cross.shape[0]])
        rest = self.root @ self.factorisation.solve(self.root.T @ (rest - self.cross.T @ _times(self.first, top)))
        return np.concatenate([_times(self.first, top - self.cross @ rest), rest])

    def variances(self, z: Matrix) -> Array:
        """zᵀKz for each row."""
        top, rest = z[:, : self.cross.shape[0]], z[:, self.cross.shape[0] :]
        pulled = top @ block_diagonal(self.first)
        own = np.asarray((pulled * top).sum(axis=1))
        return (
            own + self.factorisation.row_variances((rest - pulled @ self.cross) @ self.root) if rest.shape[1] else own
        )


class Eliminated(NamedTuple):
    conditional: Conditional
    log_determinant: float
    traces: list[Array]  # for each grouping, the sum over its levels of the diagonal blocks of ZᵀV⁻¹Z
    blocks: list[Array]  # for each grouping, each level's diagonal block of K


class System:
    """The cross-products of Z, formed once."""

    def __init__(self, groupings: Sequence[Grouping]) -> None:
        self.shapes = [(grouping.levels, grouping.z.shape[1]) for grouping in groupings]
        self.z = incidence(groupings)
        self.gram = sparse.csr_array(self.z.T @ self.z)
        (levels, size), split = self.shapes[0], self.shapes[0][0] * self.shapes[0][1]
        self.own = self.diagonal_blocks()[0]
        self.cross, self.rest = self.gram[:split, split:], self.gram[split:, split:]
        width, self.pattern = self.rest.shape[0], None
        pairs = float(np.square(np.diff(self.cross.indptr), dtype=float).sum())
        if width > LARGEST_DENSE or (width > 300 and pairs + self.rest.nnz < 0.01 * width**2):
            ones = incidence([grouping._replace(z=np.ones(grouping.z.shape)) for grouping in groupings])
            links = sparse.csr_array(ones.T @ ones)
            self.pattern = sparse.csr_array(links[split:, split:] + links[:split, split:].T @ links[:split, split:])
        else:
            self.rest = self.rest.toarray()
        # Each pair of later effects that meet in a level of the first grouping gives one term of the Schur complement.
        # Where they are a large share of all pairs, the BLAS on dense rows is quickest. Otherwise they are listed once,
        # or, if too many to hold, found by sparse products each time.
        self.thin, self.pairs = pairs * size <= split * width**2 / BLAS_ADVANTAGE, None
        if self.pattern is None and self.thin and pairs * size <= MOST_PAIRS:
            effect = np.arange(split).reshape(levels, size)
            self.pairs = row_products(self.cross[np.tile(effect, size).ravel()], self.cross[effect.repeat(size)])

    def split(self, columns: Array) -> list[Array]:
        """By grouping, each as levels by effects by whatever else `columns` has."""
        parts = np.split(columns, np.cumsum([levels * size for levels, size in self.shapes])[:-1])
        return [part.reshape(*shape, *columns.shape[1:]) for part, shape in zip(parts, self.shapes, strict=True)]

    def diagonal_blocks(self) -> list[Array]:
        """Of ZᵀZ, by grouping."""
        starts = np.cumsum([0, *(levels * size for levels, size in self.shapes)])
        return [_diagonal_blocks(self.gram, start, *shape) for start, shape in zip(starts, self.shapes, strict=False)]

    def _chunks(self) -> Iterator[tuple[slice, Array]]:
        """Some levels of the first grouping, with their rows of `cross` as levels by effects by later effects."""
        (levels, size), width = self.shapes[0], self.rest.shape[0]
        step = max(CHUNK_VALUES // (width * size), 1)
        for at in range(0, levels, step):
            yield slice(at, at + step), self.cross[at * size : (at + step) * size].toarray().reshape(-1, size, width)

    def _schur(self, first: Array, half: Array) -> Matrix:
        """The rest's cross-products, less what the first grouping explains; its K is `first` = half·halfᵀ."""
        if self.pairs is not None:
            return self.rest - (self.pairs.T @ first.ravel()).reshape(self.rest.shape)
        if self.pattern is not None or self.thin:
            explained = self.cross.T @ (block_diagonal(first) @ self.cross)
            return self.rest - (explained.toarray() if self.pattern is None else explained)
        left = self.rest.copy()
        for levels, rows in self._chunks():
            scaled = np.einsum("lab,laj->lbj", half[levels], rows).reshape(-1, len(left))
            left -= scaled.T @ scaled
        return left

    def _level_forms(self, covariance: Matrix) -> Array:
        """For each level of the first grouping, its rows of `cross` on both sides of the rest's K."""
        forms, size = np.zeros(self.own.shape), self.shapes[0][1]
        if self.pairs is not None:
            return (self.pairs @ covariance.ravel()).reshape(forms.shape)
        if self.pattern is None:
            for levels, rows in self._chunks():
                own = slice(levels.start * size, levels.stop * size)
                product = (self.cross[own] if self.thin else rows.reshape(-1, len(covariance))) @ covariance
                forms[levels] = np.einsum("laj,lbj->lab", rows, product.reshape(rows.shape))
            return forms
        product = self.cross @ covariance
        for a, b in zip(*np.tril_indices(size), strict=True):
            forms[:, a, b] = forms[:, b, a] = (self.cross[a::size] * product[b::size]).sum(axis=1)
        return forms

    def _factorise(self, system: Matrix) -> tuple[Factorisation, Matrix]:
        """Of I + `system`, with its inverse wherever the system has entries."""
        width = system.shape[0]
        if self.pattern is not None:
            if (parts := ldl(system + sparse.eye_array(width))) is None or not parts[1].min() > 0:
                raise np.linalg.LinAlgError
            factorisation = SparseCholesky(*parts, np.ones(width), np.ones(width))
            return factorisation, factorisation.inverse_at(self.pattern)
        if not width:
            return Triangular(np.zeros((0, 0))), np.zeros((0, 0))
        system[np.diag_indices(width)] += 1.0
        r, failed = lapack.dpotrf(system.T if system.flags.c_contiguous else system, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError
        triangular = Triangular(r)
        upper = lapack.dlauum(triangular.inverse)[0]
        inverse = np.add(upper, upper.T, order="C")
        inverse[np.diag_indices(width)] /= 2
        return triangular, inverse

    def eliminate(self, roots: Sequence[Array]) -> Eliminated:
        """`roots` has each grouping's T, which must not be exactly singular."""
        size = self.shapes[0][1]
        lower = np.linalg.cholesky(roots[0].T @ self.own @ roots[0] + np.eye(size))
        half = roots[0] @ np.linalg.inv(lower).transpose(0, 2, 1)
        first = half @ half.transpose(0, 2, 1)
        copies = [
            block_diagonal(np.tile(root, (levels, 1, 1)))
            for root, (levels, _) in zip(roots[1:], self.shapes[1:], strict=True)
        ]
        root = sparse.csr_array(sparse.block_diag(copies)) if copies else sparse.csr_array((0, 0))
        left = root.T @ self._schur(first, half)
        factorisation, inverse = self._factorise(root.T @ left.T)
        covariance = root @ (root @ inverse).T
        forms, through = self._level_forms(covariance), np.eye(size) - self.own @ first
        traces = [(through @ (self.own - forms @ through.transpose(0, 2, 1))).sum(axis=0)]
        blocks, start = [first + first @ forms @ first], 0
        for own_root, (levels, size) in zip(roots[1:], self.shapes[1:], strict=True):
            at = [slice(start + k, start + levels * size, size) for k in range(size)]
            # ZᵀV⁻¹Z·Λ = C·Λ·S⁻¹, with C the Schur complement and S the system: only entries on S's pattern are needed.
            product = np.array([[(left[:, a] * inverse[:, b]).sum() for b in at] for a in at])
            trace = np.linalg.solve(own_root.T, product.T)
            traces.append((trace + trace.T) / 2)
            blocks.append(_diagonal_blocks(covariance, start, levels, size))
            start += levels * size
        log_determinant = 2 * float(np.log(np.einsum("lii->li", lower)).sum()) + factorisation.log_determinant
        return Eliminated(Conditional(first, self.cross, root, factorisation), log_determinant, traces, blocks)
