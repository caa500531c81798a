"""The verification procedure: every solver on every problem, and the slope of its error on the condition."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from lsmodels.common import Array, check_choice, check_count, progress
from lsmodels.report.document import Printable, Report
from lsmodels.report.frames import frame_grid
from lsmodels.report.panels import draw
from lsmodels.report.plots import solver_errors
from lsmodels.verify.problems import ANGLES, Problem, Responses, responses, sluis_bounds, zielke_problem

if TYPE_CHECKING:  # matplotlib is an extra
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Solver = Callable[[Array, Array], object]

ALL_WRONG = 0.99  # a relative error from which no digit is right; a solver that gives up and returns zero has 1
LEAST_POINTS_ON_LINE = 3  # two would always fit exactly
LARGEST_RESPONSE = 1000  # the random responses are whole numbers, and small enough to stay exact when stretched


@dataclass(frozen=True, eq=False, repr=False)
class Verification(Printable):
    """The result of `verify`. Print it for the table of `slopes`.

    Attributes:
        errors: A row for each solver, problem and angle, with the problem's `size` and `condition`, the relative
            `error` of the solution, and the bounds of `sluis_bounds`. The error is NaN where the solver raised one.
    """

    errors: pd.DataFrame

    @property
    def slopes(self) -> pd.DataFrame:
        """By solver and angle, the line of log₁₀ error on log₁₀ condition, over the errors between 0 and 0.99.

        Beside it are the shares of solutions that are `exact`, that `failed` or are all wrong, and that exceed the
        `upper` and the `linear` bound.
        """
        summaries = {key: _summarise(rows) for key, rows in self.errors.groupby(["solver", "angle"], sort=False)}
        index = pd.MultiIndex.from_tuples(summaries, names=["solver", "angle"])
        return pd.DataFrame(list(summaries.values()), index)

    def plot(self, angle: str = ANGLES[0], *, ax: "Axes | None" = None) -> "Figure":
        """Return a matplotlib Figure of each solver's error against the condition number.

        Args:
            angle: The angle between the response and the matrix's range: "very small", "medium small", "medium large"
                or "very large". The larger it is, the larger are the residuals.
            ax: The matplotlib Axes to draw on; by default those of a new figure.
        """
        check_choice("angle", angle, ANGLES)
        at_angle = self.errors[self.errors["angle"] == angle]
        return draw([partial(solver_errors, errors=at_angle, angle=angle)], ax)

    def _report(self) -> Report:
        table = self.slopes.round(2)
        heading = ["Relative error against condition number, on Zielke's matrices (both in log10)"]
        legend = [
            "Each row is a solver, and the angle between the response and the matrix's range",
            "exact, failed: the shares of solutions with no error, and with no correct digit",
            "over_upper, over_linear: the shares whose error exceeds those bounds of sluis_bounds",
        ]
        return Report([heading, frame_grid(table.set_axis([", ".join(key) for key in table.index])), legend])


def _summarise(rows: pd.DataFrame) -> dict[str, float]:
    """Return the row of `Verification.slopes` for the errors of one solver at one angle."""
    error = rows["error"].fillna(np.inf)
    informative = rows[(error > 0) & (error < ALL_WRONG)]
    x = np.log10(informative["condition"].to_numpy())
    y = np.log10(informative["error"].to_numpy())
    slope = intercept = r_squared = np.nan
    if len(x) >= LEAST_POINTS_ON_LINE and np.ptp(x) > 0 and np.ptp(y) > 0:
        slope, intercept = np.polyfit(x, y, 1)
        r_squared = np.corrcoef(x, y)[0, 1] ** 2
    return {
        "slope": slope,
        "intercept": intercept,
        "r_squared": r_squared,
        "exact": (error == 0).mean(),
        "failed": (error >= ALL_WRONG).mean(),
        "over_upper": (error > rows["upper"]).mean(),
        "over_linear": (error > rows["linear"]).mean(),
    }


def verify(
    solver: Solver | Mapping[str, Solver],
    *,
    sizes: Sequence[int] = (4, 8, 16, 32, 64),
    powers: Sequence[int] = range(21),
    repeats: int = 1,
    seed: int = 0,
) -> Verification:
    """Measure the accuracy of least-squares solvers on Zielke's problems, whose solutions are known exactly.

    Returns a `Verification`, which shows how fast each solver's error grows with the condition number.

    Args:
        solver: A function `(a, b) -> x`, or a dict of them by name. It may also return a fit, or a tuple that starts
            with x, so `ls.lstsq` and `numpy.linalg.lstsq` go in as they are.
        sizes: The numbers of rows; powers of two keep the problems exactly representable.
        powers: Zielke's parameter is 2 to each of these; the condition number is about its square.
        repeats: The number of random responses for each matrix. Each is taken at four angles.
        seed: The seed of those responses.

    Example:
        >>> from lsmodels.verify import givens, normal_equations, verify
        >>> study = verify({"QR": givens, "normal": normal_equations}, sizes=[8], powers=range(13))
        >>> (study.errors.query("angle == 'very small'").groupby("solver")["error"].max() < 1e-6).to_dict()
        {'QR': True, 'normal': False}
    """
    check_count("repeats", repeats)
    solvers = dict(solver) if isinstance(solver, Mapping) else {getattr(solver, "__name__", "solver"): solver}
    rng = np.random.default_rng(seed)
    rows: list[dict[str, object]] = []
    for size, power in progress(list(itertools.product(sizes, powers)), "problems"):
        problem = zielke_problem(2**power, size)
        for _ in range(repeats):
            y = rng.integers(-LARGEST_RESPONSE, LARGEST_RESPONSE + 1, size)
            rows += _error_rows(solvers, problem, responses(problem, y))
    return Verification(pd.DataFrame(rows))


def _error_rows(solvers: Mapping[str, Solver], problem: Problem, cases: Responses) -> Iterator[dict[str, object]]:
    """Yield a row of `Verification.errors` for each solver and each of the four responses."""
    condition = problem.condition
    for name, solver in solvers.items():
        for angle, b, tangent in zip(ANGLES, cases.responses.T, cases.tangents, strict=True):
            x = _run(solver, problem.matrix, b)
            yield {
                "solver": name,
                "angle": angle,
                "size": len(b),
                "condition": condition,
                "error": np.linalg.norm(x - cases.solution) / np.linalg.norm(cases.solution),
                **sluis_bounds(condition, tangent)._asdict(),
            }


def _run(solver: Solver, a: Array, b: Array) -> Array | float:
    """Return a solver's solution as a vector, or NaN if it gives up. It gets copies, which it may overwrite."""
    try:
        with np.errstate(all="ignore"):
            answer = solver(a.copy(), b.copy())
    except (ArithmeticError, ValueError):  # which includes LinAlgError
        return np.nan
    if isinstance(answer, tuple):
        answer = answer[0]
    elif hasattr(answer, "coef"):
        answer = answer.coef
    return np.asarray(answer).ravel().astype(float)
