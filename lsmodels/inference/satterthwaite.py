"""Satterthwaite's degrees of freedom in a mixed model, as in Kuznetsova, Brockhoff and Christensen (2017)."""

from dataclasses import dataclass

import numpy as np

from lsmodels.common import Array, Matrix
from lsmodels.inference.covariance import Covariance
from lsmodels.inference.degrees_of_freedom import DegreesOfFreedom


@dataclass(frozen=True, eq=False)
class Satterthwaite(DegreesOfFreedom):
    covariance: Covariance
    changes: Array  # of the whitened covariance, relatively, along each independent standard deviation of θ
    df: float  # of σ², were θ known

    def of_rows(self, rows: Matrix) -> Array:
        """2v²/var(v), for the variance v of each linear function."""
        z = self.covariance.factorisation.whiten(rows)
        size = np.maximum(np.square(z).sum(axis=1), 1e-300)
        return 2 / (
            np.square(np.einsum("ia,kab,ib->ki", z, self.changes, z, optimize=True) / size).sum(axis=0) + 2 / self.df
        )

    def joint(self, rows: Array) -> float:
        """For an F test: those of its independent parts, combined so that the statistic's mean is right."""
        if not len(rows):
            return np.nan
        parts = self.of_rows(np.linalg.eigh(self.covariance.of(rows))[1].T @ rows)
        if np.ptp(parts) < 1e-5 * parts[0]:
            return float(parts.mean())
        mean = (parts / (parts - 2)).sum() if parts.min() > 2 else np.inf
        return float(2 / (1 - len(parts) / mean))
