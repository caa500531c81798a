"""The rows of a lasso, held whole, since a path passes over them hundreds of times."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array, Matrix, lazy
from lsmodels.solvers.glm.distribution import RowTerms
from lsmodels.solvers.glm.families import LEAST_SQUARES, Family
from lsmodels.solvers.lasso.penalty import ColumnPenalty, ColumnSpread, PenaltyRule
from lsmodels.solvers.rows import pick

# Below this share of the columns, copying those that have a coefficient costs less than multiplying by all.
FEW_USED = 0.2
# A path meets its conditions to this share of the largest gradient that residuals of their size could give. That is
# far below anything a table or a choice of penalty can show, and well above the rounding of cross-products.
PATH_TOLERANCE = 1e-10
# On the scale of a link, residuals count as at least this large. Those of a training part that unpenalised columns
# separate would shrink for ever.
LEAST_RESIDUAL = 1e-3


class PathPoint(NamedTuple):
    """The solution at one penalty."""

    coef: Array
    deviance: float
    converged: bool


@dataclass(frozen=True, eq=False)
class LassoRows:
    """Rows with positive weights, under a family with its canonical link.

    Attributes:
        x: The shifted columns, dense or CSC.
        y: The response. A Gaussian one has had its origin and its offset subtracted.
        disjoint: True for some columns of which no two have an entry in the same row, as the dummies of a factor.
        known_spread: The columns' spread, if it need not be computed.
    """

    x: Matrix
    y: Array
    weights: Array
    offset: Array | None
    family: Family
    disjoint: Array
    known_spread: ColumnSpread | None = None

    @property
    def width(self) -> int:
        return int(self.x.shape[1])

    @property
    def other_columns(self) -> int:
        """The number of columns that aren't `disjoint`, whose cross-products are held as a dense matrix."""
        return int(np.count_nonzero(~self.disjoint))

    @lazy
    def is_gaussian(self) -> bool:
        return self.family == LEAST_SQUARES

    @lazy
    def spread(self) -> ColumnSpread:
        return self.known_spread or ColumnSpread.of(self.x, self.weights)

    @lazy
    def response_spread(self) -> ColumnSpread:
        return ColumnSpread.of(self.y[:, None], self.weights)

    @lazy
    def lengths(self) -> Array:
        return self.spread.lengths

    def take(self, rows: Array | slice) -> "LassoRows":
        x = self.x[rows]
        if isinstance(x, np.ndarray) and not isinstance(rows, slice):
            x = np.asfortranarray(x)
        return LassoRows(x, self.y[rows], self.weights[rows], pick(self.offset, rows), self.family, self.disjoint)

    def of(self, columns: Array) -> "LassoRows":
        """Return the rows with only these columns."""
        if len(columns) == self.width and (np.diff(columns) > 0).all():
            return self
        spread = self.spread._replace(mean=self.spread.mean[columns], squares=self.spread.squares[columns])
        return replace(self, x=self.x[:, columns], disjoint=self.disjoint[columns], known_spread=spread)

    def predictor(self, coef: Array) -> Array:
        """Return the linear predictor; for a matrix with coefficients in each row, a row for each of those."""
        used = np.flatnonzero(coef if coef.ndim == 1 else coef.any(axis=0))
        x, coef = (self.x[:, used], coef[..., used]) if len(used) < FEW_USED * self.width else (self.x, coef)
        linear: Array = coef @ x.T if isinstance(x, np.ndarray) else (x @ coef.T).T
        if self.offset is not None:
            linear += self.offset
        return linear

    def terms(self, predictor: Array) -> RowTerms:
        """Return each row's weighted deviance and its derivatives."""
        if self.is_gaussian:
            residual = self.y - predictor
            score = self.weights * residual
            return RowTerms(score * residual, score, self.weights, self.weights)
        return self.family.terms(self.y, self.weights, predictor)

    def slack(self, score: Array) -> Array:
        """Return by how much each coefficient on a path may miss its condition, given the rows' scores."""
        least = (LEAST_RESIDUAL * self.family.predictor_unit) ** 2 * self.spread.weight
        slack: Array = PATH_TOLERANCE * np.sqrt(score @ (score / self.weights) + least) * self.lengths
        return slack

    def unit_penalty(self, rule: PenaltyRule) -> ColumnPenalty:
        return rule.unit_penalty(self.spread, self.response_scale(rule, self.response_spread))

    def response_scale(self, rule: PenaltyRule, response: ColumnSpread) -> float:
        """Return what glmnet divides the response by: if Gaussian, its root mean square about any intercept."""
        if not self.is_gaussian:
            return 1.0
        length = response.lengths if rule.shift is None else np.sqrt(response.squares)
        return float(length[0] / np.sqrt(response.weight)) or 1.0

    @property
    def is_one_sided(self) -> bool:
        """Whether the responses are all 0, or all successes, so that an intercept would be infinite."""
        if self.is_gaussian:
            return False
        return not self.y.any() or (self.family.distribution.is_proportion and bool((self.y == 1).all()))
