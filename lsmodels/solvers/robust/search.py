"""The search for the S-estimate: the coefficients whose residuals have the least bisquare scale.

That scale has many local minima. As in Salibian-Barrera and Yohai (2006), many starts get a few steps of reweighting,
on a sample of the rows if there are many, and only the best are followed to the end. All starts are stepped at once, so
here a matrix of coefficients, residuals or weights has a row for each.
"""

from dataclasses import dataclass

import numpy as np

from lsmodels.common import Array, progress
from lsmodels.solvers.robust.problem import RobustRows
from lsmodels.solvers.robust.scales import NORMAL_QUARTILE, S_BISQUARE, BisquareScale
from lsmodels.solvers.robust.settling import Settled, settle
from lsmodels.solvers.robust.starts import RIDGE, balancing_basis, elemental_sets, halves
from lsmodels.solvers.rows import dense

# In a sample of this size, 40% of outliers become 45% once in a thousand times, and never half.
SAMPLED_ROWS = 1000
SAMPLED_ROWS_PER_COLUMN = 10
# The random starts. With ten columns and 40% of outliers, the most that are taken include a clean one 9,999 times in
# 10,000. Wide designs get fewer, since there they cost much and are hardly ever clean.
STARTS_PER_COLUMN = 150
MOST_STARTS, FEWEST_STARTS = 1500, 20
MOST_START_WORK = 1e9  # starts × rows × columns²
BATCH_VALUES = 2**19  # starts × rows × columns that are worked on at once, to stay in cache
# Each round takes so many steps, and then keeps so many of the best.
ROUNDS = ((3, 60), (12, 30))
SCALE_STEPS = 4  # towards each start's own scale before they are ranked
# A start is followed to the end unless its scale is this many times the best, or it is as good as the same as another.
HOPELESS = 1.1
MOST_FINALISTS = 5
SAME_FIT = 0.05  # of the scale, as the median difference of the fitted values
SAME_FIT_ON_SAMPLE = 0.5  # the same where the rows were sampled, which makes minima of its own
# The exchanges that are tried at once: as many as give this many residuals, within the two bounds.
EXCHANGE_VALUES = 2**21
FEWEST_EXCHANGES, MOST_EXCHANGES = 8, 400
MOST_EXCHANGE_ROUNDS = 100  # a guard only: each lowers the scale, and more than three are rare
LEAST_GAIN = 0.01  # of one row's share, for an exchange to be made


