"""The choice of a net's decay by its evidence.

The decay is a normal prior on the weights, and the evidence is the likelihood averaged over that prior, here by
Laplace's approximation about the trained weights (MacKay 1992). It needs one training for each decay and no rows held
out. Generalised and leave-one-out cross-validation of the linearised net were tried too: they miss how freely a net
bends to noise, and choose too little decay.
"""

import math
from dataclasses import replace

import numpy as np

from lsmodels.solvers.network.training import Training

# Round values, so that the choice can be written down and given again. At the largest the net is a constant.
DECAYS = (100.0, 30.0, 10.0, 3.0, 1.0, 0.3, 0.1, 0.03, 0.01, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 3e-6, 1e-6)
# The evidence is flat among decays that silence the net, so the search can't stop before it has come down to this one.
ALWAYS_TRIED = 1e-3
# Neighbouring decays differ in evidence by far more than a rough training leaves undone.
MOST_STARTS = 3
MOST_STEPS = 200
TOLERANCE = 1e-3


def choose_decay(training: Training, starts: int, seed: int, max_iter: int) -> float:
    """The best of every second decay, from the largest down, and of that one's two neighbours."""
    scores: dict[int, float] = {}

    def score(at: int) -> float:
        if at not in scores:
            trial = replace(training, decay=DECAYS[at])
            scores[at] = _evidence_deviance(trial, min(starts, MOST_STARTS), seed, min(max_iter, MOST_STEPS))
        return scores[at]

    best = 0
    for at in range(0, len(DECAYS), 2):
        if score(at) <= score(best):
            best = at
        elif DECAYS[at] <= ALWAYS_TRIED:
            break
    return DECAYS[min(range(max(best - 1, 0), min(best + 2, len(DECAYS))), key=score)]


def _evidence_deviance(training: Training, starts: int, seed: int, max_iter: int) -> float:
    """−2 log evidence, but for a constant. The output's bias has a flat prior, and σ is at its best value."""
    point = training.at(training.best_of(starts, seed, max_iter, TOLERANCE).weights)
    log_prior = np.log(training.penalty[training.penalty > 0]).sum()
    complexity = float(np.linalg.slogdet(training.gram(point))[1] - log_prior)
    if training.binary:
        return point.cost + complexity
    return (len(training.y) - 1) * math.log(point.cost) + complexity if point.cost else -math.inf
