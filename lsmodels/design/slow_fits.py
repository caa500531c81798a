"""The warning that a design with several large factors will be slow, and its formula with those absorbed."""

import math
from dataclasses import replace
from typing import TypeVar

import numpy as np

from lsmodels.design.blocks import entries_per_row
from lsmodels.design.build import FormulaDesign
from lsmodels.design.coding import Term
from lsmodels.design.recipe import Recipe
from lsmodels.errors import FitError
from lsmodels.formula.terms import Terms
from lsmodels.formula.tree import Node
from lsmodels.notes import Note, warn
from lsmodels.solvers.linear.forecast import Forecast, dense_operations, forecast
from lsmodels.solvers.rows import Rows

DesignT = TypeVar("DesignT", bound=FormulaDesign)

OPERATIONS_PER_MINUTE = 1.5e12  # as whole fits achieve it on one core of an ordinary processor, passes and all
# Robust errors and each refit cost about as much again, so an analysis takes minutes once its fit takes this long. One
# that needs gigabytes for its dense matrices always does.
SLOW_SECONDS = 10
SLOW_OPERATIONS = OPERATIONS_PER_MINUTE * SLOW_SECONDS / 60
# A narrow term adds as much as any to the pass that makes the forecast. So those are left out of it, if together
# they have so small a share of the columns beside the largest factor that they add little to the fit.
WIDE_TERM = 50  # columns
NEGLIGIBLE_SHARE = 0.02
FEWEST_ABSORBED_LEVELS = 10  # a smaller factor costs little, and its coefficients may well be what is wanted
# Given one column, these functions only make a factor of it, as the `|` does by itself.
FACTOR_FUNCTIONS = ("factor", "as.factor", "C")


def with_forecast(design: DesignT, terms: Terms, factorisations: int) -> DesignT:
    """Warn at once if the fit of a sparse design will be slow, and return the design with that as a note.

    Raises:
        FitError: If the fit would need too much memory to be tried.
    """
    recipe = design.recipe
    if dense_operations(columns_beside_largest_factor(recipe), factorisations) < SLOW_OPERATIONS:
        return design
    expected = forecast(_costly_columns(design), factorisations)
    if expected.possible and expected.operations < SLOW_OPERATIONS:
        return design
    reason = (
        f"its factors are crossed, so the standard errors of all {recipe.width:,} coefficients need a dense matrix of "
        f"about {expected.dense_columns:,} columns"
    )
    if not expected.possible:
        raise FitError(f"this model is too large: {reason}, and {_memory(expected)}. {_advice(recipe, terms)}")
    text = (
        f"This model is slow to fit, at roughly {_time(expected)} on one core and {_memory(expected)}: {reason}. "
        f"{_advice(recipe, terms)}"
    )
    warn([Note(text, "model")])
    notes = (*design.row_counts.notes, Note(text))  # without its kind of warning, or that would be given again
    return replace(design, row_counts=replace(design.row_counts, notes=notes))


def columns_beside_largest_factor(recipe: Recipe) -> int:
    """Return the most columns that can be left once the largest set of dummies is eliminated."""
    return recipe.width - max((term.width for term in recipe.terms if entries_per_row(term) <= 1), default=0)


def _costly_columns(design: FormulaDesign) -> Rows:
    recipe = design.recipe
    narrow_columns = sum(term.width for term in recipe.terms if term.width < WIDE_TERM)
    if narrow_columns > NEGLIGIBLE_SHARE * columns_beside_largest_factor(recipe):
        return design
    return design.select(np.concatenate([term.columns for term in recipe.terms if term.width >= WIDE_TERM]))


def _time(expected: Forecast) -> str:
    minutes = expected.operations / OPERATIONS_PER_MINUTE
    return f"{minutes:,.0f} min" if minutes >= 1 else f"{round(60 * minutes, -1):.0f} s"


def _memory(expected: Forecast) -> str:
    return f"{expected.memory / 1e9:,.1f} GB of memory"


def _advice(recipe: Recipe, terms: Terms) -> str:
    formula = absorbing_formula(recipe, terms)
    if formula is None:
        widest = max(recipe.terms, key=lambda term: term.width)
        return f"Drop its widest term, {widest.label}, or give that fewer levels."
    return f"Absorb the large factors instead, which gives the same estimates of the other terms: {formula}"


def absorbing_formula(recipe: Recipe, terms: Terms) -> str | None:
    """Return the formula with its large factors, and their interactions with factors, after a `|`; None without any."""
    levels = {variable.label: len(variable.levels.labels) for variable in recipe.variables if variable.levels}
    large = [
        term
        for term in recipe.terms
        if levels.keys() >= set(_labels(term))
        and math.prod(levels[label] for label in _labels(term)) >= FEWEST_ABSORBED_LEVELS
    ]
    absorbed = [_labels(term) for term in large if not any(other.contains(term) for other in large)]
    if not absorbed:
        return None
    others = tuple(term for term in terms.terms if not any(set(term) <= set(labels) for labels in absorbed))
    factors = ("^".join(_as_absorbed(terms.variables[label]) for label in labels) for labels in absorbed)
    return f"{replace(terms, terms=others, intercept=True).text()} | {' + '.join(factors)}"


def _labels(term: Term) -> tuple[str, ...]:
    return tuple(coded.label for coded in term.variables)


def _as_absorbed(node: Node) -> str:
    """Return a factor's expression as it stands after the `|`."""
    if node.kind == "call" and node.value in FACTOR_FUNCTIONS and [each.kind for each in node.args] == ["name"]:
        return node.args[0].code
    return node.code if node.kind in ("name", "call") else f"I({node.code})"
