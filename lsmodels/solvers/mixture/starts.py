"""Starting values for EM: from k-means, and from fits to a few random rows.

No one sort of start suits all data. k-means on the residuals finds parallel lines and round clusters. On the
responses and the predictors together it finds components that lie in different places. Fits to a few rows find lines
that cross.
"""

from dataclasses import replace

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.mixture.components import Components, MixtureRows, residuals_from
from lsmodels.solvers.mixture.em import Em, whiteners_of

KMEANS_STEPS = 10  # EM goes on from there, so the clusters need not have settled
OWN_LEVELS_EVERY = 8  # one in so many starts gives each component its own effects of the factors
SPARE_ROWS = 1  # in a random fit, beyond one for each column; more would seldom all be of one component
OTHER_ROWS = 0.01  # the weight that all the other rows have together there, so that every coefficient is determined


def starting_values(em: Em, count: int, starts: int, rng: np.random.Generator) -> list[Components]:
    """Return so many starts with `count` components. In each the components have one covariance, so none is narrow."""
    rows = em.rows
    residuals, common_levels = residuals_from(em.pooled, rows), _with_common_levels(em)
    predictors = _standardised(common_levels.rows.x, rows)
    predictors /= max(len(predictors), 1) ** 0.5  # together they count as much as one response
    pooled = from_memberships(em, np.ones((1, len(rows))))
    # Distances are measured in turn by each response's own spread, and by the responses' covariance, which moves long
    # clusters that lie side by side further apart.
    measures = (np.diag(1 / np.linalg.norm(pooled.roots[0], axis=1)), pooled.whiteners[0])
    points = (measures[0] @ residuals, np.vstack([_sphered(common_levels), predictors]))
    made = []
    for start in range(starts):
        turn = start // 2 % 2
        if start % 2:
            problem = common_levels if (start + 1) % OWN_LEVELS_EVERY else em
            labels = _nearest_of_random_fits(problem, count, measures[1 - turn], rng)
        else:
            labels = _kmeans(points[turn], rows, count, rng)
        made.append(from_memberships(em, np.equal.outer(np.arange(count), labels)))
    return made


def from_memberships(em: Em, memberships: Array, *, equal_variances: bool = True) -> Components:
    """Return the components that fit the rows with these weights."""
    count = len(memberships)
    coef, residuals = (np.repeat(own[None], count, axis=0) for own in (em.pooled, residuals_from(em.pooled, em.rows)))
    return replace(em, equal_variances=equal_variances).maximised(memberships, coef, residuals)[0]


def _with_common_levels(em: Em) -> Em:
    """Return the problem without its dummies, whose effects are held at those of the fit to all rows.

    Swapping two components within one level of a factor leads to another maximum, so with many levels a start that
    chose anew in each would hardly ever be right in all.
    """
    x = em.rows.x
    least, greatest = x.min(axis=1, keepdims=True), x.max(axis=1, keepdims=True)
    is_dummy = ((x == least) | (x == greatest)).all(axis=1) & (least < greatest)[:, 0]
    if not is_dummy.any():
        return em
    has_constant = (least == greatest).any()
    columns = x[~is_dummy] if has_constant else np.vstack([np.ones(len(em.rows)), x[~is_dummy]])
    rows = MixtureRows(columns, residuals_from(em.pooled * is_dummy, em.rows), em.rows.weights)
    return replace(em, rows=rows, pooled=np.pad(em.pooled[:, ~is_dummy], ((0, 0), (int(not has_constant), 0))))


def _sphered(em: Em) -> Array:
    """Return uncorrelated combinations of the responses themselves, each of variance 1."""
    rows = em.rows
    standardised = _standardised(rows.y, rows)
    sphered: Array = whiteners_of((standardised * rows.weights) @ standardised.T / rows.weight) @ standardised
    return sphered


def _standardised(values: Array, rows: MixtureRows) -> Array:
    """Return those of the variables that vary, with a mean of 0 and a variance of 1."""
    centred = values - (values @ rows.weights / rows.weight)[:, None]
    varies = np.ptp(values, axis=1) > 0
    standardised: Array = centred[varies] / np.sqrt(centred[varies] ** 2 @ rows.weights / rows.weight)[:, None]
    return standardised


def _draw(chances: Array, rng: np.random.Generator, size: int) -> Array:
    """Return the positions of some rows, drawn in proportion to their chances."""
    cumulative = np.cumsum(chances)
    return np.asarray(np.searchsorted(cumulative[:-1], rng.random(size) * cumulative[-1]))


def _kmeans(points: Array, rows: MixtureRows, count: int, rng: np.random.Generator) -> Array:
    """Return each row's cluster, by Lloyd's steps from centres spread as by Arthur and Vassilvitskii (2007)."""
    centres, nearest = np.empty((count, len(points))), np.full(len(rows), np.inf)
    for cluster in range(count):
        trials = points[:, _draw(rows.weights * nearest if cluster else rows.weights, rng, count if cluster else 1)].T
        distances = np.minimum([((points - trial[:, None]) ** 2).sum(axis=0) for trial in trials], nearest)
        best = np.argmin(distances @ rows.weights)
        centres[cluster], nearest = trials[best], distances[best]
    labels = np.full(len(rows), -1)
    for _ in range(KMEANS_STEPS):
        labels, before = ((centres**2).sum(axis=1) / 2 - points.T @ centres.T).argmin(axis=1), labels
        if np.array_equal(labels, before):
            break
        weights = np.equal.outer(np.arange(count), labels) * rows.weights
        sizes = weights.sum(axis=1, keepdims=True)
        np.divide(weights @ points.T, sizes, out=centres, where=sizes > 0)
    return labels


def _nearest_of_random_fits(em: Em, count: int, measure: Array, rng: np.random.Generator) -> Array:
    """Fit each component to a few random rows, and return for each row the component that comes nearest to it."""
    rows, width = em.rows, len(em.rows.x)
    if not width:  # the components can differ only in their spread
        sizes = ((measure @ rows.y) ** 2).sum(axis=0)
        return np.asarray(np.digitize(sizes, np.sort(sizes[_draw(rows.weights, rng, count - 1)])))
    memberships = np.full((count, len(rows)), OTHER_ROWS / rows.weight)
    for own in memberships:
        drawn = _draw(rows.weights, rng, width + SPARE_ROWS * (width > 1))
        own[drawn] = 1 / rows.weights[drawn]
    fits = from_memberships(em, memberships * rows.weight / len(rows))
    labels: Array = ((measure @ residuals_from(fits.coef, rows)) ** 2).sum(axis=1).argmin(axis=0)
    return labels
