"""A known matrix A, to which the covariance between the levels of a grouping is proportional.

It is held as A = F·Q⁻¹·Fᵀ: the levels' effects are F times *latent* effects, whose precision is Q. For a sparse
precision F is the identity, so A is never formed. For a covariance F is a root and Q is the identity, so A is never
inverted, and may be singular.

A is the given matrix over its `scale`, such that the levels' effects have a spread of about 1, as independent ones do.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack

from lsmodels.common import Array, Matrix, lazy
from lsmodels.solvers.factorisation import invert_upper
from lsmodels.solvers.peeling import PeeledFactor, peel
from lsmodels.solvers.rows import dense
from lsmodels.solvers.sparse_factor import ldl
from lsmodels.solvers.supernodal import SupernodalFactor
from lsmodels.solvers.supernodes import FactorPlan

DENSE_SHARE = 0.1  # of its entries, from which on the BLAS is quicker on a matrix than sparse products are
LEAST_PIVOT = 1e-11  # as a share of its diagonal entry; a smaller one is the rounding of zero
# A singular matrix that was written with six decimals, or in single precision, has eigenvalues below zero by up to this
# times the square root of its order, where its diagonal is 1. They count as zero.
ROUNDED_ENTRY = 1e-6
SCALE_DRAWS = 8  # of all levels' effects, from which only the order of their spread is wanted
SWEEP_COST = 50  # of `PeeledFactor.inverse_diagonal` for each pair of levels, in operations of the BLAS


class Relationship(ABC):
    """Its methods take and give a row for each level.

    Attributes:
        loadings: F, dense or sparse.
        precision: Q, sparse.
        log_determinant: That of Q.
        scale: A power of four, so that dividing by it or by its root rounds nothing.
    """

    loadings: Matrix
    precision: sparse.csr_array
    log_determinant: float
    scale: float

    @abstractmethod
    def times(self, columns: Array) -> Array:
        """Return A·columns."""

    @abstractmethod
    def diagonal(self) -> Array:
        """Return that of A."""

    @abstractmethod
    def correlator(self) -> Callable[[Array], Array]:
        """Return a function that turns columns of standard normal numbers into columns with the covariance A."""

    @abstractmethod
    def copies(self, count: int) -> "Relationship":
        """Return that of several copies of all levels, one after the other, with no covariance between the copies."""


class ByRoot(Relationship):
    """The given matrix is root·rootᵀ. The root has no more columns than rows."""

    def __init__(self, root: Matrix) -> None:
        mean_variance = float((root * root).sum()) / root.shape[0]
        shared = float(np.square(root.mean(axis=0)).sum())
        spread = mean_variance - shared
        self.scale = _power_of_four(spread if spread > LEAST_PIVOT * mean_variance else mean_variance)
        self.loadings = root / self.scale**0.5
        self.precision = sparse.eye_array(root.shape[1], format="csr")
        self.log_determinant = 0.0

    def times(self, columns: Array) -> Array:
        product: Array = self.loadings @ (self.loadings.T @ columns)
        return product

    def diagonal(self) -> Array:
        return np.asarray((self.loadings * self.loadings).sum(axis=1))

    def correlator(self) -> Callable[[Array], Array]:
        return lambda normal: self.loadings @ normal[: self.loadings.shape[1]]

    def copies(self, count: int) -> "ByRoot":
        return ByRoot(_repeated(self.loadings * self.scale**0.5, count))


class ByPrecision(Relationship):
    """The given matrix is the inverse of a sparse one. `LinAlgError` is raised unless that is positive definite.

    A factor that has filled in may take gigabytes, so it is made again for each use.
    """

    def __init__(self, matrix: sparse.csr_array) -> None:
        size = matrix.shape[0]
        self._matrix, self._peeled = matrix, peel(matrix)
        factor = self._factor()
        if not (factor.pivots > LEAST_PIVOT * matrix.diagonal()).all():
            raise np.linalg.LinAlgError
        draws = factor.backward(np.random.default_rng(0).standard_normal((size, SCALE_DRAWS)))
        self.scale = _power_of_four(float(draws.var(axis=0).mean()))
        self.loadings = sparse.eye_array(size, format="csr")
        self.precision = matrix * self.scale
        self.log_determinant = float(np.log(factor.pivots * self.scale).sum())

    @lazy
    def _plan(self) -> FactorPlan:
        return FactorPlan(self._matrix)

    def _factor(self) -> PeeledFactor | SupernodalFactor:
        return self._peeled or SupernodalFactor(self._plan, self._matrix)

    @lazy
    def _given_diagonal(self) -> Array:
        if self._peeled and SWEEP_COST * self._matrix.shape[0] ** 2 < self._plan.work:
            return self._peeled.inverse_diagonal()
        return np.asarray(SupernodalFactor(self._plan, self._matrix).into_inverse(self.loadings).diagonal())

    def times(self, columns: Array) -> Array:
        return self._factor().solve(columns) / self.scale

    def diagonal(self) -> Array:
        return self._given_diagonal / self.scale

    def correlator(self) -> Callable[[Array], Array]:
        factor = self._factor()
        return lambda normal: factor.backward(normal / self.scale**0.5)

    def copies(self, count: int) -> "ByPrecision":
        return ByPrecision(_repeated(self._matrix, count))

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_plan"}  # many times the matrix's size


def _power_of_four(value: float) -> float:
    return 4.0 ** round(math.log(value, 4))


def _repeated(matrix: Matrix, count: int) -> sparse.csr_array:
    return sparse.csr_array(sparse.block_diag([sparse.csr_array(matrix)] * count))


def stored_entries(matrix: Matrix) -> int:
    return int(matrix.nnz if sparse.issparse(matrix) else matrix.size)


def _in_best_form(matrix: Matrix) -> Matrix:
    """Return the matrix as a dense array if it has many entries that aren't zero, and else as a sparse one."""
    entries = matrix.count_nonzero() if sparse.issparse(matrix) else np.count_nonzero(matrix)
    return dense(matrix) if entries > DENSE_SHARE * matrix.shape[0] * matrix.shape[1] else sparse.csr_array(matrix)


