"""Quantile regression, and L1 regression as its median."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self, cast, overload

import numpy as np

from lsmodels.common import Array, check_fraction
from lsmodels.design.in_memory import FrameDesign
from lsmodels.design.request import PerRow, Request, make_request
from lsmodels.errors import FitError
from lsmodels.fit.contract.function import LinearFunction
from lsmodels.fit.contract.model import Model, require_dense
from lsmodels.fit.facade import Fit, new_fit, result_of, updated_call
from lsmodels.models.rq.result import MEDIAN, QuantileErrors, QuantileResult
from lsmodels.models.rq.rows import OrthonormalRows, SolvedProgram
from lsmodels.models.rq.several import QuantileFits, collect, is_several, read_taus
from lsmodels.notes import Note, warn
from lsmodels.solvers.linear.solve import LinearSolution, solve_linear
from lsmodels.solvers.quantile.exact import OriginalRows
from lsmodels.solvers.quantile.solve import solve_quantile
from lsmodels.solvers.rows import ArrayRows, dense
from lsmodels.solvers.solution import widen
from lsmodels.solvers.threads import quiet_blas
from lsmodels.storage.declaration import stored

SeveralTau = Sequence[float] | Array

NOT_UNIQUE = Note(
    "The optimum is not unique: other coefficients reach the same objective, and so fit equally well. This is one of "
    "those solutions (a vertex)."
)


class QuantileFit(Fit, of=QuantileResult):
    """A quantile regression, from `rq` or `l1`. It has all that a `Fit` has.

    Its summary has a t test of each coefficient, says how the standard errors were estimated, and gives the objective
    and a pseudo-R². `plot()` draws "residuals" and "histogram". `deviance` is the objective, and `sigma` and `loglik`
    are those of the asymmetric Laplace distribution.
    """

    _result: QuantileResult

    @property
    def tau(self) -> float:
        """The quantile that was fitted."""
        return self._result.tau

    @property
    def objective(self) -> float:
        """The minimised sum of weighted absolute residuals, times `tau` where positive and 1 − `tau` elsewhere."""
        return self._result.deviance

    @property
    def unique(self) -> bool:
        """Whether no other coefficients reach the same objective."""
        return self._result.unique

    @property
    def pseudo_r_squared(self) -> float:
        """Koenker and Machado's R¹: one minus the objective over that of the model with only the intercept."""
        return self._result.pseudo_r_squared

    def update(  # type: ignore[override]
        self, formula: str | None = None, data: object = None, **arguments: object
    ) -> Self | QuantileFits:
        """Fit again with some changes, and return the new fit.

        Args:
            formula: A new formula, in which `.` stands for what was there, as in ". ~ . + x".
            data: Other data.
            arguments: New values for any arguments of `rq`. Several `tau` give a `QuantileFits`.
        """
        if not is_several(arguments.get("tau")):
            return super().update(formula, data, **arguments)
        taus = read_taus(arguments.pop("tau"))
        return _fit_several(updated_call(self._result, formula, data, arguments)[1], taus)


@stored("Rq", "tau")
@dataclass(frozen=True, eq=False)
class Rq(Model[FrameDesign, QuantileResult]):
    tau: float = 0.5

    name: ClassVar[str] = "rq"

    def __post_init__(self) -> None:
        check_fraction("tau", self.tau)

    def estimate(self, design: FrameDesign) -> QuantileResult:
        require_dense(design, self.name)
        return self.estimate_on(design, OrthonormalRows.of(design, design.weights))

    def estimate_on(self, design: FrameDesign, rows: OrthonormalRows) -> QuantileResult:
        """Fit the design, given its orthonormal `rows`, which are the same for every quantile."""
        tau = float(self.tau)
        vertex = solve_quantile(rows.x, rows.y, tau, OriginalRows(design, rows.factorisation, rows.kept, rows.used))
        kept, width, nobs = rows.kept, design.shape[1], design.row_counts.nobs
        plane = _through_rows(design, np.sort(vertex.basis if rows.used is None else rows.used[vertex.basis]), kept)
        solution = replace(
            plane.solution,
            coef=widen(plane.solution.coef, kept, width),
            kept=kept,
            residual_norm=0.0,
            dispersion=(vertex.objective / nobs) ** 2,
            df_residual=nobs - len(kept),
        )
        if plane.shift is None or not design.recipe.intercept:
            function = LinearFunction(np.nan_to_num(solution.coef))
        else:
            centred, shift = widen(plane.centred, kept, width, 0.0), widen(plane.shift, kept, width, 0.0)
            function = LinearFunction(centred, shift, plane.origin)
        return QuantileResult(
            model=self,
            design=design,
            recipe=design.recipe,
            row_counts=design.row_counts,
            names=design.names,
            solution=solution,
            function=function,
            error_model=QuantileErrors(tau),
            deviance=vertex.objective,
            notes=() if vertex.unique else (NOT_UNIQUE,),
            unique=vertex.unique,
            program=SolvedProgram.of(rows, vertex.coef),
        )


