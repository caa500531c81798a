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
from scipy import linalg

from lsmodels.common import ROUNDOFF, Array, lazy
from lsmodels.solvers.quantile.interior import TINY_LENGTH
from lsmodels.solvers.quantile.pivoting import (
    Vertex,
    check_loss,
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

    directions: Array  # a column of changes of the coefficients for each edge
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

    def plane(self, basis: Array, inverse: Array) -> _Plane:
        """Return the plane through the basis rows, given the inverse of those rows."""
        x, y = self.x, self.y
        coef = inverse @ y[basis]
        coef += inverse @ (y[basis] - x[basis] @ coef)  # one step of refinement
        residual = y - x @ coef
        residual[basis] = 0.0
        noise = TIE * math.hypot(*(np.abs(inverse) @ np.abs(y[basis])))
        on_plane = np.flatnonzero(np.abs(residual) <= self.lengths * noise)
        residual[on_plane] = 0.0
        tied = np.setdiff1d(on_plane, basis, assume_unique=True)

        scores = check_scores(residual < 0, self.tau)
        tie_breaks = np.zeros(0)
        if len(tied):
            tie_breaks = self.nudge[tied] - x[tied] @ (inverse @ self.nudge[basis])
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

    def edges(self, plane: _Plane) -> _Edges:
        """Return the edges from a plane. A dual value nearer to τ wants the plane lowered, and any other, lifted."""
        tau = self.tau
        dual = -(plane.scores @ self.x) @ plane.inverse
        return _Edges(
            directions=plane.inverse * np.where(dual > tau - 0.5, -1.0, 1.0),
            descent=np.maximum(dual - tau, tau - 1 - dual),
            slack=DUAL_SLACK + DUAL_ROUNDING * len(self.y) ** 0.5 * np.abs(plane.inverse).sum(axis=0),
        )

    def entering_row(self, plane: _Plane, direction: Array, descent: float) -> int | None:
        """Return the row at which a step in this direction ends, as `line_search` does."""
        rise = self.x @ direction
        rise[plane.basis] = 0.0
        rise[np.abs(rise) <= STILL * linalg.norm(direction) * self.lengths] = 0.0
        return line_search(plane.residual, rise, plane.tied, plane.tie_breaks, descent)

    def vertex(self, plane: _Plane, edges: _Edges) -> Vertex:
        """Return the record of a plane from which no edge descends."""
        tied = plane.tied
        objective = check_loss(plane.residual, self.tau)
        flat = edges.directions[:, edges.descent >= -edges.slack]
        crossing = self.x[tied] @ flat * np.sign(plane.scores[tied, None])
        crossing[np.abs(crossing) <= STILL * np.outer(self.lengths[tied], np.linalg.norm(flat, axis=0))] = 0.0
        clear = not len(tied) and not flat.size and plane.noise * self.lengths.sum() < CLEAR_OBJECTIVE * objective
        return Vertex(coef=plane.coef, basis=plane.basis, objective=objective, unique=is_unique(crossing), clear=clear)


def working_simplex(x: Array, y: Array, tau: float, lengths: Array, start: Array) -> Vertex | None:
    """Return the optimal vertex, or None if rounding keeps the steps from reaching one.

    `lengths` are those of the rows of `x`, and `start` has the coefficients of a plane near the optimum.
    """
    program = _OrthonormalProgram(x=x, y=y, tau=tau, lengths=lengths)
    basis = nearest_basis(x, y - x @ start, lengths)
    visited = set()
    for _ in range(most_steps(x.shape[1])):
        stop_if_cancelled()
        if basis.tobytes() in visited:  # rounding has led the steps in a circle
            return None
        visited.add(basis.tobytes())
        try:
            inverse = np.linalg.inv(x[basis])
        except np.linalg.LinAlgError:
            return None
        plane = program.plane(basis, inverse)
        edges = program.edges(plane)
        if (edges.descent <= edges.slack).all():
            return program.vertex(plane, edges)

        steepness = np.where(edges.descent > edges.slack, edges.descent / linalg.norm(inverse, axis=0), -np.inf)
        leaving = int(np.argmax(steepness))
        entering = program.entering_row(plane, edges.directions[:, leaving], edges.descent[leaving])
        if entering is None:
            return None
        basis[leaving] = entering
    return None


def nearest_basis(x: Array, residual: Array, lengths: Array) -> Array:
    """Return a basis of independent rows, taken greedily from those nearest to the plane that has this `residual`."""
    count, width = x.shape
    distance = np.abs(residual) / np.maximum(lengths, TINY_LENGTH)
    distance[lengths == 0] = np.inf
    basis: list[int] = []
    span = np.zeros((0, width))  # orthonormal rows that span the basis
    candidates = CANDIDATES_PER_COLUMN * width
    while len(basis) < width:
        rows = np.argpartition(distance, candidates)[:candidates] if candidates < count else np.arange(count)
        rows = rows[np.argsort(distance[rows], kind="stable")]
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
