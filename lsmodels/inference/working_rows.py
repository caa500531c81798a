"""A fit's least-squares problem held whole, with its absorbed factors sorted by how they lie in the clusters."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array, lazy
from lsmodels.inference.nesting import cluster_of_levels
from lsmodels.solvers.absorbed.factors import AbsorbedFactors

DEPENDENT_COLUMN = 1e-11  # an eigenvalue of the cross-products of unit columns, below which it is only rounding


class Coded(NamedTuple):
    """A factor's codes, which leave no level unused."""

    codes: Array
    levels: int

    @staticmethod
    def of(codes: Array) -> "Coded":
        renumbered = np.cumsum(np.bincount(codes) > 0) - 1
        return Coded(renumbered[codes], int(renumbered[-1]) + 1)


@dataclass(frozen=True, eq=False)
class ClusteredRows:
    """The rows that have weight and aren't singletons. `x` and `residual` are times the roots of the weights."""

    x: Array  # whitened, and so orthonormal, and free of the absorbed effects
    residual: Array
    weights: Array
    clusters: Coded
    factors: Sequence[Coded]  # the absorbed ones

    @lazy
    def _is_nested(self) -> list[bool]:
        return [cluster_of_levels(*factor, self.clusters.codes) is not None for factor in self.factors]

    @property
    def nested(self) -> list[Coded]:
        return [factor for factor, nested in zip(self.factors, self._is_nested, strict=True) if nested]

    @property
    def crossed(self) -> list[Coded]:
        return [factor for factor, nested in zip(self.factors, self._is_nested, strict=True) if not nested]

    @property
    def crossed_levels(self) -> int:
        return sum(factor.levels for factor in self.crossed)

    def within(self, factors: Sequence[Coded], columns: Array) -> Array:
        """Return columns, which are times the roots of the weights as `x` is, less their projection on some factors."""
        if not factors:
            return columns
        codes, roots = [factor.codes for factor in factors], np.sqrt(self.weights)[:, None]
        projector = AbsorbedFactors(codes, [factor.levels for factor in factors]).weighted(self.weights)
        plain = np.asfortranarray(columns / roots)
        remainder: Array = projector.project(plain).within(plain, codes) * roots
        return remainder

    def shared_basis(self) -> Array:
        """Return orthonormal columns for all that the fit spans beyond its nested effects.

        Through these alone do the errors of one cluster reach the residuals of another.
        """
        rows, start = self.x.shape
        columns = np.zeros((rows, start + self.crossed_levels), order="F")
        columns[:, :start] = self.x
        for codes, count in self.crossed:
            shares = self.weights / np.bincount(codes, self.weights)[codes]
            columns[np.arange(rows), start + codes] = np.sqrt(shares)
            start += count
        columns = self.within(self.nested, columns)
        values, axes = np.linalg.eigh(columns.T @ columns)
        kept = values > DEPENDENT_COLUMN
        basis: Array = columns @ (axes[:, kept] / np.sqrt(values[kept]))
        return basis
