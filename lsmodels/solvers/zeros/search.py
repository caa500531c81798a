"""The highest maximum of a two-part likelihood.

A hurdle's two parts are separate, and only θ can give them more than one peak. A zero-inflated likelihood is a mixture:
where the inflation is weak, it often has a peak for each corner of the data in which zeros happen to gather.

It may also rise without a peak as the zero part becomes a step, which cuts off some zeros at the edge of the data and
calls just those structural. Most data has such a *cut*, the more so the more columns there are, and like the spikes of
a normal mixture it estimates nothing. So a cut that merely another start has found doesn't displace a peak.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.likelihood.newton import LOGLIK_ROUNDING, UNSEEN_GAIN, climb
from lsmodels.solvers.likelihood.solve import Maximum, find_maximum, highest
from lsmodels.solvers.zeros.limits import certain_rows, judged, poisson_limit
from lsmodels.solvers.zeros.processes import Inflation
from lsmodels.solvers.zeros.starts import ADDED_TO_COUNT, CHANCE_IF_NOT, CHANCE_IF_SO, LOG_THETA_RANGE, TwoPartProblem

# Chance alone gains a few units of log-likelihood over the model without inflation, for each coefficient of the zero
# part. A peak that gains this much for each, and that both usual starts lead to, is not sought to be bettered.
CLEAR_GAIN = 10.0
SAME_PEAK = 1e-3  # log-likelihoods that differ by less are of one peak, or of two that no test could tell apart
# A climb that after so many steps is this near under a known end is on its way there. If estimates run off, the rest
# of the way would be twice as long.
TRIAL_ITERATIONS = 10
NEARLY_THERE = 0.02
MOST_FULL_CLIMBS = 2  # from the starts that did best on a sample


class TwoPartMaximum(NamedTuple):
    """The end of the search."""

    maximum: Maximum  # of the model as it was asked for, which refits start from
    reported: Maximum  # the same; or where θ runs to infinity, the Poisson model's
    plain_loglik: float = math.nan  # of the model without inflation
    lower_peaks: Sequence[float] = ()  # the log-likelihoods of the other peaks that were found, the highest first
    usual_loglik: float = math.nan  # where the customary start leads
    cut_loglik: float = math.nan  # of a cut that is higher than the maximum, and was set aside


def maximise_from(problem: TwoPartProblem, start: Array) -> TwoPartMaximum:
    """Return the maximum that the user's start leads to, and seek no other."""
    (maximum,) = _climbs(problem, [start])
    plain_loglik = problem.plain.loglik if isinstance(problem.process, Inflation) else math.nan
    return TwoPartMaximum(maximum, poisson_limit(problem, maximum), plain_loglik)


def maximise_hurdle(problem: TwoPartProblem) -> TwoPartMaximum:
    """Return the maximum of a hurdle model. If θ runs off one way, it is sought again from the other end."""
    counts, zeros = problem.counts_near(-ADDED_TO_COUNT), problem.zeros_near(CHANCE_IF_NOT, CHANCE_IF_SO)
    start = problem.joined(counts, zeros)
    found = _climbs(problem, [start])
    if problem.theta is None and not found[0].converged:
        least, greatest = LOG_THETA_RANGE
        found += _climbs(problem, [np.append(start[:-1], least if found[0].working[-1] > 0 else greatest)])
    maximum = replace(_highest(problem, found), starts=[start])
    return TwoPartMaximum(maximum, poisson_limit(problem, maximum))


