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
from lsmodels.inference.score import NoiseAssumptions, ScoreTest, orthonormal_basis, score_test
from lsmodels.solvers.glm.families import LOGISTIC
from lsmodels.solvers.glm.irls import solve_glm
from lsmodels.solvers.network.cost import NetProblem
from lsmodels.solvers.rows import ArrayRows

MOST_PRODUCTS = 300  # their number grows as the cube of the inputs', and each costs time and power
ROWS_PER_PRODUCT = 3  # with fewer, too little is left to estimate the noise from
LEAST_PRODUCTS = 2  # the square and the cube of one input, without which there is no test
LEAST_VARIANCE = 1e-12  # of a binary response, so that a row that is predicted with certainty has a finite residual


def linearity_score(problem: NetProblem, noise: NoiseAssumptions) -> ScoreTest:
    """Test the linear model of a net's inputs, or the logistic one for a binary response, against the net."""
    x = problem.x.T
    count, width = x.shape
    if problem.binary:
        rows = ArrayRows(x, problem.y, problem.row_weights, problem.offset)
        logistic = solve_glm(rows, LOGISTIC, count)
        predictor = x @ np.nan_to_num(logistic.solution.coef)
    else:
        predictor = np.zeros(count)  # the test projects the linear columns out, which is their fit
    residual, root_weights = pearson_residuals(problem, predictor)
    most_products = min(MOST_PRODUCTS, max((count - width) // ROWS_PER_PRODUCT, LEAST_PRODUCTS))
    products = taylor_products(x[:, 1:], most_products)
    model = orthonormal_basis(x * root_weights[:, None])
    return score_test(model, products * root_weights[:, None], residual, noise)


def taylor_products(inputs: Array, most: int) -> Array:
    """Return all products of two and of three columns of standardised inputs.

    If there would be more than `most`, they are those of as many leading principal components as that allows.
    """
    rows, count = inputs.shape
    used = max(k for k in range(count + 1) if _product_count(k) <= most)
    if not used:
        return np.zeros((rows, 0))
    if used < count:
        _, axes = np.linalg.eigh(inputs.T @ inputs)
        inputs = inputs @ axes[:, -used:]
    products = [
        inputs[:, columns].prod(axis=1)
        for degree in (2, 3)
        for columns in itertools.combinations_with_replacement(range(used), degree)
    ]
    return np.column_stack(products)


def _product_count(inputs: int) -> int:
    """Return the number of monomials up to the third degree, less the linear ones and the constant."""
    return math.comb(inputs + 3, 3) - inputs - 1


def pearson_residuals(problem: NetProblem, predictor: Array) -> tuple[Array, Array]:
    """Return the Pearson residuals about a predictor that lacks the offset, and the roots of the working weights."""
    if problem.offset is not None:
        predictor = predictor + problem.offset
    root_weights = np.ones(len(predictor)) if problem.row_weights is None else np.sqrt(problem.row_weights)
    if not problem.binary:
        return root_weights * (problem.y - predictor), root_weights
    mean = special.expit(predictor)
    sd = np.sqrt(np.maximum(mean * (1 - mean), LEAST_VARIANCE))
    return root_weights * (problem.y - mean) / sd, root_weights * sd
