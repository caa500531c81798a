"""A quantile regression's rows as its solver and its covariances take them."""

from dataclasses import dataclass

import numpy as np

from lsmodels.common import Array
from lsmodels.fit.contract.function import kept_columns
from lsmodels.solvers.factorisation import Factorisation
from lsmodels.solvers.linear.reduction import PreparedBlock, response_less
from lsmodels.solvers.linear.routes import reduce_rows
from lsmodels.solvers.rows import Block, StoredRows, dense

BLOCK_ROWS = 8192  # that are made orthonormal at a time, so that the design itself is never held whole beside them
MOST_VALUES_KEPT = 2**14  # 128 kB; larger orthonormal rows are made again when needed, so that a fit stays small


@dataclass(frozen=True, eq=False)
class OrthonormalRows:
    """The rows times their weights, with orthonormal columns `x` and the response `y` less its centre and offset."""

    whitening: "Whitening"
    x: Array
    y: Array
    used: Array | None  # the rows that have a weight, if there are weights

    @property
    def factorisation(self) -> Factorisation:
        return self.whitening.factorisation

    @property
    def kept(self) -> Array:
        return self.whitening.kept

    @staticmethod
    def of(rows: StoredRows, weights: Array | None) -> "OrthonormalRows":
        shift, origin = rows.centre()

        def prepare(block: Block) -> PreparedBlock[None]:
            squared_weights = None if block.weights is None else block.weights**2
            return PreparedBlock(block.x, response_less(block, origin), squared_weights, sums=None)

        reduction = reduce_rows(rows, prepare, shift, "dense")[0]
        return Whitening(reduction.factorisation, reduction.kept, shift, origin).rows(rows, weights)


@dataclass(frozen=True, eq=False)
class Whitening:
    """How the rows are made orthonormal: the factorisation of the `kept` columns, less their shift."""

    factorisation: Factorisation
    kept: Array
    shift: Array | None
    origin: float

    def rows(self, rows: StoredRows, weights: Array | None) -> OrthonormalRows:
        """Return the orthonormal form of the rows that were factorised."""
        (count, width), kept = rows.shape, self.kept
        whitening = self.factorisation.forward(np.eye(len(kept))).T
        columns, y = np.empty((len(kept), count)), np.empty(count)
        scratch = np.empty(BLOCK_ROWS * width) if count > BLOCK_ROWS else None
        for start in range(0, count, BLOCK_ROWS):
            stretch = slice(start, start + BLOCK_ROWS)
            block = rows.block(stretch, self.shift, scratch)
            np.matmul(whitening, dense(kept_columns(block.x, kept)).T, out=columns[:, stretch])
            y[stretch] = response_less(block, self.origin)
        used = None
        if weights is not None:
            used = np.flatnonzero(weights)
            columns, y = columns.take(used, axis=1) * weights[used], y[used] * weights[used]
        return OrthonormalRows(whitening=self, x=columns.T, y=y, used=used)


@dataclass(frozen=True, eq=False)
class SolvedProgram:
    """What a fit keeps of its linear program, so that its covariances needn't begin afresh."""

    whitening: Whitening
    coef: Array  # of the orthonormal columns
    rows: OrthonormalRows | None  # if they are few

    @staticmethod
    def of(rows: OrthonormalRows, coef: Array) -> "SolvedProgram":
        return SolvedProgram(rows.whitening, coef, rows if rows.x.size <= MOST_VALUES_KEPT else None)
