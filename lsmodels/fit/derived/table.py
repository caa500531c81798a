"""From quantities and their gradients to a table of estimates, under the fit's covariance and degrees of freedom."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array, agree, counted, joined
from lsmodels.errors import FitError
from lsmodels.fit.aliasing import undetermined_functions
from lsmodels.fit.contract.abilities import HasCovariance
from lsmodels.fit.contract.constraints import HasTiedCoefficients, errors_and_statistics
from lsmodels.inference.conditioning import MOST_DIGITS, digits_of_functions
from lsmodels.inference.covariance import MOST_VALUES
from lsmodels.inference.hypotheses import critical_value, two_sided_p
from lsmodels.report.estimate_subject import Subject
from lsmodels.report.estimates import EstimateTable
from lsmodels.report.frames import DIGITS

# An estimate near zero has few digits of its own, which does no harm unless its error shows beside its standard error.
NOTICEABLE_ERROR = 1e-3


class Quantities(NamedTuple):
    """Some functions of the coefficients, at the estimates. One whose value or gradient is NaN is undefined."""

    values: Array
    gradients: Array  # a row for each, and a column for every coefficient, aliased or not, and further parameter
    origin: Array | float = 0.0  # still to be added to the values; it is apart so that differences keep their digits
    most_digits: Array | float = MOST_DIGITS  # what the way of working them out allows
    further_error: Array | float = 0.0  # a standard error that each has besides, independently of the coefficients


class Estimates(NamedTuple):
    """The columns of a table of estimates, and then the digits that can be trusted of each estimate."""

    estimate: Array
    std_error: Array
    statistic: Array
    df: Array
    p_value: Array
    lower: Array
    upper: Array
    digits: Array

    def with_multiple(self, multiple: Array) -> "Estimates":
        """Return the estimates with intervals that reach so many standard errors each way."""
        half_width = multiple * self.std_error
        return self._replace(lower=self.estimate - half_width, upper=self.estimate + half_width)


def check_room(count: int, result: HasCovariance, what: str) -> None:
    """Refuse more quantities than there is memory for the gradients of."""
    if count * result.layout.size > MOST_VALUES:
        raise FitError(
            f"{count:,} {what} of a fit with {result.layout.size:,} coefficients are too many at once; "
            "choose some levels with at="
        )


def wald_estimates(
    result: HasCovariance, quantities: Quantities, level: float, *, of_coefficients: bool = False
) -> Estimates:
    """Test each quantity against zero, and give its interval. All is NaN for one that the data doesn't determine.

    Functions `of_coefficients` are of those as the fit defines them, with the aliased ones left out, so they are
    always determined.
    """
    is_defined = np.isfinite(quantities.values) & np.isfinite(quantities.gradients).all(axis=1)
    if not of_coefficients:
        is_defined[is_defined] = ~undetermined_functions(result, quantities.gradients[is_defined, : result.layout.size])
    estimate = np.where(is_defined, quantities.values + quantities.origin, np.nan)
    std_error, df, digits = np.full((3, len(estimate)), np.nan)
    if is_defined.any():
        rows = quantities.gradients[np.ix_(is_defined, result.gradient_columns)]
        further_errors = np.broadcast_to(quantities.further_error, len(estimate))[is_defined]
        std_error[is_defined] = np.hypot(result.covariance.errors_of(rows), further_errors)
        df[is_defined] = result.degrees_of_freedom.of_rows(rows)
        digits[is_defined] = digits_of_functions(result.solution, rows, np.abs(estimate[is_defined]))
    with np.errstate(all="ignore"):
        statistic = estimate / std_error
        if isinstance(result, HasTiedCoefficients) and is_defined.any():
            shown = errors_and_statistics(result, rows, estimate[is_defined], std_error[is_defined])
            std_error[is_defined], statistic[is_defined] = shown
        half_width = critical_value(level, df) * std_error
    return Estimates(
        estimate=estimate,
        std_error=std_error,
        statistic=statistic,
        df=df,
        p_value=two_sided_p(statistic, df),
        lower=estimate - half_width,
        upper=estimate + half_width,
        digits=np.minimum(digits, quantities.most_digits),
    )


def estimate_table(
    result: HasCovariance,
    estimates: Estimates,
    labels: Iterable[tuple[str, Sequence[object]]],
    heading: Sequence[str],
    notes: Sequence[str],
    subject: Subject,
) -> EstimateTable:
    """Return the table that users get: the `labels` and the estimates, under the heading and all notes that apply."""
    columns = estimates._asdict()
    digits = columns.pop("digits")
    lines = list(heading)
    if result.covariance.label != "classical":
        lines.append(f"Standard errors: {result.covariance.label}")
    notes = [*notes, *_rounding_notes(estimates), *result.doubts()]
    return EstimateTable.of_estimates(labels, columns, digits, [*lines, *(f"Note: {text}" for text in notes)], subject)


def _rounding_notes(estimates: Estimates) -> list[str]:
    """Return a note if ill-conditioning has taken digits that the table shows."""
    error = np.abs(estimates.estimate) * 10.0**-estimates.digits
    is_rough = (estimates.digits < DIGITS) & (error > NOTICEABLE_ERROR * estimates.std_error)
    if not is_rough.any():
        return []
    rows = [str(row) for row in np.flatnonzero(is_rough) + 1]
    fewest = counted(round(estimates.digits[is_rough].min()), "digit")
    return [
        f"The fit is so ill-conditioned that as few as {fewest} of an estimate can be trusted, in {agree(rows, 'row')} "
        f"{joined(rows)} of this table (counting from 1); see the table's digits, and the fit's conditioning()."
    ]
