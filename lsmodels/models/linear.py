"""The fit of linear least squares, which `lm`, `lstsq` and `from_normal_equations` all return."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from lsmodels.common import Array, lazy
from lsmodels.errors import FitError
from lsmodels.inference.hypotheses import Test
from lsmodels.inference.squares import extra_squares
from lsmodels.models.appending import with_rows
from lsmodels.models.shared import diagnostics, summaries, term_tests
from lsmodels.models.shared.dependence import Dependence, find_dependences
from lsmodels.models.shared.fit import Fit, normal_loglik
from lsmodels.models.shared.model import Model, emit_warnings
from lsmodels.models.shared.surface import LinearSurface
from lsmodels.notes import Note
from lsmodels.report import numbers
from lsmodels.solvers.linear.dense import rounding_noise
from lsmodels.solvers.linear.solve import LinearSolution, solve_linear
from lsmodels.solvers.rows import ArrayRows
from lsmodels.solvers.solution import Triangular

_ROUTES = {"cholesky": "Cholesky", "qr": "QR", "sparse": "sparse Cholesky", "cgls": "CGLS"}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LinearFit(Fit):
    """A linear least-squares fit. Beside all that a `Fit` has: `method`, `r_squared`, `adj_r_squared`, `add_rows`."""

    _surface: LinearSurface
    _route: str
    _explained_norm: float
    _triangle: Array | None = None  # of the shifted [A b], for sums of squares and for adding rows

    _SAVED: ClassVar[tuple[str, ...]] = (*Fit._SAVED, "_overall")

    @classmethod
    def _from(cls, model: Model, design: Any, found: LinearSolution, sigma: float | None = None, **fields: Any) -> Self:
        """`sigma` is the noise's standard deviation, if it is known."""
        solution = (
            found.solution if sigma is None else replace(found.solution, dispersion=sigma**2, dispersion_known=True)
        )
        notes = []
        if solution.df_residual <= 0 and sigma is None:
            notes.append(Note("No residual degrees of freedom are left, so there are no standard errors.", "model"))
        elif solution.exact and sigma is None:
            notes.append(Note("The fit is exact up to rounding, so standard errors and tests say nothing."))
        if found.error > 1e-6 and not found.route.startswith("qr"):
            text = (
                f"Standard errors keep only about {max(-math.log10(found.error), 0):.0f} "
                'digits; method="qr" keeps more.'
            )
            notes.append(Note(text, "model"))
        surface = LinearSurface(found.centred, found.shift, found.origin)
        fields |= {"_route": found.route, "_explained_norm": found.explained_norm, "_triangle": found.triangle}
        return cls._of(model, design, solution, surface, _notes=(*notes, *fields.pop("_notes", ())), **fields)

    @property
    def method(self) -> str:
        """The route that was taken: "cholesky", "qr", "sparse", "cgls" or "normal equations"."""
        return self._route.split(",")[0]

    @property
    def sigma(self) -> float:
        df = self._solution.df_residual
        if self._solution.dispersion_known or df <= 0:
            return super().sigma
        return self._solution.residual_norm / df**0.5  # in range even where its square isn't

    @property
    def loglik(self) -> float:
        if not self._solution.dispersion_known:
            return normal_loglik(self.deviance, self.nobs, self._row_counts.log_weights)
        variance = self._solution.dispersion
        return 0.5 * (
            self._row_counts.log_weights - self.nobs * math.log(2 * math.pi * variance) - self.deviance / variance
        )

    @property
    def r_squared(self) -> float:
        """The share of the variation explained: about the mean if there is an intercept, else about zero."""
        total = math.hypot(self._explained_norm, self._solution.residual_norm)
        return (self._explained_norm / total) ** 2 if total else math.nan

    @property
    def adj_r_squared(self) -> float:
        """R², adjusted for the degrees of freedom."""
        if self.df_residual <= 0:
            return math.nan
        return 1 - (1 - self.r_squared) * (self.nobs - self._intercept) / self.df_residual

    @lazy
    def _overall(self) -> Test:
        """Against the model with no more than an intercept."""
        df = self.rank - self._intercept
        if self._chosen is None and df:
            ratio = self._explained_norm / self.sigma if self.sigma else math.inf
            return term_tests.make_test(ratio * ratio, df, self._test_df)
        if not (df and self._solution.factorisation.small and self._covariance.df >= df):
            return term_tests.make_test(math.nan, df, self._covariance.df)
        return Fit._test_columns(self, np.arange(self._intercept, len(self._names)))

    @property
    def _title(self) -> str:
        return "Linear model" if self._recipe else "Linear least squares"

    def _header(self) -> list[str]:
        # The default dense routes give the same digits, so naming one would tell the user nothing.
        if self._recipe and getattr(self._model, "method", None) == "auto" and self.method in ("cholesky", "qr"):
            return []
        return [f"Solved by {self._route.replace(self.method, _ROUTES.get(self.method, self.method))}"]

    def _footer(self) -> list[str]:
        lines = [summaries.residual_error(self)]
        if self._solution.dispersion_known:
            lines = [f"Noise standard deviation: {numbers.number(self.sigma)} (given)"]
        if self.rank > self._intercept:
            lines.append(f"R-squared: {numbers.number(self.r_squared)}, adjusted: {numbers.number(self.adj_r_squared)}")
            lines += [summaries.describe(self._overall)] * (not math.isnan(self._overall.statistic))
        return lines

    def _statistics(self) -> dict[str, float]:
        fit = {"r_squared": self.r_squared, "adj_r_squared": self.adj_r_squared}
        return fit | {"statistic": self._overall.statistic, "p_value": self._overall.p_value, "df": self._overall.df}

    def _profile(self, columns: Array, level: float) -> Array:
        return self.confint(level).to_numpy()[columns]  # the profile of a linear model is exactly quadratic

    @lazy
    def _dependences(self) -> list[Dependence]:
        if self._triangle is None or self.rank == len(self._names):
            return super()._dependences
        rows, surface = ArrayRows(self._triangle[:, :-1], self._triangle[:, -1]), self._surface
        return find_dependences(
            rows, surface.observed, self._terms, self._solution.kept, surface.shift, already_shifted=True
        )

    @lazy
    def _submodels(self) -> dict[bytes, tuple[int, float]]:
        return {np.arange(len(self._names)).tobytes(): (self.rank, self.deviance)}

    def _extra_squares(self, base: Array, added: Array) -> tuple[int, float]:
        if self._triangle is not None:
            if self._surface.shift is None or 0 in base:
                return extra_squares(self._triangle, rounding_noise(self._triangle, self._surface.shift), base, added)
            # Without the intercept, the shift must be undone.
            plain = self._triangle + np.outer(
                self._triangle[:, 0], np.append(self._surface.shift, self._surface.origin)
            )
            return extra_squares(plain, rounding_noise(plain, None), base, added)
        for columns in (base, larger := np.union1d(base, added)):
            if columns.tobytes() not in self._submodels:
                found = solve_linear(self._rows("this test").select(columns), self.nobs).solution
                self._submodels[columns.tobytes()] = len(found.kept), found.residual_norm**2
        small, large = self._submodels[base.tobytes()], self._submodels[larger.tobytes()]
        return large[0] - small[0], max(small[1] - large[1], 0.0)

    def _test_columns(self, columns: Array, kind: str | None = None) -> Test:
        if self._chosen is None:
            df, squares = self._extra_squares(np.setdiff1d(np.arange(len(self._names)), columns), columns)
            return term_tests.scaled_test(self, squares, df, kind)
        return super()._test_columns(columns, kind)

    def _term_table(self, steps: term_tests.Steps, kind: str | None) -> pd.DataFrame:
        if self._chosen is not None:
            return super()._term_table(steps, kind)
        found = [self._extra_squares(step.base, step.term.columns) for step in steps.steps]
        tests = [term_tests.scaled_test(self, squares, df, kind) for df, squares in found]
        title = f"Analysis of variance. {steps.title}"
        if steps.type:
            df, squares = np.array([*found, (self.df_residual, self.deviance)]).T
            columns: dict[str, Any] = {
                "df": df.astype(int),
                "sum_sq": squares,
                "mean_sq": squares / np.where(df > 0, df, np.nan),
            }
            columns |= term_tests.test_columns(tests, 0, 1)
            return term_tests.term_table(self, steps, columns, [*steps.labels, "Residuals"], title)
        df, squares = np.array([(math.nan, math.nan), *found]).T
        rss = self.deviance + np.nan_to_num(squares)
        with np.errstate(divide="ignore"):
            aic = self.nobs * np.log(rss / self.nobs) + 2 * (self.rank - np.nan_to_num(df))  # as R's extractAIC
        columns = {"df": df, "sum_sq": squares, "rss": rss, "aic": aic}
        columns |= term_tests.test_columns(tests, 1)
        return term_tests.term_table(self, steps, columns, ["<none>", *steps.labels], title)

    def _nested_table(self, fits: Sequence[Any], kind: str | None) -> tuple[dict[str, Any], str]:
        if any(fit._chosen is not None for fit in fits):
            return term_tests.nested_wald(fits, kind)
        return term_tests.nested_deviances(fits, kind, ("rss", "sum_sq")), "Analysis of variance"

    def _leave_one_out(self) -> Array | None:
        return diagnostics.deleted_residuals(self)

    def _reweighted(self) -> Callable[[Array], Array] | None:
        rows, factor = self._stored("the bootstrap"), self._solution.factorisation
        if not isinstance(factor, Triangular) or self.method == "cgls" or not 0 < self.nobs * self.rank**2 < 2**24:
            return None
        if getattr(rows, "plain", None) is not None:
            return None
        x, residual, weights = self._linearise(rows.whole())
        table = np.column_stack([factor.whiten(x), residual])
        table = table if weights is None else (table * np.sqrt(weights)[:, None])[weights > 0]
        products = (table[:, :-1, None] * table[:, None, :]).reshape(len(table), -1)

        def coefficients(counts: Array) -> Array:
            """The whitened cross-products are near the identity, so the normal equations lose nothing."""
            grams = (counts @ products).reshape(len(counts), self.rank, -1)
            sure = np.linalg.eigvalsh(grams[:, :, :-1])[:, 0] > 1e-3
            found = np.full((len(counts), len(self._names)), np.nan)
            steps = np.linalg.solve(grams[sure, :, :-1], grams[sure, :, -1:])[:, :, 0]
            found[sure] = self._solution.coef + self._wide(factor.unwhiten(steps.T)).T
            return found

        return coefficients

    def _influence(self) -> tuple[Sequence[str], Any]:
        if getattr(self._design, "plain", None) is not None:  # correlated rows have no influence one by one
            return (), lambda block: []
        return super()._influence()

    def add_rows(self, data: Any) -> Self:
        """The fit with the rows of `data` added, without reading the old ones again.

        Transforms keep the state that they learnt from the first rows. The covariance is the classical one.
        """
        request = self._request("add_rows")
        if self._triangle is None or self.method == "cgls":
            raise FitError('add_rows needs the triangle of a dense route; fit with method="qr", or fit all rows again')
        if request.arrays:
            raise FitError("add_rows needs weights, offset and subset as expressions over the columns, not as arrays")
        grown = with_rows(self._design, self._model.design_spec(request), self._triangle, self._surface, data)
        return emit_warnings(self._from(self._model, *grown))
