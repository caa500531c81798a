"""Ridge regression for every penalty at once, by one SVD.

The unpenalised columns are eliminated first. What is left of the others, each over the root of its penalty factor, is
U·diag(s)·Vᵀ, and a penalty λ shrinks direction k by sₖ²/(sₖ² + λ).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lsmodels.common import ROUNDOFF, Array, lazy
from lsmodels.solvers.linear.dense import drop_aliased, rounding_noise
from lsmodels.solvers.rows import Block, Rows, dense
from lsmodels.solvers.solution import Factorisation, column_norms, invert_upper, r_factor
from lsmodels.storage.declaration import stored

MOST_REFINEMENTS = 4
STEP_ROUNDING = 16 * ROUNDOFF  # of the residuals' terms: a shorter step is rounding, which Cond already counts
CLEAR_GAIN = 1e-3  # a step that was mere rounding doesn't shrink the next one by this much


@stored("Spectral", "free", "penalised", "inverse", "cross", "scale", "vt", "gains", "rest", "lengths", "shift")
@dataclass(frozen=True, eq=False)
class Spectral(Factorisation):
    """A square root of M, or of the covariance, whose gain is `gains` along V and `rest` across it."""

    free: Array  # the unpenalised columns, among the kept ones
    penalised: Array
    inverse: Array  # of the free columns' triangle
    cross: Array  # the penalised columns' rows beside that triangle
    scale: Array  # the roots of the penalty factors
    vt: Array
    gains: Array
    rest: float
    lengths: Array
    shift: Array | None = None

    @property
    def norms(self) -> Array:
        return self.lengths

    @property
    def small(self) -> bool:
        return len(self.lengths) <= 3_000

    def forward(self, rows: Array) -> Array:
        first = rows[..., self.free] @ self.inverse
        left = (rows[..., self.penalised] - first @ self.cross) / self.scale
        along = left @ self.vt.T
        across = [self.rest * (left - along @ self.vt)] if self.rest else []
        return np.concatenate([first, along * self.gains, *across], axis=-1)

    def backward(self, z: Array) -> Array:
        first, along, across = np.split(z.T, np.cumsum([len(self.free), len(self.gains)]), axis=-1)
        left = (along * self.gains) @ self.vt + (
            self.rest * (across - across @ self.vt.T @ self.vt) if self.rest else 0.0
        )
        coef = np.empty((*z.shape[1:], len(self.lengths)))
        coef[..., self.penalised] = left = left / self.scale
        coef[..., self.free] = (first - left @ self.cross.T) @ self.inverse.T
        return coef.T

    @lazy
    def kappa_b(self) -> Array:
        found, squares = np.empty(len(self.lengths)), self.vt**2
        variances = self.gains**2 @ squares + self.rest**2 * np.maximum(1 - squares.sum(axis=0), 0.0)
        found[self.penalised] = np.sqrt(variances) / self.scale
        found[self.free] = column_norms(self.whiten((self.free[:, None] == np.arange(len(found))) * 1.0).T)
        return found


class Shrunk(NamedTuple):
    """The solution for one penalty."""

    coef: Array  # of the shifted columns
    factorisation: Spectral  # of the penalised problem
    root: Spectral  # of M·AᵀA·M
    error: float  # as `Solution.stopping_error`


class Path:
    """`table` is [A b], or any triangle with the same cross-products, for shifted columns."""

    def __init__(self, table: Array, factors: Array, shift: Array | None) -> None:
        noise, free = rounding_noise(table, shift), np.flatnonzero(factors == 0)
        free = free[drop_aliased(r_factor(table[:, [*free, -1]]), noise[free])[0]]
        self.kept = kept = np.union1d(free, np.flatnonzero(factors))
        self.a, self.b, self.factors = table[:, kept], table[:, -1], factors[kept]
        free, penalised = np.flatnonzero(self.factors == 0), np.flatnonzero(self.factors)
        q, r = np.linalg.qr(self.a[:, free])
        cross, scale = q.T @ self.a[:, penalised], np.sqrt(self.factors[penalised])
        u, values, vt = np.linalg.svd((self.a[:, penalised] - q @ cross) / scale, full_matrices=False)
        values[values <= np.abs(vt) @ (noise[kept][penalised] / scale)] = 0.0
        self.values, self.first = values, q.T @ self.b
        left = self.b - q @ self.first
        self.effects = (left @ u) * (values > 0)
        self.least_squares = float(np.square(left - u @ self.effects).sum())
        shift = None if shift is None else shift[kept]
        lengths = column_norms(self.a if shift is None else self.a + self.a[:, :1] * shift)
        self.plain = Spectral(
            free, penalised, invert_upper(r), cross, scale, vt, np.ones(len(values)), 0.0, lengths, shift
        )

    def effective_df(self, penalties: Array) -> Array:
        return len(self.plain.free) + (self.values**2 / (self.values**2 + penalties[:, None])).sum(axis=1)

    def squares(self, penalties: Array) -> Array:
        return self.least_squares + np.square(
            self.effects * penalties[:, None] / (self.values**2 + penalties[:, None])
        ).sum(axis=1)

    def gcv(self, penalties: Array, nobs: int) -> Array:
        """Golub, Heath and Wahba (1979)."""
        spare = nobs - len(self.plain.free) - len(self.values)
        room = spare + (penalties[:, None] / (self.values**2 + penalties[:, None])).sum(axis=1)
        return nobs * self.squares(penalties) / room**2

    def leave_one_out(self, penalties: Array, rows: Rows, origin: float) -> Array:
        """The weighted sum of squared errors of the fits without each row, in one pass."""
        plain, kept, first, count = self.plain, self.kept, self.first, len(self.plain.free)
        damping = 1 / (self.values[:, None] ** 2 + penalties)
        shrunk = (self.values * self.effects)[:, None] * damping

        def reduce(block: Block) -> Array:
            z = plain.whiten(dense(block.x)[:, kept])
            weights = np.ones(len(z)) if block.weights is None else block.weights
            y = block.y - origin - z[:, :count] @ first - (0.0 if block.offset is None else block.offset)
            unpenalised = weights * np.square(z[:, :count]).sum(axis=1)
            room = (1 - unpenalised)[:, None] - weights[:, None] * (z[:, count:] ** 2 @ damping)
            errors = (y[:, None] - z[:, count:] @ shrunk) / room
            return weights @ np.where(unpenalised[:, None] > 1 - 1e-10, 0.0, errors**2)

        return rows.fold(reduce)

    def best(self, score: Callable[[Array], Array]) -> tuple[float, bool]:
        """The penalty with the least score, by ever finer grids, and whether it is at an end of the first."""
        present = self.values[self.values > 0]
        if not len(present):
            return 1.0, False
        grid = np.geomspace(1e-6 * present[-1] ** 2, 1e6 * present[0] ** 2, 120)
        for refinement in range(5):
            with np.errstate(all="ignore"):
                at = int(np.nan_to_num(score(grid), nan=np.inf).argmin())
            if at in (0, len(grid) - 1):
                return float(grid[at]), not refinement
            best, grid = float(grid[at]), np.geomspace(grid[at - 1], grid[at + 1], 41)
        return best, False

    def at(self, penalty: float) -> Shrunk:
        total, wide = self.values**2 + penalty, len(self.values) < len(self.plain.penalised)
        factorisation = replace(
            self.plain,
            gains=total**-0.5,
            rest=penalty**-0.5 if wide else 0.0,
            lengths=np.hypot(self.plain.lengths, np.sqrt(penalty * self.factors)),
        )
        root = replace(factorisation, gains=self.values / total, rest=0.0)
        coef = root.backward(np.append(self.first, self.effects))

        def newton(coef: Array) -> Array:
            """Newton's step, whitened, so that its length is the distance from the solution."""
            return factorisation.forward((self.b - self.a @ coef) @ self.a - penalty * self.factors * coef)

        # An SVD is careless of columns much shorter than others, so refine. Where only the penalty holds some direction
        # a step would add more rounding than the SVD left, so it is then taken only if it clearly helps.
        singular, step = wide or bool((self.values == 0).any()), newton(coef)
        for _ in range(MOST_REFINEMENTS):
            refined = coef + factorisation.backward(step)
            next_step = newton(refined)
            if not np.linalg.norm(next_step) < (CLEAR_GAIN if singular else 1.0) * np.linalg.norm(step):
                break
            coef, step = refined, next_step
        error, terms = np.linalg.norm(step), np.linalg.norm(np.abs(self.a) @ np.abs(coef) + np.abs(self.b))
        return Shrunk(coef, factorisation, root, float(error) if error > STEP_ROUNDING * terms else 0.0)
