"""How several factors cross: which are nested in others, in what order the rest are taken, and their cross-tables."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array, lazy
from lsmodels.solvers.absorbed.cells import CrossCells, sums_by_level

ROWS_TO_REFUTE = 10_000  # a factor that isn't nested in another nearly always shows it within so many rows


class Nesting(NamedTuple):
    """A factor that is constant within the levels of a finer one, and so adds nothing to it."""

    finer: int
    coarse_levels: Array  # for each level of the finer factor


class Crossing:
    """The codes of some factors on the same rows, and what a projection needs of them under any positive weights."""

    def __init__(self, codes: Sequence[Array], level_counts: Sequence[int]) -> None:
        self.codes = tuple(codes)
        self.level_counts = tuple(int(count) for count in level_counts)
        self._cells: dict[tuple[int, int], CrossCells] = {}

    @property
    def row_count(self) -> int:
        return len(self.codes[0])

    @lazy
    def sizes(self) -> tuple[Array, ...]:
        """For each factor, the number of rows at each level."""
        pairs = zip(self.codes, self.level_counts, strict=True)
        return tuple(sums_by_level(codes, count, None).astype(np.int64) for codes, count in pairs)

    @lazy
    def used_counts(self) -> tuple[int, ...]:
        """For each factor, the number of levels that have rows."""
        return tuple(int(np.count_nonzero(sizes)) for sizes in self.sizes)

    @lazy
    def _largest_first(self) -> list[int]:
        return sorted(range(len(self.codes)), key=lambda factor: -self.used_counts[factor])

    @lazy
    def nestings(self) -> dict[int, Nesting]:
        """The factors that add nothing to one of `kept`. Of two that group the rows alike, that is the later."""
        found: dict[int, Nesting] = {}
        for position, coarse in enumerate(self._largest_first):
            for finer in self._largest_first[:position]:
                if finer in found or self._coarse_levels(finer, coarse, slice(ROWS_TO_REFUTE)) is None:
                    continue
                if (levels := self._coarse_levels(finer, coarse, slice(None))) is not None:
                    found[coarse] = Nesting(finer, levels)
                    break
        return found

    def _coarse_levels(self, finer: int, coarse: int, rows: slice) -> Array | None:
        """Return the coarse level of each fine one, or None if these rows give some fine level two."""
        fine_codes, coarse_codes = self.codes[finer][rows], self.codes[coarse][rows]
        levels = np.zeros(self.level_counts[finer], dtype=coarse_codes.dtype)
        levels[fine_codes] = coarse_codes
        return levels if np.array_equal(levels.take(fine_codes), coarse_codes) else None

    @lazy
    def kept(self) -> list[int]:
        """The factors that aren't nested in another, beginning with that of most levels, which is eliminated."""
        return [factor for factor in self._largest_first if factor not in self.nestings]

    def cells(self, first: int, second: int) -> CrossCells:
        """Return the cells of two factors, of which the first comes earlier in `kept`."""
        if (first, second) not in self._cells:
            shape = self.level_counts[first], self.level_counts[second]
            self._cells[first, second] = CrossCells(self.codes[first], self.codes[second], shape)
        return self._cells[first, second]

    def spans(self, factors: Sequence[int]) -> list[slice]:
        """Return the place of each factor in a vector that has the levels of these factors one after another."""
        edges = np.cumsum([0, *(self.level_counts[factor] for factor in factors)]).tolist()
        return list(map(slice, edges[:-1], edges[1:]))

    def sums(self, values: Array) -> list[Array]:
        """Return, for each factor in `kept`, the sum of the rows' values at each level."""
        return [sums_by_level(self.codes[factor], self.level_counts[factor], values) for factor in self.kept]

    @lazy
    def random_sums(self) -> list[Array]:
        """The `sums` of numbers drawn between −½ and ½, which are the same in every run."""
        values = np.random.default_rng(0).random(self.row_count)
        values -= 0.5
        return self.sums(values)
