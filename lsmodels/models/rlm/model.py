"""Robust linear regression, by M-estimates and MM-estimates."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from lsmodels.common import Array, check_choice, check_count, check_size, counted, joined
from lsmodels.design.in_memory import FrameDesign
from lsmodels.design.request import PerRow, make_request
from lsmodels.errors import FitError, ModelError
from lsmodels.fit.contract.function import LinearFunction
from lsmodels.fit.contract.model import Model, require_dense
from lsmodels.fit.facade import Fit, new_fit
from lsmodels.models.rlm.errors import RobustErrors, effective_sigma
from lsmodels.models.rlm.result import DISCOUNTED, MOST_NAMED_ROWS, DiscountedRows, RobustResult
from lsmodels.notes import Note
from lsmodels.solvers.linear.solve import LinearSolution, solve_linear
from lsmodels.solvers.robust.psi import PSI_FUNCTIONS, Bisquare, Huber, Psi
from lsmodels.solvers.robust.scales import S_BISQUARE, GivenScale, HuberScale, MedianScale
from lsmodels.solvers.robust.solve import RobustSolution, robustness_weights, solve_m, solve_mm
from lsmodels.storage.declaration import stored

_SCALE_NAMES = {"mad": "MAD", "huber": "Huber's proposal 2"}


class RobustFit(Fit, of=RobustResult):
    """A robust linear fit, from `rlm`. It has all that a `Fit` has, but no likelihood.

    Its summary has a t test of each coefficient and the robust scale of the residuals, and names the rows that were
    discounted most. `plot()` draws "residuals", "qq", "scale_location" and "weights", how far each row was discounted.
    `sigma` is the robust scale, and `deviance` is twice the objective, in the units of a sum of squares.
    """

    _result: RobustResult

    @property
    def method(self) -> str:
        """The kind of estimate: "M" or "MM"."""
        return self._result.method

    @property
    def psi(self) -> str:
        """The function that discounts large residuals: "huber", "bisquare" or "hampel"."""
        return self._result.error_model.psi.name

    @property
    def robustness_weights(self) -> pd.Series:
        """How much each row counts, from 0 to 1, apart from its prior weight; NaN where that is zero."""
        return self._result.rows("robustness_weights").per_row(self._result.robustness, "robustness_weight")


@stored("Rlm", "method", "psi", "k", "scale_est", "seed")
@dataclass(frozen=True, eq=False)
class Rlm(Model[FrameDesign, RobustResult]):
    method: str = "M"
    psi: str | None = None
    k: float | None = None
    scale_est: str | None = None
    seed: int = 0

    name: ClassVar[str] = "rlm"

    def __post_init__(self) -> None:
        check_choice("method", self.method, ("M", "MM", "m", "mm"))
        check_choice("psi", self.psi, (None, *PSI_FUNCTIONS))
        check_choice("scale_est", self.scale_est, (None, *_SCALE_NAMES))
        check_count("seed", self.seed, 0)
        if self.k is not None:
            check_size("k", self.k)
        if not self.is_mm:
            return
        if self.psi not in (None, Bisquare.name) or self.scale_est is not None:
            raise ModelError(
                'method="MM" always has the bisquare function and the scale of its S-estimate; leave out psi= and '
                'scale_est=, or use method="M"'
            )
        if self.k is not None and self.k < S_BISQUARE.k:
            raise ModelError(f'with method="MM", k must be at least {S_BISQUARE.k}, which is that of its S-estimate')

    @property
    def is_mm(self) -> bool:
        return self.method.upper() == "MM"

    @property
    def psi_function(self) -> Psi:
        function = PSI_FUNCTIONS[self.psi or (Bisquare.name if self.is_mm else Huber.name)]
        return function(float(self.k or function.usual_k))

    def _solve(self, design: FrameDesign, start: LinearSolution) -> RobustSolution:
        psi, df_residual = self.psi_function, start.solution.df_residual
        if df_residual <= 0:
            return solve_m(design, start, psi, GivenScale(0.0))
        if self.is_mm:
            return solve_mm(design, start, psi, self.seed)
        return solve_m(design, start, psi, HuberScale(df_residual) if self.scale_est == "huber" else MedianScale())

    def estimate(self, design: FrameDesign) -> RobustResult:
        require_dense(design, self.name)
        psi, start = self.psi_function, solve_linear(design, design.row_counts.nobs)
        solved = self._solve(design, start)
        names = [design.names[column] for column in start.solution.kept]
        if len(solved.unweighted) and solved.scale:
            raise FitError(
                f"every row that bears on {joined([names[k] for k in solved.unweighted])} is rejected as an outlier, "
                'so there is no estimate; use method="MM" or psi="huber", or drop the levels whose few rows disagree'
            )
        used = np.arange(len(design.y)) if design.weights is None else np.flatnonzero(design.weights)
        weights = robustness_weights(solved.residuals, psi, solved.scale, solved.tolerance)
        objective = psi.rho(solved.residuals / solved.scale).sum() if solved.scale else 0.0
        return RobustResult(
            model=self,
            design=design,
            recipe=design.recipe,
            row_counts=design.row_counts,
            names=design.names,
            solution=solved.solution,
            function=LinearFunction(solved.centred, start.shift, start.origin),
            error_model=RobustErrors(psi, solved.scale, solved.tolerance),
            deviance=float(2 * objective * solved.solution.dispersion),
            converged=solved.converged,
            notes=tuple(self._notes(solved, names, weights)),
            method=self.method.upper(),
            scale_name="S-estimate" if self.is_mm else _SCALE_NAMES[self.scale_est or "mad"],
            unweighted=start.solution.factorisation,
            effective_sigma=effective_sigma(solved, psi),
            mean_weight=float(np.average(weights, weights=None if design.weights is None else design.weights[used])),
            discounted=_discounted_rows(design, used, solved.residuals, weights),
        )

    def _notes(self, solved: RobustSolution, names: list[str], weights: Array) -> list[Note]:
        if solved.solution.df_residual <= 0:
            return [Note("No residual degrees of freedom are left, so there are no standard errors.", "model")]
        notes = []
        if not solved.converged:
            remedy = "another seed=" if self.is_mm else 'scale_est="huber" or method="MM"'
            text = f"The estimates and their scale did not settle, so they may be wrong; try {remedy}."
            notes.append(Note(text, "convergence", about_tests=True))
        if not solved.scale:
            notes.append(_exact_fit_note(int(weights.sum()), len(weights)))
        if len(loose := np.union1d(solved.ambiguous, solved.unweighted)):
            text = (
                f"Other values of {joined([names[k] for k in loose])} fit about as well, because the rows concerned "
                "are few and disagree; merge or drop the levels that have so few rows."
            )
            notes.append(Note(text, "rank"))
        return notes


def _exact_fit_note(exact: int, count: int) -> Note:
    if exact == count:
        return Note("The fit is exact up to rounding, so the scale is zero and there are no standard errors.", "model")
    text = (
        f"{exact:,} of the {counted(count, 'row')} lie exactly on the fit, so the scale is zero, the others count for "
        "nothing, and there are no standard errors. If the response has many ties, or the model many coefficients "
        "for its rows, use ls.lm or ls.glm."
    )
    return Note(text, "model")


def _discounted_rows(design: FrameDesign, used: Array, residuals: Array, weights: Array) -> DiscountedRows:
    discounted = np.flatnonzero(weights < DISCOUNTED)
    named = discounted[np.argsort(-np.abs(residuals[discounted]), kind="stable")[:MOST_NAMED_ROWS]]
    labels = tuple(map(str, design.index[used[named]].tolist()))
    return DiscountedRows(len(discounted), labels, tuple(weights[named].tolist()))


def rlm(
    formula: str,
    data: object,
    method: str = "M",
    *,
    psi: str | None = None,
    k: float | None = None,
    scale_est: str | None = None,
    seed: int = 0,
    weights: PerRow = None,
    offset: PerRow = None,
    subset: PerRow = None,
    missing: str = "drop",
    contrasts: object = None,
    env: Mapping[str, object] | None = None,
) -> RobustFit:
    """Fit a robust linear model, which discounts the rows far from it, and return a `RobustFit`.

    The summary names the rows that were discounted most, and `fit.robustness_weights` says how much each row counts.

    Args:
        formula, data: As in `rq`.
        method: "M" resists outliers in the response. "MM" also resists those in the predictors, up to half the rows.
        psi: For "M", how large residuals are discounted: "huber" (the default), or "bisquare" or "hampel", which reject
            far outliers altogether.
        k: The tuning constant of psi, in units of the residuals' scale; a smaller one discounts more. The default is
            1.345 for "huber", 4.685 for "bisquare", and 2 for "hampel", whose function bends at k, 2k and 4k.
        scale_est: For "M", the estimate of the residuals' scale: "mad" (the default), from their median size, or
            "huber", for Huber's proposal 2.
        seed: The seed of the random starts of "MM".
        weights, offset, subset, missing, contrasts, env: As in `lm`.

    Example:
        >>> fit = ls.rlm("stack.loss ~ .", ls.dataset("stackloss"))
        >>> fit.robustness_weights.nsmallest(2).round(2).to_dict()
        {20: 0.37, 3: 0.5}
    """
    model = Rlm(method, psi, k, scale_est, seed)
    request = make_request(formula, data, weights, offset, subset, missing, contrasts, env)
    return new_fit(model.fit(request), RobustFit)
