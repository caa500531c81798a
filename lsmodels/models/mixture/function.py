"""What a fitted mixture says of a row: its mean, each component's mean, its density and its memberships."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from lsmodels.common import Array
from lsmodels.fit.contract.density import DENSITY_LOSS
from lsmodels.fit.contract.error_models import SquaredErrors, Weighted
from lsmodels.fit.contract.function import FittedFunction
from lsmodels.solvers.mixture.components import Components, RowPosterior
from lsmodels.solvers.mixture.derivatives import FreeParameters
from lsmodels.solvers.rows import Block, dense, shifted
from lsmodels.storage.declaration import stored


@stored("MixtureMean", "components", "shift", "origins", "scales", "equal_variances", "component", "response")
@dataclass(frozen=True, eq=False)
class MixtureMean(FittedFunction):
    """The components' means, averaged by their shares; with a column for each response if there are several.

    Attributes:
        components: Their coefficients are those of all the design's columns less `shift`, and zero where aliased. They
            describe the responses less the offset and `origins`, in units of `scales`.
        component: The position of the one component whose mean this is instead, if any.
        response: The position of the one response that it is for, if any.
    """

    components: Components
    shift: Array | None
    origins: Array
    scales: Array
    equal_variances: bool
    component: int | None = None
    response: int | None = None

    @property
    def free(self) -> FreeParameters:
        """The layout of a gradient, in which the aliased coefficients have their columns too."""
        count, responses, width = self.components.coef.shape
        return FreeParameters(count, responses, width, self.equal_variances)

    @property
    def roots(self) -> Array:
        """Each component's triangle L, such that LLᵀ is its covariance in the user's units."""
        roots: Array = self.scales[:, None] * self.components.roots
        return roots

    @property
    def sds(self) -> Array:
        """The standard deviations, as components by responses."""
        sds: Array = self.scales * np.linalg.norm(self.components.roots, axis=2)
        return sds

    @property
    def _blend(self) -> Array:
        """What each component's mean counts for."""
        return self.components.shares if self.component is None else np.eye(self.components.count)[self.component]

    def _scaled_means(self, block: Block) -> Array:
        coef = self.components.coef
        by_row = shifted(block.x, self.shift) @ coef.reshape(coef.shape[0] * coef.shape[1], -1).T
        return np.ascontiguousarray(by_row.T).reshape(*coef.shape[:2], block.x.shape[0])

    def _scaled_responses(self, block: Block) -> Array:
        y = block.y.reshape(len(block.y), len(self.origins)).T - self.origins[:, None]
        scaled: Array = (y if block.offset is None else y - block.offset) / self.scales[:, None]
        return scaled

    def component_means(self, block: Block) -> Array:
        """Return an array of components by responses by rows."""
        means: Array = self._scaled_means(block) * self.scales[:, None] + self.origins[:, None]
        return means if block.offset is None else means + block.offset

    def by_row(self, by_response: Array) -> Array:
        """Turn an array of responses by rows into the shape of the predictor."""
        if self.response is None and len(by_response) > 1:
            return by_response.T
        own: Array = by_response[self.response or 0]
        return own

    def predictor(self, block: Block) -> Array:
        mean = np.tensordot(self._blend, self._scaled_means(block), 1) * self.scales[:, None] + self.origins[:, None]
        return self.by_row(mean if block.offset is None else mean + block.offset)

    def subtract_from(self, y: Array, block: Block) -> Array:
        difference = self._scaled_responses(block._replace(y=y)) - np.tensordot(
            self._blend, self._scaled_means(block), 1
        )
        return self.by_row(difference * self.scales[:, None])

    def gradient(self, block: Block) -> Array:
        """Return that of the one response, or else of the sum of all. Its last columns are by the shares' log-odds."""
        free, x, shares = self.free, dense(block.x), self.components.shares
        counted = np.ones(free.responses) if self.response is None else np.eye(free.responses)[self.response]
        gradient = np.zeros((len(x), free.size))
        for equation, multiple in enumerate(np.outer(self._blend, counted).ravel()):
            gradient[:, equation * free.width : (equation + 1) * free.width] = multiple * x
        if self.component is None:
            means = (counted * self.scales) @ self._scaled_means(block)
            gradient[:, free.size - free.count + 1 :] = (shares[:, None] * (means - shares @ means))[:-1].T
        return gradient

    def variance(self, block: Block) -> Array:
        """Return each response's variance about the mixture's mean, within and between the components."""
        means, shares = self._scaled_means(block), self.components.shares
        between = np.tensordot(shares, (means - np.tensordot(shares, means, 1)) ** 2, 1) * self.scales[:, None] ** 2
        return self.by_row(between + (shares @ self.sds**2)[:, None])

    def posterior(self, block: Block) -> RowPosterior:
        with np.errstate(all="ignore"):
            log_density, memberships = self.components.posterior(
                self._scaled_responses(block) - self._scaled_means(block)
            )
        return RowPosterior(log_density - np.log(self.scales).sum(), memberships)

    def memberships(self, block: Block) -> Array:
        """Return the probability of each component, given the row's responses, as rows by components."""
        return self.posterior(block).memberships.T

    def quantile_residuals(self, block: Block) -> Array:
        """Return residuals that are standard normal if the model is right, from each response's own distribution."""
        z = (self._scaled_responses(block) - self._scaled_means(block)) / (self.sds / self.scales)[..., None]
        log_shares = self.components.log_shares[:, None, None]
        below, above = (special.logsumexp(log_shares + special.log_ndtr(side * z), axis=0) for side in (1, -1))
        return self.by_row(np.sign(above - below) * special.ndtri_exp(np.minimum(below, above)))


@stored("MixtureErrors")
@dataclass(frozen=True)
class MixtureErrors(SquaredErrors):
    """The responses about the mixture's mean. Their likelihood is no function of that, so the result supplies it."""

    @property
    def loss_name(self) -> str:
        return DENSITY_LOSS

    def working(self, function: FittedFunction, block: Block) -> Weighted:
        """Return the residuals in standard deviations. A weight counts copies of a row, and so doesn't scale it."""
        assert isinstance(function, MixtureMean)
        return Weighted(self.residual(function, block) / np.sqrt(function.variance(block)), None)

    def residual_name(self, weighted: bool) -> str:
        return "Pearson residual"
