"""Linear least squares by CGLS: the fit, and its standard errors without a factorisation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.linalg import LinearOperator

from lsmodels.common import Array, Matrix, check_count, counted, progress
from lsmodels.errors import DataError, FitError
from lsmodels.inference.covariance import Covariance
from lsmodels.models.linear import LinearFit
from lsmodels.models.shared.model import Model
from lsmodels.notes import Note
from lsmodels.report import numbers
from lsmodels.solvers.iterative.cgls import HISTORY, Operator, Stopping, cgls
from lsmodels.solvers.iterative.preconditioners import explicit
from lsmodels.solvers.linear.dense import qr_triangle
from lsmodels.solvers.linear.reduction import from_triangle
from lsmodels.solvers.linear.solve import LinearSolution, response_less
from lsmodels.solvers.rows import scale_rows
from lsmodels.solvers.solution import Factorisation, Solution, widen

# Up to this size a triangular factor is formed beside the iteration, for aliasing and for exact inference.
FACTORED_COLUMNS, FACTORED_VALUES = 1_000, 2**24
MOST_ERROR = 0.1  # in standard errors: a run that is measured to be further from the solution has not converged


def restricted(a: Matrix, rows: Array | None = None, columns: Array | None = None) -> LinearOperator:
    """The operator with its rows multiplied by `rows`, and only some of its columns."""
    width, transposed, by = a.shape[1], a.T, 1.0 if rows is None else rows

    def matvec(v: Array) -> Array:
        return by * (a @ (v.ravel() if columns is None else widen(v.ravel(), columns, width, 0.0)))

    def rmatvec(v: Array) -> Array:
        return (transposed @ (by * v.ravel()))[slice(None) if columns is None else columns]

    return LinearOperator((a.shape[0], width if columns is None else len(columns)), matvec, rmatvec, dtype=float)


def _problem(design: Any) -> tuple[Matrix, Array, Array | None, float]:
    """The weighted, shifted A and b."""
    shift, origin = design.centre()
    block = design.whole(shift)
    a, b = block.x, response_less(block, origin)
    if block.weights is not None:
        root = np.sqrt(block.weights)
        a, b = scale_rows(a, root) if explicit(a) else restricted(a, root), b * root
    return a, b, shift, origin


def _on_columns(operator: Operator, columns: Array) -> Operator:
    if len(columns) == len(operator.lengths):
        return operator
    a, stopping = operator.a, operator.stopping
    if not isinstance(stopping.preconditioner, str | None):
        whole, width = operator.precondition, len(operator.lengths)
        stopping = replace(stopping, preconditioner=lambda v: whole(widen(v, columns, width, 0.0))[columns])
    part = a[:, columns] if explicit(a) else restricted(a, None, columns)  # type: ignore[index]
    return Operator(
        part, operator.lengths[columns], stopping, None if operator.shift is None else operator.shift[columns]
    )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class IterativeFit(LinearFit):
    """A fit by CGLS. Beside all that a `LinearFit` has: `history`, `iterations`, `selected`, and
    `with_vcov("kfold")`."""

    _stopping: Stopping
    _history: Array

    @property
    def history(self) -> pd.DataFrame:
        """For each step: the estimated `energy_error` of `delay` steps before, `sigma`, and the value of the `rule`."""
        index = pd.RangeIndex(1, len(self._history) + 1, name="iteration")
        return pd.DataFrame(self._history, index, list(HISTORY), copy=True)

    @property
    def iterations(self) -> int:
        return len(self._history)

    def _operator(self, purpose: str) -> tuple[Operator, Array]:
        a, b, shift, _ = _problem(self._stored(purpose))
        return _on_columns(Operator.of(a, self._stopping, shift), self._solution.kept), b

    def selected(self, names: str | Sequence[str]) -> pd.DataFrame:
        """Exact `estimate` and `std_error` of a few coefficients, by Neumaier's reduced problem.

        Their columns and the response are each freed of all other columns by one iterative solve.
        """
        columns = self._positions(names)
        if not self._estimable[columns].all():
            raise FitError("an aliased coefficient has no estimate")
        operator, b = self._operator("selected")
        chosen = np.searchsorted(self._solution.kept, columns)
        if operator.shift is not None and 0 in chosen:  # the shift mixes those columns into the intercept
            chosen = np.append(chosen, np.setdiff1d(np.flatnonzero(operator.shift), chosen))
        others = _on_columns(operator, np.setdiff1d(np.arange(self.rank), chosen))
        targets = [*(operator.a @ (np.arange(self.rank) == at).astype(float) for at in chosen), b]
        freed = np.column_stack(
            [others.exact_run(t).residual if len(others.lengths) else t for t in progress(targets, "solves")]
        )
        reduced = from_triangle(qr_triangle(freed[:, :-1], freed[:, -1]), None)
        if len(reduced.kept) < len(chosen):
            raise FitError("these coefficients depend on each other, or on the rest, so they have no estimates")
        rows = np.eye(len(columns), len(chosen))
        level = (chosen[: len(columns)] == 0) & (operator.shift is not None)
        rows[level] -= 0.0 if operator.shift is None else operator.shift[chosen]
        sigma = (
            self.sigma if self._solution.dispersion_known else reduced.residual_norm / max(self.df_residual, 0) ** 0.5
        )
        estimates = rows @ reduced.coef + level * self._surface.origin
        return pd.DataFrame(
            {"estimate": estimates, "std_error": sigma * reduced.factorisation.row_variances(rows) ** 0.5},
            self._index[columns],
        )

    @property
    def _has_leverages(self) -> bool:
        return self._solution.factorisation.small and explicit(getattr(self._design, "x", np.zeros(0)))

    def _own_covariances(self) -> dict[str, Any]:
        shared = super()._own_covariances() if self._has_leverages else {"classical": lambda: (None, ())}
        return shared | {"kfold": self._kfold}

    def _kfold(self, folds: int = 10, seed: int = 0) -> tuple[Covariance, tuple[Note, ...]]:
        check_count("folds", folds, 2)
        operator, b = self._operator("this covariance")
        a: Any = operator.a
        residual = b - a @ self._surface.centred[self._solution.kept]
        fold = np.random.default_rng(seed).permutation(len(b)) % folds
        stopping = replace(self._stopping, rule="adaptive", sigma=self.sigma or None)
        masks = ((fold != k).astype(float) for k in progress(range(folds), "folds"))
        runs = [cgls(restricted(a, mask), residual * mask, operator.precondition, stopping) for mask in masks]
        changes = operator.unshift(np.array([run.x for run in runs]).T).T
        label = f"approximate, from {folds}-fold refits"
        text = f"The standard errors are {label}, and each is itself uncertain by about {(2 * folds - 2) ** -0.5:.0%}."
        notes = (
            Note(text),
            *[Note("Some k-fold refits did not converge; raise max_iter.", "convergence")]
            * (not all(r.converged for r in runs)),
        )
        return Covariance.jackknife(changes, operator.norms, label), notes

    def _affordable(self, conditioning: bool) -> None:
        if not self._solution.factorisation.small and (conditioning or self._chosen is None):
            if self._chosen is not None:
                raise FitError("the conditioning of a large iterative fit is computed on request: conditioning(names)")
            _ = self._solution.factorisation.kappa_b

    def _term_table(self, steps: Any, kind: str | None) -> pd.DataFrame:
        if not self._solution.factorisation.small:
            raise FitError("a table by term would refit a large iterative problem for each; use test() or selected()")
        return super()._term_table(steps, kind)

    def _influence(self) -> tuple[Sequence[str], Any]:
        if self._has_leverages:
            return super()._influence()
        return (), lambda block: []

    def _leave_one_out(self) -> Array | None:
        return None

    @property
    def _panels(self) -> tuple[str, ...]:
        return ("convergence", "histogram")

    def _header(self) -> list[str]:
        given = self._stopping.preconditioner
        which = "no" if given is None else given if isinstance(given, str) else "the user's"
        return [
            (
                f"Solved by CGLS in {counted(self.iterations, 'iteration')}, with {which} "
                f"preconditioner and the {self._stopping.rule} rule"
            )
        ]

    def _footer(self) -> list[str]:
        distance = self._solution.stopping_error or (self._history[-1, 0] if self.iterations else math.nan)
        error = distance / self.sigma if self.sigma else math.nan
        return [
            *super()._footer(),
            *[f"Estimated distance from the exact solution: {numbers.number(error, 2)} standard errors"]
            * math.isfinite(error),
        ]


def fit_iteratively(model: Model, design: Any, stopping: Stopping) -> IterativeFit:
    a, b, shift, origin = _problem(design)
    (rows, width), nobs = a.shape, design.row_counts.nobs
    if nobs < width:
        raise DataError(f"CGLS needs at least as many rows as columns, not {nobs:,} by {width:,}; use ls.ridge")
    operator = Operator.of(a, stopping, shift)
    if not np.isfinite(operator.lengths).all():
        raise DataError("the operator gives values that aren't finite")
    factor: Factorisation | None = None
    kept, triangle, notes = np.flatnonzero(operator.lengths), None, []
    if width <= FACTORED_COLUMNS and rows * width <= FACTORED_VALUES:
        direct = from_triangle(qr_triangle(a if explicit(a) else _columns(a), b), shift)
        factor, kept, triangle = direct.factorisation, direct.kept, direct.triangle
    else:
        notes.append(Note("CGLS can't see aliasing: the degrees of freedom take the columns to be independent."))
    operator = _on_columns(operator, kept)
    run = cgls(operator.a, b, operator.precondition, stopping)
    fitted = operator.a @ run.x
    residual_norm, df = float(np.linalg.norm(b - fitted)), nobs - len(kept)
    error = run.energy_error
    if factor is not None:  # the error can then be measured: it is the length of Newton's step
        error = float(np.linalg.norm(factor.forward((a.T @ (b - fitted))[kept])))
    noise = stopping.sigma or (residual_norm / df**0.5 if df else math.inf)
    on_plateau = stopping.rule != "adaptive" and factor is not None and error > MOST_ERROR * noise
    if not run.converged:
        text = (
            f"CGLS did not converge in {counted(len(run.history), 'iteration')}; "
            "raise max_iter, or precondition better."
        )
        notes.append(Note(text, "convergence"))
    elif on_plateau:
        text = (
            f"The {stopping.rule} rule stopped on a plateau, up to {error / noise:.2g} standard errors from the "
            'solution, so the fit has not converged; use rule="adaptive".'
        )
        notes.append(Note(text))
    elif stopping.rule != "adaptive":
        notes.append(
            Note('A rule with a fixed delay can stop on a plateau, far from the solution; rule="adaptive" is safer.')
        )
    level = np.zeros(rows) if shift is None else np.ones(rows) if design.weights is None else np.sqrt(design.weights)
    explained = np.linalg.norm(fitted - level * (level @ fitted) / (level @ level or 1.0))
    coef = operator.unshift(run.x) + origin * (kept == 0)
    response = float(np.linalg.norm(b + origin * level))
    solution = Solution(
        factor or operator,
        widen(coef, kept, width),
        kept,
        residual_norm,
        response,
        residual_norm**2 / df if df else math.nan,
        df,
        stopping_error=error,
    )
    found = LinearSolution(
        solution, shift, origin, widen(run.x, kept, width, 0.0), "cgls", 0.0, float(explained), triangle
    )
    converged = bool(run.converged and not on_plateau)
    fields = {"_stopping": stopping, "_history": run.history, "_notes": notes, "converged": converged}
    return IterativeFit._from(model, design, found, stopping.sigma, **fields)


def _columns(a: Matrix) -> Array:
    return np.array([a @ column for column in np.eye(a.shape[1])]).T
