"""A likelihood's formula at its estimates: the mean of the response, and the residuals."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from lsmodels.common import Array, lazy
from lsmodels.design.curve import FormulaCurve
from lsmodels.errors import FitError
from lsmodels.fit.contract.density import DENSITY_LOSS
from lsmodels.fit.contract.error_models import SquaredErrors
from lsmodels.fit.contract.function import FittedFunction
from lsmodels.formula.parser import parse_formula
from lsmodels.models.mle.responses import RESPONSE, StatedDistribution
from lsmodels.solvers.rows import Block
from lsmodels.storage.declaration import stored

NO_RESPONSE = (
    "the formula has no response, so there are no fitted values, residuals, draws or predictions, held out or not; use "
    "estimate() for a function of the parameters, or write the model as y ~ density(...)"
)


def with_response(block: Block) -> Block:
    """Return the block with the response as its last column. An offset shifts the location, and so is taken off it."""
    response = block.y if block.offset is None else block.y - block.offset
    return block._replace(x=np.vstack([block.x.T, response]).T, offset=None)


@stored("LikelihoodFunction", "curve", "theta")
@dataclass(frozen=True, eq=False)
class LikelihoodFunction(FittedFunction):
    """The predictor is the mean of the response. The `curve` has the user's formula, its parameters and variables."""

    curve: FormulaCurve
    theta: Array

    @lazy
    def stated(self) -> StatedDistribution | None:
        return StatedDistribution.of(self.curve.formula, self.curve.env)

    @property
    def distribution(self) -> StatedDistribution:
        """That of the response, which a one-sided formula lacks."""
        if self.stated is None:
            raise FitError(NO_RESPONSE)
        return self.stated

    def curve_of(self, expression: str) -> FormulaCurve:
        """Return any expression in the parameters and the data, for blocks `with_response`."""
        return replace(self.curve, formula=f"~ {expression}", variables=(*self.curve.variables, RESPONSE))

    @lazy
    def loglik_curve(self) -> FormulaCurve:
        """Each row's log-likelihood, for blocks `with_response`."""
        return self.curve_of(self.stated.loglik if self.stated else parse_formula(self.curve.formula)[1].code)

    @lazy
    def _mean_curve(self) -> FormulaCurve:
        return replace(self.curve, formula=f"~ {self.distribution.written_out(self.distribution.law.mean)}")

    def predictor(self, block: Block) -> Array:
        return self._mean_curve.values(self.theta, block)

    def gradient(self, block: Block) -> Array:
        return self._mean_curve.at(self.theta, block)[1]

    def values_of(self, expression: str, block: Block) -> Array:
        """Return the value of an expression in each row."""
        return self.curve_of(expression).values(self.theta, with_response(block))

    def quantile_residuals(self, block: Block) -> Array:
        """Return the normal quantiles of the responses' probabilities. A count has the middle of its own."""
        distribution = self.distribution
        shifts = (0, -1) if distribution.law.is_discrete else (0, 0)
        below, above = (
            np.logaddexp(*(self.values_of(distribution.log_tail(lower=lower, shift=k), block) for k in shifts))
            - np.log(2)
            for lower in (True, False)
        )
        residuals: Array = np.sign(above - below) * special.ndtri_exp(np.minimum(below, above))
        return residuals


@stored("StatedErrors", "lowest", "highest")
@dataclass(frozen=True)
class StatedErrors(SquaredErrors):
    """The response has the distribution that the formula states, and the fit is judged by its quantile residuals.

    Those are standard normal if the distribution is right (Dunn and Smyth 1996), and roughly so for counts.
    """

    lowest: float = -np.inf  # the limits of the mean
    highest: float = np.inf

    @property
    def loss_name(self) -> str:
        return DENSITY_LOSS

    def mean_interval(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Make the interval of a positive mean on the scale of its logarithm, and that of a share on the logit's."""
        if self.lowest != 0 or self.highest not in (1, np.inf):
            return np.maximum(lower, self.lowest), upper
        mean, half_width = (lower + upper) / 2, (upper - lower) / 2
        with np.errstate(all="ignore"):
            if self.highest == 1:
                reach = np.where(half_width == 0, 0.0, half_width / (mean * (1 - mean)))
                return special.expit(special.logit(mean) - reach), special.expit(special.logit(mean) + reach)
            factor = np.exp(np.where(half_width == 0, 0.0, half_width / mean))
            return mean / factor, mean * factor

    def pearson(self, function: FittedFunction, block: Block) -> Array:
        assert isinstance(function, LikelihoodFunction)
        return function.quantile_residuals(block)

    def residual_name(self, weighted: bool) -> str:
        return "Quantile residual"
