"""The posterior of a nonlinear curve with normal errors.

In a·exp(b·x) the data fix a closely for any b, so the posterior is a thin, curved ridge that no proposal follows. Given
the other parameters, those in which the curve is linear have a normal posterior. So they are integrated out, the chains
run over the rest, and they are drawn exactly afterwards.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lsmodels.common import Array
from lsmodels.design.curve import coefficient_of_rows
from lsmodels.errors import FitError
from lsmodels.formula.values import Numbers
from lsmodels.models.nls.result import NonlinearResult
from lsmodels.posterior.chains import Chains, SamplingPlan, solve_each
from lsmodels.posterior.linear import first_sigma_of, noise_unknowns
from lsmodels.posterior.metropolis import metropolis
from lsmodels.posterior.named import NamedParameters
from lsmodels.posterior.priors import ANYWHERE, JointPrior
from lsmodels.posterior.target import BATCH_VALUES, Target, with_scale
from lsmodels.solvers.factorisation import r_factor

# Rows times the square of the linear coefficients. Beyond this, a factorisation for each point would take too long, and
# with so many rows the ridge is nearly straight.
MOST_PROJECTION_WORK = 20_000


class CurveLikelihood:
    """The likelihood of a fit's rows. A point has the `parameters`' unknowns, of which σ is the last if it is one."""

    def __init__(self, result: NonlinearResult, parameters: NamedParameters) -> None:
        self.curve, self.parameters = result.function.curve, parameters
        self.block = block = result.rows_in_memory("ls.sample").weighted()
        self._y = block.y if block.offset is None else block.y - block.offset
        self._root_weights = np.ones(len(block.y)) if block.weights is None else np.sqrt(block.weights)
        self._known_sigma = result.sigma if result.solution.dispersion_known else None

    def sigmas(self, points: Array) -> Array:
        return points[:, -1] if self._known_sigma is None else np.full(len(points), self._known_sigma)

    def _inputs(self, thetas: Array) -> list[Numbers]:
        """Return the program's inputs, in which each parameter has a row for each point."""
        places = (np.atleast_1d(coefficient_of_rows(each, self.block.groups)) for each in self.curve.parameters)
        return [*(thetas[:, place] for place in places), *self.block.x.T[: len(self.curve.variables)]]

    def __call__(self, points: Array) -> Array:
        thetas, sigma = self.parameters.whole(points), self.sigmas(points)
        if self.curve.program.calls_env:  # a user's function expects one value of each parameter
            residuals = np.array([self.block.y - self.curve.values(theta, self.block) for theta in thetas])
        else:
            residuals = self._y - self.curve.program.run(self._inputs(thetas))[0]
        scaled = residuals * (self._root_weights / sigma[:, None])
        values: Array = -len(self._y) * np.log(sigma) - np.square(scaled).sum(axis=1) / 2
        return values

    def linear_problems(self, points: Array, linear: Sequence[int]) -> Array:
        """Return for each point the columns of some linear parameters, which are zero in it, and the residuals.

        The array is points by rows by columns, and is weighted and divided by σ.
        """
        value, *slopes = self.curve.program.run(self._inputs(self.parameters.whole(points)), slopes=True)
        columns: list[Numbers] = []
        for position in linear:
            parameter = self.curve.parameters[position]
            levels = coefficient_of_rows(parameter, self.block.groups) - parameter.start
            columns += [slopes[position] * (levels == level) for level in range(parameter.size)]
        scales = self._root_weights / self.sigmas(points)[:, None]
        return np.stack([column * scales for column in (*columns, self._y - value)], axis=2)


