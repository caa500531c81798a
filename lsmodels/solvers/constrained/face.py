"""Linear constraints, and the coefficients that hold some of them as equations: a *face* of the set that they allow.

Each equation is solved for one coefficient, its pivot, so that those which obey them all are

    coef = point + directions·free

For a + b = 1 among the coefficients (a, b, c) the free ones might be (b, c), with the point (1, 0, 0) and the
directions (−1, 1, 0) and (0, 0, 1). Unlike an orthogonal basis, elimination leaves alone the coefficients that no
equation names, gives one that is set to a number exactly that number, and doesn't depend on the columns' units.
"""

from dataclasses import dataclass

import numpy as np

from lsmodels.common import ROUNDOFF, Array, Matrix, lazy
from lsmodels.solvers.factorisation import Factorisation, column_norms
from lsmodels.storage.declaration import stored

# Users type constraints, so these depend on each other exactly or not at all. A sum that is no more than this share of
# its terms is zero, which is well above the rounding of some hundreds of eliminations.
CANCELLED = 1e-12
SLACK_ROUNDING = 8 * ROUNDOFF  # of a constraint's slack, as a share of the sum of the sizes of its terms


def product_without_noise(left: Matrix, right: Array) -> Array:
    """Return `left @ right`, with zeros where its terms cancel but for rounding."""
    product: Array = np.asarray(left @ right)
    return np.where(np.abs(product) <= CANCELLED * (abs(left) @ np.abs(right)), 0.0, product)


@stored("LinearConstraints", "rows", "values", "is_equality", "labels")
@dataclass(frozen=True, eq=False)
class LinearConstraints:
    """The constraints `rows @ coef >= values` on the user's coefficients, with = in the place of >= for equalities."""

    rows: Array
    values: Array
    is_equality: Array
    labels: tuple[str, ...]

    @property
    def equalities(self) -> Array:
        return np.flatnonzero(self.is_equality)

    def slack(self, coef: Array) -> Array:
        """Return by how much the coefficients exceed each constraint; zero where that is only rounding."""
        slack: Array = self.rows @ coef - self.values
        rounding = SLACK_ROUNDING * (np.abs(self.rows) @ np.abs(coef) + np.abs(self.values))
        return np.where(np.abs(slack) <= rounding, 0.0, slack)

    def face(self, held: Array, scale: Array) -> "Face":
        """Return the face on which the equalities and the constraints at the positions `held` are all equations.

        Those of a single coefficient are solved first, so that no rounding reaches them.
        """
        positions = np.concatenate([self.equalities, np.setdiff1d(held, self.equalities)]).astype(np.intp)
        positions = positions[np.argsort(np.count_nonzero(self.rows[positions], axis=1) > 1, kind="stable")]
        return Face.of(self.rows[positions], self.values[positions], scale, positions)


