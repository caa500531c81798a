"""The design of a model with instruments: the regressors, and then those instruments that are not regressors."""

from dataclasses import replace

import numpy as np

from lsmodels.common import Array
from lsmodels.design.build import FormulaDesign
from lsmodels.design.coding import Term
from lsmodels.design.recipe import Recipe
from lsmodels.formula.terms import Terms


def _variables(term: Term) -> frozenset[str]:
    return frozenset(coded.label for coded in term.variables)


def _coding(term: Term) -> frozenset[tuple[str, int]]:
    """Return what two terms share just if they have the same columns, in whatever order."""
    return frozenset((coded.label, coded.width) for coded in term.variables)


def without_repeated_terms(design: FormulaDesign) -> FormulaDesign:
    """Return the design of the regressors and all the instruments, less the instruments that repeat a regressor."""
    recipe = design.recipe
    terms = list(recipe.terms_of_part(0))
    known = set(map(_coding, terms))
    for term in recipe.terms_of_part(1):
        if _coding(term) not in known:
            start = terms[-1].stop if terms else 0
            terms.append(replace(term, start=start, stop=start + term.width))
    sizes = (recipe.part_sizes[0], len(terms) - recipe.part_sizes[0])
    return replace(design, recipe=replace(recipe, terms=tuple(terms), part_sizes=sizes))


def shared_columns(recipe: Recipe, instruments: Terms) -> Array:
    """Return the regressors whose repeats `without_repeated_terms` took out of the instruments."""
    named = {frozenset(term) for term in instruments.terms}
    if instruments.intercept:
        named.add(frozenset())
    named -= set(map(_variables, recipe.terms_of_part(1)))
    terms = [term for term in recipe.terms_of_part(0) if _variables(term) in named]
    return np.array([column for term in terms for column in range(term.start, term.stop)], dtype=np.intp)


def of_regressors(recipe: Recipe) -> Recipe:
    """Return the recipe without the instruments, which predictions and marginal means don't need."""
    terms = recipe.terms_of_part(0)
    used = {label for term in terms for label in _variables(term)}
    variables = tuple(variable for variable in recipe.variables if variable.label in used)
    return replace(recipe, terms=terms, variables=variables, part_sizes=(len(terms),))
