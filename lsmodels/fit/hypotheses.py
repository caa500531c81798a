"""`Fit.test`: linear hypotheses about the coefficients, as the user writes them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lsmodels.common import Array, check_choice
from lsmodels.errors import FitError, ModelError
from lsmodels.fit.contract.abilities import HasCovariance
from lsmodels.fit.contract.constraints import HasTiedCoefficients
from lsmodels.fit.contract.layout import Layout
from lsmodels.formula.hypothesis import parse_hypothesis
from lsmodels.inference.covariance import unit_rows
from lsmodels.inference.hypotheses import Test, independent_hypotheses

SINGULAR = (
    "the covariance is singular or has no degrees of freedom left, as in an exact fit or with too few clusters for so "
    "many restrictions"
)

_KIND_SPELLINGS = {"f": "F", "chisq": "chisq", "chi2": "chisq"}


class Restrictions(NamedTuple):
    """The hypothesis `rows @ coef = values`, in independent rows over the kept coefficients."""

    rows: Array
    values: Array
    label: str
    is_single: bool = False  # whether the user gave just one equation


def read_kind(kind: str | None, own_kinds: Sequence[str] = ()) -> str | None:
    """Return "F", "chisq" or one of a fit's `own_kinds`, however the user spelt it, or None for the fit's default."""
    spellings = _KIND_SPELLINGS | {spelling: own for own in own_kinds for spelling in (own, own.replace("_", "-"))}
    spelt = spellings.get(str(kind).lower(), kind)
    check_choice("kind", spelt, (None, "F", "chisq", *own_kinds))
    return spelt


def unpacked(hypotheses: Sequence[ArrayLike]) -> Sequence[ArrayLike]:
    """Return the hypotheses one by one, also where the user gave them as one list of strings."""
    if len(hypotheses) == 1 and isinstance(hypotheses[0], list | tuple):
        texts = [item for item in hypotheses[0] if isinstance(item, str)]
        if len(texts) == len(hypotheses[0]):
            return texts
    return hypotheses


def term_label(hypothesis: str) -> str:
    """Return the term that a hypothesis would name, if it is of the form "term" or "term = 0"."""
    return hypothesis.removesuffix("= 0").strip()


def read_hypotheses(layout: Layout, hypotheses: Sequence[ArrayLike]) -> Restrictions:
    """Read equations, the labels of terms, and matrices whose rows are to give zero."""
    hypotheses = unpacked(hypotheses)
    equations = [equation for hypothesis in hypotheses for equation in _equations(layout, hypothesis)]
    if not equations:
        raise ModelError('give at least one hypothesis about an estimable coefficient, such as "x = 0"')
    stacked = np.array(equations)
    rows, values = independent_hypotheses(layout.on_kept(stacked[:, :-1]), -stacked[:, -1])
    label = ", ".join(hypothesis if isinstance(hypothesis, str) else "matrix" for hypothesis in hypotheses)
    return Restrictions(rows, values, label, is_single=len(equations) == 1)


def testable_hypotheses(result: HasCovariance, hypotheses: Sequence[ArrayLike]) -> Restrictions:
    """Read the hypotheses, and leave out those that follow from the others and the ties between the coefficients."""
    restrictions = read_hypotheses(result.layout, hypotheses)
    if not isinstance(result, HasTiedCoefficients):
        return restrictions
    needed = result.testable(restrictions.rows, restrictions.values)
    return restrictions._replace(rows=restrictions.rows[needed], values=restrictions.values[needed])


def _equations(layout: Layout, hypothesis: ArrayLike) -> list[Array]:
    """Return equations that each have a multiplier for every coefficient and then a constant, and sum to zero."""
    if not isinstance(hypothesis, str):
        matrix = np.atleast_2d(np.asarray(hypothesis, dtype=float))
        if matrix.ndim > 2 or matrix.shape[1] != layout.size or not np.isfinite(matrix).all():
            raise ModelError(
                f"a hypothesis matrix needs a column of numbers for each coefficient, {layout.size} in all"
            )
        return list(np.pad(matrix, ((0, 0), (0, 1))))
    label = term_label(hypothesis)
    for term in layout.terms:
        if term.label == label and label not in layout.names:
            return list(unit_rows(np.intersect1d(term.columns, layout.kept), layout.size + 1))
    return parse_hypothesis(hypothesis, layout.names)


def wald_test(result: HasCovariance, hypotheses: Sequence[ArrayLike], kind: str | None) -> Test:
    """Return the test as the user gets it: refused if it has no statistic, and with the fit's doubts."""
    rows, values, label, is_single = testable_hypotheses(result, hypotheses)
    test = result.wald_test(rows, values, read_kind(kind), label)
    if math.isnan(test.statistic):
        raise FitError(f"these hypotheses can't be tested: {SINGULAR}; test fewer at once, or use another covariance")
    if is_single:
        estimate = float(rows[0] @ result.solution.coef[result.solution.kept])
        test = replace(test, estimate=estimate, std_error=float(result.covariance.errors_of(rows)[0]))
    return replace(test, notes=result.doubts(test.df))
