"""Our models as estimators of scikit-learn, for its pipelines and searches."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, check_consistent_length, check_is_fitted, column_or_1d

from lsmodels.common import Array, counted, each_of
from lsmodels.design.data.alignment import size_in_words
from lsmodels.errors import DataError, ModelError
from lsmodels.fit.contract.classes import ClassErrors
from lsmodels.fit.contract.error_models import FamilyErrors
from lsmodels.fit.facade import Fit, result_of
from lsmodels.formula.values import level_label
from lsmodels.sklearn.catalogue import ModelFunction, is_for_two_classes, model_function, takes
from lsmodels.sklearn.features import feature_frame, with_response

EVERY_COLUMN = "~ ."
_OWN_PARAMETERS = ("formula", "model")
_WAYS_WITH_MISSING = 'fill in each NaN first, as SimpleImputer does, or pass missing="drop"'


class _FormulaEstimator(BaseEstimator):
    """The model's options are parameters like any other. As scikit-learn requires, only `fit` checks them."""

    fit_: Fit

    def __init__(self, formula: str, model: str | ModelFunction, options: Mapping[str, object]) -> None:
        self.formula = formula
        self.model = model
        self._options: dict[str, object] = {}
        self.set_params(**options)

    if not TYPE_CHECKING:  # a type checker that saw these would let any name pass

        def __getattr__(self, name: str) -> object:
            options = vars(self).get("_options", {})
            return options[name] if name in options else object.__getattribute__(self, name)

        def __setattr__(self, name: str, value: object) -> None:
            """As in any estimator, a plain attribute is a parameter."""
            if name in _OWN_PARAMETERS or name.startswith("_") or name.endswith("_") or hasattr(type(self), name):
                super().__setattr__(name, value)
            else:
                self.set_params(**{name: value})

    def get_params(self, deep: bool = True) -> dict[str, object]:
        """Return `formula`, `model`, and those of the model's options that have been set. `deep` has no effect."""
        return {"formula": self.formula, "model": self.model, **self._options}

    def set_params(self, **params: object) -> Self:
        """Set the `params`, which may be `formula`, `model` or any option of the model, and return the estimator."""
        for name, value in params.items():
            if name in _OWN_PARAMETERS:
                setattr(self, name, value)
            else:
                self._options = self._options | {name: value}
        return self

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "fit_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self._drops_missing
        return tags

    @property
    def _drops_missing(self) -> bool:
        return self._options.get("missing") == "drop"

    def _target(self, y: object) -> Array:
        """Return y as one column, in the order given, whatever its index."""
        if y is None:
            raise DataError(f"{type(self).__name__} requires y to be passed, but the target y is None")
        target: Array = column_or_1d(y, warn=True)
        return target

    def _fit_model(
        self, x: object, response: ArrayLike, sample_weight: ArrayLike | None, defaults: Mapping[str, object]
    ) -> Fit:
        if hasattr(self, "fit_"):  # if this fit fails, the earlier one must not predict from the new columns
            del self.fit_
        function, frame = model_function(self.model), feature_frame(self, x, reset=True)
        check_consistent_length(frame, response)
        options = {"missing": "raise", **defaults, **self._options}
        if sample_weight is not None:
            if options.get("weights") is not None:
                raise ModelError("give the weights either as the option weights= or as sample_weight, not as both")
            options["weights"] = _weights(sample_weight, len(frame))
        formula, name = with_response(self.formula, [*frame.columns, *_keys(options.get("env"))])
        frame[name] = response
        try:
            fit = function(formula, frame, **options)
        except DataError as problem:
            if 'missing="raise"' not in str(problem):
                raise
            raise DataError(f"{problem}; {_WAYS_WITH_MISSING}") from None
        if not isinstance(fit, Fit):
            raise ModelError(f"these options give a {type(fit).__name__}, and an estimator needs one fit; choose one")
        return fit

    def _predicted(self, x: object, *, complete: bool) -> pd.Series | pd.DataFrame:
        """Return the fit's predictions. A group that a mixed model never saw has effects of zero."""
        check_is_fitted(self)
        options: dict = {"allow_new_levels": True} if takes(self.fit_.predict, "allow_new_levels") else {}
        predicted = self.fit_.predict(feature_frame(self, x, reset=False), **options)
        lacking = pd.DataFrame(predicted).isna().any(axis="columns")
        if complete and lacking.any():
            raise DataError(
                f"{counted(int(lacking.sum()), 'row')} of X can't be predicted: in row {lacking.idxmax()} a value "
                "that the formula uses is NaN, or a transform of it is; fill it in first, as SimpleImputer does"
            )
        return predicted


