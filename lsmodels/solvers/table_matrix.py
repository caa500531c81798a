"""A block of a design in which factors stay codes, and whose products come from small tables.

The rows are sorted into the *cells* of a few *groupings*, each of which crosses some factors. A *strip* is a set of
columns whose values depend only on the row's cell in one grouping, perhaps times one number of the row, its multiplier.
So in `y ~ a*b + x:a` one strip has the columns of a, b and a:b, and a second, with the multiplier x, those of x:a.

    x @ coef   is, for each strip, a look-up in the table of its cells' values
    u @ x      is a sum of u by cells, to which the contrasts are applied afterwards

A strip thus costs as much as one column, however many it has. `cross_tables.py` has the cross-products.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array, Matrix, lazy
from lsmodels.solvers.cell_sums import CellSummer


class Strip(NamedTuple):
    """Some columns of the design. Row i of them is coding[codes[grouping][i]] · multipliers[multiplier][i]."""

    grouping: int
    multiplier: int | None
    coding: Matrix  # cells by columns, dense or CSR
    columns: Array  # their positions in the design

    def rows_of_coding(self, cells: Array) -> Array:
        """Return the coding of these cells as an array."""
        rows: Array = self.coding[cells] if isinstance(self.coding, np.ndarray) else self.coding[cells].toarray()
        return rows


@dataclass(frozen=True, eq=False)
class TableMatrix:
    """A matrix with the products `x @ coef`, `u @ x` and `x.T @ u`. Each column is either plain or in one strip."""

    width: int
    plain: Array  # the columns that are written out, each as a row
    plain_columns: Array  # their positions in the design
    strips: tuple[Strip, ...]
    codes: tuple[Array, ...]  # for each grouping, every row's cell
    multipliers: Array  # each as a row

    __array_ufunc__ = None  # so that NumPy leaves `u @ x` to this class

    @property
    def shape(self) -> tuple[int, int]:
        return self.plain.shape[1], self.width

    @property
    def T(self) -> "_Transposed":
        return _Transposed(self)

    def __matmul__(self, coef: Array) -> Array:
        if coef.ndim == 2:
            products = np.empty((coef.shape[1], self.shape[0]))
            for position, column in enumerate(coef.T):
                products[position] = self @ column
            return products.T
        total: Array = coef[self.plain_columns] @ self.plain
        for strip in self.strips:
            by_cell = strip.coding @ coef[strip.columns]
            total += self.multiplied(strip, by_cell.take(self.codes[strip.grouping]))
        return total

    def __rmatmul__(self, values: Array) -> Array:
        if values.ndim == 2:
            return np.array([row @ self for row in values]).reshape(len(values), self.width)
        products = np.zeros(self.width)
        products[self.plain_columns] = self.plain @ values
        for strip in self.strips:
            products[strip.columns] = self.sums_by_cell(strip, self.multiplied(strip, values)) @ strip.coding
        return products

    def __abs__(self) -> "TableMatrix":
        strips = tuple(strip._replace(coding=abs(strip.coding)) for strip in self.strips)
        return replace(self, plain=np.abs(self.plain), strips=strips, multipliers=np.abs(self.multipliers))

    def multiplied(self, strip: Strip, values: Array) -> Array:
        """Return a number for each row times the strip's multiplier, if it has one."""
        return values if strip.multiplier is None else values * self.multipliers[strip.multiplier]

    def sums_by_cell(self, strip: Strip, values: Array) -> Array:
        """Return the sum of a number for each row within each of the strip's cells."""
        if strip.grouping not in self._summers:
            self._summers[strip.grouping] = CellSummer(self.codes[strip.grouping], strip.coding.shape[0])
        return self._summers[strip.grouping].sums(values)

    @lazy
    def _summers(self) -> dict[int, CellSummer]:
        return {}

    def toarray(self) -> Array:
        """Return the matrix written out, column-major."""
        columns = np.empty(self.shape[::-1])
        columns[self.plain_columns] = self.plain
        for strip in self.strips:
            columns[strip.columns] = self.multiplied(strip, strip.rows_of_coding(self.codes[strip.grouping]).T)
        return columns.T

    def with_rows_times(self, by: Array) -> "TableMatrix":
        """Return the matrix with each row multiplied by its number. Strips without a multiplier get that as one."""
        last = len(self.multipliers)
        strips = tuple(strip._replace(multiplier=last) if strip.multiplier is None else strip for strip in self.strips)
        return replace(self, plain=self.plain * by, strips=strips, multipliers=np.vstack([self.multipliers * by, by]))

    def __getitem__(self, index: slice | Array | tuple[slice, Array]) -> "TableMatrix":
        """Return some rows, `x[rows]`, or some distinct columns, `x[:, columns]`."""
        if isinstance(index, tuple):
            assert index[0] == slice(None)
            return self._of_columns(index[1])
        codes = tuple(codes[index] for codes in self.codes)
        return replace(self, plain=self.plain[:, index], codes=codes, multipliers=self.multipliers[:, index])

    def _of_columns(self, columns: Array) -> "TableMatrix":
        position = np.full(self.width, -1)
        position[columns] = np.arange(len(columns))
        strips = []
        for strip in self.strips:
            kept = np.flatnonzero(position[strip.columns] >= 0)
            if len(kept):
                coding = strip.coding if len(kept) == len(strip.columns) else strip.coding[:, kept]
                strips.append(strip._replace(coding=coding, columns=position[strip.columns[kept]]))
        kept = np.flatnonzero(position[self.plain_columns] >= 0)
        plain_columns = position[self.plain_columns[kept]]
        return TableMatrix(len(columns), self.plain[kept], plain_columns, tuple(strips), self.codes, self.multipliers)

    def plain_shift(self, shift: Array) -> Array:
        """Return the shift of the plain columns, to be subtracted from `plain`. No other column may have one."""
        of_plain = shift[self.plain_columns]
        assert np.count_nonzero(of_plain) == np.count_nonzero(shift)
        return of_plain[:, None]


@dataclass(frozen=True, eq=False)
class _Transposed:
    matrix: TableMatrix

    __array_ufunc__ = None

    def __rmatmul__(self, coef: Array) -> Array:
        return (self.matrix @ coef.T).T

    def __matmul__(self, values: Array) -> Array:
        return self.matrix.__rmatmul__(values.T).T
