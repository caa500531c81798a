"""What a zero-inflated or hurdle fit says of a row: its mean, the two parts of that, and the whole distribution."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lsmodels.common import Array, Matrix
from lsmodels.fit.contract.error_models import ErrorModel, FamilyErrors, Weighted
from lsmodels.fit.contract.function import FittedFunction, LinearFunction
from lsmodels.solvers.glm.families import Family
from lsmodels.solvers.rows import Block
from lsmodels.solvers.zeros.counts import Counts
from lsmodels.solvers.zeros.processes import COUNT, THETA, ZERO, Process, offset_of
from lsmodels.storage.declaration import stored

LOG_LINEAR = FamilyErrors(Family.named("poisson"))


@stored("TwoPartFunction", "process", "count", "zero", "count_width", "theta", "by_theta")
@dataclass(frozen=True, eq=False)
class TwoPartFunction(FittedFunction):
    """The logarithm of the mean. Each part is a function of all the design's columns, with zeros for the other's."""

    process: Process
    count: LinearFunction
    zero: LinearFunction
    count_width: int  # the count part's columns come first
    theta: float
    by_theta: bool  # whether θ has a standard error, so that a gradient has a last column for its logarithm

    @property
    def counts(self) -> Counts:
        return Counts(self.theta, self.by_theta)

    def of_part(self, block: Block, part: int) -> Array:
        """Return the linear predictor of `COUNT` or of `ZERO`."""
        own = self.count if part == COUNT else self.zero
        predictor: Array = own.predictor(block._replace(offset=None)) + offset_of(block, part)
        return predictor

    def parts(self, block: Block) -> tuple[Array, Array]:
        return self.of_part(block, COUNT), self.of_part(block, ZERO)

    def predictor(self, block: Block) -> Array:
        return self.process.log_mean(Counts(self.theta), *self.parts(block)).value

    def gradient(self, block: Block) -> Matrix:
        return self.chained(block, self.process.log_mean(self.counts, *self.parts(block)).slopes)

    def chained(self, block: Block, slopes: Sequence[Array]) -> Matrix:
        """Return the gradient of a function of each row's predictors, given its slope by each of those."""
        x, width = block.x, self.count_width
        pieces = [(x[:, :width], slopes[COUNT]), (x[:, width:], slopes[ZERO])]
        if self.by_theta:
            pieces.append((np.ones((x.shape[0], 1)), slopes[THETA]))
        if isinstance(x, np.ndarray):
            return np.hstack([columns * slope[:, None] for columns, slope in pieces])
        scaled = [sparse.csc_array(columns).multiply(slope[:, None]) for columns, slope in pieces]
        return sparse.csc_array(sparse.hstack(scaled))

    def variance(self, block: Block) -> Array:
        return self.process.variance(Counts(self.theta), *self.parts(block))

    def probabilities(self, counts: Sequence[int], block: Block) -> Array:
        """Return a column for each count, with its probability in each row."""
        eta, zeta = self.parts(block)
        log_density, distribution = self.process.log_density, Counts(self.theta)
        columns = [log_density(distribution, np.full(len(eta), float(y)), eta, zeta).loglik for y in counts]
        probabilities: Array = np.exp(np.column_stack(columns))
        return probabilities


@dataclass(frozen=True, eq=False)
class MeanFunction(FittedFunction):
    """The mean itself, which is what marginal means and effects average."""

    whole: TwoPartFunction

    def predictor(self, block: Block) -> Array:
        return np.exp(self.whole.predictor(block))

    def gradient(self, block: Block) -> Matrix:
        log_mean, slopes = self.whole.process.log_mean(self.whole.counts, *self.whole.parts(block))
        return self.whole.chained(block, [np.exp(log_mean) * slope for slope in slopes])


@dataclass(frozen=True, eq=False)
class PartFunction(FittedFunction):
    """The linear predictor of one part, as a function of all the fit's coefficients."""

    whole: TwoPartFunction
    part: int

    def predictor(self, block: Block) -> Array:
        return self.whole.of_part(block, self.part)

    def gradient(self, block: Block) -> Matrix:
        slopes = [np.full(len(block.y), float(each == self.part)) for each in (COUNT, ZERO, THETA)]
        return self.whole.chained(block, slopes)


@stored("TwoPartErrors")
@dataclass(frozen=True)
class TwoPartErrors(ErrorModel):
    """Counts about the mean of a `TwoPartFunction`, which also knows their variance.

    A loss sees only the mean. The Poisson deviance is least at the true mean whatever the distribution, and lets
    cross-validation set these fits beside a GLM.
    """

    @property
    def loss_name(self) -> str:
        return LOG_LINEAR.loss_name

    def unit_loss(self, y: Array, mean: Array) -> Array:
        return LOG_LINEAR.unit_loss(y, mean)

    def mean(self, predictor: Array) -> Array:
        return LOG_LINEAR.mean(predictor)

    def slope(self, predictor: Array) -> Array:
        return self.mean(predictor)

    def curvature(self, predictor: Array) -> Array:
        return self.mean(predictor)

    @property
    def link_name(self) -> str:
        return "log"

    def mean_interval(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        return LOG_LINEAR.mean_interval(lower, upper)

    def observed(self, block: Block) -> Weighted:
        return Weighted(block.y, block.weights)

    def residual(self, function: FittedFunction, block: Block) -> Array:
        return LOG_LINEAR.residual(function, block)

    def working(self, function: FittedFunction, block: Block) -> Weighted:
        """Return the residuals in standard deviations. A row whose response is certain has a residual of zero."""
        assert isinstance(function, TwoPartFunction)
        residual, sd = self.residual(function, block), np.sqrt(function.variance(block))
        return Weighted(np.divide(residual, sd, out=np.zeros(len(sd)), where=sd > 0), block.weights)

    def deviance_residual(self, function: FittedFunction, block: Block) -> Array:
        """A mixture has no saturated model to measure a deviance from, so these are Pearson's, as in R."""
        return self.pearson(function, block)

    def residual_name(self, weighted: bool) -> str:
        return "Pearson residual"
