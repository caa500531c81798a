"""How variables become columns: contrasts, and R's rule for which factors of a term get all their dummies.

In `y ~ a + a:b`, the term `a:b` without `b` is `a`, which came earlier, so `b` is coded by contrasts. Without `a` it
is `b`, which is in no earlier term, so `a` gets a dummy for every level.
"""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from lsmodels.common import Array, listing
from lsmodels.errors import DataError, ModelError
from lsmodels.formula.functions import CONTRASTS
from lsmodels.formula.parser import parse_expression
from lsmodels.formula.terms import Terms
from lsmodels.formula.values import Contrast, Levels, level_label
from lsmodels.storage.declaration import stored

INTERCEPT = "(Intercept)"
MOST_CONTRAST_LEVELS = {"sum": 5_000, "helmert": 5_000, "diff": 5_000, "poly": 95}
_PATSY = {"sum": patsy.Sum, "helmert": patsy.Helmert, "diff": patsy.Diff, "poly": patsy.Poly}


@stored("Variable", "label", "code", "levels", "columns")
@dataclass(frozen=True, eq=False)
class Variable:
    label: str
    code: str
    levels: Levels | None = None  # those that occur in the rows used, for a factor
    columns: tuple[str, ...] = ()  # for a matrix


@stored("Part", "variable", "suffixes", "factor", "reference", "matrix")
@dataclass(frozen=True, eq=False)
class Part:
    """One variable's columns within a term."""

    variable: str
    suffixes: tuple[str, ...]
    factor: bool = False
    reference: int | None = None  # the level that has no dummy
    matrix: Array | None = None  # levels by columns, for contrasts other than dummies

    @property
    def width(self) -> int:
        return len(self.suffixes)


@stored("Term", "label", "parts", "start", "stop")
@dataclass(frozen=True, eq=False)
class Term:
    label: str
    parts: tuple[Part, ...]
    start: int
    stop: int

    @property
    def columns(self) -> Array:
        return np.arange(self.start, self.stop)

    def contains(self, other: "Term") -> bool:
        """Whether this is an interaction of `other` with further variables."""
        return {part.variable for part in self.parts} > {part.variable for part in other.parts}

    def names(self) -> list[str]:
        if len(self.parts) < 2:
            return [self.label + suffix for suffix in self.parts[0].suffixes] if self.parts else [self.label]
        choices = [[part.variable + suffix for suffix in part.suffixes] for part in reversed(self.parts)]
        return [":".join(reversed(pieces)) for pieces in itertools.product(*choices)]


def choose_contrasts(asked: Any, variables: dict[str, Variable], columns: Any) -> dict[str, Any]:
    """The `contrasts=` argument by variable. A key may be the variable's label or the column it is made from."""
    factors = {label: variable.levels for label, variable in variables.items() if variable.levels}
    if asked is None or isinstance(asked, str):
        return {label: asked for label, levels in factors.items() if asked and not levels.ordered}
    if not isinstance(asked, Mapping):
        raise ModelError('contrasts must be a name, such as "sum", or a dict from factors to names or matrices')
    chosen = {}
    for key, contrast in asked.items():
        sources = {label: parse_expression(variables[label].code).names() for label in factors}
        matches = [key] if key in factors else [label for label in factors if sources[label] == [key]]
        if not matches and (key in variables or not _made_of(str(key), columns)):
            raise ModelError(
                f"contrasts names {key!r}, which is not among the factors: {listing(list(factors)) or 'none'}"
            )
        chosen.update(dict.fromkeys(matches, contrast))
    return chosen


def _made_of(key: str, columns: Any) -> bool:
    """A key may outlive its term, as after `update`, but must be a column or a call on one."""
    return key in columns or any(f"({column})" in key or f"({column}," in key for column in columns)


