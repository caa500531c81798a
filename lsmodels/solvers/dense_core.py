"""The Cholesky factorisation of sparse cross-products whose core is dense. elimination.py explains the terms."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from lsmodels.common import Array, Matrix, lazy
from lsmodels.solvers.elimination import SUSPECT_PIVOT, EliminatedRounds, EliminationRound
from lsmodels.solvers.sparse_factor import LEAST_ROWS_TO_INVERT, ScaledCholesky
from lsmodels.solvers.sparse_pairs import quadratic_forms
from lsmodels.storage.declaration import stored

SPARSE_ROWS = 2**14  # that go through the rounds at a time, since they gain entries on the way


@stored("DenseCoreCholesky", "rounds", "core", "scale", "lengths", "shift")
@dataclass(frozen=True, eq=False)
class DenseCoreCholesky(ScaledCholesky):
    """A triangle R whose first rows are those of the `rounds`, and whose last are dense.

    Those are the transpose of the lower triangle of `core`. What stands above its diagonal means nothing.
    """

    rounds: tuple[EliminationRound, ...]
    core: Array
    scale: Array
    lengths: Array
    shift: Array | None = None

    @property
    def pivots(self) -> Array:
        """The squares of R's diagonal, for columns of unit length, in the order of their elimination."""
        diagonal = np.concatenate([*(each.roots for each in self.rounds), self.core.diagonal()])
        pivots: Array = diagonal**2
        return pivots

    @property
    def log_determinant(self) -> float:
        return float(np.log(self.pivots).sum() + 2 * np.log(self.scale).sum())

    def _solve_core(self, columns: Array, transposed: bool) -> Array:
        if not columns.any():  # as is the response in a step of a GLM
            return columns
        solved: Array = lapack.dtrtrs(self.core, columns, lower=True, trans=transposed)[0]
        return solved

    def unit_forward(self, columns: Array) -> Array:
        parts = []
        for each in self.rounds:
            parts.append((columns[each.chosen].T / each.roots).T)
            columns = columns[~each.chosen] - each.cross.T @ parts[-1]
        return np.concatenate([*parts, self._solve_core(columns, transposed=False)])

    def unit_backward(self, z: Array) -> Array:
        *parts, in_core = np.split(z, np.cumsum([len(each.roots) for each in self.rounds]))
        solved = self._solve_core(in_core, transposed=True)
        for each, part in zip(self.rounds[::-1], parts[::-1], strict=True):
            later, solved = solved, np.empty((len(each.chosen), *z.shape[1:]))
            solved[~each.chosen] = later
            solved[each.chosen] = ((part - each.cross @ later).T / each.roots).T
        return solved

    @property
    def intercept_column(self) -> Array:
        picked, parts = np.eye(1, len(self.scale))[0], []
        for each in self.rounds:
            own, picked = picked[each.chosen], picked[~each.chosen]
            parts.append(each.roots * own + each.cross @ picked)
        in_core = blas.dtrmv(self.core, picked, lower=True, trans=True) if len(picked) else picked
        column: Array = np.concatenate([*parts, in_core]) * self.scale[0]
        return column

    @lazy
    def _core_inverse(self) -> Array:
        """The core's part of M, for columns of unit length, in the lower triangle."""
        inverse: Array = lapack.dpotri(self.core, lower=True)[0] if self.core.size else self.core
        return inverse

    def unit_variances(self) -> Array:
        return self._sparse_variances(sparse.eye_array(len(self.scale), format="csr"))

    def row_variances(self, rows: Matrix) -> Array:
        """Return xᵀMx for each row x. Many sparse rows get it from the few entries of M that each one meets."""
        if not sparse.issparse(rows) or rows.shape[0] < LEAST_ROWS_TO_INVERT:
            return super().row_variances(rows)
        rows = self.shifted_sparse_rows(rows)
        unit_entries = rows.data / self.scale[rows.indices]
        return self._sparse_variances(sparse.csr_array((unit_entries, rows.indices, rows.indptr), rows.shape))

    def _sparse_variances(self, rows: sparse.csr_array) -> Array:
        variances = np.zeros(rows.shape[0])
        for start in range(0, rows.shape[0], SPARSE_ROWS):
            some = slice(start, start + SPARSE_ROWS)
            left = rows[some]
            for each in self.rounds:
                own = left[:, np.flatnonzero(each.chosen)]
                own.data /= each.roots[own.indices]
                variances[some] += own.power(2).sum(axis=1)
                left = left[:, np.flatnonzero(~each.chosen)] - own @ each.cross
            variances[some] += quadratic_forms(self._core_inverse, left)
        return variances


def factorise_core(elimination: EliminatedRounds) -> DenseCoreCholesky | None:
    """Return the factorisation of the unit columns, or None if they are not positive definite as they were rounded."""
    core = elimination.core()
    if core.size:
        core, failed = lapack.dpotrf(core, lower=True, clean=False, overwrite_a=True)
        if failed:
            return None
    ones = np.ones(len(elimination.rounds[0].chosen))
    return DenseCoreCholesky(elimination.rounds, core, scale=ones, lengths=ones)


def factorise_sound_columns(elimination: EliminatedRounds) -> tuple[DenseCoreCholesky, Array]:
    """Return the factorisation of the unit columns but for those with a suspect pivot, and the columns that it has.

    No round takes a suspect column, and pivoting leaves them to the end of the core. So the columns are not in order.
    """
    core = elimination.core()
    order, rank = np.arange(len(core)), 0
    if core.diagonal().max(initial=0.0) > SUSPECT_PIVOT:  # LAPACK takes its first pivot whatever the tolerance
        core, pivoted, rank, _ = lapack.dpstrf(core, tol=SUSPECT_PIVOT, lower=True, overwrite_a=True)
        order = pivoted - 1
    core = np.asfortranarray(core[:rank, :rank])

    # Each round's columns are put before all the later ones, so that only its `cross` needs renumbering.
    columns = order[:rank]
    rounds: list[EliminationRound] = []
    for each in elimination.rounds[::-1]:
        cross = each.cross[:, columns]
        columns = np.append(np.flatnonzero(each.chosen), np.flatnonzero(~each.chosen)[columns])
        rounds.insert(0, replace(each, chosen=np.arange(len(columns)) < len(each.roots), cross=cross))
    ones = np.ones(len(columns))
    return DenseCoreCholesky(tuple(rounds), core, scale=ones, lengths=ones), columns
