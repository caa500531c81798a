"""Several factors on the same rows, and all that follows from their codes alone.

factors = AbsorbedFactors(codes, level_counts)
projection = factors.weighted(weights).project(columns)
demeaned = projection.within(columns, codes)
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lsmodels.common import Array, lazy
from lsmodels.solvers.absorbed.constraints import FEW_UNKNOWNS, NEGLIGIBLE
from lsmodels.solvers.absorbed.crossing import Crossing
from lsmodels.solvers.absorbed.projector import Projector
from lsmodels.solvers.absorbed.redundancy import Redundancies
from lsmodels.solvers.absorbed.singletons import singletons
from lsmodels.storage.declaration import stored

RANDOM_REDUNDANCIES = 2  # a row that isn't estimable escapes each with a chance of about NEGLIGIBLE


@stored("Estimability", "redundancies")
@dataclass(frozen=True, eq=False)
class Estimability:
    """The test of whether the data determines the sum of the effects for some combination of levels. It holds no rows.

    Attributes:
        redundancies: For each factor, a table of levels by a few random redundancies, whose largest entry is 1. A sum
            is determined just if adding those to the effects doesn't change it.
    """

    redundancies: tuple[Array, ...]

    def holds(self, codes: Sequence[Array]) -> Array:
        """Return a mask of the rows with these codes whose sum of effects is the same in every solution."""
        changes = np.sum([table[levels] for table, levels in zip(self.redundancies, codes, strict=True)], axis=0)
        return np.asarray((np.abs(changes) <= NEGLIGIBLE).all(axis=1))


class AbsorbedFactors:
    """The factors whose dummies, which span the intercept, are to be projected off.

    Every row counts towards the rank, the components and the singletons. Leave out rows of weight zero with `among`.

    Attributes:
        codes: For each factor, the level of each row, from 0. Levels may be unused.
        level_counts: The number of levels of each factor.
    """

    def __init__(self, codes: Sequence[Array], level_counts: Sequence[int]) -> None:
        self._crossing = Crossing(codes, level_counts)
        self.redundancies = Redundancies(self._crossing)
        self._latest_subset: tuple[Array, AbsorbedFactors] | None = None
        self.codes, self.level_counts = self._crossing.codes, self._crossing.level_counts

    def among(self, rows: Array) -> "AbsorbedFactors":
        """Return the same factors, with the same levels, on the rows of a mask."""
        if rows.all():
            return self
        latest = self._latest_subset  # IRLS asks for the same rows at each step
        if latest is None or not np.array_equal(latest[0], rows):
            subset = AbsorbedFactors([levels[rows] for levels in self.codes], self.level_counts)
            self._latest_subset = latest = rows.copy(), subset
        return latest[1]

    def weighted(self, weights: Array | None, after: Projector | None = None) -> Projector:
        """Return the projector for these weights of the rows, of which some may be zero.

        It saves work to name the projector of the previous weights as `after`, if the two are much alike.
        """
        if weights is None or (rows := weights > 0).all():
            return Projector(self.redundancies, weights, None, after)
        return Projector(self.among(rows).redundancies, weights[rows], rows, after)

    @property
    def sizes(self) -> tuple[Array, ...]:
        """For each factor, the number of rows at each level."""
        return self._crossing.sizes

    @property
    def components(self) -> int:
        """The number of sets of rows that share no level with each other."""
        return self.redundancies.components

    @property
    def rank(self) -> int:
        """The rank of all the dummies together."""
        core, set_aside = self._core
        return core.rank + set_aside

    @property
    def rank_is_exact(self) -> bool:
        """Whether `rank` is the rank, and not only an upper bound, as it may be with three very large factors."""
        return self._core[0].is_complete

    @lazy
    def _core(self) -> tuple[Redundancies, int]:
        """The redundancies from which the rank is counted, and the number of singletons that they leave out.

        Each singleton adds one to the rank. With three large factors they also cause most of the redundancies.
        """
        further_levels = sum(self._crossing.used_counts[factor] for factor in self._crossing.kept[2:])
        if further_levels <= FEW_UNKNOWNS or not self.singletons.any():
            return self.redundancies, 0
        rest = Crossing([levels[~self.singletons] for levels in self.codes], self.level_counts)
        return Redundancies(rest), int(self.singletons.sum())

    @lazy
    def singletons(self) -> Array:
        """A mask of the rows that are alone at some level, or come to be so as such rows are taken away."""
        return singletons(self._crossing)

    @lazy
    def estimability(self) -> Estimability:
        """Unless the redundancies are complete, it may pass a combination of levels that is not estimable."""
        rng = np.random.default_rng(0)
        draws = [self.redundancies.random(rng) for _ in range(RANDOM_REDUNDANCIES)]
        tables = [np.column_stack(parts) for parts in zip(*draws, strict=True)]
        largest = max(np.abs(table).max() for table in tables) or 1.0
        return Estimability(tuple(table / largest for table in tables))

    def estimable(self, codes: Sequence[Array]) -> Array:
        """Return a mask of the new rows with these codes whose sum of effects is the same in every solution."""
        return self.estimability.holds(codes)

    def normalised(self, effects: Sequence[Array]) -> list[Array]:
        """Return the effects, a vector for each factor, that have the same sums and are zero at the reference levels.

        There is one for each redundancy. As a rule the first factor holds the constant of each connected component, and
        the others' references are their first levels there. A nested factor is zero throughout.
        """
        return self.redundancies.normalised(effects)
