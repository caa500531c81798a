"""Least squares whose errors have a known size: row i has the standard deviation sigma/√weightᵢ.

Nothing is then estimated from the residuals, so they are free to test whether the model and those errors agree.
"""

import math
from dataclasses import replace
from numbers import Real

from lsmodels.common import check_size
from lsmodels.errors import ModelError
from lsmodels.fit import summary
from lsmodels.fit.contract.abilities import Diagnostic
from lsmodels.fit.contract.result import Result
from lsmodels.inference.dispersion import is_clear_excess
from lsmodels.inference.hypotheses import Test, make_test
from lsmodels.notes import Note
from lsmodels.report import numbers
from lsmodels.solvers.solution import Solution

LARGEST_SIGMA = 1e150  # its square, and that of its inverse, must be within the range of a double


def check_sigma(sigma: object) -> None:
    """Require None or one positive number. Whoever gives an error for each row is told where that goes."""
    if sigma is None:
        return
    if isinstance(sigma, bool) or not isinstance(sigma, Real):
        raise ModelError(
            "sigma must be one number, the standard deviation of a row of weight 1; for a column err with the error of "
            'each row, use sigma=1.0 and weights="1/err^2"'
        )
    check_size("sigma", sigma)
    if not 1 / LARGEST_SIGMA < float(sigma) < LARGEST_SIGMA:
        raise ModelError(f"the square of sigma={sigma!r} is beyond double precision; change the response's units")


def with_sigma(solution: Solution, sigma: float | None) -> Solution:
    """Return the solution with the dispersion that the user gave, if they gave one."""
    if sigma is None:
        return solution
    return replace(solution, dispersion=float(sigma) ** 2, dispersion_known=True)


def goodness_of_fit(result: Result) -> Test | None:
    """Return the χ² test of the residuals against the known errors; None if those are unknown, or no test is left."""
    if not (result.solution.dispersion_known and result.df_residual > 0) or math.isnan(result.deviance):
        return None
    return make_test(result.deviance / result.solution.dispersion, result.df_residual, math.inf)


def noise_lines(result: Result) -> list[str]:
    """Return what the summary says of the size of the errors, whether that is known or estimated."""
    if not result.solution.dispersion_known:
        return [summary.residual_error_line(result)]
    lines = [f"Noise standard deviation: {numbers.number(result.sigma)} (given)"]
    if test := goodness_of_fit(result):
        lines.append(
            f"Goodness of fit: chi-squared {numbers.number(test.statistic)} on {numbers.degrees(test.df)} DF "
            f"({numbers.number(test.statistic / test.df)} per DF), p-value: {numbers.p_value(test.p_value)}"
        )
    return lines


def statistics(result: Result) -> dict[str, float]:
    """Return the columns that known errors add to `glance`."""
    if not result.solution.dispersion_known:
        return {}
    test = goodness_of_fit(result) or make_test(math.nan, 0, math.inf)
    return {"chi_squared": test.statistic, "chi_squared_p_value": test.p_value}


def diagnostics(result: Result) -> list[Diagnostic]:
    """Return the row that known errors add to `diagnostics`."""
    test = goodness_of_fit(result)
    return [Diagnostic.of("dispersion", test, "the scatter is larger than the errors given")] if test else []


def misfit_notes(result: Result) -> tuple[Note, ...]:
    """Return a note if the residuals are clearly too large for the errors given."""
    test = goodness_of_fit(result)
    if test is None or not is_clear_excess(test.statistic / test.df, test.p_value):
        return ()
    text = (
        f"The residuals are {numbers.number(math.sqrt(test.statistic / test.df), 3)} times as large as the errors "
        "given, so p-values may be too small and intervals too narrow; improve the model, or leave out sigma= to have "
        "the errors' size estimated."
    )
    return (Note(text, about_tests=True),)
