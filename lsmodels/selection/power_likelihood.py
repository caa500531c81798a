"""The likelihood of the power λ to which a positive response is raised (Box and Cox 1964).

The response is first divided by its geometric mean. The Jacobian of (y^λ − 1)/λ is then 1 for every λ, so the
likelihoods of the refits can be compared as they are, and the response's units cost no digits.
"""

import math
from dataclasses import replace

import numpy as np

from lsmodels.common import Array
from lsmodels.design.in_memory import FrameDesign
from lsmodels.design.matrix import MatrixDesign
from lsmodels.errors import DataError, FitError, ModelError
from lsmodels.fit.contract.abilities import HasLikelihood, HasNestedTests, require
from lsmodels.fit.contract.constraints import HasConstraints
from lsmodels.fit.contract.error_models import FamilyErrors, SquaredErrors
from lsmodels.fit.contract.function import LinearFunction
from lsmodels.fit.contract.result import Result
from lsmodels.inference.profile import profile_end
from lsmodels.solvers.glm.families import LEAST_SQUARES
from lsmodels.solvers.linear.solve import solve_linear
from lsmodels.solvers.threads import quiet_blas

LARGEST_LOG = 100.0  # of a transformed response, so that its square is far from overflow
NEAR_MEDIAN = 0.5  # within this relative distance, a logarithm is taken by log1p to keep the digits of small spreads
SPANNED = 1e-7  # the columns span a constant if they leave no more than this share of it; R's tolerance for rank

# Powers are searched in units of 1/sd(log y), which is the size of a power that bends the response noticeably.
FIRST_POWERS = (-2.0, -1.0, -0.5, 0.0, 0.5, 1.0, 2.0)
FARTHEST_POWER = 64.0
POWER_TOLERANCE = 1e-10


def _require_linear_model(result: Result) -> FrameDesign | MatrixDesign:
    """Return the fit's rows, or say why no power of its response can be judged."""
    normal = result.error_model in (SquaredErrors(), FamilyErrors(LEAST_SQUARES))
    unpenalised = isinstance(result, HasLikelihood) and isinstance(result, HasNestedTests)
    if not (normal and unpenalised and isinstance(result.function, LinearFunction)):
        raise FitError(
            f"Box and Cox's likelihood is that of a linear model with normal errors and no penalty, and this is not "
            f"one ({result.title}); use ls.boxcox on a fit by ls.lm or ls.lmer"
        )
    design = result.rows_in_memory("boxcox")
    assert isinstance(design, FrameDesign | MatrixDesign)
    if design.correlated or design.is_operator:
        raise FitError("boxcox needs independent rows and their entries; use a matrix, without cov=")
    if result.solution.dispersion_known:
        raise FitError("errors of a known size hold only for the response as it is; use a fit without sigma=")
    if isinstance(result, HasConstraints):
        raise FitError("constraints are in the units of the response, which a power changes; use a fit without them")
    if design.offset is not None and design.offset.any():
        raise FitError("an offset is in the units of the response, which a power changes; use it as a term instead")
    if result.df_residual < 2:
        raise FitError("too few residual degrees of freedom are left to estimate a power; use fewer terms")
    if not (result.layout.intercept or result.absorbed_rank or _spans_constant(design, result)):
        raise FitError("without an intercept the best power would depend on the response's units; use a fit with one")
    return design


def _spans_constant(design: FrameDesign | MatrixDesign, result: Result) -> bool:
    ones = replace(design, y=np.ones(len(design.y))).select(result.solution.kept)
    solution = solve_linear(ones, result.nobs).solution
    return solution.residual_norm <= SPANNED * solution.response_norm


