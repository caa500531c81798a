"""Each row's probabilities from the fit without it.

Leaving out a row moves its own class's mean, takes a matrix of rank one from the scatter, and changes the priors if
those are the classes' shares. The inverse of the new scatter follows from the old by Sherman and Morrison's formula, so
nothing is refitted. That fails only for a *dominant* row, such as a miscoded one, which has nearly all the scatter in
some direction or nearly all the weight of its class. There is at most about one for each column and class. The moments
of all other rows are then taken once, and the dominant ones are merged into them, all but one at a time.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from lsmodels.common import Array
from lsmodels.models.lda.moments import ClassMoments, dense_pieces
from lsmodels.models.lda.rule import BayesRule
from lsmodels.solvers.likelihood.classes import ClassCoding
from lsmodels.solvers.rows import Block, Rows, StoredRows, add, dense, shifted

# A row is dominant if the others have less than this share. The formula divides by the share, which it finds by a
# subtraction, and so it would lose more than six digits.
LEAST_REMAINDER = 1e-6


def _weights(block: Block) -> Array:
    return np.ones(len(block.y)) if block.weights is None else block.weights


@dataclass(frozen=True, eq=False)
class LeavingOut:
    """The fits that each lack one case.

    Attributes:
        rule: That of all the rows.
        coding: Of the response.
        fixed_prior: Whether the priors were given. Otherwise they are the shares of the remaining cases.
        by_copy: Whether the weights count copies of the rows, of which one is left out. Otherwise the whole row is.
    """

    rule: BayesRule
    coding: ClassCoding
    fixed_prior: bool
    by_copy: bool

    def probabilities(self, rows: StoredRows) -> Array:
        """Return a column for each class. A row has NaN if it has no weight, or the others can't classify it."""
        probabilities, is_dominant = map(np.concatenate, rows.fold(lambda b: tuple([v] for v in self._by_formula(b))))
        if is_dominant.any():
            probabilities[is_dominant] = self._of_dominant_rows(rows)[1]
        return probabilities

    def confusion(self, rows: Rows) -> Array:
        """Return the cases of each class by their likeliest class. A last column has those that have none."""

        def reduce(block: Block) -> tuple[Array, int]:
            probabilities, is_dominant = self._by_formula(block)
            return self._tally(block._replace(weights=_weights(block) * ~is_dominant), probabilities), is_dominant.sum()

        cases, dominant = rows.fold(reduce)
        return cases + self._tally(*self._of_dominant_rows(rows)) if dominant else cases

    def _tally(self, block: Block, probabilities: Array) -> Array:
        count, has_weight = self.coding.count, _weights(block) > 0
        chosen = np.where(np.isnan(probabilities[:, 0]), count, probabilities.argmax(axis=1))
        cells = self.coding.codes(block) * (count + 1) + chosen
        cases = np.bincount(cells[has_weight], _weights(block)[has_weight], count * (count + 1))
        return cases.reshape(count, -1).astype(float)

    def _taken(self, block: Block) -> Array:
        """Return the weight that leaves with each row."""
        return np.minimum(_weights(block), 1.0) if self.by_copy else _weights(block)

    def _by_formula(self, block: Block) -> tuple[Array, Array]:
        """Return the probabilities, and True for each dominant row, in which they are NaN."""
        taken, codes, moments = self._taken(block), self.coding.codes(block), self.rule.moments
        can_leave = (taken > 0) & (taken < moments.cases[codes]) & (taken < moments.df_within)
        if moments.df_within == len(self.rule.columns) and (self.by_copy or block.weights is None):
            can_leave[:] = False  # the scatter of any fewer cases is singular
        logs, start = np.full((len(codes), self.coding.count), np.nan), 0
        with np.errstate(all="ignore"):
            for piece in dense_pieces(block):
                x, own = self.rule.columns_of(piece), np.where(can_leave, codes, -1)[start : start + len(piece.y)]
                for position in np.unique(own[own >= 0]):
                    rows = np.flatnonzero(own == position)
                    logs[start + rows] = self._logs(position, x[rows], taken[start + rows, None])
                start += len(piece.y)
            return special.softmax(logs, axis=1), can_leave & np.isnan(logs[:, 0])

    def _logs(self, own: int, x: Array, taken: Array) -> Array:
        """Return the log-probabilities of some rows of one class, but for a constant in each row."""
        rule, cases, df = self.rule, self.rule.moments.cases, self.rule.moments.df_within
        whitened, gaps = (x - rule.means[own]) @ rule.sphering, rule.gaps_from(own)
        stretch = cases[own] / (cases[own] - taken)  # of the row's distance from its class's mean
        pull = taken * stretch / df  # the scatter loses this times the row's outer product
        squares, along = (whitened**2).sum(axis=1, keepdims=True), whitened @ gaps.T
        remainder = 1 - pull * squares

        distances = squares - 2 * along + (gaps**2).sum(axis=1) + pull * (squares - along) ** 2 / remainder
        distances[:, [own]] = stretch**2 * squares / remainder
        logs = np.log(rule.prior) - (df - taken) / df * distances / 2
        if not self.fixed_prior:
            logs[:, [own]] -= np.log(stretch)
        return np.where(remainder / stretch > LEAST_REMAINDER, logs, np.nan)

    def _moments(self, block: Block) -> ClassMoments:
        shift = self.rule.moments.shift
        return ClassMoments.of_block(block._replace(x=shifted(block.x, shift)), self.coding, shift)

    def _of_dominant_rows(self, rows: Rows) -> tuple[Block, Array]:
        """Return those rows, and their probabilities."""

        def reduce(block: Block) -> tuple[ClassMoments, tuple[list[Array], ...]]:
            is_dominant, weights = self._by_formula(block)[1], _weights(block)
            own = np.flatnonzero(is_dominant)
            others = self._moments(block._replace(weights=weights * ~is_dominant))
            return others, ([dense(block.x[own])], [block.y[own]], [weights[own]])

        others, parts = rows.fold(reduce, lambda first, then: (first[0].merged(then[0]), add(first[1], then[1])))
        x, y, weights = map(np.concatenate, parts)
        dominant, columns = Block(x, y, weights), self.rule.columns
        probabilities = np.full((len(y), self.coding.count), np.nan)
        with np.errstate(all="ignore"):
            for row, taken in enumerate(np.diag(self._taken(dominant))):
                moments = others.merged(self._moments(Block(x, y, weights - taken)))
                if moments.cases.all() and len(moments.varying_within(columns)) == len(columns):
                    rule = BayesRule(moments, columns, self.rule.prior if self.fixed_prior else moments.cases)
                    log_odds = rule.log_odds().predictor(Block(x[[row]], y[[row]]))
                    probabilities[row] = special.softmax(np.append(0.0, log_odds))
        return dominant, probabilities
