"""`Fit.wild_bootstrap`: a test of linear hypotheses by the restricted wild cluster bootstrap.

A GLM is bootstrapped in the least-squares problem that it ends in, so its scores are redrawn and not its responses, as
in Kline and Santos (2012).
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse

from lsmodels.common import Array, check_choice, check_count, progress
from lsmodels.design.request import PerRow
from lsmodels.errors import FitError, ModelError
from lsmodels.fit import sandwich_notes
from lsmodels.fit.coefficients import check_level
from lsmodels.fit.contract.abilities import HasCovariance
from lsmodels.fit.contract.absorption import HasAbsorbedEffects
from lsmodels.fit.contract.few_clusters import HasWildBootstrap
from lsmodels.fit.hypotheses import testable_hypotheses, wald_test
from lsmodels.fit.sandwiches.bias_reduced import working_rows
from lsmodels.fit.sandwiches.clusters import on_labels
from lsmodels.fit.sandwiches.labels import label_sets, with_labels
from lsmodels.fit.sandwiches.scores import scores_of
from lsmodels.inference import nesting, wild
from lsmodels.inference.covariance import MOST_VALUES
from lsmodels.inference.sandwich import GroupSums, Scores, combined, gather_group_sums, group_sums
from lsmodels.inference.wild import BootstrapTest, ClusterProducts, Draws
from lsmodels.inference.working_rows import ClusteredRows
from lsmodels.solvers.rows import Block, dense, shifted

FEWEST_FOR_RADEMACHER = 12  # clusters; with fewer, two signs give too few distinct draws (Webb 2023)
# Columns that are projected off crossed effects, and their values in all, which then take a minute or so.
MOST_PROJECTED, MOST_PROJECTED_VALUES = 1000, 2**28
AT_SOLUTION = 1e-3  # standard errors that one more Newton step may move the estimates


def wild_bootstrap(
    fit: HasWildBootstrap,
    hypotheses: Sequence[ArrayLike],
    *,
    by: PerRow,
    n: int,
    seed: int,
    weights: str | None,
    level: float,
) -> BootstrapTest:
    """Return the test, and for one equation the interval that inverts it."""
    check_count("n", n)
    check_count("seed", seed, 0)
    check_choice("weights", weights, (None, *wild.MULTIPLIERS))
    check_level(level)
    result = on_labels(_with_clusters(fit, by), 1, adjusts_for_df=True)
    observed = wald_test(result, hypotheses, "F")
    rows, values, _, _ = testable_hypotheses(result, hypotheses)
    scores = scores_of(result)
    directions, scales = np.linalg.qr(scores.factorisation.whiten(rows).T)
    gaps = rows @ result.solution.coef[result.solution.kept] - values
    distance = linalg.solve_triangular(scales, gaps, trans="T") / scores.sigma

    with np.errstate(all="ignore"):
        products = _products(result, scores, directions)
        if np.abs(products.own[:, :, 0].sum(axis=0)).max() > AT_SOLUTION:
            raise FitError(
                "the wild bootstrap needs a plain least-squares or maximum-likelihood fit, and this one is penalised "
                "or has not converged; use ls.bootstrap with by="
            )
        clusters = len(products.own)
        draws = Draws(weights or ("webb" if clusters < FEWEST_FOR_RADEMACHER else "rademacher"), clusters, n, seed)
        lower = upper = None
        if observed.estimate is None:
            p_value = wild.joint_p_value(products, distance, draws)
        else:
            p_value_at = wild.p_value_by_distance(products, draws)
            p_value = p_value_at(float(distance[0]))
            error, unit = float(np.linalg.norm(products.own[:, 0, 0])), float(scales[0, 0]) * scores.sigma
            ends = (wild.farthest_accepted(p_value_at, step, 1 - level) for step in (error, -error))
            lower, upper = sorted(observed.estimate - unit * end for end in ends)

    how_many = f"all {draws.count:,}" if draws.enumerated else f"{draws.count:,}"
    of_fit = result.changed(chosen_notes=()).doubts(len(rows))
    return BootstrapTest(
        statistic=observed.statistic,
        df=observed.df,
        df_residual=math.nan,
        p_value=p_value,
        kind="F",
        label=observed.label,
        notes=(*of_fit, *_doubts(products, draws, level)),
        estimate=observed.estimate,
        std_error=observed.std_error,
        draws=draws.count,
        method=f"Wild bootstrap, {result.covariance.label}: {how_many} draws of {draws.kind.capitalize()} weights",
        level=level,
        lower=lower,
        upper=upper,
    )


def _with_clusters(result: HasCovariance, by: PerRow) -> HasCovariance:
    """Return the fit on a design whose last grouping is the clusters: those given, or else the fit's own."""
    design = result.rows("wild_bootstrap")
    if "cluster" not in result.covariance_choices():
        raise FitError("the wild bootstrap needs a factorisation of the design; fit by a direct method")
    keys = label_sets(by)
    if len(keys) == 1:
        return with_labels(result, keys)
    if by is None and result.covariance_call is not None and "by" in result.covariance_call[1]:
        labels = result.rows_in_memory("wild_bootstrap").groups if design.request is None else design.request.clusters
        if len(labels) == 1:
            return result
    raise ModelError('the wild bootstrap needs one set of clusters: give by=, such as by="state"')


