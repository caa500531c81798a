"""The contrasts of one factor: which columns it gets beside an intercept, and what R calls them."""

import itertools
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import patsy

from lsmodels.common import Array, counted, listing
from lsmodels.errors import DataError, ModelError
from lsmodels.formula.functions.names import BRACKETED_CONTRASTS, CONTRASTS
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
        choice = Contrast("default")
    elif isinstance(choice, str):
        choice = _named_contrast(choice)
    if not isinstance(choice, Contrast):
        return _given_coding(label, labels, choice)
    if choice.how_many is not None and choice.how_many >= len(labels):
        raise DataError(
            f"{label} has {counted(len(labels), 'level')}, so it can have "
            f"no more than {counted(len(labels) - 1, 'contrast')}"
        )
    if choice.kind == "default":
        choice = replace(choice, kind="poly" if levels.ordered else "treatment")
    return _first_columns(_whole_coding(label, labels, choice), choice.how_many)


def _named_contrast(name: str) -> Contrast:
    if name in BRACKETED_CONTRASTS:
        return Contrast(name)
    if name not in CONTRASTS:
        raise ModelError(f"the contrast must be 'treatment', 'sum', 'helmert', 'poly' or a matrix, not {name!r}")
    return Contrast(CONTRASTS[name])


def _whole_coding(label: str, labels: tuple[str, ...], contrast: Contrast) -> FactorCoding:
    """Return the coding with all its columns, one fewer than there are levels."""
    kind = contrast.kind
    names = tuple(map(str, range(1, len(labels) + 1))) if contrast.numbered else labels
    if kind in BRACKETED_CONTRASTS:
        coding = _whole_coding(label, labels, replace(contrast, kind=BRACKETED_CONTRASTS[kind]))
        suffixes = names[:-1] if kind == "Sum" else coding.suffixes
        return coding._replace(suffixes=tuple(f"[{kind[0]}.{suffix}]" for suffix in suffixes))
    if kind == "given":
        return _completed_coding(label, labels, contrast)
    if kind == "sdif":
        suffixes = tuple(f"{later}-{earlier}" for earlier, later in itertools.pairwise(names))
        return _matrix_coding(label, labels, "diff")._replace(suffixes=suffixes)
    if kind in _PATSY_CONTRASTS:
        return _matrix_coding(label, labels, kind)
    if kind == "SAS":
        return _treatment_coding(names, len(labels) - 1)
    return _treatment_coding(names, _reference_position(label, labels, contrast.reference))


def _first_columns(coding: FactorCoding, count: int | None) -> FactorCoding:
    """Return the coding with only so many of its columns."""
    width = len(coding.suffixes)
    if count is None or count == width:
        return coding
    if coding.matrix is not None:
        return FactorCoding(coding.suffixes[:count], matrix=coding.matrix[:, :count].copy())
    assert coding.reference is not None
    return FactorCoding(coding.suffixes[:count], matrix=np.insert(np.eye(width, count), coding.reference, 0, axis=0))


def _completed_coding(label: str, labels: tuple[str, ...], contrast: Contrast) -> FactorCoding:
    """Return the columns given in `C()`. As in R, columns orthogonal to them and to the constant make up the rest."""
    given = _given_coding(label, labels, np.array(contrast.columns).T).matrix
    assert given is not None
    _check_size(label, len(labels), "given")
    with_constant = np.column_stack([np.ones(len(labels)), given])
    if np.linalg.matrix_rank(with_constant) < with_constant.shape[1]:
        raise ModelError(f"the contrasts in {label} must be independent of each other and of a constant")
    rest = np.linalg.qr(with_constant, mode="complete")[0][:, with_constant.shape[1] :]
    numbers = tuple(map(str, range(1, len(labels))))
    return FactorCoding(contrast.names + numbers[len(contrast.names) :], matrix=np.column_stack([given, rest]))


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
    _check_size(label, len(labels), kind)
    suffix = _polynomial_suffix if kind == "poly" else str
    matrix = _PATSY_CONTRASTS[kind]().code_without_intercept(list(labels)).matrix
    return FactorCoding(tuple(suffix(column) for column in range(1, len(labels))), matrix=matrix)


def _check_size(label: str, levels: int, kind: str) -> None:
    if levels > (MOST_POLYNOMIAL_LEVELS if kind == "poly" else MOST_CONTRAST_LEVELS):
        raise DataError(
            f'{label} has {levels:,} levels, too many for {kind} contrasts; use contrasts={{"{label}": "treatment"}}'
        )


def _polynomial_suffix(degree: int) -> str:
    return {1: ".L", 2: ".Q", 3: ".C"}.get(degree, f"^{degree}")


def _given_coding(label: str, labels: tuple[str, ...], given: object) -> FactorCoding:
    """Return the user's matrix as a coding. As in R's `lm`, its columns are used as they are, however few or many."""
    matrix = _as_matrix(_in_order_of_levels(given, labels))
    levels = len(labels)
    if matrix is None or len(matrix) != levels or not 0 < matrix.shape[1] <= levels:
        raise ModelError(f"the contrast matrix for {label} needs {levels} rows and up to {levels} numeric columns")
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
