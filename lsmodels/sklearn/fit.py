"""The public face of a learner."""

import copy
import os
from functools import partial
from typing import NoReturn, Self

import pandas as pd
from sklearn.base import BaseEstimator

from lsmodels.common import check_choice, printable
from lsmodels.design.request import SHARED_ARGUMENTS, PerRow
from lsmodels.errors import FitError
from lsmodels.fit import prediction
from lsmodels.fit.contract.abilities import HasCovariance, require
from lsmodels.fit.contract.classes import has_only_votes
from lsmodels.fit.facade import Fit, new_fit, updated_call
from lsmodels.models.classes.classifier import most_likely
from lsmodels.sklearn.result import DecidingResult, LearnerResult, RegressorResult


class LearnerFit(Fit, of=(RegressorResult, DecidingResult)):
    """The result of `learner`: an estimator of scikit-learn, fitted to a formula.

    It predicts, and if it is a classifier it has `classes` and `classify`. It has no coefficients or likelihood, so the
    members that need those raise a `FitError`, or in `glance` are NaN.
    """

    _result: LearnerResult

    @property
    def estimator(self) -> BaseEstimator:
        """A copy of the fitted estimator. The columns that it takes are those of `model_matrix`."""
        return copy.deepcopy(self._result.function.estimator)

    @property
    def _classifier(self) -> DecidingResult:
        if not isinstance(self._result, DecidingResult):
            raise FitError("this learner is a regressor, so it has no classes or decision function; use predict()")
        return self._result

    @property
    def classes(self) -> tuple[str, ...]:
        """The labels of a classifier's classes, in the order of the response's levels."""
        return self._classifier.classes

    @property
    def deviance(self) -> NoReturn:
        """A learner has no deviance. `glance` has its training loss, and `ls.cross_validate` its loss on new rows."""
        raise FitError(
            "a learner has no likelihood, and so no deviance; use glance() for the fit to its training rows, or "
            "ls.cross_validate for its loss on new ones"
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
        """The prediction for each row.

        A classifier gives a column of probabilities for each class; or, if it has no probabilities, 1 for the chosen
        class and 0 for the others.

        Args:
            newdata: A table with the predictors; by default the rows that were fitted.
            interval, level: A learner has no intervals, so `interval` must be None.
            scale: "response", or "link" for a classifier's decision function, which for two classes is one value in
                favour of the second.
            offset: It is refused, since a learner has no offset.
            weights: They have no effect on a prediction without an interval.
        """
        check_choice("scale", scale, ("response", "link"))
        result = self._result
        if interval is not None:
            require(result, HasCovariance)
        if offset is not None:
            raise FitError("a learner takes no offset; add it to the predictions yourself")
        if scale == "link" and isinstance(result, DecidingResult):
            if not result.function.has_scores:
                raise FitError('this classifier has no decision function; use scale="response"')
            columns = result.classes if len(result.classes) > 2 else ()
            return prediction.for_rows(result, newdata, result.function.scores, columns)
        predicted = prediction.predict(result, newdata, level=level, weights=weights)
        if has_only_votes(result) and isinstance(predicted, pd.DataFrame):
            return predicted.rename_axis(columns="vote")
        return predicted

    def classify(self, newdata: object = None) -> pd.Series:
        """The class that the classifier chooses for each row of `newdata`, by default for the rows that were fitted.

        It is missing for a row with a missing value. It needn't be the most probable class, as when a threshold is set.
        """
        result = self._classifier
        votes = prediction.for_rows(result, newdata, result.votes, result.classes)
        return prediction.each_partition(votes, partial(most_likely, result.class_type))

    def update(self, formula: str | None = None, data: object = None, **arguments: object) -> Self:
        """Fit the learner again with some changes, and return the new fit.

        Args:
            formula: A new formula, in which `.` stands for that side of the old one, as in ". ~ . + x".
            data: New data; by default the same.
            arguments: Other arguments of `learner`, or parameters of the estimator, such as `C=10` or `svc__C=10`.
                `weights` are always those of the rows; to change a parameter of that name, pass another `estimator`.
        """
        shared = {name: arguments.pop(name) for name in SHARED_ARGUMENTS if name in arguments}
        model, request = updated_call(self._result, formula, data, shared)
        return new_fit(model.changed(arguments).fit(request), type(self))

    def save(self, path: str | os.PathLike[str]) -> NoReturn:
        """Raise a `FitError`: a learner can't be saved to `path`, since a saved fit holds no pickle. Use `pickle`."""
        raise FitError(
            "a learner can't be saved, since an estimator of scikit-learn needs a pickle and our files never hold one; "
            "use pickle.dump(fit, file), which also keeps the rows, and load only files that you trust"
        )

    def __repr__(self) -> str:
        return printable(self._result.heading)
