"""The lasso and the elastic net."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lsmodels.common import Array, check_choice, check_count, check_size, lazy
from lsmodels.design.in_memory import FrameDesign
from lsmodels.design.model_frame import DesignSpec
from lsmodels.design.request import PerRow, Request, make_request
from lsmodels.errors import ModelError
from lsmodels.fit.contract.error_models import FamilyErrors, SquaredErrors
from lsmodels.fit.contract.model import Model
from lsmodels.fit.facade import new_fit
from lsmodels.models.glm.response import check_response
from lsmodels.models.lasso.choice import validate
from lsmodels.models.lasso.estimates import approach, penalised_estimates, unpenalised_estimates
from lsmodels.models.lasso.fit import LassoFit
from lsmodels.models.lasso.folds import Folds, are_labels, assign_folds, check_folds
from lsmodels.models.lasso.problem import LassoSetup, set_up, weighted_rows
from lsmodels.models.lasso.result import LassoPath, LassoResult
from lsmodels.models.penalties import ByCoefficient, by_coefficient
from lsmodels.notes import Note, warn
from lsmodels.solvers.glm.families import Family
from lsmodels.solvers.lasso.path import PathStart, SolvedPath
from lsmodels.solvers.threads import serial_blas
from lsmodels.storage.declaration import stored

FAMILIES = ("gaussian", "binomial", "poisson")
RULES = ("cv", "1se")


@stored(
    "Lasso",
    *("penalty", "alpha", "family", "scale", "penalty_factor", "grid", "folds", "seed"),
    saved_as={"folds": "folds_to_save"},
)
@dataclass(frozen=True, eq=False)
class Lasso(Model[FrameDesign, LassoResult]):
    penalty: float | str = "cv"
    alpha: float = 1.0
    family: str = "gaussian"
    scale: bool = True
    penalty_factor: ByCoefficient | None = None
    grid: ArrayLike | None = None
    folds: Folds = 10
    seed: int = 0

    name: ClassVar[str] = "lasso"

    def __post_init__(self) -> None:
        if isinstance(self.penalty, str):
            if self.penalty in FAMILIES:
                raise ModelError(f'the third argument is the penalty; write family="{self.penalty}"')
            check_choice("a penalty that isn't a number", self.penalty, RULES)
        elif np.ndim(self.penalty):
            raise ModelError("penalty is one number; give several to choose from as grid=, or use penalty_factor=")
        else:
            check_size("penalty", self.penalty, zero=True)
        if not isinstance(self.alpha, Real) or not 0 <= self.alpha <= 1:
            raise ModelError(
                f"alpha must lie between 0 (ridge) and 1 (lasso), not {self.alpha!r}; scikit-learn's alpha is penalty="
            )
        check_choice("family", self.family, FAMILIES)
        check_choice("scale", self.scale, (False, True))
        check_folds(self.folds)
        check_count("seed", self.seed, 0)
        _falling(self.grid)

    @lazy
    def _family(self) -> Family:
        return Family.named(self.family)

    @property
    def folds_to_save(self) -> Folds:
        """Labels belong to the rows, so a saved file has only their number."""
        return int(pd.Series(self.folds).nunique()) if are_labels(self.folds) else self.folds

    def changed(self, arguments: Mapping[str, object]) -> Self:
        """Return the model with other options. A Series of folds stays one, to be matched with the data's index."""
        folds = arguments.get("folds")
        if not isinstance(folds, pd.Series):
            return super().changed(arguments)
        return replace(super().changed({**arguments, "folds": "loo"}), folds=folds.copy())

    def design_spec(self, request: Request) -> DesignSpec:
        return replace(super().design_spec(request), several_responses=self._family.distribution.is_proportion)

    def estimate(self, design: FrameDesign) -> LassoResult:
        with serial_blas():  # a path is thousands of small products and solves, which the BLAS's threads only delay
            return self._estimate(design)

    def _estimate(self, design: FrameDesign) -> LassoResult:
        family, model = self._family, self
        totals, _ = check_response(design, family)  # without tests, counts needn't be whole
        notes: list[Note] = []
        path = curve = None
        if isinstance(self.penalty, str):
            folds = assign_folds(design, weighted_rows(design, family), self.folds, self.seed)
            model = replace(self, folds=folds.folds)
            setup = self._set_up(design, folds.codes).with_free_columns_checked()
            start = PathStart.of(setup.rows, setup.rule, setup.unit)
            found, curve, notes = validate(setup, start, _falling(self.grid), folds.label)
            position = curve.least if self.penalty == "cv" else curve.within_one_se
            penalty, path = float(found.path.penalties[position]), _user_path(setup, found.path)
            estimates = penalised_estimates(setup, penalty, found.path.coefficients[position])
        elif penalty := float(self.penalty):
            setup = self._set_up(design).with_free_columns_checked()
            start = PathStart.of(setup.rows, setup.rule, setup.unit)
            estimates = penalised_estimates(setup, penalty, approach(setup, start, penalty))
        else:
            setup = self._set_up(design)
            start = PathStart.of(setup.rows, setup.rule, setup.unit)
            estimates = unpenalised_estimates(setup)
        return LassoResult(
            model=model,
            design=design,
            recipe=design.recipe,
            row_counts=replace(design.row_counts, nobs=totals.nobs),  # a row without trials doesn't count
            names=design.names,
            solution=estimates.solution,
            function=estimates.function,
            error_model=SquaredErrors() if setup.rows.is_gaussian else FamilyErrors(family),
            deviance=estimates.deviance,
            converged=estimates.converged,
            notes=(*setup.notes, *notes, *estimates.notes),
            penalty=penalty,
            alpha=float(self.alpha),
            rule=self.penalty if isinstance(self.penalty, str) else None,
            null_deviance=start.null_deviance,
            units=setup.rule.units(setup.rows.spread) if self.scale else None,
            solved_path=path,
            curve=curve,
            solve_path=partial(self.path_on, design),
        )

    def _set_up(self, design: FrameDesign, fold_codes: Array | None = None) -> LassoSetup:
        factors = by_coefficient("penalty_factor", self.penalty_factor, 1.0, design.recipe)
        if factors.any():  # as in glmnet, they average 1
            factors *= (len(factors) - design.recipe.intercept) / factors.sum()
        return set_up(design, self._family, float(self.alpha), factors, self.scale, fold_codes)

    def path_on(self, design: FrameDesign) -> LassoPath:
        """Return the path, without any cross-validation."""
        with np.errstate(all="ignore"), serial_blas():
            setup = self._set_up(design).with_free_columns_checked()
            found = setup.paths(PathStart.of(setup.rows, setup.rule, setup.unit), _falling(self.grid), [])
        if not found.converged:
            warn([Note("Some of the fits along the path did not converge.", "convergence")])
        return _user_path(setup, found.path)


