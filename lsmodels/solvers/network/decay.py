"""The choice of a net's decay by its evidence.

The decay is a normal prior on the weights, and the evidence is the likelihood averaged over that prior, here by
Laplace's approximation about the trained weights (MacKay 1992). It needs one training for each decay and no rows held
out. Generalised and leave-one-out cross-validation of the linearised net were tried too: they miss how freely a net
bends to noise, and choose too little decay.
"""

import functools
import math
from dataclasses import replace

import numpy as np

from lsmodels.solvers.network.cost import NetProblem
from lsmodels.solvers.network.training import train_best_of

# Round values, so that the choice can be written down and given again. At the largest the net is a constant.
DECAYS = (100.0, 30.0, 10.0, 3.0, 1.0, 0.3, 0.1, 0.03, 0.01, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 3e-6, 1e-6)
# The evidence is flat among decays that silence the net, so the search can't stop before it has come down to this one.
ALWAYS_TRIED = 1e-3
# Neighbouring decays differ in evidence by far more than a rough training leaves undone.
MOST_STARTS = 3
MOST_STEPS = 200
TOLERANCE = 1e-3


def choose_decay(problem: NetProblem, starts: int, seed: int, max_iter: int) -> float:
    """Return the decay with the most evidence.

    Every second decay is tried, from the largest down, and then the two neighbours of the best of those.
    """

    @functools.cache
    def deviance(position: int) -> float:
        trial = replace(problem, decay=DECAYS[position])
        return _evidence_deviance(trial, min(starts, MOST_STARTS), seed, min(max_iter, MOST_STEPS))

    best = 0
    for position in range(0, len(DECAYS), 2):
        if deviance(position) <= deviance(best):
            best = position
        elif DECAYS[position] <= ALWAYS_TRIED:
            break
    neighbourhood = range(max(best - 1, 0), min(best + 2, len(DECAYS)))
    return DECAYS[min(neighbourhood, key=deviance)]


def _evidence_deviance(problem: NetProblem, starts: int, seed: int, max_iter: int) -> float:
    """Train the net, and return −2 log evidence but for a constant.

    The output's bias has a flat prior, and σ is at its best value.
    """
    point = problem.evaluate(train_best_of(problem, starts, seed, max_iter, TOLERANCE).weights)
    # The net's complexity is how far the data narrow the weights down: the posterior's precision over the prior's.
    prior_log_determinant = np.log(problem.penalty[problem.penalty > 0]).sum()
    complexity = float(np.linalg.slogdet(problem.gram(point))[1] - prior_log_determinant)
    if problem.binary:
        return point.cost + complexity
    if point.cost == 0:
        return -math.inf
    return (len(problem.y) - 1) * math.log(point.cost) + complexity
