"""The exact dependences among the columns of a linear predictor, and the note that names their terms.

Of some dependent columns only the last is aliased, but the data determines none of their coefficients: had another
column come last, the estimates of the rest would differ. To find them, a blend of one term's aliased columns is
regressed on the kept columns. Those that the blend needs are in the dependence.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array, Matrix, agree, counted, joined, listing
from lsmodels.design.coding import Term
from lsmodels.fit.contract.error_models import Weighted
from lsmodels.fit.contract.layout import Layout
from lsmodels.notes import Note
from lsmodels.solvers.linear.dense import DATA_NOISE
from lsmodels.solvers.linear.reduction import PreparedBlock, Reduction
from lsmodels.solvers.linear.routes import reduce_rows
from lsmodels.solvers.rows import Block, Rows, dense, pick, shifted

MOST_NAMED = 3  # dependences that are found and named one by one; any more are taken together
MOST_TERMS_NAMED = 12  # in one dependence, so that the note stays a few lines long
# A column is in a dependence if it supplies more than this share of the blend, and clearly more than rounding could.
LEAST_SHARE = 1e-10
ROUNDING_MARGIN = 100

MARK = "[?]"
LEGEND = f"{MARK}: not determined by the data; the estimate depends on which coefficient was left out"


class Dependence(NamedTuple):
    aliased: Array  # columns
    entangled: Array  # the kept columns that the aliased ones are made of


@dataclass(frozen=True, eq=False)
class DependentColumns:
    """Rows whose first columns are those of a `layout` with aliased coefficients.

    `observed` gives a block's weights. `shift` is subtracted from the columns to save digits, unless the rows hold
    them `already_shifted`. It is subtracted here and not by the fold, since a design shifts no factor's columns, and a
    quantile fit does.
    """

    rows: Rows
    layout: Layout
    observed: Callable[[Block], Weighted]
    shift: Array | None
    already_shifted: bool = False

    @property
    def _whole_shift(self) -> Array | None:
        """The shift, with zeros for any columns of the rows beyond the layout's."""
        return None if self.shift is None else np.pad(self.shift, (0, self.rows.shape[1] - len(self.shift)))

    @property
    def _subtracted(self) -> Array | None:
        return None if self.already_shifted else self._whole_shift

    def _regress(self, targets_of: Callable[[Matrix], Matrix]) -> tuple[Reduction, Array, Array]:
        """Regress some columns on the kept ones. Return the reduction, the columns that it used, and the slopes."""
        observed, kept, shift = self.observed, self.layout.kept, self._subtracted

        def products(block: Block) -> Array:
            x, weights = shifted(block.x, shift), observed(block).weights
            targets = targets_of(x)
            return dense(x.T @ (targets if weights is None else targets * weights[:, None]))

        reduction, _ = reduce_rows(
            self.rows.select(kept),
            lambda block: PreparedBlock(block.x, np.zeros(len(block.y)), observed(block).weights, sums=None),
            pick(shift, kept),
        )
        factorisation, columns = reduction.factorisation, kept[reduction.kept]
        right_sides = self.rows.fold(products)[columns]
        return reduction, columns, factorisation.backward(factorisation.forward(right_sides.T).T)

    def null_space(self) -> Array:
        """Return, for each aliased column, a combination of the shifted columns that vanishes in every row."""
        aliased = np.flatnonzero(~self.layout.estimable)
        _, columns, slopes = self._regress(lambda x: x[:, aliased])
        combinations = np.zeros((self.layout.size, len(aliased)))
        combinations[columns] = -slopes
        combinations[aliased, np.arange(len(aliased))] = 1.0
        return combinations

    def dependences(self) -> list[Dependence]:
        """Return a dependence for each term that has aliased columns."""
        aliased_sets = _aliased_by_term(self.layout.terms_or_columns, np.flatnonzero(~self.layout.estimable))
        if not self.layout.rank:
            return [Dependence(aliased, self.layout.kept) for aliased in aliased_sets]
        lengths = self._lengths()
        blends = _blends(aliased_sets, lengths)
        reduction, columns, slopes = self._regress(lambda x: x @ blends)
        multipliers = blends.copy()
        multipliers[columns] = -slopes

        shift = self._whole_shift
        unshifted_lengths = lengths if shift is None else lengths + np.abs(shift) * lengths[0]
        noise = max(LEAST_SHARE, ROUNDING_MARGIN * reduction.error) * (lengths @ np.abs(blends))
        noise += DATA_NOISE * (unshifted_lengths @ np.abs(multipliers))
        uncertainty = np.outer(reduction.factorisation.error_scale, noise)
        if shift is not None:  # the dependence is wanted among the user's own columns
            multipliers[0] -= shift @ multipliers
            if self.already_shifted:
                uncertainty[0] += np.abs(shift[columns]) @ uncertainty
        needed = np.abs(multipliers[columns]) > uncertainty
        return [Dependence(aliased, columns[needed[:, k]]) for k, aliased in enumerate(aliased_sets)]

    def _lengths(self) -> Array:
        observed, shift = self.observed, self._subtracted

        def squares(block: Block) -> Array:
            x, weights = shifted(block.x, shift), observed(block).weights
            sums: Array = (x * x).T @ (np.ones(len(block.y)) if weights is None else weights)
            return sums

        lengths: Array = np.sqrt(self.rows.fold(squares))
        return lengths


def _term_of(terms: Sequence[Term], columns: Array) -> Array:
    """Return the position of each column's term, leaving out the columns that are in none."""
    term_at = {column: position for position, term in enumerate(terms) for column in term.columns.tolist()}
    return np.array([term_at[column] for column in columns.tolist() if column in term_at], dtype=np.intp)


def _aliased_by_term(terms: Sequence[Term], aliased: Array) -> list[Array]:
    boundaries = np.flatnonzero(np.diff(_term_of(terms, aliased))) + 1
    return np.split(aliased, boundaries[:MOST_NAMED])


def _blends(aliased_sets: Sequence[Array], lengths: Array) -> Array:
    """Return a combination of each set of columns, with irregular multipliers so that no two of them cancel."""
    blends = np.zeros((len(lengths), len(aliased_sets)))
    for k, aliased in enumerate(aliased_sets):
        irregular = 2 + np.cos(np.arange(len(aliased)) ** 2.0)
        blends[aliased, k] = irregular / np.where(lengths[aliased] > 0, lengths[aliased], 1)
    return blends


def dependence_note(layout: Layout, dependences: Sequence[Dependence]) -> Note:
    """Return the warning of a fit with aliased columns. It names every term in each of the dependences."""
    aliased, terms = layout.names_at(np.flatnonzero(~layout.estimable)), layout.terms_or_columns
    sentences = [
        f"{counted(len(aliased), 'coefficient')} {agree(aliased, 'is')} not estimable (NaN), being aliased with "
        f"earlier columns: {listing(aliased)}."
    ]
    confounded = []
    for dependence in dependences:
        if len(dependence.entangled):
            involved = np.unique(_term_of(terms, np.append(dependence.aliased, dependence.entangled)))
            confounded.append(joined([terms[k].label for k in involved], MOST_TERMS_NAMED))
    if confounded:
        sentences += [
            f"The data can't tell apart the effects of {'; nor those of '.join(dict.fromkeys(confounded))}.",
            f"The estimates marked {MARK} in the summary would change if another column were left out instead; drop "
            "a term to choose for yourself.",
        ]
    else:
        sentences.append(f"The other estimates are the same as if {agree(aliased, 'it', 'they')} had been left out.")
    return Note(" ".join(sentences), "rank")
