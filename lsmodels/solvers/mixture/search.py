"""The search for a mixture's highest maximum.

All starts are improved by EM, on a sample if the rows are many. Those that end in the same place are counted together.
From the highest down, each end that could still win is then taken to its maximum on all rows by Newton's method, and
checked for flaws.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from lsmodels.common import Array, lazy
from lsmodels.errors import FitError
from lsmodels.solvers.likelihood.coordinates import MOST_COEFFICIENTS
from lsmodels.solvers.likelihood.newton import UNSEEN_GAIN, Climb, Ending, climb
from lsmodels.solvers.mixture.components import Components, MixtureRows, residuals_from
from lsmodels.solvers.mixture.derivatives import FreeParameters
from lsmodels.solvers.mixture.em import Em
from lsmodels.solvers.mixture.flaws import Flaw, flaw_of
from lsmodels.solvers.mixture.starts import starting_values

# The sample has so many rows, or so many for each component's column and response if that is more. It is used only if
# it leaves out at least half of the rows.
SAMPLE_ROWS = 4_000
SAMPLE_ROWS_PER_VARIABLE = 60
EXTREME_ROWS = 100  # with the largest residuals, and with the largest predictors, are in the sample for certain
CYCLES_ON_ALL_ROWS = 4  # after the sample; where EM needs more, Newton's method is quicker

SAME_PLACE = 0.1  # a squared distance in standard errors, under which two ends of EM are on one peak
STILL_TO_GAIN = 5.0  # of the log-likelihood; an end of EM that is lower than the best maximum by more is left
MOST_NEWTON_STEPS = 100
MOST_ROUNDS = 3  # of starts, while every one of them ends in a flaw
ORDER_DECIMALS = 7  # in working units; means that agree so far are tied, since rounding would decide between them

Arrangement = Callable[[Components], Array]  # gives the order in which the components are to stand


class MixturePeak(NamedTuple):
    """Where Newton's method ended."""

    components: Components
    climb: Climb
    metric: Array  # the triangle of the information that a row would give if its component were known


class Findings(NamedTuple):
    """What became of the starts."""

    best: MixturePeak | None  # None if all were set aside
    starts: int
    reached_best: int
    flaws: Sequence[Flaw]  # one for each start that was set aside


@dataclass(eq=False)
class _Place:
    """An end of EM, and the number of starts that led to it."""

    components: Components
    log_density: Array  # of each row of the sample
    starts: int = 1


