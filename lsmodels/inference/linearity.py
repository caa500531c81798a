"""The test of a linear model against a net.

Under the null hypothesis a net's hidden weights vanish from the model, so no F test of the fitted net is valid.
Teräsvirta, Lin and Granger (1993) replace the hidden layer by its Taylor expansion about zero weights, and test the
squares and cubes that this brings by their Lagrange multiplier. `score.py` does that without assuming equal noise.
"""

import itertools
import math

import numpy as np
from scipy import special

from lsmodels.common import Array
from lsmodels.inference.score import Noise, Score, basis_of, score_added
from lsmodels.solvers.glm.families import LOGISTIC
from lsmodels.solvers.glm.irls import solve_glm
from lsmodels.solvers.network.training import Training
from lsmodels.solvers.rows import ArrayRows

MOST_PRODUCTS = 300
ROWS_PER_PRODUCT = 3  # with fewer, too little is left to estimate the noise from
LEAST_VARIANCE = 1e-12  # of a binary response, so that a row that is predicted with certainty has a finite residual


def taylor_products(inputs: Array, most: int) -> Array:
    """All products of two and three standardised inputs; if more than `most`, of their leading principal components."""
    rows, count = inputs.shape
    used = max(k for k in range(count + 1) if math.comb(k + 3, 3) - k - 1 <= most)
    if not used:
        return np.zeros((rows, 0))
    if used < count:
        inputs = inputs @ np.linalg.eigh(inputs.T @ inputs)[1][:, -used:]
    picks = (pick for degree in (2, 3) for pick in itertools.combinations_with_replacement(range(used), degree))
    return np.column_stack([inputs[:, pick].prod(axis=1) for pick in picks])


def pearson_residuals(training: Training, predictor: Array) -> tuple[Array, Array]:
    """The residuals about a predictor that lacks the offset, and the root weights that they carry."""
    if training.offset is not None:
        predictor = predictor + training.offset
    root = np.ones(len(predictor)) if training.weights is None else np.sqrt(training.weights)
    if not training.binary:
        return root * (training.y - predictor), root
    mean = special.expit(predictor)
    spread = np.sqrt(np.maximum(mean * (1 - mean), LEAST_VARIANCE))
    return root * (training.y - mean) / spread, root * spread


def linearity_score(training: Training, noise: Noise) -> Score:
    x, predictor = training.x.T, np.zeros(len(training.y))
    if training.binary:
        rows = ArrayRows(x, training.y, training.weights, training.offset)
        predictor = x @ np.nan_to_num(solve_glm(rows, LOGISTIC, len(x)).solution.coef)
    residual, root = pearson_residuals(training, predictor)
    most = min(MOST_PRODUCTS, max((len(x) - x.shape[1]) // ROWS_PER_PRODUCT, 2))
    products = taylor_products(x[:, 1:], most)
    return score_added(basis_of(x * root[:, None]), products * root[:, None], residual, noise)
