"""All that discriminant analysis needs of the rows: each class's cases and mean, and the scatter about those means.

The scatter is held as a triangle R, whose RᵀR is the sum of squares and products within the classes. Two sets of rows
merge by stacking their triangles on a row for each class, which carries the gap between its two means (Chan, Golub and
LeVeque 1979). So no sum of squares is ever subtracted from another.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from lsmodels.common import Array, lazy
from lsmodels.errors import FitError
from lsmodels.solvers.cell_sums import CellSummer
from lsmodels.solvers.factorisation import r_factor
from lsmodels.solvers.likelihood.classes import ClassCoding
from lsmodels.solvers.likelihood.problem import with_weight
from lsmodels.solvers.linear.dense import (
    PIECE_ROWS,
    PIECE_ROWS_PER_COLUMN,
    cholesky_triangle,
    drop_aliased,
    rounding_noise,
)
from lsmodels.solvers.rows import Block, Rows, pick
from lsmodels.storage.declaration import stored

# Cross-products are several times as fast as QR, but square the condition number. Where that of the correlations within
# the classes is no more than this, they cost under one digit more.
MOST_SQUARED_CONDITION = 50.0


@stored("ClassMoments", "cases", "means", "root", "shift")
@dataclass(frozen=True, eq=False)
class ClassMoments:
    """The columns are those of the design, so the first is the intercept, with means of 1 and no scatter.

    Attributes:
        cases: The sum of the weights in each class.
        means: A row for each class, less the shift.
        root: A matrix whose cross-products are those of the rows less their class's mean.
        shift: What was subtracted from each column.
    """

    cases: Array
    means: Array
    root: Array
    shift: Array

    @staticmethod
    def of(rows: Rows, coding: ClassCoding) -> "ClassMoments":
        """Return the moments, in one pass."""
        shift = rows.centre()[0]
        assert shift is not None
        moments = rows.fold(lambda block: ClassMoments.of_block(block, coding, shift), ClassMoments.merged, shift)
        if not np.isfinite(moments.triangle).all():
            raise FitError("the design overflows double precision; rescale the largest columns or weights")
        return moments

    @staticmethod
    def of_block(block: Block, coding: ClassCoding, shift: Array) -> "ClassMoments":
        """Return the moments of a block whose columns are already shifted. This may overwrite them."""
        pieces = (_of_dense(piece, coding, shift) for piece in dense_pieces(with_weight(block)))
        return functools.reduce(ClassMoments.merged, pieces)

    def merged(self, other: "ClassMoments") -> "ClassMoments":
        cases, gaps = self.cases + other.cases, other.means - self.means
        share = other.cases / np.where(cases > 0, cases, 1.0)
        root = r_factor(np.vstack([self.root, other.root, np.sqrt(self.cases * share)[:, None] * gaps]))
        return ClassMoments(cases, self.means + share[:, None] * gaps, root, self.shift)

    @property
    def df_within(self) -> float:
        return float(self.cases.sum()) - len(self.cases)

    @lazy
    def triangle(self) -> Array:
        """The triangle of the shifted design itself, in which the classes play no part."""
        return r_factor(np.vstack([np.sqrt(self.cases)[:, None] * self.means, self.root]))

    @lazy
    def _noise(self) -> Array:
        return rounding_noise(_with_response(self.triangle), self.shift)

    def independent(self, columns: Array) -> Array:
        """Return those of some columns that aren't aliased with the intercept or with earlier ones among them."""
        with_intercept = np.union1d(columns, [0]).astype(np.intp)
        return self._independent_in(self.triangle, with_intercept)[1:]

    def varying_within(self, columns: Array) -> Array:
        """Return those of some columns that the classes and the earlier ones among them leave something of."""
        return self._independent_in(self.root, columns)

    def _independent_in(self, root: Array, columns: Array) -> Array:
        if not len(columns):
            return columns
        kept: Array = columns[drop_aliased(r_factor(_with_response(root[:, columns])), self._noise[columns])[0]]
        return kept

    def within_root(self, columns: Array) -> Array:
        """Return the square triangle of the scatter of some columns, all of which must vary within the classes."""
        return r_factor(self.root[:, columns])

    def separation(self, columns: Array) -> float:
        """Return minus the logarithm of Wilks' lambda, for columns that all vary within the classes."""
        if not len(columns):
            return 0.0
        means = self.means[:, columns]
        between = np.sqrt(self.cases)[:, None] * (means - np.average(means, axis=0, weights=self.cases))
        whitened = linalg.solve_triangular(self.within_root(columns), between.T, trans="T")
        return float(np.log1p(linalg.svdvals(whitened)[: len(self.cases) - 1] ** 2).sum())


def _with_response(columns: Array) -> Array:
    """The routines of least squares take a response in the last column. Any will do."""
    return np.column_stack([columns, np.zeros(len(columns))])


def dense_pieces(block: Block) -> Iterator[Block]:
    """Return a dense block as it is, and a sparse one in dense pieces of moderate size."""
    if isinstance(block.x, np.ndarray):
        yield block
        return
    x, step = block.x.tocsr(), max(PIECE_ROWS_PER_COLUMN * block.x.shape[1], PIECE_ROWS)
    for start in range(0, max(len(block.y), 1), step):
        rows = slice(start, start + step)
        yield Block(x[rows].toarray(order="F"), block.y[rows], pick(block.weights, rows))


def _of_dense(block: Block, coding: ClassCoding, shift: Array) -> ClassMoments:
    x, weights, codes = np.asfortranarray(block.x), block.weights, coding.codes(block)
    summer = CellSummer(codes, coding.count)
    cases = summer.sums(np.ones(len(codes)) if weights is None else weights)
    divisors, means = np.where(cases > 0, cases, 1.0), np.zeros((coding.count, x.shape[1]))
    means[:, 0] = cases > 0
    for position, column in enumerate(x.T[1:], start=1):
        for _ in range(2):  # the second round takes up the rounding of the first, so a constant leaves exactly nothing
            step = summer.sums(column if weights is None else column * weights) / divisors
            column -= step.take(codes)
            means[:, position] += step
    root = _root_of(x[:, 1:] if weights is None else x[:, 1:] * np.sqrt(weights)[:, None])
    return ClassMoments(cases, means, np.column_stack([np.zeros(len(root)), root]), shift)


def _root_of(centred: Array) -> Array:
    """Return the triangle of some rows: from their cross-products if that costs no digits, and otherwise by QR."""
    rows, width = centred.shape
    if rows > width:
        gram = np.zeros((width + 1, width + 1))
        gram[:-1, :-1] = centred.T @ centred
        if (cholesky := cholesky_triangle(gram)) is not None and cholesky[1] <= MOST_SQUARED_CONDITION:
            return cholesky[0][:-1, :-1]
    return r_factor(centred)
