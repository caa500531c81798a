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


class _HeldConstraints:
    """The constraints that are held, with their multipliers and the QR factorisation of their normals."""

    def __init__(self, width: int) -> None:
        self.positions, self.multipliers = np.zeros(0, dtype=np.intp), np.zeros(0)
        self.q, self.r = np.eye(width, order="F"), np.zeros((width, 0), order="F")

    def split(self, normal: Array) -> tuple[Array, Array]:
        """Return a unit vector as multiples of the normals and a remainder across them all, each without its noise."""
        rank, rotated = len(self.positions), normal @ self.q
        shares = linalg.solve_triangular(self.r[:rank], rotated[:rank], check_finite=False) if rank else np.zeros(0)
        noise = CANCELLED * (1 + np.abs(shares).max(initial=0.0))
        remainder = self.q[:, rank:] @ rotated[rank:] * (vector_norm(rotated[rank:]) > noise)
        return np.where(np.abs(shares) > noise, shares, 0.0), remainder

    def take_in(self, position: int, normal: Array, multiplier: float) -> None:
        last = len(self.positions)
        self.q, self.r = linalg.qr_insert(self.q, self.r, normal, last, "col", check_finite=False)
        self.positions, self.multipliers = np.append(self.positions, position), np.append(self.multipliers, multiplier)

    def let_go(self, place: int) -> None:
        self.q, self.r = linalg.qr_delete(self.q, self.r, place, which="col", overwrite_qr=True, check_finite=False)
        self.positions, self.multipliers = np.delete(self.positions, place), np.delete(self.multipliers, place)


def nearest_point(normals: Array, bounds: Array, sizes: Array) -> NearestPoint:
    """Minimise ‖u‖ subject to `normals @ u >= bounds`. `sizes` are those of the terms that each bound is a sum of."""
    count, width = normals.shape
    lengths = column_norms(normals.T)
    lengths[lengths == 0] = 1.0
    normals, bounds, sizes = normals / lengths[:, None], bounds / lengths, sizes / lengths
    magnitudes, point, held = np.abs(normals), np.zeros(width), _HeldConstraints(width)
    is_met = np.zeros(count, dtype=bool)  # by those held, whatever the rounding of the point says
    for _ in range(STEPS_PER_CONSTRAINT * count):
        stop_if_cancelled()
        shortfall = bounds - normals @ point
        shortfall[is_met | (shortfall <= CANCELLED * (sizes + magnitudes @ np.abs(point)))] = 0.0
        if not shortfall.any():
            break
        new, own_multiplier = int(shortfall.argmax()), 0.0
        shares, remainder = held.split(normals[new])
        gap = bounds[new] - shares @ bounds[held.positions]
        is_met[new] = not remainder.any() and gap <= CANCELLED * (sizes[new] + np.abs(shares) @ sizes[held.positions])
        while not is_met[new]:
            to_reach = (bounds[new] - normals[new] @ point) / (remainder @ remainder) if remainder.any() else np.inf
            to_let_go = np.where(shares > 0, held.multipliers / np.where(shares > 0, shares, 1.0), np.inf)
            length = min(to_reach, to_let_go.min(initial=np.inf))
            if length == np.inf:
                return NearestPoint(point, held.positions, np.append(held.positions[shares < 0], new))
            point, own_multiplier = point + length * remainder, own_multiplier + length
            held.multipliers -= length * shares
            if length < to_reach:
                held.let_go(int(to_let_go.argmin()))
                is_met = np.isin(np.arange(count), held.positions)
                shares, remainder = held.split(normals[new])
            else:
                held.take_in(new, normals[new], own_multiplier)
                is_met[new] = True
    return NearestPoint(point, held.positions, np.zeros(0, dtype=np.intp))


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


def _any_allowed(constraints: LinearConstraints, among: Array | slice = slice(None)) -> NearestPoint:
    """Return coefficients that obey some of the constraints. Those are judged in units of their own, without data."""
    rows, values = constraints.rows[among], constraints.values[among]
    equalities = np.flatnonzero(constraints.is_equality[among])
    scale = column_norms(rows / np.abs(rows).max(axis=1, keepdims=True))
    scale[scale == 0] = 1.0
    source = np.append(np.arange(len(rows)), equalities)  # an equality is two inequalities
    signs = np.append(np.ones(len(rows)), -np.ones(len(equalities)))
    found = nearest_point(signs[:, None] * rows[source] / scale, signs * values[source], np.abs(values[source]))
    return NearestPoint(found.point / scale, np.unique(source[found.held]), np.unique(source[found.contradiction]))


def _least_contradiction(constraints: LinearConstraints) -> Array:
    """Return some constraints that contradict each other, but no longer if any is left out; none if there are none."""
    found = _any_allowed(constraints).contradiction
    if constraints.is_equality[found].any():  # the search saw only one side of an equality, and the other may do more
        for position in found[:MOST_NAMED]:
            others = found[found != position]
            if len(others) < len(found) and len(fewer := _any_allowed(constraints, others).contradiction):
                found = others[fewer]
    return found


def check_consistent(constraints: LinearConstraints) -> None:
    """Refuse constraints that contradict each other, and name some of which none can be left out."""
    if len(contradiction := _least_contradiction(constraints)):
        named = listing([repr(constraints.labels[position]) for position in contradiction], MOST_NAMED)
        raise ContradictoryConstraints(
            f"these constraints contradict each other: {named}. No coefficients obey them all; drop or relax one"
        )
    if constraints.face(constraints.equalities, np.ones(constraints.rows.shape[1])).is_empty:
        raise FitError("the equalities depend on each other, and agree only roughly; drop those that are implied")
