"""What a fit to a response of several classes is made of, and the abilities that shared code asks it for.

A row has a few predictors, such as log-odds, and the error model turns those into a probability for each class.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NoReturn

import numpy as np
from scipy import special

from lsmodels.common import Array
from lsmodels.errors import FitError
from lsmodels.fit.contract.abilities import Ability
from lsmodels.fit.contract.error_models import ErrorModel, Weighted
from lsmodels.fit.contract.function import FittedFunction
from lsmodels.fit.contract.outcomes import Outcomes
from lsmodels.fit.contract.result import Result
from lsmodels.solvers.glm.links import LARGEST_LOG_ODDS, LEAST_PROBABILITY
from lsmodels.solvers.likelihood.classes import ClassCoding, case_weights
from lsmodels.solvers.rows import Block
from lsmodels.storage.declaration import stored


class HasOwnPredictions(Ability):
    """What `predict` gives is not one predictor and its mean, but some functions that the kind names."""

    refusal = "predicts one value for a row"

    @abstractmethod
    def predicted(self, on_link: bool) -> Outcomes:
        """Return the columns of a prediction. An interval is made for each predictor, and then taken to its mean."""


class HasDeletedProbabilities(Ability):
    """Leave-one-out cross-validation needs no refits. Residuals wouldn't do: they lose a small probability's digits."""

    refusal = "must be refitted to leave out a row"

    @abstractmethod
    def deleted_probabilities(self) -> Array:
        """Return each row's probabilities from the fit without it, or without one of its copies; NaN if it has none."""


class HasCaseWeights(Ability):
    """A row of weight w stands for w independent copies of itself, and not for one row that is more precise.

    Sandwiches, resampling and average effects then count the copies, so that they agree with a fit to the data with
    every copy written out.
    """

    refusal = "takes its weights as precisions"

    @property
    @abstractmethod
    def copies(self) -> int | None:
        """The sum of the weights; None if there are none, or if they aren't whole numbers and so count nothing."""


class HasOwnDecisions(Ability):
    """A row's class is chosen by a rule of the fit's own, and needn't be the most probable one.

    Such a fit is judged by how often that rule errs. If it has no probabilities, its means are its `votes`.
    """

    refusal = "chooses the most probable class"

    @property
    @abstractmethod
    def has_probabilities(self) -> bool:
        """Whether the means are the probabilities of the classes."""

    @abstractmethod
    def votes(self, block: Block) -> Array:
        """Return a column for each class, with 1 in the rows for which it is chosen, and otherwise 0."""

    @abstractmethod
    def ranking(self) -> Callable[[Block], Array] | None:
        """Return a function whose values rise with the evidence for the second of two classes, if the fit has one."""


def has_only_votes(result: Result) -> bool:
    return isinstance(result, HasOwnDecisions) and not result.has_probabilities


def copies_of(result: Result) -> int | None:
    """Return how many copies a fit's rows stand for, or None if each is one."""
    return result.copies if isinstance(result, HasCaseWeights) else None


def independent_rows(result: Result) -> tuple[int, float]:
    """Return the number of rows that count as independent, and what the coefficients leave of it."""
    count = copies_of(result) or result.row_counts.nobs
    return count, result.df_residual + (count - result.nobs)


class ClassFunction(FittedFunction):
    """A function whose `predictor` has a column for each of several linear predictors."""

    @abstractmethod
    def chained(self, block: Block, slopes: Array) -> Array:
        """Return the gradient of a function of each row's predictors, given its slope by each of those."""

    def gradient(self, block: Block) -> Array:
        """Return an array of rows by predictors by coefficients."""
        rows, count = self.predictor(block).shape
        return np.stack([self.chained(block, np.tile(unit, (rows, 1))) for unit in np.eye(count)], axis=1)


def _no_single_link() -> NoReturn:
    raise FitError(
        "this needs one predictor for each row, and a response of several classes has more; use ls.bootstrap"
    )


