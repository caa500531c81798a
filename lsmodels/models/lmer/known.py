"""The arguments `cov=` and `precision=` of `lmer`: checking their matrices, and matching those to the data's levels."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from lsmodels.common import Matrix, agree, counted, joined, listing
from lsmodels.design.in_memory import FrameDesign, labels_of_copies
from lsmodels.errors import DataError, ModelError
from lsmodels.formula.bars import random_terms
from lsmodels.formula.terms import Terms
from lsmodels.formula.values import Factor, Levels, level_label
from lsmodels.solvers.mixed.relationship import ROUNDED_ENTRY, Relationship, from_covariance, from_precision

_FORMS = "a DataFrame with the levels as its index and columns, or a pair (matrix, labels)"


class KnownMatrix(NamedTuple):
    """`name` is for messages."""

    name: str
    labels: tuple[str, ...]
    relationship: Relationship


@dataclass(frozen=True, eq=False)
class KnownMatrices:
    """What one of the two arguments holds. It shares no memory with the user's matrices."""

    argument: str
    by_grouping: dict[str, KnownMatrix]
    required: bool = True  # whether each grouping must be in the formula


def read_matrices(argument: str, given: object) -> KnownMatrices | None:
    """Check and factorise what was given as "cov" or "precision". One matrix for several groupings is read once."""
    if given is None or isinstance(given, KnownMatrices):
        return given
    if not isinstance(given, Mapping):
        raise ModelError(f'{argument} must be a dict from groupings to matrices, as in {argument}={{"animal": matrix}}')
    read: dict[int, KnownMatrix] = {}
    by_grouping = {}
    for grouping, value in dict(given).items():
        name = f"{argument}[{grouping!r}]"
        if id(value) not in read:
            matrix, labels = _matrix_and_labels(name, value)
            read[id(value)] = KnownMatrix(name, labels, _relationship(argument, name, matrix, labels))
        by_grouping[str(grouping)] = read[id(value)]._replace(name=name)
    return KnownMatrices(argument, by_grouping)


def _labels(name: str, values: Iterable[object]) -> tuple[str, ...]:
    """Return them spelt as the data's levels are, so that 7, 7.0 and "7" are one."""
    index = pd.Index(list(values), dtype=object, tupleize_cols=False)
    if index.hasnans:
        raise DataError(f"{name} has a missing label, at position {index.isna().argmax()}; every level needs one")
    labels = tuple(map(level_label, index))
    if repeated := [repr(label) for label, count in Counter(labels).items() if count > 1]:
        raise DataError(
            f"{name} has the {agree(repeated, 'label')} {joined(repeated)} more than once; each level needs one row "
            "and column"
        )
    return labels


def _matrix_and_labels(name: str, value: object) -> tuple[Matrix, tuple[str, ...]]:
    """Return a square matrix of floats, dense or CSR, whose rows and columns both go with the labels."""
    if isinstance(value, pd.DataFrame):
        labels, columns = _labels(name, value.index), _labels(name, value.columns)
        if unmatched := sorted(set(labels) ^ set(columns)):
            raise DataError(
                f"{name} must have the same labels in its index and its columns, and only one of them has "
                f"{listing([repr(label) for label in unmatched])}"
            )
        is_sparse = len(columns) and all(isinstance(kind, pd.SparseDtype) for kind in value.dtypes)
        matrix = _as_floats(name, value.sparse.to_coo() if is_sparse else value)
        return (matrix if columns == labels else matrix[:, pd.Index(columns).get_indexer(pd.Index(labels))]), labels
    if not (isinstance(value, tuple | list) and len(value) == 2 and pd.api.types.is_list_like(value[1], False)):
        raise ModelError(f"{name} must say which level each row belongs to; give {_FORMS}")
    matrix = _as_floats(name, value[0])
    if len(matrix.shape) != 2:
        raise ModelError(f"{name} must be {_FORMS}, in that order")
    labels = _labels(name, value[1])
    if matrix.shape != (len(labels), len(labels)):
        raise DataError(
            f"{name} is {matrix.shape[0]:,} by {matrix.shape[1]:,} and has {counted(len(labels), 'label')}; it must be "
            "square, with a label for each row"
        )
    return matrix, labels


def _as_floats(name: str, values: Matrix) -> Matrix:
    try:
        matrix = sparse.csr_array(values, copy=True) if sparse.issparse(values) else np.asarray(values)
        return matrix.astype(float, casting="unsafe" if matrix.dtype == object else "same_kind", copy=False)
    except (TypeError, ValueError):
        raise DataError(f"{name} must hold real numbers only; give {_FORMS}") from None


