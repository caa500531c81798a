"""The covariance of the coefficients that aren't aliased, as V = σ²·R⁻¹ S R⁻ᵀ.

S, the meat, is the identity for the classical covariance. Keeping V in this form, rather than multiplying it out, keeps
the digits of predictions and tests when the design is ill-conditioned.

A linear function of the coefficients is given as a row l. *Whitened*, it is z = l·R⁻¹, and its variance is σ²·zSzᵀ.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lsmodels.common import Array, Matrix, lazy, progress
from lsmodels.errors import FitError
from lsmodels.inference.degrees_of_freedom import DegreesOfFreedom
from lsmodels.solvers.factorisation import WHITENED_VALUES, Factorisation, Root, column_norms
from lsmodels.storage.declaration import stored

MOST_VALUES = 2**27  # in a dense matrix that is formed on request, which then takes 1 GB
NEGATIVE_ROUNDING = 1e-12  # how far below zero rounding can take a variance, relative to the classical one

# A meat has one of three forms.
# - A dense array is S itself.
# - A sparse array is B = RᵀSR, since S would fill in. It is in the columns less the factorisation's shift.
# - A triple (B, G, w) stands for B + Gᵀ·diag(w)·G, where that product would fill in too. G has the summed scores of
#   some clusters as its rows, and w has their weights.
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
    "varying_df",
    renamed={"factor": "factorisation"},
)
@dataclass(frozen=True, eq=False)
class Covariance:
    """An estimate of the coefficients' covariance, with the degrees of freedom and the label that go with it."""

    factorisation: Factorisation
    df: float  # of t and F; infinite where the dispersion is known
    sigma: float = 1.0
    meat: Meat | None = None
    label: str = "classical"
    floor: float = 0.0  # a variance under this share of the classical one is a rounded zero, so it counts as unknown
    # What a sandwich allows for.
    by_row: bool = False  # a variance of its own in each row, and nothing else
    clustered: bool = False  # any dependence within the last groupings of the design
    lags: int = 0  # dependence between rows up to this far apart, or if it is `clustered` between those periods
    varying_df: DegreesOfFreedom | None = None  # in the place of `df`, where each linear function has its own

    @staticmethod
    def jackknife(estimates: Array, norms: Array, label: str) -> "Covariance":
        """Return the jackknife's covariance, from a row of estimates for each part of the data that was left out.

        `norms` are the lengths of the design's columns.
        """
        count = len(estimates)
        deviations = estimates - estimates.mean(axis=0)
        return Covariance(Root(deviations.T, norms), df=count - 1, sigma=((count - 1) / count) ** 0.5, label=label)

    @lazy
    def errors(self) -> Array:
        """The standard error of every coefficient."""
        if self.meat is None:
            return self.sigma * self.factorisation.kappa_b
        count = len(self.factorisation.norms)
        if isinstance(self.meat, tuple):
            multiplied_out, cluster_sums, weights = self.meat
            if not multiplied_out.nnz and len(weights) < count:
                return self._errors_by_cluster(cluster_sums, weights)
        if isinstance(self.meat, np.ndarray):  # which is as large as these rows, and dense ones are quicker to make
            return self.errors_of(np.eye(count))
        return self.errors_of(sparse.eye_array(count, format="csr"))

    def errors_at(self, columns: Array) -> Array:
        """Return the standard errors of some coefficients, without computing the others where that is dear."""
        if self.factorisation.small or "errors" in self.__dict__:
            return self.errors[columns]
        return self.errors_of(unit_rows(columns, len(self.factorisation.norms)))

    def errors_of(self, rows: Matrix) -> Array:
        """Return the standard error of each linear function `rows @ coef`."""
        if self.meat is None:
            classical: Array = self.sigma * np.sqrt(self.factorisation.row_variances(rows))
            return classical
        count, width = rows.shape
        batch_size = max(WHITENED_VALUES // max(width, 1), 1)
        batches = []
        for start in progress(range(0, max(count, 1), batch_size), "standard errors"):
            z = self.factorisation.whiten(rows[start : start + batch_size])
            # At unit length the squares stay in range, and each variance comes as a ratio to the classical one.
            lengths = column_norms(z.T)
            z /= np.where(lengths > 0, lengths, 1.0)[:, None]
            ratios = self._error_ratios(self._quadratic_forms(z))
            batches.append(np.where(lengths > 0, lengths * ratios, lengths))
        errors: Array = self.sigma * np.concatenate(batches)
        return errors

    def of(self, rows: Array) -> Array:
        """Return rows·V·rowsᵀ, the covariance matrix of some linear functions."""
        z = self.sigma * self.factorisation.whiten(rows)
        product = self.apply_meat(z) @ z.T
        symmetric: Array = (product + product.T) / 2
        return symmetric

    def apply_meat(self, z: Array) -> Array:
        """Return z·S, for whitened rows."""
        if self.meat is None:
            return z
        if isinstance(self.meat, np.ndarray):
            product: Array = z @ self.meat
            return product
        return self.factorisation.forward(self._sparse_meat_times(self.factorisation.backward(z.T)).T)

    def _sparse_meat_times(self, columns: Array) -> Array:
        """Return RᵀSR·columns, from either form of a sparse meat."""
        if not isinstance(self.meat, tuple):
            product: Array = self.meat @ columns
            return product
        multiplied_out, cluster_sums, weights = self.meat
        from_clusters = cluster_sums.T @ (weights * (cluster_sums @ columns).T).T
        total: Array = multiplied_out @ columns + from_clusters
        return total

    def _quadratic_forms(self, z: Array) -> Array:
        """Return zSzᵀ for each whitened row."""
        if isinstance(self.meat, np.ndarray):
            by_row: Array = np.einsum("ij,ij->i", z @ self.meat, z)
            return by_row
        columns = np.ascontiguousarray(self.factorisation.backward(z.T))
        by_column: Array = np.einsum("ij,ij->j", self._sparse_meat_times(columns), columns)
        return by_column

    def _errors_by_cluster(self, cluster_sums: Matrix, weights: Array) -> Array:
        """Return all standard errors by one solve for each cluster, in place of one for each coefficient."""
        classical = self.factorisation.kappa_b
        batch_size = max(WHITENED_VALUES // cluster_sums.shape[1], 1)
        variance_ratios = np.zeros(len(classical))
        for start in range(0, len(weights), batch_size):
            batch = slice(start, start + batch_size)
            # Each column is how far one cluster's errors move the coefficients.
            moves = self.factorisation.unwhiten(self.factorisation.forward(cluster_sums[batch].toarray()).T)
            variance_ratios += np.square(moves / classical[:, None]) @ weights[batch]
        errors: Array = self.sigma * classical * self._error_ratios(variance_ratios)
        return errors

    def _error_ratios(self, variance_ratios: Array) -> Array:
        """Return the roots of variances that are relative to the classical ones, and NaN for those that are unknown.

        Those are the ones under the floor, or else the truly negative ones, which two-way clustering can give.
        """
        unknown = variance_ratios < (self.floor or -NEGATIVE_ROUNDING)
        ratios: Array = np.sqrt(np.where(unknown, np.nan, np.abs(variance_ratios)))
        return ratios


def unit_rows(columns: Array, width: int) -> Array:
    """Return the linear functions that pick these coefficients out of `width`, a row for each."""
    if len(columns) * width > MOST_VALUES:
        raise FitError(
            f"the joint covariance of {len(columns):,} out of {width:,} coefficients is too large; take fewer"
        )
    rows = np.zeros((len(columns), width))
    rows[np.arange(len(columns)), columns] = 1.0
    return rows


def unit_moves(factorisation: Factorisation, columns: Array) -> Array:
    """Return how all coefficients move when one moves by its standard error at σ = 1, as a column for each of some."""
    whitened = factorisation.whiten(unit_rows(columns, len(factorisation.norms))).T
    return factorisation.unwhiten(whitened / column_norms(whitened))
