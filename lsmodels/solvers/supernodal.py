"""A sparse Cholesky factorisation LLᵀ by the plan of supernodes.py, and the entries of its inverse M.

It takes 8 bytes for each entry of L, where SuperLU's L and U take several times that, and M overwrites L. The formulas
for M are those of takahashi.py.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from lsmodels.common import Array, Matrix
from lsmodels.errors import FitError
from lsmodels.solvers.supernodes import FactorPlan, Round
from lsmodels.solvers.threads import stop_if_cancelled

MOST_FACTOR_ENTRIES = 2**31  # 17 GB, which would also take hours for each factorisation


class SupernodalFactor:
    """The factor of a symmetric sparse `matrix`. `LinAlgError` is raised if that is not positive definite.

    Attributes:
        pivots: The squares of L's diagonal, in the matrix's own order.
    """

    def __init__(self, plan: FactorPlan, matrix: Matrix) -> None:
        if plan.size > MOST_FACTOR_ENTRIES:
            raise FitError(
                f"the sparse factorisation would fill in to {8 * plan.size / 1e9:,.0f} GB; fit fewer levels, as by "
                "leaving out the oldest generations of a pedigree"
            )
        self.plan = plan
        self._values = np.zeros(plan.size)
        half = sparse.tril(matrix, format="coo")
        self._values[plan.places(half.row, half.col)] = half.data
        self._panels = [
            self._values[places].reshape(-1, columns.stop - columns.start) for columns, _, places in plan.panels
        ]
        for short in plan.rounds:
            self._eliminate_round(short)
        for position in range(len(self._panels)):
            self._eliminate_panel(position)
        diagonal = [self._values[short.diagonal] for short in plan.rounds] + [each.diagonal() for each in self._panels]
        self.pivots = np.empty(len(plan.order))
        self.pivots[plan.order] = np.square(np.concatenate(diagonal))

    @property
    def log_determinant(self) -> float:
        return float(np.log(self.pivots).sum())

    def _eliminate_round(self, short: Round) -> None:
        values = self._values
        if not (values[short.diagonal] > 0).all():
            raise np.linalg.LinAlgError
        values[short.diagonal] = roots = np.sqrt(values[short.diagonal])
        values[short.entries] = below = values[short.entries] / np.repeat(roots, np.diff(short.starts))
        np.subtract.at(values, short.meeting, below[short.first] * below[short.second])

    # A panel is stored by rows, so LAPACK works in place on its transpose, in which the triangle is an upper one.

    def _eliminate_panel(self, position: int) -> None:
        stop_if_cancelled()
        square, below = _square_and_below(self._panels[position])
        _, failed = lapack.dpotrf(square.T, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError
        if len(below):
            blas.dtrsm(1.0, square.T, below.T, trans_a=True, overwrite_b=True)
        for target, start, stop, index in self.plan.overlaps[position]:
            self._panels[target][index] -= below[start:] @ below[start:stop].T

    def _below(self, short: Round) -> sparse.csr_array:
        """Return the round's columns of L, without the diagonal, as rows."""
        shape = len(short.diagonal), len(self.plan.order)
        return sparse.csr_array((self._values[short.entries], short.rows, short.starts), shape)

    def solve(self, columns: Array) -> Array:
        """Return M·columns."""
        x = np.array(columns[self.plan.order], dtype=float)
        for short in self.plan.rounds:
            x[short.columns] /= self._values[short.diagonal, None]
            x -= self._below(short).T @ x[short.columns]
        for (own, later_rows, _), panel in zip(self.plan.panels, self._panels, strict=True):
            square, below = _square_and_below(panel)
            x[own] = blas.dtrsm(1.0, square.T, x[own], trans_a=True)
            x[later_rows] -= below @ x[own]
        return self._backward_in_order(x)

    def backward(self, z: Array) -> Array:
        """Return L⁻ᵀz in the matrix's order. It has the covariance M if the entries of z are standard normal."""
        return self._backward_in_order(np.array(z, dtype=float))

    def _backward_in_order(self, x: Array) -> Array:
        for (own, later_rows, _), panel in zip(self.plan.panels[::-1], self._panels[::-1], strict=True):
            square, below = _square_and_below(panel)
            x[own] = blas.dtrsm(1.0, square.T, x[own] - below.T @ x[later_rows])
        for short in self.plan.rounds[::-1]:
            x[short.columns] = (x[short.columns] - self._below(short) @ x) / self._values[short.diagonal, None]
        solved = np.empty(x.shape)
        solved[self.plan.order] = x
        return solved

    def into_inverse(self, pattern: sparse.csr_array) -> sparse.csr_array:
        """Return M where `pattern`, which is part of the plan's, has entries. This uses up the factor."""
        for position in reversed(range(len(self._panels))):
            self._invert_panel(position)
        for short in self.plan.rounds[::-1]:
            self._invert_round(short)
        entries = self._values[self.plan.places(entry_rows(pattern), pattern.indices)]
        del self._values, self._panels
        return sparse.csr_array((entries, pattern.indices, pattern.indptr), pattern.shape)

    def _invert_panel(self, position: int) -> None:
        stop_if_cancelled()
        square, below = _square_and_below(self._panels[position])
        lapack.dtrtri(square.T, overwrite_c=True)
        w = blas.dtrmm(1.0, square.T, below.T).T if len(below) else below
        below[:] = 0.0
        for target, start, stop, index in self.plan.overlaps[position]:
            of_later_rows = self._panels[target][index]
            below[start:] -= of_later_rows @ w[start:stop]
            below[start:stop] -= of_later_rows[stop - start :].T @ w[stop:]
        whole = np.tril(square.T @ square - w.T @ below)
        square[:] = whole + np.tril(whole, -1).T

    def _invert_round(self, short: Round) -> None:
        values, count = self._values, len(short.entries)
        roots = values[short.diagonal]
        column = np.repeat(np.arange(len(roots)), np.diff(short.starts))
        w, met = values[short.entries] / roots[column], values[short.meeting]
        mirrored = np.where(short.first == short.second, 0.0, met)
        from_earlier = np.bincount(short.first, met * w[short.second], count)
        m_times_w = from_earlier + np.bincount(short.second, mirrored * w[short.first], count)
        values[short.entries] = -m_times_w
        values[short.diagonal] = 1 / roots**2 + np.bincount(column, w * m_times_w, len(roots))


def _square_and_below(panel: Array) -> tuple[Array, Array]:
    return panel[: panel.shape[1]], panel[panel.shape[1] :]


def entry_rows(matrix: sparse.csr_array) -> Array:
    """Return the row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