def lay_out(terms: Terms, variables: dict[str, Variable], contrasts: dict[str, Any], start: int = 0) -> list[Term]:
    laid = [Term(INTERCEPT, (), start, start + 1)] if terms.intercept else []
    start += terms.intercept
    spans_constant = terms.intercept
    earlier: dict[str, list[frozenset[str]]] = {}
    seen = {frozenset[str]()}
    coded: dict[tuple[str, bool], Part] = {}
    for term in terms.terms:
        parts, members = [], frozenset(term)
        for label in term:
            full = False
            if variables[label].levels:
                rest = members - {label}
                marginal = rest in seen or any(rest <= other for other in earlier.get(min(rest), ()))
                full, spans_constant = not (marginal and spans_constant), True
            if (label, full) not in coded:
                coded[label, full] = _part(variables[label], full, contrasts.get(label))
            parts.append(coded[label, full])
        seen.add(members)
        for label in term:
            earlier.setdefault(label, []).append(members)
        width = math.prod([part.width for part in parts])
        laid.append(Term(":".join(term), tuple(parts), start, start + width))
        start += width
    return laid


def _part(variable: Variable, full: bool, contrast: Any) -> Part:
    if variable.levels is None:
        return Part(variable.label, variable.columns or ("",))
    labels = variable.levels.labels
    if full:
        return Part(variable.label, labels, True)
    if contrast is None or len(labels) == 1:
        contrast = Contrast("poly" if variable.levels.ordered and len(labels) > 1 else "treatment")
    if isinstance(contrast, str):
        if contrast not in CONTRASTS:
            raise ModelError(
                f"the contrast must be 'treatment', 'sum', 'helmert', 'poly' or a matrix, not {contrast!r}"
            )
        contrast = Contrast(CONTRASTS[contrast])
    if not isinstance(contrast, Contrast):
        return _given_matrix(variable.label, labels, contrast)
    if contrast.kind not in _PATSY:
        at = len(labels) - 1 if contrast.kind == "SAS" else _reference(variable.label, labels, contrast.reference)
        return Part(variable.label, labels[:at] + labels[at + 1 :], True, at)
    if len(labels) > MOST_CONTRAST_LEVELS[contrast.kind]:
        raise DataError(
            f"{variable.label} has {len(labels):,} levels, too many for {contrast.kind} contrasts; "
            f'use contrasts={{"{variable.label}": "treatment"}}'
        )
    suffixes = [str(k) for k in range(1, len(labels))]
    if contrast.kind == "poly":
        suffixes = [".L", ".Q", ".C", *(f"^{k}" for k in suffixes[3:])][: len(suffixes)]
    matrix = _PATSY[contrast.kind]().code_without_intercept(list(labels)).matrix
    return Part(variable.label, tuple(suffixes), True, None, matrix)


def _reference(variable: str, labels: tuple[str, ...], reference: Any) -> int:
    """An int is a position counted from 0. Anything else is as in patsy: a level, or failing that a position."""
    if reference is None:
        return 0
    if type(reference) is not int and level_label(reference) in labels:
        return labels.index(level_label(reference))
    if isinstance(reference, float | int) and reference in range(-len(labels), len(labels)):
        return int(reference) % len(labels)
    raise DataError(f"the reference {reference!r} is not a level of {variable}, whose levels are {listing(labels)}")


def _given_matrix(label: str, labels: tuple[str, ...], given: Any) -> Part:
    """As in R's `lm`, the columns are used as they are, however few. Rows that are named by level go by name."""
    levels = len(labels)
    if isinstance(given, pd.DataFrame | pd.Series) and not isinstance(given.index, pd.RangeIndex):
        named = [level_label(level) for level in given.index]
        if sorted(named) == sorted(labels):
            given = given.iloc[[named.index(level) for level in labels]]
    try:
        matrix = np.array(given, dtype=float)
        matrix = matrix.reshape(len(matrix), -1)
    except (TypeError, ValueError):
        matrix = np.zeros((0, 0))
    if len(matrix) != levels or not 0 < matrix.shape[1] < levels or not np.isfinite(matrix).all():
        raise ModelError(f"the contrast matrix for {label} needs {levels} rows and up to {levels - 1} numeric columns")
    names = getattr(given, "columns", range(1, matrix.shape[1] + 1))
    return Part(label, tuple(map(str, names)), True, None, matrix)
