"""Stepwise search among a model's terms, by the rules of R's `step`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from lsmodels.common import check_choice, listing
from lsmodels.design.request import Request
from lsmodels.errors import FitError, ModelError
from lsmodels.fit.contract.abilities import HasLikelihood, require
from lsmodels.fit.contract.classes import ClassFunction
from lsmodels.fit.contract.function import LinearFunction
from lsmodels.fit.contract.model import Model
from lsmodels.fit.contract.result import Result
from lsmodels.fit.facade import FitT, new_fit
from lsmodels.fit.term_scope import TermLabels, addable_terms, on_rows_of, read_scope, searched_terms
from lsmodels.formula.terms import Terms
from lsmodels.notes import Note
from lsmodels.selection.losses import LossArgument
from lsmodels.selection.refitting import checked_result, run
from lsmodels.selection.splits import Folds, Scheme
from lsmodels.selection.validation import position_of_least, validate_together

MOST_MOVES_LISTED = 20  # in the note on the final fit


class _Move(NamedTuple):
    term: TermLabels
    drops: bool

    def applied_to(self, terms: Sequence[TermLabels]) -> list[TermLabels]:
        if self.drops:
            return [term for term in terms if term != self.term]
        return sorted([*terms, self.term], key=len)

    def __str__(self) -> str:
        return f"{'-' if self.drops else '+'} {':'.join(self.term)}"


class _Candidate(NamedTuple):
    move: _Move
    result: Result


def _identity(terms: Sequence[TermLabels]) -> frozenset[frozenset[str]]:
    """Return what is the same for a model in whatever order its terms, and their variables, are written."""
    return frozenset(map(frozenset, terms))


@dataclass(frozen=True, eq=False)
class _StepwiseSearch:
    model: "Model[Any, Result]"
    request: Request  # of the rows that are complete in every candidate term
    formula: Terms  # with the response and random effects of the fit, and the variables of every candidate
    lower: Sequence[TermLabels]
    upper: Sequence[TermLabels]
    direction: str
    criterion: str
    scheme: Scheme | None  # for the criterion "cv"
    loss: LossArgument
    n_jobs: int

    def request_for(self, terms: Sequence[TermLabels]) -> Request:
        return replace(self.request, formula=self.formula.with_terms(tuple(terms)).text())

    def _try(self, terms: Sequence[TermLabels]) -> Result | None:
        try:
            return self.model.for_comparison().fit(self.request_for(terms))
        except ModelError:  # such as a net without inputs
            return None

    def _moves(self, current: Sequence[TermLabels]) -> list[_Move]:
        """No term is dropped while an interaction contains it, nor added before the terms that it contains."""
        present, moves = _identity(current), []
        if self.direction != "forward":
            for term in current:
                if frozenset(term) not in _identity(self.lower) and not any(set(term) < other for other in present):
                    moves.append(_Move(term, drops=True))
        if self.direction != "backward":
            moves += [_Move(term, drops=False) for term in addable_terms(self.upper, current)]
        return moves

    def _position_of_best(self, results: Sequence[Result]) -> int:
        if self.scheme is not None:
            return validate_together(results, self.scheme, self.loss, self.n_jobs).best
        fits = [require(result, HasLikelihood) for result in results]
        return position_of_least([fit.aic if self.criterion == "aic" else fit.bic for fit in fits])

    def _choose(self, current: Result, candidates: Sequence[_Candidate]) -> _Candidate | None:
        """Return the candidate to move to, if any. A term that adds no rank goes first, and is never added."""
        if isinstance(current.function, LinearFunction | ClassFunction) or self.model.part_prefixes:
            redundant = [each for each in candidates if each.result.rank == current.rank and each.move.drops]
            if redundant:
                return redundant[-1]
            candidates = [each for each in candidates if each.result.rank != current.rank]
        best = self._position_of_best([current, *(each.result for each in candidates)])
        return candidates[best - 1] if best else None

    def walk(self, terms: Sequence[TermLabels]) -> tuple[Sequence[TermLabels], list[_Move]]:
        """Return the terms at which no move helps, and the moves that led there. No model is visited twice."""
        current = self.model.for_comparison().fit(self.request_for(terms))
        visited, path = {_identity(terms)}, list[_Move]()
        while moves := [move for move in self._moves(terms) if _identity(move.applied_to(terms)) not in visited]:
            results = run(self._try, [move.applied_to(terms) for move in moves], self.n_jobs, f"step {len(path) + 1}")
            candidates = [_Candidate(move, result) for move, result in zip(moves, results, strict=True) if result]
            if (chosen := self._choose(current, candidates)) is None:
                break
            current, terms = chosen.result, chosen.move.applied_to(terms)
            visited.add(_identity(terms))
            path.append(chosen.move)
        return terms, path


def step(
    fit: FitT,
    scope: str | None = None,
    *,
    direction: str | None = None,
    criterion: str = "aic",
    keep: str | None = None,
    folds: Folds = 10,
    loss: LossArgument = None,
    seed: int = 0,
    n_jobs: int = 1,
) -> FitT:
    """Add or drop one term at a time while the criterion improves, and return the fit that is left.

    All models are fitted to the rows that are complete in every candidate term.

    Args:
        scope: The largest model, as "~ a + b + a:b" or "~ .^2"; by default the fit's own. A model of counts and zeros
            is searched part by part, and its scope may have two parts too.
        direction: "forward", "backward" or "both". As in R: backward without a scope, and both with one.
        criterion: "aic", "bic" or "cv". A mixed model is compared by ML.
        keep: Terms that are never dropped, as "~ a".
        folds: For "cv", as in `cross_validate`, like `loss`, `seed` and `n_jobs`.
    """
    direction = direction or ("both" if scope else "backward")
    check_choice("direction", direction, ("forward", "backward", "both"))
    check_choice("criterion", criterion, ("aic", "bic", "cv"))
    first = checked_result(fit, "step")
    first.rows_in_memory("step")
    request, model = replace(first.request("step"), clusters=()), first.model
    if not model.has_terms:
        raise FitError(f"the formula of ls.{model.name} has no terms to add or drop; compare fits by ls.anova")
    if direction == "forward" and scope is None:
        raise ModelError('a forward search needs the terms to try, as in scope="~ a + b + c"')

    start = searched_terms(model.terms(request), model.part_prefixes)
    upper = read_scope(scope, start, request) if scope else start
    lower = read_scope(keep, start, request).terms if keep else ()
    formula = replace(start, variables=start.variables | upper.variables)
    request = request.changed(formula=formula.with_terms(start.terms + upper.terms).text())
    widest = model.design(request)
    search = _StepwiseSearch(
        model=model,
        request=on_rows_of(widest, request),
        formula=formula,
        lower=lower,
        upper=upper.terms,
        direction=direction,
        criterion=criterion,
        scheme=Scheme(folds, seed=seed) if criterion == "cv" else None,
        loss=loss,
        n_jobs=n_jobs,
    )
    terms, path = search.walk(start.terms)

    final = model.fit(search.request_for(terms))
    moves = listing([str(move) for move in path], MOST_MOVES_LISTED) or "no change"
    text = (
        f"Chosen stepwise by {criterion.upper()} ({moves}). The p-values and intervals ignore the selection, and "
        "overstate the evidence."
    )
    notes = [*final.notes, Note(text)]
    if lost := first.row_counts.nobs - final.row_counts.nobs:
        text = f"{lost:,} rows of the first fit lack a candidate term, and were left out of every model."
        notes.append(Note(text, "model"))
    row_counts = replace(final.row_counts, dropped=widest.row_counts.dropped)
    return new_fit(final.changed(row_counts=row_counts, notes=tuple(notes)), type(fit))
