"""The summary of a fit, and the one row of `glance`."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from lsmodels.common import ROUNDOFF, Array, counted, joined
from lsmodels.design.coding import Term
from lsmodels.design.interface import InMemoryDesign
from lsmodels.errors import FitError
from lsmodels.fit.coefficients import wald_coefficients
from lsmodels.fit.contract import dependence
from lsmodels.fit.contract.abilities import HasCovariance, HasLikelihood, require
from lsmodels.fit.contract.responses import HasSeveralResponses
from lsmodels.fit.contract.result import Description, Result
from lsmodels.inference.conditioning import condition_of_components
from lsmodels.inference.hypotheses import Test
from lsmodels.inference.roc import area_under_curve
from lsmodels.report import numbers
from lsmodels.report.coefficients import Coefficients, coefficient_grid, quartile_grid
from lsmodels.report.document import Report
from lsmodels.report.grid import Grid, Paragraph
from lsmodels.solvers.rows import Block

SHOWN_ROWS = 30  # of a table of coefficients that is too long to list
# Rounding earns a note where it leaves under FEW_DIGITS and may move an estimate by NOTICEABLE standard errors.
FEW_DIGITS = 4
NOTICEABLE = 1e-3
NEGLIGIBLE_SHARE = 1e-12  # of the response: an estimate with no sure digit that adds no more than this is zero
MOST_RANKED_ROWS = 10**7  # of data in partitions; an AUC sorts them all in memory, which then takes about 1 GB
SCORE_DECIMALS = 10  # of a predictor that is ranked, so that equal rows tie however the BLAS rounded their sums

# Short rows for the table of coefficients, by the position of the coefficient that they come before.
InsertedRows = dict[int, list[list[str]]]


def glance(result: Result) -> pd.DataFrame:
    """Return the table of `Fit.glance`. Every kind has the shared columns, with NaN for what it can't give."""
    try:
        fit = require(result, HasLikelihood)
        criteria = {"loglik": fit.loglik, "aic": fit.aic, "bic": fit.bic}
    except FitError:
        criteria = dict.fromkeys(("loglik", "aic", "bic"), math.nan)
    statistics = result.statistics()
    row = {
        **statistics,
        "sigma": statistics.get("sigma", result.sigma),  # a kind's own is not always the root of its dispersion
        **criteria,
        "deviance": result.deviance,
        "df_residual": result.df_residual,
        "rank": result.rank,
        "nobs": result.nobs,
        "converged": result.converged,
    }
    return pd.DataFrame([row])


def fitted_auc(result: Result) -> float:
    """Return the area under the ROC curve of a fit to proportions, with each trial as a case; NaN without the rows."""
    rows, function, errors = result.design, result.function, result.error_model
    if rows is None or not (isinstance(rows, InMemoryDesign) or rows.shape[0] <= MOST_RANKED_ROWS):
        return math.nan

    def cases(block: Block) -> list[Array]:
        share, weights = errors.observed(block)
        trials = 1.0 if weights is None else weights
        return [np.array([function.predictor(block).round(SCORE_DECIMALS), share * trials, (1 - share) * trials])]

    return area_under_curve(*np.hstack(rows.fold(cases)))


def test_line(test: Test) -> str:
    if test.kind == "F":
        name, df = "F-statistic", f"{numbers.degrees(test.df)} and {numbers.degrees(test.df_residual)}"
    else:
        name, df = "Chi-squared", numbers.degrees(test.df)
    return f"{name}: {numbers.number(test.statistic)} on {df} DF, p-value: {numbers.p_value(test.p_value)}"


def residual_error_line(result: Result) -> str:
    sigma, df = numbers.number(result.sigma), numbers.degrees(result.df_residual)
    return f"Residual standard error: {sigma} on {df} degrees of freedom"


def folded_terms(result: Result) -> list[tuple[Term, Test]]:
    """Return the factors that have too many coefficients to list, each with its joint test."""
    if not isinstance(result, HasCovariance) or not result.long_terms:
        return []
    return [(term, result.long_terms[term.label]) for term in result.layout.terms if term.label in result.long_terms]


def summary(result: Result, full: bool) -> Report:
    description = result.describe()
    size = counted(result.nobs, "observation")
    if result.row_counts.dropped:
        size += f" ({counted(result.row_counts.dropped, 'row')} dropped for missing values)"
    header = [result.heading, size, *description.header]
    if result.chosen_covariance is not None:
        header.append(f"Standard errors: {result.chosen_covariance.label}")

    if isinstance(result, HasSeveralResponses):
        blocks, table_notes = _blocks_by_response(result, full)
        blocks += [*description.sections, description.footer]
    else:
        blocks, table_notes = _blocks(result, description, full)
    remarks = [f"Note: {text}" for text in (*(note.text for note in result.all_notes), *table_notes)]
    return Report([header, *blocks, remarks])


def _blocks(result: Result, description: Description, full: bool) -> tuple[list[Grid | Paragraph], list[str]]:
    """Return what stands between the header and the notes, and the notes on the table of coefficients."""
    blocks: list[Grid | Paragraph] = []
    if result.residual_quartiles is not None:
        caption = result.error_model.residual_name(result.row_counts.weighted) + "s"
        blocks.append(quartile_grid(caption, result.residual_quartiles.tolist()))
    coefficients, table_notes = _coefficient_block(result, description, full)
    return [*blocks, *description.sections, coefficients, description.footer], table_notes


