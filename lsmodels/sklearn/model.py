"""Any regressor or classifier of scikit-learn, as a model of a formula."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn import config_context
from sklearn.base import BaseEstimator, clone, is_classifier, is_regressor
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import has_fit_parameter

from lsmodels.common import Array, check_count, closest, listing
from lsmodels.design.in_memory import FrameDesign
from lsmodels.design.model_frame import DesignSpec
from lsmodels.design.request import PerRow, Request, make_request
from lsmodels.errors import ModelError
from lsmodels.fit.contract.error_models import SquaredErrors
from lsmodels.fit.contract.model import Model, require_dense
from lsmodels.fit.facade import new_fit
from lsmodels.habits.directions import with_directions
from lsmodels.models.classes.classifier import class_type_of
from lsmodels.models.classes.response import read_classes
from lsmodels.notes import Note
from lsmodels.sklearn.calls import calling
from lsmodels.sklearn.fit import LearnerFit
from lsmodels.sklearn.functions import ClassifierFunction, EstimatorFunction, GivenClassErrors, features_of
from lsmodels.sklearn.result import NO_SOLUTION, DecidingResult, LearnerResult, RegressorResult, description_of

NO_COLUMNS = Note("Without predictors there is nothing to learn, so every row gets the mean, or the classes' shares.")


@dataclass(frozen=True, eq=False)
class Learner(Model[FrameDesign, LearnerResult]):
    estimator: BaseEstimator  # our own clone, which is never fitted
    seed: int = 0

    name: ClassVar[str] = "sklearn.learner"

    def __post_init__(self) -> None:
        check_count("seed", self.seed, 0)
        _check_estimator(self.estimator)
        object.__setattr__(self, "estimator", clone(self.estimator))

    def changed(self, arguments: Mapping[str, object]) -> Self:
        """A name is first taken for a parameter of the estimator, as `estimator` is in an ensemble."""
        known = self.estimator.get_params()
        own = {name: value for name, value in arguments.items() if name in ("estimator", "seed") and name not in known}
        model = replace(self, **own)  # type: ignore[arg-type]
        known = model.estimator.get_params()
        parameters = {name: clone(value, safe=False) for name, value in arguments.items() if name not in own}
        for name in parameters:
            of_new_step = any(name.startswith(f"{other}__") for other in parameters)
            if name not in known and not of_new_step:
                near = next((other for other in known if other.endswith(f"__{name}")), None) or closest(name, known)
                hint = f"did you mean {near!r}?" if near else f"it has {listing(list(known), len(known))}"
                raise TypeError(f"{type(model.estimator).__name__} has no parameter {name!r} to change; {hint}")
        return replace(model, estimator=clone(model.estimator).set_params(**parameters))

    def design_spec(self, request: Request) -> DesignSpec:
        spec = super().design_spec(request)
        if spec.offsets or request.offset:
            raise ModelError("a learner takes no offset; use it as a predictor, or subtract it from the response")
        return replace(spec, features=True, classes=is_classifier(self.estimator))

    def _unfitted(self, design: FrameDesign) -> BaseEstimator:
        """Return a clone, in which each `random_state` that the user left open is the seed."""
        if not design.names:
            return DummyClassifier() if is_classifier(self.estimator) else DummyRegressor()
        estimator = clone(self.estimator)
        unset = [name for name, value in estimator.get_params().items() if value is None]
        return estimator.set_params(**{name: self.seed for name in unset if name.split("__")[-1] == "random_state"})

    def estimate(self, design: FrameDesign) -> LearnerResult:
        require_dense(design, self.name, square=False)
        return self._classifier(design) if is_classifier(self.estimator) else self._regressor(design)

    def _fitted(self, design: FrameDesign, y: Array) -> tuple[BaseEstimator, dict[str, Any]]:
        """Return the estimator fitted to the rows that have a weight, and the fields that every result has."""
        estimator, rows = self._unfitted(design), design.weighted()
        weights = {} if rows.weights is None else _weight_arguments(estimator, rows.weights)
        # With routing, which a user may have turned on for other work, a pipeline would refuse these keywords.
        with calling(estimator, "be fitted") as complaints, config_context(enable_metadata_routing=False):
            estimator.fit(features_of(rows, design.names), y, **weights)
        notes = [_convergence_note(text) for text in dict.fromkeys(complaints)]
        return estimator, {
            "model": self,
            "design": design,
            "recipe": design.recipe,
            "row_counts": design.row_counts,
            "names": (),
            "solution": NO_SOLUTION,
            "deviance": math.nan,
            "converged": not complaints,
            "notes": tuple(notes if design.names else [NO_COLUMNS]),
            "given": self.estimator,
        }

    def _regressor(self, design: FrameDesign) -> RegressorResult:
        estimator, fields = self._fitted(design, _with_weight(design, design.y))
        function = EstimatorFunction(estimator, design.names)
        return RegressorResult(**fields, function=function, error_model=SquaredErrors())

    def _classifier(self, design: FrameDesign) -> DecidingResult:
        """The estimator gets the data's own labels, since its parameters may name them, as `class_weight` does."""
        response = read_classes(design)
        class_type = class_type_of(design.recipe, response.labels)
        labels = class_type.categories
        if labels.dtype.kind == "f":  # scikit-learn would take fractions for a measurement
            labels = pd.Index(response.labels)
        codes = _with_weight(design, response.coding.codes(design.responses()))
        estimator, fields = self._fitted(design, np.asarray(labels)[codes])
        fields["notes"] += tuple(note for note in response.notes if note.warning)  # the rest are on standard errors
        return DecidingResult(
            **fields,
            function=ClassifierFunction(estimator, design.names, labels),
            error_model=GivenClassErrors(response.coding),
            classes=response.labels,
            class_type=class_type,
        )


