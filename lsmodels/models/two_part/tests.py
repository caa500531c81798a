"""Tests of a two-part model: of its terms, part by part, and against smaller models, some of them on its boundary."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array
from lsmodels.design.coding import Term
from lsmodels.design.interface import InMemoryDesign
from lsmodels.design.recipe import Recipe
from lsmodels.errors import FitError
from lsmodels.fit import nested_tests
from lsmodels.fit.contract.abilities import HasLikelihood, NestedTable, require
from lsmodels.fit.contract.error_models import FamilyErrors
from lsmodels.fit.contract.function import HasRandomEffects, LinearFunction
from lsmodels.fit.contract.result import Result
from lsmodels.fit.contract.steps import TableType, TermStep, term_steps
from lsmodels.inference.hypotheses import one_sided_p
from lsmodels.models.likelihood.refits import LikelihoodRefits, Submodel
from lsmodels.models.two_part.function import TwoPartFunction
from lsmodels.notes import Note, warn
from lsmodels.solvers.glm.discrete import Poisson
from lsmodels.solvers.glm.negative_binomial import NegativeBinomial
from lsmodels.solvers.linear.solve import solve_linear
from lsmodels.solvers.rows import ArrayRows
from lsmodels.solvers.zeros.processes import COUNT, ZERO, Inflation, offset_of
from lsmodels.solvers.zeros.search import SAME_PEAK

PREFIXES = ("count_", "zero_")  # of the names of each part's coefficients and terms
NO_RATIO = 1e-6  # a likelihood ratio under this is that of a larger model whose maximum is the smaller one
SPAN_TOLERANCE = 1e-7  # of a predictor's size, that a design may leave of it and still span it; R's, for rank

BOTH_PARTS = "A row without count_ or zero_ tests the term in both parts at once."
ON_BOUNDARY = (
    "{} is on the boundary of the larger model, where a plain chi-squared test is wrong. The p-value is from an equal "
    "mixture of the chi-squared distributions with df and df - 1 degrees of freedom (Self and Liang 1987)"
)
LOWER_PEAK = (
    "A larger fit has a lower likelihood than a smaller one, so it is not at its highest maximum, and its test is "
    "wrong; fit it again with start=dict(smaller.coef)."
)
NO_TEST = (
    "There is no p-value for the inflation against none: without inflation the zero part's slopes have no meaning, and "
    'the ratio is not chi-squared. Test a zero part that is just "| 1", compare the aic, or refit both models to '
    "responses from the smaller one's simulate()."
)


# Terms.


def labelled_terms(recipe: Recipe) -> tuple[Term, ...]:
    """Return the terms of both parts under their prefixes, so that no term of one part contains any of the other."""
    return tuple(
        replace(
            term,
            label=prefix + term.label,
            variables=tuple(replace(coded, label=prefix + coded.label) for coded in term.variables),
        )
        for part, prefix in enumerate(PREFIXES)
        for term in recipe.terms_of_part(part)
    )


@dataclass(frozen=True, eq=False)
class SharedTerm(Term):
    """A term of the count part together with the same one of the zero part."""

    in_zero_part: Term

    @property
    def columns(self) -> Array:
        return np.append(super().columns, self.in_zero_part.columns)


def steps_by_part(recipe: Recipe, table_type: TableType) -> list[TermStep]:
    """Return the steps of each part, beside the whole of the other; then those of the terms that both parts have."""
    labelled = {term.start: term for term in labelled_terms(recipe)}
    steps, by_variables = [], []
    for part in (COUNT, ZERO):
        terms = recipe.terms_of_part(part)
        first, stop = (terms[0].start, terms[-1].stop) if terms else (0, 0)
        from_zero = [replace(term, start=term.start - first, stop=term.stop - first) for term in terms]
        other_part = np.setdiff1d(np.arange(recipe.width), np.arange(first, stop))
        own = {}
        for term, base in term_steps(from_zero, table_type):
            steps.append(TermStep(labelled[term.start + first], np.union1d(base + first, other_part)))
            own[frozenset(coded.label for coded in term.variables)] = term, steps[-1]
        by_variables.append(own)
    for variables, (term, count) in by_variables[COUNT].items():
        if variables and variables in by_variables[ZERO]:
            _, zero = by_variables[ZERO][variables]
            shared = SharedTerm(term.label, term.variables, term.start, term.stop, zero.term)
            steps.append(TermStep(shared, np.intersect1d(count.base, zero.base)))
    return steps


class ThetaRefits(LikelihoodRefits):
    """Smaller models in which θ is estimated anew. It is the likelihood's last parameter, and none of the fit's."""

    def on_columns(self, columns: Array) -> Submodel:
        return super().on_columns(np.append(columns, self.maximum.likelihood.coordinates.size - 1))

    def ratio(self, rows: Array, values: Array) -> float:
        return super().ratio(np.pad(rows, ((0, 0), (0, len(self.maximum.working) - rows.shape[1]))), values)


# Nested fits.


def is_count_glm(result: Result) -> bool:
    """Return whether a fit is what a zero-inflated model becomes without its inflation."""
    errors, function = result.error_model, result.function
    if not isinstance(errors, FamilyErrors) or not isinstance(function, LinearFunction):
        return False
    if isinstance(function, HasRandomEffects) or vars(result.model).get("firth"):
        return False
    return isinstance(errors.family.distribution, Poisson) and errors.link_name == "log" and not errors.family.quasi


class _Shape(NamedTuple):
    """What decides whether one model of counts lies within another, and on which boundary."""

    theta: float | None  # None if it is estimated
    zero_slopes: int | None  # None without a zero part

    @staticmethod
    def of(result: Result) -> "_Shape":
        is_estimated = require(result, HasLikelihood).parameter_count > result.rank
        if isinstance(result.function, TwoPartFunction):
            assert result.recipe is not None
            slopes = [term.columns for term in result.recipe.terms_of_part(ZERO) if term.variables]
            count = sum(len(result.layout.among_kept(columns)) for columns in slopes)
            return _Shape(None if is_estimated else result.function.theta, count)
        assert isinstance(result.error_model, FamilyErrors)
        distribution = result.error_model.family.distribution
        theta = distribution.theta if isinstance(distribution, NegativeBinomial) else math.inf
        return _Shape(None if is_estimated else theta, None)


def nested_table(results: Sequence[Result], kind: str | None) -> NestedTable:
    """Test each fit against the one before it. That may lack the inflation, or be Poisson where the other isn't."""
    pairs = list(itertools.pairwise(results))
    strangers = [_not_nested(small, large) for small, large in pairs if not _is_nested(small, large)]
    warn(strangers)
    boundaries = [_boundaries(_Shape.of(small), _Shape.of(large)) for small, large in pairs]
    doubts = [note.text for note in strangers]
    if any(result.chosen_covariance is not None for result in results):
        if len({(_Shape.of(result).theta, type(result)) for result in results}) > 1:
            raise FitError(
                "after with_vcov the tests are Wald's, which can't test the inflation or theta; compare the fits as "
                "they were before with_vcov"
            )
        return nested_tests.by_wald(results, kind)._replace(doubts=doubts)

    table = nested_tests.by_likelihood_ratio(results, kind)
    if not strangers and (np.diff(table.columns["loglik"]) < -SAME_PEAK).any():
        doubts.append(LOWER_PEAK)
    p_values = list(table.columns["p_value"])
    for row, ((small, large), lacking) in enumerate(zip(pairs, boundaries, strict=True), start=1):
        if _Shape.of(small).zero_slopes is None and _Shape.of(large).zero_slopes:
            p_values[row] = math.nan
            doubts.append(NO_TEST)
        elif lacking:
            p_values[row] = _mixture_p_value(require(small, HasLikelihood), require(large, HasLikelihood))
            at_most = ", which with two boundaries is an upper bound" if len(lacking) > 1 else ""
            doubts.append(f"{ON_BOUNDARY.format('A model without ' + ' or '.join(lacking))}{at_most}.")
    return NestedTable(table.columns | {"p_value": p_values}, table.title, list(dict.fromkeys(doubts)))


