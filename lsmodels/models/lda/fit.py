"""The public face of linear discriminant analysis."""

import pandas as pd

from lsmodels.errors import FitError
from lsmodels.fit import prediction
from lsmodels.models.classes.classifier import ClassifierFit
from lsmodels.models.lda.result import LdaResult


class LdaFit(ClassifierFit, of=LdaResult):
    """A linear discriminant analysis, from `lda`. It has all that a `Fit` has, but no standard errors.

    Its summary has the classes' priors and means, the discriminants, the leave-one-out classification with its error
    rate, the log-odds, and Wilks' test that the classes' means are equal. `plot()` draws "discriminants", the rows'
    scores by class, and "calibration"; there are also "binned" and "roc". `fitted`, `residuals` and `predict` have a
    column for each class.
    """

    _result: LdaResult

    @property
    def prior(self) -> pd.Series:
        """The prior probability of each class: as given, or else its share of the cases."""
        return self._result.tables.prior()

    @property
    def class_means(self) -> pd.DataFrame:
        """The mean of each column of the design, with a row for each class."""
        return self._result.tables.class_means()

    @property
    def scaling(self) -> pd.DataFrame:
        """The multipliers of the columns in the discriminants `LD1`, `LD2` and so on; NaN where a column is aliased.

        Within the classes the discriminants are uncorrelated and have variance 1. The first class has a negative mean
        on each or, if its mean is zero, the next class has.
        """
        return self._result.tables.scaling()

    @property
    def discriminants(self) -> pd.DataFrame:
        """How well each discriminant separates the classes.

        `sd_ratio` is its standard deviation between the classes over that within them. `share` is its part of the sum
        of the squared ratios, which R calls the proportion of trace.
        """
        return self._result.tables.discriminants()

    @property
    def confusion(self) -> pd.DataFrame:
        """The cases of each class (rows) by the class that the fit without that case gives them (columns).

        A last column "(none)" has any that the other rows can't classify, such as the only one of its class or level.
        """
        cases = self._result.confusion
        if cases is None:
            raise FitError("this fit holds neither its rows nor their classification; fit the model to the data again")
        return self._result.tables.confusion(cases)

    def scores(self, newdata: object = None) -> pd.DataFrame:
        """The discriminants' values in the rows of `newdata`, by default in the fit's own.

        They are zero at the average of the classes' means, weighted by the priors. A row with a missing value gets NaN.
        """
        result = self._result
        if not (names := result.tables.discriminant_names):
            raise FitError("the classes' means don't differ, so there is no discriminant; add terms to the formula")
        return prediction.for_rows(result, newdata, result.rule.scores, names)
