"""`ls.mixture`, and its fit as users see it."""

from collections.abc import Iterable, Mapping
from functools import partial

import numpy as np
import pandas as pd

from lsmodels.design.request import PerRow, Request, make_request
from lsmodels.fit import prediction
from lsmodels.fit.coefficients import check_level
from lsmodels.fit.facade import new_fit
from lsmodels.formula.parser import parse_formula
from lsmodels.models.likelihood.result import LikelihoodFit
from lsmodels.models.mixture.model import Mixture
from lsmodels.models.mixture.result import MixtureResult


class MixtureFit(LikelihoodFit, of=MixtureResult):
    """A mixture of regressions or of normal distributions, from `mixture`. It has all that a `Fit` has.

    The components are numbered from 1, by rising mean of the first response over the rows used. Coefficients are named
    "component:column", or with several responses "component:response:column". `fitted`, `residuals`, `predict`, `means`
    and `marginal_effects` are about the mixture's mean, which averages the components' by their shares.

    Its summary has the BIC of each k that was tried, each component's share and standard deviation, the coefficients,
    and how many starts reached this maximum. `plot()` draws "components", the rows in the colours of their likeliest
    components; "memberships", how surely they belong there; and "quantile_qq", which checks the distribution.
    """

    _result: MixtureResult

    @property
    def _labels(self) -> pd.Index:
        return pd.Index(np.arange(1, self.k + 1), name="component")

    @property
    def k(self) -> int:
        """The number of components; the one with the least BIC, if several were tried."""
        return self._result.count

    @property
    def responses(self) -> tuple[str, ...]:
        """The names of the responses."""
        return self._result.responses

    @property
    def shares(self) -> pd.Series:
        """The probability of each component, for a row whose response isn't known."""
        return pd.Series(self._result.function.components.shares, self._labels, name="share")

    @property
    def sigma(self) -> pd.Series | pd.DataFrame:
        """Each component's standard deviation about its own mean; a column for each response if there are several."""
        table = pd.DataFrame(self._result.function.sds, self._labels, list(self.responses))
        return table if len(self.responses) > 1 else table.iloc[:, 0].rename("sigma")

    @property
    def residual_covariance(self) -> pd.DataFrame:
        """Each component's covariance of the responses about its own means; `.loc[1]` is that of the first."""
        index = pd.MultiIndex.from_product([self._labels, self.responses], names=["component", "response"])
        return pd.DataFrame(np.vstack([root @ root.T for root in self._result.function.roots]), index, self.responses)

    @property
    def coef_matrix(self) -> pd.DataFrame:
        """The coefficients with a column for each component."""
        names = [name.removeprefix("1:") for name in self._result.names[: len(self._result.names) // self.k]]
        return pd.DataFrame(self._result.solution.coef.reshape(self.k, len(names)).T, names, self._labels, copy=True)

    @property
    def bic_table(self) -> pd.DataFrame:
        """The `parameters`, `loglik`, `aic` and `bic` of each k that was tried; NaN where it gave no fit."""
        return self._result.bic_table

    @property
    def starts(self) -> pd.Series:
        """How many starts were `tried`, how many `reached` this maximum, and how many were `set_aside`."""
        return pd.Series(self._result.start_counts, ["tried", "reached", "set_aside"], name="starts")

    def components(self, level: float = 0.95) -> pd.DataFrame:
        """Each component's share, standard deviations and correlations: `estimate`, `std_error`, `lower`, `upper`.

        The intervals, of coverage `level`, are symmetric in the log-odds, the logarithm and Fisher's z. There are no
        p-values, since a share or a standard deviation of zero is on the edge of the model.
        """
        check_level(level)
        spreads = self._result.spreads
        lower, upper = spreads.interval(level, self._result.covariance.df)
        columns = {"estimate": spreads.estimates, "std_error": spreads.errors, "lower": lower, "upper": upper}
        index = pd.MultiIndex.from_product([self._labels, spreads.names], names=["component", "parameter"])
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)

    def memberships(self, newdata: object = None, *, offset: PerRow = None) -> pd.DataFrame:
        """The probability that each row belongs to each component, given its response; NaN where a value is missing.

        `newdata` is by default the rows of the fit, and `offset` gives new rows their values of the fit's `offset=`
        argument. New data must have the response too.
        """
        result = self._result
        compute, labels = result.function.memberships, self._labels.tolist()
        return prediction.for_rows(result, newdata, compute, labels, offset=offset, with_response=True)

    def classify(self, newdata: object = None, *, offset: PerRow = None) -> pd.Series:
        """The number of each row's likeliest component, given its response, as a categorical.

        `newdata` is by default the rows of the fit, and `offset` gives new rows their values of the fit's `offset=`
        argument. New data must have the response too.
        """
        return prediction.each_partition(self.memberships(newdata, offset=offset), partial(_most_likely, self.k))

    def log_density(self, newdata: object = None, *, offset: PerRow = None) -> pd.Series:
        """The logarithm of the mixture's density at each row's response. It is low where no component fits.

        `newdata` is by default the rows of the fit, and `offset` gives new rows their values of the fit's `offset=`
        argument.
        """
        result = self._result
        table = prediction.for_rows(
            result, newdata, result.log_density, ["log_density"], offset=offset, with_response=True
        )
        return prediction.each_partition(table, _only_column)

    def predict(
        self,
        newdata: object = None,
        interval: str | None = None,
        level: float = 0.95,
        *,
        scale: str = "response",
        offset: PerRow = None,
        weights: PerRow = None,
        component: int | None = None,
    ) -> pd.Series | pd.DataFrame:
        """Predict the mixture's mean, or that of one component.

        Args:
            newdata: A table with the predictors' columns; by default the rows of the fit. A row with a missing value
                gets NaN.
            interval: "confidence" for a DataFrame of `fit`, `se`, `lower` and `upper`, in place of a Series.
            level: The coverage of the interval.
            scale: "response", or "link" for the linear predictor, which here is the same.
            offset: The new rows' values of the fit's `offset=` argument.
            weights: This is not used, since the model has no prediction intervals.
            component: The number of a component, from 1. By default the components are averaged by their shares.
        """
        result = self._result.of_component(component)
        return prediction.predict(result, newdata, interval, level, scale=scale, offset=offset, weights=weights)


def _most_likely(count: int, memberships: pd.DataFrame) -> pd.Series:
    values = memberships.to_numpy()
    codes = np.where(np.isnan(values).any(axis=1), -1, values.argmax(axis=1))
    return pd.Series(pd.Categorical.from_codes(codes, range(1, count + 1)), memberships.index, name="component")


def _only_column(table: pd.DataFrame) -> pd.Series:
    return table.iloc[:, 0]


def _with_response(model: Mixture, request: Request) -> Request:
    """Return the request with a one-sided formula "~ a + b" spelt out as "cbind(a, b) ~ 1"."""
    response, right = parse_formula(request.formula)
    if response is not None:
        return request
    terms = model.terms(request)
    if not terms.terms or not terms.intercept or terms.offsets or terms.bars or max(map(len, terms.terms)) > 1:
        raise right.error(
            'a formula without a response lists the variables of the mixture, as in "~ a + b"; for predictors write '
            '"cbind(a, b) ~ x"'
        )
    codes = [terms.variables[label].code for (label,) in terms.terms]
    return request.changed(formula=f"cbind({', '.join(codes)}) ~ 1" if len(codes) > 1 else f"{codes[0]} ~ 1")


def mixture(
    formula: str,
    data: object,
    k: int | Iterable[int],
    *,
    starts: int = 10,
    seed: int = 0,
    equal_variances: bool = False,
    weights: PerRow = None,
    offset: PerRow = None,
    subset: PerRow = None,
    missing: str = "drop",
    contrasts: object = None,
    env: Mapping[str, object] | None = None,
) -> MixtureFit:
    """Fit a mixture of normal regressions or distributions by maximum likelihood, and return a `MixtureFit`.

    Each row belongs to one of k components, and it isn't known to which. Every component has its own share of the rows,
    its own coefficients, and its own variance or covariance matrix. The fit is the highest maximum that EM and Newton's
    method find from several starts. A start is set aside if a variance collapses, or a component fits a few rows by
    chance; if all are, a `FitError` says why.

    Args:
        formula: "y ~ x" for a mixture of regressions, "y ~ 1" for one of normal distributions, and "cbind(a, b) ~ 1" or
            "cbind(a, b) ~ x" for several responses. "~ a + b" is short for "cbind(a, b) ~ 1".
        data: As in `rq`.
        k: The number of components; or a list or range of numbers, of which the one with the least BIC is taken.
        starts: How many starting values to try for each k. Half come from k-means, and half from random rows.
        seed: The seed of the starting values.
        equal_variances: Whether all components have the same variance or covariance matrix, which then can't collapse
            on a few rows.
        weights: As in `multinom`.
        offset: A known amount that is added to every component's mean, as an expression over the columns, an array or a
            Series.
        subset, missing, contrasts, env: As in `lm`.

    Example:
        >>> fit = ls.mixture("~ Petal.Length + Petal.Width", ls.dataset("iris"), k=2)
        >>> fit.shares.round(2).tolist()
        [0.33, 0.67]
        >>> fit.classify().value_counts().to_dict()
        {2: 100, 1: 50}
    """
    model = Mixture(k, starts, seed, equal_variances)
    request = make_request(formula, data, weights, offset, subset, missing, contrasts, env, needs_response=False)
    return new_fit(model.fit(_with_response(model, request)), MixtureFit)
