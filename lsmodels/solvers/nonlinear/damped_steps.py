"""The steps that Levenberg–Marquardt can take from one point, for any trust radius."""

import numpy as np

from lsmodels.common import Array, lazy
from lsmodels.solvers.nonlinear.curves import CurveProblem, TangentPlane
from lsmodels.solvers.nonlinear.small_matrices import least_squares, thin_svd, vector_length
from lsmodels.solvers.trust_region import RADIUS_SLACK, damped_step

SINGULAR = 1e-13  # singular values below this, with columns of unit length, are taken for rounding
ALL = slice(None)


class DampedSteps:
    """A point of a descent, with its Gauss–Newton step and the damped steps that a smaller radius asks for.

    A step's length is ‖scale·step‖. No step moves a parameter that the cost pushes against the bound that it sits on.
    `offset` is the length of the Gauss–Newton step's effect on the fit, so its square is all that is left to gain on
    the tangent plane.
    """

    def __init__(self, problem: CurveProblem, theta: Array, plane: TangentPlane, scale: Array) -> None:
        self.theta = theta
        self.plane = plane
        self.scale = scale
        self.free: Array | slice = ALL
        if problem.has_bounds:
            downhill = plane.downhill
            held = ((theta <= problem.lower) & (downhill <= 0)) | ((theta >= problem.upper) & (downhill >= 0))
            self.free = ~held if held.any() else ALL

        # The Gauss–Newton step is found with columns of unit length, so that it doesn't depend on the scale's history.
        norms = plane.jacobian_norms[self.free]
        if 0.0 in norms.tolist():
            norms = np.where(norms == 0, 1.0, norms)
        unit_step = least_squares(plane.r[:, self.free] / norms, plane.effects, SINGULAR, is_triangle=self.free is ALL)
        self.gauss_newton = self._in_all_parameters(unit_step / norms)
        self.offset = vector_length(plane.r.dot(self.gauss_newton))

    def _in_all_parameters(self, step_of_free: Array) -> Array:
        if self.free is ALL:
            return step_of_free
        step = np.zeros(len(self.scale))
        step[self.free] = step_of_free
        return step

    def length_of(self, step: Array) -> float:
        return vector_length(step * self.scale)

    @lazy
    def _svd(self) -> tuple[Array, Array, Array]:
        """The scaled triangle's singular values, the effects along its left vectors, and its right vectors as rows."""
        u, singular_values, vt = thin_svd(self.plane.r[:, self.free] / self.scale[self.free])
        return singular_values, self.plane.effects.dot(u), vt

    def within(self, radius: float) -> tuple[Array, bool]:
        """Return the best step that is no longer than about `radius`, and whether it is the Gauss–Newton step."""
        if self.length_of(self.gauss_newton) <= RADIUS_SLACK * radius:
            return self.gauss_newton, True
        singular_values, effects, vt = self._svd
        scaled_step = damped_step(singular_values**2, singular_values * effects, radius).dot(vt)
        return self._in_all_parameters(scaled_step / self.scale[self.free]), False
