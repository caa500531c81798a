"""Satterthwaite's degrees of freedom in a mixed model, as in Kuznetsova, Brockhoff and Christensen (2017).

The variance v of an estimate is itself estimated, from σ² and the variance parameters θ. A multiple of χ² on ν degrees
of freedom has a relative variance of 2/ν, so v is given ν = 2v²/var(v), with var(v) from the delta method.
"""

from dataclasses import dataclass

import numpy as np

from lsmodels.common import Array, Matrix
from lsmodels.inference.covariance import Covariance
from lsmodels.inference.degrees_of_freedom import DegreesOfFreedom

LEAST_VARIANCE = 1e-300  # keeps a function that is identically zero from dividing by zero
SAME_DF = 1e-5  # degrees of freedom within this share of each other are equal, as in a balanced design


@dataclass(frozen=True, eq=False)
class Satterthwaite(DegreesOfFreedom):
    """The degrees of freedom of a covariance that depends on estimated variance parameters."""

    covariance: Covariance
    # A matrix for each independent direction of θ: the whitened covariance's change over one standard deviation of it.
    derivatives: Array
    df: float  # of σ², were θ known

    def of_rows(self, rows: Matrix) -> Array:
        """Return 2v²/var(v), for the variance v of each linear function."""
        z = self.covariance.factorisation.whiten(rows)
        variances = np.maximum(np.square(z).sum(axis=1), LEAST_VARIANCE)
        relative_changes = np.einsum("ia,kab,ib->ki", z, self.derivatives, z, optimize=True) / variances
        relative_variance: Array = np.square(relative_changes).sum(axis=0) + 2 / self.df
        return 2 / relative_variance

    def joint(self, rows: Array) -> float:
        """Return the denominator's degrees of freedom in an F test of all the functions.

        The statistic is a mean of independent squared t statistics. The result gives F the mean that those have.
        """
        if not len(rows):
            return np.nan
        _, axes = np.linalg.eigh(self.covariance.of(rows))
        dfs = self.of_rows(axes.T @ rows)
        if np.ptp(dfs) < SAME_DF * dfs[0]:
            return float(dfs.mean())
        if not dfs.min() > 2:  # that mean is then infinite, as F's is from 2 down
            return 2.0
        expected_sum = (dfs / (dfs - 2)).sum()
        return float(2 / (1 - len(dfs) / expected_sum))
