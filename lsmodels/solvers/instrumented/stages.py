"""Which regressors are endogenous, and which columns are their instruments, all from the triangle of the data.

The rows have the regressors X as their first columns, and then the instruments that are not regressors. Z is all the
instruments: the exogenous regressors, and the *excluded* ones. In the order [exogenous, excluded, endogenous, y] the
triangle holds both stages:

    [ Rz  fitted  Qᵀy ]      Rz is the triangle of Z, and Q = Z·Rz⁻¹
    [ 0   Rv      ... ]      the endogenous regressors' projection is Q·fitted, and Rv is the triangle of what it leaves
    [ 0   0       ... ]
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from lsmodels.common import Array, lazy
from lsmodels.solvers.factorisation import column_norms, r_factor
from lsmodels.solvers.linear.dense import drop_aliased
from lsmodels.storage.declaration import stored


@stored("Stages", "exogenous", "excluded", "endogenous", "triangle", "noise")
@dataclass(frozen=True, eq=False)
class Stages:
    """The columns of the rows by their roles, without the aliased ones, and their square triangle in that order.

    Its last column is the response. Once the problem is solved, the residual takes that place.
    """

    exogenous: Array
    excluded: Array
    endogenous: Array
    triangle: Array
    noise: Array  # for each of the triangle's columns but the last, as in `drop_aliased`

    @lazy
    def instruments(self) -> Array:
        return np.concatenate([self.exogenous, self.excluded])

    @lazy
    def columns(self) -> Array:
        return np.concatenate([self.instruments, self.endogenous])

    @lazy
    def regressor_places(self) -> Array:
        """Where the regressors stand in the triangle, in the order that they have in the rows."""
        places = np.delete(np.arange(len(self.columns)), self.excluded_places)
        in_order: Array = places[np.argsort(self.columns[places])]
        return in_order

    @property
    def excluded_places(self) -> slice:
        return slice(len(self.exogenous), len(self.instruments))

    @property
    def endogenous_places(self) -> Array:
        return np.arange(len(self.instruments), len(self.columns))

    @property
    def regressors(self) -> Array:
        regressors: Array = self.columns[self.regressor_places]
        return regressors

    @property
    def of_instruments(self) -> Array:
        """Rz."""
        return self.triangle[: len(self.instruments), : len(self.instruments)]

    @property
    def projected(self) -> Array:
        """QᵀX."""
        return self.triangle[: len(self.instruments), self.regressor_places]

    @property
    def first_effects(self) -> Array:
        """The effects of the excluded instruments on the endogenous regressors, as a column for each of those."""
        return self.triangle[self.excluded_places, len(self.instruments) : -1]

    @lazy
    def first_stage(self) -> Array:
        """The coefficients of the endogenous regressors on Z, as a column for each."""
        return self.on_instruments(self.triangle[:, self.endogenous_places])

    def on_instruments(self, coordinates: Array) -> Array:
        """Return the coefficients on Z of a vector, or of several, given as columns of the triangle would be."""
        top = coordinates[: len(self.instruments)]
        coef: Array = solve_triangular(self.of_instruments, top, check_finite=False) if top.size else top
        return coef


def square_triangle(matrix: Array) -> Array:
    """Return the triangle of some columns, with rows of zeros if there are too few."""
    r = r_factor(matrix)
    return r if len(r) == matrix.shape[1] else np.pad(r, ((0, matrix.shape[1] - len(r)), (0, 0)))


def independent_columns(triangle: Array, noise: Array, columns: Array) -> Array:
    """Return those of the columns that don't depend on ones before them in the order given."""
    kept, _ = drop_aliased(square_triangle(triangle[:, [*columns, -1]]), noise[columns])
    independent: Array = columns[kept]
    return independent


def sort_columns(triangle: Array, noise: Array, regressor_count: int, shared: Array) -> tuple[Stages, Array]:
    """Return the stages, and the excluded instruments that depend on earlier instruments.

    `shared` are the regressors that are named as instruments too. Any other that the instruments span is also
    exogenous, as where a factor is coded otherwise among the instruments. `noise` is as in `drop_aliased`.
    """
    kept = independent_columns(triangle, noise, np.arange(regressor_count))
    further = np.arange(regressor_count, len(noise))
    basis = independent_columns(triangle, noise, np.concatenate([shared, further]))
    unnamed = np.setdiff1d(kept, shared)
    endogenous = unnamed[~_is_spanned(triangle, noise, basis, unnamed)]
    exogenous = np.setdiff1d(kept, endogenous)
    excluded = basis[~np.isin(basis, exogenous)]
    if not np.isin(exogenous, basis).all():
        excluded = independent_columns(triangle, noise, np.concatenate([exogenous, excluded]))
        excluded = excluded[~np.isin(excluded, exogenous)]
    order = np.concatenate([exogenous, excluded, endogenous])
    stages = Stages(exogenous, excluded, endogenous, square_triangle(triangle[:, [*order, -1]]), noise[order])
    return stages, np.setdiff1d(further, basis)


def _is_spanned(triangle: Array, noise: Array, basis: Array, columns: Array) -> Array:
    """Return for each of the columns whether the basis leaves no more of it than rounding."""
    size = len(basis)
    if not (size and len(columns)):
        return np.zeros(len(columns), dtype=bool)
    r = square_triangle(triangle[:, [*basis, *columns]])
    coef = solve_triangular(r[:size, :size], r[:size, size:], check_finite=False)
    is_spanned: Array = column_norms(r[size:, size:]) <= noise[columns] + noise[basis] @ np.abs(coef)
    return is_spanned


def unidentified(stages: Stages) -> Array:
    """Return the endogenous regressors whose projections depend on those of the regressors before them."""
    projections = stages.triangle[: len(stages.instruments)]
    identified = independent_columns(projections, stages.noise, np.sort(stages.regressor_places))
    return np.setdiff1d(stages.endogenous, stages.columns[identified])
