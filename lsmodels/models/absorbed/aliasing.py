"""The columns that the absorbed effects make redundant, alone or with other columns, and the note that names them."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lsmodels.common import Array, agree, counted, joined, listing
from lsmodels.fit.aliasing import VANISHING_SHARE
from lsmodels.fit.contract.dependence import MARK, MOST_TERMS_NAMED, Dependence
from lsmodels.fit.contract.layout import Layout
from lsmodels.models.absorbed.absorber import Absorber, InMemoryAbsorber
from lsmodels.models.absorbed.within import Within
from lsmodels.notes import Note
from lsmodels.solvers.factorisation import column_norms, invert_upper
from lsmodels.solvers.rows import Block, dense
from lsmodels.storage.declaration import stored

MOST_EXPLAINED = 8  # terms whose cause is named, so that the note stays a few lines long
NOISE_MARGIN = 10  # on the noise, where it decides only the wording, or a warning


def null_combinations(triangle: Array, noise: Array, kept: Array) -> Array:
    """Return, for each aliased column, the combination of it and earlier ones that vanishes in the within problem.

    A multiplier that the noise could account for is zero.
    """
    aliased = np.setdiff1d(np.arange(len(noise)), kept)
    combinations = np.zeros((len(noise), len(aliased)))
    basis, r = np.linalg.qr(triangle[:, kept])
    inverse = invert_upper(r)
    for position, column in enumerate(aliased):
        count = int(np.searchsorted(kept, column))
        leading, earlier = inverse[:count, :count], kept[:count]
        slopes = leading @ (basis[:, :count].T @ triangle[:, column])
        doubt = column_norms(leading.T) * (noise[column] + noise[earlier] @ np.abs(slopes))
        combinations[earlier, position] = np.where(np.abs(slopes) > doubt, -slopes, 0.0)
        combinations[column, position] = 1.0
    return combinations


@stored("NullCombinations", "multipliers", "centre", "effects", "lengths", "noise", "row_tolerance")
@dataclass(frozen=True, eq=False)
class NullCombinations:
    """For each aliased column, a combination of the columns that is a sum of effects in every row of the fit."""

    multipliers: Array  # columns by combinations
    centre: Array  # of the columns
    effects: tuple[Array, ...]  # for each factor, levels by combinations
    lengths: Array  # the sum of the weighted lengths of each combination's terms
    noise: Array  # the length that each may leave unexplained
    row_tolerance: Array  # by how much a new row may miss each

    @staticmethod
    def of(within: Within, multipliers: Array) -> "NullCombinations":
        sizes = np.abs(multipliers)
        lengths, noise = within.spreads[:-1] @ sizes, NOISE_MARGIN * within.noise[:-1] @ sizes
        return NullCombinations(
            multipliers,
            centre=within.rows.demeaning.centre,
            effects=tuple(table[:, :-1] @ multipliers for table in within.projection.effects),
            lengths=lengths,
            noise=noise,
            row_tolerance=(VANISHING_SHARE * lengths + noise) / math.sqrt(within.absorber.level_weights[0].sum()),
        )

    def values(self, block: Block) -> Array:
        values: Array = (dense(block.x) - self.centre) @ self.multipliers
        return values

    def broken_in(self, block: Block) -> Array:
        """Return True for each row in which some combination is not what its levels' effects make it in the data."""
        expected = sum(table[codes] for table, codes in zip(self.effects, block.groups, strict=False))
        return np.asarray((np.abs(self.values(block) - expected) > self.row_tolerance).any(axis=1))

    def dependences(self, layout: Layout) -> list[Dependence]:
        """Return the dependence of each term that has aliased columns."""
        aliased, found = np.flatnonzero(~layout.estimable), []
        for term in layout.terms:
            if (own := np.isin(aliased, term.columns)).any():
                needed = self.multipliers[:, own].any(axis=1) & layout.estimable
                found.append(Dependence(aliased[own], np.flatnonzero(needed)))
        return found


def aliasing_note(null: NullCombinations, layout: Layout, absorber: Absorber, factors: Sequence[str]) -> Note:
    """Return the warning that names the aliased columns, and what makes each redundant. `factors` are the labels."""
    aliased = np.flatnonzero(~layout.estimable)
    dependences = null.dependences(layout)
    causes = []
    for dependence in dependences[:MOST_EXPLAINED]:
        culprits = [factors[k] for k in _fewest_factors(null, np.isin(aliased, dependence.aliased), absorber)]
        causes.append(_cause(layout, dependence, culprits))
    if len(dependences) > MOST_EXPLAINED:
        causes.append("and so on")
    text = (
        f"{counted(len(aliased), 'coefficient')} {agree(aliased, 'is')} not estimable (NaN): "
        f"{listing(layout.names_at(aliased))}."
    )
    text += f" That is because {'; '.join(causes)}."
    if any(len(dependence.entangled) for dependence in dependences):
        ending = (
            f"The estimates marked {MARK} in the summary would change if another column were left out instead; drop a "
            "term to choose for yourself."
        )
    else:
        ending = f"The other estimates are those of the model without {agree(aliased, 'this column', 'these columns')}."
    return Note(f"{text} {ending}", "rank")


def _cause(layout: Layout, dependence: Dependence, factors: Sequence[str]) -> str:
    whole_terms = [term.label for term in layout.terms if np.array_equal(term.columns, dependence.aliased)]
    names = whole_terms or layout.names_at(dependence.aliased)
    subject = f"{joined(names)} {agree(names, 'is')}"
    terms = [term.label for term in layout.terms if np.isin(term.columns, dependence.entangled).any()]
    if not factors:
        return f"{subject} aliased with {joined(terms, MOST_TERMS_NAMED)}" if terms else f"{subject} constant"
    if terms:
        return f"{subject} absorbed by {joined(factors)}, together with {joined(terms, MOST_TERMS_NAMED)}"
    if len(factors) > 1:
        return f"{subject} absorbed by {joined(factors)} together"
    return f"{subject} absorbed by {factors[0]}, being constant within each of its levels"


def _fewest_factors(null: NullCombinations, chosen: Array, absorber: Absorber) -> Sequence[int]:
    """Return the positions of one or two factors that absorb some of the combinations, or else of all.

    It takes none if the combinations are constant.
    """
    count, level_weights = len(null.effects), absorber.level_weights
    tables = [table[:, chosen] for table in null.effects]
    spreads = [
        column_norms((table - weights @ table / weights.sum()) * np.sqrt(weights)[:, None])
        for table, weights in zip(tables, level_weights, strict=True)
    ]
    if (np.sum(spreads, axis=0) <= null.noise[chosen]).all():
        return ()
    if isinstance(absorber, InMemoryAbsorber):
        for size in range(1, min(count, 3)):
            for positions in itertools.combinations(range(count), size):
                projection, _ = absorber.only(positions).project(lambda b: null.values(b)[:, chosen], int(chosen.sum()))
                if projection.converged and (projection.lengths <= projection.error + null.noise[chosen]).all():
                    return positions
    return range(count)
