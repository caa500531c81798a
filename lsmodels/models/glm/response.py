"""What a GLM's response must be, and what is said when its fit ends anywhere but at an ordinary maximum."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from lsmodels.common import counted, joined
from lsmodels.design.build import FormulaDesign
from lsmodels.design.interface import Design, InMemoryDesign
from lsmodels.design.recipe import Recipe
from lsmodels.errors import DataError
from lsmodels.models.separation import DROP_OR_MERGE, meaningless_estimates
from lsmodels.notes import Note
from lsmodels.solvers.glm.descent import IrlsEnding
from lsmodels.solvers.glm.families import Family
from lsmodels.solvers.glm.separation import Separation
from lsmodels.solvers.glm.solution import GlmSolution
from lsmodels.solvers.rows import Block
from lsmodels.solvers.solution import Solution

# With fewer events than this for each slope, tests by the likelihood are liberal (Peduzzi and others 1996).
EVENTS_PER_SLOPE = 10
# A count this near to a whole number is one. That allows for trials times a proportion that was given rounded.
WHOLE_NUMBER_TOLERANCE = 1e-3

_WHY_NOT_CONVERGED = {
    IrlsEnding.OUT_OF_STEPS: "raise max_iter",
    IrlsEnding.DRIFTING: (
        "the likelihood levels off without a maximum, so some estimates run off to infinity, and their printed values "
        "mean nothing; drop or merge the terms with huge standard errors, or use another link"
    ),
}
_WHY_STUCK = (
    "no step raises the likelihood any further, though this is not its maximum; look for miscoded rows, or use another "
    "link"
)

Sums = TypeVar("Sums")


class ResponseTotals(NamedTuple):
    """The sums over a GLM's responses."""

    nobs: int  # the rows that have a weight, and a trial
    weight: float
    total: float  # weighted
    impossible: int  # the rows whose response the family can't have
    fractional: int  # the rows whose count is not a whole number, where the family needs one


def over_responses(design: Design, reduce: Callable[[Block], Sums]) -> Sums:
    """Return a sum over the rows that needs no columns of the design."""
    if isinstance(design, InMemoryDesign):
        return reduce(design.responses())
    return design.fold(reduce)


def response_totals(design: Design, family: Family) -> ResponseTotals:
    """Return the sums over the responses."""
    return over_responses(design, partial(_block_totals, family))


def check_response(design: FormulaDesign, family: Family) -> tuple[ResponseTotals, list[Note]]:
    """Refuse a response outside the family's range. Return its totals, and a note if its counts are not whole."""
    response = design.recipe.response
    if len(response.columns) not in (0, 2):
        raise DataError(f"{response.label} must have two columns, the successes and the failures")
    totals = response_totals(design, family)
    if totals.impossible:
        raise _impossible_response(design, family)
    if not totals.nobs:
        raise DataError(f"no rows are left to fit: {response.label} counts no trials")
    if not totals.fractional:
        return totals, []
    advice = family.distribution.advice_on_fractions
    return totals, [Note(f"The {family.name} counts are not whole numbers; {advice}.", "model")]


def _block_totals(family: Family, block: Block) -> ResponseTotals:
    """Return one block's part of the totals."""
    y, prior = family.observed(block)
    is_impossible, _ = family.distribution.impossible(block.y)
    impossible = int(np.count_nonzero(is_impossible))
    fractional = 0
    if not family.quasi and (counts := family.distribution.counts(y, prior)) is not None:
        fractional = int(np.count_nonzero(np.abs(counts - np.rint(counts)) > WHOLE_NUMBER_TOLERANCE))
    if prior is None:
        return ResponseTotals(
            nobs=len(y), weight=len(y), total=float(y.sum()), impossible=impossible, fractional=fractional
        )
    return ResponseTotals(
        nobs=int(np.count_nonzero(prior > 0)),
        weight=float(prior.sum()),
        total=float(prior @ y),
        impossible=impossible,
        fractional=fractional,
    )


def _impossible_response(design: FormulaDesign, family: Family) -> DataError:
    """Return the error for a response outside the family's range. It names the first such row if that is at hand."""
    if isinstance(design, InMemoryDesign):
        is_impossible, rule = family.distribution.impossible(design.y)
        fault = f"is {design.y[is_impossible.argmax()]} in row {design.index[is_impossible].tolist()[0]!r}"
    else:
        _, rule = family.distribution.impossible(np.zeros(0))
        fault = "is not"
    return DataError(f"a {family.name} response must be {rule}, but {design.recipe.response.label} {fault}")


