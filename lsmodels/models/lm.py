"""Linear models from a formula."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from lsmodels.common import check_choice
from lsmodels.design.absorbed import absorbing_spec
from lsmodels.design.build import FormulaDesign
from lsmodels.design.interface import InMemoryDesign
from lsmodels.design.model_frame import DesignSpec
from lsmodels.design.request import PerRow, Request, make_request
from lsmodels.errors import DataError, ModelError
from lsmodels.fit.contract.model import Model
from lsmodels.fit.facade import new_fit
from lsmodels.formula.terms import Terms, expand
from lsmodels.models.absorbed.absorber import require_one_factor
from lsmodels.models.absorbed.linear import fit_absorbed
from lsmodels.models.constrained.linear import fit_constrained
from lsmodels.models.constrained.reading import ConstraintTexts, as_texts
from lsmodels.models.known_errors import check_sigma
from lsmodels.models.linear.direct import METHODS, DirectResult, LinearFit
from lsmodels.models.linear.iterative import fit_iteratively
from lsmodels.models.linear.result import LeastSquaresResult
from lsmodels.models.multivariate.fit import fit_several
from lsmodels.models.multivariate.result import MultivariateResult
from lsmodels.solvers.iterative.stopping import Stopping
from lsmodels.solvers.linear.solve import solve_linear
from lsmodels.storage.declaration import stored


@stored("Lm", "method", "sigma", "constraints")
@dataclass(frozen=True, eq=False)
class Lm(Model[FormulaDesign, LeastSquaresResult | MultivariateResult]):
    method: str = "auto"
    sigma: float | None = None
    constraints: ConstraintTexts = None

    name: ClassVar[str] = "lm"
    takes_partitions: ClassVar[bool] = True
    most_parts: ClassVar[int] = 2
    takes_absorbed_effects: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        check_sigma(self.sigma)
        object.__setattr__(self, "constraints", as_texts(self.constraints))
        if self.constraints and self.method in ("sparse", "cgls"):
            raise ModelError(f'constraints need a dense factorisation, which method="{self.method}" lacks; omit it')

    @property
    def sparse_factorisations(self) -> int:
        """One, or four where some columns are aliased; none on the routes that the user may insist on instead."""
        return 2 if self.method in ("auto", "sparse") and not self.constraints else 0

    def design(self, request: Request) -> FormulaDesign:
        if self.method == "cgls" and not request.in_memory:
            raise DataError('method="cgls" would read every partition at each step; use method="auto"')
        return super().design(request)

    def design_spec(self, request: Request) -> DesignSpec:
        spec = super().design_spec(request)
        if spec.main_part.later_parts:
            spec = self._absorbing(spec.main_part, request)
        # `replace` would add 2% to the time of a small fit.
        return DesignSpec(spec.formula_parts, spec.groups, several_responses=True)

    def updated_formula(self, request: Request, change: str) -> str:
        """A `|` goes with the last of its factors."""
        formula = super().updated_formula(request, change)
        first, *later = expand(formula, ()).parts
        return first.text() if len(later) == 1 and later[0].right_text() in ("1", "1 - 1") else formula

    def _absorbing(self, terms: Terms, request: Request) -> DesignSpec:
        predictors, absorbed = terms.parts
        spec = absorbing_spec([predictors], absorbed)
        if spec.groups and self.method in ("sparse", "cgls"):
            raise ModelError(f'absorbed effects leave dense columns, so method="{self.method}" is of no use; omit it')
        if not request.in_memory:
            require_one_factor(len(spec.groups))
        return spec

    def estimate(self, design: FormulaDesign) -> LeastSquaresResult | MultivariateResult:
        if self.constraints:
            return fit_constrained(self, design, self.constraints, self.method, self.sigma)
        if design.recipe.absorbs:
            if design.recipe.response.columns:
                raise ModelError("a model with absorbed effects takes one response; fit each column by itself")
            return fit_absorbed(self, design, self.method, self.sigma)
        if design.recipe.response.columns:
            return fit_several(self, design, self.method, self.sigma)
        if self.method == "cgls":
            assert isinstance(design, InMemoryDesign)
            return fit_iteratively(self, design, Stopping(sigma=self.sigma))
        solved = solve_linear(design, design.row_counts.nobs, self.method)
        return DirectResult.of(self, design, solved, self.sigma, automatic_route=self.method == "auto")


def lm(
    formula: str,
    data: object,
    *,
    weights: PerRow = None,
    offset: PerRow = None,
    subset: PerRow = None,
    missing: str = "drop",
    contrasts: object = None,
    env: Mapping[str, object] | None = None,
    method: str = "auto",
    sigma: float | None = None,
    constraints: ConstraintTexts = None,
) -> LinearFit:
    """Fit a linear model by least squares, and return a `LinearFit`.

    Print `fit.summary()` for the estimates and their tests. Then `fit.anova()` tests whole terms, `fit.confint()` gives
    intervals, `fit.predict(newdata)` predicts, `fit.plot()` checks the residuals, and `fit.with_vcov("HC3")` changes to
    robust standard errors.

    Args:
        formula: The model in R's syntax, as in "y ~ x + factor(g)". Several responses, as in "cbind(a, b) ~ x", give a
            `MultivariateFit`. Factors after a bar, as in "y ~ x | firm + year", are absorbed as fixed effects, and give
            an `AbsorbedLinearFit`.
        data: A pandas, Polars or Arrow table, or a dict of arrays. For data larger than memory, a Dask DataFrame or a
            function that returns an iterator of DataFrames.
        weights: A weight for each row, inversely proportional to its variance; a row of weight zero doesn't count. Give
            an expression over the columns, such as "1/x", an array, or a Series, which is aligned on its index.
        offset: A known part of the predictor, which gets no coefficient. Give an expression over the columns, such as
            "log(exposure)", an array or a Series.
        subset: The rows to use, as a condition on the columns, such as "age >= 18", or as a boolean array or Series.
        missing: What to do about rows with a missing value in anything that the model uses: "drop" them (the default),
            or "raise" an error.
        contrasts: How factors are coded: "treatment" (each level against the first, the default for unordered factors),
            "sum", "helmert", "poly" or "sdif". Give one name for all unordered factors, or a dict of names or matrices
            by factor.
        env: A dict of your own functions and constants that the formula uses, as in `env={"k": 2}`.
        method: How to solve the problem. The default, "auto", chooses by its size and conditioning. You may insist on
            "cholesky", "qr", "sparse" (a sparse factorisation) or "cgls" (conjugate gradients).
        sigma: The standard deviation of a row of weight 1, if it is known; tests are then z and χ². For a column of
            known errors, give `sigma=1.0, weights="1/err^2"`.
        constraints: Linear equalities and inequalities that the coefficients must obey, as one string or a list, such
            as `["a + b = 1", "0 <= a <= 1"]`. They give a `ConstrainedLinearFit`.

    Example:
        >>> fit = ls.lm("mpg ~ wt + hp", ls.dataset("mtcars"))
        >>> fit.coef.round(3).to_dict()
        {'(Intercept)': 37.227, 'wt': -3.878, 'hp': -0.032}
        >>> fit.predict({"wt": [3.0], "hp": [150]}).round(1).tolist()
        [20.8]
    """
    request = make_request(formula, data, weights, offset, subset, missing, contrasts, env)
    return new_fit(Lm(method, sigma, constraints).fit(request), LinearFit)
