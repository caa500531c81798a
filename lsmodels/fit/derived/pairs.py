"""`Fit.pairs`: differences of marginal means, with tests and intervals that allow for how many there are."""

import re
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array, check_choice, counted, joined, listing
from lsmodels.errors import ModelError
from lsmodels.fit.coefficients import check_level
from lsmodels.fit.contract.abilities import HasCovariance
from lsmodels.fit.contract.outcomes import Outcomes
from lsmodels.fit.derived.averaging import marginal_means
from lsmodels.fit.derived.grid import At, Axis, Names, ReferenceGrid, columns_of, crossed, reference_grid
from lsmodels.fit.derived.means import description, interaction_notes, names_of, undetermined_notes
from lsmodels.fit.derived.scales import ResponseTransform, response_transform, transformed
from lsmodels.fit.derived.table import Estimates, Quantities, check_room, estimate_table, wald_estimates
from lsmodels.fit.derived.weighting import WEIGHTS, weighting
from lsmodels.formula.values import is_number_text, level_label
from lsmodels.inference import multiplicity
from lsmodels.inference.hypotheses import critical_value
from lsmodels.report.estimate_subject import Subject
from lsmodels.report.estimates import EstimateTable

_ADJUSTMENTS = {  # each with how a heading describes it
    "tukey": "Tukey's method",
    "dunnett": "Dunnett's method",
    "holm": "Holm's method (the intervals by Bonferroni's)",
    "bonferroni": "Bonferroni's method",
    "none": "",
}


class _Comparisons(NamedTuple):
    """Pairs among the means of one family, which is those with the same values of `by=`: `first` less `second`."""

    first: Array
    second: Array


