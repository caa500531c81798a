"""The proposals of Metropolis-Hastings: a mixture q of multivariate t densities that imitates the posterior.

Both kinds of move leave q itself invariant, so either is accepted by the ratio of the weights posterior/q. One is a
fresh draw from q. The other is a short step within a component: the random walk of Crank and Nicolson (Cotter, Roberts,
Stuart and White 2013), applied to the t as a normal with a random scale.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from lsmodels.common import Array
from lsmodels.solvers.factorisation import r_factor

# Weights stay bounded only if q has the heavier tails, so a wide component with few degrees of freedom is always added.
WIDE_SHARE = 0.1
WIDE_FACTOR = 2.0
WIDE_DF = 3.0
# The others have this many more than there are parameters. In many dimensions, fewer would miss a normal's radius.
EXTRA_DF = 6.0
COMPONENT_COUNTS = (1, 2, 4, 8)  # tried in the warm-up; several follow a curved ridge or a long tail
POINTS_PER_ENTRY = 4  # that a mixture needs, for each entry of its covariances
EM_STEPS = 12
POOLING = 1e-3  # the weight, in points, by which a component's covariance is kept from collapsing


class ProposalMixture:
    """The components have `shares`, `centres` and `roots` of their scale matrices. The wide one is added last."""

    def __init__(self, shares: Array, centres: Array, roots: Array) -> None:
        self.size = size = centres.shape[1]
        centre = shares @ centres
        stacked = np.concatenate([roots.swapaxes(1, 2), (centres - centre)[:, None]], axis=1)
        whole_root = r_factor((stacked * np.sqrt(shares)[:, None, None]).reshape(-1, size)).T
        self.shares = np.append((1 - WIDE_SHARE) * shares, WIDE_SHARE)
        self.centres = np.vstack([centres, centre])
        self.roots = np.concatenate([roots, WIDE_FACTOR * whole_root[None]])
        self.df = df = np.append(np.full(len(shares), size + EXTRA_DF), WIDE_DF)
        self._whiteners = np.linalg.inv(self.roots).swapaxes(1, 2)
        normalisers = special.gammaln((df + size) / 2) - special.gammaln(df / 2) - size / 2 * np.log(df)
        self._log_heights = (np.log(self.shares) + normalisers - np.linalg.slogdet(self.roots)[1])[:, None]

    @staticmethod
    def single(centre: Array, root: Array) -> "ProposalMixture":
        return ProposalMixture(np.ones(1), centre[None], root[None])

    def terms(self, points: Array) -> tuple[Array, Array]:
        """Return each component's part of the log-density, and the squared distances from it: components by points."""
        whitened = (points - self.centres[:, None]) @ self._whiteners
        distances, df = np.einsum("kij,kij->ki", whitened, whitened), self.df[:, None]
        return self._log_heights - (df + self.size) / 2 * np.log1p(distances / df), distances

    def log_density(self, points: Array) -> Array:
        values: Array = np.logaddexp.reduce(self.terms(points)[0], axis=0)
        return values

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        chosen = rng.choice(len(self.shares), count, p=self.shares)
        points = rng.standard_normal((count, self.size))
        points *= np.sqrt(self.df[chosen] / rng.chisquare(self.df[chosen]))[:, None]
        for component, (centre, root) in enumerate(zip(self.centres, self.roots, strict=True)):
            points[chosen == component] = centre + points[chosen == component] @ root.T
        return points

    def step(self, points: Array, lengths: Array, rng: np.random.Generator) -> Array:
        """Return a point near each one. A length is between 0 and 1, at which the step forgets where it began."""
        terms, distances = self.terms(points)
        chosen = (terms + rng.gumbel(size=terms.shape)).argmax(axis=0)
        df, centres = self.df[chosen], self.centres[chosen]
        scales = np.sqrt(
            (df + distances[chosen, np.arange(len(points))]) / (2 * rng.standard_gamma((df + self.size) / 2))
        )
        noise = (self.roots[chosen] @ rng.standard_normal((*points.shape, 1)))[..., 0]
        moved: Array = centres + np.sqrt(1 - lengths**2)[:, None] * (points - centres)
        moved += (lengths * scales)[:, None] * noise
        return moved


def adapted(current: ProposalMixture, visited: Array, rng: np.random.Generator) -> ProposalMixture:
    """Return the mixture that best fits the points `visited`, which are steps by walkers by parameters.

    Mixtures are fitted to half of the walkers and judged on the others, so the current one stays unless they beat it.
    """
    fitting, judging = (visited[:, half::2].reshape(-1, current.size) for half in (0, 1))
    entries = current.size * (current.size + 1) / 2
    counts = [count for count in COMPONENT_COUNTS if count == 1 or count * entries * POINTS_PER_ENTRY <= len(fitting)]
    candidates: Sequence[ProposalMixture | None] = [current, *(_fitted(fitting, count, rng) for count in counts)]
    scores = {each: each.log_density(judging).mean() for each in candidates if each is not None}
    return max(scores, key=lambda each: scores[each] if math.isfinite(scores[each]) else -math.inf)


def _fitted(points: Array, count: int, rng: np.random.Generator) -> ProposalMixture | None:
    """Return a mixture after some steps of EM (Peel and McLachlan 2000), or None if the points are degenerate."""
    size, covariance = points.shape[1], np.atleast_2d(np.cov(points.T))
    if not np.isfinite(covariance).all():
        return None
    try:
        roots = np.tile(np.linalg.cholesky(covariance), (count, 1, 1))
        mixture = ProposalMixture(np.full(count, 1 / count), points[rng.choice(len(points), count)], roots)
        for _ in range(EM_STEPS):
            terms, distances = (part[:-1] for part in mixture.terms(points))
            memberships = special.softmax(terms, axis=0)
            weights = memberships * (mixture.df[0] + size) / (mixture.df[0] + distances)
            totals = memberships.sum(axis=1) + POOLING
            centres = weights @ points / weights.sum(axis=1)[:, None]
            deviations = points - centres[:, None]
            products = (deviations.swapaxes(1, 2) * weights[:, None]) @ deviations + POOLING * covariance
            if not np.isfinite(products).all():
                return None
            roots = np.linalg.cholesky(products / totals[:, None, None])
            mixture = ProposalMixture(totals / totals.sum(), centres, roots)
    except np.linalg.LinAlgError:
        return None
    return mixture
