"""`ls.boxcox`: the power of the response that suits a linear model best, and what to do about it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lsmodels.common import agree, progress
from lsmodels.errors import ModelError
from lsmodels.fit.coefficients import check_level
from lsmodels.fit.contract.result import Result
from lsmodels.fit.facade import Fit
from lsmodels.fit.term_tests import statistic_columns
from lsmodels.formula.terms import substitute
from lsmodels.inference.hypotheses import critical_value, make_test
from lsmodels.report import numbers
from lsmodels.report.document import Printable, Report
from lsmodels.report.frames import frame_grid
from lsmodels.report.likelihood_plot import profile_likelihood
from lsmodels.report.panels import draw
from lsmodels.report.plot_parts import PanelTexts
from lsmodels.selection.power_likelihood import PowerLikelihood
from lsmodels.selection.refitting import checked_result

if TYPE_CHECKING:  # matplotlib is an extra
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The powers that are easy to interpret, each as a formula writes it. The first two are preferred to all others.
FAMILIAR_POWERS = {1.0: ".", 0.0: "log(.)", 0.5: "sqrt(.)", -0.5: "I(1/sqrt(.))", -1.0: "I(1/.)", 2.0: "I(.^2)"}
MOST_DECIMALS = 8  # of any other power that is suggested
USUAL_POWERS = np.arange(-20, 21) / 10  # the grid of R's MASS
PLOTTED_POINTS = 41
# A plot shows this many times the interval, or up to the second number if that brings the powers 0 and 1 in view.
PLOTTED_REACH = (2.0, 4.0)
# The ratio's mean is about n/(n − p − 2.5) for p coefficients, where χ² expects 1. Above this a 5% test rejects 6.5%.
MOST_INFLATION = 1.13
LOST_DEGREES = 2.5


@dataclass(frozen=True, eq=False, repr=False)
class BoxCox(Printable):
    """The result of `boxcox`. Print it for the best power, its tests and what to do next.

    Attributes:
        estimate: The power λ of the response that has the highest likelihood; 0 stands for the logarithm.
        lower, upper: The ends of the profile-likelihood interval for λ.
        level: The confidence level of that interval.
        tests: Likelihood-ratio tests of λ = 0 (the logarithm) and λ = 1 (no transformation).
        suggested: A simple power within the interval: 1 or 0 if possible, or else one such as 0.5 or -1.
        formula: The formula with the suggested power of the response, to pass to the fit's `update`. It is None for
            a fit to a matrix.
        notes: The remarks printed under the tests.
    """

    estimate: float
    lower: float
    upper: float
    level: float
    tests: pd.DataFrame
    suggested: float
    formula: str | None
    notes: tuple[str, ...]
    _heading: str
    _likelihood: PowerLikelihood

    def profile(self, powers: ArrayLike | None = None) -> pd.Series:
        """The profile log-likelihood at each of the `powers`; by default from -2 to 2 in steps of 0.1, as in MASS."""
        values = USUAL_POWERS if powers is None else np.ravel(np.asarray(powers, dtype=float))
        if not np.isfinite(values).all():
            raise ModelError("the powers must be finite numbers")
        loglik = [self._likelihood(power) for power in progress(values.tolist(), "powers")]
        return pd.Series(loglik, pd.Index(values, name="lambda"), name="loglik", dtype=float)

    def plot(self, *, ax: "Axes | Sequence[Axes] | None" = None) -> "Figure":
        """A matplotlib Figure of the profile log-likelihood, with the estimate and its interval.

        Args:
            ax: The matplotlib Axes to draw on; by default those of a new figure.
        """
        distances = [abs(end - self.estimate) for end in (self.lower, self.upper) if math.isfinite(end)]
        half_width = max(distances, default=0.0) or 1.0
        near, far = (reach * half_width for reach in PLOTTED_REACH)
        shown = [self.estimate - near, self.estimate + near]
        shown += [power for power in (0.0, 1.0) if abs(power - self.estimate) < far]
        curve = self.profile(np.append(np.linspace(min(shown), max(shown), PLOTTED_POINTS), self.estimate)).sort_index()
        panel = partial(
            profile_likelihood,
            values=curve.index.to_numpy(),
            loglik=curve.to_numpy(),
            estimate=self.estimate,
            interval=(self.lower, self.upper),
            threshold=self._likelihood(self.estimate) - critical_value(self.level, math.inf) ** 2 / 2,
            texts=PanelTexts("Box-Cox transformation", "Power of the response, lambda", "Log-likelihood", self._line),
        )
        return draw([panel], ax, self._heading, traits={"model": self._heading})

    def _advice(self) -> list[str]:
        if self.suggested == 1:
            return ["The interval includes 1, so the response may stay as it is."]
        name = "the logarithm" if self.suggested == 0 else f"the power {self.suggested:.10g}"
        if self.formula is None:
            lines = [f"Next, fit {name} of the response."]
        else:
            lines = [f"The data support {name}. Next:", f"    fit.update({self.formula!r})"]
        if self.suggested < 0:
            lines.append("A negative power reverses the order of the responses, and so the signs of the effects.")
        return lines

    @property
    def _line(self) -> str:
        estimate, lower, upper = map(numbers.number, (self.estimate, self.lower, self.upper))
        return f"lambda = {estimate}, {100 * self.level:g}% interval {lower} to {upper}"

    def _report(self) -> Report:
        header = [self._heading, f"Box-Cox power: {self._line}"]
        tests = frame_grid(self.tests, "Likelihood-ratio tests")
        return Report([header, tests, self._advice(), [f"Note: {note}" for note in self.notes]])


def _simple_power(estimate: float, lower: float, upper: float) -> float:
    """Return 1 or 0 if the interval has it, else the nearest familiar power in it, else the estimate rounded."""
    by_distance = sorted(FAMILIAR_POWERS, key=lambda power: abs(power - estimate))
    rounded = [round(estimate, decimals) for decimals in range(MOST_DECIMALS + 1)]
    # If a power fits almost exactly, the interval is narrower than the estimate's own precision.
    return next((power for power in (1.0, 0.0, *by_distance, *rounded) if lower <= power <= upper), rounded[-2])


def _formula(result: Result, power: float) -> str | None:
    """Return the argument of `update` that raises the response to this power."""
    if result.recipe is None:
        return None
    response = FAMILIAR_POWERS.get(power, f"I(.^{power:.10g})")
    return substitute(f"{result.recipe.response.code} ~ 1", f"{response} ~ 1").removesuffix("1") + "."


def _notes(result: Result, ends: Sequence[float]) -> list[str]:
    notes = []
    if result.nobs > MOST_INFLATION * (result.df_residual - LOST_DEGREES):
        notes.append(
            f"With only {numbers.degrees(result.df_residual)} residual {agree(result.df_residual, 'degree')} of "
            f"freedom in {result.nobs:,} rows, these p-values may be too small and the interval too narrow."
        )
    if result.chosen_covariance is not None:
        notes.append("These tests rest on the model's likelihood, and take no account of with_vcov.")
    if np.isnan(ends).any():
        notes.append("An end of the interval is unknown, because the model could not be fitted to such powers.")
    return notes


def boxcox(fit: Fit, level: float = 0.95) -> BoxCox:
    """Find the power of a positive response that a linear or mixed model fits best, as R's `MASS::boxcox`.

    Returns a `BoxCox`, which prints what to do next and has `plot()`. The power 0 stands for the logarithm.

    Args:
        fit: A fit of `lm` or `lmer` that has an intercept, and no offset or constraints.
        level: The confidence level of the interval for the power.

    Example:
        >>> fit = ls.lm("dist ~ speed", ls.dataset("cars"))
        >>> power = ls.boxcox(fit)
        >>> round(power.estimate, 2), power.suggested
        (0.43, 0.5)
        >>> fit.update(power.formula).formula
        'sqrt(dist) ~ speed'
    """
    check_level(level)
    result = checked_result(fit, "boxcox")
    likelihood = PowerLikelihood(result)
    estimate = likelihood.best_power()
    lower, upper = likelihood.interval(estimate, critical_value(level, math.inf))
    falls = [0.0 if power == estimate else likelihood(estimate) - likelihood(power) for power in (0.0, 1.0)]
    tests = [make_test(2 * fall, 1, math.inf) for fall in falls]
    labels = pd.Index(["lambda = 0 (log)", "lambda = 1 (as it is)"], name="hypothesis")
    suggested = _simple_power(estimate, lower, upper)
    return BoxCox(
        estimate=estimate,
        lower=lower,
        upper=upper,
        level=level,
        tests=pd.DataFrame({"df": 1, **statistic_columns(tests)}, labels),
        suggested=suggested,
        formula=_formula(result, suggested),
        notes=tuple(_notes(result, (lower, upper))),
        _heading=result.heading,
        _likelihood=likelihood,
    )