def _products(result: HasCovariance, scores: Scores, directions: Array) -> ClusterProducts:
    """Return the clusters' sums, for the functions that have these orthonormal whitened `directions`."""
    design = result.rows("wild_bootstrap")
    shared: tuple[Array, ...] = ()
    if isinstance(result, HasAbsorbedEffects):
        shared = result.shared_levels
        placement = nesting.placement(shared, 1)
        if not all(design.fold(placement.reduce, placement.merge).nested):
            purpose = "the wild bootstrap with effects that cross the clusters"
            return _with_crossed_effects(working_rows(result, scores, purpose)[0], directions)
    factorisation = scores.factorisation
    moves = factorisation.backward(directions)

    def reduce(block: Block) -> list[list[GroupSums]]:
        x, residual, weights = scores.linearise(block)
        rows = nesting.shared_rows(shared, block._replace(weights=weights))
        x, codes = shifted(x, factorisation.shift)[rows], block.groups[-1][rows]
        columns = np.column_stack([residual[rows] / scores.sigma, x @ moves])
        weighted = columns if weights is None else columns * weights[rows, None]
        return [[group_sums(codes, sparse.diags_array(column) @ x)] for column in weighted.T]

    sums = [combined(parts) for parts in design.fold(reduce, gather_group_sums)]
    if sums[0].sums.shape[0] * len(moves) * len(sums) > MOST_VALUES:
        raise _too_dear()
    pushes = np.stack([factorisation.forward(dense(part.sums)) for part in sums], axis=2)
    return ClusterProducts(directions.T @ pushes, pushes, pushes[:, :, 1:].transpose(0, 2, 1))


def _with_crossed_effects(rows: ClusteredRows, directions: Array) -> ClusterProducts:
    """Return the sums where a redraw also moves absorbed effects that the clusters share.

    Either those effects get columns, or each cluster's part of `a` is projected on them, whichever are fewer.
    """
    a, (codes, clusters) = rows.x @ directions, rows.clusters
    columns, (count, functions) = np.column_stack([rows.residual, a]), a.shape

    def by_cluster(z: Array) -> Array:
        return np.stack([group_sums(codes, z * column[:, None]).sums for column in columns.T], axis=2)

    width = rows.x.shape[1] + rows.crossed_levels
    if width <= clusters * functions and count * width <= MOST_VALUES:
        pushes = by_cluster(rows.shared_basis())
        return ClusterProducts(by_cluster(a), pushes, pushes[:, :, 1:].transpose(0, 2, 1))
    if clusters * functions > min(MOST_PROJECTED, MOST_PROJECTED_VALUES / count):
        raise _too_dear()
    projected = []
    for cluster in progress(range(clusters), "clusters"):
        part = a * (codes == cluster)[:, None]
        projected.append(by_cluster(part - rows.within(rows.factors, part) + rows.x @ (rows.x.T @ part)))
    pulls = np.eye(clusters * functions).reshape(clusters, functions, -1)
    return ClusterProducts(by_cluster(a), np.concatenate(projected, axis=1), pulls)


def _too_dear() -> FitError:
    return FitError(
        'the wild bootstrap is too costly for so many clusters and effects; with many clusters with_vcov("cluster") '
        "is accurate enough"
    )


def _doubts(products: ClusterProducts, draws: Draws, level: float) -> list[str]:
    """Return the reasons why this test may miss its level."""
    doubts = sandwich_notes.beyond_wild_bootstrap(np.einsum("gqq->gq", products.own[:, :, 1:]))
    if draws.least_p_value > (1 - level) / 2:
        remedies = {"rademacher": 'use weights="webb"', "webb": "more clusters are needed"}
        remedy = remedies[draws.kind] if draws.enumerated else "raise n="
        doubts.append(f"With so few distinct draws the p-value can't be less than {draws.least_p_value:.2g}; {remedy}.")
    return doubts
