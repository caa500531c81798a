"""The parameters of a formula that names them, as those of `nls` and `mle` do, and the posterior of `mle`."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from lsmodels.common import Array, joined
from lsmodels.errors import FitError
from lsmodels.fit.contract.result import Result
from lsmodels.models.mle.result import MleResult
from lsmodels.posterior.chains import Chains, SamplingPlan
from lsmodels.posterior.densities import FLAT
from lsmodels.posterior.linear import coefficient_root
from lsmodels.posterior.metropolis import metropolis
from lsmodels.posterior.priors import Unknown, with_priors
from lsmodels.posterior.target import Target
from lsmodels.posterior.wide_priors import bounded_by_prior_notes, wide_prior
from lsmodels.solvers.factorisation import column_norms


class NamedParameters:
    """The parameters that aren't held by equal bounds, with their priors and a root of their covariance.

    Args:
        bounds: A lower and an upper row.
        unidentified: True for each coefficient that the data don't determine.
        scales: A rough standard error for each coefficient that the fit gives none, as on a bound; or NaN.
        further: The parameters of the errors, which come last among the `unknowns`.
        prior: The user's argument.
        sigma: The scale of the errors, by which the fit's factorisation gives its covariance.
    """

    def __init__(
        self,
        result: Result,
        bounds: Array,
        unidentified: Array,
        scales: Array,
        further: Sequence[Unknown],
        prior: object,
        sigma: float,
    ) -> None:
        self._theta = theta = result.solution.coef
        self.free = free = np.flatnonzero(bounds[0] < bounds[1])
        root = np.zeros((len(theta), len(theta)))
        root[np.ix_(result.solution.kept, result.solution.kept)] = coefficient_root(result) * sigma
        if not (result.converged and np.isfinite(root).all()):
            root[:], scales = 0.0, np.zeros(len(theta))
        for column in np.flatnonzero(~root.any(axis=1)):  # the search for the mode will find the true scale
            root[column, column] = scales[column] if 0 < scales[column] < np.inf else abs(theta[column]) or 1.0
        self.estimates, self.root = theta[free], root[np.ix_(free, free)]

        defaults = []
        for column, error in zip(free, column_norms(self.root.T), strict=True):
            limits = (float(bounds[0, column]), float(bounds[1, column]))
            default = FLAT if np.isfinite(limits).all() else wide_prior(theta[column], error)
            defaults.append(Unknown(result.names[column], default, limits))
        self.unknowns = with_priors([*defaults, *further], result.layout, prior)
        _require_priors(self.unknowns[: len(free)], result.converged, unidentified[free])

    def whole(self, points: Array) -> Array:
        """Return all coefficients for each point."""
        thetas = np.tile(self._theta, (len(points), 1))
        thetas[:, self.free] = points[:, : len(self.free)]
        return thetas

    def target(self, log_likelihood: Callable[[Array], Array], rows: int) -> Target:
        return Target(self.unknowns, log_likelihood, self.estimates, self.root, rows, one_mode=False)

    def with_notes(self, chains: Chains) -> Chains:
        return replace(chains, notes=bounded_by_prior_notes(chains, len(self.free)))


def _require_priors(unknowns: Sequence[Unknown], converged: bool, unidentified: Array) -> None:
    """Refuse a default prior whose scale would come from an estimate that means nothing."""
    arbitrary = {k: each.name for k, each in enumerate(unknowns) if each.is_default and each.prior is not FLAT}
    if arbitrary and not converged:
        raise FitError(
            "the fit did not converge, so it gives no scale for the default priors; make it converge, or use "
            f"prior= for {joined(list(arbitrary.values()))}"
        )
    if names := [name for k, name in arbitrary.items() if unidentified[k]]:
        raise FitError(
            f"the data can't determine {joined(names)}, so the draws would only repeat the default prior; give one "
            "of your own with prior=, or drop a parameter"
        )


def sample_likelihood(result: MleResult, plan: SamplingPlan) -> Chains:
    result.rows_in_memory("ls.sample")
    parameters = NamedParameters(
        result, result.bounds, result.unidentified, result.scales, (), plan.prior, result.sigma
    )
    target = parameters.target(lambda points: result.loglik_at(parameters.whole(points)), result.nobs)
    return parameters.with_notes(metropolis(target, plan))
