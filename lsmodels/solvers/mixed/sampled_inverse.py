"""A rough stand-in for a sparse factor that is costly. It only finds where the exact search should start.

Systems are solved by conjugate gradients, and the inverse M is estimated from its products with random signs z, since
M is the expectation of Mz·zᵀ (Hutchinson 1989). Neither needs any fill.
"""

import math

import numpy as np
from scipy import sparse

from lsmodels.common import Array
from lsmodels.solvers.supernodal import entry_rows
from lsmodels.solvers.threads import stop_if_cancelled

PROBES = 32  # the start is then within about 1/√PROBES standard errors of the estimates
RESIDUAL_SHARE = 1e-4  # of a right-hand side that may be left, which is well below the error of sampling
MOST_ITERATIONS = 1000  # a pedigree takes under a hundred, unless its variance is nearly zero


class SampledInverse:
    """It has the members of a `SupernodalFactor`, but no determinant."""

    log_determinant = math.nan

    def __init__(self, matrix: sparse.csr_array) -> None:
        self._scale = 1 / np.sqrt(matrix.diagonal())[:, None]
        to_unit = sparse.diags_array(self._scale[:, 0])
        self._unit = sparse.csr_array(to_unit @ matrix @ to_unit)

    def solve(self, columns: Array) -> Array:
        """Return M·columns. `LinAlgError` is raised if the iterations don't converge."""
        residual = columns * self._scale
        x, direction, squares = np.zeros(residual.shape), residual.copy(), _dots(residual, residual)
        enough = RESIDUAL_SHARE**2 * squares
        for _ in range(MOST_ITERATIONS):
            stop_if_cancelled()
            if (squares <= enough).all():
                solved: Array = x * self._scale
                return solved
            product = self._unit @ direction
            length = _ratios(squares, _dots(direction, product))
            x += length * direction
            product *= length
            residual -= product
            squares, before = _dots(residual, residual), squares
            direction *= _ratios(squares, before)
            direction += residual
        raise np.linalg.LinAlgError

    def into_inverse(self, pattern: sparse.csr_array) -> sparse.csr_array:
        """Return an estimate of M where `pattern` has entries. The signs are the same for every matrix."""
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (pattern.shape[0], PROBES))
        images, rows = self.solve(signs), entry_rows(pattern)
        sums = sum(image[rows] * probe[pattern.indices] for image, probe in zip(images.T, signs.T, strict=True))
        estimate = sparse.csr_array((sums / PROBES, pattern.indices, pattern.indptr), pattern.shape)
        return sparse.csr_array((estimate + estimate.T) / 2)


def _dots(first: Array, second: Array) -> Array:
    dots: Array = np.einsum("ij,ij->j", first, second)
    return dots


def _ratios(numerators: Array, denominators: Array) -> Array:
    """A column that has been solved exactly gets zero."""
    ratios: Array = np.divide(numerators, denominators, out=np.zeros(len(numerators)), where=denominators > 0)
    return ratios
