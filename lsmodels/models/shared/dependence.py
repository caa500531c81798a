"""Which terms take part in an exact dependence among the columns, and the note that names them.

Of some dependent columns only the last is aliased, but the data determines none of their coefficients: had another
column come last, the estimates of the rest would differ. To find them, a blend of one term's aliased columns is
regressed on the kept columns. Those that the blend needs are in the dependence.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array, counted, listing
from lsmodels.design.coding import Term
from lsmodels.notes import Note
from lsmodels.solvers.linear.dense import DATA_NOISE
from lsmodels.solvers.linear.routes import reduce_rows
from lsmodels.solvers.rows import Block, Rows

MOST_NAMED = 3  # dependences that are found and named one by one; any more are taken together
# A column is in a dependence if it supplies more than this share of the blend, and clearly more than rounding could.
LEAST_SHARE = 1e-10
ROUNDING_MARGIN = 100

MARK = "[?]"
LEGEND = f"{MARK}: not determined by the data; the estimate depends on which coefficient was left out"


class Dependence(NamedTuple):
    aliased: Array  # columns
    entangled: Array  # the kept columns that the aliased ones are made of


def _aliased_by_term(terms: Sequence[Term], aliased: Array) -> list[Array]:
    term_of_column = np.searchsorted([term.stop for term in terms], aliased, side="right")
    boundaries = np.flatnonzero(np.diff(term_of_column)) + 1
    return np.split(aliased, boundaries[:MOST_NAMED])


def find_dependences(
    rows: Rows,
    observed: Callable[[Block], tuple[Array, Array | None]],
    terms: Sequence[Term],
    kept: Array,
    shift: Array | None,
    *,
    already_shifted: bool = False,
) -> list[Dependence]:
    """The dependences among the columns of `rows` that `terms` cover, of which only `kept` are not aliased.

    `observed` gives a block's response and weights. `shift` is subtracted from the columns to save digits, unless the
    rows hold them `already_shifted`.
    """
    width = terms[-1].stop
    groups = _aliased_by_term(terms, np.setdiff1d(np.arange(width), kept))
    if not len(kept):
        return [Dependence(group, kept) for group in groups]
    if shift is not None:
        shift = np.pad(shift, (0, rows.shape[1] - len(shift)))
    subtracted = None if already_shifted else shift

    def squares(block: Block) -> Array:
        weights = observed(block)[1]
        return (block.x * block.x).T @ (np.ones(len(block.y)) if weights is None else weights)

    lengths = np.sqrt(rows.fold(squares, shift=subtracted))
    blends = np.zeros((rows.shape[1], len(groups)))
    for at, group in enumerate(groups):  # irregular multipliers, so that no two columns cancel
        blends[group, at] = (2 + np.cos(np.arange(len(group)) ** 2.0)) / np.where(lengths[group] > 0, lengths[group], 1)

    def products(block: Block) -> Array:
        blended, weights = block.x @ blends, observed(block)[1]
        return block.x.T @ (blended if weights is None else blended * weights[:, None])

    reduction, _ = reduce_rows(
        rows.select(kept),
        lambda block: (block.x, np.zeros(len(block.y)), observed(block)[1], None),
        None if subtracted is None else subtracted[kept],
    )
    factor, columns = reduction.factorisation, kept[reduction.kept]
    slopes = factor.backward(factor.forward(rows.fold(products, shift=subtracted)[columns].T).T)
    multipliers = blends.copy()
    multipliers[columns] = -slopes
    user_lengths = lengths if shift is None else lengths + np.abs(shift) * lengths[0]
    noise = max(LEAST_SHARE, ROUNDING_MARGIN * reduction.error) * (lengths @ np.abs(blends))
    noise += DATA_NOISE * (user_lengths @ np.abs(multipliers))
    uncertainty = np.outer(factor.error_scale, noise)
    if shift is not None:
        multipliers[0] -= shift @ multipliers
        if already_shifted:
            uncertainty[0] += np.abs(shift[columns]) @ uncertainty
    needed = np.abs(multipliers[columns]) > uncertainty
    return [Dependence(group, columns[needed[:, at]]) for at, group in enumerate(groups)]


def _labels(terms: Sequence[Term], columns: Array) -> list[str]:
    positions = np.unique(np.searchsorted([term.stop for term in terms], columns, side="right"))
    return [terms[at].label for at in positions]


def dependence_note(names: Sequence[str], terms: Sequence[Term], kept: Array, found: Sequence[Dependence]) -> Note:
    """The warning of a fit with aliased columns. It names every term in each of the dependences `found`."""
    aliased = [names[at] for at in np.setdiff1d(np.arange(len(names)), kept)]
    several = len(aliased) > 1
    sentences = [
        f"{counted(len(aliased), 'coefficient')} {'are' if several else 'is'} not estimable (NaN), being aliased with "
        f"earlier columns: {listing(aliased)}."
    ]
    involved = [_labels(terms, np.append(*dependence)) for dependence in found if len(dependence.entangled)]
    if involved:
        sets = dict.fromkeys(listing(labels, 12) for labels in involved)
        sentences.append(f"The data can't tell apart the effects of {'; nor those of '.join(sets)}.")
        sentences.append(
            f"The estimates marked {MARK} in the summary would change if another column were left out instead; drop "
            "a term to choose for yourself."
        )
    else:
        sentences.append(f"The fit is that of the model without {'them' if several else 'it'}.")
    return Note(" ".join(sentences), "rank")