def _with_weight(design: FrameDesign, values: Array) -> Array:
    """Return a copy of the values of the rows whose weight isn't zero."""
    return values.copy() if design.weights is None else values[design.weights > 0]


def _check_estimator(estimator: object) -> None:
    if isinstance(estimator, type):
        raise ModelError(f"the estimator must be made first: write {estimator.__name__}(), with the parentheses")
    if not hasattr(estimator, "__sklearn_tags__"):
        order = '; it comes first, as in learner(SVC(), "y ~ x", data)' if isinstance(estimator, str) else ""
        raise ModelError(f"the estimator must be one of scikit-learn's, not {type(estimator).__name__}{order}")
    if not (is_classifier(estimator) or is_regressor(estimator)):
        raise ModelError(
            f"{type(estimator).__name__} is neither a regressor nor a classifier; put it in a pipeline that ends in one"
        )


def _convergence_note(complaint: str) -> Note:
    return Note(f"The estimator did not converge. scikit-learn says: {' '.join(complaint.split())}", "convergence")


def _weight_keywords(estimator: BaseEstimator) -> list[str]:
    """Return the keywords of `fit` that carry weights, to each step that takes any; none unless the last step does."""
    if not isinstance(estimator, Pipeline):
        return ["sample_weight"] if has_fit_parameter(estimator, "sample_weight") else []
    by_step = [[f"{name}__{keyword}" for keyword in _weight_keywords(step)] for name, step in estimator.steps]
    return [keyword for keywords in by_step for keyword in keywords] if by_step[-1] else []


def _weight_arguments(estimator: BaseEstimator, weights: Array) -> dict[str, Array]:
    """Return the weights as arguments of `fit`, or refuse them."""
    keywords = _weight_keywords(estimator)
    if not keywords:
        raise ModelError(
            f"{description_of(estimator)} takes no sample_weight, so it can't honour weights=; use an estimator that "
            "does, or repeat the rows"
        )
    return {keyword: weights.copy() for keyword in keywords}


@with_directions
def learner(
    estimator: BaseEstimator,
    formula: str,
    data: object,
    *,
    seed: int = 0,
    weights: PerRow = None,
    offset: PerRow = None,
    subset: PerRow = None,
    missing: str = "drop",
    contrasts: object = None,
    env: Mapping[str, object] | None = None,
) -> LearnerFit:
    """Fit a regressor, classifier or pipeline of scikit-learn to a formula.

    Returns a `LearnerFit`, which predicts and classifies, and works like any fit in `ls.cross_validate`, `ls.tune` and
    `ls.step(criterion="cv")`. It has no coefficients or tests, and can't be saved.

    Args:
        estimator: The estimator, which is cloned and so stays as it is. `update` and `ls.tune` take its parameters by
            their own names, such as "C", or "svc__C" in a pipeline.
        formula: In R's syntax. The estimator gets its columns, unscaled and without an intercept. Each level of a
            factor has a column of 0 and 1, so that all levels are equally far apart. A classifier treats any response
            as classes.
        data: A pandas, Polars or Arrow table, or a dict of arrays. It must be in memory.
        seed: The value for each `random_state` of the estimator that is None.
        weights: An expression over the columns, an array or a Series. They become `sample_weight`, and are refused if
            the estimator takes none.
        offset: It is refused, since an estimator has no predictor that it could be added to.
        subset: True for the rows to use, given like `weights`.
        missing: "drop" the rows with a missing value, or "raise" an error.
        contrasts: "treatment", "sum", "helmert", "poly" or a matrix, in a dict by factor; or one name for all. A factor
            that is given contrasts has those in place of its columns of 0 and 1.
        env: Functions and constants that the formula uses, in a dict by name.

    Example:
        >>> from sklearn.svm import SVC
        >>> from lsmodels.sklearn import learner
        >>> fit = learner(SVC(), "Species ~ .", ls.dataset("iris"))
        >>> round(ls.cross_validate(fit, stratify=True).estimate, 2)
        0.04
    """
    model = Learner(estimator, seed)
    request = make_request(formula, data, weights, offset, subset, missing, contrasts, env)
    return new_fit(model.fit(request), LearnerFit)
