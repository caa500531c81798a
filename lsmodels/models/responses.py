"""What a GLM's response must be, and what is said when the predictors tell it exactly."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lsmodels.common import Array, counted, listing
from lsmodels.design.stored import Indexed
from lsmodels.errors import DataError, Note
from lsmodels.solvers.families import Family
from lsmodels.solvers.irls import GlmSolution
from lsmodels.solvers.rows import Block


def over_responses(design: Any, reduce: Callable[[Block], Any]) -> Any:
    """A sum over the rows that needs no columns of the design."""
    if isinstance(design, Indexed):
        return reduce(design.responses())
    return design.fold(reduce)


def check_response(design: Any, family: Family) -> tuple[int, list[Note]]:
    """Refuse a response outside the family's range; count the rows that have a trial."""
    response = design.recipe.response
    if len(response.columns) not in (0, 2):
        raise DataError(f"{response.label} must have two columns, the successes and the failures")

    def counts(block: Block) -> Array:
        y, weights = family.observed(block)
        events = y * weights if weights is not None and family.base == "binomial" else y
        fractional = family.dispersion_known and bool((np.abs(events - np.rint(events)) > 1e-3).any())
        return np.array(
            [family.impossible(block.y)[0].sum(), fractional, len(y) if weights is None else (weights > 0).sum()]
        )

    impossible, fractional, nobs = over_responses(design, counts)
    if impossible:
        bad, rule = family.impossible(design.y if isinstance(design, Indexed) else np.zeros(0))
        where = f"is {design.y[bad.argmax()]} in row {design.index[bad].tolist()[0]!r}" if len(bad) else "is not"
        raise DataError(f"a {family.name} response must be {rule}, but {response.label} {where}")
    if not nobs:
        raise DataError(f"no rows are left to fit: {response.label} counts no trials")
    text = f"The {family.name} counts are not whole numbers; give the trials as weights=, or use quasi{family.name}."
    return int(nobs), [Note(text, "model")] * bool(fractional)


def separation_note(recipe: Any, found: GlmSolution, family: Family) -> Note:
    assert found.separation is not None
    columns = found.separation.columns
    columns = columns[1:] if recipe.intercept and columns[0] == 0 and len(columns) > 1 else columns
    terms = [term.label for term in recipe.terms if ((columns >= term.start) & (columns < term.stop)).any()]
    names = [recipe.names[at] for at in columns]
    way_out = "use firth=True for finite ones, or drop or merge" if family.dispersion_known else "drop or merge"
    return Note(
        f"{'Complete' if found.separation.complete else 'Partial'} separation by {listing(terms)}: the response of "
        f"{counted(found.separation.rows, 'row')} is told exactly. The estimates of {listing(names)} are infinite, and "
        f"their printed values and standard errors mean nothing; {way_out} what separates.",
        "separation",
    )
