"""`ls.compare`, and the table that it returns."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pandas as pd

from lsmodels.errors import ModelError
from lsmodels.fit.comparison.estimates import CoefficientValues, NumberStyle, Stars, values_of
from lsmodels.fit.comparison.footer import AddedRows, added_rows, statistic_rows
from lsmodels.fit.comparison.settings import settings
from lsmodels.fit.comparison.terms import Entry, Patterns, Renaming, TermChoice
from lsmodels.fit.contract.result import Result
from lsmodels.fit.facade import Fit, result_of
from lsmodels.report.document import Report
from lsmodels.report.side_by_side import Cell, SideBySide, TableRow


class FitTable(Report):
    """Fits side by side, as `ls.compare` returns them. It is a `Report` that can also give a DataFrame."""

    def __init__(self, sheet: SideBySide, records: Sequence[tuple[object, ...]]) -> None:
        super().__init__([sheet])
        self._sheet = sheet
        self._records = records

    def to_frame(self, *, numeric: bool = False) -> pd.DataFrame:
        """Return the table as a DataFrame of text, with a column for each fit and without its legend.

        With `numeric`, return the unrounded numbers of `tidy` instead, with a row for each `model` and `term`.
        """
        if numeric:
            return pd.DataFrame(self._records, columns=["model", "term", *CoefficientValues._fields])
        rows = self._sheet.rows
        texts = [[cell.text + f" {cell.mark}".rstrip() for cell in row.cells] for row in rows]
        return pd.DataFrame(texts, index=[row.label for row in rows], columns=list(self._sheet.titles))


def compare(
    *fits: Fit | Iterable[Fit] | Mapping[str, Fit],
    names: Sequence[str] | None = None,
    keep: Patterns = None,
    drop: Patterns = None,
    order: Patterns = None,
    rename: Renaming = None,
    full: bool = False,
    statistic: str | Sequence[str] | None = "std_error",
    level: float = 0.95,
    exponentiate: bool | Sequence[bool] = False,
    stars: Stars = True,
    digits: int = 4,
    decimals: int | None = None,
    gof: str | Sequence[str] | bool | None = True,
    add_rows: AddedRows = None,
    title: str = "",
    notes: str | Sequence[str] = (),
    formulas: bool = True,
) -> FitTable:
    """Put fits side by side in a regression table, as in a paper.

    Print the result, or call its `to_html`, `to_markdown`, `to_latex` or `to_frame`. Any setting in which the fits
    differ, such as the family or the standard errors, gets a row.

    Args:
        fits: Fits, a list of them, or a dict of them by name.
        names: The headings of the columns; by default the dict's keys, or (1), (2) and so on.
        keep: The coefficients to show, in this order. Each entry is the name of a coefficient or term, or else a part
            of some names, or else a regular expression.
        drop: The coefficients to leave out, given in the same way.
        order: The coefficients to put first, given in the same way.
        rename: Labels for coefficients, variables and responses, as a dict or as a function of the name. Coefficients
            of different fits that get the same label share a row.
        full: Whether to list each level of a factor with over 25 coefficients. Otherwise it is one row, with the stars
            of its joint test.
        statistic: What stands under each estimate: "std_error", "conf_int", "statistic", "p_value", a list of these,
            or None.
        level: The confidence level of "conf_int", which is Wald's interval.
        exponentiate: Whether to show odds ratios or rate ratios, with standard errors by the delta method. Give one
            value for all fits, or a list with one for each.
        stars: The marks of significance: True for R's, False for none, a list of p-values such as [0.1, 0.05, 0.01],
            or a dict such as {"*": 0.05}.
        digits: The number of significant digits.
        decimals: A fixed number of decimals, in place of `digits`.
        gof: The goodness-of-fit statistics at the foot: names of columns of `glance`, True for the usual ones, or False
            for none.
        add_rows: Rows of your own: a dict such as {"Controls": [False, True]}, or a DataFrame with a column for each
            fit.
        title: A caption for the table.
        notes: Further lines for the legend.
        formulas: Whether the legend gives each fit's formula. It always gives their warnings.

    Example:
        >>> small = ls.lm("mpg ~ wt", ls.dataset("mtcars"))
        >>> table = ls.compare(small, small.update(". ~ . + hp"), keep="wt", decimals=2, gof="nobs")
        >>> table.to_frame()
                            (1)        (2)
        wt            -5.34 ***  -3.88 ***
                         (0.56)     (0.63)
        Observations         32         32
    """
    results, given_names = _read_fits(fits, names)
    keys = [f"({name})" for name in given_names or range(1, len(results) + 1)]
    titles = given_names or keys
    style = NumberStyle.of(digits, decimals, stars, statistic, level)
    exponentiated = _for_each_fit(exponentiate, len(results))
    choice = TermChoice(keep, drop, order, rename, full)

    entries = choice.rows(results)
    values, remarks, records = [], [], []
    for position, result in enumerate(results):
        own = {label: entry for label, across in entries.items() if (entry := across[position])}
        by_name, own_remarks = values_of(result, list(own.values()), level, exponentiated[position])
        values.append(by_name)
        remarks.append([*(note.text for note in result.all_notes if note.warning or note.about_tests), *own_remarks])
        records += [(titles[position], label, *by_name[entry.name]) for label, entry in own.items()]

    found = settings(results, exponentiated, choice.renamed, formulas)
    body = [row for label, across in entries.items() for row in _coefficient_rows(label, across, values, style)]
    footer = [
        *(TableRow(label, [Cell(text) for text in texts]) for label, texts in found.differing.items()),
        *added_rows(add_rows, titles, style),
        *statistic_rows(results, gof, style),
    ]
    if isinstance(rename, Mapping):
        footer = [row._replace(label=choice.renamed(row.label)) for row in footer]

    legend = [style.legend(any(exponentiated)), " ".join(f"{label}: {text}." for label, text in found.shared.items())]
    if formulas:
        legend += _lines_by_fit(keys, [[result.heading] for result in results])
    legend += _lines_by_fit(keys, [[f"Note: {text}" for text in texts] for texts in remarks])
    legend += map(str, [notes] if isinstance(notes, str) else notes or ())
    rule = len(body) if body and footer else None
    return FitTable(SideBySide(titles, body + footer, rule, str(title or ""), list(filter(None, legend))), records)


def _read_fits(fits: Sequence[object], names: Iterable[object] | None) -> tuple[list[Result], list[str]]:
    """Return the fits' results, and their names, which are none if the user gave none."""
    if len(fits) == 1 and isinstance(fits[0], Mapping):
        names = list(fits[0]) if names is None else names
        fits = list(fits[0].values())
    elif len(fits) == 1 and isinstance(fits[0], Iterable):
        fits = list(fits[0])
    results = [result_of(fit) for fit in fits if isinstance(fit, Fit)]
    if not fits or len(results) < len(fits):
        raise ModelError("ls.compare takes one or more fits, a list of them, or a dict of them by name")
    for result in results:
        result.check_coefficients()
    if names is None:
        return results, []
    texts = [str(name) for name in ([names] if isinstance(names, str) else names)]
    if len(texts) != len(fits):
        raise ModelError(f"names needs one name for each fit, {len(fits)} in all")
    return results, texts


