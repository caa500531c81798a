"""A generalised mixed model's profile intervals, in the user's units and under lme4's names."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from lsmodels.common import Array, progress
from lsmodels.errors import FitError
from lsmodels.inference.covariance import unit_rows
from lsmodels.inference.glmm_profile import Profiles
from lsmodels.inference.hypotheses import critical_value
from lsmodels.models.glmer.problem import GlmerProblem
from lsmodels.models.lmer.profile import VarianceComponent

THETA = VarianceComponent("theta")


class GlmerProfile:
    """Each method gives a row with the lower and the upper end of each interval."""

    def __init__(self, problem: GlmerProblem, level: float) -> None:
        solved = problem.refit(problem.x)
        if solved is None:
            raise FitError('the fit did not converge, so there is no profile around it; use method="wald"')
        self.random, self.solved = problem.random, solved
        self.profiles = Profiles(
            solved.likelihood, solved.minimum, critical_value(level, math.inf), finite=solved.converged
        )

    def of_components(self, components: Sequence[VarianceComponent]) -> Array:
        profiles, random = self.profiles, self.random

        @cache
        def of_sd(grouping: int, effect: int) -> tuple[float, float]:
            return profiles.of_sd(grouping, random[grouping].scaling[effect])

        def interval(component: VarianceComponent) -> tuple[float, float]:
            _, grouping, effects = component
            if component == THETA:
                largest, least = np.array(profiles.of_shape()) ** -2.0
                return least, largest
            if len(effects) == 1:
                return of_sd(grouping, effects[0])
            if any(of_sd(grouping, effect)[0] == 0 for effect in effects):
                return -1.0, 1.0  # an effect that hardly varies may have any correlation, at no cost in likelihood
            return profiles.of_correlation(grouping, random[grouping].scaling[list(effects)])

        return np.reshape([interval(component) for component in progress(components, "profiles")], (-1, 2))

    def of_coefficients(self, columns: Array) -> Array:
        """One that is aliased has NaN."""
        solved, kept = self.solved, self.solved.kept
        to_search = solved.without_groups.solution.factorisation
        coef = to_search.unshift(solved.centred[kept])
        ends = np.full((len(columns), 2), np.nan)
        for row in progress(np.flatnonzero(np.isin(columns, kept)).tolist(), "profiles"):
            position = np.flatnonzero(kept == columns[row])
            row_in_search = to_search.whiten(unit_rows(position, len(kept)))[0]
            ends[row] = self.profiles.of_coefficient(row_in_search, coef[position].item())
        return ends
