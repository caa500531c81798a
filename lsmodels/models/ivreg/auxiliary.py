"""The auxiliary regressions by which instruments are tested.

Each is solved from the fit's triangle, without a pass over the rows. It is then a small result of its own, so that it
can be put on whichever covariance the fit has, with the corrections that `ls.lm` would make for it.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from lsmodels.common import Array
from lsmodels.fit.contract.abilities import HasCovariance, require
from lsmodels.fit.contract.absorption import HasAbsorbedEffects
from lsmodels.fit.contract.few_clusters import HasBiasReduction
from lsmodels.fit.contract.result import Description
from lsmodels.fit.covariance_choice import with_same_covariance
from lsmodels.fit.sandwiches import HasOwnScores, sandwiches
from lsmodels.inference.covariance import Covariance
from lsmodels.inference.hypotheses import Test
from lsmodels.inference.sandwich import Scores
from lsmodels.models.ivreg.base import HasStages, residual_error
from lsmodels.models.ivreg.rows import Combinations, on_all_columns
from lsmodels.solvers.factorisation import Triangular, vector_norm
from lsmodels.solvers.instrumented.stages import independent_columns, square_triangle
from lsmodels.solvers.rows import Block
from lsmodels.solvers.solution import Solution


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _AuxiliaryResult(HasOwnScores, HasBiasReduction):
    """It has a covariance and nothing else: its model, function and error model are the fit's, and are not used."""

    fit: HasStages
    combinations: Callable[[], Combinations]

    @property
    def title(self) -> str:
        return "Auxiliary regression"

    @property
    def sigma(self) -> float:
        return residual_error(self.solution)

    def describe(self) -> Description:
        return Description()

    @property
    def default_covariance(self) -> Covariance:
        return self.classical_covariance

    def covariance_choices(self) -> Mapping[str, Callable[..., HasCovariance]]:
        return sandwiches(self)

    def scores(self) -> Scores:
        return Scores(self.solution.factorisation, self.combinations(), self.sigma if self.sigma > 0 else 1.0)


class _AbsorbedAuxiliaryResult(_AuxiliaryResult, HasAbsorbedEffects):
    @property
    def absorbed_rank(self) -> int:
        return self.fit.absorbed_rank

    @property
    def shared_levels(self) -> tuple[Array, ...]:
        return require(self.fit, HasAbsorbedEffects).shared_levels

    def effect_variances(self) -> Callable[[Block], Array]:
        return require(self.fit, HasAbsorbedEffects).effect_variances()


@dataclass(frozen=True, eq=False)
class Effects:
    """Some combinations of an auxiliary regression's coefficients, which classically are uncorrelated and alike."""

    regression: HasCovariance
    rows: Array

    @property
    def values(self) -> Array:
        values: Array = self.rows @ self.regression.solution.coef
        return values

    @property
    def covariance(self) -> Array:
        return self.regression.covariance.of(self.rows)

    def apart_from(self, vectors: Array) -> "Effects":
        """Return the effects in the directions that are orthogonal to some independent columns."""
        directions, _ = np.linalg.qr(vectors, mode="complete")
        return Effects(self.regression, directions[:, vectors.shape[1] :].T @ self.rows)

    def with_unequal_variances(self) -> "Effects":
        return Effects(self.regression.covariance_choices()["HC1"](), self.rows)

    def test(self, kind: str = "F") -> Test:
        """Test that they are all zero."""
        return self.regression.wald_test(self.rows, kind=kind)


def _regression(
    fit: HasStages, r: Array, coef: Array, plain: Array, combined: Array, residual: Array, df: float
) -> HasCovariance:
    """Return a solved regression, with the triangle `r`, on the fit's covariance.

    Its columns are those of the stages' triangle at `plain`, and then the combinations `combined` of those. Its
    residual is the combination `residual` of them and, last, of the fit's own residual.
    """
    stages, centred = fit.stages, fit.centred_coef
    norm = vector_norm(stages.triangle @ residual)

    def combinations() -> Combinations:
        of_columns = on_all_columns(stages, residual[:-1], len(centred)) - residual[-1] * centred
        on_all = on_all_columns(stages, combined, len(centred))
        return Combinations(fit.centring, stages.columns[plain], on_all, residual[-1], of_columns)

    dispersion = norm * norm / df if df > 0 else math.nan
    regression = (_AbsorbedAuxiliaryResult if isinstance(fit, HasAbsorbedEffects) else _AuxiliaryResult)(
        model=fit.model,
        design=fit.design,
        recipe=None,
        row_counts=fit.row_counts,
        names=tuple(map(str, range(len(coef)))),
        solution=Solution(Triangular(r), coef, np.arange(len(coef)), norm, norm, dispersion, df),
        function=fit.function,
        error_model=fit.error_model,
        deviance=norm * norm,
        fit=fit,
        combinations=combinations,
    )
    return require(with_same_covariance(regression, like=fit), HasCovariance) if df > 0 else regression


def effects_of_instruments(fit: HasStages, response: Array) -> Effects:
    """Regress a combination of the endogenous regressors and, last, the residual on all the instruments.

    Return the effects of the excluded ones.
    """
    stages, count = fit.stages, len(fit.stages.instruments)
    r, coef = stages.of_instruments, stages.on_instruments(stages.triangle[:, count:] @ response)
    residual = np.append(-coef, response)
    regression = _regression(fit, r, coef, np.arange(count), np.zeros((count, 0)), residual, fit.first_stage_df)
    return Effects(regression, r[stages.excluded_places])


def surplus_effects(fit: HasStages) -> Effects:
    """Return the residual's effects in those directions of the instruments that the estimates don't use up.

    Their covariance is taken from the residual itself, as in Hansen's (1982) test.
    """
    stages, count = fit.stages, len(fit.stages.instruments)
    r, coef = stages.of_instruments, stages.on_instruments(stages.triangle[:, -1])
    residual = np.append(np.zeros(len(stages.columns)), 1.0)
    regression = _regression(fit, r, coef, np.arange(count), np.zeros((count, 0)), residual, fit.df_residual)
    return Effects(regression, r[stages.excluded_places]).apart_from(stages.first_effects)


def effects_of_first_residuals(fit: HasStages) -> Effects:
    """Add the residuals of the first stages to the regressors, in least squares, and return their effects.

    One that depends on the others is left out, as where two endogenous regressors add up to an instrument.
    """
    stages, count, size = fit.stages, len(fit.stages.instruments), len(fit.stages.columns)
    distinct = independent_columns(stages.triangle, stages.noise, np.arange(size))
    added = np.vstack([-stages.first_stage, np.eye(size - count)])[:, distinct[distinct >= count] - count]
    plain, columns = stages.regressor_places, stages.triangle[:, :-1]
    triangle = square_triangle(np.column_stack([columns[:, plain], columns @ added, stages.triangle[:, -1]]))
    r = triangle[:-1, :-1]
    coef = Triangular(r).backward(triangle[:-1, -1])
    residual = np.append(-added @ coef[len(plain) :], 1.0)
    residual[plain] -= coef[: len(plain)]
    regression = _regression(fit, r, coef, plain, added, residual, fit.df_residual - added.shape[1])
    return Effects(regression, r[len(plain) :])
