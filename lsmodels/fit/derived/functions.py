"""`Fit.estimate`: any smooth functions of the coefficients, by the delta method with exact derivatives."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from lsmodels.common import Array
from lsmodels.errors import FitError, ModelError
from lsmodels.fit.coefficients import check_level
from lsmodels.fit.contract.abilities import HasCovariance
from lsmodels.fit.derived.table import Quantities, estimate_table, wald_estimates
from lsmodels.formula.derivatives.compiled import CompiledExpression
from lsmodels.formula.hypothesis import parse_function
from lsmodels.inference.covariance import unit_rows
from lsmodels.inference.hypotheses import critical_value
from lsmodels.report.estimate_subject import Subject
from lsmodels.report.estimates import EstimateTable

# The delta method takes a function for straight across its interval. This is how far it may truly be from that line at
# either end, as a share of the half-width. For exp(b), the 95% interval then misses 6% of the time, nearly all on one
# side; with twice the bend it misses 8%.
MOST_BEND = 0.3
BEND_LEVEL = 0.95  # of the interval over which the bend is measured

Functions: TypeAlias = str | Sequence[str] | Mapping[str, str]


def estimate(result: HasCovariance, functions: Sequence[Functions], level: float) -> EstimateTable:
    """Return the table of `Fit.estimate`."""
    check_level(level)
    labelled = labelled_functions(functions)
    layout = result.layout
    values, gradients = np.zeros(len(labelled)), np.zeros((len(labelled), result.gradient_width))
    notes = []
    for row, (label, text) in enumerate(labelled):
        compiled, positions = parse_function(text, layout.names)
        columns = np.array(positions)
        picking = layout.on_kept(unit_rows(columns, layout.size))  # this refuses an aliased coefficient
        coef = result.solution.coef[columns]
        with np.errstate(all="ignore"):
            values[row], *slopes = compiled.run(list(coef), slopes=True, take_limits=True)
            gradients[row, columns] = slopes
            if not np.isfinite(np.append(gradients[row], values[row])).all():
                raise FitError(f"{text!r} or its derivative is infinite or undefined at the estimates")
            if _bend(compiled, coef, gradients[row, columns], result.covariance.of(picking)) > MOST_BEND:
                notes.append(
                    f"{label} is far from linear within its interval, which may be too narrow on one side, and its "
                    "p-value may be too small. Estimate a straighter function, such as its logarithm, and transform "
                    "the ends; or use ls.bootstrap with statistic=."
                )
    estimates = wald_estimates(result, Quantities(values, gradients), level, of_coefficients=True)
    heading = [
        f"Functions of the coefficients, by the delta method, with {100 * level:g}% intervals",
        "Each is tested against 0; to test a ratio against 1, subtract 1 from it",
    ]
    labels = [("term", [label for label, _ in labelled])]
    return estimate_table(result, estimates, labels, heading, notes, Subject("functions", "Estimate", of=("term",)))


def labelled_functions(functions: Sequence[Functions]) -> list[tuple[str, str]]:
    """Return each function's label and text. Only those in a dict have labels of their own."""
    labelled: list[tuple[str, str]] = []
    for given in functions:
        if isinstance(given, Mapping):
            labelled += [(str(label), text) for label, text in given.items()]
        else:
            texts = list(given) if isinstance(given, Sequence) and not isinstance(given, str) else [given]
            labelled += [(text, text) for text in texts]
    if not labelled or not all(isinstance(text, str) for _, text in labelled):
        raise ModelError('give each function of the coefficients as text, as in estimate("exp(a)", "a - b")')
    return labelled


def _bend(compiled: CompiledExpression, coef: Array, gradient: Array, covariance: Array) -> float:
    """Return how far the function leaves its tangent, where the likeliest coefficients put that at the interval's ends.

    It is infinite if the function is undefined there.
    """
    std_error = np.sqrt(gradient @ covariance @ gradient)
    if not std_error > 0:
        return 0.0
    half_width = critical_value(BEND_LEVEL, np.inf) * std_error
    move = covariance @ gradient * (half_width / std_error**2)
    below, middle, above = (float(compiled.run(list(coef + sign * move))[0]) for sign in (-1, 0, 1))
    departures = np.abs([above - middle - half_width, middle - below - half_width]) / half_width
    return float(departures.max()) if np.isfinite(departures).all() else np.inf
