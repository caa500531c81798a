"""`ls.compare`: fits side by side."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lsmodels.common import check_count
from lsmodels.errors import FitError, ModelError
from lsmodels.fit.coefficients import wald_coefficients
from lsmodels.fit.contract.abilities import HasCovariance, require
from lsmodels.fit.contract.result import Result
from lsmodels.fit.facade import Fit, result_of
from lsmodels.fit.summary import folded_terms, glance
from lsmodels.report import numbers
from lsmodels.report.document import Report
from lsmodels.report.grid import Grid

# By their columns in `glance`. It is differences that matter in these, so their decimals are fixed.
_SHARES = {"r_squared": "R-squared", "adj_r_squared": "Adjusted R-squared", "pseudo_r_squared": "Pseudo-R-squared"}
_CRITERIA = {"loglik": "Log-likelihood", "aic": "AIC", "bic": "BIC"}
CRITERION_DECIMALS = 2


class _Cell(NamedTuple):
    estimate: str = ""
    stars: str = ""
    std_error: str = ""


def compare(*fits: Fit, names: Sequence[str] | None = None, digits: int = 4) -> Report:
    """Fits side by side, as in a paper: print the result, or call its `to_html`, `to_markdown` or `to_latex`.

    `names` head the columns, and `digits` is the number of significant digits.
    """
    check_count("digits", digits)
    if not fits or not all(isinstance(fit, Fit) for fit in fits):
        raise ModelError("ls.compare takes one or more fits")
    if names is None:
        titles = keys = [f"({number})" for number in range(1, len(fits) + 1)]
    else:
        titles = [str(name) for name in names]
        keys = [f"({title})" for title in titles]
    if len(titles) != len(fits):
        raise ModelError(f"names needs one name for each of the {len(fits)} fits")
    results = [result_of(fit) for fit in fits]
    coefficient_rows = _coefficient_rows(results, digits)
    grid = Grid(
        header=_row("", titles),
        rows=coefficient_rows + _statistic_rows(results, digits),
        left=tuple(range(0, 2 * len(fits) + 1, 2)),  # the labels and the stars
        legend=_legend(results, keys),
        rule=len(coefficient_rows),
    )
    return Report([grid])


def _row(label: str, texts: Sequence[str], stars: Sequence[str] | None = None) -> list[str]:
    """Return a row of the table, in which each fit has a column for its numbers and one for their stars."""
    row = [label]
    for k, text in enumerate(texts):
        row += [text, stars[k] if stars else ""]
    return row


def _cells(result: Result, digits: int) -> dict[str, _Cell]:
    """Return a cell for each coefficient, and a single one for a long factor."""
    folded = folded_terms(result)
    shown = np.ones(len(result.names), dtype=bool)
    for term, _ in folded:
        shown[term.columns] = False
    columns = np.flatnonzero(shown)
    std_errors = p_values = np.full(len(columns), np.nan)
    try:
        result.check_affordable(conditioning=False)
        table = wald_coefficients(require(result, HasCovariance), columns)
        std_errors, p_values = table.std_error, table.p_value
    except FitError:
        pass  # the estimates stand alone
    cells = {}
    for column, std_error, p_value in zip(columns, std_errors, p_values, strict=True):
        cells[result.names[column]] = _Cell(
            numbers.number(result.solution.coef[column], digits),
            numbers.stars(p_value),
            "" if math.isnan(std_error) else f"({numbers.number(std_error, digits)})",
        )
    return cells | {term.label: _Cell("included", numbers.stars(test.p_value)) for term, test in folded}


def _coefficient_rows(results: Sequence[Result], digits: int) -> list[list[str]]:
    cells_by_fit = [_cells(result, digits) for result in results]
    rows = []
    for name in dict.fromkeys(name for cells in cells_by_fit for name in cells):
        across = [cells.get(name, _Cell()) for cells in cells_by_fit]
        rows.append(_row(name, [cell.estimate for cell in across], [cell.stars for cell in across]))
        if any(cell.std_error for cell in across):
            rows.append(_row("", [cell.std_error for cell in across]))
    return rows


def _statistic_rows(results: Sequence[Result], digits: int) -> list[list[str]]:
    rows = [_row("Observations", [f"{result.nobs:,}" for result in results])]
    glances = [glance(result).iloc[0] for result in results]
    for key, label in (_SHARES | _CRITERIA).items():
        decimals = digits if key in _SHARES else CRITERION_DECIMALS
        values = [float(statistics.get(key, math.nan)) for statistics in glances]
        if not all(map(math.isnan, values)):
            rows.append(_row(label, ["" if math.isnan(value) else f"{value:.{decimals}f}" for value in values]))
    return rows


def _legend(results: Sequence[Result], keys: Sequence[str]) -> list[str]:
    lines = [f"Standard errors in parentheses. {numbers.SIGNIFICANCE}"]
    for key, result in zip(keys, results, strict=True):
        line = f"{key} {result.heading}"
        if result.chosen_covariance is not None:
            line += f"; standard errors {result.chosen_covariance.label}"
        lines.append(line)
        lines += [f"{key} Note: {note.text}" for note in result.all_notes if note.warning or note.about_tests]
    return lines
