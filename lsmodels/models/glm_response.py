"""What a GLM's response must be, and what is said when its fit ends anywhere but at an ordinary maximum."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array, counted, listing
from lsmodels.design.build import FormulaDesign
from lsmodels.design.interface import Design, InMemoryDesign
from lsmodels.design.recipe import Recipe
from lsmodels.errors import DataError
from lsmodels.notes import Note
from lsmodels.solvers.glm.descent import Ending
from lsmodels.solvers.glm.families import Family
from lsmodels.solvers.glm.irls import GlmSolution
from lsmodels.solvers.rows import Block
from lsmodels.solvers.solution import Solution

# With fewer events than this for each slope, tests by the likelihood are liberal (Peduzzi and others 1996).
EVENTS_PER_SLOPE = 10


def over_responses(design: Design, reduce: Callable[[Block], Array]) -> Array:
    """A sum over the rows that needs no columns of the design."""
    if isinstance(design, InMemoryDesign):
        return reduce(design.responses())
    return design.fold(reduce)


class ResponseTotals(NamedTuple):
    nobs: int  # the rows that have a weight, and a trial
    weight: float
    total: float  # weighted


def check_response(design: FormulaDesign, family: Family) -> tuple[ResponseTotals, list[Note]]:
    """Refuse a response outside the family's range, and sum it up."""
    response = design.recipe.response
    if len(response.columns) not in (0, 2):
        raise DataError(f"{response.label} must have two columns, the successes and the failures")

    def counts(block: Block) -> Array:
        y, weights = family.observed(block)
        events = y * weights if weights is not None and family.base == "binomial" else y
        fractional = family.dispersion_known and bool((np.abs(events - np.rint(events)) > 1e-3).any())
        sums = (len(y), len(y), y.sum()) if weights is None else ((weights > 0).sum(), weights.sum(), weights @ y)
        return np.array([family.impossible(block.y)[0].sum(), fractional, *sums])

    impossible, fractional, nobs, weight, total = over_responses(design, counts).tolist()
    totals = ResponseTotals(int(nobs), weight, total)
    if impossible:
        if isinstance(design, InMemoryDesign):
            bad, rule = family.impossible(design.y)
            where = f"is {design.y[bad.argmax()]} in row {design.index[bad].tolist()[0]!r}"
        else:
            rule, where = family.impossible(np.zeros(0))[1], "is not"
        raise DataError(f"a {family.name} response must be {rule}, but {response.label} {where}")
    if not nobs:
        raise DataError(f"no rows are left to fit: {response.label} counts no trials")
    if not fractional:
        return totals, []
    way_out = (
        "give the trials as weights=, or use" if family.base == "binomial" else "for a rate use an offset, or else"
    )
    text = f"The {family.name} counts are not whole numbers; {way_out} quasi{family.name}."
    return totals, [Note(text, "model")]


def scarce_information(totals: ResponseTotals, family: Family, solution: Solution, intercept: bool) -> list[Note]:
    """A note if the data is too thin for the large-sample theory behind a GLM's tests.

    The measure is the number of events, or of the rarer outcome. For another family it is the number of Poisson events
    that would fix the mean as precisely.
    """
    mean = totals.total / totals.weight
    if family.base == "gaussian" or not mean > 0 or not solution.dispersion > 0:
        return []
    events = {
        "binomial": min(totals.total, totals.weight - totals.total),
        "poisson": totals.total,
        "gamma": totals.weight,
        "inverse_gaussian": totals.weight / mean,
    }[family.base] / solution.dispersion
    slopes = len(solution.kept) - intercept
    if events >= EVENTS_PER_SLOPE * slopes:
        return []
    if family.dispersion_known:
        what = "of the rarer outcome" if family.base == "binomial" else "events"
        scarcity, remedy = f"With only {events:.0f} {what}", "firth=True"
    else:
        scarcity, remedy = "With so few rows and so large a dispersion", "ls.bootstrap"
    text = f"{scarcity} for {counted(slopes, 'slope')}, p-values may be too small; check with {remedy}."
    return [Note(text, about_tests=True)]


def ending_notes(recipe: Recipe, solved: GlmSolution, family: Family) -> list[Note]:
    """What must be said of where the iteration ended."""
    if solved.ending is Ending.SEPARATED:
        return [_separation_note(recipe, solved, family)]
    if solved.ending is Ending.CONVERGED:
        notes = [_boundary_note(solved, family)] if solved.edge_rows else []
        if solved.other_maxima:
            text = (
                f"Under the {family.link} link this likelihood has several maxima, and the fit is the highest that was "
                "found. It hangs on a few rows: look for miscoded ones, or use the family's default link."
            )
            notes.append(Note(text, "model"))
        return notes
    if solved.ending is Ending.OUT_OF_STEPS:
        why = "raise max_iter"
    elif solved.ending is Ending.DRIFTING:
        why = (
            "the likelihood levels off without a maximum, so some estimates run off to infinity, and their printed "
            "values mean nothing; drop or merge the terms with huge standard errors, or use another link"
        )
    else:
        why = (
            "no step raises the likelihood any further, though this is not its maximum; look for miscoded rows, or "
            "use another link"
        )
    text = f"The fit did not converge in {counted(solved.iterations, 'iteration')}: {why}."
    if solved.undecided:
        text += " The cause may be separation, but the linear program that would tell has failed."
    return [Note(text, "convergence")]


def _boundary_note(solved: GlmSolution, family: Family) -> Note:
    if family.base == "binomial":
        edge = "probability is 1" if family.link == "log" else "probability is 0 or 1"
    else:
        edge = "mean is infinite" if family.link == "inverse" else "mean is 0"
    rows = counted(solved.edge_rows, "row")
    return Note(
        f"The maximum lies on the boundary of what the {family.link} link allows: in {rows} "
        f"the fitted {edge}. The estimates are right, but standard errors don't hold there, and p-values may be too "
        f"small; the {'logit' if family.base == 'binomial' else 'log'} link has no such boundary.",
        "model",
        about_tests=True,
    )


def _separation_note(recipe: Recipe, solved: GlmSolution, family: Family) -> Note:
    assert solved.separation is not None
    columns = solved.separation.columns
    columns = columns[1:] if recipe.intercept and columns[0] == 0 and len(columns) > 1 else columns
    terms = [term.label for term in recipe.terms if ((columns >= term.start) & (columns < term.stop)).any()]
    names = [recipe.names[at] for at in columns]
    way_out = "use firth=True for finite ones, or drop or merge" if family.dispersion_known else "drop or merge"
    extent = "Complete" if solved.separation.complete else "Partial"
    return Note(
        f"{extent} separation by {listing(terms)}: the response of "
        f"{counted(solved.separation.rows, 'row')} is told exactly. The estimates of {listing(names)} are infinite, "
        f"and their printed values and standard errors mean nothing; {way_out} what separates.",
        "separation",
        about_tests=True,
    )
