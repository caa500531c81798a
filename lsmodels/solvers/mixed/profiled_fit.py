"""A linear mixed model at one value of its variance parameters θ. reml.py has the notation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from lsmodels.common import Array, lazy


class SystemAtTheta(Protocol):
    """What a criterion keeps of its system at one θ. Each sort of criterion has its own."""

    @property
    def log_determinant(self) -> float:
        """That of V."""


class EffectEstimates(NamedTuple):
    """The fixed and random effects at one θ. `ProfiledFit` explains the names."""

    coef: Array
    coef_root: Array
    effects: Array
    vinv_r: Array
    zt_vinv_r: Array
    zt_vinv_x: Array
    k_zt_xy: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class ProfiledFit:
    """The model at one θ, with β and σ at their best for it."""

    theta: Array
    roots: list[Array]  # each grouping's T
    eliminated: SystemAtTheta
    criterion: float
    penalised_rss: float  # rᵀV⁻¹r
    coef: Array  # β
    coef_root: Array  # a triangle whose product with its transpose is (XᵀV⁻¹X)⁻¹
    find_k_zt_xy: Callable[[], Array]  # returns KZᵀ[X y], which the search itself does not need
    zt_vinv_r: Array  # Λᵀ times it is u
    zt_vinv_x: Array
    related_r: Array  # A·ZᵀV⁻¹r
    related_x: Array  # A·ZᵀV⁻¹X
    # For each grouping, the sum over its levels of aaᵀ/σ², where a is the level's part of ZᵀV⁻¹r: what the model
    # expects it to be, and what it is. The criterion's derivative by TTᵀ is the first less the second.
    expected: list[Array]
    observed: list[Array]

    @lazy
    def slopes(self) -> list[Array]:
        """The criterion's derivative by each grouping's TTᵀ."""
        return [expected - observed for expected, observed in zip(self.expected, self.observed, strict=True)]

    @lazy
    def _k_zt_xy(self) -> Array:
        return self.find_k_zt_xy()

    @property
    def k_zt_x(self) -> Array:
        """−∂b/∂β: how the effects give way to the fixed effects."""
        return self._k_zt_xy[:, :-1]

    @lazy
    def effects(self) -> Array:
        """The predicted effects b."""
        effects: Array = self._k_zt_xy[:, -1] - self.k_zt_x @ self.coef
        return effects
