"""The likelihood of the cumulative link model (McCullagh 1980): P(class ≤ k) = F(ζₖ − η), with η = x·β + offset.

The thresholds ζ take the intercept's place, so they absorb the shift of the columns. They are maximised as they are,
not as logarithms of their gaps, since the log-likelihood is then concave. Thresholds out of order make it NaN, which
the trust region treats as any step that went too far.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from lsmodels.common import Array, Matrix, lazy
from lsmodels.solvers.factorisation import r_factor
from lsmodels.solvers.likelihood.classes import ClassCoding
from lsmodels.solvers.likelihood.coordinates import Basis, Coordinates, require_few_coefficients
from lsmodels.solvers.likelihood.latent import IntervalTerms, Latent
from lsmodels.solvers.likelihood.predictors import weighted_products
from lsmodels.solvers.likelihood.problem import Likelihood, Sums
from lsmodels.solvers.rows import Block, dense


@dataclass(frozen=True, eq=False)
class CumulativeLikelihood(Likelihood):
    """The coefficients are the slopes and then the thresholds. The `basis` has an intercept, which gets none."""

    basis: Basis
    coding: ClassCoding
    latent: Latent

    @property
    def slope_count(self) -> int:
        return self.basis.coordinates.rank - 1

    @lazy
    def coordinates(self) -> Coordinates:
        own, slopes, cuts = self.basis.coordinates, self.slope_count, self.coding.count - 1
        require_few_coefficients(slopes + cuts)
        to_user = linalg.block_diag(own.to_user[1:, 1:], np.eye(cuts))
        to_user[slopes:, :slopes] = -own.to_user[0, 1:]
        from_user = linalg.block_diag(own.from_user[1:, 1:], np.eye(cuts))
        from_user[slopes:, : own.size - 1] = -own.from_user[0, 1:]
        # A step moves each ζₖ − η by what it does to that threshold less η's mean, and to η about its mean.
        about_mean = np.pad(own.metric[1:, 1:], ((0, 0), (0, cuts)))
        at_mean = np.hstack([np.tile(-own.metric[0, 1:] / own.metric[0, 0], (cuts, 1)), np.eye(cuts)]) / cuts**0.5
        kept = np.append(own.kept[1:] - 1, own.size - 1 + np.arange(cuts))
        return Coordinates(kept, to_user, from_user, r_factor(np.vstack([about_mean, at_mean])), own.weight)

    def start(self, totals: Array, offset: float) -> Array:
        """Return the maximum without slopes, given the cases of each class, if every row had this offset."""
        thresholds = self.latent.quantile(np.cumsum(totals)[:-1] / totals.sum()) + offset
        return np.append(np.zeros(self.slope_count), thresholds)

    def predictor(self, columns: Matrix, block: Block, working: Array) -> Array:
        """Return η, given the basis's columns."""
        return block._replace(x=columns).predictor(np.append(0.0, working[: self.slope_count]))

    def _terms(self, block: Block, working: Array) -> tuple[Matrix, Array, IntervalTerms]:
        columns, codes = self.basis.columns(block.x), self.coding.codes(block)
        ends = np.concatenate([[-np.inf], working[self.slope_count :], [np.inf]])
        predictor = self.predictor(columns, block, working)
        return columns[:, 1:], codes, self.latent.interval(ends[codes] - predictor, ends[codes + 1] - predictor)

    def sums(self, block: Block, working: Array) -> Sums:
        columns, codes, terms = self._terms(block, working)
        if block.weights is not None:
            terms = IntervalTerms(*(values * block.weights for values in terms))
        classes, slopes = self.coding.count, self.slope_count

        def by_class(values: Array) -> Array:
            return np.bincount(codes, values, classes)

        # Threshold k is the upper end of class k, and the lower end of class k + 1.
        score = np.append(
            -(terms.lower_slope + terms.upper_slope) @ columns,
            by_class(terms.upper_slope)[:-1] + by_class(terms.lower_slope)[1:],
        )
        across = by_class(terms.across)
        diagonal = (by_class(terms.upper_with_move) - across)[:-1] + (by_class(terms.lower_with_move) - across)[1:]
        mixed = -dense(self._at_ends(codes, terms.lower_with_move, terms.upper_with_move).T @ columns)
        information = np.zeros((len(working), len(working)))
        information[:slopes, :slopes] = weighted_products(
            columns, terms.lower_with_move + terms.upper_with_move, columns
        )
        information[slopes:, :slopes], information[:slopes, slopes:] = mixed, mixed.T
        information[slopes:, slopes:] = np.diag(diagonal) + np.diag(across[1:-1], 1) + np.diag(across[1:-1], -1)
        return Sums(float(terms.value.sum()), score, information)

    def _at_ends(self, codes: Array, lower: Array, upper: Array) -> Matrix:
        """Return a sparse matrix of rows by thresholds, with these values at the two ends of each row's class."""
        cuts = self.coding.count - 1
        places = np.column_stack([codes - 1, codes]).clip(0, cuts - 1)  # the value at an open end is zero
        values = np.column_stack([lower, upper])
        return sparse.csr_array((values.ravel(), places.ravel(), 2 * np.arange(len(codes) + 1)), (len(codes), cuts))

    def row_scores(self, block: Block, working: Array) -> Array:
        columns, codes, terms = self._terms(block, working)
        of_slopes = -dense(columns) * (terms.lower_slope + terms.upper_slope)[:, None]
        return np.hstack([of_slopes, dense(self._at_ends(codes, terms.lower_slope, terms.upper_slope))])
