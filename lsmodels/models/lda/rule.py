"""Bayes' rule for normal classes with one covariance, and how sensitive its coefficients are.

With S for the covariance, m for the means and π for the priors, the log-odds of class k against the first are

    log(πₖ/π₁) + (x − (mₖ + m₁)/2)·βₖ,   βₖ = S⁻¹(mₖ − m₁)

S is never formed. Rows are *whitened* by its triangular root, after which each class is a unit sphere about its mean.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from lsmodels.common import Array, lazy
from lsmodels.models.classes.multinom_result import LogOdds
from lsmodels.models.lda.moments import ClassMoments
from lsmodels.solvers.factorisation import SMALL_COLUMNS, Factorisation, column_norms, invert_upper, vector_norm
from lsmodels.solvers.likelihood.multinomial import offset_of_log_odds
from lsmodels.solvers.rows import Block, dense, shifted
from lsmodels.solvers.solution import Solution
from lsmodels.storage.declaration import stored

CERTAIN_LOG_ODDS = 800.0  # against these a probability is below the least number that a double holds
FARTHEST_SCORE = 1e100  # standard deviations; a row farther off is classified as one this far in its direction
NEGLIGIBLE_SPREAD = 1e-10  # of the class means along a discriminant, relative to the first or to 1: it is only rounding


@stored("BayesRule", "moments", "columns", "prior")
@dataclass(frozen=True, eq=False)
class BayesRule:
    """The classes' distributions, in the `columns` of the design that aren't the intercept or aliased."""

    moments: ClassMoments
    columns: Array
    prior: Array

    @lazy
    def sphering(self) -> Array:
        """The triangle G with GGᵀ = S⁻¹, by which rows are whitened."""
        return invert_upper(self.moments.within_root(self.columns)) * math.sqrt(self.moments.df_within)

    @lazy
    def means(self) -> Array:
        """The classes' means, less the shift."""
        return self.moments.means[:, self.columns]

    def columns_of(self, block: Block) -> Array:
        """Return a copy of the block's columns, less the shift."""
        x: Array = dense(block.x[:, self.columns]) - self.moments.shift[self.columns]
        return x

    def gaps_from(self, position: int) -> Array:
        """Return the whitened difference of each class's mean from that of one class."""
        gaps: Array = (self.means - self.means[position]) @ self.sphering
        return gaps

    def log_odds_against(self, position: int, x: Array) -> Array:
        """Return those of every class against one, for rows of `columns_of`. They stay finite however far a row is."""
        deviations, gaps = x - self.means[position], self.gaps_from(position)
        sizes = np.abs(deviations).max(axis=1, keepdims=True, initial=1.0)
        directions = (deviations / sizes) @ self.sphering
        whitened = directions * np.minimum(sizes, FARTHEST_SCORE / column_norms(directions.T)[:, None])
        log_odds: Array = whitened @ gaps.T - (gaps**2).sum(axis=1) / 2 + np.log(self.prior / self.prior[position])
        return log_odds

    # The discriminants.

    @lazy
    def centre(self) -> Array:
        """The point whose scores are zero, less the shift."""
        centre: Array = self.prior @ self.means
        return centre

    @lazy
    def _discriminants(self) -> tuple[Array, Array]:
        if not len(self.columns):
            return np.zeros(0), np.zeros((0, 0))
        whitened, between_df = (self.means - self.centre) @ self.sphering, len(self.prior) - 1
        roots = np.sqrt(self.moments.cases.sum() * self.prior / between_df)
        _, ratios, directions = linalg.svd(roots[:, None] * whitened, full_matrices=False)
        count = min(int(np.count_nonzero(ratios > NEGLIGIBLE_SPREAD * max(ratios[0], 1.0))), between_df)
        scores = whitened @ directions[:count].T
        first_off_centre = (np.abs(scores) > math.sqrt(NEGLIGIBLE_SPREAD) * np.abs(scores).max(axis=0)).argmax(axis=0)
        signs = -np.sign(scores[first_off_centre, np.arange(count)])
        return ratios[:count], self.sphering @ directions[:count].T * signs

    @property
    def sd_ratios(self) -> Array:
        """For each discriminant, its standard deviation between the classes over that within them."""
        return self._discriminants[0]

    @property
    def scaling(self) -> Array:
        """A column for each discriminant, whose sign makes the first class that is off the centre score below zero."""
        return self._discriminants[1]

    def scores(self, block: Block) -> Array:
        scores: Array = (self.columns_of(block) - self.centre) @ self.scaling
        return scores

    # The coefficients.

    @lazy
    def _midpoints(self) -> Array:
        midpoints: Array = (self.means[1:] + self.means[0]) / 2
        return midpoints

    @lazy
    def _slopes(self) -> Array:
        slopes: Array = self.gaps_from(0)[1:] @ self.sphering.T
        return slopes

    def log_odds(self) -> "PosteriorLogOdds":
        centred = np.zeros((len(self.prior) - 1, len(self.moments.shift)))
        centred[:, self.columns] = self._slopes
        centred[:, 0] = np.log(self.prior[1:] / self.prior[0]) - (self._midpoints * self._slopes).sum(axis=1)
        return PosteriorLogOdds(centred, self.moments.shift, self)

    def solution(self) -> Solution:
        """Return the coefficients, with the least-squares problem that responds to changes of the data as they do.

        Let Z be the rows less their class's mean, ν its degrees of freedom, and c the weights by which the rows sum to
        mₖ − m₁. A change E of the data moves βₖ by (ZᵀZ)⁻¹(Eᵀr − ZᵀEβₖ), where r = νc − Zβₖ. That is how a solution of
        least squares moves whose design is Z, whose response is νc and whose residual is r. Since c is orthogonal to Z,
        ‖r‖² is ν²‖c‖² plus ν times the squared distance between the two classes.
        """
        moments, df, centred = self.moments, self.moments.df_within, self.log_odds().centred
        own = np.append(0, self.columns)
        coef = np.full(centred.shape, np.nan)
        coef[:, own] = centred[:, own]
        coef[:, 0] -= centred @ moments.shift
        contrast_norms = np.sqrt(1 / moments.cases[1:] + 1 / moments.cases[0])
        response_norm = df * vector_norm(contrast_norms)
        factorisation = EquationRoots(
            inverse=self.sphering / math.sqrt(df),
            midpoints=self._midpoints + moments.shift[self.columns],
            midpoint_errors=contrast_norms / 2,
            lengths=column_norms(moments.triangle + moments.triangle[:, :1] * moments.shift)[own],
        )
        return Solution(
            factorisation=factorisation,
            coef=coef.ravel(),
            kept=np.add.outer(len(moments.shift) * np.arange(len(coef)), own).ravel(),
            residual_norm=math.hypot(response_norm, math.sqrt(df) * vector_norm(self.gaps_from(0).ravel())),
            response_norm=response_norm,
            dispersion=1.0,
            df_residual=int(df) if df.is_integer() else df,
            dispersion_known=True,
        )


