"""The columns among which Newton's steps are taken, with cross-products that last from one step to the next."""

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.lasso.active_set import most_urgent
from lsmodels.solvers.lasso.curvature import (
    MANY_COLUMNS,
    MOST_COLUMNS_PER_ROW,
    ColumnProducts,
    WholeProducts,
    products_of,
)
from lsmodels.solvers.lasso.penalty import ColumnPenalty
from lsmodels.solvers.lasso.problem import LassoRows

LEAST_CANDIDATES = 20  # columns outside the model that are considered, or else as many as are in it
# A column is a candidate if its gradient is within this share of its penalty. On the usual grid for wide data that is
# about the strong rule of glmnet. One that it misses costs another pass over all columns.
NEAR_SHARE = 0.05
MOST_GROWTH = 1.25  # a set that would be this many times as large as is needed starts afresh
# Cross-products serve until a row's working weight has changed by this share. That changes only how fast the steps
# converge, not where to: each leaves at most this share of the distance.
STALE_SHARE = 0.05


class WorkingSet:
    """Some of the columns. Newcomers go last, so that the others keep their cross-products and their factor."""

    def __init__(self, whole: LassoRows) -> None:
        self.whole = self.rows = whole
        self.columns: Array = np.arange(whole.width)
        self._products: ColumnProducts | None = None
        self._weights = whole.weights  # those of the cross-products

    def choose(self, coef: Array, excess: Array, slack: Array, penalty: ColumnPenalty) -> Array:
        """Take in the columns that are in the model or nearest to entering it, and return all that are in the set."""
        needed = (coef != 0) | (penalty.l1 == 0)
        # Those within their slack above the penalty, as copies of a column are, must not crowd out any that are unmet.
        near = (((excess > slack) | ((excess > -NEAR_SHARE * penalty.l1) & (excess <= 0))) & ~needed).nonzero()[0]
        needed[most_urgent(near, excess, penalty, max(LEAST_CANDIDATES, int(needed.sum())))] = True
        columns = needed.nonzero()[0]
        needed[self.columns] = False
        grown = np.concatenate([self.columns, needed.nonzero()[0]])
        most = min(MOST_GROWTH * len(columns), MOST_COLUMNS_PER_ROW * len(self.whole.y))
        if self._products is not None and MANY_COLUMNS <= len(grown) <= most:
            columns = grown
        else:
            self._products = None
        if not np.array_equal(columns, self.columns):
            self.columns, self.rows = columns, self.whole.of(columns)
        return self.columns

    def products(self, weights: Array) -> ColumnProducts:
        """Return the cross-products of the set, for these working weights or nearly the same."""
        products, x = self._products, self.rows.x
        if (
            products is not None
            and self.rows.width >= MANY_COLUMNS
            and (np.abs(weights - self._weights) <= STALE_SHARE * weights).all()
        ):
            if len(products.diagonal) == self.rows.width:
                return products
            if isinstance(products, WholeProducts) and isinstance(x, np.ndarray):
                self._products = products.extended(x, self._weights)
                return self._products
        self._products, self._weights = products_of(x, weights, self.rows.disjoint), weights
        return self._products
