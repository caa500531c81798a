"""When conjugate gradients stop: by estimates of the energy error ‖A(x − x*)‖, where x* is the exact solution.

Each step lowers the residual sum of squares by some amount, its drop. The squared energy error is the sum of all the
drops still to come. So the sum ξ of the last d drops is a lower estimate of the squared error d steps ago (Hestenes and
Stiefel), and d is called the delay.

The F, χ² and energy rules of Arioli and Gratton (2008, as revised in 2011) fix the delay. The default chooses it as
Meurant, Papež and Tichý (2021) do, since a fixed one mistakes a plateau for the end.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from lsmodels.common import ROUNDOFF, Array, Matrix, check_choice, check_count, check_fraction
from lsmodels.errors import ModelError
from lsmodels.solvers.iterative.preconditioners import PRECONDITIONERS
from lsmodels.storage.declaration import stored

RULES = ("adaptive", "F", "chi2", "chi2_estimated", "energy")
HISTORY = ("energy_error", "sigma", "rule", "delay")

# In σ. An energy error below 0.1σ puts every coefficient within 0.1 standard errors; this leaves a margin.
SAFE_ERROR = 1e-3
EXACT_ERROR = 1e-8  # relative, for the solves behind a covariance
# An exact fit has no σ to aim at, so a squared error of this part of ‖b‖² is always enough. That is 14 digits.
ATTAINABLE_SQUARES = 1e-28
LEAST_TARGET = 1e-300  # so that a response of zero doesn't divide by zero
ESTIMATE_MARGIN = 3.0  # the adaptive estimate is one from below
# Conjugate gradients would end after one step for each column, but for rounding, which can delay them many times over.
STEPS_PER_COLUMN = 20
LEAST_STEP_LIMIT = 20_000

# The adaptive estimate ξ is accepted once the drops still to come are forecast to be at most this part of it.
MOST_LEFT_OUT = 0.25
# The forecast looks back to where the squared error was this many times larger. Older plateaus no longer count.
LOOK_BACK = 1e4
# A first plateau can't be forecast from the past, so the delay is at least LEAST_DELAY, and grows with the run.
LEAST_DELAY = 4
STEPS_PER_DELAY = 20


@stored(
    "Stopping",
    "rule",
    "eta",
    "delay",
    "sigma",
    "max_iter",
    "preconditioner",
    saved_as={"preconditioner": "preconditioner_to_save"},
)
@dataclass(frozen=True, eq=False)
class Stopping:
    """The options of a run, which are checked here.

    Attributes:
        rule: One of `RULES`.
        eta: A rule with a fixed delay stops when its value is at most this.
        delay: That fixed delay.
        sigma: The noise's standard deviation, where it is known.
        max_iter: The most steps, or None for a limit that grows with the columns.
        preconditioner: One of `PRECONDITIONERS`, or the user's function, matrix or operator.
    """

    rule: str = "adaptive"
    eta: float = 1e-8
    delay: int = 20
    sigma: float | None = None
    max_iter: int | None = None
    preconditioner: str | Callable[[Array], Array] | Matrix | None = "diagonal"

    def __post_init__(self) -> None:
        check_choice("rule", self.rule, RULES)
        check_fraction("eta", self.eta)
        check_count("delay", self.delay)
        if self.max_iter is not None:
            check_count("max_iter", self.max_iter)
        if isinstance(self.preconditioner, str | None):
            check_choice("preconditioner", self.preconditioner, PRECONDITIONERS)
        if self.rule == "chi2" and self.sigma is None:
            raise ModelError('rule="chi2" needs the noise level as sigma=; without it use "chi2_estimated"')

    @property
    def preconditioner_to_save(self) -> str | Array | None:
        """The user's own preconditioner may be code, so an empty array stands for it in a file."""
        return self.preconditioner if isinstance(self.preconditioner, str | None) else np.zeros(0)

    def step_limit(self, columns: int) -> int:
        """Return the most steps that a run on this many columns may take."""
        return self.max_iter or max(STEPS_PER_COLUMN * columns, LEAST_STEP_LIMIT)

    def fixed_delay_value(self, xi: float, rss: float, step: int, shape: tuple[int, int]) -> float:
        """Return the value of a rule with a fixed delay, which is to be compared with `eta`.

        The F rule is undefined once there have been as many steps as columns, and χ² with estimated σ takes over.
        Without residual degrees of freedom σ can't be estimated, and the energy rule takes over from both.
        """
        rows, columns = shape
        df = rows - columns
        if self.rule == "energy" or (not df and self.rule != "chi2"):
            return xi / rss
        if self.rule == "F" and step < columns:
            return float(special.fdtr(columns - step, df, df / (columns - step) * xi / rss))
        variance = self.sigma**2 if self.sigma and self.rule == "chi2" else rss / df
        return float(special.chdtr(columns, 100 * xi / variance))


