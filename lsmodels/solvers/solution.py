"""The record that every model hands over: a factor of the least-squares problem it ends in, and its solution.

With A the weighted design, M = (AᵀA)⁻¹ and a factor R such that RᵀR = AᵀA, all inference needs two products only:
`whiten` (rows → rows·R⁻¹) and `unwhiten` (z → R⁻¹z).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dtrtri, dtrtrs

from lsmodels.common import ROUNDOFF, Array, Matrix, lazy
from lsmodels.solvers.rows import dense
from lsmodels.storage.declaration import stored


def column_norms(a: Array) -> Array:
    """Euclidean norms that neither overflow nor underflow."""
    if a.size < 4096:
        return np.hypot.reduce(a, axis=0, initial=0.0)
    largest = np.abs(a).max(axis=0)
    largest[largest == 0] = 1.0
    scaled = a / largest
    return largest * np.sqrt(np.einsum("ij,ij->j", scaled, scaled))


def r_factor(a: Array) -> Array:
    return np.asarray(np.linalg.qr(a, mode="r")) if a.size else np.zeros((0, a.shape[1]))


def invert_upper(r: Array) -> Array:
    return dtrtri(r)[0] if r.size else r


class Factorisation(ABC):
    """A factor of the columns that aren't aliased.

    A solver may have subtracted `shift` from the columns (column 0 is then the intercept) to save digits.
    `forward` and `backward` work on those shifted columns; everything else speaks of the user's own.
    """

    shift: Array | None

    @property
    @abstractmethod
    def norms(self) -> Array:
        """The length of each of the user's columns."""

    @abstractmethod
    def forward(self, rows: Array) -> Array:
        """rows·R⁻¹"""

    @abstractmethod
    def backward(self, z: Array) -> Array:
        """R⁻¹z"""

    @property
    @abstractmethod
    def kappa_b(self) -> Array:
        """√Mᵢᵢ for every coefficient."""

    @property
    def small(self) -> bool:
        """Whether all of M is cheap to form."""
        return True

    @property
    def intercept_column(self) -> Array:
        """R's column for the intercept."""
        raise NotImplementedError

    @property
    def log_determinant(self) -> float:
        """Of AᵀA."""
        raise NotImplementedError

    @property
    def error_scale(self) -> Array:
        """`kappa_b`, or a cheap stand-in for it, to judge when refinement is done."""
        return self.kappa_b

    def whiten(self, rows: Matrix) -> Array:
        rows = dense(rows)
        return self.forward(rows if self.shift is None else rows - rows[..., :1] * self.shift)

    def unshift(self, coef: Array) -> Array:
        """Coefficients of the shifted columns as coefficients of the user's."""
        if self.shift is None:
            return coef
        coef = coef.copy()
        coef[0] -= self.shift @ coef
        return coef

    def unwhiten(self, z: Array) -> Array:
        return self.unshift(self.backward(z))

    def solve(self, v: Array) -> Array:
        """M·v"""
        return self.unwhiten(self.whiten(v.T).T)

    def row_variances(self, rows: Matrix) -> Array:
        """xᵀMx for each row x."""
        step = max(2**22 // max(rows.shape[1], 1), 1)
        parts = (self.whiten(rows[start : start + step]) for start in range(0, max(rows.shape[0], 1), step))
        return np.concatenate([np.einsum("ij,ij->i", z, z) for z in parts])


@stored("Triangular", "r", "shift")
@dataclass(frozen=True, eq=False)
class Triangular(Factorisation):
    r: Array
    shift: Array | None = None

    @lazy
    def inverse(self) -> Array:
        return invert_upper(self.r)

    @lazy
    def norms(self) -> Array:
        return column_norms(self.r if self.shift is None else self.r + self.r[:, :1] * self.shift)

    @property
    def intercept_column(self) -> Array:
        return self.r[:, 0]

    @property
    def log_determinant(self) -> float:
        return 2 * float(np.log(np.abs(self.r.diagonal())).sum())

    def forward(self, rows: Array) -> Array:
        # Refinement solves for one vector, and diverges if the explicit inverse compounds two near dependences.
        if rows.ndim == 1 and rows.size:
            return dtrtrs(self.r, rows, trans=1)[0]
        return rows @ self.inverse

    def backward(self, z: Array) -> Array:
        if z.ndim == 1 and z.size:
            return dtrtrs(self.r, z)[0]
        return self.inverse @ z

    @lazy
    def kappa_b(self) -> Array:
        return column_norms(self.unshift(self.inverse).T)


@stored("Root", "matrix", "lengths", "shift")
@dataclass(frozen=True, eq=False)
class Root(Factorisation):
    """Any matrix G with G·Gᵀ = M, or with G·Gᵀ a covariance."""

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


@stored("Nuisance", "coef", "norms", "cross")
@dataclass(frozen=True, eq=False)
class UnreportedEffects:
    """Unknowns of the least-squares problem that aren't reported as coefficients, such as random effects."""

    coef: Array
    norms: Array
    cross: Array  # their rows of M, in the columns of the reported coefficients


@stored(
    "Solution",
    "factor",
    "coef",
    "kept",
    "residual_norm",
    "response_norm",
    "dispersion",
    "df_residual",
    "dispersion_known",
    "nuisance",
    "squared",
    "stopping_error",
    renamed={"factor": "factorisation", "nuisance": "unreported"},
)
@dataclass(frozen=True, eq=False)
class Solution:
    factorisation: Factorisation
    coef: Array  # one for each column; NaN where aliased
    kept: Array  # the columns that aren't aliased, which are the factor's
    residual_norm: float
    response_norm: float
    dispersion: float
    df_residual: float
    dispersion_known: bool = False
    unreported: UnreportedEffects | None = None
    squared: bool = False  # whether the data given was AᵀA, whose rounding does more harm than that of A
    # How far an iteration stopped from the exact optimum x*, as ‖R(x − x*)‖. Coefficient i is then off by at most
    # `kappa_b[i]` times this. It is zero for a direct method, and infinite where no optimum is in sight.
    stopping_error: float = 0.0

    @property
    def exact(self) -> bool:
        """Whether the residual is no more than rounding."""
        return self.residual_norm <= 8 * ROUNDOFF * self.response_norm


def widen(values: Array, kept: Array, size: int, fill: float = np.nan) -> Array:
    """Values of the kept columns, placed among all columns."""
    if len(kept) == size:
        return values
    wide = np.full((size, *values.shape[1:]), fill)
    wide[kept] = values
    return wide