def _boundaries(small: _Shape, large: _Shape) -> list[str]:
    """Return what the smaller model lacks that can't be less than nothing."""
    lacking = ["inflation"] if small.zero_slopes is None and large.zero_slopes is not None else []
    return [*lacking, "overdispersion"] if small.theta == math.inf and large.theta is None else lacking


def _mixture_p_value(small: HasLikelihood, large: HasLikelihood) -> float:
    ratio, df = 2 * (large.loglik - small.loglik), large.parameter_count - small.parameter_count
    if df < 1:
        return math.nan
    return one_sided_p(0.0 if ratio < NO_RATIO else ratio, df)


def _not_nested(small: Result, large: Result) -> Note:
    return Note(f"{small.heading} is not nested in {large.heading}, so the test between them means nothing.", "model")


def _is_nested(small: Result, large: Result) -> bool:
    """Return whether the larger model can give the smaller fit's distributions; True where that can't be checked."""
    inner, outer = _Shape.of(small), _Shape.of(large)
    if outer.theta is not None and inner.theta != outer.theta:
        return False
    if not isinstance(large.function, TwoPartFunction):
        return inner.zero_slopes is None  # `ls.anova` itself checks the columns of two GLMs
    if not (isinstance(small.design, InMemoryDesign) and isinstance(large.design, InMemoryDesign)):
        return True
    block, width = large.design.whole(), large.function.count_width
    if not isinstance(small.function, TwoPartFunction):
        assert isinstance(large.function.process, Inflation)
        predictors = [small.design.stack(small.function.predictor)]
    else:
        predictors = list(small.function.parts(small.design.whole()))
        if small.function.process != large.function.process:  # the chances must be those of the larger model's link
            chances = small.function.process.link.inverse(predictors[ZERO]).mu
            predictors[ZERO] = large.function.process.link.predictor(chances)
    for part, predictor in enumerate(predictors):
        x = block.x[:, :width] if part == COUNT else block.x[:, width:]
        gaps = predictor - offset_of(block, part)
        left = solve_linear(ArrayRows(x, gaps, block.weights), len(gaps)).solution
        if not left.residual_norm <= SPAN_TOLERANCE * max(left.response_norm, 1.0):
            return False
    return True
