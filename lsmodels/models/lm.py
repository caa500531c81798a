"""Linear models from a formula."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from lsmodels.common import check_choice
from lsmodels.design.request import PerRow, Request, make_request
from lsmodels.errors import DataError
from lsmodels.models.iterative import fit_iteratively
from lsmodels.models.linear import LinearFit
from lsmodels.models.shared.model import Model, emit_warnings
from lsmodels.solvers.iterative.cgls import Stopping
from lsmodels.solvers.linear.solve import solve_linear

METHODS = ("auto", "qr", "cholesky", "sparse", "cgls")


@dataclass(frozen=True, eq=False)
class Lm(Model):
    method: str = "auto"

    name: ClassVar[str] = "lm"
    partitions: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)

    def design(self, request: Request) -> Any:
        if self.method == "cgls" and not request.in_memory:
            raise DataError('method="cgls" would read every partition at each step; use method="auto"')
        return super().design(request)

    def estimate(self, design: Any) -> LinearFit:
        if self.method == "cgls":
            return fit_iteratively(self, design, Stopping())
        return LinearFit._from(self, design, solve_linear(design, design.row_counts.nobs, self.method))


def lm(
    formula: str,
    data: Any,
    *,
    weights: PerRow = None,
    offset: PerRow = None,
    subset: PerRow = None,
    missing: str = "drop",
    contrasts: Any = None,
    env: Mapping[str, Any] | None = None,
    method: str = "auto",
) -> LinearFit:
    """Fit a linear model by least squares.

    Args:
        formula: In R's syntax, as "y ~ x + factor(g)".
        data: A pandas, Polars or Arrow table, or a dict of arrays. For data larger than memory, a Dask DataFrame or a
            function that returns an iterator of DataFrames.
        weights: Inversely proportional to the variances. Like `offset` and `subset`, an expression over the columns,
            an array, or a Series, which is aligned on its index.
        offset: A known part of the predictor.
        subset: True for the rows to use.
        missing: "drop" the rows with a missing value, or "raise" an error.
        contrasts: "treatment", "sum", "helmert", "poly" or a matrix, in a dict by factor; or one name for all
            unordered factors.
        env: Functions and constants that the formula uses.
        method: "auto", "cholesky", "qr", "sparse" or "cgls".
    """
    return emit_warnings(Lm(method).fit(make_request(formula, data, weights, offset, subset, missing, contrasts, env)))
