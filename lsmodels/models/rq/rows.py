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


@dataclass(frozen=True, eq=False)
class OrthonormalRows:
    """The rows times their weights, with orthonormal columns `x` and the response `y` less its centre and offset."""

    factorisation: Factorisation  # that made the columns orthonormal
    kept: Array
    x: Array
    y: Array
    used: Array | None  # the rows that have a weight, if there are weights

    @staticmethod
    def of(rows: StoredRows, weights: Array | None) -> "OrthonormalRows":
        shift, origin = rows.centre()

        def prepare(block: Block) -> PreparedBlock[None]:
            squared_weights = None if block.weights is None else block.weights**2
            return PreparedBlock(block.x, response_less(block, origin), squared_weights, sums=None)

        reduction = reduce_rows(rows, prepare, shift, "dense")[0]
        factorisation, kept = reduction.factorisation, reduction.kept
        whitening = factorisation.forward(np.eye(len(kept))).T
        columns, y = np.empty((len(kept), rows.shape[0])), np.empty(rows.shape[0])
        for start in range(0, len(y), BLOCK_ROWS):
            stretch = slice(start, start + BLOCK_ROWS)
            block = rows.block(stretch, shift)
            np.matmul(whitening, dense(kept_columns(block.x, kept)).T, out=columns[:, stretch])
            y[stretch] = response_less(block, origin)
        used = None
        if weights is not None:
            used = np.flatnonzero(weights)
            columns, y = columns.take(used, axis=1) * weights[used], y[used] * weights[used]
        return OrthonormalRows(factorisation=factorisation, kept=kept, x=columns.T, y=y, used=used)
