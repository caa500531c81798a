"""The design matrices of all groups, each with its own levels.

Groups in which the same levels occur share a *pattern*, and so a recipe. Patterns whose factors are coded alike, such
as the levels a, b and the levels b, c, differ only in the names of their columns. They share a `GroupDesign`, in which
a row's code is the position of its level among those of its own group.
"""

import itertools
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from lsmodels.common import Array, lazy
from lsmodels.design import checks
from lsmodels.design.blocks import fill_dense
from lsmodels.design.data.misreading import SLIP_RATIO, look_alike_notes, refuse_numbers_as_text
from lsmodels.design.level_scan import LevelScan
from lsmodels.design.missing import array_of
from lsmodels.design.model_frame import DesignSpec
from lsmodels.design.recipe import Recipe, make_recipe
from lsmodels.design.request import Request
from lsmodels.errors import DataError, ModelError
from lsmodels.fit.collection_members import merged_names
from lsmodels.formula.tree import Node
from lsmodels.formula.values import Factor, Logical, RowValues, as_factor
from lsmodels.groups.evaluation import NotTogether
from lsmodels.groups.grouping import RowGroups
from lsmodels.groups.rows import GroupedRows
from lsmodels.notes import Note
from lsmodels.solvers.batched.stacks import GroupStack, StackedRows, stacks

MOST_CELLS = 20_000_000  # in a table of groups by levels, which then takes 160 MB
# With more columns, or more values in a group's matrix, the ordinary fit is as quick, and needs less memory.
MOST_COLUMNS = 60
MOST_GROUP_VALUES = 2**20
# Text with more levels is probably nested in the groups, and each group reads its few more quickly than it passes over
# all. Six to this power is still a double, which `_might_look_misread` needs.
MOST_TEXT_LEVELS = 300


@dataclass(frozen=True, eq=False)
class GroupDesign:
    """The groups whose matrices are built in the same way. The arrays by row are for all the data's rows."""

    members: Array
    recipes: tuple[Recipe, ...]  # one for each pattern
    patterns: Array  # for each of all the groups, the position of its recipe if it is a member
    notes: tuple[Note, ...]  # that each member has
    row_by_row: bool  # whether the recipes can code new rows, since no group has learnt a transform of its own
    used: RowGroups
    values: Mapping[str, Array]
    y: Array
    weights: Array | None
    offset: Array | None

    @property
    def width(self) -> int:
        return self.recipes[0].width

    @property
    def intercept(self) -> bool:
        return self.recipes[0].intercept

    @lazy
    def names(self) -> tuple[str, ...]:
        """The names of all coefficients that any member has."""
        return tuple(merged_names(recipe.names for recipe in self.recipes))

    def columns(self, groups: Array) -> Array:
        """Return for each of these members the positions of its own coefficients among `names`."""
        place = {name: column for column, name in enumerate(self.names)}
        by_pattern = np.array([[place[name] for name in recipe.names] for recipe in self.recipes])
        columns: Array = by_pattern[self.patterns[groups]]
        return columns

    def stacks(self, members: Array) -> Iterator[GroupStack]:
        return stacks(self.used.order, self.used.starts, self.used.sizes, members, self.width)

    def stacked(self, stack: GroupStack, y: Array, weights: Array | None) -> StackedRows:
        """Return a stack's problems, for responses and weights that are given for all the data's rows."""
        x = np.empty((self.width, *stack.rows.shape))
        fill_dense(x.reshape(self.width, -1).T, self.recipes[0].terms, self.values, stack.rows.ravel(), None)
        offset = None if self.offset is None else self.offset[stack.rows]
        return StackedRows(x.transpose(1, 0, 2), y[stack.rows], stack.weights(weights), offset)


