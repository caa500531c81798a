"""Ridge regression."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from lsmodels.common import Array, check_choice
from lsmodels.design.build import FormulaDesign
from lsmodels.design.interface import InMemoryDesign
from lsmodels.design.request import PerRow, make_request
from lsmodels.fit.contract.error_models import SquaredErrors
from lsmodels.fit.contract.function import LinearFunction
from lsmodels.fit.contract.model import Model, private_copy, require_dense
from lsmodels.fit.facade import Fit, new_fit
from lsmodels.models.penalties import ByCoefficient, by_coefficient
from lsmodels.models.ridge.result import RidgeResult
from lsmodels.notes import Note
from lsmodels.solvers.factorisation import column_norms
from lsmodels.solvers.linear.reduction import fold_triangle, response_less
from lsmodels.solvers.linear.routes import LARGEST_DENSE, reduce_rows
from lsmodels.solvers.linear.solve import least_squares_rows
from lsmodels.solvers.rows import dense
from lsmodels.solvers.shrinkage.ridge import RidgePath
from lsmodels.solvers.solution import Solution, widen
from lsmodels.storage.declaration import stored

MOST_VALUES_FOR_QR = 2**16  # in a smaller design QR costs no more than trying Cholesky first
CONSTANT_SHARE = 1e-14  # of a column's length; one whose deviations are no longer than this varies by rounding alone

BIASED = Note(
    "Ridge estimates are biased. Standard errors ignore the bias and shrink to zero as the penalty grows, so p-values "
    "may be too small and intervals too narrow; use ls.lm to test, and ls.cross_validate to judge predictions.",
    about_tests=True,
)
WIDE = Note(
    "With more columns than rows the data determines no single coefficient, and the residual variance is poorly "
    "estimated, so p-values may be too small by far; judge the fit by ls.cross_validate.",
    about_tests=True,
)
AT_END_OF_RANGE = Note(
    "The best penalty is at an end of the range that was searched, so the fit is either nearly that of least squares, "
    "or shrunk nearly to zero."
)


class RidgeFit(Fit, of=RidgeResult):
    """A ridge regression, from `ridge`. It has all that a `Fit` has.

    Its summary has the coefficients, the penalty and how it was chosen, and the effective degrees of freedom. The
    standard errors ignore the bias of shrinkage, so judge the fit by `ls.cross_validate` and not by its p-values.
    `plot()` draws "residuals", "qq", "scale_location" and "leverage", and `plot("path")` the coefficients against the
    penalty.
    """

    _result: RidgeResult

    @property
    def penalty(self) -> float:
        """The penalty that was given or chosen; the largest, if there is one for each coefficient."""
        return self._result.penalty

    @property
    def penalties(self) -> pd.Series:
        """The multiplier of each squared coefficient in the objective."""
        return self._result.layout.series(self._result.penalties, "penalty")

    @property
    def effective_df(self) -> float:
        """The trace of the hat matrix, which stands for the number of coefficients."""
        return self._result.effective_df

    @property
    def gcv(self) -> float:
        """The generalised cross-validation estimate of the mean squared error."""
        return self._result.gcv


@stored("Ridge", "penalty", "penalty_factor", "scale")
@dataclass(frozen=True, eq=False)
class Ridge(Model[FormulaDesign, RidgeResult]):
    penalty: ByCoefficient = "gcv"
    penalty_factor: ByCoefficient | None = None
    scale: bool = False

    name: ClassVar[str] = "ridge"
    takes_partitions: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_choice("scale", self.scale, (False, True))
        if isinstance(self.penalty, str) or self.penalty is None:
            check_choice("a penalty that isn't a number", self.penalty, ("gcv", "loo"))

    def estimate(self, design: FormulaDesign) -> RidgeResult:
        recipe, nobs, (rows, width) = design.recipe, design.row_counts.nobs, design.shape
        if rows <= width or width > LARGEST_DENSE // 2:
            require_dense(design, self.name, square=False)
        # Each coefficient's penalty is one number times its multiplier, so that a path can vary that number alone.
        multipliers = by_coefficient("penalty_factor", self.penalty_factor, 1.0, recipe)
        criterion = self.penalty if isinstance(self.penalty, str) else None
        if criterion is None:
            given = by_coefficient("penalty", self.penalty, 0.0, recipe)
            penalty = float(given.max(initial=0.0))
            multipliers *= given / (penalty or 1.0)
        shift, origin = design.centre()
        table = _weighted_table(design, shift, origin)
        if self.scale:
            multipliers *= _variances(table[:, :-1], recipe.intercept, nobs)
        path = RidgePath(table, multipliers, shift)

        notes = [BIASED, WIDE] if width >= nobs else [BIASED]
        if criterion is not None:
            if criterion == "gcv":
                penalty, at_end = path.best_penalty(lambda grid: path.gcv(grid, nobs))
            else:
                penalty, at_end = path.best_penalty(lambda grid: path.leave_one_out(grid, design, origin))
            if at_end:
                notes.append(AT_END_OF_RANGE)
        on_path = penalty or 1.0  # with a penalty of zero the multipliers are zero too, and any number will do
        shrunk, effective_df = path.solve(on_path), float(path.effective_df(np.array([on_path]))[0])

        deviance, df = float(np.square(path.b - path.a @ shrunk.coef).sum()), nobs - effective_df
        coef, response = shrunk.factorisation.unshift(shrunk.coef), path.b
        if shift is not None:
            coef[0] += origin
            response = response + origin * path.a[:, 0]
        solution = Solution(
            factorisation=shrunk.factorisation,
            coef=widen(coef, path.kept, width),
            kept=path.kept,
            residual_norm=math.sqrt(deviance + penalty * path.factors @ shrunk.coef**2),
            response_norm=float(np.linalg.norm(response)),
            dispersion=deviance / df if df > 0 else math.nan,
            df_residual=df,
            stopping_error=shrunk.error,
        )
        return RidgeResult(
            model=self,
            design=design,
            recipe=recipe,
            row_counts=design.row_counts,
            names=recipe.names,
            solution=solution,
            function=LinearFunction(widen(shrunk.coef, path.kept, width, 0.0), shift, origin),
            error_model=SquaredErrors(),
            deviance=deviance,
            notes=tuple(notes),
            covariance_root=shrunk.root,
            penalty=penalty,
            penalties=penalty * multipliers,
            effective_df=effective_df,
            criterion=criterion,
            by_coefficient=not np.isscalar(self.penalty),
            standardised=self.scale,
        )


def _weighted_table(design: FormulaDesign, shift: Array | None, origin: float) -> Array:
    """Return the weighted and shifted [A b], reduced to a triangle if it is tall."""
    rows, width = design.shape
    if rows <= width and isinstance(design, InMemoryDesign):
        block = design.whole(shift)
        table = np.column_stack([dense(block.x), response_less(block, origin)])
        if block.weights is not None:
            table *= np.sqrt(block.weights)[:, None]
        return table
    if rows * width < MOST_VALUES_FOR_QR:
        return fold_triangle(design, least_squares_rows(origin), shift)[0]
    return np.asarray(reduce_rows(design, least_squares_rows(origin), shift, "dense")[0].triangle)


def _variances(a: Array, intercept: bool, nobs: int) -> Array:
    """Return the variances of the columns, with divisor n as in MASS's lm.ridge; 1 for a constant column."""
    if intercept:
        total_weight = float(a[:, 0] @ a[:, 0])
        lengths = column_norms(a - np.outer(a[:, 0], a[:, 0] @ a / total_weight))
    else:
        total_weight, lengths = nobs, column_norms(a)
    return np.where(lengths > CONSTANT_SHARE * column_norms(a), lengths**2 / total_weight, 1.0)