def _keys(env: object) -> list[str]:
    return list(env) if isinstance(env, Mapping) else []


def _weights(sample_weight: ArrayLike, rows: int) -> Array:
    """Return the weights as an array, which goes with the rows by position."""
    if np.isscalar(sample_weight):
        sample_weight = np.full(rows, sample_weight)
    weights: Array = check_array(sample_weight, dtype=float, ensure_2d=False, input_name="sample_weight")
    if weights.shape != (rows,):
        raise DataError(
            f"sample_weight needs one number for {each_of(rows, 'row')}, but {size_in_words(weights.shape)}"
        )
    return weights


class FormulaRegressor(RegressorMixin, _FormulaEstimator):
    """Any lsmodels model of a numeric response, as a regressor of scikit-learn.

    The rows of X, y and `sample_weight` go together by position. A missing value is refused, unless `missing="drop"`:
    then `fit` leaves the row out, and `predict` gives NaN for it.

    Args:
        formula: The right-hand side, over the columns of X. Those of an array are x0, x1 and so on. A name before the
            `~` is given to y, in the place of any column of X that has it.
        model: The name of a model, such as "lm", "glm", "lasso", "nls" or "lmer", or its function.
        options: The model's other arguments, such as `family` or `penalty`. Searches can set any of them.

    Attributes:
        fit_: The model's own fit, with its summary, tests and plots.
        n_features_in_: The number of columns that `fit` was given.
        feature_names_in_: Their names, if those were all strings.

    Example:
        >>> from lsmodels.sklearn import FormulaRegressor
        >>> cars = ls.dataset("mtcars")
        >>> regressor = FormulaRegressor("~ log(wt) + factor(cyl)").fit(cars[["wt", "cyl"]], cars["mpg"])
        >>> round(regressor.fit_.r_squared, 2)
        0.86
    """

    def __init__(self, formula: str = EVERY_COLUMN, model: str | ModelFunction = "lm", **options: object) -> None:
        super().__init__(formula, model, options)

    def fit(self, X: object, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the model, and return the estimator.

        Args:
            X: The predictors, as a DataFrame or a matrix.
            y: The numeric response.
            sample_weight: It becomes the model's `weights`, and means what they mean in that model.
        """
        finite = "allow-nan" if self._drops_missing else True
        response = check_array(self._target(y), dtype=float, ensure_2d=False, ensure_all_finite=finite, input_name="y")
        fit = self._fit_model(X, response, sample_weight, {})
        if result_of(fit).layout.outputs:
            raise ModelError(f"ls.{result_of(fit).model.name} is a model of classes; use FormulaClassifier")
        self.fit_ = fit
        return self

    def predict(self, X: object) -> Array:
        """Return the prediction for each row of `X`, on the scale of the response."""
        predicted: Array = self._predicted(X, complete=not self._drops_missing).to_numpy(copy=True)
        return predicted


class FormulaClassifier(ClassifierMixin, _FormulaEstimator):
    """Any lsmodels model of classes, as a classifier of scikit-learn.

    The rows of X, y and `sample_weight` go together by position. A missing value in X is refused, unless
    `missing="drop"`: then `fit` leaves the row out, and `predict_proba` gives NaN for it.

    Args:
        formula: The right-hand side, over the columns of X, which for an array are x0, x1 and so on; by default all.
        model: "multinom", "lda" or "polr" for any number of classes, or for two a model of a binary response, such as
            "logit", "lasso", "glmer" or "nnet". "polr" takes the classes in the order of a Categorical, or else sorted.
        options: The model's other arguments. Searches can set any of them. A `family` is "binomial" by default.

    Attributes:
        fit_: The model's own fit, with its summary, tests and plots.
        classes_: The labels in sorted order, which is that of the columns of `predict_proba`.
        n_features_in_: The number of columns that `fit` was given.
        feature_names_in_: Their names, if those were all strings.

    Example:
        >>> from lsmodels.sklearn import FormulaClassifier
        >>> iris = ls.dataset("iris")
        >>> classifier = FormulaClassifier("~ Sepal.Width").fit(iris.drop(columns="Species"), iris["Species"])
        >>> classifier.predict(iris.drop(columns="Species")[:2]).tolist()
        ['setosa', 'virginica']
    """

    def __init__(self, formula: str = EVERY_COLUMN, model: str | ModelFunction = "multinom", **options: object) -> None:
        super().__init__(formula, model, options)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = not is_for_two_classes(self.model)
        return tags

    def fit(self, X: object, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the model, and return the estimator.

        Args:
            X: The predictors, as a DataFrame or a matrix.
            y: The class of each row.
            sample_weight: It becomes the model's `weights`.
        """
        function = model_function(self.model)
        classes, codes = np.unique(self._labels(y), return_inverse=True)
        if len(classes) < 2:
            raise DataError(f"a classifier needs two classes or more, but y has only one class, {classes[0]}")
        if sample_weight is not None and len(np.unique(codes[_weights(sample_weight, len(codes)) > 0])) == 1:
            raise DataError("a classifier needs two classes or more, but only one class has any weight")
        if len(classes) > 2 and is_for_two_classes(self.model):
            raise DataError(
                f"Only binary classification is supported by ls.{function.__name__}, and y has {len(classes)} classes; "
                'use model="multinom" or "lda", or scikit-learn\'s OneVsRestClassifier'
            )
        names = _class_names(classes)
        response = pd.Categorical.from_codes(codes, names).reorder_categories(names[_model_order(y, classes)])
        fit = self._fit_model(X, response, sample_weight, {"family": "binomial"} if takes(function, "family") else {})
        errors = result_of(fit).error_model
        is_binary = isinstance(errors, FamilyErrors) and errors.family.distribution.is_proportion
        if not (is_binary or isinstance(errors, ClassErrors)):
            raise ModelError(
                f"ls.{function.__name__} with these options is not a model of classes; use "
                'model="logit" or "multinom", or FormulaRegressor'
            )
        self.fit_, self.classes_ = fit, classes
        return self

    def _labels(self, y: object) -> Array:
        """Return y in its own type. The values of a Categorical are classes whatever they are, such as intervals."""
        dtype = getattr(y, "dtype", None)
        is_of_pandas = isinstance(dtype, pd.api.extensions.ExtensionDtype)  # which scikit-learn would turn to floats
        labels = self._target(np.asarray(y, dtype=object) if is_of_pandas else y)
        if (unlabelled := pd.isna(labels)).any():
            raise DataError(f"y contains NaN at position {unlabelled.argmax()}; leave out the rows that have no class")
        if labels.dtype == object:
            labels = np.asarray(pd.Series(labels).infer_objects())
        check_array(labels, dtype=None, ensure_2d=False, input_name="y")  # it refuses infinity, and no rows
        if not isinstance(dtype, pd.CategoricalDtype):
            check_classification_targets(labels)
        return labels

    def _probabilities(self, x: object, *, complete: bool) -> Array:
        predicted = self._predicted(x, complete=complete)
        if isinstance(predicted, pd.Series):
            recipe = result_of(self.fit_).recipe
            assert recipe is not None and recipe.response.levels is not None
            failure, success = recipe.response.levels.labels
            predicted = pd.DataFrame({failure: 1 - predicted, success: predicted})
        # A class whose rows all have a weight of zero, or a missing value, isn't in the model.
        probabilities: Array = predicted.reindex(columns=_class_names(self.classes_), fill_value=0.0).to_numpy(
            copy=True
        )
        return probabilities

    def predict_proba(self, X: object) -> Array:
        """Return the probabilities for each row of `X`, with a column for each of `classes_`."""
        return self._probabilities(X, complete=not self._drops_missing)

    def predict(self, X: object) -> Array:
        """Return the most probable class for each row of `X`. A row with a missing value is always refused."""
        positions = self._probabilities(X, complete=True).argmax(axis=1)
        labels: Array = self.classes_[positions]
        return labels


def _class_names(classes: Array) -> pd.Index:
    """Return what the model calls the classes: their labels as text or, unless those all differ, their positions."""
    names = pd.Index([level_label(label) for label in classes])
    return names if names.is_unique else pd.Index([str(position) for position in range(len(classes))])


def _model_order(y: object, classes: Array) -> Array:
    """Return the positions of the sorted classes in the order of y's categories, if it has any."""
    dtype = getattr(y, "dtype", None)
    if not isinstance(dtype, pd.CategoricalDtype):
        return np.arange(len(classes))
    return np.argsort(dtype.categories.get_indexer(classes))
