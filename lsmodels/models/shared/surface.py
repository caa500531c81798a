"""The fitted function, apart from the fit: small enough to travel to the workers that hold the rows."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from lsmodels.common import Array, Matrix
from lsmodels.inference.covariance import Covariance
from lsmodels.inference.sandwich import Linearised
from lsmodels.solvers.glm.families import Family
from lsmodels.solvers.glm.links import LINKS
from lsmodels.solvers.rows import Block, shifted


class Surface(ABC):
    """The defaults are those of a least-squares fit. No method changes the block."""

    @abstractmethod
    def predictor(self, block: Block) -> Array:
        """On the scale of the link, offset included."""

    def for_groups(self, groups: str) -> "Surface":
        """For new rows whose groups are "known", "any" or "none", as in `encode_new_data`."""
        return self

    @property
    def loss(self) -> str:
        """The name of `unit_deviance`."""
        return "squared"

    def gradient(self, block: Block) -> Matrix:
        """Of the predictor, by all the coefficients."""
        return block.x

    def mean(self, predictor: Array) -> Array:
        return predictor

    def slope(self, predictor: Array) -> Array | float:
        """The derivative of `mean`."""
        return 1.0

    def errors(self, block: Block, gradient: Matrix, covariance: Covariance) -> Array:
        """The standard errors of the predictor, given its gradient by the kept coefficients."""
        return covariance.errors_of(gradient)

    def scatter(self, block: Block) -> Array | float:
        """The standard deviation of what a new observation has besides the predictor and the noise."""
        return 0.0

    def interval(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """An interval of the predictor as one of the mean."""
        return lower, upper

    def fitted(self, block: Block) -> Array:
        return self.mean(self.predictor(block))

    def observed(self, block: Block) -> tuple[Array, Array | None]:
        """The response on the scale of the mean, and its weights."""
        return block.y, block.weights

    def residual(self, block: Block) -> Array:
        return self.observed(block)[0] - self.fitted(block)

    def working(self, block: Block) -> tuple[Array, Array | None]:
        """The residuals and weights of the least-squares problem that the model ends in."""
        return self.residual(block), block.weights

    def pearson(self, block: Block) -> Array:
        residual, weights = self.working(block)
        return residual if weights is None else residual * np.sqrt(weights)

    def deviance_residual(self, block: Block) -> Array:
        return self.pearson(block)

    def unit_deviance(self, y: Array, mean: Array) -> Array:
        return (y - mean) ** 2

    def linearise(self, kept: Array, block: Block) -> Linearised:
        residual, weights = self.working(block)
        return Linearised(columns_of(self.gradient(block), kept), residual, weights)


def columns_of(x: Matrix, kept: Array) -> Matrix:
    return x if len(kept) == x.shape[1] else x[:, kept]


@dataclass(frozen=True, eq=False)
class LinearSurface(Surface):
    """origin + (x − shift)·centred, which keeps its digits where the columns lie far from zero."""

    centred: Array  # zero where aliased
    shift: Array | None = None
    origin: float = 0.0

    def _above_origin(self, block: Block) -> Array:
        value = shifted(block.x, self.shift) @ self.centred
        return value if block.offset is None else value + block.offset

    def predictor(self, block: Block) -> Array:
        return self._above_origin(block) + self.origin

    def residual(self, block: Block) -> Array:
        return (block.y - self.origin) - self._above_origin(block)


class FamilySurface(Surface):
    """A predictor under a family's link and variance."""

    family: Family

    @property
    def loss(self) -> str:
        return "squared" if self.family.base == "gaussian" else f"{self.family.base} deviance"

    def mean(self, predictor: Array) -> Array:
        return LINKS[self.family.link].inverse(predictor).mu

    def slope(self, predictor: Array) -> Array | float:
        return LINKS[self.family.link].inverse(predictor).slope

    def interval(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        if self.family.predictor_range[0] == 0 and self.family.link != "identity":  # the mean turns back below zero
            lower = np.maximum(lower, 0.0)
        return np.minimum(self.mean(lower), self.mean(upper)), np.maximum(self.mean(lower), self.mean(upper))

    def observed(self, block: Block) -> tuple[Array, Array | None]:
        return self.family.observed(block)

    def residual(self, block: Block) -> Array:
        return self.observed(block)[0] - self.fitted(block)

    def working(self, block: Block) -> tuple[Array, Array | None]:
        return self.family.working(*self.observed(block), self.predictor(block))[:2]

    def deviance_residual(self, block: Block) -> Array:
        deviances = self.family.working(*self.observed(block), self.predictor(block)).deviances
        return np.sqrt(np.abs(deviances)) * np.sign(self.residual(block))

    def pearson(self, block: Block) -> Array:
        return np.abs(super().pearson(block)) * np.sign(self.residual(block))

    def unit_deviance(self, y: Array, mean: Array) -> Array:
        return self.family.deviances(y, mean)


@dataclass(frozen=True, eq=False)
class GlmSurface(FamilySurface, LinearSurface):
    family: Family = Family("gaussian", "identity")
