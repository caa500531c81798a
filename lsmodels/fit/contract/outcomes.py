"""What marginal means and effects are of: a fit's one prediction, or each of several."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array
from lsmodels.fit.contract.error_models import ErrorModel
from lsmodels.fit.contract.function import FittedFunction


class Outcomes(NamedTuple):
    """Some functions that each give one value for a row, such as the probabilities of a response's classes.

    A marginal mean is the error model's `mean` of the average of a function's `predictor`. So a kind whose means are
    to be averaged on the scale of the response gives functions on that scale, and errors without a link.
    """

    functions: Sequence[FittedFunction]
    error_model: ErrorModel
    quantity: str  # what headings call them, such as "mpg"
    labels: Sequence[str] = ()  # one for each function, if there are several
    label_column: str = "response"  # the column of a table that has those
    columns: Sequence[Array] | None = None  # each function's own coefficients, if its gradient isn't by all the fit's
    remarks: Sequence[str] = ()  # lines for the heading
    ratios: str = ""  # what exponentiated differences are, where the link doesn't say
    limits: tuple[float, float] = (-np.inf, np.inf)  # of the functions' values, which a symmetric interval ignores
    further_error: float = 0.0  # a standard error that every mean has besides, independently of the coefficients
    bias: float = 0.0  # that every mean has on the scale of the link, from the estimation of absorbed effects
    # Where the functions' gradients are by absorbed effects too: what turns some into those by the coefficients alone,
    # with the standard error that each has besides.
    without_effects: Callable[[Array], tuple[Array, Array]] | None = None

    @property
    def linear_scale(self) -> str:
        """The name of what the predictors stand for, such as "logit(won)"."""
        link = self.error_model.link_name
        return f"{link}({self.quantity})" if link else self.quantity

    def among_all(self, position: int, gradients: Array, size: int) -> Array:
        """Return gradients of one of the functions, with a column for each of the fit's `size` coefficients."""
        if self.columns is None:
            return gradients
        widened = np.zeros((len(gradients), size))
        widened[:, self.columns[position]] = gradients
        return widened

    def labelled(self, labels: Sequence[tuple[str, Sequence[object]]], rows: int) -> list[tuple[str, Sequence[object]]]:
        """Return the labels of a table, given those of the `rows` that it has for each function in turn."""
        repeated: list[tuple[str, Sequence[object]]] = [(name, [*own] * len(self.functions)) for name, own in labels]
        if self.labels:
            repeated.append((self.label_column, [label for label in self.labels for _ in range(rows)]))
        return repeated