def ridge(
    formula: str,
    data: object,
    penalty: ByCoefficient = "gcv",
    *,
    penalty_factor: ByCoefficient | None = None,
    scale: bool = False,
    weights: PerRow = None,
    offset: PerRow = None,
    subset: PerRow = None,
    missing: str = "drop",
    contrasts: object = None,
    env: Mapping[str, object] | None = None,
) -> RidgeFit:
    """Fit a ridge regression, which shrinks the coefficients towards zero, and return a `RidgeFit`.

    Use it to predict from collinear columns, which may outnumber the rows. It minimises the weighted sum of squares
    plus `penalty` times the sum of squared coefficients. The intercept is not penalised.

    Args:
        formula: As in `rq`.
        data: As in `lm`.
        penalty: A number; "gcv" or "loo" to choose it by generalised or exact leave-one-out cross-validation; or one
            for each coefficient, as a sequence or a dict by coefficient or term (those left out get none).
        penalty_factor: Multipliers of the penalty, as a sequence or a dict by coefficient or term (those left out get
            1). 0 exempts a coefficient.
        scale: As in `lasso`.
        weights, offset, subset, missing, contrasts, env: As in `lm`.

    Example:
        >>> fit = ls.ridge("mpg ~ wt + hp + disp", ls.dataset("mtcars"), penalty=5.0, scale=True)
        >>> fit.coef.round(3).to_dict()
        {'(Intercept)': 34.57, 'wt': -2.626, 'hp': -0.025, 'disp': -0.01}
    """
    model = Ridge(private_copy(penalty), private_copy(penalty_factor), scale)
    request = make_request(formula, data, weights, offset, subset, missing, contrasts, env)
    return new_fit(model.fit(request), RidgeFit)
