"""The marginal effects of a GLM with absorbed effects, with the errors of the model with dummies.

Under a link, an average slope depends on the absorbed effects too. With g and h for its gradients by the coefficients
and by the effects, its error is that of (g − Tᵀh)·β, where T has the columns' own effects, and independently of that
one with the variance σ²·hᵀ(DᵀWD)⁻h.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from lsmodels.common import Array, Matrix
from lsmodels.errors import FitError
from lsmodels.fit.contract.function import LinearFunction
from lsmodels.fit.contract.outcomes import Outcomes
from lsmodels.models.absorbed.absorber import InMemoryAbsorber
from lsmodels.models.absorbed.function import AbsorbedFunction
from lsmodels.models.absorbed.result import AbsorbedResult
from lsmodels.solvers.absorbed.irls_elimination import LevelEquations
from lsmodels.solvers.absorbed.irls_rows import Unknowns
from lsmodels.solvers.absorbed.projection import TOLERANCE
from lsmodels.solvers.rows import Block


@dataclass(frozen=True, eq=False, kw_only=True)
class _WithDummies(LinearFunction):
    """The fitted function, with a gradient by the coefficients of the user's columns and then by the effects."""

    function: AbsorbedFunction
    unknowns: Unknowns

    def above_origin(self, block: Block) -> Array:
        return self.function.predictor(block)

    def gradient(self, block: Block) -> Matrix:
        return self.unknowns.with_dummies(block).x


def outcomes_with_effects(result: AbsorbedResult) -> Outcomes:
    """Return what the marginal effects of a fit under a link are of."""
    assert result.recipe is not None
    if result.chosen_covariance is not None:
        raise FitError(
            "under a link, marginal effects depend on the absorbed effects, whose errors the covariance that you chose "
            'doesn\'t include; take the marginal effects from with_vcov("classical"), or use pairs(), which is on the '
            "scale of the link"
        )
    function = result.function
    unknowns = Unknowns(np.zeros(len(function.centred)), tuple(map(len, function.effects)))
    whole = _WithDummies(np.concatenate([function.centred, *function.effects]), function=function, unknowns=unknowns)
    without_effects = partial(_without_effects, result, unknowns)
    return Outcomes([whole], result.error_model, result.recipe.response.label, without_effects=without_effects)


def _without_effects(result: AbsorbedResult, unknowns: Unknowns, gradients: Array) -> tuple[Array, Array]:
    function, absorber = result.function, result.absorber
    assert function.projection is not None
    of_columns, of_levels = np.hsplit(gradients, [unknowns.width])
    of_constant = of_levels[:, : unknowns.level_counts[0]].sum(axis=1)
    within = of_columns - np.outer(of_constant, function.centre) - of_levels @ np.vstack(function.projection.effects)
    if (
        null := result.null_combinations
    ) is not None:  # what is left of a dependence may be only the projection's error
        left = within @ null.multipliers
        is_error = np.abs(left) <= np.outer(np.abs(of_levels).sum(axis=1), null.row_tolerance)
        within[:, ~result.layout.estimable] -= np.where(is_error, left, 0.0)

    projector = absorber.projector if isinstance(absorber, InMemoryAbsorber) else None
    levels = LevelEquations(unknowns, np.concatenate(absorber.level_weights), projector)
    sums = np.nan_to_num(of_levels).T
    solved = levels.solve(sums, np.array([TOLERANCE * levels.rough_length(column) for column in sums.T]))
    variances = np.einsum("ij,ij->j", sums, solved.effects) if solved.converged else np.full(len(gradients), np.nan)
    return within, result.sigma * np.sqrt(np.maximum(variances, 0.0))
