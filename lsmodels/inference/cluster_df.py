"""The degrees of freedom of the CR2 covariance: Bell and McCaffrey's (2002), and for joint tests Tipton's (2015) HTZ.

Under a working model of the errors, the estimated covariance of some linear functions is a sum over clusters of
products of normal variables. It is matched to a Wishart distribution by its mean and its total variance. With P[g, h]
the covariance between the corrected scores of clusters g and h, for q functions scaled to make Σ P[g, g] = I,

    η = q(q + 1) / Σ (tr(P[g, h])² + tr(P[g, h]²)).

One function has t on η degrees of freedom. Several have Hotelling's T², which is F on q and η − q + 1.

Clusters covary only through the fitted columns, so that P[g, h] = L[g]ᵀ·diag(signs)·L[h] for g ≠ h, where the
*loadings* L[g] are small matrices. That makes the sum over all pairs a sum over clusters.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpstrf

from lsmodels.common import Array, Matrix, lazy
from lsmodels.errors import FitError
from lsmodels.inference.degrees_of_freedom import DegreesOfFreedom
from lsmodels.solvers.factorisation import WHITENED_VALUES, Factorisation, column_norms
from lsmodels.storage.declaration import stored

# The sum over all pairs takes in g = h, which is subtracted again. That would cancel the digits of a cluster whose
# squared loadings are over this multiple of the whole variance, so its pairs are taken one by one.
DOMINANT = 100.0
MOST_WORK = 3e10  # multiplications in a joint test, which then takes some seconds
NO_VARIANCE = 1e-14  # of a whitened function of unit length, whose variance in the working model is about 1


@stored("ClusterDf", "factorisation", "clusters", "expected", "own", "surplus", "paired", "pooled", "signs")
@dataclass(frozen=True, eq=False)
class ClusterDf(DegreesOfFreedom):
    """All matrices speak of whitened functions. Only sums of squares of `own`, `surplus` and `pooled` matter, so those
    are rotated into no more matrices than each has entries, however many clusters there are."""

    factorisation: Factorisation
    clusters: int
    expected: Array  # Σ P[g, g]
    own: Array  # each P[g, g]
    surplus: Array  # what the loadings of each pooled cluster would make of P[g, g]
    paired: Array  # the loadings of the clusters whose pairs are taken one by one
    pooled: Array  # those of the others
    signs: Array

    @staticmethod
    def of(factorisation: Factorisation, own: Array, loadings: Array, signs: Array) -> "ClusterDf":
        """Return the degrees of freedom, from P[g, g] and L[g] for each cluster."""
        expected = own.sum(axis=0)
        is_paired = np.square(loadings).sum(axis=(1, 2)) > DOMINANT * np.trace(expected)
        if len(own) <= len(signs):  # pairs are then the cheaper way too
            is_paired[:] = True
        pooled = loadings[~is_paired]
        surplus = pooled.transpose(0, 2, 1) @ (signs[:, None] * pooled)
        sums = expected, _fewest(own), _fewest(surplus), loadings[is_paired], _fewest(pooled)
        return ClusterDf(factorisation, len(own), *sums, signs)

    def of_rows(self, rows: Matrix) -> Array:
        count = rows.shape[0]
        clusters = len(self.paired) + len(self.pooled)
        held = max(len(self.signs), len(self.paired)) * max(clusters, len(self.signs)) + self.own[:, 0].size
        step = max(WHITENED_VALUES // held, 1)
        df = np.empty(count)
        for start in range(0, count, step):
            z = self.factorisation.whiten(rows[start : start + step])
            with np.errstate(all="ignore"):
                z = z / column_norms(z.T)[:, None]
                variances = np.einsum("ij,ij->i", z @ self.expected, z)
                matched = self._wishart_df((z / np.sqrt(variances)[:, None])[:, :, None])
            df[start : start + step] = np.where(variances > NO_VARIANCE, matched, self.clusters - 1)
        return df

    def of_coefficients(self, rank: int) -> Array:
        return self._of_coefficients.copy()

    @lazy
    def _of_coefficients(self) -> Array:
        return self.of_rows(np.eye(len(self.factorisation.norms)))

    def joint(self, rows: Array) -> float:
        if not 0 < len(rows) <= self.clusters:
            return np.nan
        clusters, width = len(self.paired) + len(self.pooled), len(self.signs)
        if clusters * min(clusters, width) * width * len(rows) ** 2 > MOST_WORK:
            raise FitError(
                f"the degrees of freedom of {len(rows):,} hypotheses at once are too costly under CR2; test fewer, or "
                "give with_vcov a df="
            )
        directions = np.linalg.qr(self.factorisation.whiten(rows).T)[0]
        variances, axes = np.linalg.eigh(directions.T @ self.expected @ directions)
        if not variances[0] > NO_VARIANCE:
            return np.nan
        df = float(self._wishart_df((directions @ axes / np.sqrt(variances))[None])[0]) - len(rows) + 1
        return df if df > 0 else np.nan

    def f_scale(self, restrictions: int, df: float) -> float:
        return df / (df + restrictions - 1)

    def _wishart_df(self, functions: Array) -> Array:
        """Return η for each of some sets of functions, given as sets by whitened coefficients by functions."""
        sets, _, count = functions.shape
        transposed = functions.transpose(0, 2, 1)[:, None]
        total = _spread(transposed @ _applied(self.own, functions)).sum(axis=1)
        total -= _spread(transposed @ _applied(self.surplus, functions)).sum(axis=1)

        width = len(self.signs)
        paired, pooled = _applied(self.paired, functions), _applied(self.pooled, functions)
        if len(self.pooled):
            flat = pooled.reshape(sets, len(self.pooled), width * count)
            for row, sign in enumerate(self.signs):  # one at a time, since all the products could fill the memory
                products = (pooled[:, :, row].transpose(0, 2, 1) @ flat).reshape(sets, count, width, count)
                total += sign * (products * (products + products.transpose(0, 3, 2, 1))).sum(axis=(1, 3)) @ self.signs
        if len(self.paired):
            everyone = np.concatenate([paired, pooled], axis=1).transpose(0, 2, 1, 3).reshape(sets, width, -1)
            # A pair with a pooled cluster stands for its mirror image too.
            times = np.repeat([1.0, 2.0], [len(self.paired), len(self.pooled)])
            for cluster in range(len(self.paired)):
                between = (paired[:, cluster].transpose(0, 2, 1) * self.signs) @ everyone
                spreads = _spread(between.reshape(sets, count, -1, count).transpose(0, 2, 1, 3))
                spreads[:, cluster] = 0.0
                total += spreads @ times
        df: Array = count * (count + 1) / total
        return df


def _applied(matrices: Array, functions: Array) -> Array:
    """Return each matrix times each set of functions, as sets by matrices by their rows by functions."""
    return np.tensordot(functions, matrices, axes=(1, 2)).transpose(0, 2, 3, 1)


def _spread(p: Array) -> Array:
    """Return tr(P)² + tr(P²) for the matrices in the last two axes."""
    spread: Array = np.trace(p, axis1=-2, axis2=-1) ** 2 + np.einsum("...st,...ts->...", p, p)
    return spread


def _fewest(matrices: Array) -> Array:
    """Return no more matrices than each has entries, with the same sums of products of entries as these."""
    count, height, width = matrices.shape
    if count <= height * width:
        return matrices
    flat = matrices.reshape(count, -1)
    lengths = np.sqrt(np.einsum("ij,ij->j", flat, flat))
    unit = flat / np.where(lengths > 0, lengths, 1.0)
    factor, order, rank, _ = dpstrf(unit.T @ unit)
    rotated: Array = np.triu(factor)[:rank, np.argsort(order)] * lengths
    return rotated.reshape(rank, height, width)
