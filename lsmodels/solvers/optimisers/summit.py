"""The climb that ends every method, and the one check of where it ends."""

import math
from dataclasses import dataclass, field
from enum import Enum

import numpy as np

from lsmodels.common import Array, lazy
from lsmodels.solvers.factorisation import column_norms, vector_norm
from lsmodels.solvers.likelihood.coordinates import WorkingTriangle
from lsmodels.solvers.optimisers import probes
from lsmodels.solvers.optimisers.ascent import Ascent, Halt, too_sharp
from lsmodels.solvers.optimisers.kinks import KINK_ERROR, climb_kinks
from lsmodels.solvers.optimisers.local_model import LocalModel
from lsmodels.solvers.optimisers.objective import Objective, on_bound
from lsmodels.solvers.optimisers.searches import search
from lsmodels.solvers.solution import Solution

MOST_RESUMPTIONS = 20  # of the climb, beyond two for each parameter
MOST_ESCAPES = 2  # from an oblique edge; a climb that keeps coming back has its maximum there
RUNNING_SHARE = 0.01  # a parameter runs off if the steps move it by this share of the most that their length allows
IDLE_SHARE = 1e-4  # a parameter is unidentified if it has this share in a direction along which nothing changes
OVERFLOWING = 300.0  # an edge where the rows' mean log-likelihood is above this is that of the floating-point numbers


class Verdict(Enum):
    """What the end of a climb is."""

    PEAK = "peak"  # the gradient is zero and the Hessian negative definite, apart from bounds and idle directions
    KINK = "kink"  # a maximum without a curvature
    RUNNING_OFF = "running off"  # the supremum, which no finite or single point attains
    PLATEAU = "plateau"
    UNBOUNDED = "unbounded"
    OBLIQUE_EDGE = "oblique edge"
    STUCK = "stuck"
    OUT_OF_ITERATIONS = "out of iterations"


@dataclass(frozen=True, eq=False)
class Summit:
    """The highest point that a climb found."""

    objective: Objective
    last: LocalModel
    verdict: Verdict
    concerned: Array  # True for the parameters that a verdict other than a peak is about
    on_bound: Array  # True for those that are on a bound or an edge, or fixed
    on_edge: Array  # True for those beyond which the likelihood is zero or undefined
    iterations: int

    @property
    def converged(self) -> bool:
        return self.verdict in (Verdict.PEAK, Verdict.KINK)

    @property
    def at_supremum(self) -> bool:
        """Whether the log-likelihood is as high as it gets around here, so that a likelihood ratio may use it."""
        return self.converged or self.verdict is Verdict.RUNNING_OFF

    @lazy
    def _interior(self) -> LocalModel:
        return _narrowed(self.objective, self.last, ~self.on_bound)

    @lazy
    def _idle(self) -> Array:
        """The directions along which nothing changes, as orthonormal columns in each parameter's own scale."""
        idle: Array = self._interior.idle / self.last.slopes.scales[:, None]
        return idle

    @property
    def unidentified(self) -> Array:
        """True for each parameter that can change, with others, without a change in any row's likelihood."""
        return column_norms(self._idle.T) > IDLE_SHARE

    @lazy
    def redundant(self) -> Array:
        """True for the last of the unidentified parameters, of which holding so many identifies the others."""
        redundant, idle = np.zeros(len(self.on_bound), dtype=bool), self._idle
        for _ in range(idle.shape[1]):
            shares = column_norms(idle.T)
            column = np.flatnonzero(shares > IDLE_SHARE)[-1]
            redundant[column] = True
            idle = idle - np.outer(idle @ idle[column], idle[column]) / shares[column] ** 2
        return redundant

    @lazy
    def model(self) -> LocalModel:
        """The model in the parameters that have standard errors."""
        return _narrowed(self.objective, self._interior, ~self.on_bound & ~self.redundant)

    def solution(self, df_residual: float) -> Solution:
        """Return the least-squares problem of Newton's step, whose cross-products are the observed information."""
        model, kept = self.model, np.flatnonzero(self.model.free)
        roots = np.sqrt(model.bends if self.verdict is not Verdict.KINK else np.full(len(model.bends), 0.5))
        triangle = roots[:, None] * model.coordinates
        stopping_errors = {Verdict.PEAK: (2 * model.promised) ** 0.5, Verdict.KINK: KINK_ERROR}
        residual_norm = self.objective.weight**0.5
        return Solution(
            factorisation=WorkingTriangle(np.diag(roots), model.directions[kept], column_norms(triangle[:, kept])),
            coef=model.theta,
            kept=kept,
            residual_norm=residual_norm,
            response_norm=math.hypot(vector_norm(triangle @ model.theta), residual_norm),
            dispersion=1.0,
            df_residual=df_residual,
            dispersion_known=True,
            stopping_error=stopping_errors.get(self.verdict, math.inf),
        )


def _narrowed(objective: Objective, model: LocalModel, free: Array) -> LocalModel:
    return model if np.array_equal(free, model.free) else LocalModel.of(objective, model.slopes, free)


def find_summit(objective: Objective, start: Array, bounds: Array, max_iter: int) -> Summit | None:
    """Climb to a local maximum, and judge it. Return None if the start has no finite value and derivatives."""
    with np.errstate(all="ignore"):
        ascent = Ascent(objective, bounds.copy(), max_iter)
        model = ascent.model_at(start) if math.isfinite(objective.value(start)) else None
        return None if model is None else _Expedition(objective, ascent, start, bounds).run(model)


