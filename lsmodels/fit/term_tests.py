"""Tables with a test for each term, and the Wald tests that can fill them for any covariance."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import linalg

from lsmodels.common import Array, joined
from lsmodels.design.coding import CodedVariable, Term
from lsmodels.fit.contract.abilities import HasCovariance, TableColumns
from lsmodels.fit.contract.constraints import HasTiedCoefficients
from lsmodels.fit.contract.result import Result
from lsmodels.fit.contract.steps import TableType, TermStep, term_steps
from lsmodels.fit.hypotheses import SINGULAR
from lsmodels.inference.covariance import unit_rows
from lsmodels.inference.hypotheses import Test, make_test
from lsmodels.report.frames import ResultTable

RANK_TOLERANCE = 1e-15  # relative; a direction whose singular value is smaller is rounding, and is not projected away
CONTRAST_TOLERANCE = 1e-8  # relative; contrasts that were typed with eight digits still sum to zero


def statistic_columns(tests: Sequence[Test | None]) -> TableColumns:
    """Return the columns `statistic` and `p_value`. None stands for a row without a test."""
    return {
        "statistic": [math.nan if test is None else test.statistic for test in tests],
        "p_value": [math.nan if test is None else test.p_value for test in tests],
    }


def statistic_name(tests: Sequence[Test]) -> str:
    return "F" if not tests or tests[0].kind == "F" else "chi-squared"


def wald_title(result: HasCovariance, tests: Sequence[Test]) -> str:
    return f"Wald {statistic_name(tests)} tests; standard errors: {result.covariance.label}"


def deviance_test(result: HasCovariance, drop: float, df: float, kind: str | None, label: str = "") -> Test:
    """Test a drop in deviance, or in the sum of squares, against the fit's dispersion."""
    with np.errstate(all="ignore"):
        return make_test(np.float64(drop) / result.solution.dispersion, df, result.dispersion_df, kind, label)


def wald_table(
    result: HasCovariance, table_type: TableType, kind: str | None, steps: Sequence[TermStep] | None = None
) -> pd.DataFrame:
    """Return a Wald test of each term, or of the kind's own `steps`, on whichever covariance the fit has."""
    if steps is None:
        steps = term_steps(result.layout.terms_or_columns, table_type)
    tests = [result.wald_test(_term_hypothesis(result, step, table_type), kind=kind) for step in steps]
    return table_of_tests(result, table_type, steps, tests, wald_title(result, tests))


def _term_hypothesis(result: HasCovariance, step: TermStep, table_type: TableType) -> Array:
    """Return rows over the kept coefficients that give zero if the step's term adds nothing to its base.

    The coefficients left out of both models are projected away. The design decides how, which for terms added in order
    gives the term's rows of its R factor. An estimated covariance must not decide: with few clusters it would pick
    the direction whose variance it most underestimates. Only type 2 under HC0 to HC3 lets it, as R's car does.
    """
    layout = result.layout
    tested_columns = layout.among_kept(step.term.columns)
    absent_columns = layout.among_kept(np.setdiff1d(layout.columns_in_terms, step.larger))
    if isinstance(result, HasTiedCoefficients):
        absent_columns, tested_columns = result.free_among(absent_columns, tested_columns)
    tested = unit_rows(tested_columns, layout.rank)
    if not (len(absent_columns) and len(tested)):
        return tested
    factorisation = result.design_factorisation
    tested = tested * factorisation.norms
    absent = unit_rows(absent_columns, layout.rank) * factorisation.norms
    if table_type is TableType.TYPE_2 and result.covariance.by_row:
        covariances = result.covariance.of(np.vstack([absent, tested]))[: len(absent)]
        among_absent, with_tested = np.hsplit(covariances, [len(absent)])
    else:
        among_absent, with_tested = factorisation.whiten(absent).T, factorisation.whiten(tested).T
    if not (np.isfinite(among_absent).all() and np.isfinite(with_tested).all()):
        return tested
    slopes = linalg.lstsq(among_absent, with_tested, cond=RANK_TOLERANCE, lapack_driver="gelsy")[0]
    rows: Array = tested - slopes.T @ absent
    return rows


