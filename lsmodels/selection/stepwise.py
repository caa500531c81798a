"""`ls.step`: a stepwise search, and the outer loop that repeats it on parts of the rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from lsmodels.common import Array, check_choice, counted, listing
from lsmodels.errors import FitError, ModelError
from lsmodels.fit.contract.choice import MOST_MOVES_LISTED, Choice, Selection
from lsmodels.fit.contract.constraints import HasConstraints
from lsmodels.fit.contract.result import Result
from lsmodels.fit.facade import FitT, new_fit
from lsmodels.fit.term_scope import TermLabels, absent_terms, on_rows_of, read_scope, searched_terms
from lsmodels.notes import Note
from lsmodels.report import numbers
from lsmodels.selection.held_out import by_refitting
from lsmodels.selection.losses import LossArgument, choose_loss
from lsmodels.selection.procedure import Procedure, earlier_choice_notes
from lsmodels.selection.refitting import Cases, checked_result
from lsmodels.selection.splits import Folds, Scheme
from lsmodels.selection.stepwise_search import StepwiseSearch, term_label
from lsmodels.selection.validation import score, score_name

CHOSEN_BY_STEP = Choice(
    what="The terms were chosen by ls.step",
    remedy="Pass outer=10 to ls.step to have the search repeated in each split.",
)


@dataclass(frozen=True, eq=False)
class _RepeatedSearch(Procedure):
    search: StepwiseSearch
    start_notes: Sequence[Note]  # on a first fit that was itself chosen by these rows

    def cases(self, result: Result) -> Cases:
        return Cases(result, "cross-validation", wider=self.search.request)

    def terms_and_fit(self, cases: Cases, training: Array) -> tuple[Sequence[TermLabels], Result]:
        search = replace(self.search, request=cases.request_of(training), n_jobs=1)
        if search.scheme is not None:
            search = replace(search, scheme=search.scheme.on_cases(cases, training))
        terms = search.walk()[0]
        return terms, search.model.fit(search.request_for(terms))

    def repeat(self, cases: Cases, training: Array) -> Result:
        return self.terms_and_fit(cases, training)[1]

    @property
    def notes(self) -> list[Note]:
        return [Note("The stepwise search was repeated in each split."), *self.start_notes]


def step(
    fit: FitT,
    scope: str | None = None,
    *,
    direction: str | None = None,
    criterion: str = "aic",
    keep: str | None = None,
    outer: Folds = None,
    folds: Folds = 10,
    loss: LossArgument = None,
    seed: int = 0,
    n_jobs: int = 1,
) -> FitT:
    """Add or drop one term at a time while the criterion improves, and return the chosen fit, as R's `step`.

    All models are fitted to the rows that are complete in every candidate term. The chosen fit's `selection` lists the
    steps. Its p-values ignore the search, and so does `cross_validate` of it, unless `outer` is given.

    Args:
        fit: The model to start from.
        scope: The largest model, as "~ a + b + a:b" or "~ .^2"; by default the fit's own. A fit of `zeroinfl` or
            `hurdle` is searched part by part, and its scope may have two parts too.
        direction: "forward", "backward" or "both". As in R: backward without a scope, and both with one.
        criterion: "aic", "bic", or "cv" for the cross-validated loss. Mixed models are compared by maximum likelihood.
        keep: Terms that are never dropped, as "~ a".
        outer: The folds of an outer cross-validation, in each of which the whole search is made again: a number, "loo",
            or a label for each row. `selection` then has the loss to expect on new data and how often each term was
            chosen, and `cross_validate` of the chosen fit repeats the search in its own splits.
        folds: The folds of the criterion "cv": a number, "loo" for leave-one-out, or a label for each row.
        loss: The loss of the criterion "cv" and of the outer loop: "squared", "absolute", "deviance", "error_rate",
            "auc" or a function, as in `cross_validate`. The default is the loss that the model minimises.
        seed, n_jobs: As in `cross_validate`.

    Example:
        >>> chosen = ls.step(ls.lm("mpg ~ wt + hp + qsec + drat", ls.dataset("mtcars")), criterion="bic", outer=4)
        >>> chosen.formula, float(chosen.selection.frequencies["wt"])
        ('mpg ~ wt + qsec', 1.0)
    """
    direction = direction or ("both" if scope else "backward")
    check_choice("direction", direction, ("forward", "backward", "both"))
    check_choice("criterion", criterion, ("aic", "bic", "cv"))
    outer_scheme = None if outer is None else Scheme(outer, seed=seed, argument="outer")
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
    search = StepwiseSearch(
        model=model,
        request=on_rows_of(widest, request),
        formula=formula,
        start=start.terms,
        lower=lower,
        upper=upper.terms,
        direction=direction,
        criterion=criterion,
        scheme=Scheme(folds, seed=seed) if criterion == "cv" else None,
        loss=loss,
        n_jobs=n_jobs,
    )
    terms, path = search.walk()

    final = model.fit(search.request_for(terms))
    candidates = (*start.terms, *absent_terms(upper.terms, start.terms))
    moves = tuple(map(str, path))
    selection = Selection(criterion, moves, tuple(map(term_label, terms)), _terms=tuple(map(term_label, candidates)))
    text = (
        f"Chosen stepwise by {criterion.upper()} ({listing(moves, MOST_MOVES_LISTED) or 'no change'}). The p-values "
        "and intervals ignore the selection, and overstate the evidence."
    )
    notes = [*final.notes, Note(text, about_tests=True)]
    if isinstance(final, HasConstraints):
        notes.append(Note("The terms that the constraints name were never dropped."))
    if lost := first.row_counts.nobs - final.row_counts.nobs:
        text = f"Every model leaves out {counted(lost, 'row')} of the first fit, in which a candidate term is missing."
        notes.append(Note(text, "model"))

    choice = CHOSEN_BY_STEP
    if outer_scheme is not None:
        procedure = _RepeatedSearch(search, earlier_choice_notes(first))
        selection, outer_notes = _outer_loop(procedure, final, outer_scheme, selection, candidates)
        choice, notes = choice._replace(procedure=procedure), notes + outer_notes
    row_counts = replace(final.row_counts, dropped=widest.row_counts.dropped)
    chosen = final.changed(row_counts=row_counts, notes=tuple(notes), choice=choice, selection=selection)
    return new_fit(chosen, type(fit))


def _outer_loop(
    procedure: _RepeatedSearch, final: Result, scheme: Scheme, selection: Selection, candidates: Sequence[TermLabels]
) -> tuple[Selection, list[Note]]:
    """Search each training part anew. Return the selection with what that showed, and the notes for the fit."""
    search, cases = procedure.search, procedure.cases(final)
    loss, splits = choose_loss(search.loss, cases), scheme.splits(cases)
    terms_by_split = []  # in any order, since they are only counted

    def search_and_record(training: Array) -> Result:
        terms, result = procedure.terms_and_fit(cases, training)
        terms_by_split.append(set(map(frozenset, terms)))
        return result

    held = by_refitting(cases, splits, search.n_jobs, refit=search_and_record)
    nested, notes = score(cases, scheme, splits, held, loss)
    shares = [sum(frozenset(term) in terms for terms in terms_by_split) / len(terms_by_split) for term in candidates]
    selection = replace(
        selection,
        estimate=nested.estimate,
        se=nested.se,
        _shares=tuple(shares),
        _score=score_name(nested),
        _scheme=scheme.label,
    )
    text = (
        f"{score_name(nested)} with the search repeated in {counted(len(splits), 'outer fold')}: "
        f"{numbers.number(nested.estimate)}. Print fit.selection to see how often each term was chosen."
    )
    in_outer_loop = [replace(note, text=f"In the outer loop: {note.text}") for note in notes]
    return selection, [Note(text), *in_outer_loop, *procedure.start_notes]