def _centred_logs(y: Array) -> Array:
    """Return the logarithms of the responses over their geometric mean."""
    median = np.partition(y, len(y) // 2)[len(y) // 2]
    with np.errstate(all="ignore"):
        relative = (y - median) / median
        logs = np.where(np.abs(relative) < NEAR_MEDIAN, np.log1p(relative), np.log(y) - np.log(median))
    centred: Array = logs - logs.mean()
    return centred


class PowerLikelihood:
    """Called with a power, this gives the log-likelihood there, maximised over all else; NaN if that refit fails.

    For a linear model it is −n/2·log(RSS) of the transformed response, as in R's MASS.
    """

    def __init__(self, result: Result) -> None:
        self.design = design = _require_linear_model(result)
        self.model = result.model.for_comparison()
        self.rows = np.arange(len(design.y)) if design.weights is None else np.flatnonzero(design.weights)
        y, count = design.y[self.rows], len(self.rows)
        if (y <= 0).any():
            first = self.rows[np.argmax(y <= 0)]
            raise DataError(
                f"the response must be positive for its powers to be compared, but it isn't in {np.sum(y <= 0):,} of "
                f"{count:,} rows: it is {design.y[first]:g} in row {design.index[first]}. Add a constant to it, as in "
                'fit.update("I(. + 1) ~ ."), or for counts use ls.glm'
            )
        if ((y == y.min()) | (y == y.max())).all():
            raise DataError("the response has no more than two values, so every power of it fits alike")
        self.logs = _centred_logs(y)
        self.unit = 1 / float(self.logs.std())
        self.constant = (count * (math.log(2 * math.pi / count) + 1) - result.row_counts.log_weights) / 2
        self._known: dict[float, float] = {}

    def __call__(self, power: float) -> float:
        if power not in self._known:
            self._known[power] = self._by_refitting(power)
        return self._known[power]

    def _by_refitting(self, power: float) -> float:
        exponents = power * self.logs
        excess = max(float(exponents.max()) - LARGEST_LOG, 0.0)  # all are divided by e to this, lest any overflow
        y = np.zeros(len(self.design.y))
        y[self.rows] = np.expm1(exponents - excess) / power if exponents.any() else self.logs
        design = replace(self.design, y=y)
        try:
            with np.errstate(all="ignore"), quiet_blas(len(y), self.model.largest_order(design)):
                refit = require(self.model.estimate(design), HasLikelihood)
        except ModelError:
            return math.nan
        return refit.loglik + self.constant - len(self.rows) * excess if refit.converged else math.nan

    def best_power(self) -> float:
        """Return the power of greatest likelihood: the best of a wide grid, and then the optimum beside that."""
        from scipy.optimize import minimize_scalar

        def lack_of_fit(power: float) -> float:
            return float(np.nan_to_num(-self(power), nan=math.inf))

        powers = [self.unit * power for power in FIRST_POWERS]
        while (best := min(powers, key=lack_of_fit)) in (powers[0], powers[-1]):
            if abs(best) >= FARTHEST_POWER * self.unit:
                raise FitError(
                    "the likelihood has no maximum that can be found, as when the terms can fit the largest or the "
                    "smallest responses exactly; use fewer terms"
                )
            powers = sorted([*powers, 2 * best])
        position = powers.index(best)
        bounds, options = (powers[position - 1], powers[position + 1]), {"xatol": POWER_TOLERANCE * self.unit}
        with np.errstate(all="ignore"):
            found = minimize_scalar(lack_of_fit, bounds=bounds, method="bounded", options=options)
        return min(float(found.x), best, key=lack_of_fit)

    def interval(self, estimate: float, cutoff: float) -> tuple[float, float]:
        """Return the powers on either side at which the root of twice the fall in log-likelihood reaches `cutoff`."""
        step = self.unit / math.sqrt(len(self.rows))  # about the standard error, if the terms explain little

        def fall(power: float) -> float:
            return 2 * (self(estimate) - self(power))

        if math.isinf(self(estimate)):  # that power is fitted exactly
            return estimate, estimate
        lower, upper = (profile_end(fall, estimate, side * step, cutoff, side * math.inf) for side in (-1, 1))
        return lower, upper
