"""The rules that give the scale of some residuals. Each estimates the standard deviation of normal errors."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy import special

from lsmodels.common import ROUNDOFF, Array
from lsmodels.solvers.robust.psi import Bisquare, Huber

NORMAL_QUARTILE = 0.6745  # to the four digits that MASS uses
# With this constant, a normal error's ρ is on average half of the largest. So up to half of the rows may be outliers.
S_BISQUARE = Bisquare(1.548)
BREAKDOWN = 0.5
BRACKET_FACTOR = 4.0  # by which the upper end of a scale's bracket grows; once is usually enough


class ScaleRule(ABC):
    """A function of the residuals that doubles when they all do."""

    @abstractmethod
    def of(self, residuals: Array) -> float:
        """Return the scale."""

    @abstractmethod
    def gradient(self, residuals: Array, scale: float) -> Array:
        """Return the derivative of the scale, which is not zero, by each residual."""


@dataclass(frozen=True)
class GivenScale(ScaleRule):
    """A scale that was found beforehand, and is held."""

    scale: float

    def of(self, residuals: Array) -> float:
        return self.scale

    def gradient(self, residuals: Array, scale: float) -> Array:
        return np.zeros(len(residuals))


class MedianScale(ScaleRule):
    """The median size of the residuals, over that of a standard normal error."""

    def of(self, residuals: Array) -> float:
        return float(np.median(np.abs(residuals), overwrite_input=True)) / NORMAL_QUARTILE

    def gradient(self, residuals: Array, scale: float) -> Array:
        count = len(residuals)
        middle = [(count - 1) // 2, count // 2]
        gradient = np.zeros(count)
        for row in np.argpartition(np.abs(residuals), middle)[middle]:
            gradient[row] += np.sign(residuals[row]) / (2 * NORMAL_QUARTILE)
        return gradient


@dataclass(frozen=True)
class _BoundedScale(ScaleRule):
    """The scale s at which the residuals' shares χ(r/s) add up to a `total`. A share is 1 from |r| = `k`·s on."""

    df_residual: float

    @property
    @abstractmethod
    def k(self) -> float: ...

    @property
    @abstractmethod
    def total(self) -> float: ...

    @abstractmethod
    def shares(self, u: Array) -> Array:
        """Return χ(u)."""

    @abstractmethod
    def share_slopes(self, u: Array) -> Array:
        """Return χ′(u), or any multiple of it."""

    def of(self, residuals: Array) -> float:
        from scipy.optimize import brentq

        # Where this residual and all larger ones have a full share, the sum is too large.
        position = len(residuals) - 1 - math.floor(self.total)
        least = float(np.partition(np.abs(residuals), position)[position]) / self.k
        if not 0 < least < math.inf:
            return least

        def excess(multiple: float) -> float:
            return float(self.shares(residuals / (least * multiple)).sum()) - self.total

        upper = BRACKET_FACTOR
        while excess(upper) > 0:
            upper *= BRACKET_FACTOR
        return least * float(brentq(excess, upper / BRACKET_FACTOR, upper, xtol=ROUNDOFF, rtol=8 * ROUNDOFF))

    def gradient(self, residuals: Array, scale: float) -> Array:
        u = residuals / scale
        slopes = self.share_slopes(u)
        gradient: Array = slopes / (slopes @ u)
        return gradient


class HuberScale(_BoundedScale):
    """Huber's (1964) proposal 2: the root mean square of the residuals, each cut off at 1.345 scales."""

    @property
    def k(self) -> float:
        return Huber.usual_k

    @property
    def total(self) -> float:
        k, tails = self.k, float(special.erfc(self.k / math.sqrt(2)))
        normal_mean = 1 - tails + k * k * tails - k * math.sqrt(2 / math.pi) * math.exp(-k * k / 2)
        return self.df_residual * normal_mean / (k * k)

    def shares(self, u: Array) -> Array:
        shares: Array = np.minimum(np.square(u / self.k), 1.0)
        return shares

    def share_slopes(self, u: Array) -> Array:
        return np.where(np.abs(u) < self.k, u, 0.0)


class BisquareScale(_BoundedScale):
    """The scale that the S-estimate minimises (Rousseeuw and Yohai 1984)."""

    @property
    def k(self) -> float:
        return S_BISQUARE.k

    @property
    def total(self) -> float:
        return BREAKDOWN * self.df_residual

    def shares(self, u: Array) -> Array:
        return S_BISQUARE.share_of_most(u)

    def share_slopes(self, u: Array) -> Array:
        slopes: Array = u * S_BISQUARE.weight(u)
        return slopes
