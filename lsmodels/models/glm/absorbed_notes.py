"""What must be said of a GLM with absorbed effects."""

from collections.abc import Sequence

import numpy as np

from lsmodels.common import counted, joined
from lsmodels.design.recipe import Recipe
from lsmodels.errors import FitError
from lsmodels.models.glm.absorbed_bias import IncidentalBias
from lsmodels.models.separation import DROP_OR_MERGE, meaningless_estimates
from lsmodels.notes import Note
from lsmodels.report import numbers
from lsmodels.solvers.absorbed.infinite import InfiniteLimits
from lsmodels.solvers.absorbed.infinite_rows import Escape
from lsmodels.solvers.glm.families import Family

# At each of these limits a test at the 5% level rejects about 6.5% of true hypotheses.
MOST_BIAS = 0.35  # in standard errors
MOST_INFORMATION_LOST = 0.07
LEAST_TRIALS = 9.0  # for each effect; with T, the variance of an estimate is T/(T − 1) times the classical one


def infinite_levels(recipe: Recipe, family: Family, limits: InfiniteLimits, rows: int) -> list[Note]:
    """Return the note that counts the levels whose effect is infinite, and the `rows` that left with them."""
    pairs = zip(recipe.groups, map(np.count_nonzero, limits.level_sides), strict=True)
    levels = [f"{counted(int(count), 'level')} of {group.label}" for group, count in pairs if count]
    if not levels:
        return []
    alike = "all 0 or all 1" if family.traits.ones_separate else "all 0"
    text = (
        f"Dropped {counted(rows, 'row')} in {' and '.join(levels)}, whose responses are {alike}. The effect of such a "
        "level is infinite, and its rows say nothing of the coefficients."
    )
    return [Note(text)]


def _separating(recipe: Recipe, escapes: Sequence[Escape]) -> tuple[list[str], list[str]]:
    """Return the terms that have a part in some separations, and their coefficients that do."""
    columns = np.unique(np.concatenate([escape.columns for escape in escapes]))
    terms = [term.label for term in recipe.terms if np.isin(term.columns, columns).any()]
    return terms, [recipe.names[column] for column in columns]


def separation(recipe: Recipe, escapes: Sequence[Escape]) -> list[Note]:
    """Return the note on the rows that left because a predictor, or several factors together, separate them."""
    if not escapes:
        return []
    terms, names = _separating(recipe, escapes)
    rows = counted(sum(escape.rows for escape in escapes), "row")
    if not terms:
        text = (
            f"Dropped {rows} whose response the absorbed factors together predict perfectly (separation). Some sums of "
            "effects are infinite, and such rows say nothing of the coefficients."
        )
        return [Note(text)]
    text = (
        f"Partial separation by {joined(terms)}: with the absorbed effects, the response is predicted perfectly in "
        f"{rows}. {meaningless_estimates(names)}. The other estimates are those of the fit to the remaining rows; "
        f"{DROP_OR_MERGE}."
    )
    return [Note(text, "separation", about_tests=True)]


def complete_separation(recipe: Recipe, escapes: Sequence[Escape]) -> FitError:
    """Return the error for data of which no row is left."""
    terms, _ = _separating(recipe, escapes)
    return FitError(
        f"complete separation by {joined([*terms, 'the absorbed effects'])}: the response is predicted perfectly in "
        f"all {counted(sum(escape.rows for escape in escapes), 'row')}, so no estimate is finite; drop a term, absorb "
        "fewer factors, or write them as factor(g) before the '|' and use firth=True"
    )


def fractions(family: Family) -> Note:
    """Return the note on counts that are not whole numbers, which a robust covariance answers."""
    text = (
        f"The {family.name} counts are not whole numbers. The estimates hold, by pseudo-likelihood, but the classical "
        "standard errors and the AIC depend on the units of the response, so p-values may be too small; use "
        'with_vcov("cluster").'
    )
    return Note(text, about_tests=True)


def incidental_parameters(found: IncidentalBias | None, family: Family) -> list[Note]:
    """Return a note where the errors of the effects make tests miss their level under any covariance."""
    if found is None:
        return []
    if found.in_errors > MOST_BIAS:
        harm = (
            f"the estimates are biased: that of {found.name} by roughly {numbers.number(found.bias, 2)}, or "
            f"{found.in_errors:.1f} standard errors"
        )
    elif found.information_lost > MOST_INFORMATION_LOST:
        harm = "the standard errors are too small, even clustered ones"
    else:
        return []
    if family.distribution.is_proportion:
        way_out = "a mixed model, by ls.glmer, or with a linear one, by ls.lm"
    else:
        way_out = 'family="quasipoisson" and with_vcov("cluster")'
    text = (
        f"With so few rows to each absorbed level (incidental parameters), {harm}. P-values may be too small and "
        f"intervals too narrow; check with {way_out}."
    )
    return [Note(text, about_tests=True)]


def few_trials(found: IncidentalBias | None, family: Family) -> list[Note]:
    """Return a note where the classical errors of a binomial fit are too small, as clustered ones are not."""
    if found is None or not family.distribution.is_proportion or found.trials_per_effect >= LEAST_TRIALS:
        return []
    text = (
        f"There are only {found.trials_per_effect:.1f} trials for each absorbed effect (incidental parameters), so "
        'p-values may be too small and intervals too narrow; use with_vcov("cluster") by the absorbed factor.'
    )
    return [Note(text, about_tests=True)]
