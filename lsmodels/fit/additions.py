"""`Fit.add1`: a test for adding each of some terms.

Each larger model is fitted. Where the kind compares nested fits by their sums of squares or deviances, the table has
those. Otherwise a term's test is the one that `drop1` gives it in the larger fit.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from lsmodels.common import agree, counted, joined, listing, progress
from lsmodels.design.request import Request
from lsmodels.errors import DataError, FitError, ModelError
from lsmodels.fit import term_tests
from lsmodels.fit.contract.abilities import (
    HasCovariance,
    HasLikelihood,
    HasNestedTests,
    HasTermTests,
    TableColumns,
    require,
)
from lsmodels.fit.contract.constraints import require_same_bounds
from lsmodels.fit.contract.function import HasRandomEffects, LinearFunction
from lsmodels.fit.contract.result import Result
from lsmodels.fit.contract.steps import TableType
from lsmodels.fit.covariance_choice import with_same_covariance
from lsmodels.fit.hypotheses import SINGULAR
from lsmodels.fit.term_scope import (
    JoinedParts,
    TermLabels,
    absent_terms,
    addable_terms,
    on_rows_of,
    read_scope,
    searched_terms,
)
from lsmodels.formula.terms import Terms
from lsmodels.inference.hypotheses import make_test
from lsmodels.notes import Note, warn
from lsmodels.report.frames import ResultTable

TITLE = "Single term additions"
_SQUARES_COLUMNS = ("df", "sum_sq", "rss", "aic", "statistic", "p_value")
_DEVIANCE_COLUMNS = ("df", "deviance", "aic", "statistic", "p_value")
_TEST_COLUMNS = ("df", "df_residual", "statistic", "p_value")

TableRow = dict[str, float]  # a column that is left out is NaN


class _Addition(NamedTuple):
    row: TableRow
    notes: Sequence[str] = ()
    method: str = ""  # of the test, where that is not plain from the columns


def add1(result: Result, scope: str | Sequence[str], kind: str | None) -> pd.DataFrame:
    """Return the table of `Fit.add1`."""
    require(result, HasTermTests)
    request, model = result.request("add1"), result.model
    formula, added, notes = _candidates(scope, searched_terms(model.terms(request), model.part_prefixes), request)

    def with_terms(terms: Sequence[TermLabels]) -> str:
        return formula.with_terms((*formula.terms, *terms)).text()

    with np.errstate(all="ignore"):
        base, request, row_notes = _on_complete_rows(result, request.changed(formula=with_terms(added)))
        names = _column_names(result)
        additions, failures = {}, []
        if names is not _TEST_COLUMNS:
            additions["<none>"] = _by_deviance(base, base, names, kind)
            model = model.changed(base.held_in_tests)
            notes += term_tests.held_notes(base)
        for label, terms in progress(_trials(formula, added), "terms"):
            try:
                larger = with_same_covariance(model.fit(replace(request, formula=with_terms(terms))), like=result)
                additions[label] = _addition(base, larger, terms[0], names, kind)
            except ModelError as failure:
                failures.append(failure)
                additions[label] = _Addition({}, [f"There is no test of {label}: {failure}."])
    if len(failures) == len(additions.keys() - {"<none>"}):
        raise failures[0]
    warn(row_notes)

    rows = [addition.row for addition in additions.values()]
    shown = next((tuple(row) for row in rows if "num_df" in row), names)  # an F whose df are not the term's
    columns: TableColumns = {
        name: [row.get(name, math.nan) for row in rows] for name in shown if name != "aic" or name in rows[0]
    }
    notes += [note.text for note in row_notes]
    notes += [text for addition in additions.values() for text in addition.notes]
    if names is _TEST_COLUMNS:
        title = ": ".join([TITLE, *[addition.method for addition in additions.values() if addition.method][:1]])
    else:
        title = f"Analysis of {'variance' if names is _SQUARES_COLUMNS else 'deviance'}. {TITLE}"
    return term_tests.titled_table(result, columns, list(additions), title, list(dict.fromkeys(notes)))


def _candidates(
    scope: str | Sequence[str], current: Terms, request: Request
) -> tuple[Terms, list[TermLabels], list[str]]:
    """Return the fit's formula with the scope's variables, the terms to try, and a note on those that must wait."""
    if isinstance(scope, list | tuple) and scope and all(isinstance(term, str) for term in scope):
        scope = " + ".join(scope)
    if not isinstance(scope, str):
        raise ModelError('scope must name the terms to try, as "~ . + a + b", "~ .^2" or ["a", "b"]')
    upper = read_scope(scope, current, request)
    own = {node.label for node in (*current.bars, *current.offsets)}
    if others := [node.code for node in (*upper.bars, *upper.offsets) if node.label not in own]:
        raise ModelError(
            f"add1 tests only terms that have coefficients, and {joined(others)} {agree(others, 'has')} none; add "
            f"{agree(others, 'it', 'them')} with update(), and compare the fits by ls.anova or their aic"
        )
    added = addable_terms(upper.terms, current.terms)
    if not added:
        raise ModelError(f'the scope {scope!r} has no term that the fit lacks; name some, as in "~ . + a + b"')
    waiting = [":".join(term) for term in absent_terms(upper.terms, [*current.terms, *added])]
    notes = (
        [f"Not tried: {listing(waiting)}. An interaction is tried only once the terms within it are in the model."]
        if waiting
        else []
    )
    return replace(current, variables=current.variables | upper.variables), added, notes


def _trials(formula: Terms, added: Sequence[TermLabels]) -> list[tuple[str, list[TermLabels]]]:
    """Return each row's label and what it adds: one term, or else the same term to several parts of the formula."""
    if not isinstance(formula, JoinedParts):
        return [(":".join(term), [term]) for term in added]
    trials = []
    across_parts: dict[frozenset[str], list[TermLabels]] = {}
    for term in added:
        prefix, labels = formula.split(term)
        trials.append((prefix + ":".join(labels), [term]))
        across_parts.setdefault(frozenset(labels), []).append(term)
    return trials + [(":".join(formula.split(own[0])[1]), own) for own in across_parts.values() if len(own) > 1]