@stored(None, "coding")
@dataclass(frozen=True, eq=False)
class ClassErrors(ErrorModel):
    """Each case falls in one class. Means, observations and residuals have a column for each class."""

    coding: ClassCoding

    @abstractmethod
    def log_probabilities(self, predictor: Array) -> Array:
        """Return the logarithm of each class's probability."""

    @abstractmethod
    def log_probability(self, predictor: Array, position: int) -> tuple[Array, Array]:
        """Return that of one class, and its derivatives with a column for each predictor."""

    @property
    def loss_name(self) -> str:
        return "binomial deviance" if self.coding.count == 2 else "multinomial deviance"

    def unit_loss(self, y: Array, mean: Array) -> Array:
        deviances: Array = 2 * special.rel_entr(y, np.maximum(mean, LEAST_PROBABILITY)).sum(axis=1)
        return deviances

    def mean(self, predictor: Array) -> Array:
        return np.exp(self.log_probabilities(predictor))

    def observed(self, block: Block) -> Weighted:
        """Return the share of each row's cases in each class, and the number of those cases."""
        counts = self.coding.counts(block)
        totals = counts.sum(axis=0)
        return Weighted((counts / np.where(totals > 0, totals, 1.0)).T, case_weights(block))

    def residual(self, function: FittedFunction, block: Block) -> Array:
        residual: Array = self.observed(block).values - self.mean(function.predictor(block))
        return residual

    def pearson(self, function: FittedFunction, block: Block) -> Array:
        """Return the residual of each class against all the others."""
        (shares, cases), mean = self.observed(block), self.mean(function.predictor(block))
        scaled: Array = (shares - mean) / np.sqrt(np.maximum(mean * (1 - mean), LEAST_PROBABILITY))
        return scaled if cases is None else scaled * np.sqrt(cases)[:, None]

    def deviance_residual(self, function: FittedFunction, block: Block) -> Array:
        """A row's deviance has no sign, nor a part for each class, so Pearson's residuals stand in."""
        return self.pearson(function, block)

    def residual_name(self, weighted: bool) -> str:
        return "Pearson residual"

    # A mean here depends on several predictors. `ClassProbability` and `ClassLogit` give the derivatives by class.

    def slope(self, predictor: Array) -> NoReturn:
        _no_single_link()

    def curvature(self, predictor: Array) -> NoReturn:
        _no_single_link()

    def mean_interval(self, lower: Array, upper: Array) -> NoReturn:
        _no_single_link()

    def working(self, function: FittedFunction, block: Block) -> NoReturn:
        _no_single_link()


@dataclass(frozen=True, eq=False)
class ClassProbability(FittedFunction):
    """The probability of one class."""

    function: ClassFunction
    errors: ClassErrors
    position: int

    def predictor(self, block: Block) -> Array:
        return np.exp(self.errors.log_probability(self.function.predictor(block), self.position)[0])

    def gradient(self, block: Block) -> Array:
        value, slopes = self.errors.log_probability(self.function.predictor(block), self.position)
        return self.function.chained(block, slopes * np.exp(value)[:, None])


class ClassLogit(ClassProbability):
    """The log-odds of one class against all the others, on which an interval stays between 0 and 1."""

    def _log_own_and_others(self, predictor: Array) -> tuple[Array, Array]:
        logs = self.errors.log_probabilities(predictor)
        return logs[:, self.position], np.logaddexp.reduce(np.delete(logs, self.position, axis=1), axis=1)

    def predictor(self, block: Block) -> Array:
        own, others = self._log_own_and_others(self.function.predictor(block))
        logit: Array = own - others
        return logit

    def gradient(self, block: Block) -> Array:
        predictor = self.function.predictor(block)
        others = np.maximum(self._log_own_and_others(predictor)[1], -LARGEST_LOG_ODDS)
        slopes = self.errors.log_probability(predictor, self.position)[1]
        return self.function.chained(block, slopes / np.exp(others)[:, None])
