"""The absorbed factors of a design: what they cost in degrees of freedom, and the projection of columns off them.

In memory any number of factors is served by `solvers/absorbed/`. With one factor the projection is a table of group
means, which a fold over partitions gives too.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lsmodels.common import ROUNDOFF, Array, lazy
from lsmodels.design.interface import Design, InMemoryDesign
from lsmodels.design.recipe import Recipe
from lsmodels.errors import DataError
from lsmodels.solvers.absorbed.factors import AbsorbedFactors, Estimability
from lsmodels.solvers.absorbed.projection import TOLERANCE, Projection
from lsmodels.solvers.absorbed.projector import Projector
from lsmodels.solvers.folding import rows_per_block
from lsmodels.solvers.linear.dense import weighted_lengths
from lsmodels.solvers.rows import Block, Rows, add
from lsmodels.storage.declaration import stored

COLUMNS_AT_ONCE = 16  # that exist whole while they are projected, so that a wide design needs little more memory
SAME_SUM = 1e-11  # of its terms: an average that a redundancy changes by less is unchanged, but for rounding

BlockColumns = Callable[[Block], Array]  # some columns that are made of a block's rows
BlockWeights = Callable[[Block], Array | None]


@stored("AbsorbedLevels", "counts", "rank", "rank_is_exact", "components", "singletons", "shared")
@dataclass(frozen=True, eq=False)
class AbsorbedLevels:
    """What the factors amount to in the rows that have a weight."""

    counts: tuple[int, ...]  # of each factor's levels
    rank: int  # of all the dummies together, which span the intercept
    rank_is_exact: bool  # if not, it is an upper bound
    components: int  # the sets of rows that share no level with each other
    singletons: int  # the rows that are alone at a level, or come to be so as such rows are taken away
    shared: tuple[Array, ...]  # for each factor, whether each level has rows that aren't singletons


class Projected(NamedTuple):
    projection: Projection
    lengths: Array  # the weighted lengths of the columns before it


class Absorber(ABC):
    """The absorbed factors on some weighted rows. Their codes are the first groupings of each block."""

    @property
    @abstractmethod
    def levels(self) -> AbsorbedLevels:
        """The counts of the levels, and the rank of their dummies."""

    @property
    @abstractmethod
    def level_weights(self) -> tuple[Array, ...]:
        """For each factor, the total weight of each level."""

    @abstractmethod
    def project(self, columns_of: BlockColumns, width: int, tolerance: float = TOLERANCE) -> Projected:
        """Fit the dummies to the `width` columns that are made of each block."""

    @abstractmethod
    def variances(self) -> Callable[[Block], Array]:
        """Return the function that gives d′(D′WD)⁻d for each row d of a block's dummies, or raise a FitError."""

    # These are right for one factor.

    @property
    def estimability(self) -> Estimability | None:
        """The test of which combinations of levels have a known sum of effects; None if all have."""
        lacks_weight = self.level_weights[0] == 0
        return Estimability((lacks_weight[:, None].astype(float),)) if lacks_weight.any() else None

    def normalised(self, effects: Sequence[Array]) -> Sequence[Array]:
        """Return effects that have the same sums, and are zero at the reference levels of the later factors."""
        return effects

    def variance_of_average(self, shares: Sequence[Array]) -> float | None:
        """Return d′(D′WD)⁻d for shares d of the levels that have weight, or None if that average isn't determined."""
        used = shares[0] > 0
        return float((shares[0][used] ** 2 / self.level_weights[0][used]).sum())


def absorber_of(design: Design, weights_of: BlockWeights | None = None) -> Absorber:
    """Return the absorber of the recipe's groups, under the design's weights or those that `weights_of` gives."""
    assert design.recipe is not None
    counts = level_counts(design.recipe)
    if not isinstance(design, InMemoryDesign):
        require_one_factor(len(counts))
        return PartitionedAbsorber(design, counts[0], weights_of or _prior_weights)
    weights = design.weights if weights_of is None else design.stack(lambda block: _or_ones(weights_of, block))
    return InMemoryAbsorber(design, AbsorbedFactors(design.groups[: len(counts)], counts), weights)


