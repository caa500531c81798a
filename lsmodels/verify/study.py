"""The verification procedure: every solver on every problem, and the slope of its error on the condition."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lsmodels.common import Array, check_choice, check_count, progress
from lsmodels.report.document import Printable, Report
from lsmodels.report.frames import frame_grid
from lsmodels.verify.problems import ANGLES, responses, sluis_bounds, zielke_problem

Solver = Callable[[Array, Array], Any]


@dataclass(frozen=True, eq=False, repr=False)
class Verification(Printable):
    """The result of `verify`. `errors` has a row for each solver, problem and angle; a solver that raised has NaN."""

    errors: pd.DataFrame

    @property
    def slopes(self) -> pd.DataFrame:
        """By solver and angle, the line of log₁₀ error on log₁₀ condition, over the errors between 0 and 0.99.

        Beside it, the shares of solutions that are `exact`, that `failed` or are all wrong, and that exceed the `upper`
        and the `linear` bound.
        """
        rows = {}
        for key, part in self.errors.groupby(["solver", "angle"], sort=False):
            error = part["error"].fillna(np.inf)
            x, y = (np.log10(part[name][(error > 0) & (error < 0.99)].to_numpy()) for name in ("condition", "error"))
            fits = len(x) > 2 and np.ptp(x) > 0 and np.ptp(y) > 0
            line = [*np.polyfit(x, y, 1), np.corrcoef(x, y)[0, 1] ** 2] if fits else [np.nan] * 3
            rows[key] = [
                *line,
                *(np.mean(s) for s in (error == 0, error >= 0.99, error > part["upper"], error > part["linear"])),
            ]
        columns = ["slope", "intercept", "r_squared", "exact", "failed", "over_upper", "over_linear"]
        return pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(rows, names=["solver", "angle"]), columns)

    def plot(self, angle: str = ANGLES[0], *, ax: Any = None) -> Any:
        """A matplotlib Figure of each solver's error against the condition number, at one angle."""
        from lsmodels.report.plots import draw, solver_errors

        check_choice("angle", angle, ANGLES)
        return draw([lambda axes: solver_errors(axes, self.errors[self.errors["angle"] == angle], angle)], ax)

    def _report(self) -> Report:
        table = self.slopes.round(2)
        heading = ["Relative error against condition number, on Zielke's matrices (both in log10)"]
        return Report([heading, frame_grid(table.set_axis([", ".join(key) for key in table.index]))])


def verify(
    solver: Solver | Mapping[str, Solver],
    *,
    sizes: Sequence[int] = (4, 8, 16, 32, 64),
    powers: Sequence[int] = range(21),
    repeats: int = 1,
    seed: int = 0,
) -> Verification:
    """Run a function `(a, b) -> x`, or a dict of them by name, on Zielke's problems.

    The result may also be a fit, or a tuple that starts with x, so `ls.lstsq` and `numpy.linalg.lstsq` go in as they
    are.

    Args:
        sizes: The numbers of rows; powers of two keep the problems exactly representable.
        powers: Zielke's parameter is 2 to each of these; the condition number is about its square.
        repeats: Random responses for each matrix, each taken at four angles.
        seed: Of the responses.
    """
    check_count("repeats", repeats)
    solvers = dict(solver) if isinstance(solver, Mapping) else {getattr(solver, "__name__", "solver"): solver}
    rng, rows = np.random.default_rng(seed), []
    for size, power in progress(list(itertools.product(sizes, powers)), "problems"):
        problem = zielke_problem(2**power, size)
        for _ in range(repeats):
            solution, columns, tangents = responses(problem, rng.integers(-1000, 1001, size))
            for (name, solve), (angle, b, tangent) in itertools.product(
                solvers.items(), zip(ANGLES, columns.T, tangents, strict=True)
            ):
                error = np.linalg.norm(_solved(solve, problem.matrix, b) - solution) / np.linalg.norm(solution)
                bounds = sluis_bounds(problem.condition, tangent)._asdict()
                rows.append(
                    {
                        "solver": name,
                        "angle": angle,
                        "size": size,
                        "condition": problem.condition,
                        "error": error,
                        **bounds,
                    }
                )
    return Verification(pd.DataFrame(rows))


def _solved(solve: Solver, a: Array, b: Array) -> Array | float:
    try:
        with np.errstate(all="ignore"):
            found = solve(a.copy(), b.copy())
    except (ArithmeticError, ValueError):  # which includes LinAlgError
        return np.nan
    return np.ravel(found[0] if isinstance(found, tuple) else found.coef if hasattr(found, "coef") else found).astype(
        float
    )
