"""The statistics of a fit as a whole."""

import pandas as pd

from lsmodels.fit import summary
from lsmodels.fit.contract.abilities import HasLikelihood, require
from lsmodels.fit.members.holder import ResultHolder


class StatisticMembers(ResultHolder):
    """These are members of every `Fit`."""

    @property
    def nobs(self) -> int:
        """The number of observations: the rows used, less those of weight zero.

        In a model of classes or a mixture, whose weights count cases, it is the sum of the weights.
        """
        return self._result.nobs

    @property
    def rank(self) -> int:
        """The number of coefficients that were estimated, which leaves out the aliased ones."""
        return self._result.rank

    @property
    def df_residual(self) -> float:
        """The residual degrees of freedom: for least squares, `nobs` less `rank`."""
        return self._result.df_residual

    @property
    def sigma(self) -> float:
        """The residual standard error of a least-squares fit, and in general the square root of the dispersion."""
        return self._result.sigma

    @property
    def deviance(self) -> float:
        """The lack of fit: the weighted sum of squared residuals for least squares, and a GLM's residual deviance."""
        return self._result.deviance

    @property
    def loglik(self) -> float:
        """The log-likelihood at the estimates, as R's `logLik`."""
        return require(self._result, HasLikelihood).loglik

    @property
    def aic(self) -> float:
        """Akaike's information criterion, as R's `AIC`. Among fits to the same rows, smaller is better."""
        return require(self._result, HasLikelihood).aic

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, as R's `BIC`. It favours smaller models than `aic` does."""
        return require(self._result, HasLikelihood).bic

    def glance(self) -> pd.DataFrame:
        """The statistics of the model as a whole, as a DataFrame of one row.

        The model's own come first, such as `r_squared`. Every fit has `sigma`, `loglik`, `aic`, `bic`, `deviance`,
        `df_residual`, `rank`, `nobs` and `converged`, with NaN for any that the model lacks.

        Example:
            >>> fit = ls.lm("mpg ~ wt + hp", ls.dataset("mtcars"))
            >>> fit.glance()[["r_squared", "sigma", "aic", "nobs"]].round(2)
               r_squared  sigma     aic  nobs
            0       0.83   2.59  156.65    32
        """
        return summary.glance(self._result)
