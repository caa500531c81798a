"""Metropolis-Hastings for any likelihood, with all chains advanced together.

The first proposal is a t density with the curvature of the posterior at its mode. In the warm-up a crowd of walkers
starts from dispersed points, and the proposal is fitted again to where they go. Then it is fixed, and some of the
walkers go on as the chains. A sweep is an independent proposal, followed where that is often rejected by a local step.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array, listing, progress
from lsmodels.errors import FitError
from lsmodels.notes import Note
from lsmodels.posterior.chains import Chains, SamplingPlan, accepted
from lsmodels.posterior.mixing import effective_share
from lsmodels.posterior.modes import PosteriorMode, find_peaks
from lsmodels.posterior.proposals import ProposalMixture, adapted
from lsmodels.posterior.target import FreeCoordinates, Target
from lsmodels.report import numbers

MOST_PARAMETERS = 300  # beyond this, proposals that know no gradient are hardly ever accepted
WALKERS = 64  # on small data they cost little more than one, since the time goes to the calls of NumPy
DISPERSION = 2.0  # the walkers start so many times as far out as the curvature suggests
START_HALVINGS = 40  # of the way from the mode to a start that is impossible
WARM_UP = (30, 40, 60, 80, 80)  # the sweeps of each round; the first third of a round is not used for the fitting
# Where so many of the independent proposals are accepted, the warm-up ends and local steps are rare.
GOOD_ACCEPTANCE = 0.65
SWEEPS_BETWEEN_RARE_STEPS = 8
STEP_ACCEPTANCE = 0.3  # to which the length of the local steps is tuned
SHORTEST_STEP = 0.1  # each is a random share of that length, from this up, since one length won't suit every place
# Sweeps are repeated between draws until the slowest parameter's autocorrelation time is about this many draws.
WANTED_TIME = 2.5
MOST_SWEEPS = 5
LEAST_EFFECTIVE_SHARE = 0.1  # of the draws; with less, the run is made once more, after a full warm-up
DRAWS_AT_ONCE = 50  # whose independent proposals are evaluated in one batch


class WalkerPaths(NamedTuple):
    visited: Array  # sweeps by walkers by parameters
    acceptance: float  # of the independent proposals


@dataclass
class Walkers:
    """Some points, with the posterior's log-density at each, and the moves that they make."""

    space: FreeCoordinates
    proposal: ProposalMixture
    z: Array
    heights: Array
    rng: np.random.Generator
    step_length: float = 0.5

    def advance(self, sweeps: int, steps_every: int, *, tuning: bool = False) -> WalkerPaths:
        count, size = self.z.shape
        fresh = self.proposal.draw(sweeps * count, self.rng)
        fresh_heights = self.space.log_density(fresh)
        fresh_weights = (fresh_heights - self.proposal.log_density(fresh)).reshape(sweeps, count)
        fresh, fresh_heights = fresh.reshape(sweeps, count, size), fresh_heights.reshape(sweeps, count)
        weights = self.heights - self.proposal.log_density(self.z)
        visited, jumped = np.empty_like(fresh), np.empty((sweeps, count), dtype=bool)
        for sweep in range(sweeps):
            jumped[sweep] = self._move(weights, fresh[sweep], fresh_heights[sweep], fresh_weights[sweep])
            if sweep % steps_every == 0:
                lengths = np.minimum(self.step_length * SHORTEST_STEP ** self.rng.random(count), 1.0)
                near = self.proposal.step(self.z, lengths, self.rng)
                heights = self.space.log_density(near)
                moved = self._move(weights, near, heights, heights - self.proposal.log_density(near))
                if tuning:
                    self.step_length = min(self.step_length * math.exp(moved.mean() - STEP_ACCEPTANCE), 2.0)
            visited[sweep] = self.z
        return WalkerPaths(visited, float(jumped.mean()))

    def _move(self, weights: Array, z: Array, heights: Array, new_weights: Array) -> Array:
        """Move the walkers that accept their proposals, update their log-`weights`, and return which they are."""
        moves = accepted(new_weights - weights, self.rng)
        np.copyto(self.z, z, where=moves[:, None])
        np.copyto(self.heights, heights, where=moves)
        np.copyto(weights, new_weights, where=moves)
        return moves


