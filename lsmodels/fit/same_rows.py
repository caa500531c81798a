"""Whether two fits are to the same rows, as every comparison of them assumes."""

import numpy as np

from lsmodels.common import Array
from lsmodels.design.interface import InMemoryDesign
from lsmodels.errors import DataError
from lsmodels.fit.contract.classes import copies_of
from lsmodels.fit.contract.result import Result

WEIGHT_TOLERANCE = 1e-12  # relative; two expressions for the same weights may round differently


def require_same_rows(first: Result, second: Result, *, weights: bool = True) -> None:
    """Refuse fits to different rows or responses, and with `weights` also fits whose weights differ.

    Where the rows aren't in memory, only their number, the response's name and the weights' product can be compared.
    """
    one, other = first.design, second.design
    same_rows = first.nobs == second.nobs
    if isinstance(one, InMemoryDesign) and isinstance(other, InMemoryDesign):
        same_rows = same_rows and one.index.equals(other.index)
        same_response = np.array_equal(one.y, other.y)
        same_weights = same_rows and _close(_weights(one), _weights(other))
    else:
        same_response = _response_label(first) == _response_label(second)
        same_weights = _close(first.row_counts.log_weights, second.row_counts.log_weights)
    one_counts_cases = (copies_of(first) is None) != (copies_of(second) is None)
    if one_counts_cases and first.nobs != second.nobs and first.row_counts.nobs == second.row_counts.nobs:
        raise DataError(
            "only one of the fits has weights that count cases, so they can't be compared; repeat each row as often as "
            "its weight says, and fit both without weights"
        )
    if not same_rows:
        raise DataError(
            f"the fits use different rows ({first.nobs:,} and {second.nobs:,} of them), perhaps through missing "
            "values; fit both to the same complete rows"
        )
    if not same_response:
        raise DataError("the fits have different responses, or different rows, so they can't be compared")
    if weights and not same_weights:
        raise DataError("the fits have different weights, so they can't be compared")


def _close(first: Array | float, second: Array | float) -> bool:
    return bool(np.allclose(first, second, rtol=WEIGHT_TOLERANCE, atol=0))


def _weights(design: InMemoryDesign) -> Array | float:
    return 1.0 if design.weights is None else design.weights


def _response_label(result: Result) -> str | None:
    return result.recipe.response.label if result.recipe else None
