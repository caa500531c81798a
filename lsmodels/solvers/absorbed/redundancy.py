"""The redundancies among the dummies: the sets of effects that add up to zero in every row.

A factor that is nested in another is redundant as a whole. The two largest factors have one redundancy for each of
their connected components. Effects of the further factors belong to a redundancy if the two largest can fit their sums,
and by way of a spanning forest each row puts one linear constraint on that. Only a few rows' constraints are ever
formed: those that a random combination of the candidates is seen to break, until it breaks none.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpstrf

from lsmodels.common import Array, Matrix, lazy
from lsmodels.solvers.absorbed.cells import bipartite_components
from lsmodels.solvers.absorbed.crossing import Crossing
from lsmodels.solvers.absorbed.forest import Forest, first_of_each
from lsmodels.solvers.threads import stop_if_cancelled

# The rows that are looked at in one go, for each unknown and besides.
ROWS_PER_UNKNOWN = 4
SPARE_ROWS = 200
ROWS_PER_LEVEL_TO_MERGE = 200  # rows in the same cell are rarer than constraints, and far cheaper
MOST_ROUNDS = 20
MOST_JOINT_UNKNOWNS = 5_000  # that constraints tie together; their dense factorisation takes a second or two
MOST_ENTRIES = 2e7  # of a sparse matrix on the way, for it to stay within a few hundred MB
# The constraints are whole numbers, and the redundancies simple fractions. Against those, this much is only rounding.
NEGLIGIBLE = 1e-8
NEGLIGIBLE_PIVOT = 1e-10  # of the largest. One that is wrongly neglected is found in the next round.


class _Further(NamedTuple):
    """The further factors' part of the redundancies that they take part in."""

    basis: sparse.csr_array  # their levels by redundancies. An unused level is a redundancy by itself.
    references: Array  # for each redundancy, a level at which it is 1 and all the others are 0
    is_complete: bool


class Redundancies:
    """All the redundancies of some factors or, where `is_complete` is false, those that two factors alone make."""

    def __init__(self, crossing: Crossing) -> None:
        self.crossing = crossing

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
        return (
            sum(crossing.level_counts[factor] for factor in crossing.kept) - components - len(self._further.references)
        )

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

    @lazy
    def _forest(self) -> Forest:
        return Forest(self.crossing.cells(*self.crossing.kept[:2]))

    def references(self, weights: Array) -> Array:
        """Return levels of the kept factors but the first, one after another, without which none is redundant.

        In each component of the two largest factors it is the level that has most of the `weights`.
        """
        labels = self._pair_components[1]
        heaviest_first = np.argsort(-weights[: len(labels)], kind="stable")
        of_second = heaviest_first[first_of_each(labels[heaviest_first])]
        return np.concatenate([of_second, len(labels) + self._further.references])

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
            own = self._further.basis @ wanted[self._further.references]
            parts = [*self._cancelling(own), *(own[span] for span in crossing.spans(further))]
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

    def with_constants_first(self, effects: Sequence[Array]) -> list[Array]:
        """Move to the first factor, in each component, the effect of each other factor's first level.

        A factor that has several reference levels in a component is left as it is there, so that it keeps them.
        """
        crossing, moved = self.crossing, [own.copy() for own in effects]
        of_rows = self.component_labels.take(crossing.codes[crossing.kept[0]])
        spare = int(self.component_labels.max()) + 1  # the label of the unused levels
        labels = [np.full(count, spare) for count in crossing.level_counts]
        for own, codes in zip(labels, crossing.codes, strict=True):
            own[codes] = of_rows
        for own, values in zip(labels[1:], moved[1:], strict=True):
            firsts, constants = first_of_each(own), np.zeros(spare + 1)
            constants[own[firsts]] = values[firsts]
            constants[np.bincount(own[values == 0], minlength=spare + 1) > 1] = constants[spare] = 0.0
            values -= constants[own]
            moved[0] += constants[labels[0]]
        return moved

    def _further_sums(self, effects: Array, rows: Array | slice) -> Array:
        further = self.crossing.kept[2:]
        places = zip(further, self.crossing.spans(further), strict=True)
        return np.asarray(sum(effects[span].take(self.crossing.codes[factor][rows]) for factor, span in places))

    def _cancelling(self, effects: Array) -> tuple[Array, Array]:
        """Return the two largest factors' effects that cancel these of the further factors along the forest."""
        fitted = self._forest.fit(-self._further_sums(effects, self._forest.rows))
        assert fitted is not None
        return fitted

    @lazy
    def _further(self) -> _Further:
        crossing = self.crossing
        further = crossing.kept[2:]
        if not further:
            return _Further(sparse.csr_array((0, 0)), np.zeros(0, dtype=int), True)
        # A constant in any one factor is a redundancy, and so is an unused level.
        least = sum(1 + crossing.level_counts[factor] - crossing.used_counts[factor] for factor in further)
        basis, references = _indicators([self._merged_levels(factor) for factor in further])
        rng = np.random.default_rng(0)
        for _ in range(MOST_ROUNDS):
            stop_if_cancelled()
            if len(references) < least:
                break
            if len(references) == least or not len(broken := self._broken(basis @ rng.normal(size=len(references)))):
                return _Further(basis, references, True)
            sample_size = min(len(broken), ROWS_PER_UNKNOWN * len(references) + SPARE_ROWS)
            constraints = self._constraints(basis, rng.choice(broken, sample_size, replace=False))
            solutions = None if constraints is None else _null_space(constraints)
            if solutions is None or len(solutions[1]) == len(references):
                break
            basis, references = _tidied(basis @ solutions[0]), references[solutions[1]]
        return _Further(*_indicators([self._most_components(factor) for factor in further]), False)

    def _merged_levels(self, factor: int) -> Array:
        """Return labels for a further factor's levels, such that every redundancy is constant where they are.

        That is so for two levels whose rows agree in all other factors: two years that a worker spent at one firm.
        """
        crossing = self.crossing
        first, count = crossing.kept[0], crossing.level_counts[factor]
        wanted = ROWS_PER_LEVEL_TO_MERGE * count
        if wanted > crossing.row_count // 4:  # the factor is not small, so the forest will be needed anyway
            return np.arange(count)
        rows = np.flatnonzero(crossing.codes[first] <= np.searchsorted(np.cumsum(crossing.sizes[first]), wanted))
        keys = np.array([crossing.codes[other][rows] for other in crossing.kept if other != factor])
        order = np.lexsort(keys)
        cells = np.cumsum(np.diff(keys[:, order], prepend=-1).any(axis=0)) - 1
        table = sparse.csr_array((np.ones(len(rows)), (cells, crossing.codes[factor][rows[order]])), (len(rows), count))
        return bipartite_components(table)[1]

    def _most_components(self, factor: int) -> Array:
        """Return the labels of a further factor's levels, in the components that it has with one of the two largest."""
        choices = [self.crossing.cells(larger, factor).components[1] for larger in self.crossing.kept[:2]]
        return max(choices, key=lambda labels: len(np.unique(labels)))

    def _broken(self, effects: Array) -> Array:
        """Return the rows in which the two largest factors fail to cancel these effects of the further ones."""
        sums, largest = self._further_sums(effects, slice(None)), np.abs(effects).max()
        for factor, own in zip(self.crossing.kept, self._cancelling(effects), strict=False):
            sums += own.take(self.crossing.codes[factor])
            largest = max(largest, np.abs(own).max())
        return np.flatnonzero(np.abs(sums) > NEGLIGIBLE * largest)

    def _constraints(self, basis: sparse.csr_array, rows: Array) -> sparse.csr_array | None:
        """Return what the forest fails to fit of each column of the basis in these rows, or None if that is too big."""
        crossing = self.crossing
        first, second, *further = crossing.kept

        def values(chosen: Array) -> sparse.csr_array:
            places = zip(further, crossing.spans(further), strict=True)
            parts = [basis[span][crossing.codes[factor][chosen]] for factor, span in places]
            return sum(parts[1:], parts[0])

        fitted = self._forest.fit(values(self._forest.rows), MOST_ENTRIES)
        if fitted is None or max(np.diff(part.indptr).max() for part in fitted) * float(len(rows)) > MOST_ENTRIES:
            return None
        return _tidied(values(rows) - fitted[0][crossing.codes[first][rows]] - fitted[1][crossing.codes[second][rows]])


