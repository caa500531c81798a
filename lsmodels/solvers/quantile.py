"""Quantile regression at the exact optimum of its linear program.

From a nearly optimal start, simplex steps in the manner of Barrodale and Roberts (1973) reach an optimal vertex: a
basis of rows that the plane interpolates, with dual values that prove it optimal. Ties are broken by an infinitely
small random change of the response, so that no step is degenerate.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from lsmodels.common import Array
from lsmodels.errors import FitError
from lsmodels.solvers.interior import near_optimum
from lsmodels.solvers.threads import serial_blas

SLACK = 1e-9  # in the dual values
TIE = 2.0**-42  # a residual this small, against the terms it is made of, is zero


@dataclass(frozen=True, eq=False)
class Vertex:
    coef: Array
    basis: Array
    objective: float
    unique: bool


def check_loss(residual: Array, tau: float) -> float:
    return float(tau * np.maximum(residual, 0).sum() + (tau - 1) * np.minimum(residual, 0).sum())


def solve_quantile(x: Array, y: Array, tau: float) -> Vertex:
    """Minimise Σρ_τ(y − xβ). The columns of `x` must be independent, and should be nearly orthonormal."""
    if not x.shape[1]:
        return Vertex(np.zeros(0), np.zeros(0, dtype=np.intp), check_loss(y, tau), True)
    with serial_blas(), np.errstate(all="ignore"):
        lengths = np.sqrt(np.einsum("ij,ij->i", x, x))
        vertex = _simplex(x, y, tau, lengths, near_optimum(x, y, tau, lengths))
        vertex = vertex or _simplex(x, y, tau, lengths, _highs(x, y, tau))
    if vertex is None:
        raise FitError("the linear program didn't reach a vertex; rescale or centre the most extreme columns")
    return vertex


def _highs(x: Array, y: Array, tau: float) -> Array:
    from scipy.optimize import linprog

    scale = float(np.median(np.abs(y))) or 1.0
    found = linprog(-y / scale, A_eq=sparse.csr_array(x.T), b_eq=(1 - tau) * x.sum(axis=0), bounds=(0, 1))
    return -found.eqlin.marginals * scale if found.success else np.zeros(x.shape[1])


def _nearest_basis(x: Array, distance: Array, lengths: Array) -> Array:
    """Independent rows, taken greedily from those nearest to the plane."""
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
    basis = _nearest_basis(
        x, np.abs(y - x @ start) / np.maximum(lengths, 1e-300) + np.where(lengths, 0, np.inf), lengths
    )
    nudge = None
    for _ in range(200 + 50 * x.shape[1]):
        try:
            inverse = np.linalg.inv(x[basis])
        except np.linalg.LinAlgError:
            return None
        coef = inverse @ y[basis]
        coef += inverse @ (y[basis] - x[basis] @ coef)
        residual = y - x @ coef
        residual[basis] = 0.0
        tied = np.flatnonzero(np.abs(residual) <= lengths * (TIE * math.hypot(*(np.abs(inverse) @ np.abs(y[basis])))))
        residual[tied] = 0.0
        tied = np.setdiff1d(tied, basis, assume_unique=True)
        pull = np.where(residual < 0, tau - 1, tau)
        fine = np.zeros(0)
        if len(tied):
            nudge = np.random.default_rng(0).standard_normal(len(y)) * lengths if nudge is None else nudge
            fine = nudge[tied] - x[tied] @ (inverse @ nudge[basis])
            pull[tied] = np.where(fine < 0, tau - 1, tau)
        pull[basis] = 0.0
        dual = -(pull @ x) @ inverse
        excess = np.maximum(dual - tau, tau - 1 - dual)
        slack = SLACK + 2.0**-50 * len(y) ** 0.5 * np.abs(inverse).sum(axis=0)
        edges = inverse * np.where(dual > tau - 0.5, -1.0, 1.0)
        if (excess <= slack).all():
            unique = _is_unique(edges[:, excess >= -slack], x[tied] * np.sign(pull[tied, None]))
            return Vertex(coef, basis, check_loss(residual, tau), unique)
        leaving = int(np.argmax(np.where(excess > slack, excess / linalg.norm(inverse, axis=0), -np.inf)))
        change = x @ edges[:, leaving]
        change[basis] = 0.0
        change[np.abs(change) <= 1e-11 * linalg.norm(edges[:, leaving]) * lengths] = 0.0
        entering = _line_search(residual, change, tied, fine, excess[leaving])
        if entering is None:
            return None
        basis[leaving] = entering
    return None


def _line_search(residual: Array, change: Array, tied: Array, fine: Array, descent: float) -> int | None:
    """The row at which the objective stops falling along an edge. Each row crossed takes |change| off the descent."""
    ahead = fine * change[tied] > 0
    rows = tied[ahead][np.argsort(fine[ahead] / change[tied[ahead]])]
    if np.abs(change[rows]).sum() < descent:
        others = np.flatnonzero(residual * change > 0)
        distance = residual[others] / change[others]
        near = np.argpartition(distance, 64)[:64] if len(others) > 256 else np.arange(len(others))
        if np.abs(change[rows]).sum() + np.abs(change[others[near]]).sum() < descent:
            near = np.arange(len(others))
        rows = np.append(rows, others[near[np.argsort(distance[near])]])
    stop = np.searchsorted(np.cumsum(np.abs(change[rows])), descent * (1 - 1e-12))
    return int(rows[stop]) if stop < len(rows) else None


def _is_unique(flat: Array, tied: Array) -> bool:
    """Whether no mix of the edges along which the objective is flat can be followed without crossing a tied row."""
    if not flat.shape[1] or not len(tied):
        return not flat.shape[1]
    from scipy.optimize import linprog

    blocking = np.unique(np.round(tied @ flat, 9), axis=0)
    found = linprog(-np.ones(flat.shape[1]), blocking, np.zeros(len(blocking)), bounds=(0, 1))
    return bool(found.success and found.fun > -1e-6)
