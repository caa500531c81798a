"""The clustered covariance, by one grouping or two.

Its small-sample factors are those of R's sandwich, and with absorbed effects those of fixest.
"""

from typing import NamedTuple

import numpy as np

from lsmodels.common import Array, check_choice
from lsmodels.design.request import PerRow
from lsmodels.errors import DataError, ModelError
from lsmodels.fit import sandwich_notes
from lsmodels.fit.contract.abilities import HasCovariance
from lsmodels.fit.contract.absorption import HasAbsorbedEffects
from lsmodels.fit.contract.classes import independent_rows
from lsmodels.fit.sandwiches.labels import label_names, label_sets, with_labels
from lsmodels.fit.sandwiches.scores import ZERO_VARIANCE, judged_coefficients, notes_on, scores_of
from lsmodels.inference import nesting
from lsmodels.inference.covariance import Covariance
from lsmodels.inference.effective import cluster_sums
from lsmodels.inference.sandwich import GroupSums, Scores, meat_of_sums
from lsmodels.inference.tally import in_one_pass

NO_CLUSTERED_VARIANCE = (
    "the clustered variance is zero, as when each group is a single cluster; more clusters are needed"
)
NO_TWO_WAY_VARIANCE = "two-way clustering makes the variance negative, or zero; cluster one way"


class Clustering(NamedTuple):
    """A fit's scores summed by its labels, and the counts for its small-sample factors, which leave out singletons."""

    sums: list[GroupSums]  # by each grouping, and with two also by their intersection
    effective: Array  # the number of clusters behind each judged coefficient
    clusters: list[int]  # in each grouping
    rows: int
    parameters: float

    @property
    def df_adjustment(self) -> float:
        """The multiplier of the standard errors that puts the residual df in place of the rows less one."""
        df = self.rows - self.parameters
        return float(((self.rows - 1) / df) ** 0.5) if df > 0 else np.nan


def sum_by_labels(result: HasCovariance, scores: Scores, ways: int, *, count_nested: bool = False) -> Clustering:
    """Sum the scores by the last groupings of the design. Nested effects are parameters only with `count_nested`."""
    design, tally = result.rows("clustering"), cluster_sums(scores, judged_coefficients(result), ways)
    if not isinstance(result, HasAbsorbedEffects):
        sums, effective = tally.finish(design.fold(tally.reduce, tally.merge))
        count, df = independent_rows(result)
        return Clustering(sums, effective, [len(grouping.keys) for grouping in sums[:ways]], count, count - df)
    shared = result.shared_levels
    (sums, effective), placed = in_one_pass(design, tally, nesting.placement(shared, ways))
    effects = nesting.counted_effects(shared, [False] * len(shared) if count_nested else placed.nested)
    occupied = [np.isin(one.keys, np.flatnonzero(mask)) for one, mask in zip(sums, placed.clusters, strict=False)]
    for position, kept in enumerate(occupied):
        if not kept.all():  # the other clusters hold only singletons, whose scores are zero
            sums[position] = GroupSums(sums[position].keys[kept], sums[position].sums[np.flatnonzero(kept)])
    return Clustering(sums, effective, [int(kept.sum()) for kept in occupied], placed.rows, result.rank + effects)


def describe_clusters(result: HasCovariance, counts: list[int]) -> str:
    """Return the groupings with their numbers of clusters, and refuse one that has but one."""
    names = label_names(result.rows("clustering"), len(counts))
    if min(counts) < 2:
        raise DataError(f"{names[int(np.argmin(counts))]} has only one cluster; clustering needs at least two")
    return " and ".join(f"{name} ({count:,} clusters)" for name, count in zip(names, counts, strict=True))


def clustered(result: HasCovariance, default_type: str, by: PerRow = None, type: str | None = None) -> HasCovariance:
    """Return the fit on a covariance that allows any dependence within clusters.

    Clustered two ways, the meat is the sum of those of the two groupings less that of their intersection, whose pairs
    of rows would otherwise count twice.
    """
    check_choice("type", type, (None, "HC0", "HC1"))
    keys = label_sets(by)
    if not 1 <= len(keys) <= 2:
        raise ModelError('clustering needs by=: a column such as "firm", or two such as ["firm", "year"]')
    result = with_labels(result, keys)
    scores, ways = scores_of(result), len(keys)
    found = sum_by_labels(result, scores, ways)
    label = f"clustered by {describe_clusters(result, found.clusters)}"

    fewest = min(found.clusters)
    counts = [fewest if isinstance(result, HasAbsorbedEffects) else len(grouping.keys) for grouping in found.sums]
    weights = [sign * count / (count - 1) for sign, count in zip((1, 1, -1), counts, strict=False)]
    adjusts_for_df = (type or default_type) == "HC1"
    covariance = Covariance(
        scores.factorisation,
        result.dispersion_df if result.solution.dispersion_known else fewest - 1,
        sigma=scores.sigma * found.df_adjustment if adjusts_for_df else scores.sigma,
        meat=meat_of_sums([grouping.sums for grouping in found.sums], weights),
        label=label,
        floor=ZERO_VARIANCE,
        clustered=True,
    )
    cause = NO_CLUSTERED_VARIANCE if ways == 1 else NO_TWO_WAY_VARIANCE
    notes = notes_on(result, covariance, sandwich_notes.CLUSTERS, found.effective, cause)
    if not adjusts_for_df:
        notes += sandwich_notes.unadjusted(round(found.parameters), found.rows, 'type="HC1"')
    return result.with_covariance(covariance, notes)