def from_precision(matrix: Matrix) -> Relationship:
    """Take a symmetric matrix with a positive diagonal. `LinAlgError` is raised unless it is positive definite."""
    matrix = _in_best_form(matrix)
    if sparse.issparse(matrix):
        return ByPrecision(matrix)
    r = linalg.cholesky(matrix)
    if not (r.diagonal() ** 2 > LEAST_PIVOT * matrix.diagonal()).all():
        raise np.linalg.LinAlgError
    return ByRoot(invert_upper(r))


def from_covariance(matrix: Matrix) -> Relationship:
    """Take a symmetric matrix with no negative diagonal entry. `LinAlgError` is raised unless it is semi-definite."""
    matrix = _in_best_form(matrix)
    sd = np.sqrt(matrix.diagonal())
    to_unit = sparse.diags_array(1 / np.where(sd > 0, sd, 1.0))
    correlation = to_unit @ matrix @ to_unit
    root = _sparse_root(sparse.csr_array(correlation)) if sparse.issparse(matrix) else _dense_root(correlation)
    return ByRoot(_in_best_form(sparse.diags_array(sd) @ root))


def _dense_root(correlation: Array) -> Array:
    """Return a root with as many columns as the matrix has rank, by Cholesky's method with pivoting."""
    triangle, order, rank, _ = lapack.dpstrf(correlation, tol=LEAST_PIVOT, lower=True)
    root = np.empty((len(correlation), rank))
    root[order - 1] = np.tril(triangle[:, :rank])
    rest = order[rank:] - 1
    left_over = correlation[np.ix_(rest, rest)] - root[rest] @ root[rest].T
    if np.abs(left_over).max(initial=0.0) <= 2 * LEAST_PIVOT:
        return root
    eigenvalues, eigenvectors = linalg.eigh(correlation)
    if eigenvalues[0] < -ROUNDED_ENTRY * len(correlation) ** 0.5:
        raise np.linalg.LinAlgError
    kept = eigenvalues > max(-eigenvalues[0], LEAST_PIVOT)  # rounding goes as far above zero as below
    return np.asarray(eigenvectors[:, kept] * np.sqrt(eigenvalues[kept]))


def _sparse_root(correlation: sparse.csr_array) -> Matrix:
    """Return a banded root, whose cross-products are then banded too; if there is none, a dense one for each family."""
    from scipy.sparse import csgraph

    with_short_indices = sparse.csr_matrix(correlation.tocoo())
    parts = ldl(correlation, csgraph.reverse_cuthill_mckee(with_short_indices, symmetric_mode=True))
    if parts is not None and parts.pivots.min() > LEAST_PIVOT:
        return sparse.csr_array(parts.lower @ sparse.diags_array(np.sqrt(parts.pivots)))[np.argsort(parts.order)]
    _, family = csgraph.connected_components(with_short_indices, directed=False)
    order = np.argsort(family, kind="stable")
    by_family, sizes = correlation[order][:, order], np.bincount(family)
    spans = (slice(stop - size, stop) for size, stop in zip(sizes, np.cumsum(sizes), strict=True))
    roots = [sparse.coo_array(_dense_root(by_family[span, span].toarray())) for span in spans]
    return sparse.csr_array(sparse.block_diag(roots))[np.argsort(order)]
