"""The posterior of a nonlinear curve with normal errors, and what any model with named, bounded parameters needs."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from lsmodels.common import Array, listing
from lsmodels.design.curve import FormulaCurve
from lsmodels.errors import FitError
from lsmodels.fit.contract.result import Result
from lsmodels.models.nls.result import NonlinearResult
from lsmodels.posterior.chains import Chains, SamplingPlan
from lsmodels.posterior.densities import FLAT
from lsmodels.posterior.linear import coefficient_root, noise_unknowns
from lsmodels.posterior.metropolis import metropolis
from lsmodels.posterior.priors import Unknown, with_priors
from lsmodels.posterior.target import Target, with_scale
from lsmodels.posterior.wide_priors import bounded_by_prior_notes, wide_prior
from lsmodels.solvers.factorisation import column_norms
from lsmodels.solvers.rows import Block


class NamedParameters:
    """The parameters of a fit that aren't held by equal bounds, with their priors and a root of their covariance.

    `theta` has a value for every coefficient, and `further` are the parameters of the errors.
    """

    def __init__(self, result: Result, theta: Array, bounds: Array, further: Sequence[Unknown], prior: object) -> None:
        self._theta, self.free = theta, np.flatnonzero(bounds[0] < bounds[1])
        self.estimates = theta[self.free]
        root = np.zeros((len(theta), len(theta)))
        root[np.ix_(result.solution.kept, result.solution.kept)] = coefficient_root(result) * result.sigma
        self.root = root[np.ix_(self.free, self.free)]
        errors = column_norms(self.root.T)
        defaults = []
        for column, error in zip(self.free, errors, strict=True):
            limits = (float(bounds[0, column]), float(bounds[1, column]))
            default = FLAT if np.isfinite(limits).all() else wide_prior(theta[column], error)
            defaults.append(Unknown(result.names[column], default, limits))
        self.unknowns = with_priors([*defaults, *further], result.layout, prior)

        has_error = np.isfinite(errors) & (errors > 0)
        self._require_priors(result)
        if not (result.converged and np.isfinite(errors).all()):
            self.root, has_error = np.zeros_like(self.root), np.zeros_like(has_error)
        for position in np.flatnonzero(~has_error):  # the search for the mode will find the true scale
            self.root[position, position] = abs(self.estimates[position]) or 1.0

    def _require_priors(self, result: Result) -> None:
        """Refuse a default prior whose scale would come from an estimate that means nothing."""
        own = self.unknowns[: len(self.free)]
        arbitrary = [unknown.is_default and unknown.prior is not FLAT for unknown in own]
        if not result.converged and (names := [own[k].name for k in np.flatnonzero(arbitrary)]):
            raise FitError(
                f"the fit did not converge, so it gives no scale for the default priors; give {listing(names)} priors "
                "of your own with prior=, or mend the fit"
            )
        if names := [own[k].name for k in np.flatnonzero(arbitrary & ~result.layout.estimable[self.free])]:
            raise FitError(
                f"the data can't determine {listing(names)}, so the posterior would be that of the prior; give one "
                "with prior=, or drop the parameter"
            )

    def whole(self, points: Array) -> Array:
        """Return all coefficients for each point."""
        thetas = np.tile(self._theta, (len(points), 1))
        thetas[:, self.free] = points[:, : len(self.free)]
        return thetas

    def target(self, log_likelihood: Callable[[Array], Array], rows: int) -> Target:
        return Target(self.unknowns, log_likelihood, self.estimates, self.root, rows, one_mode=False)

    def sample(self, target: Target, plan: SamplingPlan) -> Chains:
        chains = metropolis(target, plan)
        return replace(chains, notes=bounded_by_prior_notes(chains, len(self.free)))


def curve_values(curve: FormulaCurve, thetas: Array, block: Block) -> Array:
    """Return the curve in each row of the block for each row of coefficients, as points by rows."""
    if curve.program.calls_env:  # a user's function expects one value of each parameter
        return np.array([curve.values(theta, block) for theta in thetas])
    inputs = [
        thetas[:, [parameter.start] if parameter.group is None else parameter.start + block.groups[parameter.group]]
        for parameter in curve.parameters
    ]
    inputs += [block.x[:, column] for column in range(len(curve.variables))]
    values = np.broadcast_to(curve.program.run(inputs)[0], (len(thetas), len(block.y)))
    return values if block.offset is None else values + block.offset


def sample_curve(result: NonlinearResult, plan: SamplingPlan) -> Chains:
    if not result.has_response:
        raise FitError("the formula has no response, and so no likelihood; write it as y ~ curve, or use ls.bootstrap")
    block, function, noise = result.rows_in_memory("ls.sample").weighted(), result.function, noise_unknowns(result)
    parameters = NamedParameters(result, function.theta, result.bounds, noise, plan.prior)
    weights = np.ones(len(block.y)) if block.weights is None else block.weights

    def log_likelihood(points: Array) -> Array:
        sigma = points[:, -1] if noise else np.full(len(points), result.sigma)
        residuals = (block.y - curve_values(function.curve, parameters.whole(points), block)) / sigma[:, None]
        values: Array = -len(weights) * np.log(sigma) - np.square(residuals) @ weights / 2
        return values

    target = parameters.target(log_likelihood, len(weights))
    return parameters.sample(with_scale(target, result.sigma, (2 * result.nobs) ** -0.5) if noise else target, plan)
