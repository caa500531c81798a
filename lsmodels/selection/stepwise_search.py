"""The walk among a model's terms, by the rules of R's `step`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from lsmodels.design.request import Request
from lsmodels.errors import ModelError
from lsmodels.fit.contract.abilities import HasLikelihood, require
from lsmodels.fit.contract.classes import ClassFunction
from lsmodels.fit.contract.function import LinearFunction
from lsmodels.fit.contract.layout import RepeatedTerm
from lsmodels.fit.contract.model import Model
from lsmodels.fit.contract.result import Result
from lsmodels.fit.term_scope import TermLabels, addable_terms
from lsmodels.formula.terms import Terms
from lsmodels.selection.losses import LossArgument
from lsmodels.selection.refitting import run
from lsmodels.selection.splits import Scheme
from lsmodels.selection.validation import position_of_least, validate_together


def term_label(term: TermLabels) -> str:
    return ":".join(term)


class Move(NamedTuple):
    term: TermLabels
    drops: bool

    def applied_to(self, terms: Sequence[TermLabels]) -> list[TermLabels]:
        if self.drops:
            return [term for term in terms if term != self.term]
        return sorted([*terms, self.term], key=len)

    def __str__(self) -> str:
        return f"{'-' if self.drops else '+'} {term_label(self.term)}"


class _Candidate(NamedTuple):
    move: Move
    result: Result


def _identity(terms: Sequence[TermLabels]) -> frozenset[frozenset[str]]:
    """Return what is the same for a model in whatever order its terms, and their variables, are written."""
    return frozenset(map(frozenset, terms))


@dataclass(frozen=True, eq=False)
class StepwiseSearch:
    model: "Model[Any, Result]"
    request: Request  # with every candidate term, on the rows that are complete in them all
    formula: Terms  # with the response and random effects of the fit, and the variables of every candidate
    start: Sequence[TermLabels]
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

    def _moves(self, current: Sequence[TermLabels]) -> list[Move]:
        """No term is dropped while an interaction contains it, nor added before the terms that it contains."""
        present, moves = _identity(current), []
        if self.direction != "forward":
            for term in current:
                if frozenset(term) not in _identity(self.lower) and not any(set(term) < other for other in present):
                    moves.append(Move(term, drops=True))
        if self.direction != "backward":
            moves += [Move(term, drops=False) for term in addable_terms(self.upper, current)]
        return moves

    def _position_of_best(self, results: Sequence[Result]) -> int:
        if self.scheme is not None:
            return validate_together(results, self.scheme, self.loss, self.n_jobs).best
        fits = [require(result, HasLikelihood) for result in results]
        return position_of_least([fit.aic if self.criterion == "aic" else fit.bic for fit in fits])

    def _choose(self, current: Result, candidates: Sequence[_Candidate]) -> _Candidate | None:
        """Return the candidate to move to, if any. A term that adds no rank goes first, and is never added."""
        has_equations = self.model.part_prefixes or any(isinstance(term, RepeatedTerm) for term in current.layout.terms)
        if isinstance(current.function, LinearFunction | ClassFunction) or has_equations:
            rank = current.layout.rank  # which, unlike the fit's own, doesn't change with the bounds that bind
            redundant = [each for each in candidates if each.result.layout.rank == rank and each.move.drops]
            if redundant:
                return redundant[-1]
            candidates = [each for each in candidates if each.result.layout.rank != rank]
        best = self._position_of_best([current, *(each.result for each in candidates)])
        return candidates[best - 1] if best else None

    def walk(self) -> tuple[Sequence[TermLabels], list[Move]]:
        """Return the terms at which no move helps, and the moves that led there. No model is visited twice."""
        terms = self.start
        current = self.model.for_comparison().fit(self.request_for(terms))
        visited, path = {_identity(terms)}, list[Move]()
        while moves := [move for move in self._moves(terms) if _identity(move.applied_to(terms)) not in visited]:
            results = run(self._try, [move.applied_to(terms) for move in moves], self.n_jobs, f"step {len(path) + 1}")
            candidates = [_Candidate(move, result) for move, result in zip(moves, results, strict=True) if result]
            if (chosen := self._choose(current, candidates)) is None:
                break
            current, terms = chosen.result, chosen.move.applied_to(terms)
            visited.add(_identity(terms))
            path.append(chosen.move)
        return terms, path
