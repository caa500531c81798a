"""The redundancies among the dummies: the sets of effects that add up to zero in every row.

A factor that is nested in another is redundant as a whole. The two largest factors have one redundancy for each of
their connected components. Those that involve further factors have to be searched for, which `further.py` does.
"""

from collections.abc import Sequence

import numpy as np

from lsmodels.common import ROUNDOFF, Array, lazy
from lsmodels.solvers.absorbed.crossing import Crossing
from lsmodels.solvers.absorbed.forest import first_of_each
from lsmodels.solvers.absorbed.further import FurtherFactors

SAME = 4 * ROUNDOFF  # of the largest effect


class Redundancies:
    """All the redundancies of some factors or, where `is_complete` is false, as many as could be found."""

    def __init__(self, crossing: Crossing) -> None:
        self.crossing = crossing
        self._further = FurtherFactors(crossing)

    @property
    def is_complete(self) -> bool:
        return self._further.is_complete

    @lazy
    def rank(self) -> int:
        """The rank of the dummies, or an upper bound on it."""
        crossing = self.crossing
        if len(crossing.kept) == 1:
            return crossing.used_counts[crossing.kept[0]]
        components = max(int(labels.max()) for labels in self._pair_components) + 1
        levels = sum(crossing.level_counts[factor] for factor in crossing.kept)
        return levels - components - len(self._further.solutions.free)

    @lazy
    def components(self) -> int:
        """The number of sets of rows that share no level with each other."""
        return len(np.unique(self.component_labels[self.crossing.sizes[self.crossing.kept[0]] > 0]))

    @lazy
    def component_labels(self) -> Array:
        """For each level of the largest factor, a label of the set of rows that it is connected with."""
        crossing = self.crossing
        first, *others = crossing.kept
        labels = self._pair_components[0] if others else np.arange(crossing.level_counts[first])
        for factor in [*others[1:], *crossing.nestings]:
            used = labels[crossing.sizes[first] > 0]
            if (used == used[0]).all():
                break
            shape = int(labels.max()) + 1, crossing.level_counts[factor]
            links = Crossing([labels.take(crossing.codes[first]), crossing.codes[factor]], shape).cells(0, 1)
            labels = links.components[0][labels]
        return labels

    @property
    def _pair_components(self) -> tuple[Array, Array]:
        return self.crossing.cells(*self.crossing.kept[:2]).components

    def references(self, weights: Array) -> Array:
        """Return levels of the kept factors but the first, one after another, without which none is redundant.

        In each component of the two largest factors it is the level that has most of the `weights`.
        """
        labels = self._pair_components[1]
        heaviest_first = np.argsort(-weights[: len(labels)], kind="stable")
        of_second = heaviest_first[first_of_each(labels[heaviest_first])]
        return np.concatenate([of_second, len(labels) + self._further.solutions.free])

    def random(self, rng: np.random.Generator) -> list[Array]:
        """Return a random redundancy, as the effects of each factor."""
        return self.matching([rng.normal(size=count) for count in self.crossing.level_counts])

    def matching(self, effects: Sequence[Array]) -> list[Array]:
        """Return the redundancy that has these effects at the reference levels, so that subtracting it zeroes those.

        They are the unused levels, all levels of a nested factor, the second largest factor's first level in each
        component, and one level of a further factor for each redundancy that remains.
        """
        crossing = self.crossing
        found = [np.zeros(count) for count in crossing.level_counts]
        for coarse, (finer, coarse_levels) in crossing.nestings.items():
            found[coarse] += effects[coarse]
            found[finer] -= effects[coarse][coarse_levels]
        first, *others = crossing.kept
        if further := others[1:]:
            wanted = np.concatenate([effects[factor] - found[factor] for factor in further])
            own = self._further.solutions.basis @ wanted[self._further.solutions.free]
            parts = [*self._further.cancelling(own), *(own[span] for span in crossing.spans(further))]
            for factor, part in zip(crossing.kept, parts, strict=True):
                found[factor] += part
        if others:
            of_first, of_second = self._pair_components
            roots = first_of_each(of_second)
            shifts = np.zeros(len(of_first) + len(of_second))
            shifts[of_second[roots]] = (effects[others[0]] - found[others[0]])[roots]
            found[others[0]] += shifts[of_second]
            found[first] -= shifts[of_first]
        return [
            np.where(sizes > 0, own, given) for sizes, own, given in zip(crossing.sizes, found, effects, strict=True)
        ]

    def normalised(self, effects: Sequence[Array]) -> list[Array]:
        """Return the effects that have the same sums in every row, and are zero at the reference levels."""
        pairs = zip(effects, self.matching(effects), strict=True)
        return self._with_constants_first([_difference(own, part) for own, part in pairs])

    def _with_constants_first(self, effects: Sequence[Array]) -> list[Array]:
        """Move to the first factor, in each component, the effect of each other factor's first level.

        A factor that has several reference levels in a component is left as it is there, so that it keeps them.
        """
        crossing, moved = self.crossing, [own.copy() for own in effects]
        of_rows = self.component_labels.take(crossing.codes[crossing.kept[0]])
        spare = int(self.component_labels.max()) + 1  # the label of the unused levels
        labels = [np.full(count, spare) for count in crossing.level_counts]
        for own, codes in zip(labels, crossing.codes, strict=True):
            own[codes] = of_rows
        has_several = [
            np.bincount(own[values == 0], minlength=spare + 1) > 1 for own, values in zip(labels, effects, strict=True)
        ]
        for own, values, is_left in zip(labels[1:], moved[1:], has_several[1:], strict=True):
            firsts, constants = first_of_each(own), np.zeros(spare + 1)
            constants[own[firsts]] = values[firsts]
            constants[is_left | has_several[0]] = constants[spare] = 0.0
            values -= constants[own]
            moved[0] += constants[labels[0]]
        return moved


def _difference(left: Array, right: Array) -> Array:
    """Return left − right, with exact zeros where the two differ only by a few roundings."""
    difference = left - right
    return np.where(np.abs(difference) <= SAME * (np.abs(left) + np.abs(right)).max(), 0.0, difference)