def _on_complete_rows(result: Result, widest: Request) -> tuple[Result, Request, list[Note]]:
    """Return the fit and the request on the rows that have every new term, with a warning if those are fewer."""
    design = result.model.design(widest)
    own = result.rows("add1").row_counts
    lost = own.nobs + own.set_aside - design.row_counts.nobs
    if not lost:
        return result, widest, []
    if not widest.in_memory:
        raise DataError(
            f"a term of the scope is missing in {counted(lost, 'row')} of the fit; fit without those rows, as by "
            'subset="!is.na(x)", so that all models have the same rows'
        )
    request = on_rows_of(design, widest)
    base = result.model.fit(replace(request, formula=result.request("add1").formula))
    text = (
        f"A term of the scope is missing in {counted(lost, 'row')} of the fit, so all models are fitted to the other "
        f"{counted(base.row_counts.nobs, 'row')}."
    )
    return base, request, [Note(text, "model")]


def _column_names(result: Result) -> tuple[str, ...]:
    """Return the table's columns, by what the kind's own table of nested fits would have."""
    if result.held_in_tests and result.chosen_covariance is None:
        return _DEVIANCE_COLUMNS
    if isinstance(result, HasNestedTests) and not isinstance(result.function, HasRandomEffects):
        nested = result.nested_table([result], None).columns
        if "sum_sq" in nested:
            return _SQUARES_COLUMNS
        if "deviance" in nested:
            return _DEVIANCE_COLUMNS
    return _TEST_COLUMNS


def _addition(base: Result, larger: Result, term: TermLabels, names: Sequence[str], kind: str | None) -> _Addition:
    require_same_bounds(base, larger)
    if base.model.part_prefixes:
        addition = _by_nested_test(base, larger, kind)
    elif names is _TEST_COLUMNS:
        addition = _as_if_dropped(base, larger, term, kind)
    else:
        addition = _by_deviance(base, larger, names, kind)
    if larger.converged:
        return addition
    doubt = f"The fit with {':'.join(term)} did not converge, so its test may be wrong; update() the fit to see why."
    return addition._replace(notes=[*addition.notes, doubt])


