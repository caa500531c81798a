"""Quantile regression at the exact optimum of its linear program.

From a nearly optimal start, simplex steps in the manner of Barrodale and Roberts (1973) reach an optimal vertex: a
basis of rows that the plane interpolates, with dual values that prove it optimal. Ties are broken by an infinitely
small random change of the response, so that no step is degenerate.
"""

import math

import numpy as np
from scipy import linalg, sparse

from lsmodels.common import Array
from lsmodels.errors import FitError
from lsmodels.solvers.quantile.exact import Original, doubled_simplex, needs_doubling
from lsmodels.solvers.quantile.interior import near_optimum
from lsmodels.solvers.quantile.pivoting import Vertex, is_unique, line_search, most_steps, nudges
from lsmodels.solvers.threads import serial_blas, stop_if_cancelled

SLACK = 1e-9  # in the dual values
TIE = 2.0**-42  # a residual this small, against the terms it is made of, is zero
STILL = 1e-11  # a row that an edge moves by this little, against the lengths of both, doesn't move
CLEAR_OBJECTIVE = 1e-7  # with all rows' `TIE` adding up to less of the objective, it has ten digits or more


def check_loss(residual: Array, tau: float) -> float:
    return float(tau * np.maximum(residual, 0).sum() + (tau - 1) * np.minimum(residual, 0).sum())


def solve_quantile(x: Array, y: Array, tau: float, original: Original | None = None) -> Vertex:
    """Minimise Σρ_τ(y − xβ). The columns of `x` must be independent, and should be nearly orthonormal.

    Given the `original` rows, a vertex that rounding may have decided is confirmed or improved on those.
    """
    if not x.shape[1]:
        return Vertex(np.zeros(0), np.zeros(0, dtype=np.intp), check_loss(y, tau), True)
    with serial_blas(), np.errstate(all="ignore"):
        lengths = np.sqrt(np.einsum("ij,ij->i", x, x))
        start = near_optimum(x, y, tau, lengths)
        vertex = _simplex(x, y, tau, lengths, start)
        if original is None:
            vertex = vertex or _simplex(x, y, tau, lengths, _highs(x, y, tau))
        elif vertex is None or needs_doubling(original, vertex, y, tau):
            basis = _nearest_basis(x, y - x @ start, lengths) if vertex is None else vertex.basis
            vertex = None
            if (found := doubled_simplex(original, tau, basis, lengths)) is not None:
                basis, objective, unique = found
                vertex = Vertex(np.linalg.lstsq(x[basis], y[basis], rcond=None)[0], basis, objective, unique)
    if vertex is None:
        raise FitError(
            "the linear program didn't reach its optimum, since the values differ too much in size; look for miscoded "
            "rows, and centre the most extreme columns"
        )
    return vertex


def _highs(x: Array, y: Array, tau: float) -> Array:
    """Another start, which the simplex must still prove optimal. So if HiGHS fails, any plane will do."""
    from scipy.optimize import linprog

    scale = float(np.median(np.abs(y))) or 1.0
    found = linprog(
        -y / scale,
        A_eq=sparse.csr_array(x.T),
        b_eq=(1 - tau) * x.sum(axis=0),
        bounds=(0, 1),
        method="highs-ipm",
        options={"presolve": False},  # which can take minutes over a few dense constraints
    )
    return -found.eqlin.marginals * scale if found.success else np.zeros(x.shape[1])


def _nearest_basis(x: Array, residual: Array, lengths: Array) -> Array:
    """Independent rows, taken greedily from those nearest to the plane."""
    distance = np.abs(residual) / np.maximum(lengths, 1e-300) + np.where(lengths, 0, np.inf)
    width = x.shape[1]
    basis: list[int] = []
    span = np.zeros((0, width))
    size = 2 * width
    while len(basis) < width:
        rows = np.argpartition(distance, size)[:size] if size < len(x) else np.arange(len(x))
        rows = rows[np.argsort(distance[rows], kind="stable")]
        left = x[rows] / np.maximum(lengths[rows], 1e-300)[:, None]
        left -= left @ span.T @ span
        while len(basis) < width:
            remainders = np.sqrt(np.einsum("ij,ij->i", left, left))
            at = int(np.argmax(remainders > 1e-5))
            if remainders[at] <= 1e-5:
                if size < len(x):
                    break
                at = int(remainders.argmax())
            direction = left[at] / remainders[at]
            basis.append(rows[at])
            span = np.vstack([span, direction])
            left -= np.outer(left @ direction, direction)
        size *= 8
    return np.array(basis)


def _simplex(x: Array, y: Array, tau: float, lengths: Array, start: Array) -> Vertex | None:
    basis = _nearest_basis(x, y - x @ start, lengths)
    nudge, visited = None, set()
    for _ in range(most_steps(x.shape[1])):
        stop_if_cancelled()
        if basis.tobytes() in visited:  # rounding has led the steps in a circle
            return None
        visited.add(basis.tobytes())
        try:
            inverse = np.linalg.inv(x[basis])
        except np.linalg.LinAlgError:
            return None
        coef = inverse @ y[basis]
        coef += inverse @ (y[basis] - x[basis] @ coef)
        residual = y - x @ coef
        residual[basis] = 0.0
        noise = TIE * math.hypot(*(np.abs(inverse) @ np.abs(y[basis])))  # of a residual, for a row of unit length
        tied = np.flatnonzero(np.abs(residual) <= lengths * noise)
        residual[tied] = 0.0
        tied = np.setdiff1d(tied, basis, assume_unique=True)
        pull = np.where(residual < 0, tau - 1, tau)
        fine = np.zeros(0)
        if len(tied):
            nudge = nudges(lengths) if nudge is None else nudge
            fine = nudge[tied] - x[tied] @ (inverse @ nudge[basis])
            pull[tied] = np.where(fine < 0, tau - 1, tau)
        pull[basis] = 0.0
        dual = -(pull @ x) @ inverse
        excess = np.maximum(dual - tau, tau - 1 - dual)
        slack = SLACK + 2.0**-50 * len(y) ** 0.5 * np.abs(inverse).sum(axis=0)
        edges = inverse * np.where(dual > tau - 0.5, -1.0, 1.0)
        if (excess <= slack).all():
            flat, objective = edges[:, excess >= -slack], check_loss(residual, tau)
            crossing = x[tied] @ flat * np.sign(pull[tied, None])
            crossing[np.abs(crossing) <= STILL * np.outer(lengths[tied], np.linalg.norm(flat, axis=0))] = 0.0
            clear = not len(tied) and not flat.size and noise * lengths.sum() < CLEAR_OBJECTIVE * objective
            return Vertex(coef, basis, objective, is_unique(crossing), clear)
        leaving = int(np.argmax(np.where(excess > slack, excess / linalg.norm(inverse, axis=0), -np.inf)))
        change = x @ edges[:, leaving]
        change[basis] = 0.0
        change[np.abs(change) <= STILL * linalg.norm(edges[:, leaving]) * lengths] = 0.0
        entering = line_search(residual, change, tied, fine, excess[leaving])
        if entering is None:
            return None
        basis[leaving] = entering
    return None