def _fit_several(request: Request, taus: Sequence[float]) -> QuantileFits:
    """Fit each quantile to one design. None starts from another, so that each ends at the vertex of its own call."""
    with np.errstate(all="ignore"):
        design = cast(FrameDesign, Rq().design(request))
        require_dense(design, Rq.name)
        with quiet_blas(design.shape[0], Rq().largest_order(design)):
            rows = OrthonormalRows.of(design, design.weights)
            fits = collect(taus, lambda tau: Rq(tau).estimate_on(design, rows))
    warn(dict.fromkeys(note for fit in fits.values() for note in result_of(fit).eager_notes))
    return fits


def _through_rows(design: FrameDesign, basis: Array, kept: Array) -> LinearSolution:
    """The coefficients depend on the interpolated rows alone, so solve those again, as the user gave them."""
    block = design.block(basis)
    weights = None if block.weights is None else block.weights**2
    plane = solve_linear(ArrayRows(dense(block.x)[:, kept], block.y, weights, block.offset), len(basis))
    if len(plane.solution.kept) < len(kept):
        raise FitError(
            "the rows that the fit passes through are too nearly dependent; drop or centre collinear columns"
        )
    return plane


@overload
def rq(
    formula: str,
    data: object,
    tau: float = 0.5,
    *,
    weights: PerRow = None,
    offset: PerRow = None,
    subset: PerRow = None,
    missing: str = "drop",
    contrasts: object = None,
    env: Mapping[str, object] | None = None,
) -> QuantileFit: ...
@overload
def rq(
    formula: str,
    data: object,
    tau: SeveralTau,
    *,
    weights: PerRow = None,
    offset: PerRow = None,
    subset: PerRow = None,
    missing: str = "drop",
    contrasts: object = None,
    env: Mapping[str, object] | None = None,
) -> QuantileFits: ...
def rq(
    formula: str,
    data: object,
    tau: float | SeveralTau = 0.5,
    *,
    weights: PerRow = None,
    offset: PerRow = None,
    subset: PerRow = None,
    missing: str = "drop",
    contrasts: object = None,
    env: Mapping[str, object] | None = None,
) -> QuantileFit | QuantileFits:
    """Fit a quantile of the response as a linear function of the predictors, at the exact optimum.

    One `tau` gives a `QuantileFit`. Several give a `QuantileFits`, a collection of fits in rising order. The standard
    errors allow each row its own error density, as R's `se="nid"` does; `fit.with_vcov` offers others.

    Args:
        formula: The model in R's syntax, as in "y ~ x + factor(g)".
        data: A pandas, Polars or Arrow table, or a dict of arrays. It must be in memory.
        tau: The quantile, strictly between 0 and 1, or a list of them. The default is the median.
        weights: A multiplier of each row's loss, as an expression over the columns, an array or a Series.
        offset, subset, missing, contrasts, env: As in `lm`.

    Example:
        >>> cars = ls.dataset("cars")
        >>> ls.rq("dist ~ speed", cars, tau=0.9).coef.round(2).to_dict()
        {'(Intercept)': -8.86, 'speed': 4.71}
        >>> ls.rq("dist ~ speed", cars, tau=[0.1, 0.9]).coef["speed"].round(2).to_dict()
        {0.1: 2.75, 0.9: 4.71}
    """
    request = make_request(formula, data, weights, offset, subset, missing, contrasts, env)
    if is_several(tau):
        return _fit_several(request, read_taus(tau))
    return new_fit(Rq(cast(float, tau)).fit(request), QuantileFit)


def l1(
    formula: str,
    data: object,
    *,
    weights: PerRow = None,
    offset: PerRow = None,
    subset: PerRow = None,
    missing: str = "drop",
    contrasts: object = None,
    env: Mapping[str, object] | None = None,
    **arguments: Any,
) -> QuantileFit:
    """Fit a linear model by least absolute deviations, and return a `QuantileFit`.

    This is `rq` at the median. It estimates the median of a numeric response, not its mean, so outliers in the response
    hardly move it. Print `fit.summary()` for the estimates and their tests. `fit.predict(newdata)` predicts medians,
    the largest `fit.residuals` show the outliers, and `fit.with_vcov("bootstrap")` gives safer standard errors in a
    small sample.

    For other quantiles use `rq`. For outliers in the predictors use `rlm` with `method="MM"`.

    Args:
        formula, data, weights: As in `rq`.
        offset, subset, missing, contrasts, env: As in `lm`.
        arguments: Any other keyword is passed on to `rq`.

    Example:
        >>> fit = ls.l1("stack.loss ~ Air.Flow + Water.Temp + Acid.Conc.", ls.dataset("stackloss"))
        >>> fit.coef.round(2).to_dict()
        {'(Intercept)': -39.69, 'Air.Flow': 0.83, 'Water.Temp': 0.57, 'Acid.Conc.': -0.06}
    """
    return rq(
        formula,
        data,
        MEDIAN,
        weights=weights,
        offset=offset,
        subset=subset,
        missing=missing,
        contrasts=contrasts,
        env=env,
        **arguments,
    )
