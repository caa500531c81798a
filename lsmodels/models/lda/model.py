"""Linear discriminant analysis (Fisher 1936; Weihs, Mersmann and Ligges, section 7.3.1)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from lsmodels.common import Array, agree, counted, joined
from lsmodels.design.build import FormulaDesign
from lsmodels.design.checks import MANY_CLASSES
from lsmodels.design.model_frame import DesignSpec
from lsmodels.design.recipe import Recipe
from lsmodels.design.request import PerRow, Request, make_request
from lsmodels.errors import DataError, FitError, ModelError
from lsmodels.fit.contract.model import MOST_DENSE_VALUES, Model, private_copy
from lsmodels.fit.facade import new_fit
from lsmodels.models.classes.multinom_result import MultinomialErrors, coefficient_names
from lsmodels.models.classes.response import ClassResponse, read_classes
from lsmodels.models.lda.fit import LdaFit
from lsmodels.models.lda.moments import ClassMoments
from lsmodels.models.lda.prior import Prior, check_prior, read_prior
from lsmodels.models.lda.result import LdaResult
from lsmodels.models.lda.rule import BayesRule, PosteriorLogOdds
from lsmodels.notes import Note
from lsmodels.solvers.likelihood.problem import with_weight
from lsmodels.solvers.rows import Block
from lsmodels.storage.declaration import stored

# On ν degrees of freedom the inverse of a covariance of p columns is too large by ν/(ν − p − 1), and so are the
# log-odds. With fewer than this many for each column, that is by more than a half.
LEAST_DF_PER_COLUMN = 3


@stored("Lda", "prior")
@dataclass(frozen=True, eq=False)
class Lda(Model[FormulaDesign, LdaResult]):
    prior: Prior = None

    name: ClassVar[str] = "lda"
    takes_partitions: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_prior(self.prior)

    def design_spec(self, request: Request) -> DesignSpec:
        spec = super().design_spec(request)
        terms = spec.main_part
        if terms.offsets or request.offset is not None:
            raise ModelError(
                "ls.lda takes no offset, since its log-odds follow from the classes' means and covariance; use prior= "
                "to move those of all rows, or ls.multinom"
            )
        if not terms.intercept:
            note = Note(
                "The intercepts hold the priors and can't be removed, so the formula's - 1 or + 0 is ignored.", "model"
            )
            terms = replace(terms, intercept=True, notes=(*terms.notes, note))
        return replace(spec, formula_parts=(terms,), classes=True)

    def largest_order(self, design: FormulaDesign) -> int:
        return design.shape[1]

    def estimate(self, design: FormulaDesign) -> LdaResult:
        recipe, response = design.recipe, read_classes(design)
        if recipe.width * min(design.shape) > MOST_DENSE_VALUES:
            raise DataError(f"the covariance of {recipe.width - 1:,} columns is too large to hold; drop terms")
        prior, prior_notes = read_prior(self.prior, response.labels, response.totals)
        moments = ClassMoments.of(design, response.coding)
        rule = BayesRule(moments, _usable_columns(moments, recipe, response), prior)
        function, errors = rule.log_odds(), MultinomialErrors(response.coding)
        return LdaResult(
            model=self,
            design=design,
            recipe=recipe,
            row_counts=replace(design.row_counts, nobs=response.rows),
            names=coefficient_names(recipe, response.labels),
            solution=rule.solution(),
            function=function,
            error_model=errors,
            deviance=_deviance(design, function, errors),
            notes=(*_response_notes(design, response), *prior_notes, *_scarcity_notes(rule)),
            classes=response.labels,
            cases=response.cases,
            row_copies=response.copies,
            fixed_prior=self.prior is not None,
        )


def _usable_columns(moments: ClassMoments, recipe: Recipe, response: ClassResponse) -> Array:
    """Return the columns that aren't aliased, and refuse them if their covariance within the classes is singular."""
    columns, classes = moments.independent(np.arange(recipe.width)), len(response.labels)
    counts = f"{counted(response.rows, 'row')} in {classes} classes"
    if response.rows == classes:
        raise FitError(f"{counts} say nothing of the spread within a class; use more rows, or merge classes")
    if len(columns) > response.rows - classes:
        raise FitError(
            f"{counts} can give the covariance of at most {counted(response.rows - classes, 'column')}, and there are "
            f'{recipe.width - 1:,}; use fewer terms, or for two classes ls.lasso with family="binomial"'
        )
    if moments.df_within < max(len(columns), 1):
        raise DataError(
            f"the weights count cases, and they sum to only {response.cases:.4g} for {classes} classes; scale them to "
            "sum to the number of cases"
        )
    constant = np.setdiff1d(columns, moments.varying_within(columns))
    if len(constant):
        alone = not len(moments.varying_within(constant[:1]))
        what = recipe.names[constant[0]] + ("" if alone else ", less a combination of the columns before it,")
        raise FitError(
            f"{what} is constant within each class of {recipe.response.label} but differs between them, so it "
            "separates them perfectly and the log-odds are infinite; drop it, since it may be the response in another "
            "form"
        )
    return columns


