"""A generalised mixed model's mean over the population of groups.

Under a curved link that is not the mean of a group whose effects are zero. A row's random effects add a normal variable
of some variance v to its predictor η, and its *averaged mean* is E[μ(η + √v·z)]. Here the link of that serves as a
predictor in its own right, so that intervals stay within the mean's range, and differences are the log odds ratios or
log rate ratios of the population. It depends on the variances too, which therefore count among the coefficients.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from lsmodels.common import Array, lazy, listing
from lsmodels.design.predictor_rows import Predictors
from lsmodels.design.predictor_summary import Cells, PredictorSummary
from lsmodels.fit.contract.abilities import HasCovariance
from lsmodels.fit.contract.function import FittedFunction
from lsmodels.fit.contract.outcomes import Outcomes
from lsmodels.fit.contract.result import Description, Result
from lsmodels.inference.covariance import Covariance
from lsmodels.models.lmer.function import MixedFunction
from lsmodels.solvers.factorisation import Root
from lsmodels.solvers.glm.links import LEAST_PROBABILITY, Cloglog, Link, Log, SymmetricLink
from lsmodels.solvers.rows import Block, dense

# The trapezoidal rule converges geometrically here, and with this spacing of the predictor to 1e-11 under every link.
# Unlike a Gauss–Hermite rule, it does so however large the variance is.
SPACING = 0.25
LEAST_SD, MOST_SD = 0.5, 1024.0  # the grid is that of the next power of two within these
REACH = (
    8.0  # standard deviations each way; far in a tail the mean is exponential, which moves the bulk by up to as many
)
GRID_VALUES = 2**18  # rows times nodes that are evaluated at once


def averaged_predictor(link: Link, eta: Array, variance: Array) -> tuple[Array, Array, Array]:
    """Return the link of the averaged mean, and its derivatives by η and by the variance."""
    if isinstance(link, Log):
        return eta + variance / 2, np.ones(len(eta)), np.full(len(eta), 0.5)
    # A probability near 1 has lost the digits of its complement, so that is averaged in its place.
    side = np.where(eta > 0, -1.0, 1.0) if isinstance(link, SymmetricLink) else np.ones(len(eta))
    mean, slope, curvature, survival = _normal_averages(link, side * eta, np.sqrt(variance))
    predictor = link.predictor(mean)
    if isinstance(link, Cloglog):
        predictor = np.where(mean > 0.5, np.log(-np.log(survival)), predictor)
    own_slope = link.inverse(predictor).slope
    return side * predictor, slope / own_slope, side * curvature / 2 / own_slope


def _normal_averages(link: Link, eta: Array, sd: Array) -> Array:
    """Return, as rows, the averages of μ, μ′ and μ″, and under the complementary log-log link that of 1 − μ."""
    averages = np.full((4, len(eta)), np.nan)
    widths = 2 ** np.ceil(np.log2(np.clip(sd, LEAST_SD, MOST_SD)))
    for width in np.unique(widths[~np.isnan(widths)]):
        count = math.ceil((REACH + min(width, REACH)) * width / SPACING)
        nodes = np.arange(-count, count + 1) * SPACING / width
        weights = np.exp(-(nodes**2) / 2)
        weights /= weights.sum()
        rows = np.flatnonzero(widths == width)
        for part in np.array_split(rows, len(rows) * len(nodes) // GRID_VALUES + 1):
            at_nodes = eta[part, None] + sd[part, None] * nodes
            mean, slope = link.inverse(at_nodes)
            slope = np.broadcast_to(slope, mean.shape)
            averages[:3, part] = mean @ weights, slope @ weights, (slope * link.relative_curvature(at_nodes)) @ weights
            if isinstance(link, Cloglog):
                averages[3, part] = np.maximum(np.exp(-np.exp(at_nodes)), LEAST_PROBABILITY) @ weights
    return averages


@dataclass(frozen=True, eq=False)
class AveragedFunction(FittedFunction):
    """The link of the averaged mean. Its coefficients are the fixed effects, and then the free entries of each T."""

    at_zero: MixedFunction  # which must be for no group
    link: Link

    def _parts(self, block: Block) -> tuple[tuple[Array, Array, Array], Array]:
        """Return `averaged_predictor`, and the derivatives of each row's variance by the entries of each T."""
        variance, slopes = np.zeros(len(block.y)), []
        for grouping in self.at_zero.groupings:
            z = grouping.in_block(block, "none").z
            loadings, (rows, columns) = z @ grouping.root, np.nonzero(grouping.mask)
            variance += np.square(loadings).sum(axis=1)
            slopes.append(2 * z[:, rows] * loadings[:, columns])
        with np.errstate(all="ignore"):
            return averaged_predictor(self.link, self.at_zero.predictor(block), variance), np.hstack(slopes)

    def predictor(self, block: Block) -> Array:
        (predictor, _, _), _ = self._parts(block)
        return predictor

    def gradient(self, block: Block) -> Array:
        (_, by_eta, by_variance), slopes = self._parts(block)
        return np.hstack([dense(self.at_zero.gradient(block)) * by_eta[:, None], slopes * by_variance[:, None]])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AveragedResult(HasCovariance):
    """A fit as its averaged predictions, means and effects see it. Users never get one."""

    source: Result

    @staticmethod
    def of(source: Result, function: MixedFunction, link: Link, covariance_root: Array) -> "AveragedResult":
        """`covariance_root` has a row for each kept, shifted column, and then for each free entry of a T."""
        solution, factorisation = source.solution, source.solution.factorisation
        theta = np.concatenate([grouping.root[grouping.mask > 0] for grouping in function.groupings])
        shift = None if factorisation.shift is None else np.pad(factorisation.shift, (0, len(theta)))
        lengths = np.append(factorisation.norms, np.ones(len(theta)))
        return AveragedResult(
            model=source.model,
            design=source.design,
            recipe=source.recipe,
            row_counts=source.row_counts,
            names=(*source.names, *(f"variance parameter {k + 1}" for k in range(len(theta)))),
            solution=replace(
                solution,
                factorisation=Root(covariance_root, lengths, shift),
                coef=np.append(solution.coef, theta),
                kept=np.append(solution.kept, len(source.names) + np.arange(len(theta))),
                unreported=None,
            ),
            function=AveragedFunction(function.for_groups("none"), link),
            error_model=source.error_model,
            deviance=source.deviance,
            source=source,
        )

    @property
    def title(self) -> str:
        return self.source.title

    def describe(self) -> Description:
        return self.source.describe()

    @property
    def default_covariance(self) -> Covariance:
        return self.classical_covariance

    def doubts(self, restrictions: float = 1) -> tuple[str, ...]:
        return self.source.doubts(restrictions)

    def outcomes(self, on_link: bool) -> Outcomes:
        predictors = self.data_predictors
        assert predictors is not None
        remarks = ["Averaged over the population of groups, whose random effects are taken to be normal"]
        if others := [name for name in predictors.by_name if name not in predictors.of_interest]:
            remarks.append(f"Held at the mean or averaged over, since only in random slopes: {listing(others)}")
        return super().outcomes(on_link)._replace(remarks=remarks)

    @lazy
    def data_predictors(self) -> Predictors | None:
        return self.source.data_predictors

    @lazy
    def predictor_summary(self) -> PredictorSummary | None:
        return self.source.predictor_summary

    @lazy
    def predictor_cells(self) -> Cells | None:
        return self.source.predictor_cells

    @lazy
    def null_space(self) -> Array | None:
        """That of the fixed effects, for the user's own columns."""
        assert isinstance(self.function, AveragedFunction)
        null_space, shift = self.source.null_space, self.function.at_zero.shift
        if null_space is None:
            return None
        widened = np.pad(null_space, ((0, len(self.names) - len(null_space)), (0, 0)))
        if shift is not None:
            widened[0] -= shift @ null_space
        return widened
