"""The REML or ML criterion of a linear mixed model, profiled over the fixed effects and σ, and its minimisation.

The parameters θ are the entries of each grouping's triangular T, free of bounds: a variance of zero, or a correlation
of ±1, is then an ordinary minimum. Newton's method uses the exact gradient and the average information of Gilmour,
Thompson and Cullis (1995).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg

from lsmodels.common import Array
from lsmodels.errors import FitError
from lsmodels.solvers.random_effects import Eliminated, Grouping, System

FLOOR = 1e-7  # the least size of T's diagonal, which keeps T invertible; a variance of FLOOR² is reported as zero
MOST_STEPS = 300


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


class Minimum(NamedTuple):
    point: Point
    evaluations: int
    converged: bool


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

    def _curvature(self, point: Point) -> Array:
        """The average information by TTᵀ, carried over to θ, plus the exact term for TTᵀ being quadratic in θ."""
        system, count = self.system, len(self.entries)
        moved = np.zeros((len(point.pull), count))
        bend = np.zeros((count, count))
        for at, (k, i, j) in enumerate(self.entries):
            change = np.outer(np.arange(len(point.roots[k])) == i, point.roots[k][:, j])
            system.split(moved)[k][:, :, at] = system.split(point.pull)[k] @ (change + change.T)
            slope = point.expected[k] - point.observed[k]
            bend[at] = [2 * slope[i, row] if (other, column) == (k, j) else 0.0 for other, row, column in self.entries]
        image, fixed, along = system.gram @ moved, moved.T @ point.pulled @ point.root, point.pull @ moved
        information = moved.T @ image - image.T @ point.eliminated.conditional.times(image) - fixed @ fixed.T
        return self.df / point.squares * (information - np.outer(along, along) / point.squares) + bend

    def _rescaled(self, point: Point) -> Array | None:
        """Far from the minimum, matching the observed to the expected size of each column of T beats a Newton step."""
        sizes = zip(point.roots, point.observed, point.expected, strict=True)
        ratios = [(t.T @ o @ t).diagonal() / np.maximum((t.T @ e @ t).diagonal(), 1e-300) for t, o, e in sizes]
        factors = np.sqrt(np.clip([ratios[k][j] for k, _, j in self.entries], 1e-2, 1e6))
        return point.theta * factors if np.abs(np.log(factors)).max() > 0.15 else None

    def _newton(self, point: Point) -> tuple[Array, float]:
        """A step downhill, and twice the drop that it promises."""
        gradient, units = (
            self.gradient(point),
            np.array([np.linalg.norm(point.roots[k][i]) + 0.1 for k, i, _ in self.entries]),
        )
        values, vectors = linalg.eigh(self._curvature(point) * units * units[:, None])
        slopes = (gradient * units) @ vectors
        steps = -slopes / np.maximum(np.abs(values), 1e-8 * max(values[-1], 1.0))
        if values[0] < -1e-4 and abs(steps[0]) < 0.3:  # a variance near zero that should grow: a saddle
            steps[0] = math.copysign(0.3, steps[0])
        promised = float(-slopes @ steps - min(values[0], 0.0) * steps[0] ** 2 * (values[0] < -1e-4))
        return units * (vectors @ steps) / max(np.abs(steps).max() / 2, 1.0), promised

    def minimise(self) -> Minimum:
        point, count = self.at(self.on_diagonal * 1.0), 1
        if point is None:
            raise FitError("the fixed effects fit the response exactly, so no variance is left to share out")
        while count < 4 and (theta := self._rescaled(point)) is not None:
            trial, count = self.at(theta), count + 1
            if trial is None or trial.criterion >= point.criterion:
                break
            point = trial
        for _ in range(MOST_STEPS):
            step, promised = self._newton(point)
            noise = 1e-14 * (abs(point.criterion) + len(self.y))
            if promised <= max(1e-11, noise):
                return Minimum(point, count, True)
            for length in 0.4 ** np.arange(14):
                trial, count = self.at(point.theta + length * step), count + 1
                if trial is not None and trial.criterion < point.criterion - 0.05 * length * promised * (length == 1):
                    break
            else:
                return Minimum(point, count, promised < 1e-5)
            point = trial
        return Minimum(point, count, False)

    def sensitivities(self, point: Point) -> Array:
        """The change in the fixed effects' covariance along each independent standard deviation of θ.

        These give Satterthwaite's degrees of freedom. As in lmerTest the information is the observed one: here from
        differences of the exact gradient.
        """
        hessian, changes = [], []
        for at, (k, i, _) in enumerate(self.entries):
            step = 1e-4 * (np.linalg.norm(point.roots[k][i]) + 0.1) * (np.arange(len(self.entries)) == at)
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
