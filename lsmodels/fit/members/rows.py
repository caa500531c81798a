"""What a fit gives for each row, of its own data or of new data."""

import pandas as pd

from lsmodels.design.request import PerRow
from lsmodels.fit import influence, model_matrix, prediction, simulation
from lsmodels.fit.members.holder import ResultHolder


class RowMembers(ResultHolder):
    """These are members of every `Fit`."""

    @property
    def fitted(self) -> pd.Series:
        """The fitted values on the scale of the response, under the index of the rows used."""
        result = self._result
        return result.rows("fitted").per_row(
            result.by_products(result.by_row.fitted), result.layout.outputs or "fitted"
        )

    @property
    def residuals(self) -> pd.Series:
        """The observed values less the fitted ones, without weights. For a GLM these are R's "response" residuals."""
        result = self._result
        return result.rows("residuals").per_row(
            result.by_products(result.by_row.residual), result.layout.outputs or "residuals"
        )

    def predict(
        self,
        newdata: object = None,
        interval: str | None = None,
        level: float = 0.95,
        *,
        scale: str = "response",
        offset: PerRow = None,
        weights: PerRow = None,
    ) -> pd.Series | pd.DataFrame:
        """Predictions for new data, as a Series, with NaN in a row that has a missing value.

        With an `interval` they are a DataFrame of `fit`, its standard error `se`, `lower` and `upper`. A model of
        several responses or classes has columns for each.

        Args:
            newdata: A DataFrame or a dict of columns with the predictors; by default the rows of the fit. A fit to a
                matrix takes a matrix.
            interval: "confidence" for the mean, "prediction" for a new observation, or None for no interval.
            level: The confidence level of the interval.
            scale: "response" for means or probabilities, or "link" for the linear predictor.
            offset: The offset of the new rows, in place of the fit's `offset=`. One in the formula is taken from the
                new data.
            weights: The weights of the new observations, for a prediction interval; by default 1.

        Example:
            >>> fit = ls.lm("dist ~ speed", ls.dataset("cars"))
            >>> fit.predict({"speed": [10, 20]}, interval="prediction").round(1)
                fit   se  lower  upper
            0  21.7  3.1   -9.8   53.3
            1  61.1  2.9   29.6   92.5
        """
        return prediction.predict(self._result, newdata, interval, level, scale=scale, offset=offset, weights=weights)

    def augment(self, newdata: object = None) -> pd.DataFrame:
        """The rows used, with the new columns `fitted` and `residual`; or `newdata`, with the column `fitted`.

        Where the model has them, the rows used also get `leverage`, `std_residual`, `student_residual` and
        `cooks_distance`. A new column whose name is taken gets a dot before it.

        Example:
            >>> rows = ls.lm("mpg ~ wt", ls.dataset("mtcars")).augment()
            >>> rows.nlargest(2, "cooks_distance")[["mpg", "fitted", "cooks_distance"]].round(2)
                                mpg  fitted  cooks_distance
            Chrysler Imperial  14.7    8.72            0.53
            Toyota Corolla     33.9   27.48            0.26
        """
        if newdata is None:
            return influence.augment(self._result)
        return influence.augment_new_data(self._result, newdata)

    def model_matrix(self, newdata: object = None) -> pd.DataFrame:
        """The design matrix, without weights and under R's column names, for the rows used or for `newdata`.

        A mixed model gives the columns of its fixed effects. A large design that is mostly zeros has sparse columns.

        Example:
            >>> list(ls.lm("breaks ~ tension", ls.dataset("warpbreaks")).model_matrix())
            ['(Intercept)', 'tensionM', 'tensionH']
        """
        return model_matrix.model_matrix(self._result, newdata)

    def simulate(self, n: int = 1, seed: int = 0) -> pd.DataFrame:
        """New responses for the rows used, drawn from the fitted model, in the columns `sim_1`, `sim_2` and so on.

        A mixed model draws new random effects for each column. A response `cbind(successes, failures)` gets the
        successes, and a row of weight zero gets NaN.

        Args:
            n: The number of columns.
            seed: The seed of the draws.

        Example:
            >>> ls.lm("dist ~ speed", ls.dataset("cars")).simulate(100).shape
            (50, 100)
        """
        return simulation.simulate(self._result, n, seed)