@stored("PosteriorLogOdds", "rule")
@dataclass(frozen=True, eq=False)
class PosteriorLogOdds(LogOdds):
    """Log-odds that keep their differences where the first class is out of the question.

    There they are huge, and their rounding would decide among the other classes. So they are worked out against the
    likeliest class, and put no higher than `CERTAIN_LOG_ODDS`, which changes no probability.
    """

    rule: BayesRule

    def predictor(self, block: Block) -> Array:
        with np.errstate(all="ignore"):
            log_odds: Array = (self.centred @ shifted(block.x, self.shift).T).T
            far = np.flatnonzero(~(log_odds.max(axis=1) < CERTAIN_LOG_ODDS) | np.isinf(log_odds.min(axis=1)))
            if len(far):
                log_odds[far] = self._of_far_rows(self.rule.columns_of(block._replace(x=block.x[far])))
        return (log_odds.T + offset_of_log_odds(block.offset)).T

    def _of_far_rows(self, x: Array) -> Array:
        logs = self.rule.log_odds_against(0, x)
        likeliest = logs.argmax(axis=1)
        for position in np.unique(likeliest):
            logs[likeliest == position] = self.rule.log_odds_against(position, x[likeliest == position])
        log_odds: Array = logs[:, 1:] - np.maximum(logs[:, :1], logs.max(axis=1, keepdims=True) - CERTAIN_LOG_ODDS)
        return log_odds


@stored("EquationRoots", "inverse", "midpoints", "midpoint_errors", "lengths")
@dataclass(frozen=True, eq=False)
class EquationRoots(Factorisation):
    """The factorisation for `BayesRule.solution`, with a block for the log-odds of each class.

    The slopes of all share one triangle. An intercept moves with its slopes, and with the midpoint of its two classes.

    Attributes:
        inverse: The inverse of the triangle of the scatter within the classes.
        midpoints: A row for each block, in the user's columns.
        midpoint_errors: The length of the weights by which the rows sum to each midpoint.
        lengths: Those of the user's columns, in any one block.
    """

    inverse: Array
    midpoints: Array
    midpoint_errors: Array
    lengths: Array

    shift = None

    @property
    def norms(self) -> Array:
        return np.tile(self.lengths, len(self.midpoints))

    @property
    def small(self) -> bool:
        return len(self.norms) <= SMALL_COLUMNS

    def _in_blocks(self, rows: Array) -> tuple[Array, Array]:
        blocks = rows.reshape(*rows.shape[:-1], len(self.midpoints), len(self.lengths))
        return blocks[..., :1], blocks[..., 1:]

    def forward(self, rows: Array) -> Array:
        first, others = self._in_blocks(rows)
        parts = [first * self.midpoint_errors[:, None], (others - first * self.midpoints) @ self.inverse]
        return np.concatenate(parts, axis=-1).reshape(rows.shape)

    def backward(self, z: Array) -> Array:
        first, others = self._in_blocks(z.T)
        slopes = others @ self.inverse.T
        intercepts = first * self.midpoint_errors[:, None] - (slopes * self.midpoints).sum(axis=-1, keepdims=True)
        return np.concatenate([intercepts, slopes], axis=-1).reshape(z.T.shape).T

    @property
    def kappa_b(self) -> Array:
        of_intercepts = np.hypot(self.midpoint_errors, column_norms((self.midpoints @ self.inverse).T))
        return np.column_stack([of_intercepts, np.tile(column_norms(self.inverse.T), (len(of_intercepts), 1))]).ravel()
