"""From scikit-learn's X and y to the table and the formula that our models take."""

from collections.abc import Collection

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, validate_data

from lsmodels.design.data.arrow import is_arrow_table
from lsmodels.design.data.table import as_frame
from lsmodels.errors import FormulaError
from lsmodels.formula.parser import parse_sides
from lsmodels.formula.tree import quote_name


def feature_frame(estimator: BaseEstimator, x: object, *, reset: bool) -> pd.DataFrame:
    """Return X under the names that the formula knows: those seen by `fit`, or without any x0, x1 and so on.

    With `reset` the estimator remembers the columns, and otherwise they are checked against those it remembers.
    """
    if not isinstance(x, pd.DataFrame):
        x = as_frame(x) if is_arrow_table(x) else _as_matrix(estimator, x)
    validate_data(estimator, x, reset=reset, skip_check_array=True)
    frame = pd.DataFrame(x)
    names = getattr(estimator, "feature_names_in_", [f"x{position}" for position in range(frame.shape[1])])
    return frame.set_axis(list(names), axis="columns")


def _as_matrix(estimator: BaseEstimator, x: object) -> object:
    """Return an array of rows by columns. It may hold text, as it does where a pipeline passes that through."""
    matrix = check_array(x, dtype=None, ensure_all_finite=False, estimator=estimator)
    if matrix.dtype.kind in "US" and not isinstance(x, np.ndarray):  # lists, whose numbers NumPy has turned to text
        matrix = np.array(x, dtype=object)
    if matrix.dtype == object:
        for value in matrix.flat:
            if not pd.api.types.is_scalar(value):
                raise TypeError(
                    f"each entry of the X argument must be a string or a number, not {type(value).__name__}"
                )
    return matrix


def with_response(formula: object, taken: Collection[str]) -> tuple[str, str]:
    """Return the formula with a response, and the name of that. If it had none, the name is none of those `taken`."""
    if not isinstance(formula, str):
        raise FormulaError(f'a formula is text, such as "~ a + b", not {type(formula).__name__}')
    response, *others = parse_sides(formula)
    if response is None:
        in_use = {*taken, *(name for side in others if side is not None for name in side.names())}
        name = "y"
        while name in in_use:
            name += "_"
        return f"{quote_name(name)} {formula.strip()}", name
    if (column := response.column()) is None:
        raise response.error(
            "the response is the y that fit() is given, so it can only be named here, or left out; to transform it "
            "use scikit-learn's TransformedTargetRegressor"
        )
    return formula, column