@dataclass(frozen=True, eq=False)
class Face:
    """The solutions of some equations `rows @ coef = values`.

    Attributes:
        rows: Those of the equations that don't follow from earlier ones.
        values: Their right-hand sides.
        sources: A number for each of them, by default its position among the equations that were given.
        pivots: The coefficient that each was solved for.
        point: The solution whose free coefficients are zero.
        directions: How all coefficients move with each free one, as columns.
        scale: The length of each of the design's columns.
        is_empty: Whether some equation contradicted the earlier ones.
    """

    rows: Array
    values: Array
    sources: Array
    pivots: Array
    point: Array
    directions: Array
    scale: Array
    is_empty: bool

    @staticmethod
    def of(rows: Array, values: Array, scale: Array, sources: Array | None = None) -> "Face":
        """Solve the equations in order, each for the coefficient that satisfies it with the least change in the fit."""
        count, width = rows.shape
        table = np.column_stack([rows, values])
        sizes = np.abs(table)  # of the largest term that has gone into each entry
        solved, pivots, is_empty = [], [], False
        for position, row in enumerate(table):
            if not row[:-1].any():
                is_empty = is_empty or bool(row[-1])
                continue
            pivot = int(np.argmax(np.abs(row[:-1]) / scale))
            sizes[position] /= abs(row[pivot])
            row /= row[pivot]
            others = np.flatnonzero(table[:, pivot])
            others = others[others != position]
            if len(others):
                terms = np.outer(table[others, pivot], row)
                sizes[others] = np.maximum(sizes[others], np.abs(terms))
                remainders = table[others] - terms
                table[others] = np.where(np.abs(remainders) <= CANCELLED * sizes[others], 0.0, remainders)
            solved.append(position)
            pivots.append(pivot)

        free = np.setdiff1d(np.arange(width), pivots)
        point, directions = np.zeros(width), np.zeros((width, len(free)))
        point[pivots] = table[solved, -1] + 0.0  # which makes 0 of -0
        directions[pivots] = -table[solved][:, free]
        directions[free, np.arange(len(free))] = 1.0
        return Face(
            rows=rows[solved],
            values=values[solved],
            sources=(np.arange(count) if sources is None else sources)[solved],
            pivots=np.array(pivots, dtype=np.intp),
            point=point,
            directions=directions,
            scale=scale,
            is_empty=is_empty,
        )

    @property
    def free(self) -> Array:
        return np.setdiff1d(np.arange(len(self.point)), self.pivots)

    def narrowed(self, rows: Array, values: Array) -> "Face":
        """Return the part of the face that obeys more equations. Its `sources` count those from 0, and are else -1."""
        sources = np.append(np.full(len(self.rows), -1), np.arange(len(rows)))
        return Face.of(np.vstack([self.rows, rows]), np.append(self.values, values), self.scale, sources)

    def with_zeros(self, columns: Array) -> "Face":
        """Return the part of the face on which these coefficients are zero."""
        return self.narrowed((columns[:, None] == np.arange(len(self.point))).astype(float), np.zeros(len(columns)))

    def fixes(self, rows: Matrix) -> Array:
        """Return True for each linear function that has one value all over the face."""
        return np.asarray(~product_without_noise(rows, self.directions).any(axis=1))

    def completed(self, coef: Array) -> Array:
        """Return the point of the face that has the free coefficients of `coef`."""
        completed: Array = self.point + self.directions @ coef[self.free]
        return completed

    def multipliers(self, gradient: Array, rounding: Array) -> tuple[Array, Array]:
        """Return the λ with rowsᵀλ = gradient, at a minimum on the face, and what rounding may have done to each."""
        inverse = np.linalg.inv(self.rows[:, self.pivots].T)
        return inverse @ gradient[self.pivots], np.abs(inverse) @ rounding[self.pivots]


@stored("FaceFactorisation", "inner", "directions", "lengths", "shift")
@dataclass(frozen=True, eq=False)
class FaceFactorisation(Factorisation):
    """The factorisation of a design on a face, told in all the coefficients: M = N·(NᵀAᵀAN)⁻¹·Nᵀ for directions N.

    Attributes:
        inner: The factorisation of A·N, which has no shift of its own.
        directions: N, in the shifted columns.
        lengths: The lengths of the user's columns.
    """

    inner: Factorisation
    directions: Array
    lengths: Array
    shift: Array | None = None

    @property
    def norms(self) -> Array:
        return self.lengths

    def forward(self, rows: Array) -> Array:
        return self.inner.forward(rows @ self.directions)

    def backward(self, z: Array) -> Array:
        coef: Array = self.directions @ self.inner.backward(z)
        return coef

    def whiten(self, rows: Matrix) -> Array:
        """A function that the constraints fix gets a variance of exactly zero."""
        of_shifted = self.less_shift(rows)
        return self.inner.forward(product_without_noise(of_shifted, self.directions))

    def less_shift(self, rows: Matrix) -> Array:
        array: Array = rows if isinstance(rows, np.ndarray) else rows.toarray()
        return array if self.shift is None else array - array[..., :1] * self.shift

    @lazy
    def kappa_b(self) -> Array:
        return column_norms(self.whiten(np.eye(len(self.lengths))).T)
