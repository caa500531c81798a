"""The Anderson–Rubin confidence sets of a fit, as a table and as lines of its summary."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from lsmodels.common import Array
from lsmodels.errors import FitError
from lsmodels.inference.anderson_rubin import ConfidenceSet, EffectCovariances, classical_set, robust_set
from lsmodels.inference.hypotheses import wald
from lsmodels.models.ivreg.auxiliary import effects_of_instruments
from lsmodels.models.ivreg.base import HasStages
from lsmodels.report import numbers
from lsmodels.report.frames import ResultTable
from lsmodels.solvers.factorisation import column_norms
from lsmodels.storage.declaration import stored

SEVERAL_AND_ROBUST = (
    "with several endogenous regressors the Anderson-Rubin set of each is known only under the classical covariance; "
    'use with_vcov("classical") if the errors are independent and have one variance'
)
NO_INVERSE = (
    "this covariance of the instruments' effects has no inverse, so there is no Anderson-Rubin set; use fewer "
    "instruments, or cluster by a single column with more clusters"
)
FEW_PIECES = "This covariance is estimated from too few rows or clusters here, so the set may be too narrow."


@stored("RobustEffects", "covariances", "df", "scale", "is_doubtful")
@dataclass(frozen=True, eq=False)
class RobustEffects:
    """What the set needs of a sandwich, for a regressor and a residual in their `_units`."""

    covariances: EffectCovariances
    df: float  # of the F distribution's denominator
    scale: float  # by which the test multiplies Wald's statistic, as it does under some small-sample corrections
    is_doubtful: bool  # whether tests on this covariance are known to be liberal here


def _units(fit: HasStages) -> Array:
    """Return the lengths of the endogenous regressors beyond the exogenous ones, and that of the residual."""
    stages = fit.stages
    return column_norms(stages.triangle[len(stages.exogenous) :, len(stages.instruments) :])


def robust_effects(fit: HasStages) -> RobustEffects:
    """A sandwich is quadratic in the residuals, so three regressions give it for every combination of x and r."""
    x, r = np.diag(1 / _units(fit))
    of_x, of_r, of_sum = (effects_of_instruments(fit, response) for response in (x, r, x + r))
    across = of_sum.covariance - of_x.covariance - of_r.covariance
    test, plain = of_x.test(), wald(of_x.regression.covariance, of_x.rows, of_x.values)
    return RobustEffects(
        EffectCovariances(of_r.covariance, across, of_x.covariance),
        df=test.df_residual,
        scale=test.statistic * test.df / plain if plain else 1.0,
        is_doubtful=bool(of_r.regression.doubts(test.df)),
    )


def _critical_value(level: float, df: int, df_residual: float) -> float:
    """Return the quantile of F, times its first degrees of freedom."""
    return float(
        special.chdtri(df, 1 - level) if math.isinf(df_residual) else df * special.fdtri(df, df_residual, level)
    )


def confidence_sets(fit: HasStages, robust: RobustEffects | None, level: float) -> dict[str, ConfidenceSet]:
    """Return the set of each endogenous regressor's coefficient, by its name."""
    stages, units = fit.stages, _units(fit)
    columns = stages.triangle[:, len(stages.instruments) :] / units
    effects, left = columns[stages.excluded_places], columns[len(stages.instruments) :]
    count, df = len(stages.endogenous), len(stages.excluded) - len(stages.endogenous) + 1
    if not fit.is_robust:
        bound = _critical_value(level, df, fit.first_stage_df) / fit.first_stage_df
        sets = [classical_set(effects, left, column, bound) for column in range(count)]
    elif robust is None:
        raise FitError(SEVERAL_AND_ROBUST)
    elif not (robust.covariances.is_definite and robust.df > 0 and robust.scale > 0):
        raise FitError(NO_INVERSE)
    else:
        sets = [robust_set(effects, robust.covariances, _critical_value(level, df, robust.df) / robust.scale)]
    estimates, slopes = fit.solution.coef[stages.endogenous].tolist(), (units[-1] / units[:-1]).tolist()
    return {
        name: [(estimate + slope * lower, estimate + slope * upper) for lower, upper in pieces]
        for name, pieces, estimate, slope in zip(fit.endogenous_names, sets, estimates, slopes, strict=True)
    }


def _meaning(pieces: ConfidenceSet) -> str:
    """Return what it means that a set is no plain interval, or "" if it is one."""
    if not pieces:
        return "empty, as no value makes all the instruments look valid"
    if pieces[0][0] == -math.inf or pieces[-1][1] == math.inf:
        return "unbounded, as the instruments may say nothing of it"
    return f"in {len(pieces)} separate pieces" if len(pieces) > 1 else ""


def set_table(fit: HasStages, robust: RobustEffects | None, level: float) -> pd.DataFrame:
    """Return the table of `anderson_rubin`."""
    sets = confidence_sets(fit, robust, level)
    rows = [(name, *ends) for name, pieces in sets.items() for ends in pieces or [(math.nan, math.nan)]]
    names, lower, upper = map(list, zip(*rows, strict=True))
    notes = [f"The set of {name} is {_meaning(pieces)}." for name, pieces in sets.items() if _meaning(pieces)]
    if robust is not None and robust.is_doubtful:
        notes.append(FEW_PIECES)
    title = f"Anderson-Rubin {100 * level:g}% confidence set; standard errors: {fit.covariance.label}"
    return ResultTable.of(
        {"lower": lower, "upper": upper}, names, [fit.heading, title, *(f"Note: {text}" for text in notes)]
    )


def set_lines(fit: HasStages, robust: RobustEffects | None, level: float) -> list[str]:
    """Return the sets as lines of the summary, or else why there are none."""
    try:
        sets = confidence_sets(fit, robust, level)
    except FitError as refusal:
        return [f"No Anderson-Rubin interval: {refusal}"]
    lines = []
    for name, pieces in sets.items():
        ends = " and ".join(f"{numbers.number(lower)} to {numbers.number(upper)}" for lower, upper in pieces)
        text = "; ".join(filter(None, [ends, _meaning(pieces)]))
        lines.append(f"Anderson-Rubin {100 * level:g}% interval of {name}: {text}")
    return lines
