"""The fit of linear least squares by a direct solver, which `lm`, `lstsq` and `from_normal_equations` all return."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from lsmodels.common import Array
from lsmodels.design.build import FormulaDesign
from lsmodels.errors import FitError
from lsmodels.fit.contract.abilities import HasCovariance, HasDeletedResiduals, HasQuickReweighting, RowColumns
from lsmodels.fit.contract.result import Description
from lsmodels.fit.facade import Fit, new_fit
from lsmodels.fit.influence import least_squares_influence, smoother_deleted_residuals
from lsmodels.fit.sandwiches import sandwiches
from lsmodels.models.linear.appending import with_rows
from lsmodels.models.linear.result import LeastSquaresResult
from lsmodels.solvers.factorisation import Triangular
from lsmodels.storage.declaration import stored

METHODS = ("auto", "qr", "cholesky", "sparse", "cgls")
MOST_ROW_PRODUCTS = 2**24  # 128 MB, for the outer product of each row that a quick bootstrap keeps
# The cross-products of a resample, whitened by the fit's own, lose at most three digits while their least eigenvalue
# is above this. Below it a level may be missing, and the resample is refitted.
LEAST_EIGENVALUE = 1e-3

_METHOD_NAMES = {"cholesky": "Cholesky", "qr": "QR", "sparse": "sparse Cholesky"}


@stored("LinearFit", "automatic_route")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DirectResult(LeastSquaresResult, HasDeletedResiduals, HasQuickReweighting):
    automatic_route: bool = False  # whether the user of a formula left the choice of method to us

    def describe(self) -> Description:
        # The default dense routes give the same digits, so naming one would tell the user nothing.
        if self.automatic_route and self.method in ("cholesky", "qr"):
            return Description(footer=self.footer())
        route = self.route.replace(self.method, _METHOD_NAMES.get(self.method, self.method))
        return Description(header=[f"Solved by {route}"], footer=self.footer())

    def covariance_choices(self) -> Mapping[str, Callable[..., HasCovariance]]:
        return sandwiches(self, cluster_type="HC1")

    @property
    def _correlated(self) -> bool:
        """Whether the rows are correlated, so that none can be judged or left out by itself."""
        return self.design is not None and self.design.correlated

    def influence(self) -> RowColumns | None:
        return None if self._correlated else least_squares_influence(self)

    def deleted_residuals(self) -> Array | None:
        return None if self._correlated else smoother_deleted_residuals(self)

    def reweighting(self) -> Callable[[Array], Array] | None:
        rows, factorisation = self.rows_in_memory("the bootstrap"), self.solution.factorisation
        if self._correlated or not isinstance(factorisation, Triangular):
            return None
        if not 0 < self.nobs * self.rank**2 < MOST_ROW_PRODUCTS:
            return None
        x, residual, weights = self.by_row.linearise(rows.whole())
        table = np.column_stack([factorisation.whiten(x), residual])
        if weights is not None:
            table = (table * np.sqrt(weights)[:, None])[weights > 0]
        row_products = (table[:, :-1, None] * table[:, None, :]).reshape(len(table), -1)

        def coefficients(counts: Array) -> Array:
            """The whitened cross-products are near the identity, so the normal equations lose nothing."""
            equations = (counts @ row_products).reshape(len(counts), self.rank, -1)
            solvable = np.linalg.eigvalsh(equations[:, :, :-1])[:, 0] > LEAST_EIGENVALUE
            steps = np.linalg.solve(equations[solvable, :, :-1], equations[solvable, :, -1:])[:, :, 0]
            estimates = np.full((len(counts), len(self.names)), np.nan)
            estimates[solvable] = self.solution.coef + self.layout.widen(factorisation.unwhiten(steps.T)).T
            return estimates

        return coefficients


class LinearFit(Fit, of=DirectResult):
    """A linear least-squares fit, from `lm`, `lstsq` or `from_normal_equations`. It has all that a `Fit` has.

    Its summary has a t test of each coefficient, the residual standard error, R², and the F test of all slopes
    together. `plot()` draws "residuals", "qq", "scale_location" and "leverage".
    """

    _result: LeastSquaresResult

    @property
    def method(self) -> str:
        """How the problem was solved: "cholesky", "qr", "sparse", "cgls" or "normal equations"."""
        return self._result.method

    @property
    def r_squared(self) -> float:
        """The share of the variation explained: about the mean if there is an intercept, else about zero."""
        return self._result.r_squared

    @property
    def adj_r_squared(self) -> float:
        """R², adjusted for the degrees of freedom."""
        return self._result.adj_r_squared

    def add_rows(self, data: object) -> "LinearFit":
        """Return the fit with the rows of the table `data` added, without reading the old rows again.

        Transforms such as `scale()` and splines keep the centres and knots of the first rows. The covariance is the
        classical one.
        """
        old = self._result
        request = old.request("add_rows")
        if not isinstance(old, DirectResult) or old.triangle is None:
            raise FitError(
                'add_rows needs the triangular factor that only a dense factorisation keeps; fit with method="qr", or '
                "fit all rows again"
            )
        if request.arrays:
            raise FitError("add_rows needs weights, offset and subset as expressions over the columns, not as arrays")
        assert isinstance(old.design, FormulaDesign)
        design, solved = with_rows(old.design, old.model.design_spec(request), old.triangle, old.function, data)
        sigma = old.sigma if old.solution.dispersion_known else None
        grown = DirectResult.of(old.model, design, solved, sigma, automatic_route=old.automatic_route)
        return new_fit(grown, LinearFit)