class LinearPart:
    """The coefficients of some linear parameters, at these `positions` in the curve, under normal or flat priors."""

    def __init__(self, likelihood: CurveLikelihood, positions: Sequence[int]) -> None:
        self._likelihood, self._positions = likelihood, positions
        unknowns = likelihood.parameters.unknowns
        self.own = np.searchsorted(likelihood.parameters.free, likelihood.curve.columns(list(positions)))
        self.others = np.setdiff1d(np.arange(len(unknowns)), self.own)
        prior = JointPrior([unknowns[k] for k in self.own.tolist()])
        self._prior_rows = np.column_stack([np.diag(prior.inverse_sds), prior.means * prior.inverse_sds])

    def _triangles(self, others: Array) -> tuple[Array, Array]:
        """Return the whole points, with zeros for these coefficients, and the triangle of each one's least squares."""
        points = np.zeros((len(others), len(self.own) + len(self.others)))
        points[:, self.others] = others
        problems = self._likelihood.linear_problems(points, self._positions)
        priors = np.broadcast_to(self._prior_rows, (len(points), *self._prior_rows.shape))
        return points, r_factor(np.concatenate([problems, priors], axis=1))

    def log_marginal(self, others: Array) -> Array:
        """Return the log-likelihood of the other unknowns, with these integrated out."""
        points, triangles = self._triangles(others)
        diagonals, rows = np.abs(triangles.diagonal(axis1=1, axis2=2)), len(self._likelihood.block.y)
        volumes = np.log(diagonals[:, :-1]).sum(axis=1) + rows * np.log(self._likelihood.sigmas(points))
        values: Array = -volumes - diagonals[:, -1] ** 2 / 2
        return values

    def completed(self, others: Array, rng: np.random.Generator) -> Array:
        """Return the whole points, with these coefficients drawn given the others."""
        points, triangles = self._triangles(others)
        noisy = triangles[:, :-1, -1] + rng.standard_normal((len(points), len(self.own)))
        points[:, self.own] = solve_each(triangles[:, :-1, :-1], noisy)
        return points

    def sample(self, whole: Target, plan: SamplingPlan) -> Chains:
        others, rows = self.others, whole.rows * len(self.own)
        unknowns, root = [whole.unknowns[k] for k in others.tolist()], r_factor(whole.root[others].T).T
        marginal = replace(whole, unknowns=unknowns, log_likelihood=self.log_marginal, rows=rows)
        chains = metropolis(replace(marginal, estimates=whole.estimates[others], root=root), plan)
        drawn, batch = chains.values.reshape(-1, len(others)), max(BATCH_VALUES // rows, 1)
        points = [self.completed(drawn[first : first + batch], plan.rng) for first in range(0, len(drawn), batch)]
        return replace(chains, values=np.vstack(points).reshape(plan.chains, plan.draws, -1), unknowns=whole.unknowns)


def _linear_part(likelihood: CurveLikelihood) -> LinearPart | None:
    """Return the coefficients that are worth integrating out, if there are any and something else is left."""
    curve, parameters = likelihood.curve, likelihood.parameters
    if curve.program.calls_env:
        return None
    free = zip(parameters.free.tolist(), parameters.unknowns, strict=False)
    normal = {column for column, unknown in free if unknown.prior.normal and unknown.limits == ANYWHERE}
    candidates = [k for k in range(len(curve.parameters)) if normal.issuperset(curve.columns([k]).tolist())]
    positions = curve.program.linear_parameters(candidates)
    count = len(curve.columns(positions))
    if not 0 < count < len(parameters.free) or len(likelihood.block.y) * count**2 > MOST_PROJECTION_WORK:
        return None
    return LinearPart(likelihood, positions)


def sample_curve(result: NonlinearResult, plan: SamplingPlan) -> Chains:
    if not result.has_response:
        raise FitError("the formula has no response, and so no likelihood; write it as y ~ curve, or use ls.bootstrap")
    noise, no_scales = noise_unknowns(result), np.full(len(result.names), np.nan)
    sigma = first_sigma_of(result, plan.prior)
    parameters = NamedParameters(result, result.bounds, ~result.layout.estimable, no_scales, noise, plan.prior, sigma)
    likelihood = CurveLikelihood(result, parameters)
    target = parameters.target(likelihood, result.nobs)
    if noise:
        target = with_scale(target, sigma, (2 * result.nobs) ** -0.5)
    linear = _linear_part(likelihood)
    return parameters.with_notes(metropolis(target, plan) if linear is None else linear.sample(target, plan))
