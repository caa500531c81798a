"""The contrasts of one factor: which columns it gets beside an intercept, and what R calls them."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import patsy

from lsmodels.common import Array, listing
from lsmodels.errors import DataError, ModelError
from lsmodels.formula.functions.names import CONTRASTS
from lsmodels.formula.values import Contrast, Levels, level_label

# These contrasts are dense matrices of levels by levels, which for this many take 200 MB.
MOST_CONTRAST_LEVELS = 5_000
MOST_POLYNOMIAL_LEVELS = 95  # R's limit too: polynomials of higher degree can't be computed accurately

_PATSY_CONTRASTS = {"sum": patsy.Sum, "helmert": patsy.Helmert, "diff": patsy.Diff, "poly": patsy.Poly}


class FactorCoding(NamedTuple):
    """A factor's columns: dummies for all levels but a `reference`, or else those of a `matrix`."""

    suffixes: tuple[str, ...]  # what each column's name adds to the factor's label
    reference: int | None = None
    matrix: Array | None = None  # levels by columns


def code_by_contrasts(label: str, levels: Levels, choice: object) -> FactorCoding:
    """Return a factor's coding. The `choice` is a name, a `Contrast`, a matrix, or None for R's default."""
    labels = levels.labels
    if len(labels) == 1:
        return _treatment_coding(labels, 0)
    if choice is None:
        choice = Contrast("poly" if levels.ordered else "treatment")
    elif isinstance(choice, str):
        choice = _named_contrast(choice)
    if not isinstance(choice, Contrast):
        return _given_coding(label, labels, choice)
    if choice.kind in _PATSY_CONTRASTS:
        return _matrix_coding(label, labels, choice.kind)
    if choice.kind == "SAS":
        return _treatment_coding(labels, len(labels) - 1)
    return _treatment_coding(labels, _reference_position(label, labels, choice.reference))


def _named_contrast(name: str) -> Contrast:
    if name not in CONTRASTS:
        raise ModelError(f"the contrast must be 'treatment', 'sum', 'helmert', 'poly' or a matrix, not {name!r}")
    return Contrast(CONTRASTS[name])


def _treatment_coding(labels: tuple[str, ...], reference: int) -> FactorCoding:
    return FactorCoding(labels[:reference] + labels[reference + 1 :], reference)


def _reference_position(label: str, labels: tuple[str, ...], reference: object) -> int:
    """Return where the reference level stands among the levels.

    An int is a position counted from 0. Anything else is as in patsy: a level, or failing that a position.
    """
    if reference is None:
        return 0
    if type(reference) is not int and level_label(reference) in labels:
        return labels.index(level_label(reference))
    if isinstance(reference, float | int) and reference in range(-len(labels), len(labels)):
        return int(reference) % len(labels)
    raise DataError(f"the reference {reference!r} is not a level of {label}, whose levels are {listing(labels)}")


def _matrix_coding(label: str, labels: tuple[str, ...], kind: str) -> FactorCoding:
    """Return one of patsy's contrast matrices, with R's names for its columns."""
    if len(labels) > (MOST_POLYNOMIAL_LEVELS if kind == "poly" else MOST_CONTRAST_LEVELS):
        raise DataError(
            f"{label} has {len(labels):,} levels, too many for {kind} contrasts; "
            f'use contrasts={{"{label}": "treatment"}}'
        )
    suffix = _polynomial_suffix if kind == "poly" else str
    matrix = _PATSY_CONTRASTS[kind]().code_without_intercept(list(labels)).matrix
    return FactorCoding(tuple(suffix(column) for column in range(1, len(labels))), matrix=matrix)


def _polynomial_suffix(degree: int) -> str:
    return {1: ".L", 2: ".Q", 3: ".C"}.get(degree, f"^{degree}")


def _given_coding(label: str, labels: tuple[str, ...], given: object) -> FactorCoding:
    """Return the user's matrix as a coding. As in R's `lm`, its columns are used as they are, however few."""
    matrix = _as_matrix(_in_order_of_levels(given, labels))
    levels = len(labels)
    if matrix is None or len(matrix) != levels or not 0 < matrix.shape[1] < levels:
        raise ModelError(f"the contrast matrix for {label} needs {levels} rows and up to {levels - 1} numeric columns")
    names = getattr(given, "columns", range(1, matrix.shape[1] + 1))
    return FactorCoding(tuple(map(str, names)), matrix=matrix)


def _in_order_of_levels(given: object, labels: tuple[str, ...]) -> object:
    """Return a frame or Series whose rows are named by the levels in their order, and anything else as it is."""
    if isinstance(given, pd.DataFrame | pd.Series) and not isinstance(given.index, pd.RangeIndex):
        row_names = [level_label(name) for name in given.index]
        if sorted(row_names) == sorted(labels):
            return given.iloc[[row_names.index(level) for level in labels]]
    return given


def _as_matrix(given: object) -> Array | None:
    """Return a matrix of finite numbers, or None if this isn't one. A vector is one column."""
    try:
        matrix = np.array(given, dtype=float)
        matrix = matrix.reshape(len(matrix), -1)
    except (TypeError, ValueError):
        return None
    return matrix if np.isfinite(matrix).all() else None
