"""The columns of `glance` that the batches of all kinds have in common."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from lsmodels.common import Array


class GroupTotals(NamedTuple):
    """Each array has an entry for each member of a batch, and all members have the same `rank`."""

    nobs: Array
    rank: int
    deviance: Array
    log_weights: Array  # the sum of the logarithms of the positive weights

    def shared_statistics(self, sigma: Array, loglik: Array, parameters: int) -> dict[str, Array]:
        """Return the columns that `glance` has for every kind."""
        count = len(self.nobs)
        return {
            "sigma": sigma,
            "loglik": loglik,
            "aic": -2 * loglik + 2 * parameters,
            "bic": -2 * loglik + np.log(self.nobs) * parameters,
            "deviance": self.deviance,
            "df_residual": self.nobs - self.rank,
            "rank": np.full(count, self.rank),
            "nobs": self.nobs,
            "converged": np.ones(count, dtype=bool),
        }

    def normal_statistics(self, sigma: Array, sigma_known: bool) -> dict[str, Array]:
        """Return those columns for normal errors, after the test of the residuals' size if σ is known."""
        nobs, rank, deviance, log_weights = self
        if not sigma_known:
            loglik = 0.5 * (log_weights - nobs * (np.log(2 * math.pi * deviance / nobs) + 1))
            return self.shared_statistics(sigma, loglik, rank + 1)
        misfit = deviance / sigma**2
        loglik = 0.5 * (log_weights - nobs * np.log(2 * math.pi * sigma**2) - misfit)
        test = {"chi_squared": misfit, "chi_squared_p_value": special.chdtrc(nobs - rank, misfit)}
        return test | self.shared_statistics(sigma, loglik, rank)
