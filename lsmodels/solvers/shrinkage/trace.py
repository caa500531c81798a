"""The ridge trace of Hoerl and Kennard (1970), from the solution at one penalty and without the rows.

Under a penalty λ the coefficient along singular vector k is proportional to 1/(sₖ² + λ). So its value at one penalty
gives those at all others, and the free columns follow by making up for what the penalised ones give up.
"""

from dataclasses import dataclass

import numpy as np

from lsmodels.common import Array, lazy
from lsmodels.solvers.factorisation import column_norms, invert_upper
from lsmodels.solvers.shrinkage.spectral import Spectral

TRACE_POINTS = 200
TRACE_REACH = 100  # beyond the squared singular values by this factor, every direction is within 1% of its limit


@dataclass(frozen=True, eq=False)
class RidgeTrace:
    """The parts of a `RidgeSolution` at a positive `penalty`, with `coef` for the user's kept columns."""

    factorisation: Spectral
    root: Spectral
    coef: Array
    penalty: float

    @lazy
    def singular_values(self) -> Array:
        values: Array = self.root.gains / self.factorisation.gains**2
        return values

    def grid(self) -> Array:
        """Return penalties across the range in which the coefficients change, and the solution's own among them."""
        squares = self.singular_values[self.singular_values > 0] ** 2
        ends = np.r_[squares / TRACE_REACH, squares * TRACE_REACH, self.penalty / 2, self.penalty * 2]
        return np.union1d(np.geomspace(ends.min(), ends.max(), TRACE_POINTS), [self.penalty])

    def coefficients(self, penalties: Array) -> Array:
        """Return a row of coefficients for each penalty."""
        parts, squares = self.factorisation, self.singular_values[:, None] ** 2
        along = np.where(self.singular_values > 0, parts.vt @ (parts.scale * self.coef[parts.penalised]), 0.0)
        changes = along[:, None] * (self.penalty - penalties) / (squares + penalties)
        penalised = parts.vt.T @ changes / parts.scale[:, None]
        moves = np.empty((len(self.coef), len(penalties)))
        moves[parts.penalised], moves[parts.free] = penalised, -parts.free_inverse @ (parts.cross @ penalised)
        coefficients: Array = self.coef + parts.unshift(moves).T
        return coefficients

    def deviations(self, nobs: int) -> Array:
        """Return each column's standard deviation, with divisor n; without an intercept, its root mean square."""
        parts = self.factorisation
        triangle = np.zeros((len(parts.free) + len(parts.vt), len(self.coef)))  # it has the columns' cross-products
        triangle[: len(parts.free), parts.free] = invert_upper(parts.free_inverse)
        triangle[:, parts.penalised] = np.vstack([parts.cross, self.singular_values[:, None] * parts.vt * parts.scale])
        if parts.shift is None:
            return column_norms(triangle) / float(np.sqrt(nobs))
        deviations: Array = column_norms(triangle[1:]) / abs(triangle[0, 0])
        deviations[0] = 1.0
        return deviations
