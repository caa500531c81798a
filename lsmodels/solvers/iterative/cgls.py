"""Preconditioned conjugate gradients for least squares, stopped by estimates of the energy error ‖A(x − x*)‖.

Step j lowers ‖r‖² by ψⱼ, so the sum ξ of the last d of them is a lower estimate of the squared error d steps ago
(Hestenes and Stiefel). The F, χ² and energy rules of Arioli and Gratton (2008, as revised in 2011) fix d. The default
chooses it as Meurant, Papež and Tichý (2021) do, since a fixed one mistakes a plateau for the end.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from lsmodels.common import ROUNDOFF, Array, Matrix, check_choice, check_count, check_fraction, lazy, progress
from lsmodels.errors import FitError, ModelError
from lsmodels.solvers.iterative.preconditioners import PRECONDITIONERS, lengths_of, preconditioner
from lsmodels.solvers.solution import Factorisation
from lsmodels.solvers.threads import stop_if_cancelled
from lsmodels.storage.declaration import stored

RULES = ("adaptive", "F", "chi2", "chi2_estimated", "energy")
HISTORY = ("energy_error", "sigma", "rule", "delay")
# In σ. An energy error below 0.1σ puts every coefficient within 0.1 standard errors; this leaves a margin.
SAFE_ERROR = 1e-3
ESTIMATE_MARGIN = 3.0  # the adaptive estimate is one from below
EXACT_ERROR = 1e-8  # relative, for the solves behind a covariance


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
    """The options of a run. `sigma` is the noise's standard deviation, where it is known."""

    rule: str = "adaptive"
    eta: float = 1e-8
    delay: int = 20
    sigma: float | None = None
    max_iter: int | None = None
    preconditioner: Any = "diagonal"

    def __post_init__(self) -> None:
        check_choice("rule", self.rule, RULES)
        check_fraction("eta", self.eta)
        check_count("delay", self.delay)
        check_count("max_iter", 1 if self.max_iter is None else self.max_iter)
        if isinstance(self.preconditioner, str | None):
            check_choice("preconditioner", self.preconditioner, PRECONDITIONERS)
        if self.rule == "chi2" and self.sigma is None:
            raise ModelError('rule="chi2" needs the noise level as sigma=; without it use "chi2_estimated"')

    @property
    def preconditioner_to_save(self) -> str | Array | None:
        """The user's own preconditioner may be code, so an empty array stands for it in a file."""
        return self.preconditioner if isinstance(self.preconditioner, str | None) else np.zeros(0)

    def published(self, xi: float, rss: float, step: int, rows: int, columns: int) -> float:
        """The rule's value. The F rule is undefined from step n on, where χ² with estimated σ takes over."""
        df = rows - columns
        if self.rule == "energy" or (not df and self.rule != "chi2"):
            return xi / rss
        if self.rule == "F" and step < columns:
            return float(special.fdtr(columns - step, df, df / (columns - step) * xi / rss))
        variance = self.sigma**2 if self.sigma and self.rule == "chi2" else rss / df
        return float(special.chdtr(columns, 100 * xi / variance))


