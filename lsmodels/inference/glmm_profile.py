"""Profiles of a generalised mixed model's likelihood: its least criterion while one linear constraint holds.

That serves for a standard deviation or a correlation too, once the grouping's effects have been turned so that those of
interest come first. With T lower triangular, the first effect is then r₁₁·T₁₁·u₁ and the second is

    (r₁₂·T₁₁ + r₂₂·T₂₁)·u₁ + r₂₂·T₂₂·u₂.

So the first one's standard deviation is |r₁₁·T₁₁|, and a given correlation is a given ratio of the two multipliers.
"""

import math
from collections.abc import Callable

import numpy as np

from lsmodels.common import Array
from lsmodels.inference.profile import profile_end
from lsmodels.solvers.factorisation import r_factor
from lsmodels.solvers.glmm.likelihood import MarginalLikelihood, Point
from lsmodels.solvers.glmm.search import Minimum, Search

SETTLED = 1e-10  # a squared decrement, which is then also the error of the profile's height
LONGEST_FIRST_STEP = 1.0  # in units of the predictor, since at a boundary or under separation the Hessian is no guide
FAR_START = 2.0  # times the cutoff; a start that is higher up shows that the covariance is a poor guide
LEAST_FIRST_STEP = 0.05  # of a variance parameter that the Hessian says nothing of

# For a value of what is profiled, the row and the number of the constraint `row @ parameters = number`.
Constraint = Callable[[float], tuple[Array, float]]


