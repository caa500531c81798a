"""What the tests of the instruments need to know of a fit."""

import math
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from lsmodels.common import Array
from lsmodels.design.recipe import Recipe
from lsmodels.fit.contract.function import LinearFunction
from lsmodels.fit.sandwiches import HasOwnScores
from lsmodels.models.ivreg.rows import Centring
from lsmodels.solvers.instrumented.stages import Stages
from lsmodels.solvers.solution import Solution
from lsmodels.storage.declaration import stored


def residual_error(solution: Solution) -> float:
    """Return σ, which is in range even where its square isn't."""
    return solution.residual_norm / math.sqrt(solution.df_residual) if solution.df_residual > 0 else math.nan


@stored(None, "stages", "further_names")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HasStages(HasOwnScores):
    """Its design has the instruments' columns after the regressors', and its recipe only the regressors'."""

    recipe: Recipe
    function: LinearFunction
    stages: Stages  # the last column of their triangle is the residual
    further_names: tuple[str, ...]  # of the design's columns after the regressors

    @property
    @abstractmethod
    def centring(self) -> Centring:
        """What turns a block into the rows that the stages' triangle is of."""

    @property
    def centred_coef(self) -> Array:
        """The coefficients of all the centred columns of the design."""
        return np.pad(self.function.centred, (0, len(self.further_names)))

    @property
    def endogenous_names(self) -> list[str]:
        return self.layout.names_at(self.stages.endogenous)

    @property
    def excluded_names(self) -> list[str]:
        names = self.names + self.further_names
        return [names[column] for column in self.stages.excluded]

    @property
    def first_stage_df(self) -> float:
        """The residual degrees of freedom of a regression on all the instruments."""
        return self.df_residual + self.rank - len(self.stages.instruments)

    @property
    def is_robust(self) -> bool:
        """Whether the covariance is a sandwich."""
        return self.covariance.meat is not None
