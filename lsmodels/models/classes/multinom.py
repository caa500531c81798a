"""The multinomial logit model, for a response of several classes that have no order."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from lsmodels.common import check_count, counted
from lsmodels.design.build import FormulaDesign
from lsmodels.design.model_frame import DesignSpec
from lsmodels.design.request import PerRow, Request, make_request
from lsmodels.errors import DataError
from lsmodels.fit.contract.model import Model
from lsmodels.fit.facade import new_fit
from lsmodels.models.classes.multinom_result import LogOdds, MultinomialErrors, MultinomResult, coefficient_names
from lsmodels.models.classes.response import ClassResponse, read_classes, scarcity_note
from lsmodels.models.classes.result import ClassFit
from lsmodels.models.glm.response import EVENTS_PER_SLOPE
from lsmodels.notes import Note
from lsmodels.solvers.likelihood.classes import case_weights
from lsmodels.solvers.likelihood.coordinates import Basis
from lsmodels.solvers.likelihood.multinomial import MultinomialLikelihood
from lsmodels.solvers.likelihood.newton import MOST_ITERATIONS
from lsmodels.solvers.likelihood.solve import find_maximum
from lsmodels.storage.declaration import stored


class MultinomFit(ClassFit, of=MultinomResult):
    """A multinomial logit model, from `multinom`. It has all that a `Fit` has.

    Its summary has a Wald test of each log-odds against the first class, the null and residual deviances, and the AIC.
    `plot()` draws "calibration", observed against predicted probabilities; there are also "binned" and "roc". `fitted`,
    `residuals` and `predict` have a column for each class.
    """

    _result: MultinomResult


@stored("Multinom", "max_iter")
@dataclass(frozen=True, eq=False)
class Multinom(Model[FormulaDesign, MultinomResult]):
    max_iter: int = MOST_ITERATIONS

    name: ClassVar[str] = "multinom"
    takes_partitions: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_count("max_iter", self.max_iter)

    def design_spec(self, request: Request) -> DesignSpec:
        return replace(super().design_spec(request), classes=True, several_responses=True)

    def estimate(self, design: FormulaDesign) -> MultinomResult:
        recipe, response = design.recipe, read_classes(design)
        _check_offset(design, response)
        basis = Basis.of(design, np.arange(recipe.width), intercept=recipe.intercept, weights=case_weights)
        likelihood = MultinomialLikelihood(basis, response.coding)
        start = np.zeros(likelihood.coordinates.rank)
        if recipe.intercept:
            likelihood.by_class(start)[:, 0] = np.log(response.totals[1:] / response.totals[0]) - response.mean_offset
        maximum = find_maximum(design, likelihood, [start], self.max_iter)

        equations = [basis.centred(working, recipe.width) for working in likelihood.by_class(maximum.working)]
        result = MultinomResult(
            model=self,
            design=design,
            recipe=recipe,
            row_counts=replace(design.row_counts, nobs=response.rows),
            names=coefficient_names(recipe, response.labels),
            solution=maximum.solution(response.nobs - len(start)),
            function=LogOdds(np.array([centred for centred, _ in equations]), shift=equations[0][1]),
            error_model=MultinomialErrors(response.coding),
            deviance=-2 * maximum.loglik,
            converged=maximum.converged,
            notes=tuple(response.notes),
            maximum=maximum,
            classes=response.labels,
            cases=response.cases,
            row_copies=response.copies,
            iterations=maximum.climb.iterations,
        )
        return result.with_ending_notes(_scarce_information(response, basis.coordinates.rank - recipe.intercept))


def _check_offset(design: FormulaDesign, response: ClassResponse) -> None:
    """Refuse an offset of several columns unless it has one for each class."""
    if not design.recipe.offset_by_class:
        return
    columns = design.fold(lambda block: 0 if block.offset is None else block.offset.shape[1], max)
    if columns != len(response.labels):
        raise DataError(
            f"the offset has {counted(columns, 'column')}, and the response has cases of {len(response.labels)} "
            "classes; give a column for each class, or one column to be added to all the log-odds"
        )


def _scarce_information(response: ClassResponse, slopes: int) -> list[Note]:
    """Return a note if the rarest class has too few cases for the slopes of one equation."""
    rarest = int(response.totals.argmin())
    if response.totals[rarest] >= EVENTS_PER_SLOPE * slopes:
        return []
    return [
        scarcity_note(f"only {counted(round(response.totals[rarest]), 'case')} of {response.labels[rarest]!r}", slopes)
    ]


def multinom(
    formula: str,
    data: object,
    *,
    weights: PerRow = None,
    offset: PerRow = None,
    subset: PerRow = None,
    missing: str = "drop",
    contrasts: object = None,
    env: Mapping[str, object] | None = None,
    max_iter: int = MOST_ITERATIONS,
) -> MultinomFit:
    """Fit a multinomial logit model to a response of several unordered classes, and return a `MultinomFit`.

    The coefficients, named "class:column", are the log-odds of each class against the first. `fit.predict(newdata)`
    gives each class's probability, and `fit.classify(newdata)` the likeliest class. For ordered classes use `polr`.

    Args:
        formula: As in "class ~ a + b". The response is text, a factor, numbers that label the classes, or
            `cbind(a, b, c)` of counts. `relevel(y, "b")` chooses the first class.
        data: As in `lm`.
        weights: The number of cases that each row stands for, as an expression over the columns, an array or a Series.
        offset: What to add to all the log-odds; or, as `cbind(a, b, c)`, to the logarithm of each class's probability.
        subset, missing, contrasts, env: As in `lm`.
        max_iter: The most steps of Newton's method.

    Example:
        >>> fit = ls.multinom("Species ~ Sepal.Length", ls.dataset("iris"))
        >>> fit.predict({"Sepal.Length": [6.0]}).iloc[0].round(2).to_dict()
        {'setosa': 0.04, 'versicolor': 0.6, 'virginica': 0.37}
    """
    request = make_request(formula, data, weights, offset, subset, missing, contrasts, env)
    return new_fit(Multinom(max_iter).fit(request), MultinomFit)
