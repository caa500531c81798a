"""`Fit.means`: the table of marginal means, and the words that say how they were made."""

import numpy as np

from lsmodels.common import agree, check_choice, joined, listing
from lsmodels.fit.coefficients import check_level
from lsmodels.fit.contract.abilities import HasCovariance
from lsmodels.fit.contract.outcomes import Outcomes
from lsmodels.fit.contract.own_span import HasOwnSpan
from lsmodels.fit.derived.averaging import marginal_means
from lsmodels.fit.derived.grid import At, Axis, Names, columns_of, reference_grid
from lsmodels.fit.derived.scales import response_transform, transformed
from lsmodels.fit.derived.table import Estimates, check_room, estimate_table, wald_estimates
from lsmodels.fit.derived.weighting import WEIGHTS, Weighting, weighting
from lsmodels.report.estimate_subject import Subject
from lsmodels.report.estimates import EstimateTable
from lsmodels.report.frames import DIGITS
from lsmodels.report.numbers import number

MOST_NAMED = 12  # predictors in a line of the heading
# In simulations of a hurdle's mean, a symmetric 95% interval misses 6% of the time where its standard error is this
# share of the way to zero, and more often beyond that.
MOST_ERROR_NEAR_LIMIT = 1 / 6
MOST_BIAS = 0.35  # in standard errors; a 95% interval then misses 6.4% of the time


def means(result: HasCovariance, of: Names, by: Names, at: At, weights: str, scale: str, level: float) -> EstimateTable:
    """Return the table of `Fit.means`."""
    check_choice("weights", weights, WEIGHTS)
    check_choice("scale", scale, ("response", "link"))
    check_level(level)
    grid = reference_grid(result, of, by, at, "means")
    on_link = scale == "link"
    outcomes = (
        result.outcomes_of_means(on_link, weights) if isinstance(result, HasOwnSpan) else result.outcomes(on_link)
    )
    check_room(grid.size * len(outcomes.functions), result, "means")
    weighted = weighting(result, grid, weights)
    quantities = marginal_means(outcomes, weighted, result.gradient_width)
    estimates = wald_estimates(result, quantities._replace(further_error=outcomes.further_error), level)
    notes = [*undetermined_notes(estimates, "means", weights), *interaction_notes(weighted)]
    notes += _limit_notes(estimates, outcomes.limits) + _bias_notes(estimates, outcomes)

    quantity, errors, transform = outcomes.quantity, outcomes.error_model, response_transform(result)
    lines = [*description(weighted, weights), *outcomes.remarks]
    if scale == "link":
        quantity = outcomes.linear_scale
    elif errors.link_name or transform:
        lines.append(f"Averaged and tested against 0 as {outcomes.linear_scale}, and then back-transformed")
        estimates = transformed(estimates, errors.mean, errors.slope, errors.mean_interval)
        if transform is not None:
            estimates = transformed(estimates, transform.inverse, transform.slope)
            notes.append(
                f"Back-transformed means of {quantity} are smaller than the arithmetic means of {transform.inner}: "
                f'with symmetric errors they are medians. scale="link" gives the means of {quantity} itself.'
            )
            quantity = transform.inner
    heading = [f"Marginal means of {quantity}, with {100 * level:g}% intervals", *lines]
    labels = outcomes.labelled(list(columns_of(grid.focal).items()), grid.size)
    return estimate_table(result, estimates, labels, heading, notes, Subject("means", quantity, names_of(grid.of)))


def names_of(axes: list[Axis]) -> tuple[str, ...]:
    return tuple(axis.name for axis in axes)


def description(weighted: Weighting, weights: str) -> list[str]:
    """Return the lines that say what was averaged over, and what was held fixed."""
    grid, lines = weighted.grid, []
    if grid.averaged:
        names = [f"{axis.name} = {'/'.join(axis.labels)}" if axis.is_chosen else axis.name for axis in grid.averaged]
        lines.append(f"Averaged over {listing(names, MOST_NAMED)}, {WEIGHTS[weights]}")
    held = [_held_at(axis) for axis in grid.held]
    held += [f"{_offset_name(code)} = {number(mean, DIGITS)} (its mean)" for code, mean in grid.held_offsets.items()]
    if held:
        lines.append(f"Held fixed: {listing(held, MOST_NAMED)}")
    for names_outermost_first in weighted.nested:
        lines.append(f"Nested, so only combinations that occur count: {' in '.join(reversed(names_outermost_first))}")
    return lines


def _held_at(axis: Axis) -> str:
    is_mean = not axis.is_chosen and not axis.column.is_discrete
    return f"{axis.name.strip('()')} = {axis.labels[0]}{' (its mean)' if is_mean else ''}"


def _offset_name(code: str) -> str:
    if code.startswith("offset("):  # as it stands in the formula
        return code
    return "the offset" if code == "`(offset)`" else f"the offset {code}"


def undetermined_notes(estimates: Estimates, what: str, weights: str) -> list[str]:
    count = int(np.isnan(estimates.estimate).sum())
    if not count:
        return []
    other_weights = "" if weights == "cells" else ', or average over those that occur with weights="cells"'
    return [
        f"{count:,} of the {len(estimates.estimate):,} {what} can't be estimated, and {agree(count, 'is')} NaN: that "
        "would take a combination of the predictors on which the data says nothing, such as an empty cell. "
        f"Choose other combinations with by= or at={other_weights}."
    ]


def _limit_notes(estimates: Estimates, limits: tuple[float, float]) -> list[str]:
    room = np.minimum(estimates.estimate - limits[0], limits[1] - estimates.estimate)
    if not (estimates.std_error > MOST_ERROR_NEAR_LIMIT * room).any():
        return []
    return [
        "These intervals are symmetric, so near the limit of a mean's range they may be too narrow on the far side; "
        'those of predict(interval="confidence") respect the range.'
    ]


def _bias_notes(estimates: Estimates, outcomes: Outcomes) -> list[str]:
    if not (abs(outcomes.bias) > MOST_BIAS * estimates.std_error).any():
        return []
    return [
        f"Each absorbed effect rests on few rows, so every mean of {outcomes.linear_scale} is biased, by roughly "
        f"{number(outcomes.bias, 2)}. The intervals may be too narrow for that. The bias cancels in pairs()."
    ]


def interaction_notes(weighted: Weighting) -> list[str]:
    """Return a note for each predictor of `of=` that shares a term with one that is averaged over or at its mean."""
    grid, notes = weighted.grid, []
    hidden = [*grid.averaged, *(axis for axis in grid.held if not axis.is_chosen)]
    for axis in grid.of:
        sharing = {name for term in grid.predictors.terms_with[axis.name] for name in grid.predictors.in_term(term)}
        sharing -= {name for names in weighted.nested if axis.name in names for name in names}
        if partners := [other for other in hidden if other.name in sharing]:
            first = partners[0]
            advice = f'by="{first.name}"' + ("" if len(first) > 1 else f', at={{"{first.name}": [...]}}')
            notes.append(
                f"{axis.name} interacts with {joined(names_of(partners))}, so these results may mislead: the effect of "
                f"{axis.name} depends on {agree(partners, 'it', 'them')}. To see how, add {advice}."
            )
    return notes