def table_of_tests(
    result: Result,
    table_type: TableType,
    steps: Sequence[TermStep],
    tests: Sequence[Test],
    method: str,
    *,
    averaged: bool = False,
) -> pd.DataFrame:
    """Return a table with one test for each step and nothing else. `averaged` is as in `term_notes`."""
    labels = [step.term.label for step in steps]
    columns: TableColumns = {"df": [test.df for test in tests], "df_residual": [test.df_residual for test in tests]}
    untested = [label for label, test in zip(labels, tests, strict=True) if test.df and math.isnan(test.p_value)]
    notes = [f"There is no test of {joined(untested, last='or')}: {SINGULAR}."] if untested else []
    notes += term_notes(result, table_type, steps, averaged=averaged)
    return titled_table(result, columns | statistic_columns(tests), labels, f"{table_type.value}: {method}", notes)


def titled_table(
    result: Result, columns: TableColumns, labels: Sequence[str], title: str, notes: Sequence[str]
) -> pd.DataFrame:
    return ResultTable.of(columns, labels, [result.heading, title, *(f"Note: {text}" for text in notes)])


def term_notes(
    result: Result, table_type: TableType, steps: Sequence[TermStep], *, averaged: bool = False
) -> list[str]:
    """Return all that casts doubt on the tests of these steps.

    If type 3 tests are `averaged` over the levels of factors, the coding of those doesn't matter.
    """
    notes = []
    if table_type is TableType.TYPE_3:
        notes = _coding_notes(result.layout.terms_or_columns, [step.term for step in steps], averaged)
    widest = max((len(step.term.columns) for step in steps), default=1)
    return [*notes, *result.doubts(widest)]


def held_notes(result: Result) -> list[str]:
    """Return a note for each estimate that the models in a test of the deviance share with the fit."""
    return [
        f"In all these models {name} is held at {value:.4g}. To let each model estimate its own, fit them one by one "
        "and compare them by ls.anova."
        for name, value in result.held_in_tests.items()
    ]


def _averages_its_levels(coded: CodedVariable) -> bool:
    """Return whether a factor's columns sum to zero over its levels, or give every level its own: none is special."""
    if coded.matrix is None:
        return coded.reference is None
    return bool(np.allclose(coded.matrix.sum(axis=0), 0.0, atol=CONTRAST_TOLERANCE * np.abs(coded.matrix).max()))


def _coding_notes(terms: Sequence[Term], tested: Sequence[Term], averaged: bool) -> list[str]:
    """Type 3 tests a term where the other variables of its interactions are zero, as those happen to be coded."""

    def has_arbitrary_zero(coded: CodedVariable) -> bool:
        return not (coded.is_factor and (averaged or _averages_its_levels(coded)))

    affected = []
    is_factor: dict[str, bool] = {}  # for each variable whose zero matters
    for term in tested:
        variables = {coded.label for coded in term.variables}
        partners = [coded for other in terms if other.contains(term) for coded in other.variables]
        arbitrary = [coded for coded in partners if coded.label not in variables and has_arbitrary_zero(coded)]
        if variables and arbitrary:
            affected.append(term.label)
            is_factor |= {coded.label: coded.is_factor for coded in arbitrary}
    if not affected:
        return []
    places = [f"{name} at its reference level" if factor else f"{name} at 0" for name, factor in is_factor.items()]
    remedies = dict.fromkeys('contrasts="sum"' if factor else "centred variables" for factor in is_factor.values())
    return [
        f"The type 3 tests of {joined(affected)} depend on the coding: they are for "
        f"{joined(places)}. Use type=2, or fit with {' and '.join(remedies)}."
    ]
