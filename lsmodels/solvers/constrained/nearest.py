"""The point nearest to the origin that obeys some linear constraints, by the method of Goldfarb and Idnani (1983).

It starts at the origin and takes in one violated constraint at a time, letting go of any whose multiplier would turn
negative. The QR factorisation of the normals that it holds is updated, so a step costs no more than a product with
them. A violated constraint that no step can reach proves a contradiction, and names a set with no needless member.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from lsmodels.common import Array, listing
from lsmodels.errors import FitError, ModelError
from lsmodels.solvers.constrained.face import CANCELLED, Face, LinearConstraints, product_without_noise
from lsmodels.solvers.factorisation import column_norms, vector_norm
from lsmodels.solvers.threads import stop_if_cancelled

STEPS_PER_CONSTRAINT = 20  # a guard against rounding only: it is rare for a constraint to be taken in even twice
MOST_NAMED = 12  # of some constraints that contradict each other


class NearestPoint(NamedTuple):
    point: Array
    held: Array  # the constraints that keep it from the origin
    contradiction: Array  # some constraints that no point obeys; none if there is a point


class ContradictoryConstraints(ModelError):
    """No coefficients obey all the constraints."""


def nearest_point(normals: Array, bounds: Array, sizes: Array) -> NearestPoint:
    """Minimise ‖u‖ subject to `normals @ u >= bounds`. `sizes` are those of the terms that each bound is a sum of."""
    count, width = normals.shape
    lengths = column_norms(normals.T)
    lengths[lengths == 0] = 1.0
    normals, bounds, sizes = normals / lengths[:, None], bounds / lengths, sizes / lengths
    magnitudes = np.abs(normals)
    point, q, r = np.zeros(width), np.eye(width, order="F"), np.zeros((width, 0), order="F")
    held, multipliers = np.zeros(0, dtype=np.intp), np.zeros(0)
    for _ in range(STEPS_PER_CONSTRAINT * count):
        stop_if_cancelled()
        shortfall = bounds - normals @ point
        shortfall[shortfall <= CANCELLED * (sizes + magnitudes @ np.abs(point))] = 0.0
        shortfall[held] = 0.0
        if not shortfall.any():
            break
        new, own_multiplier = int(shortfall.argmax()), 0.0
        while True:
            rank, rotated = len(held), normals[new] @ q
            # The new normal is a combination of those held, with these shares, and a remainder across them all.
            shares = linalg.solve_triangular(r[:rank], rotated[:rank], check_finite=False) if rank else np.zeros(0)
            noise = CANCELLED * (1 + np.abs(shares).max(initial=0.0))
            remainder = vector_norm(rotated[rank:])
            to_reach = (bounds[new] - normals[new] @ point) / remainder**2 if remainder > noise else np.inf
            to_let_go = np.where(shares > noise, multipliers / np.maximum(shares, noise), np.inf)
            length = min(to_reach, to_let_go.min(initial=np.inf))
            if length == np.inf:
                return NearestPoint(point, held, np.append(held[shares < -noise], new))
            if remainder > noise:
                point = point + length * (q[:, rank:] @ rotated[rank:])
            multipliers, own_multiplier = multipliers - length * shares, own_multiplier + length
            if length == to_reach:
                break
            gone = int(to_let_go.argmin())
            q, r = linalg.qr_delete(q, r, gone, which="col", overwrite_qr=True, check_finite=False)
            held, multipliers = np.delete(held, gone), np.delete(multipliers, gone)
        q, r = linalg.qr_insert(q, r, normals[new].copy(), rank, "col", overwrite_qru=True, check_finite=False)
        held, multipliers = np.append(held, new), np.append(multipliers, own_multiplier)
    return NearestPoint(point, held, np.zeros(0, dtype=np.intp))


def nearest_on_face(constraints: LinearConstraints, coef: Array, moves: Array, normals: Array) -> NearestPoint:
    """Return the allowed `coef + moves @ u` with the shortest u. `normals` are the constraints' rows times `moves`."""
    rows, values = constraints.rows, constraints.values
    found = nearest_point(normals, values - rows @ coef, np.abs(values) + np.abs(rows) @ np.abs(coef))
    return found._replace(point=coef + moves @ found.point)


def nearest_allowed(constraints: LinearConstraints, whole: Face, coef: Array) -> NearestPoint:
    """Return allowed coefficients near to `coef`, on the `whole` face of the equalities."""
    moves = whole.directions / whole.scale[whole.free]
    found = nearest_on_face(constraints, whole.completed(coef), moves, product_without_noise(constraints.rows, moves))
    if len(found.contradiction):  # `check_consistent` found none, so the columns' units have hidden the way
        return found._replace(point=_any_allowed(constraints).point)
    return found


def _any_allowed(constraints: LinearConstraints) -> NearestPoint:
    """Return coefficients that obey the constraints. Those are judged in units of their own, without the data."""
    rows, values, equalities = constraints.rows, constraints.values, constraints.equalities
    scale = column_norms(rows / np.abs(rows).max(axis=1, keepdims=True))
    scale[scale == 0] = 1.0
    source = np.append(np.arange(len(rows)), equalities)  # an equality is two inequalities
    signs = np.append(np.ones(len(rows)), -np.ones(len(equalities)))
    found = nearest_point(signs[:, None] * rows[source] / scale, signs * values[source], np.abs(values[source]))
    return NearestPoint(found.point / scale, np.unique(source[found.held]), np.unique(source[found.contradiction]))


def check_consistent(constraints: LinearConstraints) -> None:
    """Refuse constraints that contradict each other, and name some of which none can be left out."""
    if len(contradiction := _any_allowed(constraints).contradiction):
        named = listing([repr(constraints.labels[position]) for position in contradiction], MOST_NAMED)
        raise ContradictoryConstraints(
            f"these constraints contradict each other: {named}. No coefficients obey them all; drop or relax one"
        )
    if constraints.face(constraints.equalities, np.ones(constraints.rows.shape[1])).is_empty:
        raise FitError("the equalities depend on each other, and agree only roughly; drop those that are implied")
