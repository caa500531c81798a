"""The projection off the factors for one set of weights.

Each column is fitted by itself, since SciPy's sparse products are quicker on vectors than on a few columns. The columns
are shared among the threads, and the BLAS has none, so no result depends on how many there are.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lsmodels.common import ROUNDOFF, Array, lazy
from lsmodels.solvers.absorbed.crossing import Crossing
from lsmodels.solvers.absorbed.gradients import SchurRun, SchurSolver, schur_solver
from lsmodels.solvers.absorbed.projection import TOLERANCE, Projection, subtract_effects
from lsmodels.solvers.absorbed.redundancy import Redundancies
from lsmodels.solvers.absorbed.schur import SchurComplement
from lsmodels.solvers.absorbed.variances import EffectVariances
from lsmodels.solvers.threads import ordered_map, serial_blas

MOST_ROUNDS = 8  # each begins again from the rows, and gains many digits unless rounding has the last word
LEAST_GAIN = 2.0  # a round that lowers the error by less than this factor has met rounding
# An error that rounding won't let fall has converged if it is within this share of the length that remains.
NEAR_ENOUGH = 1e-7
# A length is found by Pythagoras, without a pass over the rows, only if it is this share of the whole or more.
LEAST_REMAINING = 1e-3
ROUNDINGS_PER_FACTOR = 2  # of each row's value: in the effect, and in subtracting it
SAFE_EXPONENT = 200  # weights and columns within 2 to the power of ± this need no scaling for their squares to be safe
ROWS_FOR_THREADS = 20_000  # with fewer, the threads would mostly wait for the interpreter


class _ProjectedColumn(NamedTuple):
    """The parts of a `Projection` for one column."""

    effects: list[Array]
    error: float
    length: float
    steps: int
    converged: bool


class Projector:
    """This removes from columns their weighted least-squares fit by the dummies D. `AbsorbedFactors` makes it."""

    def __init__(
        self, redundancies: Redundancies, weights: Array | None, rows: Array | None, after: "Projector | None"
    ) -> None:
        """The weights are positive. They and the redundancies are those of the `rows`, a mask, or else of all rows."""
        self._redundancies = redundancies
        self.crossing: Crossing = redundancies.crossing
        self._rows = rows
        self._root_unit = 1.0 if weights is None else _unit(math.sqrt(weights.max(initial=0.0)))
        self._weights = weights if weights is None or self._root_unit == 1 else weights / self._root_unit**2
        with serial_blas():
            self._schur = SchurComplement(self.crossing, self._weights)
        is_alike = after is not None and after.crossing is self.crossing
        self._earlier_solver: SchurSolver | None = vars(after).get("_solver") if is_alike else None

    @lazy
    def _solver(self) -> SchurSolver | None:
        """It is None where the factor with most levels leaves nothing to solve for."""
        earlier, self._earlier_solver = self._earlier_solver, None
        if len(self.crossing.kept) == 1:
            return None
        if earlier and self._weights is not None and (solver := earlier.reweighted(self._schur, self._weights)):
            return solver
        return schur_solver(self._schur, self._schur.reduced(self.crossing.random_sums)[1], self._weights)

    def project(self, columns: Array, tolerance: float = TOLERANCE) -> Projection:
        """Fit the dummies to a vector, or to each column of a matrix.

        It stops when what is still to be removed is under `tolerance` times the length of what remains.
        """
        columns = columns if columns.ndim == 2 else columns[:, None]

        def fit(position: int) -> _ProjectedColumn:
            column = columns[:, position] if self._rows is None else columns[self._rows, position]
            return self._fit_in_range(np.ascontiguousarray(column, dtype=float), tolerance)

        return self._each_column(fit, columns.shape[1])

    def solve(self, sums: Sequence[Array], tolerances: Array | float) -> Projection:
        """Solve DᵀWD·effects = sums, given the sums of weighted columns by the levels of each factor.

        The `tolerances` are absolute, for the weighted length of the error in each column's fitted values. The result's
        `lengths` are those of the fitted values, and its `error` takes the sums as exact.
        """
        width = sums[0].shape[1]
        targets = np.broadcast_to(tolerances, width) / self._root_unit

        def fit(position: int) -> _ProjectedColumn:
            own = [sums[factor][:, position] / self._root_unit**2 for factor in self.crossing.kept]
            return self._solve_column(own, float(targets[position]))

        return self._each_column(fit, width)

    @serial_blas()
    def variances(self, codes: Sequence[Array]) -> Array:
        """Return dᵀ(DᵀWD)⁻d for the dummies d of each row with these codes, which must be estimable.

        Raises:
            FitError: If that would take too long, or would lose too many digits.
        """
        return self._variances.at([codes[factor] for factor in self.crossing.kept]) / self._root_unit**2

    @lazy
    def _variances(self) -> EffectVariances:
        return EffectVariances(self._schur, self._redundancies)

    @serial_blas()
    def _each_column(self, fit: Callable[[int], _ProjectedColumn], width: int) -> Projection:
        solver = self._solver  # made here, or each thread would make its own
        if self.crossing.row_count >= ROWS_FOR_THREADS and width > 1:
            fits = ordered_map(fit, range(width))
        else:
            fits = (fit(position) for position in range(width))
        tables = tuple(np.empty((count, width), order="F") for count in self.crossing.level_counts)
        error, lengths, steps = np.empty(width), np.empty(width), 0
        converged = solver is None or solver.is_certain
        for position, column in enumerate(fits):
            for table, effects in zip(tables, column.effects, strict=True):
                table[:, position] = effects
            error[position], lengths[position] = column.error, column.length
            steps, converged = max(steps, column.steps), converged and column.converged
        return Projection(tables, error * self._root_unit, lengths * self._root_unit, steps, converged)

    def _no_effects(self) -> list[Array]:
        return [np.zeros(count) for count in self.crossing.level_counts]

    def _solve_column(self, sums: list[Array], target: float) -> _ProjectedColumn:
        means, right = self._schur.reduced(sums)
        effects, solver = self._no_effects(), self._solver
        run = SchurRun(right, 0.0, 0.0, 0, False) if solver is None else solver.run(right, target)
        self._add(effects, means, run.solution)
        length, error = math.sqrt(means @ sums[0] + run.removed), run.error
        if solver is not None and not solver.is_certain:
            error = math.inf
        elif solver is not None and self._drift(length) > error:
            error = solver.error(right - self._schur.times(run.solution))
        return _ProjectedColumn(
            effects, error + ROUNDOFF * length, length, run.steps, not run.ran_out and math.isfinite(error)
        )

    def _add(self, effects: list[Array], means: Array, solution: Array) -> None:
        """Add to the effects a solution for the other factors, and what goes with it for the eliminated one."""
        first, *others = self.crossing.kept
        effects[first] += means - self._schur.means_of(solution)
        for factor, span in zip(others, self._schur.spans, strict=True):
            effects[factor] += solution[span]

    def _fit_in_range(self, column: Array, tolerance: float) -> _ProjectedColumn:
        """Fit a column, in other units if its squares would overflow or underflow."""
        with np.errstate(over="ignore", invalid="ignore"):
            whole = math.sqrt(self._weighted(column) @ column)
        if 2.0**-SAFE_EXPONENT < whole < 2.0**SAFE_EXPONENT:
            return self._fit(column, whole, tolerance)
        largest = float(np.abs(column).max(initial=0.0))
        if not 0 < largest < math.inf:
            nothing = 0.0 if largest == 0 else math.nan
            return _ProjectedColumn(
                [table + nothing for table in self._no_effects()], nothing, nothing, 0, largest == 0
            )
        unit = math.ldexp(0.5, math.frexp(largest)[1])
        column = column / unit
        fit = self._fit(column, math.sqrt(self._weighted(column) @ column), tolerance)
        effects = [table * unit for table in fit.effects]
        return fit._replace(effects=effects, error=fit.error * unit, length=fit.length * unit)

    def _weighted(self, column: Array) -> Array:
        return column if self._weights is None else column * self._weights

    def _fit(self, column: Array, whole: float, tolerance: float) -> _ProjectedColumn:
        """Fit a column whose length is `whole`, in rounds that each fit what the last one left of the rows.

        One round is the rule. More follow where the rounding of its sums could matter, as when nearly all of the
        column lies between the levels.
        """
        solver, effects = self._solver, self._no_effects()
        steps, earlier_error, account, ran_out = 0, math.inf, math.inf, False
        for round_number in range(MOST_ROUNDS + 1):
            remainder = self._remainder(column, effects) if round_number else column
            weighted = self._weighted(remainder)
            squares, sums = float(weighted @ remainder), self.crossing.sums(weighted)
            del remainder, weighted
            means, right = self._schur.reduced(sums)
            between, length = float(means @ sums[0]), math.sqrt(squares)
            measured = math.hypot(math.sqrt(between), solver.error(right) if solver else 0.0)
            error, rounding = min(measured, account, length), self._rounding(whole, effects)
            is_met = error <= max(tolerance * length, rounding)
            if is_met or ran_out or error > earlier_error / LEAST_GAIN or round_number == MOST_ROUNDS:
                is_met = is_met or error <= max(NEAR_ENOUGH * length, self._drift(length) + rounding)
                break

            earlier_error, run = error, SchurRun(right, 0.0, 0.0, 0, False)
            if solver is not None:  # half the tolerance is left for the drift
                run = solver.run(right, max(rounding, ROUNDOFF * length) / 2, tolerance / 2, squares - between)
            self._add(effects, means, run.solution)
            steps, ran_out, account = steps + run.steps, run.ran_out, run.error + self._drift(length)
            remaining = math.sqrt(max(squares - between - run.removed, 0.0))
            if remaining > LEAST_REMAINING * length and account <= tolerance * remaining:
                error, length, is_met, rounding = account, remaining, True, self._rounding(whole, effects)
                break
        if solver is not None and not solver.is_certain:
            error = length
        return _ProjectedColumn(effects, error + rounding, length, steps, is_met)

    def _remainder(self, column: Array, effects: list[Array]) -> Array:
        remainder = column.copy()
        subtract_effects(remainder, effects, self.crossing.codes)
        return remainder

    def _rounding(self, whole: float, effects: list[Array]) -> float:
        """Return the length of the rounding in a column of this length less its effects, which no step can remove."""
        kept = zip(self._schur.totals, self.crossing.kept, strict=True)
        parts = sum(math.sqrt(totals @ effects[factor] ** 2) for totals, factor in kept)
        return ROUNDINGS_PER_FACTOR * len(effects) * ROUNDOFF * (whole + parts)

    def _drift(self, length: float) -> float:
        """Return the most by which rounding can make a round's own account of its error too low."""
        return self._relative_drift * length

    @lazy
    def _relative_drift(self) -> float:
        # The roundings of a sum of alike numbers can all go one way, by half the unit roundoff on average.
        first, *others = (self.crossing.sizes[factor] for factor in self.crossing.kept)
        if self._solver is None:
            return ROUNDOFF * float(first.max(initial=0))
        magnifications = self._solver.magnifications
        in_sums = (magnifications * (self._schur.sum_lengths(others) + first.max())).max() / 2
        return ROUNDOFF * float(first.max() + in_sums + magnifications.max() ** 2)


def _unit(size: float) -> float:
    """Return 1 for a size whose square is of a safe magnitude, and else a power of two that is near it."""
    exponent = math.frexp(size)[1]
    return 1.0 if abs(exponent) < SAFE_EXPONENT / 4 else math.ldexp(0.5, exponent)
