"""Tests by Wilks' lambda, which is the determinant of the scatter within the classes over that of all the scatter.

Some columns add nothing to others if, given those, their means are the same in every class. That is an analysis of
covariance with the new columns as responses. Its lambda is the ratio of the two models' lambdas, and is referred to F
by Rao's approximation, which is exact for one or two columns, and for two or three classes.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lsmodels.common import agree, joined
from lsmodels.design.coding import Term
from lsmodels.design.recipe import Recipe
from lsmodels.errors import FitError
from lsmodels.fit.contract.abilities import TableColumns
from lsmodels.formula.parser import parse_expression
from lsmodels.inference.manova import ManovaTest, manova_test
from lsmodels.models.lda.moments import ClassMoments
from lsmodels.report import numbers

METHOD = "F tests by Wilks' lambda, for normal classes with one covariance"


class ClassSpread(NamedTuple):
    """How far some columns set the classes apart."""

    rank: int
    size: float  # minus the logarithm of Wilks' lambda


NO_SPREAD = ClassSpread(0, 0.0)


def wilks_test(moments: ClassMoments, smaller: ClassSpread, larger: ClassSpread) -> ManovaTest:
    """Test that the larger set of columns adds nothing to the smaller."""
    added, between_df = larger.rank - smaller.rank, len(moments.cases) - 1
    if added <= 0:
        return ManovaTest(num_df=0)
    roots = np.zeros(min(added, between_df))  # lambda depends on them only through the product of 1 + root
    roots[0] = math.expm1(min(max(larger.size - smaller.size, 0.0), math.log(np.finfo(float).max) - 1))
    return manova_test("wilks", roots, added, between_df, moments.df_within - smaller.rank)


def wilks_columns(tests: Sequence[ManovaTest], kind: str | None) -> TableColumns:
    """Return the columns of a table with a row for each test."""
    if kind == "chisq":
        raise FitError('Wilks\' lambda is referred to F, which holds its level in small samples too; use kind="F"')
    fields = {"wilks": "value", "df": "num_df", "df_residual": "den_df", "statistic": "statistic", "p_value": "p_value"}
    return {name: [getattr(test, field) for test in tests] for name, field in fields.items()}


def _data_columns(recipe: Recipe, terms: Sequence[Term]) -> set[str]:
    labels = {variable.label for term in terms for variable in term.variables}
    codes = [variable.code for variable in recipe.variables if variable.label in labels]
    return {name for code in codes for name in parse_expression(code).names()}


def doubtful_terms(recipe: Recipe, tested: Sequence[Term], base_recipe: Recipe, base: Sequence[Term]) -> list[str]:
    """Return the labels of the tested terms whose form suggests that they aren't linear in the terms of the base.

    What a line leaves of such a term still depends on the base, and so on the class. By simulation, the test of x² or
    x:z beside x then rejects half of all true nulls.
    """
    in_base = _data_columns(base_recipe, base)

    def is_doubtful(term: Term) -> bool:
        own = _data_columns(recipe, [term])
        return term.has_factor or term.width > len(own) or len(term.variables) > 1 or bool(own & in_base)

    return [term.label for term in tested if in_base and is_doubtful(term)]


def doubts(labels: Sequence[str]) -> list[str]:
    """Return the note on some `doubtful_terms`, if there are any."""
    if not labels:
        return []
    return [
        f"The {agree(labels, 'p-value')} of {joined(labels)} may be too small, even by far: the test takes a term to "
        "be linear in the others, which a factor, a power or an interaction is only if it is unrelated to them. Use "
        "ls.multinom."
    ]


def overall_lines(test: ManovaTest) -> list[str]:
    """Return the summary's line on whether the classes' means differ at all, if there are columns to test."""
    if math.isnan(test.statistic):
        return []
    df = f"{numbers.degrees(test.num_df)} and {numbers.degrees(test.den_df)}"
    return [
        f"Wilks' lambda: {numbers.number(test.value)}, F-statistic: {numbers.number(test.statistic)} on {df} DF, "
        f"p-value: {numbers.p_value(test.p_value)}"
    ]
