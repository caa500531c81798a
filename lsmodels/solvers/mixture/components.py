"""The parameters of a mixture, and what they say of each row.

The rows run along the last axis of every array, which keeps sums over components and responses fast. Parameters may
have a leading axis with an entry for each of several starts, and so then has all that is computed from them.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array, lazy
from lsmodels.storage.declaration import stored

LOG_TWO_PI = math.log(2 * math.pi)
MOST_PRODUCTS = 2**23  # 64 MB; up to so many products of two columns are kept, to give all cross-products at once
LEAST_EXPONENT = -300.0  # a membership below e to this counts for nothing, and nearer to underflow exp is slow


@dataclass(frozen=True, eq=False)
class MixtureRows:
    """Rows of positive weight. A row of weight w counts as w copies."""

    x: Array  # columns by rows
    y: Array  # responses by rows, less any offset
    weights: Array

    def __len__(self) -> int:
        return len(self.weights)

    @lazy
    def weight(self) -> float:
        return float(self.weights.sum())

    def take(self, rows: slice | Array) -> "MixtureRows":
        return MixtureRows(self.x[:, rows], self.y[:, rows], self.weights[rows])

    @lazy
    def _products(self) -> Array:
        products: Array = (self.x[:, None] * self.x).reshape(-1, len(self))
        return products

    def cross_products(self, weights: Array) -> Array:
        """Return the columns' cross-products under each of several sets of weights."""
        width, sets = len(self.x), weights.reshape(-1, len(self))
        if width * self.x.size <= MOST_PRODUCTS:
            sums = sets @ self._products.T
        else:
            sums = np.array([(self.x * own) @ self.x.T for own in sets])
        by_set: Array = sums.reshape(*weights.shape[:-1], width, width)
        return by_set


class RowPosterior(NamedTuple):
    """What a mixture says of each row."""

    log_density: Array
    memberships: Array  # components by rows


@stored("MixtureComponents", "coef", "whiteners", "log_shares")
@dataclass(frozen=True, eq=False)
class Components:
    """The parameters of all components.

    Attributes:
        coef: Components by responses by columns.
        whiteners: For each component the lower triangle W that makes its residuals standard normal, so Σ⁻¹ = WᵀW.
        log_shares: The logarithm of each component's probability.
    """

    coef: Array
    whiteners: Array
    log_shares: Array

    @property
    def count(self) -> int:
        return int(self.log_shares.shape[-1])

    @property
    def shares(self) -> Array:
        return np.exp(self.log_shares)

    @property
    def precisions(self) -> Array:
        """One over the standard deviation of each response, given the responses before it."""
        return self.whiteners.diagonal(axis1=-2, axis2=-1)

    @lazy
    def roots(self) -> Array:
        """The lower triangles L such that Σ = LLᵀ."""
        return inverse_of_lower(self.whiteners)

    def take(self, positions: int | Array) -> "Components":
        """Return some of several starts, or some components of a single one. The shares stay as they are."""
        return Components(self.coef[positions], self.whiteners[positions], self.log_shares[positions])

    def without(self, position: int) -> "Components":
        """Return the mixture of the other components."""
        rest = self.take(np.delete(np.arange(self.count), position))
        return Components(rest.coef, rest.whiteners, normalised(rest.log_shares))

    @staticmethod
    def stacked(each: Sequence["Components"]) -> "Components":
        return Components(*(np.array(part) for part in zip(*(own.parts for own in each), strict=True)))

    @property
    def parts(self) -> tuple[Array, Array, Array]:
        return self.coef, self.whiteners, self.log_shares

    def whitened(self, residuals: Array) -> Array:
        whitened: Array = self.whiteners * residuals if residuals.shape[-2] == 1 else self.whiteners @ residuals
        return whitened

    def joint_log_densities(self, residuals: Array) -> Array:
        """Return log πⱼ + log fⱼ for each component and row."""
        whitened = self.whitened(residuals)
        logs: Array = np.einsum("...ai,...ai->...i", whitened, whitened)
        logs *= -0.5
        logs += (self.log_shares + np.log(self.precisions).sum(axis=-1) - residuals.shape[-2] * LOG_TWO_PI / 2)[
            ..., None
        ]
        return logs

    def posterior(self, residuals: Array) -> RowPosterior:
        """This is the E step."""
        logs = self.joint_log_densities(residuals)
        largest = logs.max(axis=-2, keepdims=True)
        logs -= largest
        counts = logs > LEAST_EXPONENT
        memberships = np.exp(np.maximum(logs, LEAST_EXPONENT, out=logs), out=logs)
        memberships *= counts
        totals = memberships.sum(axis=-2, keepdims=True)
        memberships /= totals
        return RowPosterior((largest + np.log(totals))[..., 0, :], memberships)

    def posterior_of(self, rows: MixtureRows) -> RowPosterior:
        return self.posterior(residuals_from(self.coef, rows))


def means_of(coef: Array, x: Array) -> Array:
    """Return each component's means of each response in each row, by one matrix product."""
    flat = coef.reshape(math.prod(coef.shape[:-1]), len(x))
    means: Array = (flat * x if len(x) == 1 else flat @ x).reshape(*coef.shape[:-1], x.shape[1])
    return means


def residuals_from(coef: Array, rows: MixtureRows) -> Array:
    means = means_of(coef, rows.x)
    return np.asarray(np.subtract(rows.y, means, out=means))


def normalised(logs: Array) -> Array:
    """Return the logarithms of shares that are in the same proportions as these, and sum to 1."""
    shares: Array = logs - np.logaddexp.reduce(logs, axis=-1, keepdims=True)
    return shares


def inverse_of_lower(triangles: Array) -> Array:
    """Invert each of a stack of lower triangles. Given an upper one, LAPACK swaps no rows and keeps its zeros."""
    if triangles.shape[-1] == 1:
        return 1 / triangles
    return np.linalg.inv(triangles.swapaxes(-1, -2)).swapaxes(-1, -2)