def _by_nested_test(base: Result, larger: Result, kind: str | None) -> _Addition:
    """Return the test that `ls.anova` would give the two fits."""
    table = require(larger, HasNestedTests).nested_table([base, larger], kind)
    row = {name: table.columns[name][-1] for name in ("df", "statistic", "p_value")}
    return _Addition(row | {"df_residual": math.inf}, [*larger.doubts(max(row["df"], 1)), *table.doubts], table.title)


def _by_deviance(base: Result, larger: Result, names: Sequence[str], kind: str | None) -> _Addition:
    """Return the row of the larger fit or, if that is the base itself, the table's first row."""
    df = larger.rank - base.rank
    drop = max(base.deviance - larger.deviance, 0.0) if df else 0.0
    if names is _SQUARES_COLUMNS:
        if larger.solution.dispersion_known:  # these are as R's extractAIC, whose criterion for a known scale is Cp
            misfit = larger.deviance / larger.solution.dispersion - larger.nobs
        else:
            misfit = larger.nobs * np.log(larger.deviance / larger.nobs)
        row = {"rss": larger.deviance, "aic": misfit + 2 * larger.whole_rank}
        test = term_tests.deviance_test(require(larger, HasCovariance), drop, df, kind)
    else:
        row = {"deviance": larger.deviance, **_aic_of_family(base, larger)}
        # As in R, an F test takes its dispersion from the larger fit's deviance, and a χ² test takes the fit's own.
        if kind == "F" or (kind is None and not base.solution.dispersion_known):
            test = make_test(drop * larger.df_residual / np.float64(larger.deviance), df, larger.df_residual, kind)
        else:
            test = term_tests.deviance_test(require(base, HasCovariance), drop, df, kind)
    if larger is not base:
        row |= {"df": df, "sum_sq": drop, "statistic": test.statistic, "p_value": test.p_value}
    return _Addition(row, larger.doubts(max(df, 1)))


def _aic_of_family(base: Result, larger: Result) -> TableRow:
    """Return the larger fit's AIC, if it has one. As in `drop1`, it keeps the base's dispersion unless it is normal."""
    try:
        aic = require(base, HasLikelihood).aic
    except FitError:
        return {}
    if base.error_model.loss_name == "squared":
        return {"aic": require(larger, HasLikelihood).aic}
    return {"aic": aic + (larger.deviance - base.deviance) / base.solution.dispersion + 2 * (larger.rank - base.rank)}


def _as_if_dropped(base: Result, larger: Result, term: TermLabels, kind: str | None) -> _Addition:
    """Return the test that the larger fit can do without the term."""
    assert larger.recipe is not None
    coded = next(each for each in larger.recipe.terms if {part.label for part in each.variables} == set(term))
    if isinstance(larger.function, LinearFunction):
        gain = larger.rank - base.rank
        if not gain:
            return _Addition({"df": 0})
        if gain != len(larger.layout.among_kept(coded.columns)):
            raise FitError(
                f"it adds only {counted(gain, 'coefficient')}, and changes what the other coefficients mean; add it "
                "with update(), and compare the fits by ls.anova"
            )
        # `drop1` has no row for a term within an interaction, and with a chosen covariance it is this same test.
        if larger.chosen_covariance is not None or any(other.contains(coded) for other in larger.recipe.terms):
            fit = require(larger, HasCovariance)
            test = fit.joint_test(coded.columns, kind)
            method = term_tests.wald_title(fit, [test])
            if math.isnan(test.p_value):
                raise FitError(SINGULAR)
            return _Addition({name: getattr(test, name) for name in _TEST_COLUMNS}, fit.doubts(gain), method)
    table = require(larger, HasTermTests).term_table(TableType.DROP1, kind)
    assert isinstance(table, ResultTable)
    title = table.attrs["heading"][1].removeprefix(TableType.DROP1.value).strip(": ")
    return _Addition(dict(table.loc[coded.label]), table.notes, title)
