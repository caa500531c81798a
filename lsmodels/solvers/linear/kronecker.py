"""The factorisation of one design that serves several responses."""

from dataclasses import dataclass

import numpy as np

from lsmodels.common import Array, Matrix, lazy
from lsmodels.solvers.factorisation import Factorisation, column_norms
from lsmodels.solvers.rows import dense
from lsmodels.storage.declaration import stored


@stored("Kronecker", "root", "design")
@dataclass(frozen=True, eq=False)
class Kronecker(Factorisation):
    """A root of Σ ⊗ M, which is never formed. The coefficients stand response by response.

    `forward` and `backward` treat each response's shifted columns by themselves. The methods that speak of the user's
    columns also mix the responses.

    Attributes:
        root: A square matrix L with LLᵀ = Σ, which may be singular.
        design: The factorisation that gives M.
    """

    root: Array
    design: Factorisation

    shift = None  # the design's applies to each response's columns, so no caller may subtract it by itself

    @lazy
    def scales(self) -> Array:
        """The roots of the diagonal of Σ."""
        return column_norms(self.root.T)

    @lazy
    def norms(self) -> Array:
        return np.kron(1 / np.where(self.scales > 0, self.scales, 1.0), self.design.norms)

    @lazy
    def kappa_b(self) -> Array:
        return np.kron(self.scales, self.design.kappa_b)

    @property
    def small(self) -> bool:
        return self.design.small

    @property
    def error_scale(self) -> Array:
        return np.kron(self.scales, self.design.error_scale)

    def _stacked(self, rows: Array) -> Array:
        """Return each response's part of each row as a row of its own."""
        count = len(rows) if rows.ndim == 2 else 1
        return rows.reshape(count * len(self.root), len(self.design.norms))

    def _mixed(self, mixing: Array, rows: Array) -> Array:
        by_response = rows.reshape(*rows.shape[:-1], len(self.root), len(self.design.norms))
        mixed: Array = (mixing @ by_response).reshape(rows.shape)
        return mixed

    def forward(self, rows: Array) -> Array:
        return self.design.forward(self._stacked(rows)).reshape(rows.shape)

    def backward(self, z: Array) -> Array:
        return self.design.backward(self._stacked(z.T).T).T.reshape(z.T.shape).T

    def whiten(self, rows: Matrix) -> Array:
        rows = dense(rows)
        return self._mixed(self.root.T, self.design.whiten(self._stacked(rows)).reshape(rows.shape))

    def unshift(self, coef: Array) -> Array:
        unshifted = self.design.unshift(self._stacked(coef.T).T).T.reshape(coef.T.shape)
        return self._mixed(self.root, unshifted).T
