"""`with_vcov("CR2")`: the clustered covariance for few clusters, with degrees of freedom for each linear function."""

import numpy as np

from lsmodels.common import Array
from lsmodels.design.interface import InMemoryDesign
from lsmodels.design.request import PerRow
from lsmodels.errors import FitError, ModelError
from lsmodels.fit import sandwich_notes
from lsmodels.fit.contract.abilities import HasCovariance, require
from lsmodels.fit.contract.absorption import HasAbsorbedEffects
from lsmodels.fit.contract.error_models import FamilyErrors
from lsmodels.fit.contract.few_clusters import HasBiasReduction
from lsmodels.fit.sandwiches.clusters import NO_CLUSTERED_VARIANCE, describe_clusters
from lsmodels.fit.sandwiches.labels import label_sets, with_labels
from lsmodels.fit.sandwiches.scores import ZERO_VARIANCE, judged_coefficients, missing_errors, scores_of
from lsmodels.inference.bias_reduction import BiasReduction
from lsmodels.inference.cluster_df import ClusterDf
from lsmodels.inference.covariance import MOST_VALUES, Covariance, unit_rows
from lsmodels.inference.nesting import shared_rows
from lsmodels.inference.sandwich import Scores
from lsmodels.inference.working_rows import ClusteredRows, Coded
from lsmodels.notes import Note
from lsmodels.solvers.rows import Block

MOST_LOADINGS = 2**25  # 256 MB for a small matrix of each cluster, of which a few copies are held at once
MOST_GATHERED = 2**24  # 128 MB of the columns of data in partitions, which is meant not to fill the memory
MOST_WORK = 1e11  # rows times squared columns, which then take a minute or so
_INSTEAD = 'with_vcov("cluster") if the clusters are many, and wild_bootstrap() if they are few'


def bias_reduced(result: HasCovariance, by: PerRow = None) -> HasCovariance:
    """Return the fit on the CR2 covariance."""
    require(result, HasBiasReduction)
    keys = label_sets(by)
    if len(keys) != 1:
        raise ModelError('CR2 needs by=: one column, such as "state". For two, use with_vcov("cluster")')
    result = with_labels(result, keys)
    _check_size(result.nobs, result.rank, "its coefficients", "absorb a large factor, as in y ~ x | g, or use")
    scores = scores_of(result)
    rows, variances = working_rows(result, scores, "CR2")
    label = f"clustered by {describe_clusters(result, [rows.clusters.levels])}, bias-reduced (CR2)"
    reduction = BiasReduction(rows, variances)
    _check_affordable(rows, reduction)

    corrected, signs, working_covariance = reduction.corrected()
    df = ClusterDf.of(scores.factorisation, corrected.own, corrected.loadings, signs)
    covariance = Covariance(
        scores.factorisation,
        rows.clusters.levels - 1,
        sigma=scores.sigma,
        meat=corrected.scores.T @ corrected.scores,
        label=label,
        floor=ZERO_VARIANCE,
        clustered=True,
        varying_df=df,
    )
    notes = missing_errors(result, covariance, NO_CLUSTERED_VARIANCE)
    notes += _doubts(result, df, working_covariance, np.bincount(rows.clusters.codes).astype(float))
    return result.with_covariance(covariance, notes)


def working_rows(result: HasCovariance, scores: Scores, purpose: str) -> tuple[ClusteredRows, Array | None]:
    """Return the whole least-squares problem of a fit with cluster labels, and a GLM's variances of the responses."""
    design, errors, function = result.rows(purpose), result.error_model, result.function
    if not isinstance(design, InMemoryDesign) and result.nobs * result.rank > MOST_GATHERED:
        raise FitError(
            f"{purpose} needs all the rows at once, and these partitions have too many; load them as one DataFrame, "
            'or use with_vcov("cluster")'
        )
    shared = result.shared_levels if isinstance(result, HasAbsorbedEffects) else ()

    def of_block(block: Block) -> list[list[Array]]:
        slopes = errors.slope(function.predictor(block)) if isinstance(errors, FamilyErrors) else 1.0
        x, residual, weights = scores.linearise(block)
        rows = shared_rows(shared, block._replace(weights=weights))
        weights = np.ones(len(residual)) if weights is None else weights
        roots = np.sqrt(weights[rows])
        standardised = [scores.factorisation.whiten(x[rows]) * roots[:, None], residual[rows] * roots / scores.sigma]
        codes = [codes[rows] for codes in (block.groups[-1], *block.groups[: len(shared)])]
        return [[*standardised, weights[rows], (np.square(slopes) / weights)[rows], *codes]]

    x, residual, weights, variances, *codes = map(np.concatenate, zip(*design.fold(of_block), strict=True))
    if not x.size:
        raise FitError(
            f"{purpose} has nothing to work on: the fit has no coefficient, or every row is a singleton, which the "
            "absorbed effects fit exactly"
        )
    clusters, *factors = map(Coded.of, codes)
    whole = ClusteredRows(x, residual, weights, clusters, factors)
    return whole, (variances if isinstance(errors, FamilyErrors) else None)


def _check_size(rows: int, columns: int, cause: str, remedy: str = "use") -> None:
    if rows * columns > MOST_VALUES or rows * columns**2 > MOST_WORK:
        raise FitError(
            f"CR2 is too costly for this fit, which has {rows:,} rows and needs {columns:,} columns for {cause}; "
            f"{remedy} {_INSTEAD}"
        )


def _check_affordable(rows: ClusteredRows, reduction: BiasReduction) -> None:
    count, rank = rows.x.shape
    shared = rank + rows.crossed_levels
    _check_size(count, shared, "the absorbed effects that cross the clusters")
    _check_size(count, shared + reduction.local_width, "a cluster's own effects, within which the weights vary")
    if rows.clusters.levels * shared * rank > MOST_LOADINGS:
        raise FitError(
            f"CR2 is too costly for {rows.clusters.levels:,} clusters and {shared:,} columns; absorb a factor that is "
            f"nested in the clusters, as in y ~ x | g, or use {_INSTEAD}"
        )


def _doubts(result: HasCovariance, df: ClusterDf, working_covariance: Array, sizes: Array) -> list[Note]:
    """Return notes on the coefficients whose tests even CR2 can't keep at their level."""
    layout, judged = result.layout, judged_coefficients(result)
    functions = unit_rows(judged, layout.rank)
    z = df.factorisation.whiten(functions)
    z /= np.abs(z).max(axis=1, keepdims=True)
    seen = np.einsum("ij,ij->i", z @ df.expected, z) / np.einsum("ij,ij->i", z @ working_covariance, z)
    names = layout.names_at(layout.kept[judged])
    return sandwich_notes.beyond_bias_reduction(names, seen, df.of_rows(functions), sizes)
