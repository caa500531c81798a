"""What a nonlinear fit says about how it ended."""

from collections.abc import Iterator, Sequence

import numpy as np

from lsmodels.common import Array, counted, joined, listing
from lsmodels.notes import Note
from lsmodels.solvers.nonlinear.conclusion import CurveOutcome
from lsmodels.solvers.nonlinear.curves import CurveProblem, without
from lsmodels.solvers.nonlinear.newton import free_parameters
from lsmodels.solvers.nonlinear.verdict import CurveEnding

MOST_NAMED = 12  # parameters in one note, so that it stays a few lines long

NO_PROFILE = Note(
    "The fit did not converge, so there is no minimum to profile and the intervals are NaN; try another start.",
    "convergence",
)

NO_RESPONSE = Note(
    "The formula has no response, so its expression is itself the error: fitted and predict give the expression's "
    "values, and loglik is that of these errors, not of any column of the data. If parameters also scale the error, "
    "as in (y - f)/sqrt(f), the estimates have a bias that the standard errors don't show."
)

_ADVICE = {
    CurveEnding.LIMIT: "Raise max_iter or, if the estimates in fit.trace keep growing, try another start or model.",
    CurveEnding.DRIFT: (
        "The estimates are only where the descent stopped. Try another start, or leave out start= to have one searched "
        "for; if that ends the same way, the data favour a limiting form of this model, so use a simpler one or give "
        "bounds."
    ),
    CurveEnding.PLATEAU: (
        "Try a start at which every parameter affects the curve within the range of the data, or leave out start= to "
        "have one searched for."
    ),
    CurveEnding.STALLED: (
        "The model may have a jump here or the edge of its domain, or a function from env= may be noisy or have a "
        "corner. Try another start, give bounds, compute the function more precisely, or write it out as a formula."
    ),
}


def _named(names: Sequence[str], positions: Array) -> str:
    return joined([names[at] for at in positions], MOST_NAMED)


def stop_reason(outcome: CurveOutcome, names: Sequence[str], max_iter: int) -> str:
    suspects = "some parameters"
    if outcome.suspects is not None and len(outcome.suspects):
        suspects = _named(names, outcome.suspects)
    return {
        CurveEnding.MINIMUM: "the Newton step is negligible",
        CurveEnding.EXACT_FIT: "the model fits the data exactly",
        CurveEnding.CORNER: "the sum of squares is least at a corner",
        CurveEnding.LIMIT: f"the limit of {counted(max_iter, 'iteration')} was reached",
        CurveEnding.DRIFT: f"the sum of squares levels off, with no minimum, along a drift of {suspects}",
        CurveEnding.PLATEAU: f"the model has stopped depending on {suspects}",
        CurveEnding.STALLED: "no step lowers the sum of squares, although its gradient isn't zero",
    }[outcome.ending]


def of_outcome(outcome: CurveOutcome, reason: str) -> Iterator[Note]:
    if not outcome.converged:
        yield Note(f"The fit did not converge: {reason}. {_ADVICE[outcome.ending]}", "convergence")
    elif outcome.ending is CurveEnding.CORNER:
        yield Note(
            "The minimum is at a corner of the model, as when a break point lies on an observation. The standard "
            'errors describe one side of it; prefer confint(method="profile") or ls.bootstrap.'
        )


def of_rank(names: Sequence[str], aliased: Array, dependent: Array) -> Iterator[Note]:
    """`dependent` are the estimated parameters whose derivatives make up those of the `aliased` ones."""
    if not len(aliased):
        return
    them, they_have = ("them", "they have") if len(aliased) > 1 else ("it", "it has")
    if len(dependent):
        cause = f"the data can't tell apart the effects of {_named(names, np.union1d(aliased, dependent))}"
        result = f"What is shown for {_named(names, dependent)} takes {them} as fixed."
    else:
        cause = f"{they_have} no effect on the fit"
        result = f"The other standard errors take {them} as fixed."
    yield Note(
        f"{_named(names, aliased)} can't be identified: at these estimates {cause}. {result} Remove {them} from the "
        f"model, or fix {them} with equal bounds.",
        "rank",
    )


def of_bounds(problem: CurveProblem, outcome: CurveOutcome, names: Sequence[str]) -> Iterator[Note]:
    if not problem.has_bounds:
        return
    theta, fixed = outcome.point.theta, problem.lower == problem.upper
    held = (theta == problem.lower) | (theta == problem.upper)
    held[without(np.arange(len(theta)), free_parameters(problem, outcome.point))] = True
    on_lower = theta - problem.lower < problem.upper - theta
    for side, there in (("lower", on_lower), ("upper", ~on_lower)):
        if len(positions := np.flatnonzero(held & there & ~fixed)):
            sits = f"sit on their {side} bounds" if len(positions) > 1 else f"sits on its {side} bound"
            yield Note(
                f"{_named(names, positions)} {sits}, where standard errors and tests don't hold.", about_tests=True
            )
    if fixed.any():
        are = "are fixed by their" if fixed.sum() > 1 else "is fixed by its"
        yield Note(f"{_named(names, np.flatnonzero(fixed))} {are} bounds.")


def of_curvature(names: Sequence[str], bent: Array) -> Iterator[Note]:
    if len(bent):
        yield Note(
            f"The model is far from linear within the standard error of {_named(names, bent)}, so Wald p-values may be "
            'too small and intervals too narrow on one side; use confint(method="profile") or ls.anova.',
            about_tests=True,
        )


def better_fit(names: Sequence[str], column: int, theta: Array) -> Note:
    start = listing([f"{name} = {value:.6g}" for name, value in zip(names, theta, strict=True)], MOST_NAMED)
    return Note(
        f"The profile of {names[column]} found a lower sum of squares than the fit's, so its interval is NaN. The "
        f"fit is a local minimum; fit again from {start}.",
        "convergence",
    )
