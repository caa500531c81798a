"""The factorisation of a ridge problem, in which a change of the penalty changes only a vector of gains."""

from dataclasses import dataclass

import numpy as np

from lsmodels.common import Array, lazy
from lsmodels.solvers.factorisation import SMALL_COLUMNS, Factorisation, column_norms
from lsmodels.storage.declaration import stored


@stored(
    "Spectral",
    "free",
    "penalised",
    "inverse",
    "cross",
    "scale",
    "vt",
    "gains",
    "rest",
    "lengths",
    "shift",
    renamed={"inverse": "free_inverse", "rest": "gain_across"},
)
@dataclass(frozen=True, eq=False)
class Spectral(Factorisation):
    """A square root of M, or of the covariance, that is triangular in the free columns and spectral in the others.

    A whitened row has up to three parts: one for the free columns, one along the singular vectors V of what those leave
    of the penalised columns, and, unless its gain is zero, one across them.

    Attributes:
        free: The positions of the unpenalised columns, among the kept ones.
        penalised: The positions of the others.
        free_inverse: R⁻¹, where QR are the free columns.
        cross: Qᵀ times the penalised columns.
        scale: The roots of their penalty factors.
        vt: The right singular vectors, as rows.
        gains: The multiplier along each of them.
        gain_across: The multiplier in the directions that V doesn't span, as when columns outnumber rows.
        lengths: The lengths of the user's columns.
    """

    free: Array
    penalised: Array
    free_inverse: Array
    cross: Array
    scale: Array
    vt: Array
    gains: Array
    gain_across: float
    lengths: Array
    shift: Array | None = None

    @property
    def norms(self) -> Array:
        return self.lengths

    @property
    def small(self) -> bool:
        return len(self.lengths) <= SMALL_COLUMNS

    def forward(self, rows: Array) -> Array:
        free_part = rows[..., self.free] @ self.free_inverse
        remainder = (rows[..., self.penalised] - free_part @ self.cross) / self.scale
        along = remainder @ self.vt.T
        parts = [free_part, along * self.gains]
        if self.gain_across:
            parts.append(self.gain_across * (remainder - along @ self.vt))
        return np.concatenate(parts, axis=-1)

    def backward(self, z: Array) -> Array:
        free_count = len(self.free)
        free_part, along, across = np.split(z.T, [free_count, free_count + len(self.gains)], axis=-1)
        scaled_coef = (along * self.gains) @ self.vt
        if self.gain_across:
            scaled_coef = scaled_coef + self.gain_across * (across - across @ self.vt.T @ self.vt)
        penalised_coef = scaled_coef / self.scale
        coef = np.empty((*z.shape[1:], len(self.lengths)))
        coef[..., self.penalised] = penalised_coef
        coef[..., self.free] = (free_part - penalised_coef @ self.cross.T) @ self.free_inverse.T
        return coef.T

    @lazy
    def kappa_b(self) -> Array:
        width = len(self.lengths)
        shares_along = self.vt**2
        share_across = np.maximum(1 - shares_along.sum(axis=0), 0.0)
        variances = self.gains**2 @ shares_along + self.gain_across**2 * share_across
        unit_rows = (self.free[:, None] == np.arange(width)).astype(float)
        kappa = np.empty(width)
        kappa[self.penalised] = np.sqrt(variances) / self.scale
        kappa[self.free] = column_norms(self.whiten(unit_rows).T)
        return kappa
