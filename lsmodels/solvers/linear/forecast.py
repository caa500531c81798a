"""What the sparse route will cost, told before it starts, from one pass over the rows."""

from typing import NamedTuple

import numpy as np

from lsmodels.solvers.elimination import LARGEST_CORE, EliminatedRounds, cholesky_cost
from lsmodels.solvers.linear.reduction import columns_alone, fold_tables, fold_weighted
from lsmodels.solvers.linear.unit_gram import UnitGram
from lsmodels.solvers.rows import Rows, add
from lsmodels.solvers.sparse_products import sparse_gram

INVERSE_COST = 2  # factorisations, which the standard errors take
MATRICES_HELD = 3  # of the core's size: one step's triangle, the next one's, and a copy or the inverse
BYTES_PER_VALUE = 8


class Forecast(NamedTuple):
    """The cost of a fit with its standard errors."""

    operations: float  # of the BLAS, or their like in time
    dense_columns: int  # the order of the largest dense matrix
    possible: bool

    @property
    def memory(self) -> float:
        """The bytes that the dense matrices take."""
        return MATRICES_HELD * BYTES_PER_VALUE * float(self.dense_columns) ** 2


def dense_operations(columns: int, factorisations: int) -> float:
    """Return the cost of a fit whose core has so many columns."""
    return (factorisations + INVERSE_COST) * cholesky_cost(columns)


def forecast(rows: Rows, factorisations: int) -> Forecast:
    """Return the cost of a fit that factorises the cross-products of these sparse rows so many times."""
    rows = rows.with_tables()
    if rows.has_tables:
        gram = fold_tables(rows, columns_alone, None)[0].sparse()
    else:
        gram, _ = fold_weighted(rows, columns_alone, None, lambda x, _: sparse_gram(x), add)
    squares = gram.diagonal()
    plan = UnitGram.of(gram, np.flatnonzero((squares > 0) & np.isfinite(squares))).plan
    operations = (factorisations + INVERSE_COST) * plan.cost
    if isinstance(plan, EliminatedRounds):
        return Forecast(operations, plan.core_width, possible=plan.core_width <= LARGEST_CORE)
    return Forecast(operations, plan.widest_front, possible=True)
