"""Minimise over the coefficients that linear constraints allow, given a way to minimise on any face.

This is the primal active-set method (Nocedal and Wright 2006, section 16.5). It holds some inequalities as equations.
Where the minimum on that face breaks another, it goes as far as it may and holds that one too; where a multiplier is
negative, it lets that one go. It ends at the conditions of Karush, Kuhn and Tucker, so a poor first guess costs only
time, and the answer has all the digits of a fit on its face.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from lsmodels.common import Array
from lsmodels.errors import FitError
from lsmodels.solvers.constrained.face import Face, LinearConstraints, product_without_noise
from lsmodels.solvers.threads import stop_if_cancelled

T = TypeVar("T")

STEPS_PER_CONSTRAINT = 30  # a guard only: from a good guess a single step is usual
FIRM_MULTIPLIER = 1000  # times its rounding; a constraint with a smaller one may not be needed
ON_BOUNDARY = 1e-9  # of the sizes of its terms: a guess this near to a constraint was meant to hold it


@dataclass(frozen=True, eq=False)
class FaceMinimum(Generic[T]):
    """The minimum on a face, in the user's coefficients, which are zero where aliased.

    Attributes:
        fit: Whatever else the caller wants of it.
        gradient: That of the objective. It is NaN where something other than the face has stopped the descent.
        gradient_rounding: How much of each of those may be error.
        coef_rounding: How much of each coefficient may be.
        ray: A direction in which the objective falls for ever, if there is one.
    """

    face: Face
    coef: Array
    fit: T
    gradient: Array
    gradient_rounding: Array
    coef_rounding: Array | float = 0.0
    ray: Array | None = None


class ConstrainedMinimum(NamedTuple, Generic[T]):
    """The minimum under all constraints, with a value for each of those in the other fields."""

    minimum: FaceMinimum[T]  # on the face of all that bind
    binds: Array
    multipliers: Array
    is_firm: Array  # whether the objective would fall without it


Minimise = Callable[[Face, Array], FaceMinimum[T]]  # from a face, and allowed coefficients to start from


def _first_in_way(
    constraints: LinearConstraints, face: Face, coef: Array, step: Array, among: Array
) -> tuple[int, float] | None:
    """Return the first of some constraints that a step from `coef` meets, and at what share of the step."""
    candidates = np.flatnonzero(among)
    candidates = candidates[~face.fixes(constraints.rows[candidates])]
    if not len(candidates):
        return None
    slack, rates = np.maximum(constraints.slack(coef)[candidates], 0.0), -(constraints.rows[candidates] @ step)
    shares = np.where(rates > 0, slack / np.where(rates > 0, rates, 1.0), 0.0)
    return int(candidates[shares.argmin()]), float(shares.min())


def _advance(constraints: LinearConstraints, found: FaceMinimum[T], coef: Array) -> tuple[int | None, Array]:
    """Go from `coef` towards a face's minimum. Return the constraint that is in the way, if any, and the end."""
    step = found.coef - coef
    met = _first_in_way(constraints, found.face, coef, step, constraints.slack(found.coef) < 0)
    if met is None and found.ray is not None:
        coef, step = found.coef, found.ray
        met = _first_in_way(constraints, found.face, coef, step, product_without_noise(constraints.rows, step) < 0)
    return (None, found.coef) if met is None else (met[0], coef + met[1] * step)


def _multipliers(constraints: LinearConstraints, found: FaceMinimum[T]) -> tuple[Array, Array]:
    """Return every constraint's multiplier, and its rounding. One that isn't held, or is implied by others, has 0."""
    multipliers, rounding = np.zeros((2, len(constraints.rows)))
    sources = found.face.sources
    multipliers[sources], rounding[sources] = found.face.multipliers(found.gradient, found.gradient_rounding)
    return multipliers, rounding


def minimise_under(
    constraints: LinearConstraints, scale: Array, minimise: Minimise[T], start: Array, guess: Array
) -> ConstrainedMinimum[T]:
    """Return the minimum, from allowed coefficients and a `guess` of the inequalities that bind."""
    coef, held = start, frozenset(guess.tolist())
    found = minimise(constraints.face(guess, scale), coef)
    if found.face.is_empty or (constraints.slack(found.coef) < 0).any():  # the descent must then begin on its face
        sizes = np.abs(constraints.rows) @ (np.abs(coef) + np.abs(coef * scale).max() / scale)
        held &= set(np.flatnonzero(constraints.slack(coef) <= ON_BOUNDARY * sizes).tolist())
        if len(held) < len(guess):
            found = minimise(constraints.face(np.array(sorted(held)), scale), coef)

    # Rounding may let a constraint go only to meet it again, so none is let go twice from the same face.
    tried: set[tuple[frozenset[int], int]] = set()
    for _ in range(STEPS_PER_CONSTRAINT * len(constraints.rows)):
        stop_if_cancelled()
        held = frozenset(found.face.sources.tolist()) - set(constraints.equalities.tolist())
        in_way, coef = _advance(constraints, found, coef)
        if in_way is not None:
            held |= {in_way}
        else:
            multipliers, rounding = _multipliers(constraints, found)
            needless = [k for k in sorted(held) if not multipliers[k] >= -rounding[k] and (held, k) not in tried]
            if not needless:
                if (~constraints.is_equality & (multipliers < -FIRM_MULTIPLIER * rounding)).any():
                    break
                return _with_all_that_bind(constraints, found, minimise, multipliers, rounding)
            tried.add((held, needless[0]))  # to take the first, and not the most negative, prevents cycles
            held -= {needless[0]}
        found = minimise(constraints.face(np.array(sorted(held)), scale), coef)
    raise FitError(
        "the search for the constraints that bind did not settle; drop any that nearly repeat others, or that are so "
        "wide that the estimates run far out to meet them"
    )


def _with_all_that_bind(
    constraints: LinearConstraints, found: FaceMinimum[T], minimise: Minimise[T], multipliers: Array, rounding: Array
) -> ConstrainedMinimum[T]:
    """Also hold the constraints on whose boundary the minimum happens to lie, so that it lies there exactly."""
    reach = np.abs(constraints.rows) @ np.broadcast_to(found.coef_rounding, found.coef.shape)
    binds = constraints.is_equality | (constraints.slack(found.coef) <= reach)
    binds[found.face.sources] = True
    if binds.sum() > len(found.face.sources):
        face = constraints.face(np.flatnonzero(binds), found.face.scale)
        if face.is_empty:  # some bounds are closer together than the data can tell, yet not the same
            binds = constraints.is_equality | (constraints.slack(found.coef) <= 0)
            binds[found.face.sources] = True
        elif not np.array_equal(face.sources, found.face.sources):
            found = minimise(face, found.coef)
    is_firm = constraints.is_equality | ~(multipliers <= FIRM_MULTIPLIER * rounding)
    multipliers = np.where(np.abs(multipliers) <= rounding, 0.0, multipliers)
    signed = np.where(constraints.is_equality, multipliers, np.maximum(multipliers, 0.0))
    return ConstrainedMinimum(found, binds, signed, is_firm)
