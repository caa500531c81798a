"""The covariance of the coefficients that aren't aliased, as V = σ²·R⁻¹ S R⁻ᵀ.

S, the meat, is the identity for the classical covariance. Keeping V in this form, rather than multiplying it out, keeps
the digits of predictions and tests when the design is ill-conditioned.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lsmodels.common import Array, Matrix, lazy, progress
from lsmodels.errors import FitError
from lsmodels.solvers.solution import Factorisation, Root, column_norms
from lsmodels.storage.declaration import stored

MOST_VALUES = 2**27
NEGATIVE_ROUNDING = 1e-12  # how far below zero rounding can take a variance, relative to the classical one

# Dense, it is S. Sparse, it is B = RᵀSR in the shifted columns, since S itself would fill in. A triple (B, G, w) stands
# for B + Gᵀ·diag(w)·G, where that product would fill in too.
Meat = Matrix | tuple[Matrix, Matrix, Array]


@stored(
    "Covariance",
    "factor",
    "df",
    "sigma",
    "meat",
    "label",
    "floor",
    "by_row",
    "clustered",
    "lags",
    renamed={"factor": "factorisation"},
)
@dataclass(frozen=True, eq=False)
class Covariance:
    factorisation: Factorisation
    df: float  # of t and F; infinite where the dispersion is known
    sigma: float = 1.0
    meat: Meat | None = None
    label: str = "classical"
    floor: float = 0.0  # a variance under this share of the classical one is a rounded zero, so it counts as unknown
    # What a sandwich allows for.
    by_row: bool = False  # a variance of its own in each row, and nothing else
    clustered: bool = False  # any dependence within the last groupings of the design
    lags: int = 0  # dependence between rows up to this far apart

    @staticmethod
    def jackknife(estimates: Array, norms: Array, label: str) -> "Covariance":
        """From a row of estimates for each part of the data left out."""
        count = len(estimates)
        return Covariance(
            Root((estimates - estimates.mean(axis=0)).T, norms), count - 1, ((count - 1) / count) ** 0.5, None, label
        )

    def apply_meat(self, z: Array) -> Array:
        """z·S, for whitened rows."""
        if self.meat is None:
            return z
        if isinstance(self.meat, np.ndarray):
            return z @ self.meat
        return self.factorisation.forward(self._sparse_times(self.factorisation.backward(z.T)).T)

    def _sparse_times(self, v: Array) -> Array:
        if not isinstance(self.meat, tuple):
            return self.meat @ v
        product, totals, weights = self.meat
        return product @ v + totals.T @ (weights * (totals @ v).T).T

    def _quadratic(self, z: Array) -> Array:
        """zSzᵀ for each whitened row."""
        if isinstance(self.meat, np.ndarray):
            return np.einsum("ij,ij->i", z @ self.meat, z)
        v = np.ascontiguousarray(self.factorisation.backward(z.T))
        return np.einsum("ij,ij->j", self._sparse_times(v), v)

    def errors_of(self, rows: Matrix) -> Array:
        """The standard error of each linear function `rows @ coef`."""
        if self.meat is None:
            return self.sigma * np.sqrt(self.factorisation.row_variances(rows))
        step = max(2**22 // max(rows.shape[1], 1), 1)
        errors = []
        for start in progress(range(0, max(rows.shape[0], 1), step), "standard errors"):
            z = self.factorisation.whiten(rows[start : start + step])
            lengths = column_norms(z.T)
            z /= np.where(lengths > 0, lengths, 1.0)[:, None]
            errors.append(np.where(lengths > 0, lengths * self._root(self._quadratic(z)), lengths))
        return self.sigma * np.concatenate(errors)

    @lazy
    def errors(self) -> Array:
        if self.meat is None:
            return self.sigma * self.factorisation.kappa_b
        if isinstance(self.meat, tuple) and not self.meat[0].nnz and len(self.meat[2]) < len(self.factorisation.norms):
            return self._errors_by_cluster(*self.meat[1:])
        return self.errors_of(sparse.eye_array(len(self.factorisation.norms), format="csr"))

    def _errors_by_cluster(self, totals: Matrix, weights: Array) -> Array:
        """One solve for each cluster, in place of one for each coefficient."""
        step, size = max(2**22 // totals.shape[1], 1), self.factorisation.kappa_b
        variances = np.zeros(len(size))
        for at in range(0, len(weights), step):
            moves = self.factorisation.unwhiten(self.factorisation.forward(totals[at : at + step].toarray()).T)
            variances += np.square(moves / size[:, None]) @ weights[at : at + step]
        return self.sigma * size * self._root(variances)

    def _root(self, variances: Array) -> Array:
        """Of variances relative to the classical ones. Two-way clustering can make them truly negative."""
        unknown = variances < (self.floor or -NEGATIVE_ROUNDING)
        return np.sqrt(np.where(unknown, np.nan, np.abs(variances)))

    def errors_at(self, columns: Array) -> Array:
        """Without computing the others, where that is dear."""
        if self.factorisation.small or "errors" in self.__dict__:
            return self.errors[columns]
        return self.errors_of(unit_rows(columns, len(self.factorisation.norms)))

    def of(self, rows: Array) -> Array:
        """rows·V·rowsᵀ"""
        z = self.sigma * self.factorisation.whiten(rows)
        product = self.apply_meat(z) @ z.T
        return (product + product.T) / 2


def unit_rows(columns: Array, width: int) -> Array:
    if len(columns) * width > MOST_VALUES:
        raise FitError(
            f"the joint covariance of {len(columns):,} out of {width:,} coefficients is too large; take fewer"
        )
    rows = np.zeros((len(columns), width))
    rows[np.arange(len(columns)), columns] = 1.0
    return rows


def unit_moves(factorisation: Factorisation, columns: Array) -> Array:
    """A column for each of some coefficients: how all move when that one moves by its standard error, for σ = 1."""
    whitened = factorisation.whiten(unit_rows(columns, len(factorisation.norms))).T
    return factorisation.unwhiten(whitened / column_norms(whitened))
