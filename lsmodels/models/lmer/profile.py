"""A mixed model's profile intervals, in the user's units and under lme4's names."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array, progress
from lsmodels.errors import FitError
from lsmodels.inference.covariance import unit_rows
from lsmodels.inference.hypotheses import critical_value
from lsmodels.models.lmer.function import RandomTerms
from lsmodels.models.lmer.problem import MixedProblem
from lsmodels.solvers.factorisation import Triangular
from lsmodels.solvers.mixed.likelihood_region import LikelihoodRegion
from lsmodels.solvers.mixed.search import minimise
from lsmodels.solvers.rows import pick


class VarianceComponent(NamedTuple):
    """A standard deviation has one of its grouping's `effects`, a correlation has two, and σ has none."""

    name: str
    grouping: int = 0
    effects: tuple[int, ...] = ()


def variance_components(groupings: Sequence[RandomTerms]) -> list[VarianceComponent]:
    """Return them in lme4's order, each standard deviation before its correlations with later effects."""
    components = []
    for position, random in enumerate(groupings):
        for first, second in np.argwhere(random.mask.T).tolist():
            if first == second:
                components.append(VarianceComponent(f"sd_{random.names[first]}|{random.label}", position, (first,)))
            else:
                name = f"cor_{random.names[second]}.{random.names[first]}|{random.label}"
                components.append(VarianceComponent(name, position, (first, second)))
    return [*components, VarianceComponent("sigma")]


class MixedProfile:
    """The intervals of a `problem`, which must be set up for ML: REML has no likelihood of the fixed effects."""

    def __init__(self, problem: MixedProblem, level: float) -> None:
        if problem.undetermined_notes():
            raise FitError(
                "the data can't determine some of the variances, so the likelihood has no profile; drop the term that "
                'the fit\'s warning names, or use method="wald" for the fixed effects'
            )
        minimum = minimise(problem.criterion, problem.undetermined.idle)
        if not minimum.converged:
            raise FitError('the fit by ML did not converge, so there is no profile around it; use method="wald"')
        self.problem = problem
        solution, function = problem.solution_at(minimum)
        self.coef, self.groupings = solution.coef, function.groupings
        self.region = LikelihoodRegion(problem.criterion, minimum.fit, critical_value(level, math.inf) ** 2)

    def of_components(self, components: Sequence[VarianceComponent]) -> Array:
        """Return a row with the lower and the upper end for each."""
        region, random = self.region, self.groupings

        @cache
        def of_sd(grouping: int, effect: int) -> tuple[float, float]:
            return region.sd_interval(grouping, random[grouping].reported_scaling[effect])

        def interval(component: VarianceComponent) -> tuple[float, float]:
            _, grouping, effects = component
            if not effects:
                return region.sigma_interval()
            if len(effects) == 1:
                return of_sd(grouping, effects[0])
            if any(of_sd(grouping, effect)[0] == 0 for effect in effects):
                return -1.0, 1.0  # an effect that hardly varies may have any correlation, at no cost in likelihood
            return region.correlation_interval(grouping, *random[grouping].scaling[list(effects)])

        return np.reshape([interval(component) for component in progress(components, "profiles")], (-1, 2))

    def of_coefficients(self, columns: Array) -> Array:
        """Return a row with the lower and the upper end for each; NaN for one that is aliased."""
        kept, triangle = self.problem.least_squares.kept, self.problem.least_squares.factorisation
        assert isinstance(triangle, Triangular)
        to_solver = replace(triangle, shift=pick(self.problem.shift, kept))
        ends = np.full((len(columns), 2), np.nan)
        for position in progress(np.flatnonzero(np.isin(columns, kept)).tolist(), "profiles"):
            column = columns[position]
            row = to_solver.whiten(unit_rows(np.flatnonzero(kept == column), len(kept)))[0]
            ends[position] = self.coef[column] + np.array(self.region.fixed_effect_interval(row))
        return ends
