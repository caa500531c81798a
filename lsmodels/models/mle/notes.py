"""What a fit must say of where its climb ended."""

from collections.abc import Sequence

import numpy as np

from lsmodels.common import Array, counted, joined
from lsmodels.inference.hypotheses import critical_value
from lsmodels.notes import Note
from lsmodels.solvers.optimisers.objective import within
from lsmodels.solvers.optimisers.summit import Summit, Verdict
from lsmodels.solvers.sampling import systematic_sample

MOST_JUDGED = 20  # parameters whose Wald intervals are checked, at four evaluations of the likelihood each
JUDGED_LEVEL = 0.95
# The share by which the root of the likelihood ratio may differ from Wald's statistic at the end of its interval. A
# normal standard deviation reaches it with about 30 rows, where its interval misses 8% of the time.
MOST_DEPARTURE = 0.3
LEAST_ROWS_PER_PARAMETER = 10  # with these, the 5% tests of a normal regression reject 6% to 7% of true hypotheses

NO_CURVATURE = 'use confint(method="profile"), test(method="lr") or ls.bootstrap'
WALD_ONLY = "The log-likelihood is far from quadratic"  # so begins the one doubt that a likelihood ratio is free of
NULL_ON_BOUND = (
    "The hypothesis puts a parameter on its bound, where the ratio is not chi-squared. For one such parameter the "
    "p-value is about twice the true one; if others then lose their effect, as in a mixture, it means nothing."
)
NESTING = "The tests hold if each model is the next with some parameters restricted, to values inside their ranges."
LARGER_IS_WORSE = "A larger model fits worse than a smaller one, so they aren't nested, or it is at a local maximum."
NO_MEAN = Note("A Cauchy distribution has no mean, so the fitted values and predictions are its location.")
_OF_VERDICT = {
    Verdict.KINK: (
        "model",
        "The likelihood has a kink or a flat top at its maximum, and so no curvature to give standard errors; "
        f"{NO_CURVATURE}.",
    ),
    Verdict.RUNNING_OFF: (
        "separation",
        "The likelihood has no peak in {names}: it levels off towards a limit or towards infinity, so such an "
        'estimate\'s printed value and standard error mean nothing. Use confint(method="profile"), or a simpler '
        "model; if the data should determine every parameter, try another start.",
    ),
    Verdict.PLATEAU: (
        "convergence",
        "The likelihood is level in {names} around the estimates, though not further off, so this may be no maximum. "
        'Try another start, or method="evolution".',
    ),
    Verdict.UNBOUNDED: (
        "convergence",
        "The likelihood is unbounded: it was still rising when it became too sharp or too large to follow in {names}, "
        "so the estimates mean nothing. A scale may have shrunk to zero around rows that are fitted exactly, which "
        "lower= prevents. A formula without a response must be the log-likelihood itself, not its negative.",
    ),
    Verdict.OBLIQUE_EDGE: (
        "convergence",
        "The fit did not converge: it ended where the likelihood of some row turns zero or undefined, at a limit of "
        "{names} that depends on other parameters. Write the model so that all values are possible, as with exp(), or "
        "so that the limit is a bound.",
    ),
    Verdict.STUCK: (
        "convergence",
        "The fit did not converge in {iterations}: no step raises the likelihood, though its slope isn't zero. It may "
        "have a jump here; try another start, or another method.",
    ),
    Verdict.OUT_OF_ITERATIONS: (
        "convergence",
        "The fit did not converge in {iterations}; raise max_iter, or try another start.",
    ),
}


def _listed(names: Sequence[str], chosen: Array) -> str:
    return joined([names[column] for column in np.flatnonzero(chosen).tolist()])


