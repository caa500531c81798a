"""The rows under the coefficients that the user chooses: statistics of each fit as a whole, and rows of their own."""

import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import TypeAlias

import pandas as pd

from lsmodels.common import check_choice
from lsmodels.errors import ModelError
from lsmodels.fit.comparison.estimates import NumberStyle
from lsmodels.fit.comparison.settings import as_text
from lsmodels.fit.contract.result import Result
from lsmodels.fit.summary import glance
from lsmodels.report import numbers
from lsmodels.report.side_by_side import Cell, TableRow

AddedRows: TypeAlias = Mapping[str, object] | pd.DataFrame | None

# Labels by the columns of `glance`. It is differences that matter in shares and criteria, so their decimals are fixed.
_SHARES = {"r_squared": "R-squared", "adj_r_squared": "Adjusted R-squared", "pseudo_r_squared": "Pseudo-R-squared"}
_SHARES |= {"within_r_squared": "Within R-squared"}
_CRITERIA = {"loglik": "Log-likelihood", "aic": "AIC", "bic": "BIC"}
_USUAL = {"nobs": "Observations", **_SHARES, **_CRITERIA}
_LABELS = {**_USUAL, "df_residual": "Residual df", "df": "Model df", "p_value": "p-value"}
_LABELS |= {key: key.upper() for key in ("auc", "gcv", "icc")}
CRITERION_DECIMALS = 2


def statistic_rows(
    results: Sequence[Result], gof: str | Sequence[str] | bool | None, style: NumberStyle
) -> list[TableRow]:
    """Return a row for each of the columns of `glance` that `gof` names, unless no fit has a value."""
    if gof is None or isinstance(gof, bool):
        wanted = list(_USUAL) if gof else []
    else:
        wanted = list(gof) if isinstance(gof, Iterable) and not isinstance(gof, str) else [gof]
    if set(wanted) <= {"nobs"}:  # the others may take a pass over the rows
        glances = [{"nobs": result.nobs} for result in results]
    else:
        glances = [glance(result).to_dict("records")[0] for result in results]
    known = dict.fromkeys([*_USUAL, *(key for statistics in glances for key in statistics)])
    rows = []
    for key in wanted:
        check_choice("each name in gof", key, known)
        cells = [_statistic_cell(key, statistics.get(key), style) for statistics in glances]
        if any(cell.text for cell in cells):
            rows.append(TableRow(_LABELS.get(key, key.replace("_", " ").capitalize()), cells))
    return rows


def _statistic_cell(key: str, value: object, style: NumberStyle) -> Cell:
    if not isinstance(value, Real) or isinstance(value, bool) or math.isnan(value):
        return _cell(value, style)
    if isinstance(value, Integral) or (key.startswith("df") and float(value).is_integer()):
        return Cell(f"{value:,.0f}")
    if key in _CRITERIA:
        decimals = CRITERION_DECIMALS
    elif key in _SHARES:
        decimals = style.digits if style.decimals is None else max(style.decimals, CRITERION_DECIMALS)
    else:
        return _cell(value, style)
    return Cell(numbers.for_print(float(value), style.digits, decimals), aligned=True)


def added_rows(add_rows: AddedRows, titles: Sequence[str], style: NumberStyle) -> list[TableRow]:
    """Return the user's rows. Each has a value for each fit, in order or by its name, or one value for all."""
    if isinstance(add_rows, pd.DataFrame):
        by_name = set(map(str, add_rows.columns)) <= set(titles)
        add_rows = {
            label: row.to_dict() if by_name else row.tolist() for label, row in add_rows.astype(object).iterrows()
        }
    if not isinstance(add_rows, Mapping | None):
        raise ModelError('add_rows must be a DataFrame or a dict, as {"Controls": ["No", "Yes"]}')
    rows = []
    for label, given in (add_rows or {}).items():
        if isinstance(given, pd.Series) and set(map(str, given.index)) <= set(titles):
            given = given.to_dict()
        if isinstance(given, Mapping):
            by_title = {str(title): value for title, value in given.items()}
            for title in by_title:
                check_choice(f"each name in the added row {label!r}", title, titles)
            values = [by_title.get(title) for title in titles]
        else:
            values = (
                list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given] * len(titles)
            )
        if len(values) != len(titles):
            raise ModelError(f"the added row {label!r} needs one value for each fit, {len(titles)} in all")
        rows.append(TableRow(str(label), [_cell(value, style) for value in values]))
    return rows


def _cell(value: object, style: NumberStyle) -> Cell:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return Cell()
    if isinstance(value, Real) and not isinstance(value, Integral):
        return Cell(style.number(float(value)), aligned=True)
    return Cell(as_text(value) or str(value))
