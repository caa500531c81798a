"""The REML or ML criterion of a linear mixed model, profiled over the fixed effects and σ, with its derivatives.

The parameters θ are the entries of each grouping's triangular T, free of bounds: a variance of zero, or a correlation
of ±1, is then an ordinary minimum.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lsmodels.common import Array
from lsmodels.errors import FitError
from lsmodels.solvers.mixed.random_effects import Eliminated, Grouping, System

FLOOR = 1e-7  # the least size of T's diagonal, which keeps T invertible; a variance of FLOOR² is reported as zero
LEAST_UNIT = 0.1  # in σ: an entry of T is measured against the length of its row plus this
ROUNDING_MARGIN = 3.0  # for an estimate of rounding error that is itself made of roundings


@dataclass(frozen=True, eq=False)
class Point:
    theta: Array
    roots: list[Array]
    eliminated: Eliminated
    criterion: float
    squares: float  # the penalised residual sum of squares
    coef: Array
    root: Array  # of (XᵀV⁻¹X)⁻¹
    effects: Array
    pull: Array  # ZᵀV⁻¹(y − Xβ); Λᵀ times it is the spherical effects
    pulled: Array  # ZᵀV⁻¹X
    carried: Array  # K·ZᵀX: how the effects give way to the fixed effects
    expected: list[Array]  # for each grouping, the criterion's derivative by TTᵀ is expected − observed
    observed: list[Array]


class Criterion:
    """`x` has orthonormal columns, and the rows are already weighted. `masks` say which entries of each T are free."""

    def __init__(self, x: Array, y: Array, groupings: Sequence[Grouping], masks: Sequence[Array], reml: bool) -> None:
        self.system, self.masks, self.reml = System(groupings), masks, reml
        self.x, self.y, self.df = x, y, len(y) - reml * x.shape[1]
        xy = np.column_stack([x, y])
        self.zxy, self.xy = self.system.z.T @ xy, xy.T @ xy
        self.entries = [(k, i, j) for k, mask in enumerate(masks) for i, j in zip(*np.nonzero(mask), strict=True)]
        self.on_diagonal = np.array([i == j for _, i, j in self.entries])

    def at(self, theta: Array) -> Point | None:
        """None where rounding leaves no factorisation, as when the variances are beyond all proportion."""
        theta = np.where(self.on_diagonal & (np.abs(theta) < FLOOR), FLOOR, theta)
        roots = [np.zeros(mask.shape) for mask in self.masks]
        for value, (k, i, j) in zip(theta, self.entries, strict=True):
            roots[k][i, j] = value
        system = self.system
        try:
            eliminated = system.eliminate(roots)
            carried = eliminated.conditional.times(self.zxy)
            left = self.xy - self.zxy.T @ carried
            root = np.linalg.inv(np.linalg.cholesky(left[:-1, :-1])).T
        except np.linalg.LinAlgError:
            return None
        coef = root @ (left[:-1, -1] @ root)
        effects = carried[:, -1] - carried[:, :-1] @ coef
        residual = self.y - self.x @ coef - system.z @ effects
        pull, pulled = system.z.T @ residual, self.zxy[:, :-1] - system.gram @ carried[:, :-1]
        spherical = (np.linalg.solve(t, b.T) for t, b in zip(roots, system.split(effects), strict=True))
        squares = float(residual @ residual + sum(np.square(u).sum() for u in spherical))
        if not 0 < squares < math.inf:
            return None
        criterion = eliminated.log_determinant + self.df * (1 + math.log(2 * math.pi * squares / self.df))
        criterion -= 2 * self.reml * float(np.log(root.diagonal()).sum())
        spent = [np.einsum("lap,lbp->ab", u, u) for u in system.split(pulled @ root)]
        expected = [trace - self.reml * part for trace, part in zip(eliminated.traces, spent, strict=True)]
        observed = [self.df / squares * a.T @ a for a in system.split(pull)]
        return Point(
            theta,
            roots,
            eliminated,
            criterion,
            squares,
            coef,
            root,
            effects,
            pull,
            pulled,
            carried[:, :-1],
            expected,
            observed,
        )

    def gradient(self, point: Point) -> Array:
        slopes = [2 * (e - o) @ t for e, o, t in zip(point.expected, point.observed, point.roots, strict=True)]
        return np.array([slopes[k][i, j] for k, i, j in self.entries])

    def units(self, point: Point) -> Array:
        """The scale on which each entry of θ varies."""
        return np.array([np.linalg.norm(point.roots[k][i]) + LEAST_UNIT for k, i, _ in self.entries])

    def _moved_effects(self, point: Point) -> Array:
        """For each entry of θ, the derivative of ΛΛᵀ times ZᵀV⁻¹(y − Xβ)."""
        system, moved = self.system, np.zeros((len(point.pull), len(self.entries)))
        for at, (k, i, j) in enumerate(self.entries):
            change = np.outer(np.arange(len(point.roots[k])) == i, point.roots[k][:, j])
            system.split(moved)[k][:, :, at] = system.split(point.pull)[k] @ (change + change.T)
        return moved

    def information(self, point: Point) -> Array:
        """The average information by TTᵀ, carried over to θ, plus the exact term for TTᵀ being quadratic in θ."""
        system, moved = self.system, self._moved_effects(point)
        bend = np.zeros((len(self.entries),) * 2)
        for at, (k, i, j) in enumerate(self.entries):
            slope = point.expected[k] - point.observed[k]
            bend[at] = [2 * slope[i, row] if (other, column) == (k, j) else 0.0 for other, row, column in self.entries]
        image, fixed, along = system.gram @ moved, moved.T @ point.pulled @ point.root, point.pull @ moved
        information = moved.T @ image - image.T @ point.eliminated.conditional.times(image) - fixed @ fixed.T
        return self.df / point.squares * (information - np.outer(along, along) / point.squares) + bend

    def error_of_fixed_effects(self, point: Point, step: Array) -> float:
        """How far the whitened fixed effects are from their exact values, if θ has `step` still to go.

        Large variances also cost digits to cancellation. The residuals show that, being no longer orthogonal to X.
        """
        slopes = self._moved_effects(point).T @ point.pulled @ point.root
        residual = self.y - self.x @ point.coef - self.system.z @ point.effects
        rounding = ROUNDING_MARGIN * np.linalg.norm(residual @ self.x @ point.root)
        return float(np.linalg.norm(slopes, axis=1) @ np.abs(step) + rounding)

    def sensitivities(self, point: Point) -> Array:
        """The change in the fixed effects' covariance along each independent standard deviation of θ.

        These give Satterthwaite's degrees of freedom. As in lmerTest the information is the observed one: here from
        differences of the exact gradient.
        """
        hessian, changes = [], []
        for at, step in enumerate(np.diag(1e-4 * self.units(point))):
            up, down = self.at(point.theta + step), self.at(point.theta - step)
            if up is None or down is None:
                raise FitError(
                    "the criterion can't be evaluated around its minimum, so there are no degrees of freedom"
                )
            hessian.append((self.gradient(up) - self.gradient(down)) / (2 * step[at]))
            changes.append(
                (up.squares * up.root @ up.root.T - down.squares * down.root @ down.root.T) / (2 * step[at] * self.df)
            )
        values, vectors = np.linalg.eigh(np.add(hessian, np.transpose(hessian)) / 2)
        firm = values > 1e-8 * max(values[-1], 1.0)
        return np.einsum("ik,iab->kab", vectors[:, firm] * np.sqrt(2 / values[firm]), np.array(changes))
