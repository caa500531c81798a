"""The rows of a PLS regression, its fitted function, and the refits that both validate it and give its errors."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array, Matrix, progress
from lsmodels.design.interface import InMemoryDesign
from lsmodels.fit.contract.function import FittedFunction
from lsmodels.solvers.rows import Block, dense
from lsmodels.solvers.shrinkage.latent import PlsComponents, extract_components
from lsmodels.storage.declaration import stored

# Up to this many rows each is left out by itself. Beyond, that would be slow, and this many parts serve as well.
MOST_ROWS_LEFT_OUT_SINGLY = 200
DEFAULT_PARTS = 20


@stored("LatentFunction", "centre", "slopes")
@dataclass(frozen=True, eq=False)
class LatentFunction(FittedFunction):
    """A plane for each response. The first column of a block is the intercept, which the centre stands for."""

    centre: Array  # a point on the planes: of the predictors, then of the responses
    slopes: Array  # predictors by responses

    @property
    def predictor_centre(self) -> Array:
        return self.centre[: len(self.slopes)]

    @property
    def _response_centre(self) -> Array:
        return self.centre[len(self.slopes) :]

    def of_response(self, position: int) -> "LatentFunction":
        centre = np.append(self.predictor_centre, self._response_centre[position])
        return LatentFunction(centre, self.slopes[:, [position]])

    def predictor(self, block: Block) -> Array:
        value: Array = self._response_centre + (dense(block.x)[:, 1:] - self.predictor_centre) @ self.slopes
        if block.offset is not None:
            value = value + block.offset[:, None]
        return value if value.shape[1] > 1 else value[:, 0]

    def gradient(self, block: Block) -> Matrix:
        """With several responses, this is each one's gradient by its own coefficients."""
        return block.x

    @property
    def coef(self) -> Array:
        """The coefficients, response by response, each with its intercept first."""
        intercepts = self._response_centre - self.predictor_centre @ self.slopes
        return np.vstack([intercepts, self.slopes]).T.ravel()


class PlsRows(NamedTuple):
    """The rows that have a weight: the predictors without the intercept, and the responses less the offset."""

    x: Array
    y: Array
    weights: Array

    @staticmethod
    def of(design: InMemoryDesign) -> "PlsRows":
        block = design.weighted()
        y = block.y.reshape(len(block.y), -1)
        if block.offset is not None:
            y = y - block.offset[:, None]
        return PlsRows(dense(block.x)[:, 1:], y, np.ones(len(y)) if block.weights is None else block.weights)

    def r_squared(self, errors: Array) -> Array:
        """Turn sums of squared errors, by number of components and response, into the mean R² of the responses."""
        totals = self.weights @ (self.y - np.average(self.y, axis=0, weights=self.weights)) ** 2
        r_squared: Array = 1 - (errors[:, totals > 0] / totals[totals > 0]).mean(axis=1)
        return r_squared


class PlsRefits(NamedTuple):
    """The fits without each part of the rows."""

    r_squared: Array  # cross-validated, by the number of components
    fits: list[PlsComponents]

    @staticmethod
    def of(rows: PlsRows, most_components: int, scale: bool, folds: int | str | None, seed: int) -> "PlsRefits":
        count = len(rows.y)
        if folds is None:
            parts = count if count <= MOST_ROWS_LEFT_OUT_SINGLY else DEFAULT_PARTS
        else:
            parts = count if isinstance(folds, str) else min(folds, count)
        part_of_row = np.random.default_rng(seed).permutation(count) % parts
        errors, fits = np.zeros((most_components, rows.y.shape[1])), []
        for part in progress(range(parts), "PLS refits"):
            out = part_of_row == part
            fit = extract_components(rows.x[~out], rows.y[~out], rows.weights[~out], most_components, scale)
            errors += fit.errors(rows.x[out], rows.y[out], rows.weights[out], most_components)
            fits.append(fit)
        return PlsRefits(rows.r_squared(errors), fits)

    def with_components(self, ncomp: int) -> tuple[Array, Array]:
        """Return the cross-validated R², and a row for each refit with its coefficients at `ncomp` components."""
        return self.r_squared, np.array([LatentFunction(*fit.plane(ncomp)).coef for fit in self.fits])
