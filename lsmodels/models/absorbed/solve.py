"""The solution of the within problem, told as that of the model with dummies."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array, counted, lazy
from lsmodels.models.absorbed.aliasing import NullCombinations, null_combinations
from lsmodels.models.absorbed.function import AbsorbedFunction, with_references
from lsmodels.models.absorbed.within import Within
from lsmodels.notes import Note
from lsmodels.solvers.factorisation import Triangular, r_factor, vector_norm
from lsmodels.solvers.linear.dense import drop_aliased
from lsmodels.solvers.linear.reduction import Reduction, from_triangle
from lsmodels.solvers.linear.refinement import refine
from lsmodels.solvers.linear.solve import LinearSolution, assemble
from lsmodels.solvers.solution import Solution, UnreportedEffects
from lsmodels.storage.declaration import stored

NOT_CONVERGED = Note(
    "The absorbed effects did not converge, as can happen where few rows link the levels or the weights differ "
    "vastly, so the estimates have only the digits shown. Keep the well connected part of the data, or write the "
    "smaller factors as factor(g) before the '|'.",
    "convergence",
    about_tests=True,
)


@stored("WithinTriangular", "lengths")
@dataclass(frozen=True, eq=False, kw_only=True)
class WithinTriangular(Triangular):
    """The triangle of the demeaned columns, which can't tell how long the user's own are."""

    lengths: Array

    @lazy
    def norms(self) -> Array:
        return self.lengths


class WithinSolution(NamedTuple):
    solved: LinearSolution  # its explained norm and its triangle are those of the within problem
    function: AbsorbedFunction
    null_combinations: NullCombinations | None


def solve_within(within: Within, nobs: int) -> WithinSolution:
    """Solve the problem of a design with `nobs` weighted rows, without the columns that the effects make redundant."""
    reduction, null = _without_aliased(within)
    refined = refine(within.rows, reduction, None, 0.0)
    solved = assemble(reduction, within.rows.shape[1], nobs - within.levels.rank, None, 0.0, refined)
    solution, function = solved.solution, within.function(solved.centred)

    error = within.projection.error
    left_in_residual = float(error[-1] + error[:-1] @ np.abs(solved.centred))
    if solution.df_residual <= 0 or (within.projection.converged and solution.residual_norm <= left_in_residual):
        solution = replace(solution, residual_norm=0.0, dispersion=0.0 if solution.df_residual > 0 else math.nan)
    assert isinstance(reduction.factorisation, Triangular)
    left_in_columns = vector_norm(error[solution.kept] @ np.abs(reduction.factorisation.inverse))
    solution = replace(
        with_effects(solution, function, within.lengths[:-1], within.absorber.level_weights),
        response_norm=float(within.lengths[-1]),
        df_residual=max(solution.df_residual, 0),
        stopping_error=left_in_columns * left_in_residual,
    )
    return WithinSolution(replace(solved, solution=solution), function, null)


def within_notes(within: Within) -> list[Note]:
    """Return the notes on a projection that didn't converge, and on levels that have no rows with weight."""
    notes = [] if within.projection.converged else [NOT_CONVERGED]
    if unweighted := sum(int((weights == 0).sum()) for weights in within.absorber.level_weights):
        text = f"For {counted(unweighted, 'absorbed level')} every row has a weight of zero, so the fitted values there"
        notes.append(Note(f"{text} are arbitrary, and the effects and predictions are NaN."))
    return notes


def _without_aliased(within: Within) -> tuple[Reduction, NullCombinations | None]:
    """Return the reduction of the columns to keep. In its triangle the others depend on those exactly."""
    reduction, noise = within.reduction, within.noise[:-1]
    kept, square = drop_aliased(within.triangle, noise)
    if len(kept) == len(reduction.kept) == len(noise):
        return reduction, None
    multipliers = null_combinations(within.triangle, noise, kept)
    triangle = np.zeros((len(square), len(noise) + 1))
    triangle[:, [*kept, -1]] = square
    triangle[:, np.setdiff1d(np.arange(len(noise)), kept)] = -square[:, :-1] @ multipliers[kept]
    of_kept = from_triangle(square, None)
    if reduction.route != of_kept.route:
        of_kept = replace(of_kept, route=reduction.route, error=reduction.error)
    return replace(of_kept, kept=kept, triangle=triangle), NullCombinations.of(within, multipliers)


def with_effects(
    solution: Solution, function: AbsorbedFunction, lengths: Array, level_weights: tuple[Array, ...]
) -> Solution:
    """Return a solution of the within problem with what its conditioning needs of the dummies.

    `lengths` are those of the user's weighted columns. With T for the effects of the columns, the dummies' rows of M
    are −T times the slopes' block. Only their lengths are needed, so triangles stand in for them.
    """
    factorisation, kept = solution.factorisation, solution.kept
    assert isinstance(factorisation, Triangular) and function.projection is not None
    is_used = [weights > 0 for weights in level_weights]
    used = np.concatenate([is_used[0], *(each & (np.cumsum(each) > 1) for each in is_used[1:])])  # but the references
    tables = np.vstack(with_references(function.projection.effects, function.centre, is_used))[used][:, kept]
    norms = np.sqrt(np.concatenate(level_weights)[used])
    inverse = factorisation.inverse
    unreported = UnreportedEffects(
        coef=np.concatenate(with_references(function.effects, function.constant, is_used))[used],
        norms=norms,
        cross=r_factor(tables) @ inverse @ inverse.T,
        scaled_cross=r_factor(tables * norms[:, None]) @ inverse @ inverse.T,
    )
    return replace(
        solution, factorisation=WithinTriangular(factorisation.r, lengths=lengths[kept]), unreported=unreported
    )