def _falling(grid: ArrayLike | None) -> Array | None:
    """Return the user's penalties from the largest down, each once."""
    if grid is None:
        return None
    try:
        penalties = np.array(list(grid.values()) if isinstance(grid, Mapping) else grid, dtype=float)  # as of a Series
    except (TypeError, ValueError):
        penalties = np.zeros(0)
    if penalties.ndim != 1 or not len(penalties) or not (np.isfinite(penalties) & (penalties > 0)).all():
        raise ModelError("grid must be a list of positive penalties, such as np.geomspace(1, 0.001, 50)")
    return np.unique(penalties)[::-1].copy()


def _user_path(setup: LassoSetup, path: SolvedPath) -> LassoPath:
    return LassoPath.of(path.penalties, setup.user_coefficients(path.coefficients), path.explained)


def lasso(
    formula: str,
    data: object,
    penalty: float | str = "cv",
    *,
    alpha: float = 1.0,
    family: str = "gaussian",
    scale: bool = True,
    penalty_factor: ByCoefficient | None = None,
    grid: ArrayLike | None = None,
    folds: Folds = 10,
    seed: int = 0,
    weights: PerRow = None,
    offset: PerRow = None,
    subset: PerRow = None,
    missing: str = "drop",
    contrasts: object = None,
    env: Mapping[str, object] | None = None,
) -> LassoFit:
    """Fit a lasso or an elastic net, which shrinks the coefficients and sets some to zero, and return a `LassoFit`.

    Use it to predict from many columns, which may outnumber the rows. The fit has no standard errors, tests or
    intervals; judge it by `cross_validate`.

    It minimises glmnet's objective: half the mean deviance, plus `penalty` times the sum over the slopes b of alpha·|b|
    + (1 − alpha)·b²/2. As in glmnet, for a Gaussian response the squares are also divided by its standard deviation.

    Args:
        formula: The model in R's syntax, as in "y ~ .". The intercept is never penalised, and each column of a factor
            is selected by itself.
        data: As in `rq`.
        penalty: A number, which is glmnet's lambda; "cv" for the one with the least cross-validated deviance; or "1se"
            for the largest whose deviance is within a standard error of that, which selects fewer columns.
        alpha: From 1, the lasso, down to 0, a ridge. Below 1, correlated columns tend to be selected together.
        family: "gaussian", "binomial" or "poisson", with responses as in `glm`.
        scale: Whether to penalise the coefficients of the standardised columns. They are still reported in the data's
            units.
        penalty_factor: Multipliers of the penalty, as a sequence or a dict by coefficient or term (those left out get
            1). 0 keeps a column in the model, unshrunk. They are rescaled to average 1.
        grid: The penalties of the path, and those to choose from. By default they are glmnet's: up to 100, down from
            the least that selects nothing.
        folds: The folds of the cross-validation that chooses the penalty: a number, "loo" for leave-one-out, or a label
            for each row.
        seed: The seed of the random folds.
        weights: As in `glm`.
        offset, subset, missing, contrasts, env: As in `lm`.

    Example:
        >>> fit = ls.lasso("mpg ~ .", ls.dataset("mtcars"), penalty=1.0)
        >>> fit.coef[fit.selected].round(2).to_dict()
        {'cyl': -0.87, 'hp': -0.01, 'wt': -2.59}
    """
    options = {"penalty_factor": penalty_factor, "grid": grid, "folds": folds}
    model = Lasso(penalty, alpha, family, scale, seed=seed).changed(options)
    request = make_request(formula, data, weights, offset, subset, missing, contrasts, env)
    return new_fit(model.fit(request), LassoFit)
