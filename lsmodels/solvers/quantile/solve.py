"""Quantile regression at the exact optimum of its linear program, in up to three stages.

1. An interior point method finds a plane that is nearly optimal (`interior.py`).
2. Simplex steps go from there to an optimal vertex, with dual values that prove it optimal (`simplex.py`).
3. Where rounding may have decided that vertex, steps in doubled precision confirm or improve it (`exact.py`).
"""

import numpy as np
from scipy import sparse

from lsmodels.common import Array
from lsmodels.errors import FitError
from lsmodels.solvers.quantile.exact import OriginalRows, doubled_simplex, needs_doubling
from lsmodels.solvers.quantile.interior import near_optimum
from lsmodels.solvers.quantile.pivoting import Vertex, check_loss
from lsmodels.solvers.quantile.simplex import nearest_basis, working_simplex
from lsmodels.solvers.threads import serial_blas


def solve_quantile(x: Array, y: Array, tau: float, original: OriginalRows | None = None) -> Vertex:
    """Minimise Σρ_τ(y − xβ). The columns of `x` must be independent, and should be nearly orthonormal.

    Given the `original` rows, a vertex that rounding may have decided is confirmed or improved on those.
    """
    if not x.shape[1]:
        return Vertex(coef=np.zeros(0), basis=np.zeros(0, dtype=np.intp), objective=check_loss(y, tau), unique=True)
    with serial_blas(), np.errstate(all="ignore"):
        vertex = _optimal_vertex(x, y, tau, original)
    if vertex is None:
        raise FitError(
            "the linear program didn't reach its optimum, since the values differ too much in size; look for miscoded "
            "rows, and centre the most extreme columns"
        )
    return vertex


def _optimal_vertex(x: Array, y: Array, tau: float, original: OriginalRows | None) -> Vertex | None:
    """Run as many of the stages as it takes, and return None if the last of them fails."""
    lengths = np.sqrt(np.einsum("ij,ij->i", x, x))
    start = near_optimum(x, y, tau, lengths)
    vertex = working_simplex(x, y, tau, lengths, start)
    if original is None:
        if vertex is None:
            vertex = working_simplex(x, y, tau, lengths, _start_from_highs(x, y, tau))
        return vertex

    if vertex is None:
        basis = nearest_basis(x, y - x @ start, lengths)
    elif needs_doubling(original, vertex, y, tau):
        basis = vertex.basis
    else:
        return vertex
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
