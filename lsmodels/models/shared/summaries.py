"""The summary, and the tidy tables by coefficient and by model."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lsmodels.common import ROUNDOFF, Array, counted, listing
from lsmodels.errors import FitError
from lsmodels.inference.conditioning import components
from lsmodels.inference.hypotheses import Test, critical, two_sided
from lsmodels.models.shared import dependence
from lsmodels.models.shared.model import check_level
from lsmodels.report import numbers
from lsmodels.report.coefficients import Coefficients, coefficient_grid, quartile_grid
from lsmodels.report.document import Grid, Report

if TYPE_CHECKING:
    from lsmodels.models.shared.fit import Fit

SHOWN_ROWS = 30  # of a table of coefficients that is too long to list
# Rounding earns a note where it leaves under FEW_DIGITS and may move an estimate by NOTICEABLE standard errors.
FEW_DIGITS = 4
NOTICEABLE = 1e-3
NEGLIGIBLE_SHARE = 1e-12  # of the response: an estimate with no sure digit that adds no more than this is zero


def coefficients(fit: "Fit", columns: Array) -> dict[str, Any]:
    estimate, kept = fit._solution.coef[columns], fit._solution.kept
    if len(columns) == len(fit._names):
        error = fit._wide(fit._covariance.errors)[columns]
    else:
        error, known = np.full(len(columns), np.nan), fit._estimable[columns]
        error[known] = fit._covariance.errors_at(np.searchsorted(kept, columns[known]))
    df = fit._coefficient_df
    df = df[columns] if np.ndim(df) else df
    with np.errstate(all="ignore"):
        statistic = estimate / error
    return {
        "estimate": estimate,
        "std_error": error,
        "df": df,
        "statistic": statistic,
        "p_value": two_sided(statistic, df),
    }


def tidy(fit: "Fit", level: float, exponentiate: bool) -> pd.DataFrame:
    check_level(level)
    table = coefficients(fit, np.arange(len(fit._names)))
    df = table["df"] if np.ndim(table["df"]) else table.pop("df")
    reach = critical(level, df) * table["std_error"]
    table |= {"lower": table["estimate"] - reach, "upper": table["estimate"] + reach}
    if exponentiate:
        with np.errstate(over="ignore"):
            table |= {name: np.exp(table[name]) for name in ("estimate", "lower", "upper")}
    return pd.DataFrame({"term": list(fit._names), **table})


def glance(fit: "Fit") -> pd.DataFrame:
    row = fit._statistics()
    for name in ("sigma", "loglik", "aic", "bic", "deviance", "df_residual", "rank", "nobs", "converged"):
        try:
            row[name] = getattr(fit, name)
        except FitError:
            row[name] = math.nan
    return pd.DataFrame([row])


def heading(fit: "Fit") -> str:
    return fit._title if fit._recipe is None else f"{fit._title}: {' '.join(fit._recipe.formula.split())}"


def describe(test: Test) -> str:
    name, df = ("F-statistic", f" and {numbers.degrees(test.df_residual)}") if test.kind == "F" else ("Chi-squared", "")
    statistic, p = numbers.number(test.statistic), numbers.p_value(test.p_value)
    return f"{name}: {statistic} on {numbers.degrees(test.df)}{df} DF, p-value: {p}"


def residual_error(fit: "Fit") -> str:
    return (
        f"Residual standard error: {numbers.number(fit.sigma)} on {numbers.degrees(fit.df_residual)} degrees of freedom"
    )


def summary(fit: "Fit", full: bool) -> Report:
    size = counted(fit.nobs, "observation")
    if fit._row_counts.dropped:
        size += f" ({counted(fit._row_counts.dropped, 'row')} dropped for missing values)"
    header = [heading(fit), size, *fit._header()]
    grid, notes = _coefficient_grid(fit, full)
    if fit._chosen is not None:
        header.append(f"Standard errors: {fit._chosen.label}")
    quartiles = fit._quartiles
    residuals = [] if quartiles is None else [quartile_grid(fit._residual_caption, quartiles.tolist())]
    remarks = [f"Note: {text}" for text in (*fit.notes, *notes)]
    return Report([header, *residuals, *fit._sections(), grid, fit._footer(), remarks])


def _coefficient_grid(fit: "Fit", full: bool) -> tuple[Grid | list[str], list[str]]:
    if not fit._names:
        return ["No coefficients"], []
    shown = np.ones(len(fit._names), dtype=bool)
    lines: dict[int, list[list[str]]] = {}
    for term in () if full or not fit._long_terms else fit._terms:
        if (test := fit._long_terms.get(term.label)) is not None:
            shown[term.start : term.stop] = False
            text = (
                f"{counted(term.stop - term.start, 'coefficient')}; "
                f"{'no joint test' if math.isnan(test.statistic) else describe(test)}"
            )
            lines.setdefault(int(shown[: term.start].sum()), []).append([_marked(fit, term.label, term.columns), text])
    columns = np.flatnonzero(shown)
    if len(columns) > fit._MOST_LISTED and not full:
        count = min(SHOWN_ROWS, fit._MOST_LISTED // 2)
        lines.setdefault(len(columns), []).append(["...", f"{len(columns) - count:,} more: summary(full=True)"])
        columns = columns[:count]
    labels, legend = [fit._names[at] for at in columns.tolist()], []
    if fit.rank < len(fit._names) and fit._entangled.any():
        labels = [_marked(fit, fit._names[at], at) for at in columns.tolist()]
        legend.append(dependence.LEGEND)
    table = Coefficients(labels, fit._solution.coef[columns].tolist())
    try:
        fit._affordable(conditioning=False)
        found = coefficients(fit, columns)
        table = table._replace(
            error=found["std_error"].tolist(),
            statistic=found["statistic"].tolist(),
            p_value=found["p_value"].tolist(),
            df=found["df"].tolist() if np.ndim(found["df"]) else None,
        )
        fit._affordable(conditioning=True)
        table, notes = _with_conditioning(fit, table, columns)
    except FitError as refusal:
        notes = [f"{str(refusal)[0].upper()}{str(refusal)[1:]}."]
    if not fit._TESTS_COEFFICIENTS:
        table = table._replace(statistic=None, p_value=None)
    letter = "z" if table.error is not None and np.isinf(found["df"]).all() else "t"
    return coefficient_grid(table, letter, "Coefficients", lines, legend), notes


def _marked(fit: "Fit", label: str, columns: Array | int) -> str:
    return f"{label} {dependence.MARK}" if fit._entangled[columns].any() else label


def _with_conditioning(fit: "Fit", table: Coefficients, columns: Array) -> tuple[Coefficients, list[str]]:
    known = fit._estimable[columns]
    relative, digits = np.full((2, len(columns)), np.nan)
    _, _, relative[known], digits[known] = components(fit._solution, fit._narrow(columns))
    table = table._replace(relative=relative.tolist(), digits=digits.tolist())
    if not (digits < FEW_DIGITS).any():
        return table, []
    solution, t = fit._solution, np.abs(np.array(table.statistic, dtype=float))
    with np.errstate(all="ignore"):
        share = np.abs(solution.coef * fit._wide(solution.factorisation.norms))[columns] / solution.response_norm
        nearly_exact = solution.residual_norm <= NEGLIGIBLE_SHARE * solution.response_norm
        zero = (digits < 1) & ~(share > NEGLIGIBLE_SHARE) & (nearly_exact | ~(t > NOTICEABLE))
        # Only rounding is meant here: a solver that stopped early has its own note.
        rounding = 10**-digits if solution.squared else np.minimum(ROUNDOFF * relative, 1.0)
        shaky = (rounding > 10.0**-FEW_DIGITS) & (t * rounding > NOTICEABLE) & ~zero
    table = table._replace(zeros=np.flatnonzero(zero).tolist())
    if solution.exact or not shaky.any():
        return table, []
    names = listing([fit._names[at] for at in columns[shaky]])
    return table, [f"Rounding in the data may move {names} noticeably; centre the predictors, or drop collinear ones."]