def group_designs(request: Request, spec: DesignSpec, rows: GroupedRows) -> list[GroupDesign]:
    """Return the designs of the groups whose own fits would code their rows without an error or a warning."""
    frame, used = rows.frame, rows.used
    assert frame.response is not None
    factors = {label: value for label, value in frame.values.items() if isinstance(value, Factor)}
    counts = {label: _level_counts(factor, used) for label, factor in factors.items()}
    is_plain = used.sizes > 0
    for label, factor in factors.items():
        is_plain &= _passes_checks(spec.variables[label], factor, counts[label])
    y, response_counts = array_of(frame.response), None
    if isinstance(frame.response, Factor):
        y, response_counts, has_both = _two_outcomes(spec.response, frame.response, used)
        is_plain &= has_both

    values = {label: _own_codes(value, counts.get(label), used) for label, value in frame.values.items()}
    alike: dict[tuple[tuple[Note, ...], Hashable], list[tuple[Array, Recipe]]] = {}
    for members in _patterns(list(counts.values()), np.flatnonzero(is_plain)):
        own_counts = {label: table[members[0]] for label, table in counts.items()}
        size, column_notes = int(used.sizes[members[0]]), tuple(dict.fromkeys(frame.table.notes))
        scan = LevelScan(size, size, 0.0, 0, response_counts, own_counts, (), {}, column_notes)
        try:
            recipe, notes = make_recipe(request, spec, frame, scan, rows.transform_state)
        except ModelError:
            continue
        if 0 < recipe.width <= MOST_COLUMNS and len(set(recipe.names)) == recipe.width:
            members = members[used.sizes[members] * recipe.width <= MOST_GROUP_VALUES]
            alike.setdefault((notes, _coding(recipe)), []).append((members, recipe))

    designs = []
    for (notes, _), sets in alike.items():
        members = np.concatenate([members for members, _ in sets])
        patterns = np.zeros(len(used.labels), dtype=np.int32)
        patterns[members] = np.repeat(np.arange(len(sets)), [len(members) for members, _ in sets])
        design = GroupDesign(
            members=members,
            recipes=tuple(recipe for _, recipe in sets),
            patterns=patterns,
            notes=notes,
            row_by_row=rows.row_by_row,
            used=used,
            values=values,
            y=y,
            weights=frame.weights,
            offset=frame.offset,
        )
        designs.append(design)
    return designs


def _two_outcomes(node: Node, response: Factor, used: RowGroups) -> tuple[Array, Array, Array]:
    """Return a response of two levels as 0 and 1, its counts, and whether each group by itself codes it so."""
    by_group = _level_counts(response, used)
    counts = by_group.sum(axis=0)
    if np.count_nonzero(counts) != 2:
        raise NotTogether
    has_both = (np.count_nonzero(by_group, axis=1) == 2) & _passes_checks(node, response, by_group)
    return (response.codes == np.flatnonzero(counts)[1]).astype(float), counts, has_both


def _level_counts(factor: Factor, used: RowGroups) -> Array:
    """Return the table of the rows used, by group and level."""
    groups, levels = len(used.labels), len(factor.labels)
    if groups * levels > MOST_CELLS or (factor.levels.origin == "text" and levels > MOST_TEXT_LEVELS):
        raise NotTogether
    cells = (used.codes.astype(np.int64) * levels + factor.codes)[used.codes >= 0]
    return np.bincount(cells, minlength=groups * levels).reshape(groups, levels)


def _own_codes(value: RowValues, counts: Array | None, used: RowGroups) -> Array:
    """Return a variable's numbers, or for a factor the position of each row's level among those of its group."""
    if isinstance(value, Logical):
        return as_factor(value).codes
    if counts is None or counts.all():
        return array_of(value)
    positions = np.cumsum(counts > 0, axis=1, dtype=np.int32) - 1
    codes: Array = positions[used.codes, array_of(value)]
    return codes


def _patterns(counts: list[Array], members: Array) -> list[Array]:
    """Divide the members into the sets that have the same levels of every factor."""
    if not len(members):
        return []
    if all(table.all() for table in counts):
        return [members]
    bits = np.packbits(np.hstack([table[members] > 0 for table in counts]), axis=1)
    _, pattern = np.unique(np.ascontiguousarray(bits).view(f"V{bits.shape[1]}").ravel(), return_inverse=True)
    return np.split(members[np.argsort(pattern, kind="stable")], np.cumsum(np.bincount(pattern))[:-1])


def _coding(recipe: Recipe) -> Hashable:
    """Return all that the matrix depends on, given each row's position among its group's levels."""
    coded = itertools.chain.from_iterable(term.variables for term in recipe.terms)
    return tuple((c.width, c.reference, None if c.matrix is None else c.matrix.tobytes()) for c in coded)


def _passes_checks(node: Node, factor: Factor, counts: Array) -> Array:
    """Return whether each group passes the checks for misread text, which go by its own counts of the levels."""
    passes = np.ones(len(counts), dtype=bool)
    if factor.levels.origin == "text" and _might_look_misread(factor.labels):
        for group in np.flatnonzero(counts.any(axis=1)):
            try:
                passes[group] = not checks.check_factor(node, factor, counts[group])
            except DataError:
                passes[group] = False
    return passes


def _might_look_misread(labels: tuple[str, ...]) -> bool:
    """Return whether at some counts of its levels a factor would be taken for numbers, or seem to have a slip."""
    try:
        for label in labels:
            refuse_numbers_as_text("", (label,), np.ones(1))
    except DataError:
        return True
    return bool(look_alike_notes("", labels, (SLIP_RATIO + 1.0) ** np.arange(len(labels))))
