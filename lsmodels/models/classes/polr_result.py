"""The result of a cumulative link model."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lsmodels.common import Array, lazy, listing
from lsmodels.design.coding import Term
from lsmodels.design.recipe import Recipe
from lsmodels.fit.contract.abilities import Diagnostic, HasDiagnostics
from lsmodels.fit.contract.classes import ClassErrors, ClassFunction
from lsmodels.fit.contract.error_models import SquaredErrors
from lsmodels.fit.contract.function import FittedFunction, LinearFunction
from lsmodels.fit.contract.layout import Layout
from lsmodels.fit.contract.outcomes import Outcomes
from lsmodels.fit.contract.result import Description, Result
from lsmodels.models.classes.polr_parallel import SeparateSlopes, separate_slopes
from lsmodels.models.classes.result import ClassResult
from lsmodels.models.likelihood.refits import LikelihoodRefits
from lsmodels.solvers.likelihood.latent import LATENT, IntervalTerms
from lsmodels.solvers.rows import Block, dense
from lsmodels.storage.declaration import stored

MOST_CLASSES_NAMED = 12  # in the summary's header


@stored("Cuts", "latent", "thresholds")
@dataclass(frozen=True, eq=False)
class Cuts(ClassFunction):
    """How far each threshold lies above a row's linear predictor: ζₖ − η.

    Both are kept less what the shift of the columns adds to them, so that their difference keeps its digits.
    """

    latent: LinearFunction  # of all the design's columns, with zero for the intercept's
    thresholds: Array

    def predictor(self, block: Block) -> Array:
        cuts: Array = np.subtract.outer(self.thresholds, self.latent.above_origin(block)).T
        return cuts

    def chained(self, block: Block, slopes: Array) -> Array:
        return np.hstack([-slopes.sum(axis=1, keepdims=True) * dense(block.x)[:, 1:], slopes])


@dataclass(frozen=True, eq=False)
class _LatentPredictor(FittedFunction):
    """The linear predictor η, or with `centred` that less the mean of the thresholds."""

    cuts: Cuts
    centred: bool

    def predictor(self, block: Block) -> Array:
        if self.centred:
            above: Array = self.cuts.latent.above_origin(block) - self.cuts.thresholds.mean()
            return above
        return self.cuts.latent.predictor(block)

    def gradient(self, block: Block) -> Array:
        count = len(self.cuts.thresholds)
        return np.hstack([dense(block.x)[:, 1:], np.full((block.x.shape[0], count), -self.centred / count)])


@stored("CumulativeErrors", "link")
@dataclass(frozen=True, eq=False)
class CumulativeErrors(ClassErrors):
    link: str

    def _terms(self, predictor: Array, position: int) -> IntervalTerms:
        unbounded = np.full(len(predictor), np.inf)
        lower = predictor[:, position - 1] if position else -unbounded
        upper = predictor[:, position] if position < predictor.shape[1] else unbounded
        with np.errstate(all="ignore"):
            return LATENT[self.link].interval(lower, upper)

    def log_probabilities(self, predictor: Array) -> Array:
        return np.array([self._terms(predictor, position).value for position in range(self.coding.count)]).T

    def log_probability(self, predictor: Array, position: int) -> tuple[Array, Array]:
        terms = self._terms(predictor, position)
        with_open_ends = np.zeros((len(predictor), self.coding.count + 1))
        with_open_ends[:, position], with_open_ends[:, position + 1] = terms.lower_slope, terms.upper_slope
        with_open_ends[np.isneginf(terms.value)] = 0.0  # so far out that the probability is 0, and stays so
        return terms.value, with_open_ends[:, 1:-1]


@stored("PolrFit")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PolrResult(ClassResult, HasDiagnostics):
    recipe: Recipe
    function: Cuts
    error_model: CumulativeErrors

    @property
    def link(self) -> str:
        return self.error_model.link

    @property
    def title(self) -> str:
        return "Proportional-odds model" if self.link == "logit" else f"Ordered {self.link} model"

    @lazy
    def layout(self) -> Layout:
        """The design's first column is the intercept, which has no coefficient. The thresholds are in no term."""
        terms = tuple(Term(term.label, term.variables, term.start - 1, term.stop - 1) for term in self.recipe.terms[1:])
        return Layout(self.names, self.solution.kept, terms, outputs=self.classes, untested=len(self.classes) - 1)

    @property
    def null_columns(self) -> Array:
        return self.layout.columns[self.recipe.width - 1 :]

    @lazy
    def refits(self) -> LikelihoodRefits:
        rows = self.rows("a likelihood ratio or a profile")
        assert self.maximum is not None
        return LikelihoodRefits(rows, self.maximum, concave=LATENT[self.link].log_concave)

    def can_test_with(self, other: Result) -> bool:
        return isinstance(other, PolrResult) and other.link == self.link

    def describe(self) -> Description:
        order = listing(self.classes, MOST_CLASSES_NAMED)
        header = [*self.row_lines(), f"Link: {self.link}; a positive slope favours the later of the classes {order}"]
        return Description(header=header, footer=self.footer())

    def link_outcomes(self) -> Outcomes:
        remarks = [f"On the {self.link} scale, from the mean of the thresholds"]
        return Outcomes(
            [_LatentPredictor(self.function, centred=True)],
            SquaredErrors(),
            f"latent {self.response_label}",
            remarks=remarks,
            ratios=f"Odds ratios of a higher class of {self.response_label}" if self.link == "logit" else "",
        )

    def predicted(self, on_link: bool) -> Outcomes:
        """On the link's scale a prediction is η itself, to be set against the thresholds."""
        if not on_link:
            return super().predicted(on_link)
        return Outcomes(
            [_LatentPredictor(self.function, centred=False)], SquaredErrors(), f"latent {self.response_label}"
        )

    @lazy
    def separate_slopes(self) -> SeparateSlopes:
        rows = self.rows("the test of proportional odds")
        assert self.maximum is not None
        return separate_slopes(rows, self.maximum, self.layout)

    def diagnostics(self) -> Sequence[Diagnostic]:
        return [self.separate_slopes.diagnostic()]
