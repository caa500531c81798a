"""The *working* coefficients of a likelihood, and how they relate to the user's.

A Hessian squares the condition number of the design. So each linear predictor is maximised on columns that span the
same space as the user's but are safe to square: without the aliased ones, less their shift, and made orthogonal if they
are still nearly dependent. All that is decided once, from the design and the prior weights, and never from a trial's
curvature, which vanishes where estimates run off.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from lsmodels.common import Array, Matrix, lazy
from lsmodels.errors import FitError
from lsmodels.solvers.factorisation import Factorisation, Triangular, column_norms, invert_upper, r_factor
from lsmodels.solvers.linear.reduction import PreparedBlock
from lsmodels.solvers.linear.routes import reduce_rows
from lsmodels.solvers.rows import Block, Rows, dense, pick, shifted
from lsmodels.solvers.solution import widen
from lsmodels.storage.declaration import stored

MOST_CONDITION = 1e3  # of scaled columns that are used as they are: its square leaves standard errors ten digits
MOST_COEFFICIENTS = 5_000  # the Hessian is dense; it then takes 200 MB, and seconds for each factorisation

CaseWeights = Callable[[Block], Array | None]


def prior_weights(block: Block) -> Array | None:
    return block.weights


def require_few_coefficients(count: int) -> None:
    if count > MOST_COEFFICIENTS:
        raise FitError(
            f"{count:,} coefficients are too many for Newton's method on a dense Hessian (the limit is "
            f"{MOST_COEFFICIENTS:,}); merge the rare levels of the largest factor"
        )


@dataclass(frozen=True, eq=False)
class Coordinates:
    """A linear map between the working coefficients and the user's, with a measure of how long a step is.

    Attributes:
        kept: The positions of the user's coefficients that aren't aliased. There is a working one for each.
        to_user: The matrix that turns working coefficients into the kept ones.
        from_user: The matrix that turns all the user's coefficients, aliased ones too, into working ones.
        metric: An upper triangle, such that ‖metric·step‖ is the root mean square of what a step in the working
            coefficients does to the rows' predictors. A step of length 1 should change the model noticeably.
        weight: The sum of the rows' weights, which sets the scale of the log-likelihood.
    """

    kept: Array
    to_user: Array
    from_user: Array
    metric: Array
    weight: float

    @property
    def size(self) -> int:
        return int(self.from_user.shape[1])

    @property
    def rank(self) -> int:
        return len(self.kept)

    def coef(self, working: Array) -> Array:
        """Return the user's coefficients, with NaN where aliased."""
        return widen(self.to_user @ working, self.kept, self.size)

    def working(self, coef: Array) -> Array:
        """Return the working coefficients for the user's, in which NaN counts as zero."""
        working: Array = self.from_user @ np.nan_to_num(coef)
        return working

    @lazy
    def null_space(self) -> Array:
        """For each aliased coefficient, a column: a change of the user's coefficients that changes no predictor."""
        aliased = np.setdiff1d(np.arange(self.size), self.kept)
        changes = np.zeros((self.size, len(aliased)))
        changes[self.kept] = -self.to_user @ self.from_user[:, aliased]
        changes[aliased, np.arange(len(aliased))] = 1.0
        return changes

    @staticmethod
    def plain(scales: Array, weight: float) -> "Coordinates":
        """Return coordinates that are the user's own. `scales` are changes of each that would matter."""
        identity = np.eye(len(scales))
        return Coordinates(np.arange(len(scales)), identity, identity, np.diag(1 / scales), weight)

    @staticmethod
    def joined(parts: Sequence["Coordinates"]) -> "Coordinates":
        """Return the coordinates of several sets of coefficients, one after the other."""
        starts = np.cumsum([0, *(part.size for part in parts)])
        require_few_coefficients(int(starts[-1]))
        return Coordinates(
            kept=np.concatenate([start + part.kept for start, part in zip(starts, parts, strict=False)]),
            to_user=linalg.block_diag(*(part.to_user for part in parts)),
            from_user=linalg.block_diag(*(part.from_user for part in parts)),
            metric=linalg.block_diag(*(part.metric for part in parts)),
            weight=max(part.weight for part in parts),
        )


