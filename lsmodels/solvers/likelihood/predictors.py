"""The likelihood of a model in which each row depends on the coefficients through a few linear predictors.

The kind supplies a `Density`: one row's log-likelihood, with its derivatives by those predictors. The chain rule,
the weights and the columns are dealt with here.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lsmodels.common import Array, Matrix, lazy
from lsmodels.solvers.likelihood.coordinates import Basis, Coordinates
from lsmodels.solvers.likelihood.problem import Likelihood, Sums
from lsmodels.solvers.rows import Block, dense


class RowDerivatives(NamedTuple):
    """Arrays with a value for each row, at a weight of 1."""

    loglik: Array
    slopes: Sequence[Array]  # the first derivative by each predictor
    curvatures: Mapping[tuple[int, int], Array]  # *minus* the second by predictors j ≤ k; a pair left out is zero


class Density(ABC):
    @abstractmethod
    def derivatives(self, block: Block, predictors: Sequence[Array]) -> RowDerivatives:
        """Return the rows' log-likelihoods and their derivatives. The predictors hold no offset."""


def weighted_products(left: Matrix, weights: Array, right: Matrix) -> Array:
    """Return leftᵀ·diag(weights)·right, as a dense matrix."""
    scaled = right * weights[:, None] if isinstance(right, np.ndarray) else sparse.diags_array(weights) @ right
    return dense(left.T @ scaled)


@dataclass(frozen=True, eq=False)
class PredictorLikelihood(Likelihood):
    """A density with a basis for each of its predictors, whose coefficients stand one after the other."""

    density: Density
    bases: Sequence[Basis]

    @lazy
    def coordinates(self) -> Coordinates:
        return Coordinates.joined([basis.coordinates for basis in self.bases])

    @lazy
    def parts(self) -> list[slice]:
        """Where each predictor's coefficients stand among the working ones."""
        stops = np.cumsum([basis.coordinates.rank for basis in self.bases]).tolist()
        return list(map(slice, [0, *stops], stops))

    def _at(self, block: Block, working: Array) -> tuple[list[Matrix], RowDerivatives]:
        columns = [basis.columns(block.x) for basis in self.bases]
        predictors = [own @ working[part] for own, part in zip(columns, self.parts, strict=True)]
        return columns, self.density.derivatives(block, predictors)

    def sums(self, block: Block, working: Array) -> Sums:
        columns, (loglik, slopes, curvatures) = self._at(block, working)

        def weighted(values: Array) -> Array:
            return values if block.weights is None else values * block.weights

        score = np.concatenate([own.T @ weighted(slope) for own, slope in zip(columns, slopes, strict=True)])
        information = np.zeros((len(working), len(working)))
        for (first, second), curvature in curvatures.items():
            products = weighted_products(columns[first], weighted(curvature), columns[second])
            information[self.parts[first], self.parts[second]] = products
            information[self.parts[second], self.parts[first]] = products.T
        return Sums(float(weighted(loglik).sum()), score, information)

    def row_scores(self, block: Block, working: Array) -> Array:
        columns, derivatives = self._at(block, working)
        return np.hstack([dense(own) * slope[:, None] for own, slope in zip(columns, derivatives.slopes, strict=True)])
