"""Factorisations of a least-squares problem, which give products with M = (AᵀA)⁻¹ without forming it.

With a matrix R such that RᵀR = AᵀA, all inference needs two products only: `whiten` (rows → rows·R⁻¹) and `unwhiten`
(z → R⁻¹z). For example, the variance of the combination lᵀβ is

    z = factorisation.whiten(l)
    variance = dispersion * (z @ z)

R may be a dense triangle, a sparse one, a spectral decomposition or an iterative solver. `solution.py` explains the
shift of the columns.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dtrtri, dtrtrs

from lsmodels.common import Array, Matrix, lazy
from lsmodels.solvers.rows import dense
from lsmodels.storage.declaration import stored

SMALL_COLUMNS = 3_000  # M then takes 72 MB, which is little enough to form without being asked
WHITENED_VALUES = 2**22  # many rows are whitened 32 MB at a time, since sparse ones become dense
HYPOT_VALUES = 4096  # `hypot` is a single call but slow for each entry, so it serves only matrices smaller than this
SHORT_VECTOR = 1000  # below this length, Python's own `hypot` saves the overhead of NumPy's calls


def column_norms(a: Array) -> Array:
    """Return the Euclidean length of each column, even where its squares would overflow or underflow."""
    if a.size < HYPOT_VALUES:
        norms: Array = np.hypot.reduce(a, axis=0, initial=0.0)
        return norms
    largest: Array = np.abs(a).max(axis=0)
    largest[largest == 0] = 1.0
    scaled = a / largest
    scaled_norms: Array = np.sqrt(np.einsum("ij,ij->j", scaled, scaled))
    return largest * scaled_norms


def vector_norm(v: Array) -> float:
    """Return the Euclidean length of a vector, even where its squares would overflow or underflow."""
    if len(v) < SHORT_VECTOR:
        return math.hypot(*v.tolist())
    return float(column_norms(v[:, None])[0])


def r_factor(a: Array) -> Array:
    """Return the R of the QR factorisation of `a`, which may be empty. R has no more rows than `a` has."""
    if not a.size:
        return np.zeros((0, a.shape[1]))
    return np.asarray(np.linalg.qr(a, mode="r"))


def invert_upper(r: Array) -> Array:
    """Return the inverse of an upper triangular matrix, which may be empty but must have no zero on its diagonal."""
    if not r.size:
        return r
    inverse: Array = dtrtri(r)[0]
    return inverse


class Factorisation(ABC):
    """A factorisation RᵀR = AᵀA of the columns that aren't aliased.

    R is that of the shifted columns, and so `forward` and `backward` work on those. The other methods allow for the
    shift, and speak of the user's own columns.

    Attributes:
        shift: What was subtracted from each kept column, or None. If there is a shift, column 0 is the intercept.
    """

    shift: Array | None

    @property
    @abstractmethod
    def norms(self) -> Array:
        """The length of each of the user's columns."""

    @abstractmethod
    def forward(self, rows: Array) -> Array:
        """Return rows·R⁻¹, for one row or a matrix of rows in the shifted columns."""

    @abstractmethod
    def backward(self, z: Array) -> Array:
        """Return R⁻¹z, as coefficients of the shifted columns, for one vector or a matrix of columns."""

    @property
    @abstractmethod
    def kappa_b(self) -> Array:
        """√Mᵢᵢ for each coefficient: its standard error if σ is 1, and its condition number for changes of b."""

    @property
    def small(self) -> bool:
        """Whether all of M is cheap to form."""
        return True

    @property
    def whole(self) -> "Factorisation":
        """The factorisation of all the estimated parameters, where this one speaks only of the coefficients."""
        return self

    @property
    def error_scale(self) -> Array:
        """`kappa_b`, or a rough stand-in where that is costly, for judging how far an error moves each coefficient."""
        return self.kappa_b

    def whiten(self, rows: Matrix) -> Array:
        """Return z for each row x in the user's columns, such that zᵀz = xᵀMx."""
        rows = dense(rows)
        if self.shift is None:
            return self.forward(rows)
        # A row takes the shift as often as it holds the intercept: once for a prediction, and never for a contrast.
        # The product is laid out as the rows are, which for a tall block of few columns is several times as fast.
        taken = np.multiply(rows[..., :1], self.shift, out=np.empty_like(rows, dtype=float))
        return self.forward(np.subtract(rows, taken, out=taken))

    def unshift(self, coef: Array) -> Array:
        """Return coefficients of the shifted columns as those of the user's. The caller must add any origin."""
        if self.shift is None:
            return coef
        coef = coef.copy()
        coef[0] -= self.shift @ coef
        return coef

    def unwhiten(self, z: Array) -> Array:
        """Return R⁻¹z as coefficients of the user's columns. This is the transpose of `whiten`."""
        return self.unshift(self.backward(z))

    def solve(self, v: Array) -> Array:
        """Return M·v, for one vector or a matrix of columns."""
        return self.unwhiten(self.whiten(v.T).T)

    def row_variances(self, rows: Matrix) -> Array:
        """Return xᵀMx for each row x."""
        count, width = rows.shape
        step = max(WHITENED_VALUES // max(width, 1), 1)
        whitened = (self.whiten(rows[start : start + step]) for start in range(0, max(count, 1), step))
        return np.concatenate([np.einsum("ij,ij->i", z, z) for z in whitened])


class CholeskyFactorisation(Factorisation):
    """A factorisation that holds R itself, square and triangular in some order of the columns."""

    @property
    @abstractmethod
    def intercept_column(self) -> Array:
        """R's column for the intercept, which is Qᵀ times the weighted column of ones."""

    @property
    @abstractmethod
    def log_determinant(self) -> float:
        """The logarithm of the determinant of AᵀA, which the shift doesn't change."""


@stored("Triangular", "r", "shift")
@dataclass(frozen=True, eq=False)
class Triangular(CholeskyFactorisation):
    """A dense upper triangular R, from the QR factorisation of A or the Cholesky factorisation of AᵀA."""

    r: Array
    shift: Array | None = None

    @lazy
    def inverse(self) -> Array:
        """R⁻¹, for the shifted columns."""
        return invert_upper(self.r)

    @lazy
    def norms(self) -> Array:
        if self.shift is None:
            return column_norms(self.r)
        return column_norms(self.r + self.r[:, :1] * self.shift)

    @property
    def intercept_column(self) -> Array:
        return self.r[:, 0]

    @property
    def log_determinant(self) -> float:
        return 2 * float(np.log(np.abs(self.r.diagonal())).sum())

    # A single vector is solved for by substitution. Refinement passes those, and would diverge where the explicit
    # inverse compounds two near dependences.

    def forward(self, rows: Array) -> Array:
        z: Array = dtrtrs(self.r, rows, trans=1)[0] if rows.ndim == 1 and rows.size else rows @ self.inverse
        return z

    def backward(self, z: Array) -> Array:
        coef: Array = dtrtrs(self.r, z)[0] if z.ndim == 1 and z.size else self.inverse @ z
        return coef

    @lazy
    def kappa_b(self) -> Array:
        return column_norms(self.unshift(self.inverse).T)


@stored("Root", "matrix", "lengths", "shift")
@dataclass(frozen=True, eq=False)
class Root(Factorisation):
    """Any square root of M, or of a covariance, in the place of R⁻¹.

    Attributes:
        matrix: A matrix G, not necessarily square, with G·Gᵀ = M for the shifted columns.
        lengths: The lengths of the user's columns, which G can't tell.
    """

    matrix: Array
    lengths: Array
    shift: Array | None = None

    @property
    def norms(self) -> Array:
        return self.lengths

    def forward(self, rows: Array) -> Array:
        return rows @ self.matrix

    def backward(self, z: Array) -> Array:
        return self.matrix @ z

    @property
    def kappa_b(self) -> Array:
        return column_norms(self.unshift(self.matrix).T)
