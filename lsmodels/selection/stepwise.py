"""Stepwise search among a model's terms, by the rules of R's `step`."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from lsmodels.common import check_choice, listing
from lsmodels.design.request import Request
from lsmodels.errors import FitError, ModelError
from lsmodels.formula.terms import Terms, expand, substitute
from lsmodels.models.shared.fit import Fit
from lsmodels.models.shared.model import emit_warnings
from lsmodels.notes import Note
from lsmodels.selection.refitting import Cases, run
from lsmodels.selection.splits import Scheme
from lsmodels.selection.validation import compare

Term = tuple[str, ...]


def _scope(text: str, current: Terms, request: Request) -> Terms:
    """A `.` stands for the fit's own terms, as in `update`; in the fit of the intercept alone, for every column."""
    text = text if "~" in text else f"~ {text}"
    if current.terms:
        return expand(substitute(current.text(), text), ())
    assert current.response is not None
    return expand(
        f"{current.response.code} ~ {text.split('~', 1)[1]}", (*map(str, request.data.columns), *request.left_out)
    )


def _moves(current: list[Term], lower: list[Term], upper: list[Term], direction: str) -> list[tuple[str, Term]]:
    """No term is dropped while an interaction contains it, nor added before the terms that it contains."""
    present, fixed = [set(term) for term in current], [set(term) for term in lower]
    absent = [term for term in upper if set(term) not in present]
    drops = [("-", t) for t in current if set(t) not in fixed and not any(set(t) < other for other in present)]
    adds = [("+", t) for t in absent if not any(set(other) < set(t) for other in absent)]
    return drops * (direction != "forward") + adds * (direction != "backward")


def step(
    fit: Fit,
    scope: str | None = None,
    *,
    direction: str | None = None,
    criterion: str = "aic",
    keep: str | None = None,
    folds: Any = 10,
    loss: Any = None,
    seed: int = 0,
    n_jobs: int = 1,
) -> Any:
    """Add or drop one term at a time while the criterion falls, and return the fit that is left.

    All models are fitted to the rows that are complete in every candidate term.

    Args:
        scope: The largest model, as "~ a + b + a:b" or "~ .^2"; by default the fit's own.
        direction: "forward", "backward" or "both". As in R: backward without a scope, and both with one.
        criterion: "aic", "bic" or "cv". A mixed model is compared by ML.
        keep: Terms that are never dropped, as "~ a".
        folds: For "cv", as in `cross_validate`, like `loss`, `seed` and `n_jobs`.
    """
    direction = direction or ("both" if scope else "backward")
    check_choice("direction", direction, ("forward", "backward", "both"))
    check_choice("criterion", criterion, ("aic", "bic", "cv"))
    request, model = Cases(fit, "step").fit._request("step"), fit._model
    if not model.has_terms:
        raise FitError(f"the formula of ls.{model.name} has no terms to add or drop; compare fits by ls.anova")
    if direction == "forward" and scope is None:
        raise ModelError('a forward search needs the terms to try, as in scope="~ a + b + c"')
    start, request = model.terms(request), replace(request, clusters=())
    upper, lower = _scope(scope, start, request) if scope else start, _scope(keep, start, request).terms if keep else ()
    every = replace(start, variables=start.variables | upper.variables)
    request = request.changed(formula=every.with_terms(start.terms + upper.terms).text())
    widest = model.design(request)
    if widest.row_counts.dropped:
        request = request.changed(subset=np.isin(np.arange(len(request.data)), widest.positions))

    def fitted(terms: list[Term]) -> Fit | None:
        try:
            return model.for_comparison().fit(replace(request, formula=every.with_terms(tuple(terms)).text()))
        except ModelError:  # such as a net without inputs
            return None

    path: list[str] = []
    current, seen = list(start.terms), {frozenset(map(frozenset, start.terms))}
    best = model.for_comparison().fit(replace(request, formula=start.text()))
    while moves := _moves(current, list(lower), list(upper.terms), direction):
        options = [
            [t for t in current if t != term] if sign == "-" else sorted([*current, term], key=len)
            for sign, term in moves
        ]
        found = run(fitted, options, n_jobs, f"step {len(path) + 1}")
        fresh = [(at, f) for at, f in enumerate(found) if f and frozenset(map(frozenset, options[at])) not in seen]
        # A term that adds no rank goes first, and is never added.
        void = [(at, f) for at, f in fresh if f.rank == best.rank and model.linear_predictor]
        tried = [pair for pair in void if moves[pair[0]][0] == "-"][-1:]
        if not tried:
            tried = [pair for pair in fresh if pair not in void]
            fits = [best, *(f for _, f in tried)]
            if criterion == "cv":
                scores = [result.estimate for result in compare(fits, Scheme(folds, seed=seed), loss, n_jobs)[0]]
            else:
                scores = [getattr(f, criterion) for f in fits]
            chosen = int(np.argmin(np.nan_to_num(scores, nan=math.inf)))
            if not chosen:
                break
            tried = [tried[chosen - 1]]
        at, best = tried[0]
        current = options[at]
        seen.add(frozenset(map(frozenset, current)))
        path.append(f"{moves[at][0]} {':'.join(moves[at][1])}")
    final = model.fit(replace(request, formula=every.with_terms(tuple(current)).text()))
    text = (
        f"Chosen stepwise by {criterion.upper()} ({listing(path, 20) or 'no change'}). The p-values and "
        "intervals ignore the selection, and overstate the evidence."
    )
    notes = [Note(text)]
    if lost := fit.nobs - final.nobs:
        notes.append(
            Note(f"{lost:,} rows of the first fit lack a candidate term, and were left out of every model.", "model")
        )
    return emit_warnings(
        replace(
            final,
            _row_counts=replace(final._row_counts, dropped=widest.row_counts.dropped),
            _notes=(*final._notes, *notes),
        )
    )
