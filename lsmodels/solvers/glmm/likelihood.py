"""The likelihood of a generalised linear mixed model, with its exact gradient.

Given the random effects, the responses are those of a generalised linear model with the predictor

    η = offset + Xβ + ZΛu,    u ~ N(0, I).

Λ has a copy of its grouping's triangle T for every level, and θ are the entries of those triangles. As in
solvers/mixed/reml.py they are free of bounds, so that a variance of zero is an ordinary minimum. The *parameters* are
β, then θ, and then the *shape* of a response that has one to estimate. The *criterion* is −2 times the log-likelihood.

It needs the modes û of the effects (modes.py), the system A = I + ΛᵀZᵀWZΛ at those (system.py), and from both the
integral over u (quadrature.py). A parameter moves the criterion directly, through the modes, and through the weights W.
Differentiating the modes' equation ΛᵀZᵀ·score = û would take a solve for each parameter. Taken in reverse, the chain
rule needs just one, for the *adjoint* of the criterion's derivative by û.
"""

import copy
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.glmm.modes import Mode, ModeSearch
from lsmodels.solvers.glmm.quadrature import Quadrature, laplace
from lsmodels.solvers.glmm.response import RowResponse
from lsmodels.solvers.glmm.system import FactorisedSystem, ReweightedSystem
from lsmodels.solvers.mixed.random_effects import Grouping


class Point(NamedTuple):
    """The model at one set of parameters."""

    parameters: Array
    criterion: float
    gradient: Array
    mode: Mode
    factorised: FactorisedSystem  # A, under the weights W


class MarginalLikelihood:
    """The criterion as a function of the parameters.

    `masks` say which entries of each T are free. More `nodes` than one are for a single grouping.
    """

    def __init__(
        self,
        x: Array,
        offset: Array,
        response: RowResponse,
        groupings: Sequence[Grouping],
        masks: Sequence[Array],
        nodes: int = 1,
    ) -> None:
        self.x, self.offset, self.response, self.groupings, self.nodes = x, offset, response, groupings, nodes
        self.masks = [mask > 0 for mask in masks]
        self.system = ReweightedSystem(groupings)
        self.integrate = laplace if nodes == 1 else Quadrature(groupings, nodes)
        self.coef_count = x.shape[1]
        self.theta_span = slice(self.coef_count, self.coef_count + sum(int(mask.sum()) for mask in self.masks))
        self.size = self.theta_span.stop + len(response.first_shape)
        self.evaluations = 0

    def with_nodes(self, nodes: int) -> "MarginalLikelihood":
        """Return the same likelihood under another quadrature."""
        changed = copy.copy(self)
        changed.nodes, changed.integrate = nodes, Quadrature(self.groupings, nodes)
        return changed

    def roots(self, parameters: Array) -> list[Array]:
        """Return each grouping's T."""
        roots, start = [], self.coef_count
        for mask in self.masks:
            roots.append(np.zeros(mask.shape))
            stop = start + np.count_nonzero(mask)
            roots[-1][mask] = parameters[start:stop]
            start = stop
        return roots

    def joined(self, coef: Array, roots: Sequence[Array], shape: Array) -> Array:
        """Return one number for each parameter, from those for β, for each T, and for the shape."""
        return np.concatenate([coef, *(t[mask] for t, mask in zip(roots, self.masks, strict=True)), shape])

    def evaluate(self, parameters: Array, near: Point | None = None) -> Point | None:
        """Return the model at these parameters, or None where it has no modes or a mean is impossible."""
        return self._point(parameters, self._mode_search(parameters).find(None if near is None else near.mode))

    def beside(self, near: Point, move: Array) -> Point | None:
        """Do as `evaluate`, without iterating, after a `move` so small that its square may be neglected."""
        parameters = near.parameters + move
        return self._point(parameters, self._mode_search(parameters).beside(near.mode))

    def _mode_search(self, parameters: Array) -> ModeSearch:
        self.evaluations += 1
        fixed = self.offset + self.x @ parameters[: self.coef_count]
        return ModeSearch(self.system, self.response, fixed, self.roots(parameters), parameters[self.theta_span.stop :])

    def _point(self, parameters: Array, mode: Mode | None) -> Point | None:
        if mode is None:
            return None
        system, response, roots, shape = self.system, self.response, mode.roots, mode.shape
        weights, weight_slopes = response.weights(mode.terms, mode.eta, shape)
        gram = mode.gram if weights is mode.curvature else system.gram(weights)
        factorised = mode.factorised if weights is mode.curvature else system.factorise(roots, gram)
        if factorised is None:
            return None
        integral = self.integrate(system, response, mode, factorised)

        by_weights = system.row_forms(roots, integral.by_system)
        through_weights = by_weights * weight_slopes
        by_modes = integral.by_modes + system.gather(roots, through_weights)
        adjoint = mode.factorised.solve(by_modes)
        row_adjoint = system.spread(roots, adjoint)
        indirect = through_weights - mode.curvature * row_adjoint  # by each row's predictor

        by_roots = system.slopes_by_roots(roots, gram, integral.by_system)
        by_level = map(system.split, (system.zt @ indirect, mode.spherical, system.zt @ mode.terms.score, adjoint))
        for slopes, direct, pulls, modes, scores, adjoints in zip(by_roots, integral.by_roots, *by_level, strict=True):
            slopes += direct + pulls.T @ modes + scores.T @ adjoints
        score_by_shape, weights_by_shape = response.terms_by_shape(mode.terms, mode.eta, shape)
        by_shape = integral.by_shape + score_by_shape @ row_adjoint + weights_by_shape @ by_weights

        gradient = self.joined((integral.by_predictor + indirect) @ self.x, by_roots, by_shape)
        criterion = (
            integral.value + response.constant(shape) + float(by_modes @ mode.step)
        )  # with what the modes have still to go
        if not (math.isfinite(criterion) and np.isfinite(gradient).all()):
            return None
        return Point(parameters, criterion, gradient, mode, factorised)
