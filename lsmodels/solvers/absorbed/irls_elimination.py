"""Weighted least squares on some columns and the dummies, in one pass over the rows where the weights changed little.

With X̃ = X − D·T for the columns less their projection on the dummies D, and u for the weights times the response,

    slopes = (X̃ᵀWX̃)⁻¹X̃ᵀu,    effects = (DᵀWD)⁻Dᵀu − T·slopes

The pass demeans by the T of the weights before. It gives the triangle R of those columns, and their sums by level,
S = DᵀWX̃R⁻¹. From Δ = (DᵀWD)⁻S, the new T is T + ΔR, and the new cross-products are Rᵀ(I − SᵀΔ)R. Where that
difference would cancel, the pass is made again with the new T. The response enters only as u, which stays modest in a
badly fitted row of a GLM, however large its working response is.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from lsmodels.common import ROUNDOFF, Array, lazy
from lsmodels.solvers.absorbed.irls_rows import DummyRows, LevelSums, Unknowns, add_effects
from lsmodels.solvers.absorbed.projector import Projector
from lsmodels.solvers.absorbed.schur import reciprocals
from lsmodels.solvers.factorisation import Triangular, column_norms, vector_norm
from lsmodels.solvers.linear.dense import DATA_NOISE, SOLVER_NOISE, drop_aliased, weighted_lengths
from lsmodels.solvers.linear.reduction import PreparedBlock
from lsmodels.solvers.linear.routes import reduce_rows
from lsmodels.solvers.rows import Block, dense

S = TypeVar("S")

LEAST_REMAINDER = 0.01  # of the squared length of any combination of the columns; less would cost over two digits
LOOSEST = 0.03  # the error that any projection may leave, whose square is well below LEAST_REMAINDER
REPEAT_ERROR = 1e-9  # of a projection that is made again, so that two bring an absorbed column down to its rounding
MOST_PASSES = 8
# The factors' tables can cancel each other. A wild row that had a weight leaves such parts behind, with their rounding,
# so tables that are this many times as long as their columns are given up.
MOST_CANCELLING = 30.0


class Weighed(NamedTuple, Generic[S]):
    """What one block adds to the problem."""

    weights: Array
    pull: Array  # the weights times the response
    sums: S  # anything else to be totalled over the blocks


class AllowedErrors(NamedTuple):
    """What a projection may leave undone, in weighted lengths."""

    of_response: float
    of_columns: float  # for each combination of length 1


@dataclass
class WarmStart:
    """What the latest weights leave for the next to begin from."""

    tables: Array  # T
    projector: Projector | None = None

    @staticmethod
    def cold(unknowns: Unknowns) -> "WarmStart":
        return WarmStart(np.zeros((unknowns.level_count, unknowns.width)))


class LevelSolution(NamedTuple):
    effects: Array  # levels by columns
    error: Array  # for each column, a bound on the weighted length of what is still to be removed
    converged: bool


@dataclass(frozen=True, eq=False)
class LevelEquations:
    """The normal equations DᵀWD of the dummies alone. For one factor they are diagonal, and need no `projector`."""

    unknowns: Unknowns
    weights: Array  # of each level
    projector: Projector | None

    @lazy
    def _inverse_weights(self) -> Array:
        return reciprocals(self.weights)

    def length_of(self, constants: Array) -> Array:
        """Return the weighted lengths of some constant columns."""
        lengths: Array = np.abs(constants) * math.sqrt(self.weights.sum() / len(self.unknowns.level_counts))
        return lengths

    def rough_length(self, sums: Array) -> float:
        """Return about the weighted length of the solution: what it would be if the factors were orthogonal."""
        return vector_norm(sums * np.sqrt(self._inverse_weights))

    def solve(self, sums: Array, tolerances: Array) -> LevelSolution:
        if self.projector is None:
            return LevelSolution(sums * self._inverse_weights[:, None], np.zeros(len(tolerances)), converged=True)
        solved = self.projector.solve(self.unknowns.by_factor(sums), tolerances)
        return LevelSolution(np.vstack(solved.effects), solved.error, solved.converged)


@dataclass(frozen=True, eq=False)
class EliminatedProblem:
    """The problem with its dummies eliminated. Vectors of all the unknowns have zeros for the aliased columns."""

    levels: LevelEquations
    tables: Array  # T: levels by all the columns
    lengths: Array  # the weighted ones of the user's columns
    kept: Array  # the columns that aren't aliased under these weights
    factorisation: Triangular  # of those, demeaned
    factorisation_error: float  # relative
    column_error: float  # what the projection left of a combination of length 1
    score: Array  # [X D]ᵀu
    solution: Array
    solution_error: float  # a bound on the weighted length of what the projections left undone of it
    converged: bool  # whether they met their tolerances

    def solve(self, vector: Array, share: float) -> Array:
        """Return [X D]ᵀW[X D]⁻·vector, to about this share of itself. No column may be aliased."""
        of_columns, of_levels = np.split(vector, [len(self.kept)])
        tolerance = np.array([share * self.levels.rough_length(of_levels)])
        effects = self.levels.solve(of_levels[:, None], tolerance).effects[:, 0]
        slopes = self.factorisation.solve(of_columns - of_levels @ self.tables)
        return np.append(slopes, effects - self.tables @ slopes)


class _Pass(NamedTuple, Generic[S]):
    by_level: LevelSums  # of the weights, the pull, and each weighted column
    score: Array  # of the demeaned columns
    lengths: list[Array]  # the weighted ones of the user's columns in each block
    weights: list[Array]  # of each block, where the projector needs them
    sums: S


def eliminate(
    rows: DummyRows,
    weigh: Callable[[Block], Weighed[S]],
    accuracy: Callable[[S, float], AllowedErrors],
    start: WarmStart | None = None,
) -> tuple[EliminatedProblem, S]:
    """Solve the problem that `weigh` makes of the plain blocks, and return the total of its sums too.

    `accuracy` is given the sums and a rough length of the fitted values.
    """
    start = start or WarmStart.cold(rows.unknowns)
    tables = start.tables
    for count in range(1, MOST_PASSES + 1):
        triangle, error, passed = _demeaned_pass(rows, weigh, tables)
        by_level = passed.by_level.table()
        pull = by_level[:, 1]
        if count == 1:
            projector = None
            if rows.factors is not None:
                projector = rows.factors.weighted(np.concatenate(passed.weights), after=start.projector)
            levels = LevelEquations(rows.unknowns, by_level[:, 0], projector)
        lengths = column_norms(np.array(passed.lengths))
        subtracted = weighted_lengths(tables, levels.weights)
        if count == 1 and (subtracted > MOST_CANCELLING * (lengths + levels.length_of(rows.unknowns.centre))).any():
            tables = np.zeros(tables.shape)
            continue
        sizes = np.hypot(column_norms(triangle[:, :-1]), subtracted)  # at which the demeaned columns were rounded
        kept, square = drop_aliased(triangle, SOLVER_NOISE * sizes + DATA_NOISE * lengths)
        before = Triangular(square[:-1, :-1])
        whitened_sums, whitened_score = before.forward(by_level[:, 2 + kept]), before.forward(passed.score[kept])

        # One solve gives Δ, and the effects of the response.
        wanted = accuracy(passed.sums, math.hypot(levels.rough_length(pull), vector_norm(whitened_score)))
        of_columns = min(wanted.of_columns, LOOSEST if count == 1 else REPEAT_ERROR)
        tolerances = np.append(np.full(len(kept), of_columns), wanted.of_response)
        solved = levels.solve(np.column_stack([whitened_sums, pull]), tolerances)
        change, effects = solved.effects[:, :-1], solved.effects[:, -1]
        score = np.append(passed.score + pull @ tables, pull)
        tables = tables.copy()
        tables[:, kept] += change @ before.r
        removed = whitened_sums.T @ change
        remainder = np.eye(len(kept)) - (removed + removed.T) / 2
        if not len(kept) or np.linalg.eigvalsh(remainder)[0] >= LEAST_REMAINDER:
            break
    else:  # the projection can't be finished, so its last step is left out of the triangle
        remainder, solved = np.eye(len(kept)), solved._replace(converged=False)

    # The triangle of I − SᵀΔ turns the pass's R into that of the columns as they are demeaned now.
    shrinkage = Triangular(np.linalg.cholesky(remainder).T)
    factorisation = Triangular(shrinkage.r @ before.r)
    whitened_slopes = shrinkage.forward(whitened_score - pull @ change)
    slopes = np.zeros(tables.shape[1])
    slopes[kept] = factorisation.backward(whitened_slopes)
    column_error = vector_norm(solved.error[:-1] @ np.abs(shrinkage.inverse))
    cancellation = vector_norm(sizes[kept] @ np.abs(factorisation.inverse))
    return EliminatedProblem(
        levels=levels,
        tables=tables,
        lengths=lengths,
        kept=kept,
        factorisation=factorisation,
        factorisation_error=(error if len(kept) == len(slopes) else 0.0) + ROUNDOFF * cancellation,
        column_error=column_error,
        score=score,
        solution=np.append(slopes, effects - tables @ slopes),
        solution_error=float(solved.error[-1]) + column_error * vector_norm(whitened_slopes),
        converged=solved.converged,
    ), passed.sums


def _demeaned_pass(
    rows: DummyRows, weigh: Callable[[Block], Weighed[S]], tables: Array
) -> tuple[Array, float, _Pass[S]]:
    """Return the triangle of the columns less D·tables, its relative error, and the sums."""
    unknowns, keeps_weights = rows.unknowns, rows.factors is not None
    to_add = [unknowns.by_factor(-column) for column in tables.T]

    def prepare(block: Block) -> PreparedBlock[_Pass[S]]:
        codes = unknowns.codes(block)
        block = block._replace(x=dense(block.x), groups=tuple(codes))
        weights, pull, sums = weigh(block)
        x = block.x
        lengths = weighted_lengths(x, weights)
        x -= unknowns.centre
        for column, effects in zip(x.T, to_add, strict=True):
            add_effects(column, effects, codes)
        by_level = LevelSums.of(unknowns.level_counts, codes, [weights, pull, *(x.T * weights)])
        passed = _Pass(by_level, pull @ x, [lengths], [weights] if keeps_weights else [], sums)
        return PreparedBlock(x, np.zeros(len(x)), weights, passed)

    reduction, passed = reduce_rows(rows.plain, prepare, None, "dense")
    assert reduction.triangle is not None
    return reduction.triangle, reduction.error, passed