def _deviance(design: FormulaDesign, function: PosteriorLogOdds, errors: MultinomialErrors) -> float:
    """Return minus twice the sum of the log-probabilities that the rows' own classes get."""

    def reduce(block: Block) -> float:
        block = with_weight(block)
        own = errors.log_probabilities(function.predictor(block))[np.arange(len(block.y)), errors.coding.codes(block)]
        return float(own.sum() if block.weights is None else block.weights @ own)

    return abs(2 * design.fold(reduce))


def _response_notes(design: FormulaDesign, response: ClassResponse) -> list[Note]:
    """Of the notes that `multinom` would give only the warnings apply: the other is about its sandwiches."""
    notes, variable = [note for note in response.notes if note.warning], design.recipe.response
    if design.row_counts.weighted and response.copies is None:
        text = (
            f"The weights aren't whole numbers, yet the covariance and the tests take them for {response.cases:,.6g} "
            "cases. If they are sampling weights, p-values may be too small."
        )
        notes.append(Note(text, about_tests=True))
    assert variable.levels is not None
    if variable.levels.origin == "number" and len(response.labels) > MANY_CLASSES:
        text = (
            f"Each of the {len(response.labels):,} values of {variable.label} is taken for a class, without regard to "
            "their order. For a measurement use ls.lm; for classes, make the column text or a Categorical."
        )
        notes.append(Note(text, "model"))
    if single := [repr(label) for label, cases in zip(response.labels, response.totals, strict=True) if cases == 1]:
        notes.append(
            Note(
                f"There is only one case of {agree(single, '', 'each of ')}{joined(single)}, so that case is taken for "
                "its class's mean."
            )
        )
    return notes


def _scarcity_notes(rule: BayesRule) -> list[Note]:
    columns, df = len(rule.columns), rule.moments.df_within
    if df >= LEAST_DF_PER_COLUMN * columns:
        return []
    text = (
        f"The covariance of {counted(columns, 'column')} rests on only {df:.6g} {agree(df, 'degree')} of freedom, so "
        "the probabilities are too near 0 and 1; trust the leave-one-out error rate, and try fewer terms."
    )
    return [Note(text)]


def lda(
    formula: str,
    data: object,
    *,
    prior: Prior = None,
    weights: PerRow = None,
    offset: PerRow = None,
    subset: PerRow = None,
    missing: str = "drop",
    contrasts: object = None,
    env: Mapping[str, object] | None = None,
) -> LdaFit:
    """Classify by linear discriminant analysis, and return an `LdaFit`.

    The predictors are taken to be normal within each class, with one covariance for all classes. The fit's `predict`
    gives each class's probability, `classify` the likeliest class, and `scores` the discriminants. Its coefficients are
    the log-odds of each class against the first. They have no standard errors (`multinom` has), but `drop1` and `anova`
    test terms by Wilks' lambda.

    Args:
        formula: As in "class ~ a + b". The response is text, a factor, or numbers that label the classes.
        data: As in `lm`.
        prior: The probability of each class before its predictors are seen: a dict by class, or a list in the order of
            the classes. They must be positive and sum to 1. The default is the classes' shares of the cases.
        weights: As in `multinom`.
        offset: An offset has no meaning in this model, and is refused.
        subset, missing, contrasts, env: As in `lm`.

    Example:
        >>> fit = ls.lda("Species ~ .", ls.dataset("iris"))
        >>> fit.discriminants["share"].round(3).tolist()
        [0.991, 0.009]
        >>> fit.classify(ls.dataset("iris").iloc[[0, 70]]).tolist()
        ['setosa', 'virginica']
    """
    request = make_request(formula, data, weights, offset, subset, missing, contrasts, env)
    return new_fit(Lda(private_copy(prior)).fit(request), LdaFit)
