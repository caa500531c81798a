"""How variables become columns, and R's rule for which factors of a term get all their dummies.

A factor is coded by contrasts if the rest of its term lies within an earlier term, and otherwise by a dummy for every
level. In `y ~ a + a:b`, the term `a:b` without `b` is `a`, which came earlier, so `b` is coded by contrasts. Without
`a` it is `b`, which is in no earlier term, so `a` gets all its dummies. In a model with no intercept, so does the first
factor.
"""

import itertools
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from lsmodels.common import Array, joined
from lsmodels.design.contrasts import code_by_contrasts
from lsmodels.errors import ModelError
from lsmodels.formula.parser import parse_expression
from lsmodels.formula.terms import Terms
from lsmodels.formula.values import BOOLEAN, Levels
from lsmodels.storage.declaration import stored

INTERCEPT = "(Intercept)"


@stored("Variable", "label", "code", "levels", "columns")
@dataclass(frozen=True, eq=False)
class Variable:
    """One expression of a formula, such as `x`, `log(x)` or `poly(x, 2)`: a numeric column, a matrix or a factor."""

    label: str  # as R would print it
    code: str  # as the user wrote it, which is what is evaluated
    levels: Levels | None = None  # for a factor, those that occur in the rows used
    columns: tuple[str, ...] = ()  # for a matrix, the names of its columns


@stored(
    "Part",
    "variable",
    "suffixes",
    "factor",
    "reference",
    "matrix",
    renamed={"variable": "label", "factor": "is_factor"},
)
@dataclass(frozen=True, eq=False)
class CodedVariable:
    """One variable's columns within a term. A factor with neither `reference` nor `matrix` has all its dummies."""

    label: str
    suffixes: tuple[str, ...]  # what each column's name adds to the variable's label
    is_factor: bool = False
    reference: int | None = None  # the level that has no dummy
    matrix: Array | None = None  # levels by columns, for contrasts other than dummies

    @property
    def width(self) -> int:
        return len(self.suffixes)


@stored("Term", "label", "parts", "start", "stop", renamed={"parts": "variables"})
@dataclass(frozen=True, eq=False)
class Term:
    """A term, whose columns in the design run from `start` up to `stop`.

    They are all products of one column from each variable, with the first variable's changing fastest, as in R. The
    intercept has no variables.
    """

    label: str
    variables: tuple[CodedVariable, ...]
    start: int
    stop: int

    @property
    def columns(self) -> Array:
        return np.arange(self.start, self.stop)

    @property
    def width(self) -> int:
        return self.stop - self.start

    @property
    def has_factor(self) -> bool:
        return any(coded.is_factor for coded in self.variables)

    def contains(self, other: "Term") -> bool:
        """Return whether this is an interaction of `other` with further variables."""
        return {coded.label for coded in self.variables} > {coded.label for coded in other.variables}

    def names(self) -> list[str]:
        """Return the names of the term's columns."""
        if not self.variables:
            return [self.label]
        if len(self.variables) == 1:
            return [self.label + suffix for suffix in self.variables[0].suffixes]
        # `product` changes its last argument fastest, so the variables go in backwards.
        backwards = [[coded.label + suffix for suffix in coded.suffixes] for coded in reversed(self.variables)]
        return [":".join(reversed(names)) for names in itertools.product(*backwards)]


def choose_contrasts(
    argument: object, variables: Mapping[str, Variable], column_names: Collection[str]
) -> dict[str, object]:
    """Return what the `contrasts=` argument chooses for each factor, by the factor's label.

    A name applies to all unordered factors. A dict's key may be a factor's label, or the column that it is made from.
    """
    if argument is None:
        return {}
    factors = {label: variable.levels for label, variable in variables.items() if variable.levels is not None}
    if isinstance(argument, str):
        return {label: argument for label, levels in factors.items() if argument and not levels.ordered}
    if not isinstance(argument, Mapping):
        raise ModelError('contrasts must be a name, such as "sum", or a dict from factors to names or matrices')
    chosen = {}
    for key, choice in argument.items():
        if key in factors:
            labels = [key]
        else:
            labels = [label for label in factors if parse_expression(variables[label].code).names() == [key]]
        if not labels and (key in variables or not _names_a_column(str(key), column_names)):
            raise ModelError(
                f"contrasts names {key!r}, which is not among the factors of the formula; "
                f"it has {joined(list(factors)) or 'none'}"
            )
        chosen.update(dict.fromkeys(labels, choice))
    return chosen


def _names_a_column(key: str, column_names: Collection[str]) -> bool:
    """Return whether a key of `contrasts=` is a column or a call on one, as is one whose term `update` removed."""
    return key in column_names or any(f"({name})" in key or f"({name}," in key for name in column_names)


class _EarlierTerms:
    """The terms that have been coded so far, indexed so that a formula of thousands needn't compare all pairs."""

    def __init__(self) -> None:
        self._terms: set[frozenset[str]] = {frozenset()}
        self._terms_with: dict[str, list[frozenset[str]]] = {}

    def add(self, term: frozenset[str]) -> None:
        self._terms.add(term)
        for label in term:
            self._terms_with.setdefault(label, []).append(term)

    def cover(self, labels: frozenset[str]) -> bool:
        """Return whether these variables, if there are any, all stand in one earlier term."""
        return labels in self._terms or any(labels <= term for term in self._terms_with.get(min(labels), ()))


def code_terms(
    terms: Terms,
    variables: Mapping[str, Variable],
    contrasts: Mapping[str, object],
    start: int = 0,
    *,
    features: bool = False,
) -> list[Term]:
    """Return the terms with their variables coded, and their columns numbered from `start`.

    `features` is as in `DesignSpec`. A logical is then one column, as a number of 0 or 1 would be.
    """
    coded_terms = []
    if terms.intercept and not features:
        coded_terms.append(Term(INTERCEPT, (), start, start + 1))
        start += 1
    spans_constant = terms.intercept or terms.spans_constant
    earlier = _EarlierTerms()
    codings: dict[tuple[str, bool], CodedVariable] = {}  # shared among terms, since a contrast matrix may be large
    for labels in terms.terms:
        members = frozenset(labels)
        coded_variables = []
        for label in labels:
            by_contrasts = False
            if features:
                by_contrasts = label in contrasts or variables[label].levels == BOOLEAN
            elif variables[label].levels is not None:
                by_contrasts = spans_constant and earlier.cover(members - {label})
                spans_constant = True
            if (label, by_contrasts) not in codings:
                codings[label, by_contrasts] = _code_variable(variables[label], by_contrasts, contrasts.get(label))
            coded_variables.append(codings[label, by_contrasts])
        earlier.add(members)
        width = math.prod([coded.width for coded in coded_variables])
        coded_terms.append(Term(":".join(labels), tuple(coded_variables), start, start + width))
        start += width
    return coded_terms


def _code_variable(variable: Variable, by_contrasts: bool, choice: object) -> CodedVariable:
    """Return a variable's columns: its own if it is numeric, and for a factor its contrasts or all its dummies."""
    if variable.levels is None:
        return CodedVariable(variable.label, variable.columns or ("",))
    if not by_contrasts:
        return CodedVariable(variable.label, variable.levels.labels, is_factor=True)
    coding = code_by_contrasts(variable.label, variable.levels, choice)
    return CodedVariable(
        variable.label, coding.suffixes, is_factor=True, reference=coding.reference, matrix=coding.matrix
    )