class _AdaptiveEstimate:
    """Accepts ξ for an earlier step once the part that it leaves out, judged by the worst plateau so far, is small."""

    def __init__(self) -> None:
        self.drops = np.empty(256)
        self.count = self.first = self.step = 0
        self.value = math.inf

    def add(self, drop: float) -> None:
        if self.count == len(self.drops):
            self.drops = np.append(self.drops, self.drops)
        self.drops[self.count], self.count = drop, self.count + 1
        drops = self.drops[self.first : self.count]
        tails, at = np.cumsum(drops[::-1])[::-1], self.step - self.first
        recent = max(int(np.searchsorted(-tails, -1e4 * tails[at], side="right")) - 1, 0)
        left_out = float((tails[recent:] / drops[recent:]).max()) * drop
        least_delay = max(4, self.count // 20)
        while self.step < self.count - least_delay and left_out <= 0.25 * (tails[at] - drop):
            self.value, self.step, at = float(tails[at]), self.step + 1, at + 1
        self.first += recent


@dataclass(frozen=True, eq=False)
class Run:
    x: Array
    residual: Array
    converged: bool
    history: Array  # the columns of HISTORY, a row for each step
    energy_error: float  # a cautious estimate of what is left, whichever rule stopped the run


def cgls(
    a: Matrix,
    b: Array,
    precondition: Callable[[Array], Array],
    stopping: Stopping,
    *,
    exact: bool = False,
    extra: Array | float = 0.0,
) -> Run:
    """Solve AᵀAx = Aᵀb + extra. An `exact` run ignores the noise, and goes on to `EXACT_ERROR`."""
    rows, columns = a.shape
    transposed, x, residual, size = a.T, np.zeros(columns), b.copy(), float(b @ b)
    gradient = transposed @ residual + extra
    direction = np.array(precondition(gradient), dtype=float)
    chi, total, estimate, history = float(gradient @ direction), 0.0, _AdaptiveEstimate(), []
    limit = stopping.max_iter or max(20 * columns, 20_000)
    converged = exhausted = chi == 0
    for step in progress(itertools.islice(itertools.count(1), 0 if converged else limit), "CGLS"):
        stop_if_cancelled()
        image = a @ direction
        curvature = float(image @ image)
        if not (0 < curvature < math.inf and chi > 0):
            raise FitError(
                "CGLS broke down: the operator must be finite, rmatvec its transpose, "
                "and the preconditioner positive definite"
            )
        length = chi / curvature
        x += length * direction
        residual -= length * image
        drop, rss = length * chi, float(residual @ residual)
        total += drop
        estimate.add(drop)
        sigma = (rss / (rows - columns)) ** 0.5 if rows > columns else math.nan
        if exact or stopping.rule == "adaptive":
            allowed = EXACT_ERROR**2 * total if exact else (SAFE_ERROR * (stopping.sigma or sigma)) ** 2
            xi, delay = estimate.value, step - estimate.step + 1
            value, threshold = xi / max(1e-28 * size, allowed, 1e-300), 1.0
        else:
            delay, threshold = stopping.delay, stopping.eta
            xi = float(estimate.drops[step - delay : step].sum()) if step >= delay else math.inf
            value = stopping.published(xi, rss, step, rows, columns) if step >= delay and rss else math.inf
        history.append((xi**0.5, sigma, value, delay))
        gradient = transposed @ residual + extra
        solved = precondition(gradient)
        before, chi = chi, float(gradient @ solved)
        # Once the steps are lost in rounding, going on can only do harm.
        exhausted = chi == 0 or drop <= ROUNDOFF**2 * max(size, total)
        if converged := value <= threshold or exhausted:
            break
        direction *= chi / before
        direction += solved
    record = np.reshape(history, (-1, len(HISTORY)))
    left = ROUNDOFF**2 * max(size, total) if exhausted else estimate.value if converged else math.inf
    return Run(x, residual, converged, np.where(np.isinf(record), np.nan, record), ESTIMATE_MARGIN * math.sqrt(left))


@stored("Operator", "lengths", "stopping", "shift", omitted=["a"])
@dataclass(frozen=True, eq=False)
class Operator(Factorisation):
    """A in the place of a factor: rows·M·Aᵀ has the same products as rows·R⁻¹, for one solve a row."""

    a: Matrix | None  # None in a loaded fit
    lengths: Array
    stopping: Stopping
    shift: Array | None = None

    @staticmethod
    def of(a: Matrix, stopping: Stopping, shift: Array | None) -> "Operator":
        return Operator(a, lengths_of(a), stopping, shift)

    @lazy
    def precondition(self) -> Callable[[Array], Array]:
        given = self.stopping.preconditioner
        if isinstance(given, str | None):
            return preconditioner(given, self.a, self.lengths)
        if getattr(given, "shape", (len(self.lengths),) * 2) != (len(self.lengths),) * 2:
            raise ModelError(
                f"the preconditioner must be {len(self.lengths)} by {len(self.lengths)}, like the inverse of AᵀA"
            )
        return given if callable(given) else lambda v: given @ v

    @property
    def norms(self) -> Array:
        return self.lengths if self.shift is None else np.hypot(self.lengths, self.shift * self.lengths[0])

    @property
    def small(self) -> bool:
        return False

    @property
    def kappa_b(self) -> Array:
        raise FitError(
            "every exact standard error of a large iterative fit takes a solve of its own; use selected(names) for "
            'some coefficients, or with_vcov("kfold") to approximate them all'
        )

    def exact_run(self, b: Array | None, extra: Array | float = 0.0) -> Run:
        if self.a is None:
            raise FitError('a saved iterative fit holds no matrix to solve with; save it after with_vcov("kfold")')
        run = cgls(
            self.a,
            np.zeros(self.a.shape[0]) if b is None else b,
            self.precondition,
            self.stopping,
            exact=True,
            extra=extra,
        )
        if not run.converged:
            raise FitError(
                "an iterative solve did not converge: the columns may be dependent; raise max_iter, or precondition"
            )
        return run

    def forward(self, rows: Array) -> Array:
        found = [-self.exact_run(None, row).residual for row in np.atleast_2d(rows)]
        return np.reshape(found, (*rows.shape[:-1], -1)) if found else np.zeros((0, 1))

    def backward(self, z: Array) -> Array:
        return np.reshape(
            [self.exact_run(column).x for column in np.atleast_2d(z.T)], (*z.shape[1:], len(self.lengths))
        ).T

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "precondition"}
