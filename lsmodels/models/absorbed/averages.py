"""Marginal means of a linear model, which average over the levels of the absorbed factors.

With shares d of the levels, a mean is d′α + x·β. Its error is that of (x − x̄)·β, where x̄ is the same average of the
columns' effects, and independently of that one with the variance σ²·d′(D′WD)⁻d. For shares in proportion to the
levels' weights, that is σ² over the total weight.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from lsmodels.common import Array, joined
from lsmodels.errors import FitError
from lsmodels.fit.contract.function import LinearFunction
from lsmodels.fit.contract.outcomes import Outcomes
from lsmodels.fit.contract.result import Result
from lsmodels.models.absorbed.absorber import Absorber
from lsmodels.models.absorbed.function import AbsorbedFunction
from lsmodels.solvers.rows import Block, dense
from lsmodels.storage.declaration import stored

_OTHER_WAYS = "use pairs() or marginal_effects(), or write the factors as factor(g) before the '|'"


@stored("AverageGroup", "effect", "columns", "variance", "bias")
@dataclass(frozen=True, eq=False)
class AverageGroup:
    """An average over the levels of all the absorbed factors."""

    effect: float
    columns: Array  # the same average of the effects of the columns less their centre
    variance: float  # d′(D′WD)⁻d
    bias: float = 0.0  # under a curved link


@dataclass(frozen=True, eq=False, kw_only=True)
class _InAverageGroup(LinearFunction):
    """The predictor with the average effect, which is in its origin. Its shift is the centre."""

    columns: Array

    def gradient(self, block: Block) -> Array:
        within: Array = (dense(block.x) - self.shift) - self.columns
        return within


def average_groups(
    function: AbsorbedFunction,
    absorber: Absorber,
    frequencies: Sequence[Array] | None = None,
    biases: Sequence[Array] = (),
) -> dict[str, AverageGroup]:
    """Return the averages that the data determines, by the name that `means` has for their weights.

    `frequencies` are the levels' prior weights, where the absorber has other ones. `biases` are those of the effects.
    """
    assert function.projection is not None
    tables, level_weights = function.projection.effects, absorber.level_weights
    total = float(level_weights[0].sum())

    def average(shares: Sequence[Array], variance: float) -> AverageGroup:
        effect = sum(own @ effects for own, effects in zip(shares, function.effects, strict=True))
        columns = np.sum([own @ table for own, table in zip(shares, tables, strict=True)], axis=0)
        bias = sum(own @ of_levels for own, of_levels in zip(shares, biases, strict=False))
        return AverageGroup(float(effect), columns, variance, float(bias))

    groups = {}
    shares = [weights / weights.sum() for weights in frequencies or level_weights]
    variance = 1 / total if frequencies is None else absorber.variance_of_average(shares)
    if variance is not None:
        groups["proportional"] = groups["outer"] = average(shares, variance)
    equal_shares = [(weights > 0) / np.count_nonzero(weights) for weights in level_weights]
    if (variance := absorber.variance_of_average(equal_shares)) is not None:
        groups["equal"] = average(equal_shares, variance)
    return groups


def average_outcomes(
    result: Result, function: AbsorbedFunction, groups: Mapping[str, AverageGroup], weights: str
) -> Outcomes:
    """Return what a fit's `means` are of, given its `average_groups`."""
    assert result.recipe is not None
    if not groups:
        raise FitError(f"means depend on the absorbed effects and their errors; {_OTHER_WAYS}")
    if result.chosen_covariance is not None:
        raise FitError(
            "the means depend on the absorbed effects, whose errors the covariance that you chose doesn't include; "
            f'take the means from with_vcov("classical"), or {_OTHER_WAYS}'
        )
    if weights not in groups:
        raise FitError(
            f'these absorbed factors can\'t be averaged with weights="{weights}"; use weights="proportional"'
        )
    group = groups[weights]
    averaged = _InAverageGroup(function.centred, function.centre, function.origin + group.effect, columns=group.columns)
    how = "with equal weights" if weights == "equal" else "in proportion to how often each level occurs"
    return Outcomes(
        [averaged],
        result.error_model,
        result.recipe.response.label,
        remarks=[f"Averaged over the absorbed {joined([each.label for each in result.recipe.groups])}, {how}"],
        further_error=result.sigma * group.variance**0.5,
        bias=group.bias,
    )
