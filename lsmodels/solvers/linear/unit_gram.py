"""Sparse cross-products with a unit diagonal, and their factorisation: with a dense core, or all by SuperLU."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lsmodels.common import Array, lazy
from lsmodels.solvers.dense_core import DenseCoreCholesky, factorise_core, factorise_sound_columns
from lsmodels.solvers.elimination import LARGEST_CORE, SUSPECT_PIVOT, EliminatedRounds, SparseFill, plan_factorisation
from lsmodels.solvers.sparse_factor import ScaledCholesky, SparseCholesky, ldl

DIAGONAL_LIFT = 1e-14  # enough to outlast rounding, so that no pivot is exactly zero, and far below SUSPECT_PIVOT


@dataclass(frozen=True, eq=False)
class UnitGram:
    """The cross-products of columns of unit length."""

    gram: sparse.csc_array

    @staticmethod
    def of(gram: sparse.csc_array, columns: Array) -> "UnitGram":
        """Return the cross-products of some columns, none of them empty, once those are scaled to unit length."""
        if len(columns) < gram.shape[0]:
            gram = gram[columns][:, columns]
        to_unit_length = 1 / np.sqrt(gram.diagonal())
        entries = gram.data * to_unit_length.take(gram.indices) * np.repeat(to_unit_length, np.diff(gram.indptr))
        return UnitGram(sparse.csc_array((entries, gram.indices.copy(), gram.indptr), gram.shape))

    @lazy
    def plan(self) -> EliminatedRounds | SparseFill:
        return plan_factorisation(self.gram)

    @property
    def _elimination(self) -> EliminatedRounds | None:
        """The way to the dense core, or None if the matrix is left to SuperLU."""
        return self.plan if isinstance(self.plan, EliminatedRounds) and self.plan.core_width <= LARGEST_CORE else None

    def factorise(self) -> DenseCoreCholesky | SparseCholesky | None:
        """Return the factorisation, or None if the matrix is not positive definite as it was rounded."""
        elimination = self._elimination
        return _by_superlu(self.gram) if elimination is None else factorise_core(elimination)

    def factorise_sound_columns(self) -> tuple[ScaledCholesky, Array] | None:
        """Return the factorisation of the columns whose pivots aren't suspect, and those; or None if even it fails."""
        if (elimination := self._elimination) is not None:
            return factorise_sound_columns(elimination)
        lifted = ldl(self.gram + DIAGONAL_LIFT * sparse.eye_array(self.gram.shape[0]))
        if lifted is None:
            return None
        sound = np.sort(lifted.order[lifted.pivots >= SUSPECT_PIVOT])
        factorisation = _by_superlu(self.gram[sound][:, sound])
        return None if factorisation is None else (factorisation, sound)


def _by_superlu(gram: sparse.csc_array) -> SparseCholesky | None:
    factors = ldl(gram)
    if factors is None or not factors.positive_definite:
        return None
    ones = np.ones(gram.shape[0])
    return SparseCholesky(*factors, scale=ones, lengths=ones)
