"""Tests for correlation between the errors of consecutive rows: Durbin and Watson's, and Breusch and Godfrey's.

Let e be the weighted residuals, and Q an orthonormal basis of the weighted design. Both tests need only the sums of
products of each row of [Q e] with the next two, and the first and last rows. One pass makes those.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse, special

from lsmodels.common import Array, Matrix
from lsmodels.inference.sandwich import Linearised, rows_with_weight
from lsmodels.solvers.factorisation import Factorisation
from lsmodels.solvers.rows import Block, Rows, dense, scale_rows, shifted

EXACT_BELOW = 100  # rows; as in lmtest, the Durbin-Watson statistic of more is taken to be normal
LAGS = 2  # the statistic's variance involves rows this far apart
SADDLE_MARGIN = 1e-9  # keeps the search for a saddle point off the pole that ends its range
SAME_EIGENVALUE = 1e-10  # these lie between 0 and 4, so a smaller difference is rounding


class _Stretch(NamedTuple):
    """What some consecutive rows of [Q e] hand on."""

    products: list[Matrix]  # for the lags 1 and 2, the sum of each row's outer product with the row that much later
    with_residual: Array  # the sum of each row times its own residual
    head: Array  # the first rows, for the products across its edges
    tail: Array


def _stretch(table: Matrix, ends: int) -> _Stretch:
    count = table.shape[0]
    products = [table[: max(count - lag, 0)].T @ table[min(lag, count) :] for lag in range(1, LAGS + 1)]
    head, tail = dense(table[: min(ends, count)]).copy(), dense(table[max(count - LAGS, 0) :]).copy()
    return _Stretch(products, table.T @ dense(table[:, [-1]])[:, 0], head, tail)


def _joined(earlier: _Stretch, later: _Stretch, ends: int) -> _Stretch:
    as_matrix = sparse.csr_array if sparse.issparse(earlier.products[0]) else np.asarray
    distances = len(earlier.tail) - np.arange(len(earlier.tail))[:, None] + np.arange(len(later.head))
    products = [
        first + second + as_matrix(earlier.tail).T @ as_matrix((distances == lag) @ later.head)
        for lag, (first, second) in enumerate(zip(earlier.products, later.products, strict=True), start=1)
    ]
    head, tail = np.vstack([earlier.head, later.head])[:ends], np.vstack([earlier.tail, later.tail])[-LAGS:]
    return _Stretch(products, earlier.with_residual + later.with_residual, head, tail)


@dataclass(frozen=True, eq=False)
class SerialSums:
    """The sums over all `count` rows of [Q e]. The last entry of each row, and of each product, is that of e."""

    count: int
    next_row: Array  # the sum of each row's outer product with the next
    row_after_next: Array
    with_residual: Array
    head: Array  # the first two rows, or all rows if there are fewer than EXACT_BELOW
    tail: Array  # the last two

    @staticmethod
    def of(
        rows: Rows, count: int, linearise: Callable[[Block], Linearised], factorisation: Factorisation, scale: float
    ) -> "SerialSums":
        """Make the pass. Rows without weight are skipped, and residuals are divided by `scale` to stay in range."""
        ends = count if count < EXACT_BELOW else LAGS

        def reduce(block: Block) -> _Stretch:
            x, residual, weights = linearise(block)
            used = rows_with_weight(weights)
            column = residual[used, None] / scale
            if isinstance(x, np.ndarray):
                table = np.hstack([factorisation.whiten(x[used]), column])
            else:  # whitening would fill these in, so it is done to their sums
                table = sparse.csc_array(sparse.hstack([shifted(x, factorisation.shift)[used], column]))
            if weights is not None:
                scale_rows(table, np.sqrt(weights[used]))
            return _stretch(table if isinstance(table, np.ndarray) else sparse.csr_array(table), ends)

        products, *others = rows.fold(reduce, lambda earlier, later: _joined(earlier, later, ends))
        if sparse.issparse(products[0]):

            def whiten(table: Array) -> Array:
                return np.concatenate([factorisation.forward(table[..., :-1]), table[..., -1:]], axis=-1)

            products = [whiten(whiten(dense(product)).T).T for product in products]
            others = [whiten(table) for table in others]
        return SerialSums(count, *products, *others)

    @property
    def _df(self) -> int:
        return self.count - (len(self.with_residual) - 1)

    def breusch_godfrey(self) -> float:
        """Return n·R² of the residuals on the design and their own first lag, which is zero in the first row."""
        squares, along_design = self.with_residual[-1], self.with_residual[:-1]
        lag_along_design = self.next_row[-1, :-1]
        lag_squares = squares - self.tail[-1, -1] ** 2 - lag_along_design @ lag_along_design
        covariance = self.next_row[-1, -1] - along_design @ lag_along_design
        return float(self.count * covariance**2 / (lag_squares * squares)) if lag_squares > 0 else math.nan

    def breusch_godfrey_level(self, nominal: float) -> float:
        """Return roughly how often that test rejects independent errors on this design, at a `nominal` level.

        Fitting makes the residuals of like rows negatively correlated, which the test ignores. That matters where
        neighbours are alike in many columns, as in short panels with an effect for each unit.
        """
        spread = math.sqrt(self.count / self._df)
        bias = float(np.trace(self.next_row[:-1, :-1])) * math.sqrt(self.count) / self._df
        cutoff = special.ndtri(nominal / 2) / spread
        return float(special.ndtr(cutoff + bias) + special.ndtr(cutoff - bias))

    def durbin_watson(self) -> tuple[float, float]:
        """Return the statistic, and the chance of one as small if the errors are independent and normal."""
        squares, first, last = self.with_residual[-1], self.head[0, -1], self.tail[-1, -1]
        statistic = max(float((2 * (squares - self.next_row[-1, -1]) - first**2 - last**2) / squares), 0.0)
        if self.count < EXACT_BELOW:
            differences = np.diff(linalg.qr(self.head[:, :-1])[0][:, -self._df :], axis=0)
            return statistic, chance_of_negative(linalg.eigvalsh(differences.T @ differences) - statistic)
        mean, variance = self._durbin_watson_moments()
        return statistic, float(special.ndtr((statistic - mean) / math.sqrt(variance))) if variance > 0 else math.nan

    def _durbin_watson_moments(self) -> tuple[float, float]:
        """Return the mean and the variance of eᵀAe/eᵀe (Durbin and Watson 1971), where eᵀAe sums squared differences.

        A has the bands (−1, 2, −1) and A² has (1, −4, 6, −4, 1), but for their first and last rows.
        """
        next_row, rank, df = self.next_row[:-1, :-1], self.count - self._df, self._df
        ends, neighbours = np.array([self.head[0, :-1], self.tail[-1, :-1]]), [self.head[1, :-1], self.tail[0, :-1]]
        of_a = 2 * np.eye(rank) - next_row - next_row.T - ends.T @ ends  # QᵀAQ
        in_bands = 6 * rank - 8 * np.trace(next_row) + 2 * np.trace(self.row_after_next[:-1, :-1])
        trace_of_a_squared = in_bands - 4 * np.sum(ends * ends) + 2 * np.sum(ends * neighbours)  # of QᵀA²Q
        # The sums of the eigenvalues of A among the residuals, and of their squares.
        total = 2 * (self.count - 1) - np.trace(of_a)
        squares = 2 * (3 * self.count - 4) - 2 * trace_of_a_squared + np.sum(of_a * of_a)
        return float(total / df), float(2 * (squares - total * total / df) / (df * (df + 2)))


def chance_of_negative(multipliers: Array) -> float:
    """Return the chance that independent χ² variables of one degree, times the `multipliers`, have a negative sum.

    This inverts the moment generating function as Imhof (1961) does, but along the line through the saddle point. The
    integrand then doesn't cancel, so a tiny chance keeps its digits.
    """
    from scipy import integrate, optimize

    multipliers = multipliers[np.abs(multipliers) > SAME_EIGENVALUE]
    if not (multipliers < 0).any():
        return 0.0 if len(multipliers) else math.nan
    if multipliers.sum() < 0:
        return 1 - chance_of_negative(-multipliers)
    multipliers = multipliers / -multipliers.min()  # so that E exp(−s·sum/2) exists for s between 0 and 1

    def slope(s: float) -> float:
        return float(-0.5 * np.sum(multipliers / (1 + s * multipliers)) - 1 / s)

    saddle = optimize.brentq(slope, SADDLE_MARGIN, 1 - SADDLE_MARGIN)
    tilted = saddle * multipliers / (1 + saddle * multipliers)

    def integrand(t: float) -> float:
        return float((np.exp(-0.5 * np.log(1 + 1j * t * tilted).sum()) / (1 + 1j * t)).real)

    integral, *_ = integrate.quad(integrand, 0, math.inf, epsabs=0, epsrel=1e-9, limit=200, full_output=True)
    return float(np.exp(-0.5 * np.log1p(saddle * multipliers).sum()) * integral / math.pi)
