"""Ridge regression for every penalty at once, by one SVD.

The objective is ‖b − Aβ‖² + λ·Σ fⱼβⱼ², where λ is the penalty and fⱼ the penalty factor of column j. The free columns,
whose factor is zero, are eliminated first. What is left of the others, each over the root of its factor, is
U·diag(s)·Vᵀ, and a penalty λ shrinks direction k by sₖ²/(sₖ² + λ).
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lsmodels.common import ROUNDOFF, Array
from lsmodels.solvers.factorisation import column_norms, invert_upper, r_factor
from lsmodels.solvers.linear.dense import drop_aliased, rounding_noise
from lsmodels.solvers.rows import Block, Rows, dense, pick
from lsmodels.solvers.shrinkage.spectral import Spectral

# The first grid of penalties reaches beyond the squared singular values by these factors, so that its ends are as good
# as no penalty and an infinite one.
GRID_BELOW, GRID_ABOVE = 1e-6, 1e6
FIRST_GRID_POINTS = 120
# Each finer grid spans two intervals of the one before, so it is twenty times as fine.
FINER_GRID_POINTS = 41
GRIDS = 5
# A row whose leverage in the free columns is this near one is alone in fixing a coefficient. It can't be left out.
FULL_LEVERAGE = 1 - 1e-10

MOST_REFINEMENTS = 4  # a guard only: the steps stop by themselves once they no longer help
STEP_ROUNDING = 16 * ROUNDOFF  # of the residuals' terms: a shorter step is rounding, which Cond already counts
CLEAR_GAIN = 1e-3  # a step that was mere rounding doesn't shrink the next one by this much


class RidgeSolution(NamedTuple):
    """The solution for one penalty.

    Attributes:
        coef: The coefficients of the kept, shifted columns.
        factorisation: The factorisation of the penalised problem, whose M is (AᵀA + λ·diag(f))⁻¹.
        root: A square root of M·AᵀA·M, which is the coefficients' covariance over σ².
        error: The distance from the exact solution, as in `Solution.stopping_error`.
    """

    coef: Array
    factorisation: Spectral
    root: Spectral
    error: float


class RidgePath:
    """A ridge problem, decomposed so that each further penalty costs little.

    Args:
        table: [A b] for the shifted columns, or any triangle with the same cross-products.
        factors: The penalty factor of each column.
        shift: What was subtracted from the columns. The intercept, which absorbs it, must be free.

    Attributes:
        kept: The columns that aren't aliased. Only a free column can be, since the penalty fixes every other.
        a, b, factors: The table's kept columns, its response, and the kept columns' penalty factors.
        singular_values: Those of the penalised columns, with zero for any that is mere rounding.
        free_effects, effects: The coordinates of b in the span of the free columns, and along U.
        least_rss: The residual sum of squares without any penalty.
        rotation: The factorisation with gains of one, which takes rows to the coordinates of those effects.
    """

    def __init__(self, table: Array, factors: Array, shift: Array | None) -> None:
        noise = rounding_noise(table, shift)
        self.kept = _columns_to_keep(table, factors, noise)
        self.a = table[:, self.kept]
        self.b = table[:, -1]
        self.factors = factors[self.kept]
        shift = pick(shift, self.kept)

        free = np.flatnonzero(self.factors == 0)
        penalised = np.flatnonzero(self.factors)
        scale = np.sqrt(self.factors[penalised])
        q, r = np.linalg.qr(self.a[:, free])
        cross = q.T @ self.a[:, penalised]
        u, singular_values, vt = np.linalg.svd((self.a[:, penalised] - q @ cross) / scale, full_matrices=False)
        noise_along_v = np.abs(vt) @ (noise[self.kept][penalised] / scale)
        singular_values[singular_values <= noise_along_v] = 0.0
        self.singular_values: Array = singular_values

        self.free_effects: Array = q.T @ self.b
        remainder = self.b - q @ self.free_effects
        self.effects: Array = np.where(singular_values > 0, remainder @ u, 0.0)
        self.least_rss = float(np.square(remainder - u @ self.effects).sum())

        user_columns = self.a if shift is None else self.a + self.a[:, :1] * shift
        self.rotation = Spectral(
            free=free,
            penalised=penalised,
            free_inverse=invert_upper(r),
            cross=cross,
            scale=scale,
            vt=vt,
            gains=np.ones(len(singular_values)),
            gain_across=0.0,
            lengths=column_norms(user_columns),
            shift=shift,
        )

    def effective_df(self, penalties: Array) -> Array:
        """Return the trace of the hat matrix for each penalty."""
        squares = self.singular_values**2
        df: Array = len(self.free_effects) + (squares / (squares + penalties[:, None])).sum(axis=1)
        return df

    def gcv(self, penalties: Array, nobs: int) -> Array:
        """Return the generalised cross-validation score of Golub, Heath and Wahba (1979) for each penalty."""
        penalty = penalties[:, None]
        denominators = self.singular_values**2 + penalty
        rss = self.least_rss + np.square(self.effects * penalty / denominators).sum(axis=1)
        # This is nobs − effective_df, in a form that doesn't cancel when the fit nearly interpolates.
        unspanned = nobs - len(self.free_effects) - len(self.singular_values)
        df_residual = unspanned + (penalty / denominators).sum(axis=1)
        score: Array = nobs * rss / df_residual**2
        return score

    def leave_one_out(self, penalties: Array, rows: Rows, origin: float) -> Array:
        """Return, for each penalty, the weighted sum of squared errors of the fits without each row, in one pass."""
        # The function below may be sent to another process, so it must not refer to `self`, which holds the table.
        rotation, kept, free_effects = self.rotation, self.kept, self.free_effects
        free_count = len(free_effects)
        damping = 1 / (self.singular_values[:, None] ** 2 + penalties)
        coef_along_v = (self.singular_values * self.effects)[:, None] * damping

        def squared_errors(block: Block) -> Array:
            z = rotation.whiten(dense(block.x)[:, kept])
            z_free, z_penalised = z[:, :free_count], z[:, free_count:]
            weights = np.ones(len(z)) if block.weights is None else block.weights
            free_residual = block.y - origin - z_free @ free_effects
            if block.offset is not None:
                free_residual = free_residual - block.offset
            free_leverage = weights * np.square(z_free).sum(axis=1)
            one_less_leverage = (1 - free_leverage)[:, None] - weights[:, None] * (z_penalised**2 @ damping)
            errors = (free_residual[:, None] - z_penalised @ coef_along_v) / one_less_leverage
            return weights @ np.where(free_leverage[:, None] > FULL_LEVERAGE, 0.0, errors**2)

        return rows.fold(squared_errors)

    def best_penalty(self, score: Callable[[Array], Array]) -> tuple[float, bool]:
        """Return the penalty with the least score, by ever finer grids, and whether it is at an end of the first."""
        positive = self.singular_values[self.singular_values > 0]
        if not len(positive):  # no penalty changes the fit
            return 1.0, False
        grid = np.geomspace(GRID_BELOW * positive[-1] ** 2, GRID_ABOVE * positive[0] ** 2, FIRST_GRID_POINTS)
        for grids_before in range(GRIDS):
            with np.errstate(all="ignore"):
                lowest = int(np.nan_to_num(score(grid), nan=np.inf).argmin())
            penalty = float(grid[lowest])
            if lowest in (0, len(grid) - 1):
                return penalty, grids_before == 0
            grid = np.geomspace(grid[lowest - 1], grid[lowest + 1], FINER_GRID_POINTS)
        return penalty, False

    def solve(self, penalty: float) -> RidgeSolution:
        """Return the solution for a positive penalty."""
        denominators = self.singular_values**2 + penalty
        wide = len(self.singular_values) < len(self.rotation.penalised)
        factorisation = replace(
            self.rotation,
            gains=denominators**-0.5,
            gain_across=penalty**-0.5 if wide else 0.0,
            lengths=np.hypot(self.rotation.lengths, np.sqrt(penalty * self.factors)),
        )
        root = replace(factorisation, gains=self.singular_values / denominators, gain_across=0.0)
        coef = root.backward(np.append(self.free_effects, self.effects))

        # Where only the penalty holds some direction, a step of refinement would add more rounding than the SVD left.
        # So it is then taken only if it clearly helps.
        singular = wide or bool((self.singular_values == 0).any())
        coef, error = self._refine(coef, factorisation, penalty, needed_gain=CLEAR_GAIN if singular else 1.0)
        return RidgeSolution(coef=coef, factorisation=factorisation, root=root, error=error)

    def _refine(self, coef: Array, factorisation: Spectral, penalty: float, needed_gain: float) -> tuple[Array, float]:
        """Return better coefficients and their distance from the solution, since an SVD is careless of short columns.

        A step of Newton's method is kept only if it multiplies that distance by less than `needed_gain`.
        """

        def whitened_step(coef: Array) -> Array:
            return factorisation.forward((self.b - self.a @ coef) @ self.a - penalty * self.factors * coef)

        step = whitened_step(coef)
        for _ in range(MOST_REFINEMENTS):
            refined = coef + factorisation.backward(step)
            next_step = whitened_step(refined)
            if not np.linalg.norm(next_step) < needed_gain * np.linalg.norm(step):
                break
            coef, step = refined, next_step
        distance = float(np.linalg.norm(step))
        terms = np.linalg.norm(np.abs(self.a) @ np.abs(coef) + np.abs(self.b))
        return coef, (distance if distance > STEP_ROUNDING * terms else 0.0)


def _columns_to_keep(table: Array, factors: Array, noise: Array) -> Array:
    """Return the positions of the penalised columns, and of the free ones that don't depend on earlier free ones."""
    free = np.flatnonzero(factors == 0)
    independent, _ = drop_aliased(r_factor(table[:, [*free, -1]]), noise[free])
    return np.union1d(free[independent], np.flatnonzero(factors))
