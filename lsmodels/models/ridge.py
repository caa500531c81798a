"""Ridge regression."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from lsmodels.common import Array, check_choice, lazy, listing
from lsmodels.design.interface import InMemoryDesign
from lsmodels.design.recipe import Recipe
from lsmodels.design.request import PerRow, make_request
from lsmodels.errors import FitError, ModelError
from lsmodels.inference.covariance import Covariance
from lsmodels.models.shared import diagnostics, summaries
from lsmodels.models.shared.fit import Fit
from lsmodels.models.shared.model import Model, emit_warnings, own_copy, require_dense
from lsmodels.models.shared.surface import LinearSurface
from lsmodels.notes import Note
from lsmodels.report import numbers
from lsmodels.solvers.linear.reduction import fold_triangle
from lsmodels.solvers.linear.routes import LARGEST_DENSE, reduce_rows
from lsmodels.solvers.linear.solve import least_squares_rows
from lsmodels.solvers.rows import dense
from lsmodels.solvers.shrinkage.ridge import Path, Spectral
from lsmodels.solvers.solution import Solution, column_norms, widen

CAVEAT = Note(
    "Ridge estimates are biased. Standard errors ignore the bias and shrink to zero as the penalty grows, so p-values "
    "may be too small and intervals too narrow; use ls.lm to test, and ls.cross_validate to judge predictions.",
    about_tests=True,
)
WIDE = Note(
    "With more columns than rows the data determines no single coefficient, and the residual variance is poorly "
    "estimated, so p-values may be too small by far; judge the fit by ls.cross_validate.",
    about_tests=True,
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RidgeFit(Fit):
    """A ridge regression. Beside all that a `Fit` has: `penalty`, `penalties`, `effective_df` and `gcv`."""

    _model: "Ridge"
    _root: Spectral
    _penalties: Array
    _deviance: float
    penalty: float
    effective_df: float

    @property
    def penalties(self) -> pd.Series:
        """The multiplier of each squared coefficient in the objective."""
        return self._series(self._penalties, "penalty")

    @property
    def deviance(self) -> float:
        return self._deviance

    @property
    def gcv(self) -> float:
        """The generalised cross-validation estimate of the mean squared error."""
        return self.nobs * self.deviance / self.df_residual**2 if self.df_residual > 0 else math.nan

    @property
    def _parameters(self) -> float:
        return self.effective_df + 1

    @lazy
    def _classical(self) -> Covariance:
        return Covariance(self._root, self.df_residual, self.sigma)

    def _nested_table(self, fits: Sequence[Any], kind: str | None) -> tuple[dict[str, Any], str]:
        raise FitError("sums of squares of penalised fits have no F distribution; compare them by ls.cross_validate")

    def _leave_one_out(self) -> Array | None:
        if isinstance(self._model.penalty, str) or self._model.scale:  # those are chosen afresh without each row
            return None
        return diagnostics.deleted_residuals(self)

    @property
    def _title(self) -> str:
        return "Ridge regression"

    def _footer(self) -> list[str]:
        how = {"gcv": ", chosen by GCV", "loo": ", chosen by leave-one-out"}.get(str(self._model.penalty), "")
        penalty = numbers.number(self.penalty) if np.isscalar(self._model.penalty) else "by coefficient"
        return [
            f"Penalty: {penalty}{how}{', on standardised columns' * self._model.scale}",
            f"Effective degrees of freedom: {numbers.number(self.effective_df)}, GCV: {numbers.number(self.gcv)}",
            summaries.residual_error(self),
        ]

    def _statistics(self) -> dict[str, float]:
        return {"penalty": self.penalty, "effective_df": self.effective_df, "gcv": self.gcv}


def _by_coefficient(what: str, given: Any, default: float, recipe: Recipe) -> Array:
    """From a dict by coefficient or term, or a sequence with or without an entry for the intercept."""
    values, first = np.full(recipe.width, default), int(recipe.intercept)
    values[:first] = 0.0
    try:
        if isinstance(given, Mapping):
            where = {term.label: term.columns for term in recipe.terms} | {
                name: at for at, name in enumerate(recipe.names)
            }
            for name, value in given.items():
                values[where[name]] = value
        elif given is not None:
            values[first if np.size(given) != len(values) or not np.ndim(given) else 0 :] = given
    except KeyError as unknown:
        raise ModelError(
            f"{what} names {unknown}, which is not among the coefficients: {listing(recipe.names)}"
        ) from None
    except (TypeError, ValueError):
        raise ModelError(f"{what} needs one number, or one for each of {listing(recipe.names[first:])}") from None
    if not (np.isfinite(values) & (values >= 0)).all() or values[:first].any():
        raise ModelError(f"{what} must be finite and not negative, and the intercept is never penalised")
    return values


def _table(design: Any, shift: Array | None, origin: float) -> Array:
    """The weighted [A b], reduced to a triangle if it is tall."""

    prepare, (rows, width) = least_squares_rows(origin), design.shape
    if rows <= width and isinstance(design, InMemoryDesign):
        x, y, weights, _ = prepare(design.whole(shift))
        return np.column_stack([dense(x), y]) * (1.0 if weights is None else np.sqrt(weights)[:, None])
    if rows * width < 2**16:
        return fold_triangle(design, prepare, shift)[0]
    return np.asarray(reduce_rows(design, prepare, shift, "dense")[0].triangle)


@dataclass(frozen=True, eq=False)
class Ridge(Model):
    penalty: Any = "gcv"
    penalty_factor: Any = None
    scale: bool = False

    name: ClassVar[str] = "ridge"
    partitions: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_choice("scale", self.scale, (False, True))
        if isinstance(self.penalty, str) or self.penalty is None:
            check_choice("a penalty that isn't a number", self.penalty, ("gcv", "loo"))

    def estimate(self, design: Any) -> RidgeFit:
        recipe, nobs, (rows, width) = design.recipe, design.row_counts.nobs, design.shape
        if rows <= width or width > LARGEST_DENSE // 2:
            require_dense(design, self.name, square=False)
        factors, penalty = _by_coefficient("penalty_factor", self.penalty_factor, 1.0, recipe), 1.0
        if not isinstance(self.penalty, str):
            given = _by_coefficient("penalty", self.penalty, 0.0, recipe)
            penalty = float(given.max(initial=0.0))
            factors *= given / (penalty or 1.0)
        shift, origin = design.centre()
        table = _table(design, shift, origin)
        if self.scale:
            factors *= _variances(table[:, :-1], recipe.intercept, nobs)
        path, notes = Path(table, factors, shift), [CAVEAT, WIDE] if width >= nobs else [CAVEAT]
        if isinstance(self.penalty, str):
            gcv = self.penalty == "gcv"
            penalty, at_end = path.best(
                lambda grid: path.gcv(grid, nobs) if gcv else path.leave_one_out(grid, design, origin)
            )
            notes += [
                Note("The best penalty is at the end of the range searched: next to none, or all there is.")
            ] * at_end
        centred, factor, root, error = path.at(penalty or 1.0)
        kept, effective = path.kept, float(path.effective_df(np.array([penalty or 1.0]))[0])
        deviance, df = float(np.square(path.b - path.a @ centred).sum()), nobs - effective
        level = path.a[:, 0] if shift is not None else 0.0
        solution = Solution(
            factor,
            widen(factor.unshift(centred) + origin * (kept == 0), kept, width),
            kept,
            math.sqrt(deviance + penalty * path.factors @ centred**2),
            float(np.linalg.norm(path.b + origin * level)),
            deviance / df if df > 0 else math.nan,
            df,
            stopping_error=error,
        )
        return RidgeFit._of(
            self,
            design,
            solution,
            LinearSurface(widen(centred, kept, width, 0.0), shift, origin),
            _notes=tuple(notes),
            _root=root,
            _penalties=penalty * factors,
            _deviance=deviance,
            penalty=penalty,
            effective_df=effective,
        )


def _variances(a: Array, intercept: bool, nobs: int) -> Array:
    """Of the columns, with divisor n as in MASS's lm.ridge; 1 for a constant one."""
    total = a[:, 0] @ a[:, 0] if intercept else nobs
    lengths = column_norms(a - np.outer(a[:, 0], a[:, 0] @ a / total) if intercept else a)
    return np.where(lengths > 1e-14 * column_norms(a), lengths**2 / total, 1.0)


def ridge(
    formula: str,
    data: Any,
    penalty: Any = "gcv",
    *,
    penalty_factor: Any = None,
    scale: bool = False,
    weights: PerRow = None,
    offset: PerRow = None,
    subset: PerRow = None,
    missing: str = "drop",
    contrasts: Any = None,
    env: Mapping[str, Any] | None = None,
) -> RidgeFit:
    """Minimise the weighted sum of squares plus `penalty` times the sum of squared coefficients.

    The intercept is not penalised, and the columns may outnumber the rows. Arguments not listed here are as in `lm`.

    Args:
        penalty: A number; "gcv" or "loo" to choose it by generalised or exact leave-one-out cross-validation; or one
            for each coefficient, as a sequence or a dict by coefficient or term (those left out get none).
        penalty_factor: Multipliers of the penalty, in the same forms (those left out get 1). 0 exempts a coefficient.
        scale: Penalise the coefficients of the standardised columns. They are still reported in the data's units.
    """
    model = Ridge(own_copy(penalty), own_copy(penalty_factor), scale)
    return emit_warnings(model.fit(make_request(formula, data, weights, offset, subset, missing, contrasts, env)))
