"""Linear models of several responses, which `lm` fits where the response is `cbind(a, b)` or a matrix."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from lsmodels.common import Array, check_count, joined, progress
from lsmodels.design.build import FormulaDesign
from lsmodels.errors import DataError, FitError, ModelError
from lsmodels.fit.contract.error_models import SquaredErrors
from lsmodels.fit.contract.model import Model
from lsmodels.fit.contract.result import Result
from lsmodels.fit.facade import Fit
from lsmodels.fit.simulation import chosen_covariance_notes
from lsmodels.models.linear.result import accuracy_notes
from lsmodels.models.multivariate.parts import Planes
from lsmodels.models.multivariate.result import MultivariateResult
from lsmodels.models.multivariate.tables import response_frame
from lsmodels.notes import Note, warn
from lsmodels.solvers.factorisation import vector_norm
from lsmodels.solvers.linear.kronecker import Kronecker
from lsmodels.solvers.linear.several import SeveralSolutions, solve_several
from lsmodels.solvers.solution import Solution


class MultivariateFit(Fit, of=MultivariateResult):
    """A linear model of several responses, from `lm` with a formula such as "cbind(a, b) ~ x".

    It has all that a `Fit` has. Coefficients are named "response:column". `fitted`, `residuals` and `predict` give a
    DataFrame, and `sigma` and `deviance` a Series by response. `anova`, `drop1`, `add1` and `ls.anova` test all
    responses together, by `kind="pillai"` (the default), "wilks", "hotelling_lawley" or "roy".

    Its summary is that of a linear model for each response, followed by the correlations of their residuals. `plot()`
    draws "residuals" and "qq" for each response, or for the one that `response=` names.
    """

    _result: MultivariateResult

    def _of_each(self, name: str) -> pd.Series:
        return pd.Series({own: getattr(part, name) for own, part in self._result.by_response.items()}, name=name)

    @property
    def responses(self) -> tuple[str, ...]:
        """The names of the responses."""
        return self._result.responses

    @property
    def method(self) -> str:
        """How the problem was solved: "cholesky", "qr" or "sparse"."""
        return self._result.route.split(",")[0]

    @property
    def coef_matrix(self) -> pd.DataFrame:
        """The coefficients with a column for each response, as R shows them."""
        result = self._result
        matrix = result.solution.coef.reshape(len(result.responses), result.recipe.width).T
        return pd.DataFrame(matrix, list(result.recipe.names), list(result.responses), copy=True)

    @property
    def residual_covariance(self) -> pd.DataFrame:
        """The estimated covariance of the errors in a row of weight 1."""
        root, names = self._result.covariance_root, list(self.responses)
        return pd.DataFrame(root @ root.T, names, names)

    @property
    def sigma(self) -> pd.Series:
        """Each response's residual standard error."""
        return self._of_each("sigma")

    @property
    def deviance(self) -> pd.Series:
        """Each response's weighted sum of squared residuals."""
        return self._of_each("deviance")

    @property
    def r_squared(self) -> pd.Series:
        """The share of each response's variation that is explained."""
        return self._of_each("r_squared")

    @property
    def adj_r_squared(self) -> pd.Series:
        """Each response's R², adjusted for the degrees of freedom."""
        return self._of_each("adj_r_squared")

    def simulate(self, n: int = 1, seed: int = 0) -> pd.DataFrame:
        """Draw `n` sets of new responses, with correlated normal errors, from the random `seed`.

        The columns have two levels, so `["sim_1"]` is one draw of all responses. A row of weight zero gets NaN.
        """
        check_count("n", n)
        check_count("seed", seed, 0)
        result = self._result
        design = result.rows_in_memory("simulate")
        if result.df_residual <= 0:
            raise FitError("the fit has no estimate of the noise to simulate; use more rows than there are columns")
        warn(chosen_covariance_notes(result))
        fitted, rng, root = design.stack(result.by_row.fitted), np.random.default_rng(seed), result.covariance_root
        spread = (
            1.0 if design.weights is None else np.where(design.weights > 0, design.weights, np.nan)[:, None] ** -0.5
        )
        draws = [fitted + spread * (rng.normal(size=fitted.shape) @ root.T) for _ in progress(range(n), "simulations")]
        columns = pd.MultiIndex.from_product([[f"sim_{k + 1}" for k in range(n)], result.responses])
        return pd.DataFrame(np.hstack(draws), design.index, columns)


def fit_several(
    model: Model[FormulaDesign, Result], design: FormulaDesign, method: str, sigma: float | None
) -> MultivariateResult:
    """Fit all the responses of a design, with the options of `lm`."""
    recipe, responses = design.recipe, design.recipe.response.columns
    if method == "cgls":
        raise ModelError('method="cgls" takes one response; use method="auto", or fit each response by itself')
    if sigma is not None:
        raise ModelError("sigma= is the known error of one response; leave it out, or fit each response by itself")
    if repeated := [name for name, count in Counter(responses).items() if count > 1]:
        raise DataError(f"more than one response is called {joined(repeated)}; name them, as in cbind(a = y, b = y)")
    solved = solve_several(design, response_frame(design), design.row_counts.nobs, method)
    first, solutions = solved.each[0], [each.solution for each in solved.each]
    deviance = sum(solution.residual_norm * solution.residual_norm for solution in solutions)
    centred = np.column_stack([each.centred for each in solved.each])
    return MultivariateResult(
        model=model,
        design=design,
        recipe=recipe,
        row_counts=design.row_counts,
        names=tuple(f"{response}:{name}" for response in responses for name in recipe.names),
        solution=_joint_solution(solutions),
        function=Planes(centred, first.shift, np.array([each.origin for each in solved.each])),
        error_model=SquaredErrors(),
        deviance=deviance,
        notes=(*_notes(solved, responses), *accuracy_notes(first)),
        responses=responses,
        solutions=tuple(solutions),
        explained_norms=np.array([each.explained_norm for each in solved.each]),
        residual_root=solved.residual_root,
        dependent=solved.dependent,
        triangle=solved.triangle,
        route=first.route,
    )


def _joint_solution(solutions: Sequence[Solution]) -> Solution:
    """Return all the problems as one, with each response at unit length so that none swamps the others' digits."""
    first = solutions[0]
    lengths: Array = np.array([solution.response_norm or 1.0 for solution in solutions])
    return Solution(
        factorisation=Kronecker(np.diag(lengths), first.factorisation),
        coef=np.concatenate([solution.coef for solution in solutions]),
        kept=np.add.outer(len(first.coef) * np.arange(len(solutions)), first.kept).ravel(),
        residual_norm=vector_norm(np.array([solution.residual_norm for solution in solutions]) / lengths),
        response_norm=math.sqrt(len(solutions)),
        dispersion=sum(solution.dispersion for solution in solutions) / len(solutions),
        df_residual=first.df_residual,
    )


def _notes(solved: SeveralSolutions, responses: Sequence[str]) -> list[Note]:
    df_residual = solved.each[0].solution.df_residual
    if df_residual <= 0:
        return [Note("No residual degrees of freedom are left, so there are no standard errors.", "model")]
    notes = []
    if exact := [name for name, each in zip(responses, solved.each, strict=True) if each.solution.exact]:
        notes.append(Note(f"The fit of {joined(exact)} is exact up to rounding, so its tests mean nothing."))
    dependent = [responses[position] for position in solved.dependent if responses[position] not in exact]
    if dependent and df_residual >= len(responses):
        text = (
            f"The residuals of {joined(dependent)} follow from those of the other responses, so the responses can't be "
            "tested together."
        )
        notes.append(Note(text))
    return notes
