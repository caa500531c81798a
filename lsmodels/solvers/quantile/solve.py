"""Quantile regression at the exact optimum of its linear program, in up to three stages.

1. A plane that is nearly optimal is found by whichever is fastest for the shape: splitting for a small problem
   (`splitting.py`), a band of the rows for a long one (`band.py`), or else an interior point method (`interior.py`).
2. Simplex steps go from there to an optimal vertex, with dual values that prove it optimal (`simplex.py`).
3. Where rounding may have decided that vertex, steps in doubled precision confirm or improve it (`exact.py`).
"""

from collections.abc import Sequence
from contextlib import nullcontext

import numpy as np
from scipy import sparse

from lsmodels.common import Array
from lsmodels.errors import FitError
from lsmodels.solvers.quantile.band import band_rows, banded_residuals
from lsmodels.solvers.quantile.exact import OriginalRows, doubled_simplex, needs_doubling
from lsmodels.solvers.quantile.interior import frisch_newton
from lsmodels.solvers.quantile.pivoting import Vertex, check_loss, nudges
from lsmodels.solvers.quantile.simplex import nearest_basis, plane_distances, working_simplex
from lsmodels.solvers.quantile.splitting import split_distances
from lsmodels.solvers.quantile.tableau import tableau_basis
from lsmodels.solvers.threads import ordered_map, serial_blas

UNTHREADED_VALUES = 4096  # no BLAS starts threads for a matrix this small, so it needn't be told not to
THREADED_VALUES = 2**20  # from here on a fit's time goes into calls that let other threads run
# Where the three starts take about equally long.
MOST_SPLIT_COLUMNS = 80
MOST_SPLIT_ROWS = 3500
MOST_SPLIT_VALUES = 50_000
LEAST_BANDS = 2.2  # the rows must be this many times those of a band
FINITE_NUDGE = 1e-7  # of the typical residual; the tableau then breaks ties as the careful steps do
INTERIOR_TOLERANCE = 1e-7  # the duality gap at which the simplex takes over


def solve_quantile(
    x: Array, y: Array, tau: float, original: OriginalRows | None = None, start: Array | None = None
) -> Vertex:
    """Minimise Σρ_τ(y − xβ). The columns of `x` must be independent, and should be nearly orthonormal.

    Given the `original` rows, a vertex that rounding may have decided is confirmed or improved on those. `start` has
    the coefficients of a plane that is near the optimum, such as that of another quantile, and only saves time.
    """
    if not x.shape[1]:
        return Vertex(coef=np.zeros(0), basis=np.zeros(0, dtype=np.intp), objective=check_loss(y, tau), unique=True)
    with serial_blas() if x.size > UNTHREADED_VALUES else nullcontext(), np.errstate(all="ignore"):
        vertex = _optimal_vertex(np.asfortranarray(x), y, tau, original, start)
    if vertex is None:
        raise FitError(
            "the linear program didn't reach its optimum, since the values differ too much in size; look for miscoded "
            "rows, and centre the most extreme columns"
        )
    return vertex


def solve_near(x: Array, y: Array, taus: Sequence[float], start: Array) -> list[Vertex]:
    """Return the optima for some quantiles whose planes are near that of `start`."""

    def solve(tau: float) -> Vertex:
        return solve_quantile(x, y, tau, start=start)

    return list(ordered_map(solve, taus) if x.size > THREADED_VALUES else map(solve, taus))


def row_lengths(x: Array) -> Array:
    """Return the Euclidean length of each row."""
    lengths: Array = np.sqrt(np.einsum("ij,ij->i", x, x))
    return lengths


def _first_basis(x: Array, y: Array, tau: float, lengths: Array, start: Array | None) -> Array:
    """Return a basis that is optimal, or a few simplex steps from it."""
    count, width = x.shape
    if width <= MOST_SPLIT_COLUMNS and count <= MOST_SPLIT_ROWS and x.size <= MOST_SPLIT_VALUES:
        distances, scale = split_distances(x, y, tau, start)
        untied = y + (FINITE_NUDGE * scale) * nudges(lengths)
        return tableau_basis(x, untied, tau, nearest_basis(x, distances, lengths))
    if count >= LEAST_BANDS * band_rows(count, width):
        residual = banded_residuals(x, y, tau, lengths, start)
    else:
        residual = y - x @ frisch_newton(x, y, tau, INTERIOR_TOLERANCE)
    return nearest_basis(x, plane_distances(residual, lengths), lengths)


def _optimal_vertex(
    x: Array, y: Array, tau: float, original: OriginalRows | None, start: Array | None
) -> Vertex | None:
    """Run as many of the stages as it takes, and return None if the last of them fails."""
    lengths = row_lengths(x)
    basis = _first_basis(x, y, tau, lengths, start)
    vertex = working_simplex(x, y, tau, lengths, basis)
    if original is None:
        if vertex is None:
            distances = plane_distances(y - x @ _start_from_highs(x, y, tau), lengths)
            vertex = working_simplex(x, y, tau, lengths, nearest_basis(x, distances, lengths))
        return vertex

    if vertex is not None:
        if not needs_doubling(original, vertex, y, tau):
            return vertex
        basis = vertex.basis
    optimum = doubled_simplex(original, tau, basis, lengths)
    if optimum is None:
        return None
    coef = np.linalg.lstsq(x[optimum.basis], y[optimum.basis], rcond=None)[0]
    return Vertex(coef=coef, basis=optimum.basis, objective=optimum.objective, unique=optimum.unique)


def _start_from_highs(x: Array, y: Array, tau: float) -> Array:
    """Return another start, from SciPy's solver. The simplex must still prove it, so if HiGHS fails any plane does."""
    from scipy.optimize import linprog  # slow to import, and seldom needed

    scale = float(np.median(np.abs(y))) or 1.0
    dual_program = linprog(
        -y / scale,
        A_eq=sparse.csr_array(x.T),
        b_eq=(1 - tau) * x.sum(axis=0),
        bounds=(0, 1),
        method="highs-ipm",
        options={"presolve": False},  # which can take minutes over a few dense constraints
    )
    if not dual_program.success:
        return np.zeros(x.shape[1])
    coef: Array = -dual_program.eqlin.marginals * scale
    return coef
