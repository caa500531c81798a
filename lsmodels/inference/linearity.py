"""The columns that a test of linearity adds to a linear model.

Under the null hypothesis a net's hidden weights vanish from the model, so no F test of the fitted net is valid.
Teräsvirta, Lin and Granger (1993) replace the hidden layer by its Taylor expansion about zero weights, and test the
squares and cubes that this brings by their Lagrange multiplier.
"""

import itertools
import math

import numpy as np

from lsmodels.common import Array

MOST_PRODUCTS = 300


def taylor_products(inputs: Array) -> Array:
    """All products of two and three standardised inputs; if too many, of their leading principal components."""
    rows, count = inputs.shape
    most = min(MOST_PRODUCTS, max((rows - count - 1) // 3, 2))
    used = max(k for k in range(1, count + 1) if math.comb(k + 3, 3) - k - 1 <= most)
    if used < count:
        inputs = inputs @ np.linalg.svd(inputs, full_matrices=False)[2][:used].T
    picks = (pick for degree in (2, 3) for pick in itertools.combinations_with_replacement(range(used), degree))
    return np.column_stack([inputs[:, pick].prod(axis=1) for pick in picks])
