"""The projection off the factors for one set of weights."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from lsmodels.common import ROUNDOFF, Array, lazy
from lsmodels.errors import FitError
from lsmodels.solvers.absorbed.projection import TOLERANCE, Projection

MOST_STEPS = 10_000
MOST_DENSE_LEVELS = 3_000


def dummies(codes: Sequence[Array], level_counts: Sequence[int]) -> sparse.csr_array:
    """Return the dummies of all the factors, side by side."""
    rows = np.arange(len(codes[0]))
    parts = [
        sparse.csr_array((np.ones(len(rows)), (rows, levels)), (len(rows), count))
        for levels, count in zip(codes, level_counts, strict=True)
    ]
    return sparse.csr_array(sparse.hstack(parts))


class Projector:
    """This removes from columns their weighted least-squares fit by the dummies D."""

    def __init__(self, codes: Sequence[Array], level_counts: Sequence[int], weights: Array | None) -> None:
        self._level_counts = level_counts
        self._dummies = dummies(codes, level_counts)
        self._weights = np.ones(len(codes[0])) if weights is None else weights
        self._gram = sparse.csr_array(self._dummies.T @ (self._dummies * self._weights[:, None]))

    def project(self, columns: Array, tolerance: float = TOLERANCE, start: Projection | None = None) -> Projection:
        """Fit the dummies to a vector, or to each column of a matrix, beginning at the effects of `start`.

        It stops when what is still to be removed is under `tolerance` times the length of what remains.
        """
        columns = columns.reshape(len(columns), -1)
        totals = self._gram.diagonal()
        scale = np.divide(1, totals, out=np.zeros(len(totals)), where=totals > 0)[:, None]
        effects = np.zeros((len(totals), columns.shape[1])) if start is None else np.vstack(start.effects)
        floor = 100 * ROUNDOFF * np.sqrt(self._weights @ columns**2)
        direction, previous, steps = np.zeros(effects.shape), np.ones(columns.shape[1]), 0
        while True:
            within = columns - self._dummies @ effects
            lengths = np.sqrt(self._weights @ within**2)
            gradient = self._dummies.T @ (self._weights[:, None] * within)
            squares = (gradient**2 * scale).sum(axis=0)
            active = np.sqrt(squares) > np.maximum(tolerance * lengths / 100, floor / 10)
            if not active.any() or steps == MOST_STEPS:
                break
            direction = scale * gradient + direction * squares / previous
            curvature = np.where(active, (direction * (self._gram @ direction)).sum(axis=0), np.inf)
            effects += direction * (direction * gradient).sum(axis=0) / curvature
            previous, steps = np.where(active, squares, np.inf), steps + 1
        tables = tuple(np.split(effects, np.cumsum(self._level_counts)[:-1]))
        return Projection(tables, 100 * np.sqrt(squares) + floor, lengths, steps, not active.any())

    @lazy
    def _inverse(self) -> Array:
        if self._gram.shape[0] > MOST_DENSE_LEVELS:
            raise FitError("the absorbed factors have too many levels for exact leverages")
        return np.linalg.pinv(self._gram.toarray(), 1e-11, hermitian=True)

    def variances(self, codes: Sequence[Array]) -> Array:
        """Return dᵀ(DᵀWD)⁻d for the dummies d of each row with these codes, which must be estimable.

        Raises:
            FitError: If that would take too long.
        """
        rows = dummies(codes, self._level_counts)
        return np.asarray((rows * (rows @ self._inverse)).sum(axis=1))
