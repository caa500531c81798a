"""Several factors on the same rows, and all that follows from their codes alone."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg
from scipy.sparse.csgraph import connected_components

from lsmodels.common import Array, lazy
from lsmodels.solvers.absorbed.projector import MOST_DENSE_LEVELS, Projector, dummies


class AbsorbedFactors:
    """The factors whose dummies, which span the intercept, are to be projected off.

    Every row counts towards the rank, the components and the singletons. Leave out rows of weight zero with `among`.

    Attributes:
        codes: For each factor, the level of each row, from 0. Levels may be unused.
        level_counts: The number of levels of each factor.
    """

    def __init__(self, codes: Sequence[Array], level_counts: Sequence[int]) -> None:
        self.codes = tuple(codes)
        self.level_counts = tuple(level_counts)

    def among(self, rows: Array) -> "AbsorbedFactors":
        """Return the same factors, with the same levels, on the rows of a mask."""
        return self if rows.all() else AbsorbedFactors([levels[rows] for levels in self.codes], self.level_counts)

    def weighted(self, weights: Array | None) -> Projector:
        """Return the projector for these weights of the rows, which may be zero."""
        return Projector(self.codes, self.level_counts, weights)

    @lazy
    def sizes(self) -> tuple[Array, ...]:
        """For each factor, the number of rows at each level."""
        return tuple(np.bincount(c, minlength=count) for c, count in zip(self.codes, self.level_counts, strict=True))

    @lazy
    def _gram(self) -> Array:
        columns = dummies(self.codes, self.level_counts)
        gram: Array = columns.T @ columns
        return gram

    @lazy
    def components(self) -> int:
        """The number of sets of rows that share no level with each other."""
        unused = sum(int((sizes == 0).sum()) for sizes in self.sizes)
        return int(connected_components(self._gram, directed=False)[0]) - unused

    @property
    def rank_is_exact(self) -> bool:
        """Whether `rank` is the rank, and not only an upper bound on it."""
        return len(self.codes) <= 2 or sum(self.level_counts) <= MOST_DENSE_LEVELS

    @lazy
    def rank(self) -> int:
        """The rank of all the dummies together."""
        used = sum(int(np.count_nonzero(sizes)) for sizes in self.sizes)
        if len(self.codes) <= 2 or not self.rank_is_exact:
            return used - (len(self.codes) - 1) * self.components
        return sum(self.level_counts) - int(self._null_space.shape[1])

    @lazy
    def _null_space(self) -> Array:
        basis: Array = linalg.null_space(self._gram.toarray(), 1e-11)  # type: ignore[attr-defined]
        return basis

    @lazy
    def singletons(self) -> Array:
        """A mask of the rows that are alone at some level, or come to be so as such rows are taken away."""
        alone = np.zeros(len(self.codes[0]), dtype=bool)
        while True:
            pairs = zip(self.codes, self.level_counts, strict=True)
            found = np.any([np.bincount(c[~alone], minlength=count)[c] == 1 for c, count in pairs], axis=0) & ~alone
            if not found.any():
                return alone
            alone |= found

    def estimable(self, codes: Sequence[Array]) -> Array:
        """Return a mask of the new rows with these codes whose sum of effects is the same in every solution."""
        return np.asarray(np.abs(dummies(codes, self.level_counts) @ self._null_space).max(axis=1, initial=0) < 1e-8)