def maximise_inflated(problem: TwoPartProblem) -> TwoPartMaximum:
    """Return the highest maximum of a zero-inflated model that the usual starts lead to, or where in doubt, others."""
    usual = problem.inflation_starts()
    found = _climbs(problem, _promising(problem, usual))
    clear = problem.plain.loglik + CLEAR_GAIN * problem.zero.coordinates.rank
    if any(each.loglik < clear or _is_below(each, _highest(problem, found)) for each in found):
        found += _climbs(problem, _leading_elsewhere(problem, problem.tilted_starts(), usual, found))
    cuts = _cuts(problem, found)
    found = [each for each in found if each not in cuts]
    best = _highest(problem, found)
    peaks = _distinct([each for each in found if each.climb.at_supremum and _is_below(each, best)])
    # A smaller model's maximum may be like any of these.
    starts = [*usual, *(each.starts[0] for each in (best, *peaks[:1]))]
    maximum = replace(best, starts=list({start.tobytes(): start for start in starts}.values()))
    return TwoPartMaximum(
        maximum,
        poisson_limit(problem, maximum),
        plain_loglik=problem.plain.loglik,
        lower_peaks=[each.loglik for each in peaks],
        usual_loglik=found[0].loglik if found[0].climb.at_supremum and found[0].starts[0] is usual[0] else math.nan,
        cut_loglik=max((each.loglik for each in cuts if _is_below(best, each)), default=math.nan),
    )


def _cuts(problem: TwoPartProblem, found: Sequence[Maximum]) -> list[Maximum]:
    """Return the ends that call some rows surely structural, unlike the first, and gain no more than chance might."""
    first, *others = found
    if not first.climb.at_supremum or certain_rows(problem, first):
        return []
    by_chance = first.loglik + CLEAR_GAIN * problem.zero.coordinates.rank
    different = [each for each in others if _is_below(first, each) or _is_below(each, first)]
    return [each for each in different if each.loglik < by_chance and certain_rows(problem, each)]


def _is_below(one: Maximum, other: Maximum) -> bool:
    """Return whether one end is lower than another by more than the climbs and the rounding leave open."""
    open_by = max(SAME_PEAK, UNSEEN_GAIN * other.likelihood.coordinates.weight, 2 * LOGLIK_ROUNDING * abs(other.loglik))
    return not one.loglik >= other.loglik - open_by


def _climbs(problem: TwoPartProblem, starts: Sequence[Array]) -> list[Maximum]:
    rows, likelihood = problem.rows, problem.likelihood
    return [judged(rows, find_maximum(rows, likelihood, [start], problem.max_iter)) for start in starts]


def _highest(problem: TwoPartProblem, found: Sequence[Maximum]) -> Maximum:
    best = highest([each.climb for each in found], problem.weight)
    return next(each for each in found if each.climb is best)


def _distinct(found: Sequence[Maximum]) -> list[Maximum]:
    """Return one maximum for each height, the highest first."""
    distinct: list[Maximum] = []
    for each in sorted(found, key=lambda each: -each.loglik):
        if not distinct or _is_below(each, distinct[-1]):
            distinct.append(each)
    return distinct


def _on_sample(problem: TwoPartProblem, start: Array, max_iter: int) -> Maximum:
    evaluate, metric = partial(problem.likelihood.total, problem.sample), problem.likelihood.coordinates.metric
    ended = climb(evaluate, start, metric, problem.sample_weight, max_iter)
    return Maximum(problem.likelihood, ended, [start], max_iter)


def _promising(problem: TwoPartProblem, starts: Sequence[Array], to_beat: float = -math.inf) -> Sequence[Array]:
    """Return the starts to climb from on all rows. If those are many, that is the few that do best on a sample."""
    if problem.sample is problem.rows:
        return starts
    ends = _distinct([_on_sample(problem, start, problem.max_iter) for start in starts])
    return [each.starts[0] for each in ends[:MOST_FULL_CLIMBS] if each.loglik >= to_beat]


def _leading_elsewhere(
    problem: TwoPartProblem, starts: Sequence[Array], usual: Sequence[Array], found: Sequence[Maximum]
) -> Sequence[Array]:
    """Return points from which to climb to ends other than those that were `found` from the `usual` starts."""
    if problem.sample is not problem.rows:
        to_beat = max(_on_sample(problem, start, problem.max_iter).loglik for start in usual) + SAME_PEAK
        return _promising(problem, starts, to_beat)
    trials = _distinct([_on_sample(problem, start, min(TRIAL_ITERATIONS, problem.max_iter)) for start in starts])
    return [
        trial.working
        for trial in trials
        if not any(-NEARLY_THERE < trial.loglik - known.loglik < SAME_PEAK for known in found)
    ]
