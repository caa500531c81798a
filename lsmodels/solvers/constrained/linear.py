"""Linear least squares under linear constraints: one reduction of the rows, and an active set on its triangle."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from lsmodels.common import Array, listing
from lsmodels.errors import FitError
from lsmodels.solvers.constrained.active_set import ConstrainedMinimum, minimise_under
from lsmodels.solvers.constrained.face import Face, LinearConstraints
from lsmodels.solvers.constrained.triangle import FaceColumns, ShiftedTriangle, undetermined, widened
from lsmodels.solvers.doubled import Doubled
from lsmodels.solvers.factorisation import Triangular, column_norms, vector_norm
from lsmodels.solvers.linear.reduction import QR_ROUNDING, Reduction
from lsmodels.solvers.linear.refinement import Refined, Refinement, refine, refinement_needed
from lsmodels.solvers.linear.routes import reduce_rows
from lsmodels.solvers.linear.solve import LinearSolution, least_squares_rows, user_coefficients
from lsmodels.solvers.rows import Rows
from lsmodels.solvers.solution import Solution, widen
from lsmodels.storage.declaration import stored

T = TypeVar("T")


@stored("ActiveSet", "constraints", "binds", "multipliers", "scale", "null_space")
@dataclass(frozen=True, eq=False)
class ActiveSet:
    """What a solver found of each constraint.

    Attributes:
        binds: Whether the estimates lie on its boundary, as they do on that of any equality.
        multipliers: How fast the least of half the deviance rises with its entry of the constraints' `values`.
        scale: The lengths of the columns, by which the equations were solved.
        null_space: For each aliased coefficient, a move of the shifted ones that neither data nor constraints notice.
    """

    constraints: LinearConstraints
    binds: Array
    multipliers: Array
    scale: Array
    null_space: Array

    def face(self) -> Face:
        return self.constraints.face(np.flatnonzero(self.binds), self.scale)


def active_set(constraints: LinearConstraints, found: ConstrainedMinimum[T], columns: FaceColumns) -> ActiveSet:
    return ActiveSet(constraints, found.binds, found.multipliers, found.minimum.face.scale, columns.null_space)


def require_determined(
    constraints: LinearConstraints, triangle: ShiftedTriangle, is_firm: Array, names: Sequence[str]
) -> None:
    """Refuse constraints on coefficients that could move, within all the constraints, without changing the fit."""
    if (found := undetermined(constraints, triangle, is_firm)) is not None:
        labels = listing([repr(constraints.labels[position]) for position in found[0]])
        raise FitError(
            f"the data and the constraints don't determine the coefficients in {labels}, since the columns are "
            f"dependent ({listing([names[column] for column in found[1]])} would be aliased); drop a term, or add an "
            "equality that settles them"
        )


@dataclass(frozen=True, eq=False)
class StartedReduction(Reduction):
    """A reduction for refinement to start from, whose solution is not just R⁻¹ times its effects."""

    start: Array | None = None

    @property
    def coef(self) -> Array:  # type: ignore[override]
        assert self.start is not None
        return self.start


def refined_from(rows: Rows, reduction: StartedReduction, shift: Array | None, origin: float) -> Refined:
    """Return the refined solution of a problem whose rank is less than its number of coefficients."""
    refined = refine(rows, reduction, shift, origin)
    if refined is None:
        return Refined(Doubled.of(reduction.coef), reduction.residual_norm)
    if rows.shape[0] == len(reduction.kept):  # which refinement takes for a fit through every row
        return refined._replace(residual_norm=reduction.residual_norm)
    return refined


class ConstrainedSolution(NamedTuple):
    solved: LinearSolution  # whose `explained_norm` is that of the fit without constraints
    active: ActiveSet
    total_norm: float  # of the response less the offset, about its mean if there is an intercept


def solve_constrained(
    rows: Rows, constraints: LinearConstraints, nobs: int, names: Sequence[str], method: str = "dense"
) -> ConstrainedSolution:
    """Minimise ‖√W(y − offset − Xβ)‖ under constraints that are consistent. `method` must give a triangle."""
    rows = rows.with_tables()
    shift, origin = rows.centre()
    plain, _ = reduce_rows(rows, least_squares_rows(origin), shift, method)
    assert plain.triangle is not None
    triangle = ShiftedTriangle(plain.triangle, shift, origin)
    whole = triangle.whole_face(constraints)
    start, guess = triangle.guess(constraints, whole)
    found = minimise_under(constraints, whole.scale, triangle.minimise, start, guess)
    if len(plain.kept) < rows.shape[1]:
        require_determined(constraints, triangle, found.is_firm, names)

    needs_refinement = refinement_needed(rows, plain) is not Refinement.NONE  # just as a fit without constraints would
    face, columns = found.minimum.face, found.minimum.fit
    while True:
        solved = _solution_on(rows, plain, triangle, face, columns, nobs, needs_refinement)
        crossed = ~found.binds & (constraints.slack(np.nan_to_num(solved.solution.coef)) < 0)
        if not crossed.any():
            break
        # Refinement has moved the solution over a boundary that the triangle's rounding had left it just short of.
        found = found._replace(binds=found.binds | crossed)
        face = constraints.face(np.flatnonzero(found.binds), whole.scale)
        columns = triangle.columns_on(face)
    response = plain.triangle[:, -1]
    total_norm = vector_norm(response if shift is None else response[1:])
    return ConstrainedSolution(solved, active_set(constraints, found, columns), total_norm)


def _solution_on(
    rows: Rows,
    plain: Reduction,
    triangle: ShiftedTriangle,
    face: Face,
    columns: FaceColumns,
    nobs: int,
    needs_refinement: bool,
) -> LinearSolution:
    """Return the solution on a face, given the reduction of all the columns."""
    kept, width, shift, origin = columns.kept, rows.shape[1], triangle.shift, triangle.origin
    inner, response = Triangular(columns.square[:-1, :-1]), triangle.triangle[:, -1]
    factorisation = triangle.factorisation(columns, inner, triangle.lengths)
    condition = float(np.linalg.norm(column_norms(inner.r)[:, None] * inner.inverse))
    reduction = StartedReduction(
        route=plain.route,
        factorisation=factorisation,  # type: ignore[arg-type]
        kept=kept,
        effects=response,
        residual_norm=abs(float(columns.square[-1, -1])),
        error=QR_ROUNDING * condition if plain.route == "qr" else plain.error,
        start=columns.least_squares[kept],
    )
    route, refined = plain.route, Refined(Doubled.of(reduction.coef), reduction.residual_norm)
    if needs_refinement and len(kept):
        route, refined = f"{route}, refined", refined_from(rows, reduction, shift, origin)
    centred, residual_norm = refined

    coef = face.completed(widen(user_coefficients(centred, factorisation.shift, origin), kept, width, 0.0))
    df_residual = nobs - len(inner.r)
    solution = Solution(
        factorisation=factorisation,
        coef=widened(coef, columns),
        kept=kept,
        residual_norm=residual_norm,
        response_norm=vector_norm(response + origin * triangle.triangle[:, 0]),
        dispersion=residual_norm * residual_norm / df_residual if df_residual > 0 else math.nan,
        df_residual=df_residual,
    )
    return LinearSolution(
        solution=solution,
        shift=shift,
        origin=origin,
        centred=widen(centred.high, kept, width, 0.0),
        route=route,
        error=reduction.error,
        explained_norm=vector_norm(plain.effects if shift is None else plain.effects[1:]),
        triangle=plain.triangle,
    )