def _relationship(argument: str, name: str, matrix: Matrix, labels: Sequence[str]) -> Relationship:
    if len(labels) < 2:
        raise DataError(f"{name} has {counted(len(labels), 'level')}; a random effect needs at least two")
    if not np.isfinite(matrix.data if sparse.issparse(matrix) else matrix).all():
        row = int(np.isfinite(matrix @ np.zeros(len(labels))).argmin())
        raise DataError(f"{name} has a missing or infinite entry in the row {labels[row]!r}")
    diagonal = matrix.diagonal()
    is_wrong = diagonal <= 0 if argument == "precision" or not diagonal.any() else diagonal < 0
    if is_wrong.any():
        row = int(is_wrong.argmax())
        raise DataError(f"{name} has {diagonal[row]:g} on its diagonal for {labels[row]!r}, where it must be positive")
    _check_symmetric(name, matrix, labels)
    try:
        return (from_precision if argument == "precision" else from_covariance)((matrix + matrix.T) / 2)
    except np.linalg.LinAlgError:
        if argument == "precision":
            raise DataError(
                f"{name} is not positive definite, so it is the inverse of no covariance; check how it was built, or "
                "if it is singular by design, give its generalised inverse as cov="
            ) from None
        raise DataError(
            f"{name} is not positive semi-definite: some combination of the levels would have a negative variance. "
            "Check how it was built, or set its negative eigenvalues to zero"
        ) from None


def _check_symmetric(name: str, matrix: Matrix, labels: Sequence[str]) -> None:
    roots = np.sqrt(matrix.diagonal())
    to_unit = sparse.diags_array(1 / np.where(roots > 0, roots, roots.max()))
    differences = to_unit @ abs(matrix - matrix.T) @ to_unit
    if differences.max() > 2 * ROUNDED_ENTRY:
        row, column = divmod(int(differences.argmax()), len(labels))
        raise DataError(
            f"{name} is not symmetric: it has {matrix[row, column]:g} in the row {labels[row]!r} and the column "
            f"{labels[column]!r}, but {matrix[column, row]:g} the other way round. Give both triangles of the matrix"
        )


def matrices_in_use(arguments: Sequence[KnownMatrices], terms: Terms) -> dict[str, KnownMatrix]:
    """Return the matrices of the formula's groupings, by the labels of those."""
    if not arguments:
        return {}
    groupings = {":".join(node.label for node in term.grouping): term.grouping for term in random_terms(terms)}
    by_column = {
        nodes[0].value: label for label, nodes in groupings.items() if nodes[0].kind == "name" and not nodes[1:]
    }
    in_use: dict[str, KnownMatrix] = {}
    for known in arguments:
        for key, matrix in known.by_grouping.items():
            label = by_column.get(key, key)
            if label not in groupings and not known.required:
                continue
            if label not in groupings:
                raise ModelError(
                    f"{known.argument} names {key!r}, which is not among the groupings: {listing(list(groupings))}"
                )
            if len(groupings[label]) > 1:
                raise ModelError(f"{matrix.name} is for a combination of factors; make one column of their levels")
            if label in in_use:
                raise ModelError(f"{label} has both a cov and a precision; give one, and set the other to None")
            in_use[label] = matrix
    return in_use


def with_known_levels(
    design: FrameDesign, known: Mapping[str, KnownMatrix]
) -> tuple[FrameDesign, dict[str, Relationship]]:
    """Return the design in which these groupings have their matrices' levels, and the matrices that go with it."""
    if not known:
        return design, {}
    variables, groups, relationships = list(design.recipe.groups), list(design.groups), {}
    for position, variable in enumerate(design.recipe.groups):
        if variable.label not in known:
            continue
        assert variable.levels is not None
        name, labels, relationship = known[variable.label]
        copies = len(variable.levels.labels) // len(labels)
        if copies and variable.levels.labels == labels_of_copies(labels, copies):  # a resample of clusters
            relationships[variable.label] = relationship.copies(copies)
            continue
        levels = Levels(labels)
        codes = Factor(groups[position], variable.levels).recode(levels).codes
        if len(absent := np.unique(groups[position][codes < 0])):
            raise DataError(
                f"{name} lacks {counted(len(absent), 'level')} of {variable.label}: "
                f"{listing([repr(variable.levels.labels[code]) for code in absent])}; its labels are "
                f"{listing([repr(label) for label in labels])}. Add them to the matrix, or leave their rows out"
            )
        variables[position], groups[position] = replace(variable, levels=levels), codes
        relationships[variable.label] = relationship
    return replace(design, groups=tuple(groups), recipe=replace(design.recipe, groups=tuple(variables))), relationships
