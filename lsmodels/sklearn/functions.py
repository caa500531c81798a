"""A fitted estimator as a function of a design's rows, and the errors of one that classifies."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
import pandas as pd
from scipy import special
from sklearn.base import BaseEstimator

from lsmodels.common import Array
from lsmodels.errors import FitError
from lsmodels.fit.contract.classes import ClassErrors
from lsmodels.fit.contract.function import FittedFunction
from lsmodels.sklearn.calls import calling
from lsmodels.solvers.rows import Block, dense


def features_of(block: Block, names: Sequence[str]) -> pd.DataFrame | Array:
    """Return a copy of the rows, since an estimator may keep or change them. It has the names, unless two are alike."""
    x = np.array(dense(block.x), order="C")
    return pd.DataFrame(x, columns=list(names), copy=False) if len(set(names)) == len(names) else x


def _no_derivatives() -> NoReturn:
    raise FitError("an estimator of scikit-learn gives no derivatives; use predict() on rows of your choice")


@dataclass(frozen=True, eq=False)
class EstimatorFunction(FittedFunction):
    """What a fitted regressor predicts."""

    estimator: BaseEstimator
    names: tuple[str, ...]  # of its columns

    def ask(self, method: str, block: Block) -> Array:
        with calling(self.estimator, "predict"):
            return np.asarray(getattr(self.estimator, method)(features_of(block, self.names)))

    def predictor(self, block: Block) -> Array:
        if not len(block.y):  # scikit-learn refuses a table without rows
            return np.zeros(0)
        return self.ask("predict", block).astype(float).reshape(len(block.y))

    def gradient(self, block: Block) -> NoReturn:
        _no_derivatives()


@dataclass(frozen=True, eq=False)
class ClassifierFunction(EstimatorFunction):
    """The probabilities of a fitted classifier or, if it has none, its votes. Columns are in the order of `labels`."""

    labels: pd.Index  # the classes, as the estimator was given them

    @property
    def has_probabilities(self) -> bool:
        return hasattr(self.estimator, "predict_proba")

    @property
    def has_scores(self) -> bool:
        return hasattr(self.estimator, "decision_function")

    def _in_order(self, by_class: Array) -> Array:
        ordered: Array = by_class[:, pd.Index(self.estimator.classes_).get_indexer(self.labels)].astype(float)
        return ordered

    def predictor(self, block: Block) -> Array:
        if self.has_probabilities and len(block.y):
            return self._in_order(self.ask("predict_proba", block))
        return self.votes(block)

    def votes(self, block: Block) -> Array:
        chosen = self.labels.get_indexer(self.ask("predict", block).ravel()) if len(block.y) else np.zeros(0)
        return np.equal.outer(chosen, np.arange(len(self.labels))).astype(float)

    def scores(self, block: Block) -> Array:
        """Return the decision function: a column for each class, or for two one value in favour of the second."""
        count = len(self.labels)
        if not len(block.y):
            return np.zeros((0, count) if count > 2 else 0)
        scores = self.ask("decision_function", block)
        if count == 2:
            by_class = scores if scores.ndim == 2 and scores.shape[1] == 2 else np.outer(scores, [-0.5, 0.5])
            first, second = self._in_order(by_class).T
            difference: Array = second - first
            return difference
        by_pairs = any(
            name.endswith("decision_function_shape") and value == "ovo"
            for name, value in self.estimator.get_params().items()
        )
        if by_pairs or scores.shape[1:] != (count,):
            raise FitError('this decision function has no column for each class; use decision_function_shape="ovr"')
        return self._in_order(scores)

    def probability_of_second(self, block: Block) -> Array:
        return self.predictor(block)[:, 1]


class GivenClassErrors(ClassErrors):
    """The function gives the classes' probabilities themselves, which may be exactly zero."""

    def mean(self, predictor: Array) -> Array:
        return predictor

    def unit_loss(self, y: Array, mean: Array) -> Array:
        deviances: Array = 2 * special.rel_entr(y, mean).sum(axis=1)
        return deviances

    def log_probabilities(self, predictor: Array) -> Array:
        with np.errstate(divide="ignore"):
            logs: Array = np.log(predictor)
        return logs

    def log_probability(self, predictor: Array, position: int) -> NoReturn:
        _no_derivatives()