def metropolis(target: Target, plan: SamplingPlan) -> Chains:
    if len(target.unknowns) > MOST_PARAMETERS:
        raise FitError(
            f"Metropolis-Hastings would not mix over {len(target.unknowns):,} parameters, and its limit is "
            f"{MOST_PARAMETERS}; use confint() of the fit, or ls.bootstrap"
        )
    space = FreeCoordinates(target)
    peak, rivals = find_peaks(space, plan.rng)
    walkers = _dispersed(space, peak, max(WALKERS, plan.chains), plan.rng)
    warm_up = _warm_up(walkers, GOOD_ACCEPTANCE)
    if warm_up.acceptance > GOOD_ACCEPTANCE:
        z, acceptance = _run(walkers, plan, 1, SWEEPS_BETWEEN_RARE_STEPS)
    else:
        z, acceptance = _run(walkers, plan, _sweeps_for_a_draw(warm_up.visited), 1)
    if effective_share(z) < LEAST_EFFECTIVE_SHARE:  # the chains have met a tail that the warm-up missed
        _warm_up(walkers, math.inf)
        z, acceptance = _run(walkers, plan, MOST_SWEEPS, 1)
    values = space.parameters(z.reshape(-1, space.size))[0]
    return Chains(
        values.reshape(plan.chains, plan.draws, space.size),
        target.unknowns,
        "Metropolis-Hastings",
        f", {acceptance:.0%} of independent proposals accepted",
        other_mode=_unvisited_mode(space, rivals, values),
    )


def _dispersed(space: FreeCoordinates, peak: PosteriorMode, count: int, rng: np.random.Generator) -> Walkers:
    offsets = DISPERSION * rng.standard_normal((count, space.size)) @ peak.root.T
    for _ in range(START_HALVINGS):
        heights = space.log_density(peak.z + offsets)
        if np.isfinite(heights).all():
            break
        offsets[~np.isfinite(heights)] /= 2
    possible = np.isfinite(heights)
    z, heights = peak.z + offsets * possible[:, None], np.where(possible, heights, peak.height)
    return Walkers(space, ProposalMixture.single(peak.z, peak.root), z, heights, rng)


def _warm_up(walkers: Walkers, good_enough: float) -> WalkerPaths:
    """Adapt the proposal, at most until the acceptance is `good_enough`. Return the settled part of the last round."""
    for number, count in enumerate(progress(WARM_UP, "warm-up"), start=1):
        walkers.advance(count // 3, 1, tuning=True)
        sweeps = walkers.advance(count - count // 3, 1, tuning=True)
        if sweeps.acceptance > good_enough or number == len(WARM_UP):
            break
        walkers.proposal = adapted(walkers.proposal, sweeps.visited, walkers.rng)
    return sweeps


def _run(crowd: Walkers, plan: SamplingPlan, thinning: int, steps_every: int) -> tuple[Array, float]:
    """Return the draws of the first walkers, as chains by draws by parameters, and the acceptance. They move on."""
    walkers = replace(crowd, z=crowd.z[: plan.chains], heights=crowd.heights[: plan.chains])
    z, acceptance = np.empty((plan.draws, *walkers.z.shape)), 0.0
    for first in progress(range(0, plan.draws, DRAWS_AT_ONCE), "sample"):
        count = min(DRAWS_AT_ONCE, plan.draws - first)
        sweeps = walkers.advance(count * thinning, steps_every)
        z[first : first + count] = sweeps.visited[thinning - 1 :: thinning]
        acceptance += sweeps.acceptance * count / plan.draws
    return z.swapaxes(0, 1), acceptance


def _sweeps_for_a_draw(visited: Array) -> int:
    """Judge the autocorrelation time by how much the walkers' own means differ, for the slowest parameter."""
    time = len(visited) * (visited.mean(axis=0).var(axis=0) / visited.var(axis=(0, 1))).max()
    return math.ceil(time / WANTED_TIME) if 0 < time < MOST_SWEEPS * WANTED_TIME else MOST_SWEEPS


def _unvisited_mode(space: FreeCoordinates, rivals: Sequence[PosteriorMode], values: Array) -> Note | None:
    """Return the warning of a rival mode that lies beyond all the draws."""
    for rival in sorted(rivals, key=lambda peak: -peak.log_mass):
        point = space.parameters(rival.z[None])[0][0]
        if len(beyond := np.flatnonzero((point < values.min(axis=0)) | (point > values.max(axis=0)))):
            where = [f"{space.target.unknowns[k].name} = {numbers.number(point[k], 3)}" for k in beyond.tolist()]
            text = (
                f"The chains have not mixed: the posterior has another mode, near {listing(where)}, that they never "
                "visited, so the draws describe only one mode. If the other is of no interest, such as a mirror "
                "image, rule it out by a prior or a bound."
            )
            return Note(text, "convergence")
    return None
