"""Linear least squares by CGLS, the conjugate gradients that need only products with the matrix."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from lsmodels.common import Array, Matrix, check_count, counted
from lsmodels.design.interface import InMemoryDesign
from lsmodels.errors import DataError, FitError
from lsmodels.fit import plotting
from lsmodels.fit.contract.abilities import HasCovariance, RowColumns
from lsmodels.fit.contract.model import Model
from lsmodels.fit.contract.result import Description, Plot, Result
from lsmodels.fit.contract.steps import TableType
from lsmodels.fit.influence import least_squares_influence
from lsmodels.fit.sandwiches import sandwiches
from lsmodels.inference.covariance import Covariance
from lsmodels.models.linear.direct import LinearFit
from lsmodels.models.linear.iterative_problem import WeightedSystem, changes_without_folds, on_columns, solve_selected
from lsmodels.models.linear.result import LeastSquaresResult
from lsmodels.notes import Note
from lsmodels.report import numbers, plots
from lsmodels.report.panels import Panel
from lsmodels.report.plot_parts import PanelTexts
from lsmodels.solvers.iterative.cgls import CglsRun, cgls
from lsmodels.solvers.iterative.operator import Operator
from lsmodels.solvers.iterative.preconditioners import has_entries
from lsmodels.solvers.iterative.stopping import HISTORY, Stopping
from lsmodels.solvers.linear.dense import qr_triangle
from lsmodels.solvers.linear.reduction import Reduction, from_triangle
from lsmodels.solvers.linear.solve import LinearSolution
from lsmodels.solvers.solution import Solution, widen
from lsmodels.storage.declaration import stored

# Up to this size a triangular factorisation is cheap, and is formed beside the iteration for aliasing and inference.
FACTORED_COLUMNS = 1_000
FACTORED_VALUES = 2**24
MOST_ERROR = 0.1  # in standard errors: a run that is measured to be further from the solution has not converged


@stored("IterativeFit", "stopping", "history")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class IterativeResult(LeastSquaresResult):
    stopping: Stopping
    history: Array  # a row for each step, with the columns of `HISTORY`

    @property
    def history_frame(self) -> pd.DataFrame:
        index = pd.RangeIndex(1, len(self.history) + 1, name="iteration")
        return pd.DataFrame(self.history, index, list(HISTORY), copy=True)

    def describe(self) -> Description:
        given = self.stopping.preconditioner
        preconditioner = (f"the {given}" if given else "no") if isinstance(given, str | None) else "your own"
        header = (
            f"Solved by CGLS (conjugate gradients) in {counted(len(self.history), 'iteration')}, with {preconditioner} "
            f"preconditioner and the {self.stopping.rule} stopping rule"
        )
        footer = self.footer()
        if math.isfinite(distance := self._distance_in_errors):
            footer.append(f"Estimated distance from the exact solution: {numbers.number(distance, 2)} standard errors")
        return Description(header=[header], footer=footer)

    @property
    def _distance_in_errors(self) -> float:
        distance = self.solution.stopping_error
        if not distance:  # a file may lack it
            distance = self.history[-1, HISTORY.index("energy_error")] if len(self.history) else math.nan
        return distance / self.sigma if self.sigma else math.nan

    def convergence(self, data: plotting.PlotData) -> list[Panel]:
        history = self.history_frame
        series = {
            "estimated energy error": history["energy_error"].to_numpy(),
            "estimated sigma": history["sigma"].to_numpy(),
        }
        texts = PanelTexts("Convergence of CGLS", "Iteration")
        return [partial(plots.lines, x=history.index, series=series, texts=texts, log=True)]

    @property
    def plots(self) -> Sequence[Plot]:
        return (self.convergence, plotting.histogram)

    def check_affordable(self, *, conditioning: bool) -> None:
        if self.solution.factorisation.small:
            return
        if self.chosen_covariance is None:
            _ = self.solution.factorisation.kappa_b  # which refuses, and names the ways out
        elif conditioning:
            raise FitError(
                "the conditioning of a large iterative fit is computed only for the coefficients that you name; use "
                "conditioning(names)"
            )

    def term_table(self, table_type: TableType, kind: str | None) -> pd.DataFrame:
        if not self.solution.factorisation.small:
            raise FitError("a table by term would refit a large iterative problem for each; use test() or selected()")
        return super().term_table(table_type, kind)

    @property
    def _has_leverages(self) -> bool:
        """Whether there is a factorisation, and there are rows to put through it."""
        return self.solution.factorisation.small and not (self.design is not None and self.design.is_operator)

    def influence(self) -> RowColumns | None:
        correlated = self.design is not None and self.design.correlated
        return least_squares_influence(self) if self._has_leverages and not correlated else None

    def covariance_choices(self) -> Mapping[str, Callable[..., HasCovariance]]:
        shared = sandwiches(self, cluster_type="HC1") if self._has_leverages else super().covariance_choices()
        return {**shared, "kfold": self._with_kfold_covariance}

    def _operator(self, purpose: str) -> tuple[Operator, Array]:
        """Return the kept columns of A as an operator, and b."""
        system = WeightedSystem.of(self.rows_in_memory(purpose))
        return on_columns(Operator.of(system.a, self.stopping, system.shift), self.solution.kept), system.b

    def _with_kfold_covariance(self, folds: int = 10, seed: int = 0) -> HasCovariance:
        check_count("folds", folds, 2)
        operator, b = self._operator("this covariance")
        a: Matrix = operator.a
        residual = b - a @ self.function.centred[self.solution.kept]
        stopping = replace(self.stopping, rule="adaptive", sigma=self.sigma or None)
        changes, converged = changes_without_folds(operator, residual, stopping, folds, seed)
        label = f"approximate, from {folds}-fold refits"
        uncertainty = (2 * (folds - 1)) ** -0.5  # that of any standard deviation on so many degrees of freedom
        notes = [Note(f"The standard errors are {label}, and each is itself uncertain by about {uncertainty:.0%}.")]
        if not converged:
            notes.append(Note("Some k-fold refits did not converge; raise max_iter.", "convergence"))
        return self.with_covariance(Covariance.jackknife(changes, operator.norms, f"{label} (kfold)"), notes)

    def selected(self, columns: Array) -> pd.DataFrame:
        if not self.layout.estimable[columns].all():
            raise FitError("an aliased coefficient has no estimate")
        operator, b = self._operator("selected")
        exact = solve_selected(operator, b, self.function.origin, self.layout.among_kept(columns))
        sigma = self.sigma
        if not self.solution.dispersion_known:
            sigma = exact.residual_norm / max(self.df_residual, 0) ** 0.5
        table = {"estimate": exact.estimates, "std_error": sigma * exact.variances**0.5}
        return pd.DataFrame(table, self.layout.index[columns])


class IterativeFit(LinearFit, of=IterativeResult):
    """A least-squares fit by conjugate gradients (CGLS), from `lm` or `lstsq`. It has all that a `LinearFit` has.

    Its summary also gives the number of steps, and how far the estimates may be from the exact solution. `plot()` draws
    "convergence", the estimated error at each step, and "histogram". In a large problem each exact standard error takes
    a solve of its own: `selected` gives a few, and `with_vcov("kfold")` approximates them all.
    """

    _result: IterativeResult

    @property
    def history(self) -> pd.DataFrame:
        """A row for each step: the estimated `energy_error` and `sigma`, and the value of the stopping `rule`.

        The energy error is the distance of the fitted values from the exact ones, as it was `delay` steps before.
        """
        return self._result.history_frame

    @property
    def iterations(self) -> int:
        """The number of steps that CGLS took."""
        return len(self._result.history)

    def selected(self, names: str | Sequence[str]) -> pd.DataFrame:
        """A table of the exact `estimate` and `std_error` of the few coefficients that `names` lists.

        This solves Neumaier's reduced problem: their columns and the response are each freed of all other columns by
        one iterative solve.
        """
        return self._result.selected(self._result.layout.columns_of(names))


def fit_iteratively(model: "Model[Any, Result]", design: InMemoryDesign, stopping: Stopping) -> IterativeResult:
    system, nobs = WeightedSystem.of(design), design.row_counts.nobs
    a, b, shift, origin = system
    width = a.shape[1]
    if nobs < width:
        raise DataError(f"CGLS needs at least as many rows as columns, not {nobs:,} by {width:,}; use ls.ridge")
    operator = Operator.of(a, stopping, shift)
    if not np.isfinite(operator.lengths).all():
        raise DataError("the operator gives values that aren't finite")
    direct = _factorised(system)
    kept = np.flatnonzero(operator.lengths) if direct is None else direct.kept
    operator = on_columns(operator, kept)
    run = cgls(operator.a, b, operator.precondition, stopping)

    fitted = operator.a @ run.x
    residual_norm, df = float(np.linalg.norm(b - fitted)), nobs - len(kept)
    notes, error, plateau = [], run.energy_error, None
    if direct is None:
        notes.append(
            Note(
                "CGLS can't detect aliased columns, so the degrees of freedom assume that the columns are independent."
            )
        )
    else:  # the error can then be measured: it is the length of Newton's step
        error = float(np.linalg.norm(direct.factorisation.forward((a.T @ (b - fitted))[kept])))
        noise = stopping.sigma or (residual_norm / df**0.5 if df else math.inf)
        if stopping.rule != "adaptive" and error > MOST_ERROR * noise:
            plateau = error / noise
    notes += _stopping_notes(run, stopping, plateau)

    constant = _intercept_column(design, shift)
    about_mean = fitted - constant * (constant @ fitted) / (constant @ constant or 1.0)
    coef = operator.unshift(run.x)
    if shift is not None:
        coef[0] += origin
    solution = Solution(
        factorisation=operator if direct is None else direct.factorisation,
        coef=widen(coef, kept, width),
        kept=kept,
        residual_norm=residual_norm,
        response_norm=float(np.linalg.norm(b + origin * constant)),
        dispersion=residual_norm**2 / df if df else math.nan,
        df_residual=df,
        stopping_error=error,
    )
    solved = LinearSolution(
        solution=solution,
        shift=shift,
        origin=origin,
        centred=widen(run.x, kept, width, 0.0),
        route="cgls",
        error=0.0,
        explained_norm=float(np.linalg.norm(about_mean)),
        triangle=None if direct is None else direct.triangle,
    )
    converged = bool(run.converged and plateau is None)
    return IterativeResult.of(
        model, design, solved, stopping.sigma, notes, stopping=stopping, history=run.history, converged=converged
    )


def _factorised(system: WeightedSystem) -> Reduction | None:
    """Return the problem's QR factorisation, if it is small enough to have one cheaply."""
    a, (rows, width) = system.a, system.a.shape
    if width > FACTORED_COLUMNS or rows * width > FACTORED_VALUES:
        return None
    entries = a if has_entries(a) else np.array([a @ unit for unit in np.eye(width)]).T
    return from_triangle(qr_triangle(entries, system.b), system.shift)


def _intercept_column(design: InMemoryDesign, shift: Array | None) -> Array:
    """Return the weighted column of ones, or zeros if the design has no intercept."""
    if shift is None:
        return np.zeros(design.shape[0])
    return np.ones(design.shape[0]) if design.weights is None else np.sqrt(design.weights)


def _stopping_notes(run: CglsRun, stopping: Stopping, plateau: float | None) -> list[Note]:
    """`plateau` is the distance from the solution in standard errors, where that was measured to be too large."""
    if not run.converged:
        steps = counted(len(run.history), "iteration")
        return [
            Note(f"CGLS did not converge in {steps}; raise max_iter, or try another preconditioner=.", "convergence")
        ]
    if plateau is not None:
        text = (
            f"The {stopping.rule} rule stopped on a plateau, up to {plateau:.2g} standard errors from the solution, "
            'so the fit has not converged; use rule="adaptive".'
        )
        return [Note(text)]
    if stopping.rule != "adaptive":
        text = 'A rule with a fixed delay can stop on a plateau, far from the solution; rule="adaptive" is safer.'
        return [Note(text)]
    return []
