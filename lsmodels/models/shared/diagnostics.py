"""Conditioning, variance inflation and per-row influence, as tables."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lsmodels.common import Array
from lsmodels.design.table import as_frame
from lsmodels.errors import FitError, ModelError
from lsmodels.formula.hypothesis import parse_hypothesis
from lsmodels.inference.conditioning import Components, components, of_function, of_solution
from lsmodels.inference.covariance import unit_rows
from lsmodels.inference.influence import INFLUENCE, influence
from lsmodels.inference.squares import variance_inflation
from lsmodels.models.shared.term_tests import estimable
from lsmodels.solvers.rows import Block

if TYPE_CHECKING:
    from lsmodels.models.shared.fit import Fit


def _check_weights(alpha: float | None, beta: float | None) -> None:
    for name, value in (("alpha", alpha), ("beta", beta)):
        if value is not None and not (isinstance(value, float | int | np.number) and value > 0):
            raise ModelError(f"{name} must be positive (infinite to leave that part unperturbed), not {value!r}")


def conditioning(
    fit: "Fit", names: str | Sequence[str] | None, alpha: float | None, beta: float | None
) -> pd.DataFrame:
    _check_weights(alpha, beta)
    solution = fit._solution
    columns = np.arange(len(fit._names)) if names is None else fit._positions(names)
    known = fit._estimable[columns]
    table = np.full((len(columns), len(Components._fields)), np.nan)
    if names is None and not solution.factorisation.small:
        table[known, 0] = solution.factorisation.kappa_b
    else:
        table[known] = np.column_stack(
            components(solution, np.searchsorted(solution.kept, columns[known]), alpha, beta)
        )
    return pd.DataFrame(table, fit._index[columns], list(Components._fields))


def condition_number(fit: "Fit", of: Any, alpha: float | None, beta: float | None) -> float:
    _check_weights(alpha, beta)
    if not fit.rank:
        raise FitError("a model without coefficients has no condition number")
    if of is None:
        return of_solution(fit._solution, alpha, beta)
    if isinstance(of, str):
        weights = parse_hypothesis(of, fit._names)[0][:-1]
    elif isinstance(of, Mapping | pd.Series):
        weights = np.zeros(len(fit._names))
        for name, weight in of.items():
            weights[fit._positions([name])] = weight
    else:
        weights = np.asarray(of, dtype=float)
    if weights.shape != (len(fit._names),):
        raise ModelError(f"of needs one multiplier for each of the {len(fit._names)} coefficients")
    return of_function(fit._solution, estimable(fit, weights[None, :])[0], alpha, beta)


def vif(fit: "Fit") -> pd.DataFrame:
    if not fit._model.linear_predictor:
        raise FitError("variance inflation is defined for the terms of a linear predictor; see conditioning()")
    groups = {term.label: at for term in fit._terms if term.parts and len(at := fit._narrow(term.columns))}
    if not groups:
        raise FitError("the model has no predictors whose variance could be inflated")
    first = int(fit._intercept)
    covariance = fit._covariance.of(unit_rows(np.arange(first, fit.rank), fit.rank))
    if not (covariance.diagonal() > 0).all() or fit.df_residual <= 0 or fit.rank > fit.nobs:
        raise FitError("the coefficients' covariance is singular, so no variance inflation can be taken from it")
    values = variance_inflation(covariance, [at - first for at in groups.values()])
    df = np.array([len(at) for at in groups.values()])
    return pd.DataFrame(
        {"vif": values, "df": df, "adjusted": values ** (0.5 / df)}, pd.Index(list(groups), name="term")
    )


def leverages(fit: "Fit") -> Callable[[Block], Array]:
    linearise, covariance = fit._linearise, fit._solution.factorisation

    def leverage(block: Block) -> Array:
        x, _, weights = linearise(block)
        return covariance.row_variances(x) * (1.0 if weights is None else weights)

    return leverage


def deleted_residuals(fit: "Fit") -> Array:
    """Of a linear smoother: each row's residual from the fit without it; NaN where that fit can't predict it."""
    rows = fit._stored("cross-validation")
    room = 1 - rows.stack(leverages(fit))
    return rows.stack(fit._surface.residual) / np.where(room < 1e-10, np.nan, room)


def influence_columns(fit: "Fit") -> tuple[Sequence[str], Callable[[Block], list[Array]]]:
    surface, solution, total, leverage = fit._surface, fit._solution, fit.deviance, leverages(fit)
    return INFLUENCE, lambda block: influence(
        solution, leverage(block), surface.pearson(block), surface.deviance_residual(block), total
    )


def augment(fit: "Fit", newdata: Any) -> pd.DataFrame:
    if newdata is not None:
        predicted = fit.predict(newdata)
        frame = as_frame(newdata) if fit._recipe else pd.DataFrame(index=predicted.index)
        columns = zip(_by_response(fit, "fitted"), predicted.to_numpy().reshape(len(frame), -1).T, strict=True)
        return frame.assign(**{f".{name}" if name in frame else name: values for name, values in columns})
    rows, surface = fit._rows("augment"), fit._surface
    names, more = fit._influence()

    def compute(block: Block) -> Array:
        return np.column_stack([surface.fitted(block), surface.residual(block), *more(block)])

    return rows.per_row(compute, [*_by_response(fit, "fitted"), *_by_response(fit, "residual"), *names], beside=True)


def _by_response(fit: "Fit", name: str) -> list[str]:
    return [f"{name}_{response}" for response in fit._responses] or [name]
