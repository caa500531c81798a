"""Simplex steps for quantile regression in working precision, in the manner of Barrodale and Roberts (1973).

The columns are orthonormal, so that tolerances can be set by the lengths of the rows. `pivoting.py` explains the words.

At a vertex, each row outside the basis has a score of τ or τ − 1 by its side of the plane. The basis rows' dual values
are the scores that they would need for the scores to be orthogonal to the columns. The vertex is optimal exactly when
all of those lie between τ − 1 and τ.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgeqrf, dgetrf, dgetri

from lsmodels.common import ROUNDOFF, Array, lazy
from lsmodels.solvers.factorisation import column_norms
from lsmodels.solvers.quantile.pivoting import (
    Vertex,
    check_scores,
    is_unique,
    line_search,
    most_steps,
    nudges,
)
from lsmodels.solvers.threads import stop_if_cancelled

# A dual value counts as at its limit within DUAL_SLACK, plus DUAL_ROUNDING for each unit of the sum that it came from.
DUAL_SLACK = 1e-9
DUAL_ROUNDING = 8 * ROUNDOFF
TIE = 2.0**-42  # a residual this small, against the terms it is made of, is zero
STILL = 1e-11  # a row that an edge moves by this little, against the lengths of both, doesn't move
CLEAR_OBJECTIVE = 1e-7  # with all rows' `TIE` adding up to less of the objective, it has ten digits or more
# A row joins the first basis only if this part of it is outside the span of the others, so that the basis inverts well.
INDEPENDENT_PART = 1e-5
# The first basis is sought among the nearest few rows, and among many times more whenever those don't span the columns.
CANDIDATES_PER_COLUMN = 2
CANDIDATES_GROWTH = 8
TINY_LENGTH = 1e-300  # stands for the length of a row of zeros, in a division
GATHER_COST = 16  # to gather a row takes about as long as to multiply this many in place
NO_VALUES = np.zeros(0)


class _Plane(NamedTuple):
    """The plane through the basis rows, and where the other rows lie."""

    basis: Array
    inverse: Array  # of the basis rows; column j is the change of coefficients that lifts the plane by one at row j
    coef: Array
    residual: Array  # exactly zero in the basis and the tied rows
    noise: float  # the rounding of the residual of a row of unit length
    tied: Array
    tie_breaks: Array
    scores: Array  # zero in the basis


class _Edges(NamedTuple):
    """For each basis row, the better of its two edges."""

    off_centre: Array  # the dual value less the middle of its range; the edge lowers the plane if this is positive
    descent: Array  # how fast the objective falls along it, which is how far the dual value is beyond its limit
    slack: Array  # the descent that may be mere rounding


@dataclass(frozen=True, eq=False)
class _OrthonormalProgram:
    """The linear program on orthonormal columns `x`, whose rows have these `lengths`."""

    x: Array
    y: Array
    tau: float
    lengths: Array

    @lazy
    def nudge(self) -> Array:
        return nudges(self.lengths)

    def plane(self, basis: Array) -> _Plane | None:
        """Return the plane through the basis rows, or None if they are dependent."""
        x, y = self.x, self.y
        basis_x, basis_y = x[basis], y[basis]
        factors, pivots, singular = dgetrf(basis_x)
        if singular:
            return None
        inverse = dgetri(factors, pivots)[0]
        coef = inverse.dot(basis_y)
        coef += inverse.dot(basis_y - basis_x.dot(coef))  # one step of refinement
        residual = y - x.dot(coef)
        noise = TIE * math.hypot(*np.abs(inverse).dot(np.abs(basis_y)).tolist())
        on_plane = np.abs(residual) <= self.lengths * noise
        on_plane[basis] = False
        (tied,) = on_plane.nonzero()
        residual[basis] = 0.0

        scores = check_scores(residual < 0, self.tau)
        tie_breaks = NO_VALUES
        if len(tied):
            residual[tied] = 0.0
            tie_breaks = self.nudge[tied] - self._rise_at(tied, inverse.dot(self.nudge[basis]))
            scores[tied] = check_scores(tie_breaks < 0, self.tau)
        scores[basis] = 0.0
        return _Plane(
            basis=basis,
            inverse=inverse,
            coef=coef,
            residual=residual,
            noise=noise,
            tied=tied,
            tie_breaks=tie_breaks,
            scores=scores,
        )

    def _rise_at(self, rows: Array, coef: Array) -> Array:
        """Return x[rows]·coef. Unless the rows are few, a product with all of them is faster than gathering them."""
        rise: Array = self.x[rows] @ coef if GATHER_COST * len(rows) < len(self.x) else (self.x @ coef)[rows]
        return rise

    def edges(self, plane: _Plane) -> _Edges:
        """Return the edges from a plane. A dual value nearer to τ wants the plane lowered, and any other, lifted."""
        off_centre = (0.5 - self.tau) - plane.scores.dot(self.x).dot(plane.inverse)
        return _Edges(
            off_centre=off_centre,
            descent=np.abs(off_centre) - 0.5,
            slack=DUAL_SLACK + DUAL_ROUNDING * len(self.y) ** 0.5 * np.add.reduce(np.abs(plane.inverse)),
        )

    def entering_row(self, plane: _Plane, edges: _Edges, leaving: int) -> int | None:
        """Return the row at which a step along the edge of basis row `leaving` ends, as `line_search` does."""
        direction = -plane.inverse[:, leaving] if edges.off_centre[leaving] > 0 else plane.inverse[:, leaving]
        rise = self.x.dot(direction)
        rise[plane.basis] = 0.0
        rise[np.abs(rise) <= STILL * math.hypot(*direction.tolist()) * self.lengths] = 0.0
        return line_search(plane.residual, rise, plane.tied, plane.tie_breaks, edges.descent[leaving])

    def vertex(self, plane: _Plane, edges: _Edges) -> Vertex:
        """Return the record of a plane from which no edge descends."""
        tied = plane.tied
        objective = float(plane.scores.dot(plane.residual))
        (flat,) = (edges.descent >= -edges.slack).nonzero()
        unique = True
        if len(flat):
            directions = plane.inverse[:, flat] * np.where(edges.off_centre[flat] > 0, -1.0, 1.0)
            crossing = self._rise_at(tied, directions) * np.sign(plane.scores[tied, None])
            crossing[np.abs(crossing) <= STILL * np.outer(self.lengths[tied], column_norms(directions))] = 0.0
            unique = is_unique(crossing)
        clear = not len(tied) and not len(flat) and plane.noise * self.lengths.sum() < CLEAR_OBJECTIVE * objective
        return Vertex(plane.coef, plane.basis, objective, unique=unique, clear=clear, noise=plane.noise)


def working_simplex(x: Array, y: Array, tau: float, lengths: Array, start: Array) -> Vertex | None:
    """Return the optimal vertex, or None if rounding keeps the steps from reaching one.

    `lengths` are those of the rows of `x`, and `start` is the first basis.
    """
    program = _OrthonormalProgram(x=x, y=y, tau=tau, lengths=lengths)
    basis = start.copy()
    visited = set()
    for _ in range(most_steps(x.shape[1])):
        stop_if_cancelled()
        if basis.tobytes() in visited:  # rounding has led the steps in a circle
            return None
        visited.add(basis.tobytes())
        plane = program.plane(basis)
        if plane is None:
            return None
        edges = program.edges(plane)
        settled = edges.descent <= edges.slack
        if np.count_nonzero(settled) == len(basis):
            return program.vertex(plane, edges)

        steepness = edges.descent / column_norms(plane.inverse)
        steepness[settled] = -np.inf
        leaving = int(steepness.argmax())
        entering = program.entering_row(plane, edges, leaving)
        if entering is None:
            return None
        basis[leaving] = entering
    return None


def plane_distances(residual: Array, lengths: Array) -> Array:
    """Return how far the coefficients must move for their plane, which has this `residual`, to meet each row."""
    distances: Array = np.abs(residual) / np.maximum(lengths, TINY_LENGTH)
    return distances


def nearest_basis(x: Array, distances: Array, lengths: Array) -> Array:
    """Return a basis of independent rows, taken greedily in the order of their `distances`."""
    count, width = x.shape
    distances = np.where(lengths, distances, np.inf)
    candidates = CANDIDATES_PER_COLUMN * width
    rows = _nearest_rows(distances, width)
    # Mostly the very nearest will do. The diagonal of their QR has the part of each that is outside the earlier ones.
    if (np.abs(dgeqrf(x[rows].T)[0].diagonal()) > INDEPENDENT_PART * lengths[rows]).all():
        return rows
    basis: list[int] = []
    span = np.zeros((0, width))  # orthonormal rows that span the basis
    while len(basis) < width:
        rows = _nearest_rows(distances, candidates)
        remainders = x[rows] / np.maximum(lengths[rows], TINY_LENGTH)[:, None]
        remainders -= remainders @ span.T @ span
        while len(basis) < width:
            sizes = np.sqrt(np.einsum("ij,ij->i", remainders, remainders))
            chosen = int(np.argmax(sizes > INDEPENDENT_PART))  # the nearest that will do, if any
            if sizes[chosen] <= INDEPENDENT_PART:
                if candidates < count:
                    break
                chosen = int(sizes.argmax())  # there are no more rows to try, so take the least dependent
            direction = remainders[chosen] / sizes[chosen]
            basis.append(rows[chosen])
            span = np.vstack([span, direction])
            remainders -= np.outer(remainders @ direction, direction)
        candidates *= CANDIDATES_GROWTH
    return np.array(basis)


def _nearest_rows(distances: Array, count: int) -> Array:
    """Return the `count` rows of the least distances, or all if there are no more, in the order of those."""
    rows = distances.argpartition(count)[:count] if count < len(distances) else np.arange(len(distances))
    nearest: Array = rows[distances[rows].argsort(kind="stable")]
    return nearest
