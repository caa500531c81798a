"""Newton's last steps for many descents at once, and which of them have plainly ended at an ordinary minimum.

The tests are those of `nonlinear/conclusion.py`, with wide margins in the place of its estimates of noise. The true
Hessian is positive definite, Newton's method converges fast, every parameter has settled, none is nearly aliased, and
none is near a bound. A fit on its own says nothing of such a point but that it is a minimum.
"""

from typing import NamedTuple

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.batched.algebra import conditions, inverse_roots, newton_steps, unit_variances
from lsmodels.solvers.batched.curve_descent import Descents
from lsmodels.solvers.batched.curve_problems import CurveProblems, TangentPlanes
from lsmodels.solvers.linear.dense import LARGEST_SQUARES, SMALLEST_SQUARES
from lsmodels.solvers.nonlinear.conclusion import QUICK_CONVERGENCE
from lsmodels.solvers.nonlinear.curves import cost_noise
from lsmodels.solvers.nonlinear.newton import NOISE_MARGIN, SETTLED

MOST_CONDITION = 1e9  # of the Hessian and of JᵀJ; a fit on its own has doubts from about 1e14 on
MOST_CONDITION_FOR_ERRORS = 1e5  # beyond this, standard errors from JᵀJ would have less than eleven digits
LEAST_RESIDUAL_IN_ROUNDINGS = 1e8  # smaller residuals have few digits of their own, and may be those of an exact fit
TOLERANCE = 1e-11  # of the residuals' length: the last step, which is taken without a pass, moves the fit by less
MOST_STEPS = 8
MOST_OVERSHOOT = 1e-5  # where the residuals are large, the last Gauss–Newton step may raise the cost by this share
# If the first step leaves at most this share of the way, a fit on its own is done within its `MOST_QUICK_STEPS`.
QUICK_SHARE = 3e-4
CLEARANCE = 1e-4  # the least distance from a bound, as a share of a parameter's move that would double the cost


class Minima(NamedTuple):
    """What some descents led to. The other fields mean nothing where `found` is False."""

    found: Array
    theta: Array
    cost: Array
    gram: Array  # JᵀJ
    quick: Array  # whether a fit on its own would need no more than its quick steps after the descent
    bend: Array  # the greatest share by which a parameter's derivative changes over its standard error

    def take(self, chosen: Array) -> "Minima":
        return Minima(*(field.take(chosen, axis=-1) for field in self))

    def put(self, positions: Array, others: "Minima") -> None:
        for field, other in zip(self, others, strict=True):
            field[..., positions] = other


def conclude(problems: CurveProblems, descents: Descents) -> Minima:
    """Finish each descent by Newton steps that all use one Hessian, and judge its end."""
    here, second = problems.examine(descents.ahead)
    hessian = here.gram - second.curvature
    inverse_root = inverse_roots(hessian)
    rounding, norms = problems.rounding(here), here.jacobian_norms
    noise = cost_noise(here.cost, rounding)
    step, decrement = newton_steps(inverse_root, here.downhill)
    found = np.isfinite(here.cost) & (conditions(here.gram, inverse_root) <= MOST_CONDITION)
    found &= here.cost <= (1 + MOST_OVERSHOOT) * descents.cost + noise
    quick = descents.near & (here.cost <= descents.cost + noise)
    quick &= (np.abs(step) * second.norms <= SETTLED / 2 * norms).all(axis=0)

    negligible = np.maximum(TOLERANCE * np.sqrt(here.cost), NOISE_MARGIN * rounding)
    for number in range(MOST_STEPS):
        going = np.flatnonzero(found & (decrement > negligible))
        if not len(going):
            break
        there = problems.take(going).evaluate(problems.clip(here.theta + step)[:, going])
        step[:, going], following = newton_steps(inverse_root[..., going], there.downhill)
        share_left = np.where(following <= NOISE_MARGIN * rounding[going], 0.0, following / decrement[going])
        found[going] = (there.cost <= (here.cost + noise)[going]) & (share_left <= 1 / QUICK_CONVERGENCE)
        if number == 0:
            quick[going] &= share_left <= QUICK_SHARE
        decrement[going] = following
        here.put(going, there)

    # How far each parameter can move, with the others following it, before the cost is doubled.
    inverse_root = inverse_roots(here.gram)
    reach = np.sqrt(unit_variances(inverse_root) * here.cost)
    found &= (decrement <= negligible) & (conditions(here.gram, inverse_root) <= MOST_CONDITION)
    found &= _is_clear_of_edges(problems, here, reach, rounding)
    change_within_reach = (reach * second.norms / norms).max(axis=0)
    found &= change_within_reach * negligible <= SETTLED / NOISE_MARGIN * np.sqrt(here.cost)
    bend = change_within_reach / np.sqrt(problems.sizes - len(step))
    return Minima(found, here.theta + step, here.cost, here.gram, quick, bend)


def _is_clear_of_edges(problems: CurveProblems, planes: TangentPlanes, reach: Array, rounding: Array) -> Array:
    """Return whether each point is well away from the bounds, from an exact fit, and from the ends of the floats."""
    room = np.minimum(planes.theta - problems.lower, problems.upper - planes.theta)
    squares = np.vstack([planes.jacobian_norms**2, planes.cost])
    in_range = ((squares > SMALLEST_SQUARES**0.5) & (squares < LARGEST_SQUARES**0.5)).all(axis=0)
    has_noise = np.sqrt(planes.cost) >= LEAST_RESIDUAL_IN_ROUNDINGS * rounding
    clear: Array = (room > CLEARANCE * reach).all(axis=0) & in_range & has_noise
    return clear


def precise_inverse_roots(problems: CurveProblems, minima: Minima) -> Array:
    """Return R⁻¹ for the triangle R of each Jacobian at its minimum.

    Where JᵀJ has lost digits, a further pass finds the cross-products of J·R⁻¹, which are nearly the identity and so
    lose none. Their own factor corrects the first (Cholesky QR, twice).
    """
    inverse_root = inverse_roots(minima.gram)
    doubtful = np.flatnonzero(minima.found & (conditions(minima.gram, inverse_root) > MOST_CONDITION_FOR_ERRORS))
    again, theta = problems.take(doubtful), minima.theta[:, doubtful]
    for sheet in again.sheets:
        members = doubtful[sheet.members]
        first = inverse_root[..., members]
        whitened = np.einsum("jig,jkg->kig", again.linearised(theta, sheet)[:-1], first)
        correction = inverse_roots(np.einsum("jig,kig->jkg", whitened, whitened))
        inverse_root[..., members] = np.einsum("jkg,klg->jlg", first, correction)
    return inverse_root
