"""The public face of a fit by `ls.mle`."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lsmodels.common import Array, agree, joined, listing
from lsmodels.errors import ModelError
from lsmodels.fit.facade import Fit
from lsmodels.inference.hypotheses import Test
from lsmodels.models.mle.result import MleResult


class MleFit(Fit, of=MleResult):
    """A fit of your own likelihood, from `mle`. It has all that a `Fit` has, except what needs terms.

    Its summary has a Wald test of each parameter, the log-likelihood and the AIC, and says whether the search
    converged. `plot()` draws "residuals" and "qq" of the quantile residuals, or "coefficients" if the formula has no
    response.

    A parameter that is fixed, on a bound or not identified keeps its value, with NaN for its standard error. The
    `deviance` is minus twice the log-likelihood, and `sigma` is 1, since any scale is among the parameters.
    """

    _result: MleResult

    @property
    def bounds(self) -> pd.DataFrame:
        """The `lower` and the `upper` bound of each parameter."""
        return pd.DataFrame(self._result.bounds.T, self.coef.index, ["lower", "upper"], copy=True)

    @property
    def iterations(self) -> int:
        """The number of Newton steps, which come after those of any other method."""
        return self._result.iterations

    def test(self, *hypotheses: ArrayLike, kind: str | None = None, method: str = "wald") -> Test:
        """Test hypotheses about the parameters jointly, and return a `Test`.

        Args:
            hypotheses: Equations such as "a = b", or a matrix with a row for each combination of the parameters that
                should be zero.
            kind: "chisq" (the default) or "F".
            method: "wald" (the default), or "lr" for the likelihood ratio, which refits the model.
        """
        return self._result.test(hypotheses, kind, method)

    def loglik_at(self, values: Mapping[str, ArrayLike] | pd.DataFrame | pd.Series | ArrayLike) -> float | Array:
        """The log-likelihood at other values of the parameters; -inf outside the bounds, or where it is undefined.

        Args:
            values: A dict, Series or DataFrame by parameter, in which any that is left out stays at its estimate; or an
                array whose last axis has all parameters. For one set of values the result is a number, and for several
                it is an array.

        Example:
            >>> fit = ls.mle("breaks ~ dpois(m)", ls.dataset("warpbreaks"), {"m": 10})
            >>> fit.loglik_at({"m": [25, 28, 31]}).round(1).tolist()
            [-296.3, -286.0, -293.3]
        """
        names, theta = self._result.names, self._result.function.theta
        if isinstance(values, Mapping | pd.Series | pd.DataFrame):
            given = dict(values.items())
            if unknown := [repr(name) for name in given if name not in names]:
                raise ModelError(
                    f"{joined(unknown)} {agree(unknown, 'is')} not among the parameters, which are {listing(names)}"
                )
            columns = (given.get(name, estimate) for name, estimate in zip(names, theta, strict=True))
            values = np.stack(np.broadcast_arrays(*columns), axis=-1)
        thetas = np.asarray(values, dtype=float)
        if thetas.shape[-1:] != theta.shape:
            raise ModelError(f"give a value for each of the parameters, {listing(names)}, or give some by name")
        logliks = self._result.loglik_at(thetas.reshape(-1, len(theta))).reshape(thetas.shape[:-1])
        return logliks if logliks.ndim else float(logliks)
