"""From a start to a root of the estimating equations.

Reweighted least squares chooses the root, so that it is the one that MASS finds where there are several. But it gains
digits at a fixed rate, which can be slow. So once its steps are short, Newton's method takes over for as long as it
does better. Huber's equations are piecewise linear, and there it ends at the exact root.
"""

import math
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array, progress
from lsmodels.solvers.factorisation import vector_norm
from lsmodels.solvers.robust.problem import LocalEquations, RobustPoint, RobustRows
from lsmodels.solvers.robust.psi import Psi
from lsmodels.solvers.robust.scales import ScaleRule

MOST_STEPS = 2000  # a guard only: some ten are usual, and a scale that sinks to zero may take a few hundred
NEAR = 3e-3  # of the scale: a step that moves the fitted values by less than this has chosen its root
PATIENT_STEPS = 50  # after these Newton's method is tried anyway
DAMPED_AFTER = 100  # steps; the scale and the fit may be chasing each other in a cycle, which shorter steps break
DAMPING = 0.5
ENOUGH_GAIN = 0.5  # a Newton step must leave no more than this part of the imbalance
ROUNDING_MARGIN = 16
AT_REST = 1e-6  # of the scale: with so short a step, a direction of negative curvature shows a saddle
INVOLVED = 0.3  # a coefficient is named if its correlation with a direction is at least this


class Settled(NamedTuple):
    """Where the steps ended."""

    point: RobustPoint
    converged: bool
    error: float  # the whitened distance from the exact root
    local: LocalEquations | None = None  # None if the scale is zero
    forked: tuple[int, ...] = ()  # the coefficients that could as well have left a saddle by its other side


def settle(rows: RobustRows, psi: Psi, rule: ScaleRule, start: Array) -> Settled:
    """Solve the estimating equations, with the scale that `rule` gives of the residuals."""
    point, count = rows.at(start, rule), len(rows.y)
    forked: tuple[int, ...] = ()
    for number in progress(range(MOST_STEPS), "reweighting"):
        if not point.scale:
            return Settled(point, True, 0.0)
        local = LocalEquations(rows, psi, point)
        if not len(local.reduction.kept):
            return Settled(point, not len(start), 0.0, local)
        step = local.imbalance * (DAMPING if number >= DAMPED_AFTER else 1.0)
        length = vector_norm(local.imbalance)
        if length <= NEAR * point.scale * count**0.5 or number >= PATIENT_STEPS:
            if (newton := local.newton_step(rule)) is not None:
                error = vector_norm(newton.whitened) + local.rounding / newton.firmness
                if length <= local.rounding / count**0.5:  # the roundings of the rows mostly cancel
                    return Settled(point, True, error, local, forked)
                trial = rows.at(local.moved(newton.whitened), rule)
                if local.imbalance_at(trial) < ENOUGH_GAIN * length:
                    point = trial
                    continue
                if length <= ROUNDING_MARGIN * local.rounding:
                    return Settled(point, True, error, local, forked)
            elif length <= max(AT_REST * point.scale, ROUNDING_MARGIN * local.rounding):
                values, vectors = local.curvatures
                if values[0] < 0:
                    forked += tuple(involved_columns(local, vectors[:, :1]).tolist())
                    step = vectors[:, 0] * point.scale
                elif length <= ROUNDING_MARGIN * local.rounding:  # the median's corner hides the true derivative
                    return Settled(point, True, ROUNDING_MARGIN * local.rounding, local, forked)
        point = rows.at(local.moved(step), rule)
    return Settled(local.point, False, math.inf, local, forked)


def involved_columns(local: LocalEquations, directions: Array) -> Array:
    """Return the coefficients that some orthonormal whitened directions, given as columns, move markedly."""
    factorisation = local.reduction.factorisation
    correlations = np.linalg.norm(factorisation.backward(directions) / factorisation.kappa_b[:, None], axis=1)
    columns: Array = local.reduction.kept[correlations >= min(INVOLVED, correlations.max())]
    return columns
