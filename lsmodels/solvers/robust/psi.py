"""The functions that say how much a residual counts. Each takes residuals u in units of the scale.

A residual adds ρ(u) to the objective, pulls on the fit with ψ(u) = ρ′(u), and has the weight ψ(u)/u. Near zero all of
them are those of least squares: u²/2, u and 1.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from lsmodels.common import Array
from lsmodels.storage.declaration import stored


@stored(None, "k")
@dataclass(frozen=True)
class Psi(ABC):
    """A ψ function with its tuning constant `k`. A smaller one resists more, and costs more under normal errors."""

    k: float

    name: ClassVar[str]
    usual_k: ClassVar[float]

    @abstractmethod
    def rho(self, u: Array) -> Array:
        """Return what each residual adds to the objective."""

    @abstractmethod
    def weight(self, u: Array) -> Array:
        """Return ψ(u)/u, which is between 0 and 1."""

    @abstractmethod
    def slope(self, u: Array) -> Array:
        """Return ψ′(u)."""


@stored("HuberPsi")
class Huber(Psi):
    """Huber (1964): squares up to k, and absolute values beyond. The objective is convex."""

    name = "huber"
    usual_k = 1.345  # 95% as efficient as least squares, if the errors are normal

    def rho(self, u: Array) -> Array:
        inner = np.minimum(np.abs(u), self.k)
        rho: Array = inner * (np.abs(u) - inner / 2)
        return rho

    def weight(self, u: Array) -> Array:
        weight: Array = self.k / np.maximum(np.abs(u), self.k)
        return weight

    def slope(self, u: Array) -> Array:
        return np.where(np.abs(u) <= self.k, 1.0, 0.0)


@stored("BisquarePsi")
class Bisquare(Psi):
    """Tukey's biweight (Beaton and Tukey 1974): the weight falls smoothly, and is zero from k on."""

    name = "bisquare"
    usual_k = 4.685  # 95% as efficient as least squares, if the errors are normal

    def _squares(self, u: Array) -> Array:
        squares: Array = np.fmin(np.square(u / self.k), 1.0)
        return squares

    def share_of_most(self, u: Array) -> Array:
        """Return ρ as a share of its largest value."""
        t = self._squares(u)
        share: Array = t * (3 + t * (t - 3))
        return share

    def rho(self, u: Array) -> Array:
        return self.k**2 / 6 * self.share_of_most(u)

    def weight(self, u: Array) -> Array:
        weight: Array = np.square(1 - self._squares(u))
        return weight

    def slope(self, u: Array) -> Array:
        t = self._squares(u)
        slope: Array = (1 - t) * (1 - 5 * t)
        return slope


@stored("HampelPsi")
class Hampel(Psi):
    """Hampel's three parts (Andrews et al. 1972): ψ rises up to k, is level up to 2k, and falls to zero at 4k."""

    name = "hampel"
    usual_k = 2.0

    def rho(self, u: Array) -> Array:
        size = np.minimum(np.abs(u), 4 * self.k)
        rho: Array = Huber(self.k).rho(size) - np.square(np.maximum(size - 2 * self.k, 0.0)) / 4
        return rho

    def weight(self, u: Array) -> Array:
        size = np.maximum(np.abs(u), self.k)
        weight: Array = np.clip(2 * self.k - size / 2, 0.0, self.k) / size
        return weight

    def slope(self, u: Array) -> Array:
        size = np.abs(u) / self.k
        return np.select([size <= 1, size <= 2, size <= 4], [1.0, 0.0, -0.5], 0.0)


PSI_FUNCTIONS: dict[str, type[Psi]] = {psi.name: psi for psi in (Huber, Bisquare, Hampel)}