def _blocks_by_response(result: HasSeveralResponses, full: bool) -> tuple[list[Grid | Paragraph], list[str]]:
    """Do as `_blocks` does for each response in turn. The tables' legends are given once, at the end."""
    blocks: list[Grid | Paragraph] = []
    legend, notes = [], []
    for name, part in result.by_response.items():
        own, own_notes = _blocks(part, part.describe(), full)
        blocks += [
            [f"Response {name}"],
            *(replace(each, legend=()) if isinstance(each, Grid) else each for each in own),
        ]
        legend += [line for each in own if isinstance(each, Grid) for line in each.legend]
        notes += [f"Response {name}: {text}" for text in own_notes]
    return [*blocks, list(dict.fromkeys(legend))], notes


def _listed_columns(result: Result, most_listed: int) -> tuple[Array, InsertedRows]:
    """Return the coefficients that a short summary lists, and the rows that stand for the others."""
    shown = result.layout.estimable.copy() if result.layout.selects else np.ones(len(result.names), dtype=bool)
    inserted: InsertedRows = {}
    for term, test in folded_terms(result):
        columns = term.columns
        shown[columns] = False
        verdict = "no joint test" if math.isnan(test.statistic) else test_line(test)
        row = [_marked(result, term.label, columns), f"{counted(len(columns), 'coefficient')}; {verdict}"]
        inserted.setdefault(int(shown[: columns[0]].sum()), []).append(row)
    listed = np.flatnonzero(shown)
    if len(listed) > most_listed:
        count = min(SHOWN_ROWS, most_listed // 2)
        inserted.setdefault(len(listed), []).append(["...", f"{len(listed) - count:,} more: summary(full=True)"])
        listed = listed[:count]
    return listed, inserted


def _coefficient_block(result: Result, description: Description, full: bool) -> tuple[Grid | Paragraph, list[str]]:
    """Return the table of coefficients, with as many of its columns as the fit can give, and the notes on it."""
    if not result.names:
        return ["No coefficients"], []
    columns, inserted = (result.layout.columns, {}) if full else _listed_columns(result, description.most_listed)
    if not len(columns) and not inserted:
        return ["No coefficients were selected"], []
    labels, legend = result.layout.names_at(columns), []
    if result.rank < len(result.names) and result.entangled.any():
        labels = [_marked(result, label, column) for label, column in zip(labels, columns, strict=True)]
        legend.append(dependence.LEGEND)
    table, letter = Coefficients(labels, result.solution.coef[columns].tolist()), "t"
    try:
        if isinstance(result, HasCovariance):
            result.check_affordable(conditioning=False)
            wald = wald_coefficients(result, columns)
            table = table._replace(
                error=wald.std_error.tolist(),
                statistic=wald.statistic.tolist(),
                p_value=wald.p_value.tolist(),
                df=wald.df.tolist() if isinstance(wald.df, np.ndarray) else None,
            )
            if np.isinf(wald.df).all():
                letter = "z"
        result.check_affordable(conditioning=True)
        table, notes = _with_conditioning(result, table, columns)
    except FitError as refusal:
        reason = str(refusal)
        notes = [f"{reason[0].upper()}{reason[1:]}."]
    if not description.tests_coefficients:
        table = table._replace(statistic=None, p_value=None)
    return coefficient_grid(table, letter, "Coefficients", inserted, legend), notes


def _marked(result: Result, label: str, columns: Array | int) -> str:
    return f"{label} {dependence.MARK}" if result.entangled[columns].any() else label


def _with_conditioning(result: Result, table: Coefficients, columns: Array) -> tuple[Coefficients, list[str]]:
    """Add the columns Cond and Digits, and return a note if rounding could change a conclusion."""
    solution, estimable = result.solution, result.layout.estimable[columns]
    conditioning = condition_of_components(solution, result.layout.among_kept(columns))
    relative, digits = np.full((2, len(columns)), np.nan)
    relative[estimable], digits[estimable] = conditioning.relative, conditioning.digits
    table = table._replace(relative=relative.tolist(), digits=digits.tolist())
    if not (digits < FEW_DIGITS).any():
        return table, []

    t = _sizes_in_errors(table.statistic, len(columns))
    with np.errstate(all="ignore"):
        contributions = np.abs(solution.coef * result.layout.widen(solution.factorisation.norms))[columns]
        negligible = ~(contributions / solution.response_norm > NEGLIGIBLE_SHARE)
        nearly_exact = solution.residual_norm <= NEGLIGIBLE_SHARE * solution.response_norm
        zero = (digits < 1) & negligible & (nearly_exact | ~(t > NOTICEABLE))
        # Only rounding is meant here: a solver that stopped early has its own note.
        rounding = 10**-digits if solution.squared else np.minimum(ROUNDOFF * relative, 1.0)
        shaky = (rounding > 10.0**-FEW_DIGITS) & (t * rounding > NOTICEABLE) & ~zero
    table = table._replace(zeros=np.flatnonzero(zero).tolist())
    if solution.exact or not shaky.any():
        return table, []
    names = joined(result.layout.names_at(columns[shaky]))
    return table, [f"Rounding in the data may move {names} noticeably; centre the predictors, or drop collinear ones."]


def _sizes_in_errors(statistics: Sequence[float] | None, count: int) -> Array:
    """Return the size of each estimate in standard errors; NaN where there are none."""
    return np.full(count, np.nan) if statistics is None else np.abs(np.array(statistics, dtype=float))