def _for_each_fit(exponentiate: bool | Sequence[bool], count: int) -> list[bool]:
    flags = list(exponentiate) if isinstance(exponentiate, Iterable) else [exponentiate] * count
    if len(flags) != count or not all(isinstance(flag, bool | np.bool_) for flag in flags):
        raise ModelError(f"exponentiate must be True or False, or one of those for each fit, {count} in all")
    return flags


def _coefficient_rows(
    label: str, entries: Sequence[Entry | None], values: Sequence[Mapping[str, CoefficientValues]], style: NumberStyle
) -> list[TableRow]:
    """Return the row of some estimates, and a row for each statistic that any of them has."""
    found = [own[entry.name] if entry else CoefficientValues() for entry, own in zip(entries, values, strict=True)]
    estimates = [style.estimate(entry, each) if entry else Cell() for entry, each in zip(entries, found, strict=True)]
    below = [[style.below(statistic, each) for each in found] for statistic in style.statistics]
    return [TableRow(label, estimates), *(TableRow("", cells) for cells in below if any(cell.text for cell in cells))]


def _lines_by_fit(keys: Sequence[str], lines: Sequence[Sequence[str]]) -> list[str]:
    """Return each line once, after the keys of the fits that have it."""
    owners: dict[str, list[str]] = {}
    for key, own_lines in zip(keys, lines, strict=True):
        for line in dict.fromkeys(own_lines):
            owners.setdefault(line, []).append(key)
    return [f"{', '.join(own_keys)} {line}" for line, own_keys in owners.items()]