def pairs(
    result: HasCovariance,
    of: Names,
    by: Names,
    at: At,
    reference: object,
    adjust: str | None,
    exponentiate: bool,
    weights: str,
    level: float,
    *,
    on_link: bool = True,
) -> EstimateTable:
    """Return the table of `Fit.pairs`."""
    adjust = adjust.lower() if isinstance(adjust, str) else adjust
    check_choice("adjust", adjust, (None, *_ADJUSTMENTS))
    check_choice("exponentiate", exponentiate, (False, True))
    check_choice("weights", weights, WEIGHTS)
    check_level(level)
    adjust = adjust or ("tukey" if reference is None else "dunnett")
    grid = reference_grid(result, of, by, at, "pairs")
    names = _names_of_means(grid.of)
    outcomes = result.outcomes(on_link)
    all_means = grid.size * len(outcomes.functions)
    families = all_means // len(names)
    against_one = reference is not None or adjust == "dunnett"
    check_room(all_means if against_one else all_means * (len(names) - 1) // 2, result, "differences")
    comparisons = _against(_position_of(reference, grid.of), len(names)) if against_one else _all_pairs(len(names))

    weighted = weighting(result, grid, weights)
    means = marginal_means(outcomes, weighted, result.gradient_width)
    first, second = ((own + len(names) * np.arange(families)[:, None]).ravel() for own in comparisons)
    differences = Quantities(
        means.values[first] - means.values[second], means.gradients[first] - means.gradients[second]
    )
    estimates = wald_estimates(result, differences, level)
    estimates = _adjusted(result, estimates, differences.gradients, comparisons, adjust, level)

    notes = [*undetermined_notes(estimates, "differences", weights), *interaction_notes(weighted)]
    title, sign = f"Differences of marginal means of {outcomes.linear_scale}", "-"
    if exponentiate:
        title, log_of_base = _ratios(outcomes, response_transform(result))
        logarithm = ResponseTransform(inner="", added=0.0, log_of_base=log_of_base)
        estimates = transformed(estimates, logarithm.inverse, logarithm.slope)
        sign = "/"
    heading = [f"{title}, with {100 * level:g}% intervals", *description(weighted, weights), *outcomes.remarks]
    heading += _adjustment_lines(grid, len(comparisons.first), adjust)
    contrasts = [f"{names[one]} {sign} {names[other]}" for one, other in zip(*comparisons, strict=True)]
    rows = len(contrasts) * grid.size // len(names)  # for each outcome
    by_columns = columns_of(grid.by, repeat=len(contrasts))
    labels = outcomes.labelled([("contrast", contrasts * (grid.size // len(names))), *by_columns.items()], rows)
    subject = Subject("pairs", title, of=("contrast",), is_ratio=exponentiate)
    return estimate_table(result, estimates, labels, heading, notes, subject)


def _names_of_means(axes: list[Axis]) -> list[str]:
    """Return the name of each combination in a contrast's label. Numbers get their column's name, as in emmeans."""
    by_axis = [
        [axis.name + label if all(map(is_number_text, axis.labels)) else label for label in axis.labels]
        for axis in axes
    ]
    names = [" ".join(labels[at] for labels, at in zip(by_axis, row, strict=True)) for row in crossed(axes)]
    if len(names) < 2:
        example = f'at={{"{axes[0].name}": [...]}}' if axes else "of="
        raise ModelError(f"there is only one mean, and so nothing to compare; give two values or more with {example}")
    return [f"({name})" if re.search(r"[-+*/]", name) else name for name in names]


def _all_pairs(count: int) -> _Comparisons:
    return _Comparisons(*np.triu_indices(count, 1))


def _against(reference: int, count: int) -> _Comparisons:
    return _Comparisons(np.delete(np.arange(count), reference), np.full(count - 1, reference))


def _position_of(reference: object, axes: list[Axis]) -> int:
    """Return which mean is the reference: the first, unless the user gave its level, or one for each predictor."""
    if reference is None:
        return 0
    given = list(reference) if isinstance(reference, list | tuple) else [reference]
    if len(given) != len(axes):
        raise ModelError(f"reference= needs a level for each of {joined(names_of(axes))}, not {reference!r}")
    positions = []
    for axis, value in zip(axes, given, strict=True):
        matches = [at for at, own in enumerate(axis.shown) if level_label(value) in (level_label(own), axis.labels[at])]
        if not matches:
            raise ModelError(f"reference= is {value!r}, but the levels of {axis.name} are {listing(axis.labels, 10)}")
        positions.append(matches[0])
    return int(np.flatnonzero((crossed(axes) == positions).all(axis=1))[0])


def _adjusted(
    result: HasCovariance, estimates: Estimates, gradients: Array, comparisons: _Comparisons, adjust: str, level: float
) -> Estimates:
    """Return the estimates with p-values and intervals that hold for all of each family's comparisons at once."""
    if adjust == "none":
        return estimates
    size = len(comparisons.first)
    p_value, multiple = estimates.p_value.copy(), critical_value(level, estimates.df)
    for start in range(0, len(p_value), size):
        in_family = np.flatnonzero(np.isfinite(estimates.statistic[start : start + size]))
        if len(in_family) < 2:
            continue
        rows = start + in_family
        if adjust in ("holm", "bonferroni"):
            p_value[rows] = (
                multiplicity.holm(p_value[rows]) if adjust == "holm" else multiplicity.bonferroni(p_value[rows])
            )
            multiple[rows] = critical_value(1 - (1 - level) / len(rows), estimates.df[rows])
            continue
        if adjust == "tukey":
            largest = multiplicity.tukey(len(np.union1d(comparisons.first[in_family], comparisons.second[in_family])))
        else:
            largest = multiplicity.dunnett(result.covariance.of(gradients[np.ix_(rows, result.gradient_columns)]))
        p_value[rows] = largest.p_values(estimates.statistic[rows], estimates.df[rows])
        multiple[rows] = largest.critical_values(level, estimates.df[rows])
    return estimates._replace(p_value=p_value).with_multiple(multiple)


def _ratios(outcomes: Outcomes, transform: ResponseTransform | None) -> tuple[str, float]:
    """Return what exponentiated differences are called, and the logarithm of the base that turns them into that."""
    response, link = outcomes.quantity, outcomes.error_model.link_name
    if outcomes.ratios:
        return outcomes.ratios, 1.0
    if link == "logit":
        return f"Odds ratios of {response}", 1.0
    if link == "log":
        return f"Ratios of marginal means of {response}", 1.0
    if link is None and transform is not None and transform.log_of_base is not None:
        added = f" + {transform.added:g}" if transform.added else ""
        return f"Ratios of geometric means of {transform.inner}{added}", transform.log_of_base
    return f"Exponentials of the differences of marginal means of {outcomes.linear_scale}", 1.0


def _adjustment_lines(grid: ReferenceGrid, comparisons: int, adjust: str) -> list[str]:
    if comparisons == 1:
        return []
    if adjust == "none":
        return ["Not adjusted for the number of comparisons"]
    within = f" within each {' and '.join(names_of(grid.by))}" if grid.by else ""
    return [
        f"P-values and intervals adjusted by {_ADJUSTMENTS[adjust]}, for {counted(comparisons, 'comparison')}{within}"
    ]
