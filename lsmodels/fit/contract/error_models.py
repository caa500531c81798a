"""The error model: how a response relates to the fitted function. It gives the mean, the residuals and the loss."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array
from lsmodels.fit.contract.function import FittedFunction
from lsmodels.solvers.glm.families import Family
from lsmodels.solvers.rows import Block
from lsmodels.storage.declaration import stored


class Weighted(NamedTuple):
    """A value for each row, and the rows' weights; None if all are 1."""

    values: Array
    weights: Array | None


class ErrorModel(ABC):
    """Any error model goes with any fitted function: a GLM and a net of a binary response share theirs."""

    @property
    @abstractmethod
    def loss_name(self) -> str:
        """The name of `unit_loss`. Cross-validation compares fits by their own loss only if it has the same name."""

    @abstractmethod
    def unit_loss(self, y: Array, mean: Array) -> Array:
        """Return what each response adds to the objective, given its mean and a weight of 1."""

    @abstractmethod
    def mean(self, predictor: Array) -> Array:
        """Return the prediction on the scale of the response."""

    @abstractmethod
    def slope(self, predictor: Array) -> Array | float:
        """Return the derivative of `mean`."""

    @abstractmethod
    def curvature(self, predictor: Array) -> Array | float:
        """Return the derivative of `slope`."""

    @property
    def link_name(self) -> str | None:
        """The name of the link, or None if the predictor is the mean itself."""
        return None

    @abstractmethod
    def mean_interval(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Turn an interval of the predictor into one of the mean."""

    @abstractmethod
    def observed(self, block: Block) -> Weighted:
        """Return the response on the scale of the mean, with its prior weights."""

    @abstractmethod
    def residual(self, function: FittedFunction, block: Block) -> Array:
        """Return the observed values less the fitted ones."""

    @abstractmethod
    def working(self, function: FittedFunction, block: Block) -> Weighted:
        """Return the residuals and weights of the least-squares problem that the model ends in."""

    def pearson(self, function: FittedFunction, block: Block) -> Array:
        """Return the residuals, scaled to have one variance."""
        residual, weights = self.working(function, block)
        return residual if weights is None else residual * np.sqrt(weights)

    @abstractmethod
    def deviance_residual(self, function: FittedFunction, block: Block) -> Array:
        """Return the residuals that a summary and the plots show."""

    @abstractmethod
    def residual_name(self, weighted: bool) -> str:
        """Return what a summary calls one `deviance_residual`."""


class AdditiveErrors(ErrorModel):
    """The response is the predictor plus an error, so there is no link."""

    def mean(self, predictor: Array) -> Array:
        return predictor

    def slope(self, predictor: Array) -> Array | float:
        return 1.0

    def curvature(self, predictor: Array) -> Array | float:
        return 0.0

    def mean_interval(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        return lower, upper

    def observed(self, block: Block) -> Weighted:
        return Weighted(block.y, block.weights)

    def residual(self, function: FittedFunction, block: Block) -> Array:
        return function.subtract_from(block.y, block)

    def deviance_residual(self, function: FittedFunction, block: Block) -> Array:
        return self.pearson(function, block)

    def residual_name(self, weighted: bool) -> str:
        return "Weighted residual" if weighted else "Residual"


@stored("SquaredErrors")
@dataclass(frozen=True)
class SquaredErrors(AdditiveErrors):
    """The errors of least squares, whose variances are inversely proportional to the weights."""

    @property
    def loss_name(self) -> str:
        return "squared"

    def unit_loss(self, y: Array, mean: Array) -> Array:
        squares: Array = (y - mean) ** 2
        return squares

    def working(self, function: FittedFunction, block: Block) -> Weighted:
        weights = block.weights
        if weights is not None and block.y.ndim == 2:  # a row's weight holds for each of its responses
            weights = weights[:, None]
        return Weighted(self.residual(function, block), weights)


@stored("FamilyErrors", "family")
@dataclass(frozen=True)
class FamilyErrors(ErrorModel):
    """The response has a distribution of the exponential family, whose mean follows from the predictor by a link."""

    family: Family

    @property
    def loss_name(self) -> str:
        return self.family.distribution.loss_name

    def unit_loss(self, y: Array, mean: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.family.distribution.unit_losses(y, mean)

    def mean(self, predictor: Array) -> Array:
        return self.family.link.inverse(predictor).mu

    def slope(self, predictor: Array) -> Array | float:
        return self.family.link.inverse(predictor).slope

    def curvature(self, predictor: Array) -> Array | float:
        return self.slope(predictor) * self.family.link.relative_curvature(predictor)

    @property
    def link_name(self) -> str | None:
        return None if self.family.link.name == "identity" else self.family.link.name

    def mean_interval(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        return self.family.mean_interval(lower, upper)

    def observed(self, block: Block) -> Weighted:
        return Weighted(*self.family.observed(block))

    def residual(self, function: FittedFunction, block: Block) -> Array:
        residual: Array = self.observed(block).values - self.mean(function.predictor(block))
        return residual

    def working(self, function: FittedFunction, block: Block) -> Weighted:
        working = self.family.working(*self.observed(block), function.predictor(block))
        return Weighted(working.residual, working.weights)

    def pearson(self, function: FittedFunction, block: Block) -> Array:
        # Under a falling link the working residual has the opposite sign to the plain one.
        signed: Array = np.abs(super().pearson(function, block)) * np.sign(self.residual(function, block))
        return signed

    def deviance_residual(self, function: FittedFunction, block: Block) -> Array:
        deviances = self.family.working(*self.observed(block), function.predictor(block)).deviances
        signed: Array = np.sqrt(np.abs(deviances)) * np.sign(self.residual(function, block))
        return signed

    def residual_name(self, weighted: bool) -> str:
        return "Deviance residual"