def level_counts(recipe: Recipe) -> list[int]:
    """Return the number of levels of each absorbed factor."""
    return [len(group.levels.labels) for group in recipe.groups if group.levels is not None]


def require_one_factor(count: int) -> None:
    """Refuse several absorbed factors on data in partitions."""
    if count > 1:
        raise DataError(
            "data in partitions can have only one absorbed factor, since several need many passes over the rows; "
            "absorb the largest and write the others as factor(g) before the '|', or load the data as one DataFrame"
        )


def _prior_weights(block: Block) -> Array | None:
    return block.weights


def _or_ones(weights_of: BlockWeights, block: Block) -> Array:
    weights = weights_of(block)
    return np.ones(len(block.y)) if weights is None else weights


@dataclass(frozen=True, eq=False)
class InMemoryAbsorber(Absorber):
    design: InMemoryDesign
    factors: AbsorbedFactors
    weights: Array | None

    @lazy
    def weighted_factors(self) -> AbsorbedFactors:
        """The factors on the rows that have a weight."""
        return self.factors if self.weights is None else self.factors.among(self.weights > 0)

    @lazy
    def projector(self) -> Projector:
        return self.factors.weighted(self.weights)

    @property
    def levels(self) -> AbsorbedLevels:
        factors = self.weighted_factors
        alone = np.flatnonzero(factors.singletons)
        pairs = zip(factors.codes, factors.sizes, strict=True)
        return AbsorbedLevels(
            counts=tuple(int(np.count_nonzero(sizes)) for sizes in factors.sizes),
            rank=factors.rank,
            rank_is_exact=factors.rank_is_exact,
            components=factors.components,
            singletons=len(alone),
            shared=tuple(sizes > np.bincount(codes[alone], minlength=len(sizes)) for codes, sizes in pairs),
        )

    @property
    def level_weights(self) -> tuple[Array, ...]:
        return self._level_weights

    @lazy
    def _level_weights(self) -> tuple[Array, ...]:
        if self.weights is None:
            return tuple(sizes.astype(float) for sizes in self.factors.sizes)
        pairs = zip(self.factors.codes, self.factors.level_counts, strict=True)
        return tuple(np.bincount(codes, self.weights, count) for codes, count in pairs)

    def only(self, positions: Sequence[int]) -> "InMemoryAbsorber":
        """Return the absorber of some of the factors. Its tables go with their codes, not with a block's groupings."""
        codes, counts = self.factors.codes, self.factors.level_counts
        return replace(self, factors=AbsorbedFactors([codes[k] for k in positions], [counts[k] for k in positions]))

    def project(self, columns_of: BlockColumns, width: int, tolerance: float = TOLERANCE) -> Projected:
        batches = []
        for start in range(0, width, COLUMNS_AT_ONCE):
            columns = self._whole(columns_of, slice(start, min(start + COLUMNS_AT_ONCE, width)))
            lengths = weighted_lengths(columns, self.weights)
            batches.append(Projected(self.projector.project(columns, tolerance), lengths))
        return batches[0] if len(batches) == 1 else _side_by_side(batches)

    def _whole(self, columns_of: BlockColumns, batch: slice) -> Array:
        count, width = self.design.shape
        columns = np.empty((count, batch.stop - batch.start), order="F")
        step = rows_per_block(width, sparse=False)
        for start in range(0, count, step):
            rows = slice(start, start + step)
            columns[rows] = columns_of(self.design.block(rows))[:, batch]
        return columns

    def variances(self) -> Callable[[Block], Array]:
        projector, count = self.projector, len(self.factors.codes)
        projector.variances([codes[:1] for codes in self.weighted_factors.codes])  # it refuses now, if it must
        return lambda block: projector.variances(block.groups[:count])

    @property
    def estimability(self) -> Estimability | None:
        return super().estimability if len(self.factors.codes) == 1 else self.weighted_factors.estimability

    def normalised(self, effects: Sequence[Array]) -> Sequence[Array]:
        return effects if len(effects) == 1 else self.weighted_factors.normalised(effects)

    def variance_of_average(self, shares: Sequence[Array]) -> float | None:
        if len(shares) == 1:
            return super().variance_of_average(shares)
        factors = self.weighted_factors
        terms = np.vstack(
            [own[:, None] * table for own, table in zip(shares, factors.estimability.redundancies, strict=True)]
        )
        if not factors.rank_is_exact or (np.abs(terms.sum(axis=0)) > SAME_SUM * np.abs(terms).sum(axis=0)).any():
            return None
        least_length = self.level_weights[0].sum() ** -0.5  # that of the average in proportion to the weights
        solved = self.projector.solve([own[:, None] for own in shares], TOLERANCE * least_length)
        return float(solved.lengths[0]) ** 2 if solved.converged else None


