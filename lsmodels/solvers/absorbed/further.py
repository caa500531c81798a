"""The redundancies that involve factors beyond the two largest, as with age, period and cohort, or in a trade panel.

Effects of the further factors belong to a redundancy if the two largest can fit their sums, and by way of a spanning
forest each row puts one linear constraint on that. Only a few rows' constraints are ever formed: those that a random
combination of the candidates is seen to break, until it breaks none.

Where thousands of levels are too entangled for that, the redundancies are usually few, and are found one at a time.
Random effects, less the effects that are fitted to their sums, are a random redundancy. Once that is among those known,
all are known.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from lsmodels.common import Array, lazy
from lsmodels.solvers.absorbed.cells import bipartite_components
from lsmodels.solvers.absorbed.constraints import MOST_ENTRIES, NEGLIGIBLE, Solutions, null_space, tidied
from lsmodels.solvers.absorbed.crossing import Crossing
from lsmodels.solvers.absorbed.forest import Forest, first_of_each
from lsmodels.solvers.absorbed.gradients import schur_solver
from lsmodels.solvers.absorbed.schur import SchurComplement
from lsmodels.solvers.threads import stop_if_cancelled

# The rows that are looked at in one go, for each unknown and besides.
ROWS_PER_UNKNOWN = 10
SPARE_ROWS = 200
ROWS_PER_LEVEL_TO_MERGE = 200  # rows in the same cell are rarer than constraints, and far cheaper
MOST_ROUNDS = 20
FITS_TO_ROUNDING = 2  # the second removes what the rounding of the first has left
FIT_MARGIN = 1e-3  # a fit's error, as a share of what is negligible in the effects
LEAST_NEW = 1e-4  # a smaller part outside the known redundancies is too inexact to be added to them
MOST_FITTING_WORK = 3e8  # steps times rows; a few seconds
LEVEL_COST = 10  # of a level in a step, in rows
LEAST_STEPS = 10  # that a fit is charged for


class FurtherFactors:
    """The kept factors after the two largest. Their vectors have the levels of one after those of another."""

    def __init__(self, crossing: Crossing) -> None:
        self.crossing = crossing

    @lazy
    def _forest(self) -> Forest:
        return Forest(self.crossing.cells(*self.crossing.kept[:2]))

    def _sums(self, effects: Array, rows: Array | slice) -> Array:
        further = self.crossing.kept[2:]
        places = zip(further, self.crossing.spans(further), strict=True)
        return np.asarray(sum(effects[span].take(self.crossing.codes[factor][rows]) for factor, span in places))

    def cancelling(self, effects: Array) -> tuple[Array, Array]:
        """Return the two largest factors' effects that cancel these of the further factors along the forest."""
        fitted = self._forest.fit(-self._sums(effects, self._forest.rows))
        assert fitted is not None
        return fitted

    @property
    def solutions(self) -> Solutions:
        """The further factors' part of those redundancies, with a row for each level. An unused level is one alone."""
        return self._found[0]

    @property
    def is_complete(self) -> bool:
        return self._found[1]

    @lazy
    def _found(self) -> tuple[Solutions, bool]:
        if len(self.crossing.kept) <= 2:
            return Solutions(sparse.csr_array((0, 0)), np.zeros(0, dtype=int)), True
        solutions = self._narrowed_down()
        return self._built_up() if solutions is None else (solutions, True)

    def _narrowed_down(self) -> Solutions | None:
        """Return the candidates that break no row's constraint, or None if the constraints are too many to solve."""
        crossing, rng = self.crossing, np.random.default_rng(0)
        further = crossing.kept[2:]
        # A constant in any one factor is a redundancy, and so is an unused level.
        least = sum(1 + crossing.level_counts[factor] - crossing.used_counts[factor] for factor in further)
        found = _indicators([self._merged_levels(factor) for factor in further])
        for _ in range(MOST_ROUNDS):
            stop_if_cancelled()
            count = len(found.free)
            if count <= least:
                return found if count == least else None
            broken = self._broken(found.basis @ rng.normal(size=count))
            if not len(broken):
                return found
            sample_size = min(len(broken), ROWS_PER_UNKNOWN * count + SPARE_ROWS)
            constraints = self._constraints(found.basis, rng.choice(broken, sample_size, replace=False))
            combinations = None if constraints is None else null_space(constraints)
            if combinations is None or len(combinations.free) == count:
                return None
            found = found.narrowed(combinations)
        return None

    def _built_up(self) -> tuple[Solutions, bool]:
        """Return the redundancies of pairs of factors with those that fits reveal, and whether that is all of them."""
        crossing, rng = self.crossing, np.random.default_rng(0)
        found = _indicators([self._most_components(factor) for factor in crossing.kept[2:]])
        schur = SchurComplement(crossing, None)
        solver = schur_solver(schur, schur.reduced(crossing.random_sums)[1], None)
        steps = 0
        while solver.is_certain and steps * (crossing.row_count + LEVEL_COST * schur.size) <= MOST_FITTING_WORK:
            effects = rng.normal(size=schur.size)
            for _ in range(FITS_TO_ROUNDING):  # what remains of them has no fitted values, and so is a redundancy
                run = solver.run(schur.times(effects), NEGLIGIBLE * FIT_MARGIN)
                effects, steps = effects - run.solution, steps + max(run.steps, LEAST_STEPS)
            new = effects[schur.spans[1].start :]
            new -= found.basis @ new[found.free]
            level = int(np.abs(new).argmax())
            if abs(new[level]) < LEAST_NEW:
                return found, bool(abs(new[level]) < NEGLIGIBLE)
            column = tidied(new[:, None] / new[level])
            if run.ran_out or len(self._broken(column.toarray()[:, 0])):
                break
            basis = sparse.hstack([found.basis - column @ found.basis[[level]], column])
            found = Solutions(tidied(basis), np.append(found.free, level))
        return found, False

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
        sums, largest = self._sums(effects, slice(None)), np.abs(effects).max()
        for factor, own in zip(self.crossing.kept, self.cancelling(effects), strict=False):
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
        if fitted is None:
            return None
        ends = [(fitted[0], crossing.codes[first][rows]), (fitted[1], crossing.codes[second][rows])]
        if sum(np.diff(effects.indptr)[levels].sum() for effects, levels in ends) > MOST_ENTRIES:
            return None
        return tidied(values(rows) - sum(effects[levels] for effects, levels in ends))


def _indicators(labels_by_factor: Sequence[Array]) -> Solutions:
    """Return a column for each set of a factor's levels that share a label, and the first level of each set."""
    columns, width = [], 0
    for labels in labels_by_factor:
        distinct, own = np.unique(labels, return_inverse=True)
        columns.append(width + own)
        width += len(distinct)
    indices = np.concatenate(columns)
    arrays = np.ones(len(indices)), indices, np.arange(len(indices) + 1)
    return Solutions(sparse.csr_array(arrays, (len(indices), width)), first_of_each(indices))
