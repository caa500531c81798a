"""Cumulative link models for a response of ordered classes, the proportional-odds model among them."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd

from lsmodels.common import Array, check_choice, check_count, listing
from lsmodels.design.build import FormulaDesign
from lsmodels.design.coding import Variable
from lsmodels.design.model_frame import DesignSpec
from lsmodels.design.request import PerRow, Request, make_request
from lsmodels.errors import DataError
from lsmodels.fit import term_tests
from lsmodels.fit.contract.function import LinearFunction
from lsmodels.fit.contract.model import Model
from lsmodels.fit.facade import new_fit
from lsmodels.formula.parser import parse_expression
from lsmodels.models.classes.polr_result import CumulativeErrors, Cuts, PolrResult
from lsmodels.models.classes.response import ClassResponse, read_classes, scarcity_note
from lsmodels.models.classes.result import ClassFit
from lsmodels.notes import Note
from lsmodels.solvers.likelihood.coordinates import Basis
from lsmodels.solvers.likelihood.cumulative import CumulativeLikelihood
from lsmodels.solvers.likelihood.latent import LATENT
from lsmodels.solvers.likelihood.newton import MOST_ITERATIONS
from lsmodels.solvers.likelihood.solve import find_maximum
from lsmodels.storage.declaration import stored

# An ordered response is worth n·(1 − Σ share³) measured ones (Whitehead 1993). With two equal classes this many of
# those for each slope are the ten events that a logistic regression needs.
EFFECTIVE_CASES_PER_SLOPE = 15
STEEPER = (1.0, 4.0)  # multiples of the logit fit, from which a likelihood that may have several peaks is also climbed


class PolrFit(ClassFit, of=PolrResult):
    """A model of ordered classes, from `polr`. It has all that a `Fit` has.

    Its summary has the slopes and then the thresholds, such as "low|medium", with Wald tests, the null and residual
    deviances, and the AIC. `plot()` draws "calibration", observed against predicted probabilities; there are also
    "binned" and "roc". `fitted`, `residuals` and `predict` have a column for each class.
    """

    _result: PolrResult

    @property
    def link(self) -> str:
        """The name of the link function, such as "logit"."""
        return self._result.link

    @property
    def thresholds(self) -> pd.Series:
        """The last of the coefficients: where the latent scale is cut between each class and the next."""
        return self.coef.iloc[self._result.null_columns].rename("thresholds")

    def proportional_odds(self) -> pd.DataFrame:
        """A table of Brant's tests that the slopes are the same at every threshold: all of them, and each term's.

        A small p-value says that they differ, in which case `ls.multinom` may fit better.
        """
        result = self._result
        separate, layout = result.separate_slopes.required(), result.layout
        by_term = [layout.among_kept(term.columns) for term in layout.terms]
        tests = [separate.test(slopes) for slopes in (np.concatenate(by_term), *by_term)]
        notes = list(separate.notes)
        if result.chosen_covariance is not None:
            notes.append("This test is of the model's own assumptions, and doesn't use the covariance that you chose.")
        columns = {"df": [test.df for test in tests], **term_tests.statistic_columns(tests)}
        labels = ["<all>", *(term.label for term in layout.terms)]
        return term_tests.titled_table(
            result, columns, labels, "Brant's tests of the same slopes at every threshold", notes
        )


@stored("Polr", "link", "max_iter")
@dataclass(frozen=True, eq=False)
class Polr(Model[FormulaDesign, PolrResult]):
    link: str = "logit"
    max_iter: int = MOST_ITERATIONS

    name: ClassVar[str] = "polr"
    takes_partitions: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_choice("link", self.link, LATENT)
        check_count("max_iter", self.max_iter)

    def design_spec(self, request: Request) -> DesignSpec:
        spec = super().design_spec(request)
        terms = spec.main_part
        if not terms.intercept:
            note = Note(
                "The thresholds are this model's intercepts and can't be removed, so the formula's - 1 or + 0 is "
                "ignored.",
                "model",
            )
            terms = replace(terms, intercept=True, notes=(*terms.notes, note))
        return replace(spec, formula_parts=(terms,), classes=True)

    def estimate(self, design: FormulaDesign) -> PolrResult:
        recipe, response = design.recipe, read_classes(design)
        _require_an_order(recipe.response)
        basis = Basis.of(design, np.arange(recipe.width), intercept=True)
        likelihood = CumulativeLikelihood(basis, response.coding, LATENT[self.link])
        maximum = find_maximum(design, likelihood, _starts(design, likelihood, response), self.max_iter)

        slopes, thresholds = np.split(maximum.working, [likelihood.slope_count])
        centred, shift = basis.centred(np.append(0.0, slopes), recipe.width)
        origin = -float(basis.coordinates.to_user[0, 1:] @ slopes)  # what the working columns take from x·β
        result = PolrResult(
            model=self,
            design=design,
            recipe=recipe,
            row_counts=design.row_counts,
            names=(*recipe.names[1:], *map("|".join, itertools.pairwise(response.labels))),
            solution=maximum.solution(response.nobs - len(maximum.working)),
            function=Cuts(LinearFunction(centred, shift, origin), thresholds),
            error_model=CumulativeErrors(response.coding, self.link),
            deviance=-2 * maximum.loglik,
            converged=maximum.converged,
            notes=tuple(response.notes),
            maximum=maximum,
            classes=response.labels,
            cases=response.cases,
            row_copies=response.copies,
            iterations=maximum.climb.iterations,
        )
        return result.with_ending_notes(_scarce_information(response, likelihood.slope_count))


def _require_an_order(response: Variable) -> None:
    """Refuse a column of text, whose alphabetical order is seldom the one meant."""
    levels = response.levels
    assert levels is not None
    if levels.origin == "text" and len(levels.labels) > 2 and parse_expression(response.code).column() is not None:
        quoted = listing([f'"{label}"' for label in levels.labels])
        raise DataError(
            f"the response {response.label} is text, so its classes have no order; give them from the lowest to the "
            f"highest, as in factor({response.label}, levels=c({quoted})), or make the column a pd.Categorical"
        )


def _starts(design: FormulaDesign, likelihood: CumulativeLikelihood, response: ClassResponse) -> list[Array]:
    starts = [likelihood.start(response.totals, response.mean_offset)]
    if not likelihood.latent.log_concave:
        logit = replace(likelihood, latent=LATENT["logit"])
        guide = find_maximum(design, logit, [logit.start(response.totals, response.mean_offset)])
        starts += [multiple * guide.working for multiple in STEEPER]
    return starts


def _scarce_information(response: ClassResponse, slopes: int) -> list[Note]:
    effective = response.cases * (1 - ((response.totals / response.cases) ** 3).sum())
    if effective >= EFFECTIVE_CASES_PER_SLOPE * slopes:
        return []
    return [scarcity_note(f"classes that carry only as much information as {effective:.0f} exact measurements", slopes)]


def polr(
    formula: str,
    data: object,
    link: str = "logit",
    *,
    weights: PerRow = None,
    offset: PerRow = None,
    subset: PerRow = None,
    missing: str = "drop",
    contrasts: object = None,
    env: Mapping[str, object] | None = None,
    max_iter: int = MOST_ITERATIONS,
) -> PolrFit:
    """Fit a proportional-odds or other cumulative link model to ordered classes, and return a `PolrFit`.

    The model is link(P(class ≤ k)) = threshold k − x·β, so a positive slope favours the higher classes.
    `fit.predict(newdata)` gives each class's probability, and `fit.proportional_odds()` tests whether the same slopes
    serve every threshold.

    Args:
        formula: As in "rating ~ a + b". The response is a factor, whose levels go from the lowest class to the highest,
            or numbers that label the classes.
        data: As in `lm`.
        link: "logit" for proportional odds, "probit", "cloglog" for proportional hazards, "loglog" or "cauchit".
        weights: As in `multinom`.
        offset, subset, missing, contrasts, env: As in `lm`.
        max_iter: As in `multinom`.

    Example:
        >>> fit = ls.polr("Sat ~ Infl", ls.dataset("housing"), weights="Freq")
        >>> fit.coef.round(2).to_dict()
        {'InflMedium': 0.56, 'InflHigh': 1.25, 'Low|Medium': -0.2, 'Medium|High': 0.95}
    """
    request = make_request(formula, data, weights, offset, subset, missing, contrasts, env)
    return new_fit(Polr(link, max_iter).fit(request), PolrFit)
