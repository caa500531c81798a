"""What is maximised: a weighted sum over rows, with its derivatives along any directions."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from lsmodels.common import Array


class Derivatives(NamedTuple):
    """The log-likelihood at one point, and its derivatives along some directions."""

    loglik: float
    score: Array
    information: Array  # minus the Hessian
    score_rows: Array  # a few rows with the cross-products of the rows' weighted scores
    magnitude: float  # the sum of the sizes of the rows' terms, to which its rounding is proportional


class Objective(ABC):
    """A log-likelihood as a function of the parameters, `theta`."""

    weight: float  # the sum of the rows' weights
    unit: float  # their mean, which is what a log-likelihood's fall of about 1 is measured in
    may_have_kinks: bool

    @abstractmethod
    def value(self, theta: Array) -> float:
        """Return the log-likelihood, which is −∞ where it is undefined."""

    @abstractmethod
    def value_and_score(self, theta: Array) -> tuple[float, Array]:
        """Return the log-likelihood and its gradient."""

    @abstractmethod
    def derivatives(self, theta: Array, directions: Array) -> Derivatives:
        """Return the derivatives along the columns of `directions`. A parameter that none moves may lack any."""


@dataclass(eq=False)
class RestrictedObjective(Objective):
    """The objective at `point + moves @ theta`, which is impossible outside the `bounds`."""

    whole: Objective
    point: Array
    moves: Array
    bounds: Array

    def __post_init__(self) -> None:
        self.weight, self.unit = self.whole.weight, self.whole.unit
        self.may_have_kinks = self.whole.may_have_kinks

    def widened(self, theta: Array) -> Array:
        """Return all the parameters."""
        widened: Array = self.point + self.moves @ theta
        return widened

    def value(self, theta: Array) -> float:
        widened = self.widened(theta)
        return self.whole.value(widened) if within(widened, self.bounds) else -math.inf

    def value_and_score(self, theta: Array) -> tuple[float, Array]:
        widened, moved = self.widened(theta), self.moves.any(axis=1)
        value, score = self.whole.value_and_score(widened)
        return value if within(widened, self.bounds) else -math.inf, score[moved] @ self.moves[moved]

    def derivatives(self, theta: Array, directions: Array) -> Derivatives:
        return self.whole.derivatives(self.widened(theta), self.moves @ directions)


def within(theta: Array, bounds: Array) -> bool:
    """Return whether the parameters respect the bounds, which are a lower and an upper row."""
    return bool(((bounds[0] <= theta) & (theta <= bounds[1])).all())


def on_bound(theta: Array, bounds: Array) -> Array:
    """Return True for each parameter that is at one of its bounds."""
    is_on_bound: Array = (theta == bounds[0]) | (theta == bounds[1])
    return is_on_bound
