"""`ls.compare`: fits side by side."""

import math
from collections.abc import Sequence

import numpy as np

from lsmodels.common import check_count
from lsmodels.errors import FitError, ModelError
from lsmodels.models.shared import summaries
from lsmodels.models.shared.fit import Fit
from lsmodels.report import numbers
from lsmodels.report.document import Grid, Report

_STATISTICS = {
    "r_squared": "R-squared",
    "adj_r_squared": "Adjusted R-squared",
    "pseudo_r_squared": "Pseudo-R-squared",
    "loglik": "Log-likelihood",
    "aic": "AIC",
    "bic": "BIC",
}


def _cells(fit: Fit, digits: int) -> dict[str, tuple[str, str, str]]:
    """By coefficient: the estimate, its stars and its standard error. A long factor is one entry."""
    shown = np.ones(len(fit._names), dtype=bool)
    folded = [term for term in fit._terms if term.label in fit._long_terms]
    for term in folded:
        shown[term.start : term.stop] = False
    columns = np.flatnonzero(shown)
    try:
        fit._affordable(conditioning=False)
        found = summaries.coefficients(fit, columns)
        errors = [f"({numbers.number(error, digits)})" if error == error else "" for error in found["std_error"]]
        stars = [numbers.stars(p) for p in found["p_value"]]
    except FitError:
        errors = stars = [""] * len(columns)
    estimates = (numbers.number(value, digits) for value in fit._solution.coef[columns])
    cells = dict(zip((fit._names[at] for at in columns), zip(estimates, stars, errors, strict=True), strict=True))
    return cells | {term.label: ("included", numbers.stars(fit._long_terms[term.label].p_value), "") for term in folded}


def compare(*fits: Fit, names: Sequence[str] | None = None, digits: int = 4) -> Report:
    """Fits side by side, as in a paper: print the result, or call its `to_html`, `to_markdown` or `to_latex`.

    `names` head the columns, and `digits` is the number of significant digits.
    """
    check_count("digits", digits)
    if not fits or not all(isinstance(fit, Fit) for fit in fits):
        raise ModelError("ls.compare takes one or more fits")
    titles = [f"({at + 1})" for at in range(len(fits))] if names is None else [str(name) for name in names]
    if len(titles) != len(fits):
        raise ModelError(f"names needs one name for each of the {len(fits)} fits")

    def row(label: str, cells: Sequence[str], stars: Sequence[str] = ("",) * len(fits)) -> list[str]:
        return [label, *(text for pair in zip(cells, stars, strict=True) for text in pair)]

    tables, rows = [_cells(fit, digits) for fit in fits], []
    for name in dict.fromkeys(name for table in tables for name in table):
        estimates, stars, errors = zip(*(table.get(name, ("", "", "")) for table in tables), strict=True)
        rows += [row(name, estimates, stars), *[row("", errors)] * any(errors)]
    rule, glances = len(rows), [fit.glance().iloc[0] for fit in fits]
    rows.append(row("Observations", [f"{fit.nobs:,}" for fit in fits]))
    for key, label in _STATISTICS.items():
        values = [float(glance.get(key, math.nan)) for glance in glances]
        places = digits if "r_squared" in key else 2  # it is differences that matter, so the decimals are fixed
        cells = ["" if math.isnan(value) else f"{value:.{places}f}" for value in values]
        rows += [row(label, cells)] * any(cells)
    legend = [f"Standard errors in parentheses. {numbers.SIGNIFICANCE}"]
    for title, fit in zip(titles, fits, strict=True):
        title = title if names is None else f"({title})"
        legend.append(
            f"{title} {summaries.heading(fit)}" + (f"; standard errors {fit._chosen.label}" if fit._chosen else "")
        )
        legend += [f"{title} Note: {note.text}" for note in fit._all_notes if note.warning or note.about_tests]
    return Report([Grid(row("", titles), rows, "", tuple(range(0, 2 * len(fits) + 1, 2)), legend, rule)])