def of_summit(summit: Summit, names: Sequence[str], bounds: Array) -> list[Note]:
    """Return the notes on a fit's verdict, its bounds and what it can't identify."""
    notes, is_fixed = [], bounds[0] == bounds[1]
    if summit.verdict in _OF_VERDICT:
        warning, text = _OF_VERDICT[summit.verdict]
        words = {"names": _listed(names, summit.concerned), "iterations": counted(summit.iterations, "iteration")}
        notes.append(Note(text.format(**words), warning, about_tests=summit.verdict is not Verdict.KINK))
    if is_fixed.any():
        notes.append(Note(f"Held fixed by equal bounds: {_listed(names, is_fixed)}."))
    if (is_bound := summit.on_bound & ~summit.on_edge & ~is_fixed).any():
        text = (
            f"On a bound, and so without a standard error or a p-value: {_listed(names, is_bound)}. The other standard "
            'errors treat such a parameter as known; confint(method="profile") does not.'
        )
        notes.append(Note(text, "model", about_tests=True))
    if not summit.at_supremum:
        return notes
    if summit.on_edge.any():
        text = (
            f"The maximum is at the last possible value of {_listed(names, summit.on_edge)}, beyond which the "
            "likelihood is zero or undefined. Such an estimate has no standard error, and if the data set the limit, "
            "as for dunif, it is biased and likelihood ratios are not chi-squared. If the limit is the parameter's "
            "own, as 1 is for a probability, give it in lower= or upper=."
        )
        notes.append(Note(text, "model", about_tests=True))
    if summit.redundant.any():
        text = (
            f"The data can't identify {_listed(names, summit.unidentified)}: other values give every row the same "
            f"likelihood. The standard errors are those with {_listed(names, summit.redundant)} held as printed; drop "
            "a parameter, fix it by equal bounds, or try another start."
        )
        notes.append(Note(text, "rank"))
    return notes


def _profile_fall(summit: Summit, roots: Array, own: Array, distance: float, bounds: Array) -> float:
    """Return the fall in the log-likelihood along a profile, after one Newton step in the other parameters.

    The columns of `roots` are independent moves of one standard error, and `own` combines them into the profile's.
    """
    theta = summit.model.theta + distance * roots @ own
    if not within(theta, bounds):
        return np.inf
    free = summit.model.free
    loglik, score = summit.objective.value_and_score(theta)
    slopes = score[free] @ roots[free]
    adjusted = theta + roots @ (slopes - own * (slopes @ own))
    return summit.model.loglik - max(loglik, summit.objective.value(adjusted) if within(adjusted, bounds) else -np.inf)


def of_curvature(summit: Summit, names: Sequence[str], bounds: Array) -> list[Note]:
    """Return a note on the parameters in which the log-likelihood is far from quadratic within Wald's interval."""
    if summit.verdict is not Verdict.PEAK:
        return []
    model, reach = summit.model, critical_value(JUDGED_LEVEL, np.inf)
    kept, roots = np.flatnonzero(model.free), model.directions / np.sqrt(model.bends)
    is_bent = np.zeros(len(names), dtype=bool)
    for column in kept[systematic_sample(len(kept), MOST_JUDGED)]:
        own = roots[column] / model.errors[column]
        falls = [_profile_fall(summit, roots, own, side * reach, bounds) for side in (-1, 1)]
        is_bent[column] = not (np.abs(np.sqrt(2 * np.array(falls)) / reach - 1) <= MOST_DEPARTURE).all()
    if not is_bent.any():
        return []
    text = (
        f"{WALD_ONLY} in {_listed(names, is_bent)}, so Wald's p-values and intervals may "
        'be too small and too narrow; use confint(method="profile") and test(method="lr").'
    )
    return [Note(text, about_tests=True)]


def of_sample_size(rows: float, parameters: int) -> list[Note]:
    """Return a note if the rows are too few for the normal and the chi-squared distribution to be trusted."""
    if rows >= LEAST_ROWS_PER_PARAMETER * parameters:
        return []
    text = (
        f"The tests and intervals are those of large samples. With under {LEAST_ROWS_PER_PARAMETER} rows for each "
        "parameter, p-values may be too small and intervals too narrow."
    )
    return [Note(text, about_tests=True)]


def higher_maximum(names: Sequence[str], theta: Array) -> Note:
    """Return the warning that a refit under a restriction has beaten the fit itself."""
    start = ", ".join(f"{name!r}: {value:.6g}" for name, value in zip(names, theta, strict=True))
    return Note(f"A refit found a higher likelihood, so this is a local maximum; use start={{{start}}}.", "convergence")
