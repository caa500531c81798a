"""The EM algorithm (Dempster, Laird and Rubin 1977) on many starts at once, with squared extrapolation.

EM's steps shrink by a constant factor, which is near 1 where components overlap. So after every two steps the path is
extrapolated (Varadhan and Roland 2008), and the leap is kept only if it doesn't lower the likelihood.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.mixture.components import (
    Components,
    MixtureRows,
    inverse_of_lower,
    normalised,
    residuals_from,
)
from lsmodels.solvers.threads import stop_if_cancelled

# A component that has none of the rows of some level can't determine its coefficient. A pull towards the fit to all
# rows, with this share of their weight, then takes it back among those rows, and is too weak to matter elsewhere.
PULL = 1e-12
JITTER = 1e-14  # of the diagonal; it keeps a singular matrix of cross-products positive definite in spite of rounding
SINGULAR_SHARE = 1e-13  # a response whose variance the others explain up to this share has none left but that jitter
TINY = 1e-200  # stands for a weight or a variance of zero

SETTLED_GAIN = 1e-7  # of the log-likelihood by one step, for each unit of weight; Newton's method does the rest
MOST_CYCLES = 40  # of three steps each
LEAP_GROWTH = 4.0  # the longest leap allowed grows by this when it has served, and shrinks by it after a failure
BATCH_VALUES = 2**19  # 4 MB; starts go together while their residuals still fit the processor's cache


class EmEnd(NamedTuple):
    """Where EM left one start."""

    components: Components
    collapsed: bool


@dataclass(frozen=True, eq=False)
class Em:
    """The steps of EM on some rows.

    Attributes:
        pooled: The coefficients of the least-squares fit to all rows, as responses by columns.
        least_sd: For each response, the standard deviation under which a component has collapsed.
    """

    rows: MixtureRows
    equal_variances: bool
    pooled: Array
    least_sd: Array

    def maximised(self, memberships: Array, coef: Array, residuals: Array) -> tuple[Components, Array]:
        """This is the M step. It corrects `coef`, which has these `residuals`, and also returns the new residuals."""
        rows, width = self.rows, len(self.rows.x)
        weights = memberships * rows.weights
        sizes = np.maximum(weights.sum(axis=-1), TINY)
        if width:
            products, pull = rows.cross_products(weights), PULL * rows.weight
            products += np.eye(width) * (pull + JITTER * products)
            slopes = ((residuals * weights[..., None, :]).reshape(-1, len(rows)) @ rows.x.T).reshape(coef.shape)
            slopes += pull * (self.pooled - coef)
            coef = coef + np.linalg.solve(products, slopes.swapaxes(-1, -2)).swapaxes(-1, -2)
            residuals = residuals_from(coef, rows)
        squares = (residuals * weights[..., None, :]) @ residuals.swapaxes(-1, -2)
        if self.equal_variances:
            covariances = np.broadcast_to(squares.sum(axis=-3, keepdims=True) / rows.weight, squares.shape)
        else:
            covariances = squares / sizes[..., None, None]
        return Components(coef, whiteners_of(covariances), np.log(sizes / rows.weight)), residuals

    def without_variance(self, components: Components) -> Array:
        """Return True for each component and response that has no variance left, given the responses before it."""
        left, whole = components.precisions**-2.0, (components.roots**2).sum(axis=-1)
        return np.asarray(~((left > self.least_sd**2) & (left > SINGULAR_SHARE * whole)))

    def collapsed(self, components: Components) -> Array:
        """Return True for each component that has no variance left in some direction."""
        return np.asarray(self.without_variance(components).any(axis=-1))

    def step(self, components: Components, residuals: Array | None = None) -> tuple[Array, Components, Array]:
        """Return the log-likelihood of each start, where one step takes it, and its residuals there."""
        if residuals is None:
            residuals = residuals_from(components.coef, self.rows)
        log_density, memberships = components.posterior(residuals)
        loglik = log_density @ self.rows.weights
        if (impossible := ~np.isfinite(loglik)).any():  # a leap has overflowed, and must not spoil the other starts
            memberships[impossible], residuals[impossible] = 1 / components.count, 0.0
        return loglik, *self.maximised(memberships, components.coef, residuals)

    def run(self, starts: Components, most_cycles: int = MOST_CYCLES) -> list[EmEnd]:
        """Improve each of the starts until it gains next to nothing, or collapses."""
        count = len(starts.coef)
        batches = np.array_split(
            np.arange(count), min(count, 1 + count * starts.count * self.rows.y.size // BATCH_VALUES)
        )
        return [end for batch in batches for end in self._run_together(starts.take(batch), most_cycles)]

    def _run_together(self, current: Components, most_cycles: int) -> list[EmEnd]:
        ends: dict[int, EmEnd] = {}
        running, longest = np.arange(len(current.coef)), np.ones(len(current.coef))
        for cycle in range(most_cycles):
            stop_if_cancelled()
            before, once, residuals = self.step(current)
            after, twice, _ = self.step(once, residuals)
            collapsed = np.asarray(self.collapsed(twice).any(axis=-1))
            ended = collapsed | ~(after - before > SETTLED_GAIN * self.rows.weight) | (cycle == most_cycles - 1)
            if ended.any():
                ends |= {
                    running[at]: EmEnd(twice.take(at), bool(collapsed[at])) for at in np.flatnonzero(ended).tolist()
                }
                if ended.all():
                    break
                current, once, twice = (each.take(~ended) for each in (current, once, twice))
                running, longest, after = running[~ended], longest[~ended], after[~ended]
            current, longest = self._leap(current, once, twice, after, longest)
        return [ends[start] for start in sorted(ends)]

    def _leap(
        self, start: Components, once: Components, twice: Components, to_beat: Array, longest: Array
    ) -> tuple[Components, Array]:
        """Return a step from beyond two steps, or else just those two; and how long the next leap may be."""
        origin, first, second = (_unconstrained(each) for each in (start, once, twice))
        change, bend = first - origin, second - 2 * first + origin
        length = np.fmax(np.fmin(np.linalg.norm(change, axis=1) / np.linalg.norm(bend, axis=1), longest), 1.0)
        beyond = origin + 2 * length[:, None] * change + length[:, None] ** 2 * bend
        loglik, landed, _ = self.step(_constrained(beyond, start))
        kept = (loglik >= to_beat) & ~self.collapsed(landed).any(axis=-1)
        chosen = (np.where(kept, own.T, other.T).T for own, other in zip(landed.parts, twice.parts, strict=True))
        growth = np.where(kept, np.where(length < longest, 1.0, LEAP_GROWTH), 1 / LEAP_GROWTH)
        return Components(*map(np.ascontiguousarray, chosen)), np.maximum(longest * growth, 1.0)


def whiteners_of(covariances: Array) -> Array:
    """Return those of a stack of covariances. A singular one gets a huge whitener, which `Em.collapsed` detects."""
    size = covariances.shape[-1]
    covariances = (
        np.nan_to_num(covariances, posinf=0.0, neginf=0.0) if not np.isfinite(covariances.sum()) else covariances
    )
    if size == 1:
        return np.asarray((covariances + TINY) ** -0.5)
    return inverse_of_lower(np.linalg.cholesky(covariances + np.eye(size) * (JITTER * covariances + TINY)))


def _unconstrained(starts: Components) -> Array:
    """Return a row of numbers for each start, of which any other values would stand for a mixture too."""
    precisions = starts.precisions
    parts = (starts.coef, starts.whiteners / precisions[..., None], np.log(precisions), starts.log_shares)
    return np.hstack([part.reshape(len(part), -1) for part in parts])


def _constrained(values: Array, like: Components) -> Components:
    shapes = (like.coef, like.whiteners, like.precisions)
    coef, unit_triangles, log_precisions, logs = np.hsplit(values, np.cumsum([part[0].size for part in shapes]))
    whiteners = unit_triangles.reshape(like.whiteners.shape) * np.exp(log_precisions).reshape(*like.precisions.shape, 1)
    return Components(coef.reshape(like.coef.shape), whiteners, normalised(logs))