@dataclass(frozen=True, eq=False)
class Basis:
    """The working columns of one linear predictor: (x[:, used] − shift)·rotation.

    With an intercept the first of them is still a column of ones.

    Attributes:
        coordinates: Those of this predictor's own coefficients.
        used: The design's columns that it has and that aren't aliased; None for a predictor that is one constant.
        shift: What is subtracted from each of those, or None.
        rotation: An upper triangle that makes them orthogonal, or None if they are far enough from dependent.
    """

    coordinates: Coordinates
    used: Array | None = None
    shift: Array | None = None
    rotation: Array | None = None

    @staticmethod
    def constant(weight: float) -> "Basis":
        """Return the basis of a parameter that all rows share, such as the logarithm of a dispersion."""
        return Basis(Coordinates.plain(np.ones(1), weight))

    @staticmethod
    def of(rows: Rows, columns: Array, *, intercept: bool, weights: CaseWeights = prior_weights) -> "Basis":
        """Return the basis of some of the design's columns, in one pass or two.

        Args:
            rows: The data.
            columns: The predictor's columns, in increasing order.
            intercept: Whether the first of them is a column of ones.
            weights: Gives a block's weights, with zero for the rows that say nothing of this predictor.
        """
        require_few_coefficients(len(columns))

        def prepare(block: Block) -> PreparedBlock[float]:
            own = weights(block)
            return PreparedBlock(block.x, np.zeros(len(block.y)), own, len(block.y) if own is None else own.sum())

        if not len(columns):
            total = rows.fold(lambda block: prepare(block).sums)
            return Basis(Coordinates.plain(np.ones(0), float(total)), columns)
        shift = pick(rows.centre()[0], columns) if intercept else None
        own_rows = rows if len(columns) == rows.shape[1] else rows.select(columns)
        reduction, total = reduce_rows(own_rows, prepare, shift, "dense")
        assert reduction.triangle is not None
        kept, triangle = reduction.kept, reduction.triangle[:, :-1] / (total or 1.0) ** 0.5
        if not len(kept):
            nothing = np.zeros((0, 0))
            return Basis(Coordinates(kept, nothing, np.zeros((0, len(columns))), nothing, float(total)), kept)

        # All columns as combinations of the kept, shifted ones. With those first, their triangle says how.
        aliased = np.setdiff1d(np.arange(len(columns)), kept)
        ordered = r_factor(triangle[:, np.append(kept, aliased)])[: len(kept)]
        metric, to_user, from_user = ordered[:, : len(kept)], np.eye(len(kept)), np.eye(len(columns))[kept]
        inverse = invert_upper(metric)
        from_user[:, aliased] = inverse @ ordered[:, len(kept) :]
        if shift is not None:
            from_user[0] += shift
            to_user[0] -= shift[kept]
        rotation = None
        if column_norms((column_norms(metric)[:, None] * inverse).T).max() > MOST_CONDITION:
            signs = np.sign(metric.diagonal())
            rotation, from_user = inverse * signs, (signs[:, None] * metric) @ from_user
            to_user, metric = to_user @ rotation, np.eye(len(kept))
        coordinates = Coordinates(kept, to_user, from_user, metric, float(total))
        return Basis(coordinates, columns[kept], pick(shift, kept), rotation)

    def columns(self, x: Matrix) -> Matrix:
        """Return the working columns of a block's `x`. They may be `x` itself, and so must not be overwritten."""
        if self.used is None:
            return np.ones((x.shape[0], 1))
        own = shifted(x if len(self.used) == x.shape[1] else x[:, self.used], self.shift)
        return own if self.rotation is None else (self.rotation.T @ dense(own).T).T

    def centred(self, working: Array, width: int) -> tuple[Array, Array | None]:
        """Return the `centred` and `shift` of a `LinearFunction` of all the design's `width` columns."""
        assert self.used is not None
        centred = working if self.rotation is None else self.rotation @ working
        shift = None if self.shift is None else widen(self.shift, self.used, width, 0.0)
        return widen(centred, self.used, width, 0.0), shift


@stored("WorkingTriangle", "r", "to_user", "lengths")
@dataclass(frozen=True, eq=False)
class WorkingTriangle(Factorisation):
    """The triangle of an information matrix in working coefficients, which speaks of the user's to its callers."""

    r: Array
    to_user: Array
    lengths: Array  # the roots of the diagonal of the information in the user's coefficients
    shift = None  # `to_user` allows for the shifts, of which each predictor has its own

    @lazy
    def _triangle(self) -> Triangular:
        return Triangular(self.r)

    @property
    def norms(self) -> Array:
        return self.lengths

    def forward(self, rows: Array) -> Array:
        return self._triangle.forward(rows @ self.to_user)

    def backward(self, z: Array) -> Array:
        return self.to_user @ self._triangle.backward(z)

    @lazy
    def kappa_b(self) -> Array:
        return column_norms((self.to_user @ self._triangle.inverse).T)