def _side_by_side(batches: Sequence[Projected]) -> Projected:
    parts = [batch.projection for batch in batches]
    projection = Projection(
        effects=tuple(
            np.asfortranarray(np.hstack(tables)) for tables in zip(*(part.effects for part in parts), strict=True)
        ),
        error=np.concatenate([part.error for part in parts]),
        lengths=np.concatenate([part.lengths for part in parts]),
        steps=max(part.steps for part in parts),
        converged=all(part.converged for part in parts),
    )
    return Projected(projection, np.concatenate([batch.lengths for batch in batches]))


@dataclass(frozen=True, eq=False)
class PartitionedAbsorber(Absorber):
    """One factor. The functions of its passes may go to other processes, so they never refer to the absorber."""

    rows: Rows
    level_count: int
    weights_of: BlockWeights

    @lazy
    def _sizes_and_weights(self) -> tuple[Array, Array]:
        count, weights_of = self.level_count, self.weights_of

        def by_level(block: Block) -> tuple[Array, Array]:
            codes, weights = block.groups[0], _or_ones(weights_of, block)
            return np.bincount(codes[weights > 0], minlength=count), np.bincount(codes, weights, count)

        return self.rows.fold(by_level)

    @property
    def levels(self) -> AbsorbedLevels:
        sizes = self._sizes_and_weights[0]
        used = int(np.count_nonzero(sizes))
        return AbsorbedLevels((used,), used, True, used, int((sizes == 1).sum()), (sizes > 1,))

    @property
    def level_weights(self) -> tuple[Array, ...]:
        return (self._sizes_and_weights[1],)

    @property
    def _inverse_weights(self) -> Array:
        totals = self._sizes_and_weights[1]
        inverse: Array = np.divide(1, totals, out=np.zeros(len(totals)), where=totals > 0)
        return inverse

    def project(self, columns_of: BlockColumns, width: int, tolerance: float = TOLERANCE) -> Projected:
        """The means are exact but for rounding, whatever the tolerance. What remains is measured to half its digits."""
        count, weights_of = self.level_count, self.weights_of

        def sums_and_lengths(block: Block) -> tuple[Array, Array]:
            columns, weights = columns_of(block), weights_of(block)
            weighted = columns if weights is None else columns * weights[:, None]
            sums = np.column_stack([np.bincount(block.groups[0], column, count) for column in weighted.T])
            return sums, weighted_lengths(columns, weights)

        sums, lengths = self.rows.fold(sums_and_lengths, lambda a, b: (add(a[0], b[0]), np.hypot(a[1], b[1])))
        sizes, totals = self._sizes_and_weights
        means = np.asfortranarray(sums * self._inverse_weights[:, None])
        between = weighted_lengths(means, totals)
        remaining = np.sqrt(np.maximum(lengths - between, 0.0)) * np.sqrt(lengths + between)
        # The roundings of a sum of alike numbers can all go one way, but those of numbers about zero mostly cancel.
        error = ROUNDOFF * (sizes.max() * between + lengths)
        return Projected(Projection((means,), error, remaining, steps=0, converged=True), lengths)

    def variances(self) -> Callable[[Block], Array]:
        inverse = self._inverse_weights
        return lambda block: inverse[block.groups[0]]