class Profiles:
    """The intervals in which the criterion stays within the square of `cutoff` of its `minimum`."""

    def __init__(self, likelihood: MarginalLikelihood, minimum: Minimum, cutoff: float, *, finite: bool = True) -> None:
        assert minimum.curvature is not None
        self.likelihood, self.best, self.cutoff, self.finite = likelihood, minimum.point, cutoff, finite
        self.minimum = minimum
        self.root = minimum.curvature.covariance_root()

    def of_coefficient(self, row: Array, estimate: float) -> tuple[float, float]:
        """Return the interval of a coefficient that changes as `row @ β` does."""
        held = np.pad(row, (0, self.likelihood.size - len(row)))
        origin = float(held @ self.best.parameters) - estimate
        step = self.cutoff * float(np.linalg.norm(held @ self.root))
        if not self.finite:  # the estimate may be far out on a level stretch, which the steps must get across
            reach = np.abs(self.likelihood.x @ row).max() / (row @ row)
            step = min(step, LONGEST_FIRST_STEP / reach + abs(estimate) / 2)
        return self._interval(lambda value: (held, origin + value), estimate, step, (-math.inf, math.inf))

    def of_shape(self) -> tuple[float, float]:
        """Return the interval of the shape's size."""
        return self._of_size(self.likelihood.size - 1)

    def of_sd(self, grouping: int, effect: Array) -> tuple[float, float]:
        """Return the interval of the standard deviation of a combination of a grouping's effects."""
        turned = self._turned(grouping, effect[None])
        if turned is None:
            return math.nan, math.nan
        profiles, r, (first, *_) = turned
        lower, upper = profiles._of_size(first)  # noqa: SLF001
        return abs(r[0, 0]) * lower, abs(r[0, 0]) * upper

    def of_correlation(self, grouping: int, effects: Array) -> tuple[float, float]:
        """Return the interval of the correlation of two combinations, neither of whose variances may be zero."""
        turned = self._turned(grouping, effects)
        if turned is None:
            return math.nan, math.nan
        profiles, r, positions = turned
        shared, own = np.zeros((2, self.likelihood.size))
        shared[positions[:2]], own[positions[2]] = r[:, 1] * np.sign(r[0, 0]), abs(r[1, 1])
        best = profiles.best.parameters

        def constraint(angle: float) -> tuple[Array, float]:  # the correlation is its sine
            return math.cos(angle) * shared - math.sin(angle) * own, 0.0

        def has_its_sign(angle: float, parameters: Array) -> bool:  # the opposite correlation meets the constraint too
            return bool(math.sin(angle) * (shared @ parameters) * parameters[positions[0]] * best[positions[0]] >= 0)

        shared *= math.copysign(1.0, best[positions[0]])
        own *= math.copysign(1.0, best[positions[2]])
        angle = math.atan2(shared @ best, own @ best)
        error = float(np.linalg.norm(constraint(angle)[0] @ profiles.root)) / math.hypot(shared @ best, own @ best)
        step = float(np.clip(self.cutoff * error, LEAST_FIRST_STEP, LONGEST_FIRST_STEP))
        lower, upper = profiles._interval(constraint, angle, step, (-math.pi / 2, math.pi / 2), has_its_sign)  # noqa: SLF001
        return math.sin(lower), math.sin(upper)

    def _of_size(self, position: int) -> tuple[float, float]:
        """Return the interval of the absolute value of one parameter."""
        estimate = float(self.best.parameters[position])
        held = math.copysign(1.0, estimate) * np.eye(self.likelihood.size)[position]
        step = float(np.clip(self.cutoff * np.linalg.norm(self.root[position]), 0.0, LONGEST_FIRST_STEP))
        return self._interval(lambda size: (held, size), abs(estimate), step or LEAST_FIRST_STEP, (0.0, math.inf))

    def _interval(
        self,
        constraint: Constraint,
        estimate: float,
        step: float,
        limits: tuple[float, float],
        is_meant: Callable[[float, Array], bool] = lambda value, parameters: True,
    ) -> tuple[float, float]:
        """Return both ends. `is_meant` says whether parameters that meet a value's constraint do have that value."""
        found = {estimate: self.minimum}

        def rise(value: float) -> float:
            if value not in found:
                nearest = found[min(found, key=lambda known: abs(known - value))]
                least = self._least_with(*constraint(value), nearest)
                if least is None or not is_meant(value, least.point.parameters):
                    return math.nan
                found[value] = least
            return found[value].point.criterion - self.best.criterion

        lower, upper = (
            profile_end(rise, estimate, side * step, self.cutoff, limit)
            for side, limit in zip((-1, 1), limits, strict=True)
        )
        return lower, upper

    def _least_with(self, held: Array, value: float, near: Minimum) -> Minimum | None:
        """Minimise under a constraint. The start moves the other parameters as their covariance suggests, or not."""
        starts: list[Point] = []
        for direction in (self.root @ (held @ self.root), held):
            if held @ direction > 0:
                move = direction * (value - held @ near.point.parameters) / (held @ direction)
                if (start := self.likelihood.evaluate(near.point.parameters + move, near.point)) is not None:
                    starts.append(start)
                    if start.criterion < self.best.criterion + (FAR_START * self.cutoff) ** 2:
                        break
        for start in sorted(starts, key=lambda start: start.criterion):
            search = Search(self.likelihood, held, finite=False)
            if (minimum := search.descend(start, settled=SETTLED, guess=near.curvature)).converged:
                return minimum
        return None

    def _turned(self, grouping: int, effects: Array) -> "tuple[Profiles, Array, list[int]] | None":
        """Return the profiles with these effects first among those that they are correlated with.

        Also return the triangle r, and the positions among the parameters of T₁₁, and for two effects T₂₁ and T₂₂.
        """
        likelihood, mask = self.likelihood, self.likelihood.masks[grouping]
        block = np.flatnonzero((mask | mask.T)[np.flatnonzero(effects[0])[0]])
        rotation = np.eye(len(mask))
        rotation[np.ix_(block, block)], r = np.linalg.qr(effects[:, block].T, mode="complete")
        places = likelihood.roots(np.arange(likelihood.size))[grouping][np.ix_(block, block)]
        positions = places[np.tril_indices(len(effects))].astype(int).tolist()
        if len(block) == 1:
            return self, r, positions

        groupings, roots = list(likelihood.groupings), list(self.best.mode.roots)
        groupings[grouping] = groupings[grouping]._replace(z=groupings[grouping].z @ rotation)
        roots[grouping] = r_factor(roots[grouping].T @ rotation).T
        turned = MarginalLikelihood(
            likelihood.x, likelihood.offset, likelihood.response, groupings, likelihood.masks, likelihood.nodes
        )
        start = turned.evaluate(turned.joined(self.best.parameters[: turned.coef_count], roots, self.best.mode.shape))
        if start is None:
            return None
        minimum = Search(turned, finite=self.finite).finish(Minimum(start, None, converged=True))
        return (Profiles(turned, minimum, self.cutoff), r[: len(effects)], positions) if minimum.converged else None