class _AdaptiveEstimate:
    """The drops so far, and the estimate ξ for the latest step at which it can be trusted.

    Attributes:
        count: The number of drops so far.
        xi: The latest estimate that was accepted, which is infinite before the first.
        accepted: The number of steps whose estimates have been accepted.
    """

    def __init__(self) -> None:
        self._drops = np.empty(256)  # doubled whenever it is full
        self._forgotten = 0  # the steps that are too old to matter to the forecast
        self.count = 0
        self.xi = math.inf
        self.accepted = 0

    def sum_of_last(self, count: int) -> float:
        """Return the sum of the last `count` drops."""
        return float(self._drops[self.count - count : self.count].sum())

    def add(self, drop: float) -> None:
        """Take in a step's drop, and accept the estimates of as many earlier steps as now seem nearly complete."""
        if self.count == len(self._drops):
            self._drops = np.append(self._drops, self._drops)
        self._drops[self.count] = drop
        self.count += 1

        drops = self._drops[self._forgotten : self.count]
        estimates = drops[::-1].cumsum()[::-1]  # ξ for each of these steps
        candidate = self.accepted - self._forgotten

        # On a plateau a drop is a small part of the error. Suppose that the latest is as small a part as any of late.
        much_larger = int((-estimates).searchsorted(-LOOK_BACK * estimates[candidate], side="right"))
        recent = max(much_larger - 1, 0)
        left_out = float((estimates[recent:] / drops[recent:]).max()) * drop

        least_delay = max(LEAST_DELAY, self.count // STEPS_PER_DELAY)
        while self.accepted < self.count - least_delay and left_out <= MOST_LEFT_OUT * (estimates[candidate] - drop):
            self.xi = float(estimates[candidate])
            self.accepted += 1
            candidate += 1
        self._forgotten += recent


class CglsMonitor:
    """This follows one run, keeps its history, and says when its rule is met.

    An `exact` run ignores the noise and the rule, and goes on to `EXACT_ERROR`.
    """

    def __init__(self, stopping: Stopping, shape: tuple[int, int], response_squares: float, exact: bool) -> None:
        self._stopping = stopping
        self._shape = shape
        self._response_squares = response_squares
        self._exact = exact
        self._total_drop = 0.0
        self._estimate = _AdaptiveEstimate()
        self._history: list[tuple[float, float, float, int]] = []

    def record(self, drop: float, rss: float) -> bool:
        """Take in a step that lowered the residual sum of squares by `drop` to `rss`. Return whether to stop."""
        self._total_drop += drop
        self._estimate.add(drop)
        rows, columns = self._shape
        sigma = (rss / (rows - columns)) ** 0.5 if rows > columns else math.nan
        if self._exact:
            return self._record_adaptive(sigma, EXACT_ERROR**2 * self._total_drop)
        if self._stopping.rule == "adaptive":
            return self._record_adaptive(sigma, (SAFE_ERROR * (self._stopping.sigma or sigma)) ** 2)
        return self._record_fixed_delay(sigma, rss)

    def _record_adaptive(self, sigma: float, target: float) -> bool:
        """Note the adaptive estimate, and return whether it is within the `target`, which is NaN if σ is unknown."""
        estimate = self._estimate
        value = estimate.xi / max(ATTAINABLE_SQUARES * self._response_squares, target, LEAST_TARGET)
        delay = estimate.count - estimate.accepted + 1
        self._history.append((estimate.xi**0.5, sigma, value, delay))
        return value <= 1

    def _record_fixed_delay(self, sigma: float, rss: float) -> bool:
        """Note the value of a rule with a fixed delay, and return whether it is within `eta`."""
        step, delay = self._estimate.count, self._stopping.delay
        xi = value = math.inf
        if step >= delay:
            xi = self._estimate.sum_of_last(delay)
            if rss:
                value = self._stopping.fixed_delay_value(xi, rss, step, self._shape)
        self._history.append((xi**0.5, sigma, value, delay))
        return value <= self._stopping.eta

    @property
    def rounding_drop(self) -> float:
        """The size of a drop that is lost in rounding."""
        return ROUNDOFF**2 * max(self._response_squares, self._total_drop)

    def energy_error(self, at_rounding: bool) -> float:
        """Return a cautious estimate of the error of a run that has converged, by its rule or down to rounding."""
        return ESTIMATE_MARGIN * math.sqrt(self.rounding_drop if at_rounding else self._estimate.xi)

    def history(self) -> Array:
        """Return the columns of `HISTORY`, with a row for each step, and NaN where there was no estimate yet."""
        table = np.reshape(self._history, (-1, len(HISTORY)))
        return np.where(np.isinf(table), np.nan, table)
