"""From the user's `constraints=` to rows of numbers."""

from collections.abc import Sequence

import numpy as np

from lsmodels.design.build import FormulaDesign
from lsmodels.errors import FitError, FormulaError, ModelError
from lsmodels.formula.hypothesis import parse_constraints
from lsmodels.solvers.constrained.face import LinearConstraints
from lsmodels.solvers.constrained.nearest import check_consistent
from lsmodels.solvers.factorisation import SMALL_COLUMNS

ConstraintTexts = str | Sequence[str] | None


def as_texts(constraints: object) -> tuple[str, ...] | None:
    """Return the option as a model holds it, which is None if there are no constraints."""
    if constraints is None:
        return None
    texts = tuple(constraints) if isinstance(constraints, list | tuple) else (constraints,)
    strings = tuple(text for text in texts if isinstance(text, str) and text.strip())
    if len(strings) < len(texts):
        raise ModelError('constraints must be a string or a list of strings, such as ["a + b = 1", "a >= 0"]')
    return strings or None


def read_constraints(texts: Sequence[str], design: FormulaDesign) -> LinearConstraints:
    """Return the constraints on the design's coefficients, having refused any that can't be honoured."""
    recipe = design.recipe
    if recipe.absorbs:
        raise ModelError("constraints don't go with absorbed effects; write those as factor(g) before the '|'")
    if len(recipe.names) > SMALL_COLUMNS:
        raise FitError(
            f"constraints need dense matrices of all {len(recipe.names):,} coefficients, and take at most "
            f"{SMALL_COLUMNS:,}; write the equalities into the formula, as I(a + b) for a = b"
        )
    terms = {term.label: term.columns.tolist() for term in recipe.terms if term.width}
    try:
        relations = [relation for text in texts for relation in parse_constraints(text, recipe.names, terms)]
    except FormulaError as error:  # after `update` the user may have forgotten that there are any
        raise FormulaError(f"in constraints=, {str(error).removeprefix('in ')}") from None
    forms = np.array([relation.form for relation in relations])
    constraints = LinearConstraints(
        rows=forms[:, :-1].copy(),
        values=0.0 - forms[:, -1],
        is_equality=np.array([relation.is_equality for relation in relations]),
        labels=tuple(relation.label for relation in relations),
    )
    check_consistent(constraints)
    return constraints