@dataclass(frozen=True, eq=False)
class _Contest:
    """The rows on which the starts compete, in a balanced basis, so that normal equations will do."""

    x: Array
    y: Array
    least_scale: float  # which keeps an exact fit from dividing by zero

    @property
    def rule(self) -> BisquareScale:
        return BisquareScale(len(self.y) - self.x.shape[1])

    def residuals(self, coef: Array) -> Array:
        residuals: Array = self.y - coef @ self.x.T
        return residuals

    def _gram(self, weights: Array) -> Array:
        gram: Array = (self.x.T * weights[..., None, :]) @ self.x
        diagonal = np.einsum("...ii->...i", gram)
        diagonal += RIDGE * (diagonal + 1)
        return gram

    def fitted_to(self, weights: Array, residuals: Array) -> Array:
        """Return the coefficients that fit the residuals by least squares, under each row of weights."""
        coef: Array = np.linalg.solve(self._gram(weights), ((weights * residuals) @ self.x)[..., None])[..., 0]
        return coef

    def _nearer_scales(self, residuals: Array, scales: Array) -> Array:
        shares = self.rule.shares(residuals / scales[:, None]).sum(axis=1)
        nearer: Array = np.maximum(scales * np.sqrt(shares / self.rule.total), self.least_scale)
        return nearer

    def improved(self, coef: Array, steps: int) -> tuple[Array, Array]:
        """Return the coefficients after some steps of reweighting, and roughly their scales."""
        residuals, middle = self.residuals(coef), sum(self.x.shape) // 2
        scales = np.maximum(np.partition(np.abs(residuals), middle)[:, middle] / NORMAL_QUARTILE, self.least_scale)
        for _ in range(steps):
            coef = coef + self.fitted_to(S_BISQUARE.weight(residuals / scales[:, None]), residuals)
            residuals = self.residuals(coef)
            scales = self._nearer_scales(residuals, scales)
        for _ in range(SCALE_STEPS):
            scales = self._nearer_scales(residuals, scales)
        return coef, scales

    def scale(self, coef: Array) -> float:
        return max(self.rule.of(self.residuals(coef)), self.least_scale)

    def exchanged(self, coef: Array, rng: np.random.Generator) -> Array:
        """Return the coefficients after all moves that lower the scale by fitting a rejected row.

        Reweighting can't free a factor's level that has settled on its outliers, since its good rows have no weight.
        The move that fits one of those exactly, and disturbs the rows with weight least, moves just that level.
        """
        for _ in range(MOST_EXCHANGE_ROUNDS):
            scale = self.scale(coef)
            u = self.residuals(coef) / scale
            shares, gained = self.rule.shares(u).sum(), False
            rows, moves = self._moves(S_BISQUARE.weight(u), rng)
            effects = moves @ self.x.T
            after = self.rule.shares(u - u[rows, None] * effects).sum(axis=1)
            for best in np.argsort(after)[: np.count_nonzero(after < shares - LEAST_GAIN)]:
                size = u[rows[best]]
                moved = u - size * effects[best]
                if (moved_shares := self.rule.shares(moved).sum()) < shares - LEAST_GAIN:
                    coef, u, shares, gained = coef + scale * size * moves[best], moved, moved_shares, True
            if not gained:
                break
            coef = self.improved(coef[None], 1)[0][0]
        return coef

    def _moves(self, weights: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return some rejected rows, and for each the cheapest change of the coefficients that raises its fit by 1.

        Half of the rows are those on which the others say least, and half are random.
        """
        rejected = rng.permutation(np.flatnonzero(weights == 0))
        directions = self.x[rejected] @ np.linalg.inv(self._gram(weights))
        leverages = np.einsum("ij,ij->i", directions, self.x[rejected])
        half = int(np.clip(EXCHANGE_VALUES // len(weights), FEWEST_EXCHANGES, MOST_EXCHANGES)) // 2
        tried = np.union1d(np.argsort(-leverages)[:half], np.arange(min(half, len(rejected))))
        tried = tried[leverages[tried] > 0]
        return rejected[tried], directions[tried] / leverages[tried, None]


def s_estimate(rows: RobustRows, seed: int) -> Settled:
    """Return the best minimum of the scale that is found. There must be more rows than columns."""
    rng, x = np.random.default_rng(seed), dense(rows.x)
    count, width = x.shape
    rule = BisquareScale(count - width)
    if not width:
        return settle(rows, S_BISQUARE, rule, np.zeros(0))
    size = max(SAMPLED_ROWS, SAMPLED_ROWS_PER_COLUMN * width)
    sampled = np.sort(rng.choice(count, size, replace=False)) if count > size else slice(None)
    basis = balancing_basis(x[sampled])
    whole = _Contest(x @ basis, rows.y, max(rows.response_noise, np.finfo(float).tiny))
    sample = _Contest(whole.x[sampled], rows.y[sampled], whole.least_scale)

    best = _best_starts(sample, halves(x[sampled], sample.y), rng)
    finalists = _distinct(sample, best, SAME_FIT_ON_SAMPLE if count > size else SAME_FIT)
    finalists = [sample.exchanged(coef, rng) for coef in finalists]
    if count > size:
        finalists = [whole.exchanged(coef, rng) for coef in _distinct(whole, finalists, SAME_FIT_ON_SAMPLE)]
    minima = [settle(rows, S_BISQUARE, rule, basis @ coef) for coef in _distinct(whole, finalists, SAME_FIT)]
    return min(minima, key=lambda minimum: minimum.point.scale)


def _best_starts(contest: _Contest, given_sets: Array, rng: np.random.Generator) -> list[Array]:
    """Return the coefficients that are left after all rounds, from random sets of rows and the given ones."""
    count, width = contest.x.shape
    affordable = max(int(MOST_START_WORK / (count * width**2)), FEWEST_STARTS)
    random_starts = min(STARTS_PER_COLUMN * width, MOST_STARTS, affordable)
    batch = max(BATCH_VALUES // contest.x.size, 1)

    def batches(total: int) -> list[slice]:
        return [slice(start, min(start + batch, total)) for start in range(0, total, batch)]

    starts = [contest.fitted_to(given_sets[part], contest.y) for part in batches(len(given_sets))]
    for part in progress(batches(random_starts), "random starts"):
        starts.append(contest.fitted_to(elemental_sets(contest.x, part.stop - part.start, rng), contest.y))
    coef = np.vstack(starts)
    for steps, survivors in ROUNDS:
        improved = [contest.improved(coef[part], steps) for part in progress(batches(len(coef)), "S-estimate")]
        coef, scales = map(np.concatenate, zip(*improved, strict=True))
        coef = coef[np.argsort(scales, kind="stable")[:survivors]]
    return list(coef)


def _distinct(contest: _Contest, candidates: list[Array], same_fit: float) -> list[Array]:
    """Return the best few candidates, without those that are hopeless or nearly the same as a better one."""
    scales = np.array([contest.scale(coef) for coef in candidates])
    order = np.argsort(scales, kind="stable")
    least, chosen = scales[order[0]], [candidates[order[0]]]
    for position in order[1:]:
        coef = candidates[position]
        apart = (np.median(np.abs(contest.x @ (coef - other))) > same_fit * least for other in chosen)
        if scales[position] < HOPELESS * least and len(chosen) < MOST_FINALISTS and all(apart):
            chosen.append(coef)
    return chosen