def scarce_information(
    totals: ResponseTotals, family: Family, solution: Solution, intercept: bool, remedy: str | None = None
) -> list[Note]:
    """Return a note if the data is too thin for the large-sample theory behind a GLM's tests.

    The measure is the number of events, or of the rarer outcome. For another family it is the number of Poisson events
    that would fix the mean as precisely. A kind without Firth's method names its own `remedy`.
    """
    mean = totals.total / totals.weight
    if not (mean > 0 and solution.dispersion > 0):
        return []
    events = family.distribution.effective_events(totals.total, totals.weight) / float(solution.dispersion)
    slopes = len(solution.kept) - 1 if intercept else len(solution.kept)
    if not events < EVENTS_PER_SLOPE * slopes:
        return []
    if family.dispersion_known:
        scarcity = f"With only {counted(round(events), *family.distribution.events_name)}"
        remedy = remedy or "firth=True"
    else:
        scarcity = "With so few rows and so large a dispersion"
        remedy = remedy or "ls.bootstrap"
    text = f"{scarcity} for {counted(slopes, 'slope')}, p-values may be too small; check with {remedy}."
    return [Note(text, about_tests=True)]


def ending_notes(recipe: Recipe, solved: GlmSolution, family: Family, firth: str = "firth=True") -> list[Note]:
    """Return what must be said of where the iteration ended. `firth` has the arguments that choose Firth's method."""
    if solved.separation is not None:
        remedy = f"use {firth} for finite estimates, or {DROP_OR_MERGE}" if family.dispersion_known else DROP_OR_MERGE
        return [separation_note(recipe, solved.separation, remedy)]
    if not solved.converged:
        return [_convergence_note(solved)]
    notes = []
    if solved.edge_rows:
        notes.append(_boundary_note(solved.edge_rows, family))
    if solved.rows_without_deviance:
        text = (
            f"Under the variance mu^2 a response of 0, as in {counted(solved.rows_without_deviance, 'row')}, has an "
            "infinite deviance. The estimates and standard errors hold. The deviances follow R's convention and can't "
            "be compared, so all tests are Wald's."
        )
        notes.append(Note(text))
    if solved.other_maxima:
        text = (
            f"Under the {family.link.name} link this likelihood has several maxima, and the fit is the highest that "
            "was found. It depends heavily on a few rows: look for miscoded ones, or use the family's default link."
        )
        notes.append(Note(text, "model"))
    return notes


def _convergence_note(solved: GlmSolution) -> Note:
    """Return the note that the iteration failed, with the reason."""
    why = _WHY_NOT_CONVERGED.get(solved.ending, _WHY_STUCK)
    if solved.rows_without_deviance:
        why += '. Under the variance mu^2 the zeros can pull a mean down for ever; try family="tweedie" with power=1.9'
    text = f"The fit did not converge in {counted(solved.iterations, 'iteration')}: {why}."
    if solved.separation_undecided:
        text += " The cause may be separation, but the check for it (a linear program) failed."
    return Note(text, "convergence")


def _boundary_note(edge_rows: int, family: Family) -> Note:
    """Return the note that some fitted means lie on the edge of their range."""
    text = (
        f"The maximum lies on the boundary of what the {family.link.name} link allows: in {counted(edge_rows, 'row')} "
        f"the fitted {family.traits.edge}. The estimates are right, but standard errors don't hold there, and p-values "
        f"may be too small; the {family.distribution.link_without_edge.name} link has no such boundary."
    )
    return Note(text, "model", about_tests=True)


def separation_note(recipe: Recipe, separation: Separation, remedy: str = DROP_OR_MERGE) -> Note:
    """Return the note that names the terms which separate. The intercept counts as one only if it does so alone."""
    columns = separation.columns
    with_intercept = recipe.intercept and columns[0] == 0 and len(columns) > 1
    if with_intercept:
        columns = columns[1:]
    terms = [term.label for term in recipe.terms if ((columns >= term.start) & (columns < term.stop)).any()]
    names = [recipe.names[column] for column in columns] + (["the intercept"] if with_intercept else [])
    extent = "Complete" if separation.complete else "Partial"
    text = (
        f"{extent} separation by {joined(terms)}: the response is predicted perfectly in "
        f"{counted(separation.rows, 'row')}. {meaningless_estimates(names)}; {remedy}."
    )
    return Note(text, "separation", about_tests=True)
