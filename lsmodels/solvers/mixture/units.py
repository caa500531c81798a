"""The working units of a mixture: columns and responses that lie near zero, and whose typical size is about 1."""

from dataclasses import dataclass

import numpy as np

from lsmodels.common import ROUNDOFF, Array
from lsmodels.solvers.likelihood.coordinates import Basis, Coordinates
from lsmodels.solvers.likelihood.problem import Likelihood, Sums
from lsmodels.solvers.mixture.components import MixtureRows, residuals_from
from lsmodels.solvers.mixture.derivatives import FreeParameters
from lsmodels.solvers.mixture.em import Em
from lsmodels.solvers.mixture.starts import from_memberships
from lsmodels.solvers.rows import Block, dense
from lsmodels.solvers.sampling import rounded_medians, rows_for_medians

# A component has collapsed if its standard deviation is under the first share of the residuals' typical size, or under
# the second of the response's own, which is what rounding leaves of an exact fit.
LEAST_RELATIVE_SD = 1e-9
ROUNDING_SD = 64 * ROUNDOFF


@dataclass(frozen=True, eq=False)
class WorkingUnits:
    """The columns are those of the basis over `x_scales`, and the responses are (y − offset − origins) / `y_scales`.

    The scales are powers of two, so that dividing by them costs no digits.
    """

    basis: Basis
    x_scales: Array
    origins: Array
    y_scales: Array

    def rows(self, block: Block) -> MixtureRows:
        """Return a block's rows in these units."""
        x = np.divide(dense(self.basis.columns(block.x)).T, self.x_scales[:, None], order="C")
        y = np.subtract(block.y.reshape(len(block.y), len(self.origins)).T, self.origins[:, None], order="C")
        if block.offset is not None:
            y -= block.offset
        y /= self.y_scales[:, None]
        return MixtureRows(x, y, np.ones(len(block.y)) if block.weights is None else block.weights)

    def coordinates(self, free: FreeParameters, metric: Array) -> Coordinates:
        """Return the map from the free parameters to the user's, but for the `origins`.

        Those that aren't coefficients stay in working units.
        """
        own, weight = self.basis.coordinates, self.basis.coordinates.weight
        equations = [
            Coordinates(
                own.kept,
                own.to_user * (scale / self.x_scales),
                own.from_user * (self.x_scales / scale)[:, None],
                own.metric,
                weight,
            )
            for scale in self.y_scales
        ]
        joined = Coordinates.joined(
            [*equations * free.count, Coordinates.plain(np.ones(free.size - free.coef_count), weight)]
        )
        return Coordinates(joined.kept, joined.to_user, joined.from_user, metric, weight)


def in_working_units(block: Block, basis: Basis, *, intercept: bool, equal_variances: bool) -> tuple[WorkingUnits, Em]:
    """Choose the units for rows of positive weight, and return them with the rows' EM problem."""
    y = block.y.reshape(len(block.y), -1)
    less_offset = y if block.offset is None else y - block.offset[:, None]
    origins = rounded_medians(np.array(less_offset[rows_for_medians(len(y))])) * intercept
    plain = WorkingUnits(basis, np.ones(basis.coordinates.rank), origins, np.ones(len(origins))).rows(block)
    x_scales, first_scales = _typical_sizes(plain.x), _typical_sizes(plain.y)
    rows = MixtureRows(plain.x / x_scales[:, None], plain.y / first_scales[:, None], plain.weights)
    pooled = np.zeros((len(origins), len(x_scales)))
    for _ in range(2):  # the second round removes the pull towards zero, and the rounding of the normal equations
        pooled = from_memberships(Em(rows, True, pooled, origins), np.ones((1, len(rows)))).coef[0]
    scales = _typical_sizes(residuals_from(pooled, rows))
    units = WorkingUnits(basis, x_scales, origins, first_scales * scales)
    least_sd = np.maximum(LEAST_RELATIVE_SD, ROUNDING_SD * _typical_sizes(y.T) / units.y_scales)
    rows = MixtureRows(rows.x, rows.y / scales[:, None], rows.weights)
    return units, Em(rows, equal_variances, pooled / scales[:, None], least_sd)


def _typical_sizes(variables: Array) -> Array:
    """Return a power of two near the median size of each variable's nonzero values, which no wild row can move."""
    sizes = np.ones(len(variables))
    for position, values in enumerate(variables):
        nonzero = values[values != 0]
        if len(nonzero):
            sample = np.sort(np.abs(nonzero[rows_for_medians(len(nonzero))]))
            sizes[position] = sample[len(sample) // 2]
    return np.ldexp(0.5, np.frexp(sizes)[1])


@dataclass(frozen=True, eq=False)
class MixtureLikelihood(Likelihood):
    """A mixture's likelihood on blocks of the user's design, for sandwiches and profiles. It is in working units."""

    units: WorkingUnits
    free: FreeParameters
    own_coordinates: Coordinates

    @property
    def coordinates(self) -> Coordinates:
        return self.own_coordinates

    def sums(self, block: Block, working: Array) -> Sums:
        return self.free.sums(self.units.rows(block), working)

    def row_scores(self, block: Block, working: Array) -> Array:
        return self.free.row_scores(self.units.rows(block), working)