def _indicators(labels_by_factor: Sequence[Array]) -> tuple[sparse.csr_array, Array]:
    """Return a column for each set of a factor's levels that share a label, and the first level of each set."""
    columns, width = [], 0
    for labels in labels_by_factor:
        distinct, own = np.unique(labels, return_inverse=True)
        columns.append(width + own)
        width += len(distinct)
    indices = np.concatenate(columns)
    arrays = np.ones(len(indices)), indices, np.arange(len(indices) + 1)
    return sparse.csr_array(arrays, (len(indices), width)), first_of_each(indices)


def _tidied(matrix: Matrix) -> sparse.csr_array:
    """Return a sparse matrix without the rounding of those entries that are whole numbers, and so without its zeros."""
    matrix = sparse.csr_array(matrix)
    whole = np.rint(matrix.data)
    matrix.data = np.where(np.abs(matrix.data - whole) < NEGLIGIBLE, whole, matrix.data)
    matrix.eliminate_zeros()
    return matrix


def _null_space(constraints: sparse.csr_array) -> tuple[sparse.csr_array, Array] | None:
    """Return a basis of the solutions, and the unknowns at which it is the identity; or None if that is too dear.

    Sets of unknowns that no constraint ties together are solved apart. In a trade panel there is one for each country.
    """
    count = constraints.shape[1]
    labels = bipartite_components(constraints)[1]
    order = np.argsort(labels, kind="stable")
    edges = np.append(np.flatnonzero(np.diff(labels[order], prepend=-1)), count)
    if np.diff(edges).max() > MOST_JOINT_UNKNOWNS:
        return None
    ordered = constraints[:, order]
    gram = sparse.csr_array(ordered.T @ ordered)
    is_free = gram.diagonal() == 0
    rows, columns, entries = [], [], []
    for block in np.flatnonzero(np.diff(edges) > 1):
        stop_if_cancelled()
        start, stop = edges[block : block + 2]
        square = gram[start:stop, start:stop].toarray()
        triangle, pivots, rank, _ = dpstrf(square.T, NEGLIGIBLE_PIVOT * square.diagonal().max(), overwrite_a=True)
        bound, free = start + pivots[:rank] - 1, start + pivots[rank:] - 1
        is_free[free] = True
        solved = -solve_triangular(triangle[:rank, :rank], triangle[:rank, rank:], check_finite=False)
        at_bound, at_free = np.nonzero(np.abs(solved) > NEGLIGIBLE)
        rows.append(bound[at_bound])
        columns.append(free[at_free])
        entries.append(solved[at_bound, at_free])
    free = np.flatnonzero(is_free)
    places = order[np.concatenate([free, *rows])], (np.cumsum(is_free) - 1)[np.concatenate([free, *columns])]
    return sparse.csr_array((np.concatenate([np.ones(len(free)), *entries]), places), (count, len(free))), order[free]
