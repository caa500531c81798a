"""The clustered covariance, by one grouping or two.

Its small-sample factors are those of R's sandwich, and with absorbed effects those of fixest.
"""

from typing import NamedTuple

import numpy as np

from lsmodels.common import Array
from lsmodels.design.request import PerRow
from lsmodels.errors import DataError, ModelError
from lsmodels.fit import sandwich_notes
from lsmodels.fit.contract.abilities import HasCovariance
from lsmodels.fit.contract.absorption import HasAbsorbedEffects
from lsmodels.fit.contract.classes import independent_rows
from lsmodels.fit.contract.few_clusters import HasBiasReduction, HasWildBootstrap
from lsmodels.fit.sandwiches.labels import label_names, label_sets, with_labels
from lsmodels.fit.sandwiches.scores import ZERO_VARIANCE, judged_coefficients, notes_on, rows_for_scores, scores_of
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
        sums, effective = tally.finish(rows_for_scores(result, "clustering").fold(tally.reduce, tally.merge))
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
    if not min(counts):
        raise DataError("every row is a singleton, which the absorbed effects fit exactly, so there are no clusters")
    if min(counts) < 2:
        raise DataError(f"{names[int(np.argmin(counts))]} has only one cluster; clustering needs at least two")
    return " and ".join(f"{name} ({count:,} clusters)" for name, count in zip(names, counts, strict=True))


def clustered(result: HasCovariance, by: PerRow, type: str) -> HasCovariance:
    """Return the fit on a covariance that allows any dependence within clusters."""
    keys = label_sets(by)
    if not 1 <= len(keys) <= 2:
        raise ModelError('clustering needs by=: a column such as "firm", or two such as ["firm", "year"]')
    return on_labels(with_labels(result, keys), len(keys), adjusts_for_df=type == "HC1")


def on_labels(result: HasCovariance, ways: int, *, adjusts_for_df: bool) -> HasCovariance:
    """Return the fit clustered by the last one or two groupings of its design.

    With two, the meat is the sum of theirs less that of their intersection, whose pairs of rows would count twice.
    """
    scores = scores_of(result)
    found = sum_by_labels(result, scores, ways)
    label = f"clustered by {describe_clusters(result, found.clusters)}"

    fewest = min(found.clusters)
    counts = [fewest if isinstance(result, HasAbsorbedEffects) else len(grouping.keys) for grouping in found.sums]
    weights = [sign * count / (count - 1) for sign, count in zip((1, 1, -1), counts, strict=False)]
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
    notes = notes_on(result, covariance, _pieces(result, ways), found.effective, cause)
    if not adjusts_for_df:
        notes += sandwich_notes.unadjusted(round(found.parameters), found.rows, 'type="HC1"')
    return result.with_covariance(covariance, notes)


def _pieces(result: HasCovariance, ways: int) -> sandwich_notes.Pieces:
    """Return the clusters, with the remedy for too few that this fit has."""
    if not isinstance(result, HasBiasReduction):
        return sandwich_notes.CLUSTERS
    remedy = 'use with_vcov("CR2", by=...)' + (" or wild_bootstrap()" if isinstance(result, HasWildBootstrap) else "")
    return sandwich_notes.CLUSTERS._replace(remedy=remedy + (" on the coarser grouping" if ways == 2 else ""))