@dataclass(frozen=True, eq=False)
class MixtureSearch:
    """The search for a mixture of `count` components."""

    em: Em
    count: int
    seed: int

    @lazy
    def free(self) -> FreeParameters:
        responses, width = self.em.pooled.shape
        return FreeParameters(self.count, responses, width, self.em.equal_variances)

    @property
    def least_rows(self) -> int:
        """The number of rows that it takes to determine all the components."""
        responses, width = self.free.responses, self.free.width
        return self.count * max(width, 1) + responses * (1 if self.em.equal_variances else self.count)

    def with_one_fewer(self) -> "MixtureSearch":
        return replace(self, count=self.count - 1)

    @lazy
    def on_sample(self) -> Em:
        """EM on a sample whose weights let it stand for all rows; on all rows themselves if they are few."""
        rows = self.em.rows
        size = max(SAMPLE_ROWS, SAMPLE_ROWS_PER_VARIABLE * self.count * sum(self.em.pooled.shape))
        if len(rows) < 2 * size:
            return self.em
        certain = rows.weights * size > rows.weight
        for values in (residuals_from(self.em.pooled, rows), rows.x):
            certain[np.argpartition(np.abs(values).max(axis=0, initial=0.0), -EXTREME_ROWS)[-EXTREME_ROWS:]] = True
        chances = np.where(certain, 1.0, rows.weights * (size / rows.weight))
        drawn = np.flatnonzero(np.random.default_rng([self.seed, 0]).random(len(rows)) < chances)
        x, y = rows.x.take(drawn, axis=1), rows.y.take(drawn, axis=1)
        return replace(self.em, rows=MixtureRows(x, y, rows.weights[drawn] / chances[drawn]))

    def run(self, starts: int, given: Sequence[Components] = (), arrange: Arrangement | None = None) -> Findings:
        """Search from the `given` starts and so many new ones, and from more if they are all set aside."""
        if self.free.size > MOST_COEFFICIENTS:
            raise FitError(
                f"a mixture of {self.count} such components has {self.free.size:,} parameters, too many for their "
                f"information matrix (the limit is {MOST_COEFFICIENTS:,}); use fewer components, responses or terms, "
                "or equal_variances=True"
            )
        starts = starts if self.count > 1 else int(not given)  # one component has one maximum
        rng, flaws, tried = np.random.default_rng([self.seed, 1]), list[Flaw](), 0
        for round_number in range(MOST_ROUNDS):
            em = self.em if round_number == MOST_ROUNDS - 1 else self.on_sample  # a sample may be what collapses
            made = starting_values(em, self.count, starts, rng) if starts else []
            found = self._from([*given, *made], em, arrange or self.by_means)
            flaws, tried, given = [*flaws, *found.flaws], tried + found.starts, ()
            if found.best is not None or not starts:
                break
        return found._replace(starts=tried, flaws=flaws)

    def reaches(self, loglik: float, starts: Sequence[Components]) -> bool:
        """Return whether EM takes one of the starts above a log-likelihood, without a flaw."""
        candidates, _ = self._candidates(starts, self.on_sample)
        for height, candidate in self._by_height(candidates)[:1]:
            if height + self._sampling_loss(self.on_sample) > loglik:
                components = self._on_all_rows(candidate.components, self.on_sample)
                return self._loglik(components) > loglik and flaw_of(self.em, components) is None
        return False

    def by_means(self, components: Components) -> Array:
        """Return the order of the components' means at the average row; then of their coefficients and spreads."""
        rows = self.em.rows
        means = components.coef @ (rows.x @ rows.weights / rows.weight)
        keys = np.hstack([means, components.coef.reshape(self.count, -1), -np.log(components.precisions)])
        return np.lexsort(keys.round(ORDER_DECIMALS).T[::-1])

    def _from(self, starts: Sequence[Components], em: Em, arrange: Arrangement) -> Findings:
        candidates, flaws = self._candidates(starts, em)
        best: MixturePeak | None = None
        reached, unseen = 0, UNSEEN_GAIN * self.em.rows.weight
        for height, candidate in self._by_height(candidates):
            to_beat = -np.inf if best is None else best.climb.loglik - STILL_TO_GAIN
            if height + self._sampling_loss(em) < to_beat:
                break
            components = self._on_all_rows(candidate.components, em)
            if best is not None and self._loglik(components) < to_beat:
                continue
            if (flaw := flaw_of(self.em, components)) is None:
                peak = self._peak(components, arrange)
                flaw = flaw_of(self.em, peak.components)
            if flaw is not None:
                flaws += [flaw] * candidate.starts
            elif best is None or peak.climb.loglik > best.climb.loglik + unseen:
                best, reached = peak, candidate.starts
            elif peak.climb.loglik > best.climb.loglik - unseen:
                best, reached = best if best.climb.ending is Ending.CONVERGED else peak, reached + candidate.starts
        return Findings(best, len(starts), reached, flaws)

    def _candidates(self, starts: Sequence[Components], em: Em) -> tuple[list[_Place], list[Flaw]]:
        """Return the distinct ends of EM, and the flaws of those that collapsed."""
        candidates: list[_Place] = []
        flaws = []
        for components, collapsed in em.run(Components.stacked(starts)):
            if collapsed and (flaw := flaw_of(self.em, components)) is not None:
                flaws.append(flaw)
                continue
            log_density = components.posterior_of(em.rows).log_density
            for other in candidates:
                if (
                    np.average((log_density - other.log_density) ** 2, weights=em.rows.weights) * len(em.rows)
                    < SAME_PLACE
                ):
                    other.starts += 1
                    break
            else:
                candidates.append(_Place(components, log_density))
        return candidates, flaws

    def _loglik(self, components: Components) -> float:
        return float(components.posterior_of(self.em.rows).log_density @ self.em.rows.weights)

    def _by_height(self, candidates: Sequence[_Place]) -> list[tuple[float, _Place]]:
        """Return the candidates with their log-likelihoods on all rows, the highest first."""
        return sorted(((self._loglik(each.components), each) for each in candidates), key=lambda pair: -pair[0])

    def _sampling_loss(self, em: Em) -> float:
        """Return four times what a maximum for the sample is expected to lose on all rows, against their own."""
        return 0.0 if em is self.em else 2 * self.free.size * self.em.rows.weight / len(em.rows)

    def _on_all_rows(self, components: Components, em: Em) -> Components:
        if em is self.em:
            return components
        return self.em.run(Components.stacked([components]), CYCLES_ON_ALL_ROWS)[0].components

    def _peak(self, components: Components, arrange: Arrangement) -> MixturePeak:
        """Climb to the maximum. If that changes the order of the components, its derivatives are taken again."""
        rows, free = self.em.rows, self.free
        for _ in range(2):
            components = components.take(arrange(components))
            metric = linalg.cholesky(free.information_if_known(rows, components) / rows.weight)
            ended = climb(partial(free.sums, rows), free.packed(components), metric, rows.weight, MOST_NEWTON_STEPS)
            components = free.unpacked(ended.coef)
            if self.em.collapsed(components).any() or (arrange(components) == np.arange(self.count)).all():
                break
        if ended.ending is Ending.CONVERGED:  # the climb only bounds what its last step left, which is usually far less
            score = free.score(rows, ended.coef)
            ended = ended._replace(stopping_error=float(abs(score @ ended.last.solve(score))) ** 0.5)
        return MixturePeak(components, ended, metric)