@dataclass(eq=False)
class _Expedition:
    """This resumes an ascent for as long as there is a way to get higher. The ascent's bounds take in any edges."""

    objective: Objective
    ascent: Ascent
    start: Array
    bounds: Array
    edges: list[probes.Edge] = field(default_factory=list)
    escapes: int = 0

    def run(self, model: LocalModel) -> Summit:
        for _ in range(MOST_RESUMPTIONS + 2 * len(self.start)):
            model, halt = self.ascent.run(model)
            outcome = self._judge(model, halt)
            if isinstance(outcome, Summit):
                outcome = self._along_edges(outcome)
            if isinstance(outcome, Summit):
                return outcome
            if (resumed := self.ascent.model_at(outcome)) is None:
                break
            model = resumed
        return self._summit(model, Verdict.STUCK)

    def _summit(self, model: LocalModel, verdict: Verdict, concerned: Array | None = None) -> Summit:
        is_held = on_bound(model.theta, self.ascent.bounds)
        on_edge = is_held & ~on_bound(model.theta, self.bounds)
        concerned = model.free if concerned is None else concerned
        return Summit(self.objective, model, verdict, concerned, is_held, on_edge, self.ascent.iterations)

    def _judge(self, model: LocalModel, halt: Halt) -> Summit | Array:
        """Return the verdict on where an ascent halted, or a point from which to go on."""
        objective, bounds = self.objective, self.ascent.bounds
        if halt is Halt.OUT_OF_ITERATIONS:
            return self._summit(model, Verdict.OUT_OF_ITERATIONS)
        if (sharp := too_sharp(objective, model.slopes)).any():
            return self._summit(model, Verdict.UNBOUNDED, sharp)
        if (theta := probes.onto_bounds(objective, model, bounds)) is not None:
            return theta
        if halt is Halt.RUNNING_OFF:
            most = model.errors * (2 * model.promised) ** 0.5
            running = np.abs(model.directions @ model.newton_moves) > RUNNING_SHARE * most
            return self._summit(model, Verdict.RUNNING_OFF, running)
        if halt is Halt.STATIONARY:
            if (theta := probes.higher_point(objective, model, bounds)) is not None:
                return theta
            if (level := probes.on_plateau(objective, model, bounds, self.start)).any():
                return self._summit(model, Verdict.PLATEAU, level)
            if probes.is_smooth_peak(objective, model, bounds):
                return self._summit(model, Verdict.PEAK)
        return self._past_obstacle(model)

    def _past_obstacle(self, model: LocalModel) -> Summit | Array:
        """Go on from a point where the derivatives mislead: at the edge of what is possible, or at a kink."""
        objective, bounds = self.objective, self.ascent.bounds
        if (edge := probes.edge_nearby(objective, model, bounds)) is not None:
            own = np.arange(len(self.start)) == edge.column
            if model.loglik > OVERFLOWING * objective.weight:
                return self._summit(model, Verdict.UNBOUNDED, own)
            room = abs(edge.value - bounds[1 - edge.side, edge.column]) / model.slopes.scales[edge.column]
            if room < probes.NEAR * objective.unit**0.5 and not probes.is_oblique(objective, model, edge):
                return self._summit(model, Verdict.STUCK)  # an isolated value, as of a count, among others unseen
            self.edges.append(edge)
            bounds[edge.side, edge.column] = edge.value
            return np.where(own, edge.value, model.theta)
        end = climb_kinks(objective, _narrowed(objective, model, model.slopes.movable), bounds)
        last = self.ascent.model_at(end.theta)
        if last is None:
            return self._summit(model, Verdict.STUCK)
        if last.loglik > model.loglik + probes.clear_change(objective, model):
            return end.theta
        if (theta := probes.onto_bounds(objective, last, bounds)) is not None:
            last = self.ascent.model_at(theta) or last
        if not end.is_maximum:
            return self._summit(last, Verdict.STUCK)
        if objective.may_have_kinks or not len(last.bends):
            return self._summit(last, Verdict.KINK)
        # A smooth function that is level here has no curvature along some direction, or next to none.
        flattest = np.abs(last.directions[:, last.bends.argmin()]) / last.bends.min() ** 0.5
        return self._summit(last, Verdict.RUNNING_OFF, flattest > RUNNING_SHARE * last.errors)

    def _along_edges(self, summit: Summit) -> Summit | Array:
        """Return the summit if its edges are as good as bounds. If not, try to leave them by the simplex method."""
        model, objective = summit.last, self.objective
        reached = [edge for edge in self.edges if model.theta[edge.column] == edge.value]
        if summit.verdict is Verdict.UNBOUNDED or not any(probes.is_oblique(objective, model, e) for e in reached):
            return summit
        self.edges, self.ascent.bounds = [], self.bounds.copy()
        if self.escapes < MOST_ESCAPES:
            self.escapes += 1
            theta = search("nelder_mead", objective, model.theta, self.bounds, seed=0)
            if objective.value(theta) > model.loglik + probes.SMALL_FALL * objective.unit:
                return theta
        return self._summit(model, Verdict.OBLIQUE_EDGE, summit.on_edge)
