"""From a design to a mixture's problem in working units, and from its maximum back to the user's."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from lsmodels.common import Array
from lsmodels.design.in_memory import FrameDesign
from lsmodels.models.mixture.function import MixtureMean
from lsmodels.solvers.factorisation import vector_norm
from lsmodels.solvers.likelihood.coordinates import Basis
from lsmodels.solvers.likelihood.solve import Maximum
from lsmodels.solvers.mixture.components import Components
from lsmodels.solvers.mixture.em import Em
from lsmodels.solvers.mixture.search import MOST_NEWTON_STEPS, MixturePeak, MixtureSearch
from lsmodels.solvers.mixture.starts import from_memberships
from lsmodels.solvers.mixture.units import MixtureLikelihood, WorkingUnits, in_working_units
from lsmodels.solvers.solution import Solution
from lsmodels.solvers.zeros.coefficients import without_last


@dataclass(frozen=True, eq=False)
class MixtureProblem:
    """The rows of positive weight, with all of a design's columns or some."""

    design: FrameDesign
    units: WorkingUnits
    em: Em

    @classmethod
    def of(cls, design: FrameDesign, *, equal_variances: bool, columns: Array | None = None) -> Self:
        columns = np.arange(design.shape[1]) if columns is None else columns
        intercept = design.recipe.intercept and 0 in columns
        basis = Basis.of(design, columns, intercept=intercept)
        return cls(
            design, *in_working_units(design.weighted(), basis, intercept=intercept, equal_variances=equal_variances)
        )

    def loglik(self, peak: MixturePeak) -> float:
        """Return the log-likelihood of the responses in the user's units."""
        return peak.climb.loglik - self.em.rows.weight * float(np.log(self.units.y_scales).sum())

    def memberships_by(self, function: MixtureMean) -> Array:
        """Return the memberships that another fit to the same design gives these rows."""
        return function.posterior(self.design.weighted()).memberships

    def start_from(self, memberships: Array) -> Components:
        return from_memberships(self.em, memberships, equal_variances=self.em.equal_variances)

    def function(self, components: Components) -> MixtureMean:
        units, width = self.units, self.design.shape[1]
        count, responses, rank = components.coef.shape
        centred, shift = units.basis.centred(
            (components.coef / units.x_scales).reshape(count * responses, rank).T, width
        )
        on_all_columns = replace(components, coef=centred.T.reshape(count, responses, width))
        return MixtureMean(on_all_columns, shift, units.origins, units.y_scales, self.em.equal_variances)

    def maximum(self, search: MixtureSearch, peak: MixturePeak) -> Maximum:
        """Return the peak as shared code knows one. Its coefficients are those of the responses less their origins."""
        likelihood = MixtureLikelihood(self.units, search.free, self.units.coordinates(search.free, peak.metric))
        return Maximum(likelihood, peak.climb, (), MOST_NEWTON_STEPS, len(self.em.rows))


def origins_by_coefficient(function: MixtureMean) -> Array:
    """Return what the responses' origins add to each coefficient, which is nothing but to the intercepts."""
    added = np.zeros(function.components.coef.shape)
    added[:, :, :1] = function.origins[:, None]
    return added.ravel()


def mixture_solution(maximum: Maximum, function: MixtureMean, cases: int) -> Solution:
    """Return the solution of the user's coefficients, whose covariance allows for the shares and the variances."""
    whole, free = maximum.solution(cases - len(maximum.working)), function.free
    coef = whole.coef + np.pad(origins_by_coefficient(function), (0, free.size - free.coef_count))
    explained = vector_norm(maximum.climb.last.triangle @ maximum.likelihood.coordinates.working(coef))
    whole = replace(whole, coef=coef, response_norm=math.hypot(explained, whole.residual_norm))
    return without_last(whole, free.size - free.coef_count)
