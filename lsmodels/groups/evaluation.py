"""Evaluation on all rows at once, in which each row gets the value that it would have among its own group alone.

An expression takes the first of these ways that suits it:

1. What is row by row, such as `log(x)` or `factor(g)`, is evaluated as usual.
2. The commonest transforms, such as `scale(x)` and `ns(x, 3)`, are learnt by all groups together.
3. Arithmetic is applied to its operands, each of which takes its own way.
4. Anything else, such as `cut(x, 3)` or a function from `env`, is evaluated for one group after the other.

The second way rounds differently from an ordinary fit. So it is not taken below a comparison or another step, as in
`x > mean(x)`, where the last digit could decide.
"""

import warnings

import numpy as np
import pandas as pd

from lsmodels.common import Array, progress
from lsmodels.design.data.deferred import read_all
from lsmodels.design.data.table import Table
from lsmodels.design.missing import array_of
from lsmodels.design.request import Request
from lsmodels.formula.evaluate import Evaluator
from lsmodels.formula.learning import TransformState
from lsmodels.formula.tree import Node
from lsmodels.formula.values import Columns, Factor, Logical, RowValues, Value
from lsmodels.groups.grouping import RowGroups
from lsmodels.groups.row_by_row import builtin_name, is_constant, is_row_by_row, is_single_constant
from lsmodels.groups.splines import COLUMNS_WITHOUT_INNER_KNOTS, MOST_DF, spline_basis
from lsmodels.groups.transforms import HIGHEST_DEGREE, STATISTICS, TRANSFORMS, GroupedSample

_ARITHMETIC = ("+", "-", "*", "/", "^")
_CONTINUOUS = ("I", "offset", "cbind", "abs", "exp", "log", "sqrt", "pmin", "pmax")
# For each basis, the keyword for its number of columns, and the numbers that are learnt together.
_BASES = {
    "poly": ("degree", range(1, HIGHEST_DEGREE + 1)),
    **{name: ("df", range(least, MOST_DF + 1)) for name, least in COLUMNS_WITHOUT_INNER_KNOTS.items()},
}


class NotTogether(Exception):
    """The groups can't be evaluated or solved together, and so each gets an ordinary fit."""


class GroupedEvaluator(Evaluator):
    """`doubtful` marks the groups whose values may not be those of their own fit, or that would give a warning."""

    def __init__(self, table: Table, request: Request, grouping: RowGroups) -> None:
        super().__init__(table, request.env, TransformState.starting_from(None, table.kinds))
        self.table, self.request, self.groups = table, request, grouping
        self.doubtful = np.zeros(len(grouping.labels), dtype=bool)
        self.has_learnt = False  # whether any value depends on other rows than its own
        self._plain = Evaluator(table, self.env, self.transform_state)
        self._summaries: set[str] = set()  # the labels of the expressions that have one value for a whole group

    def evaluate(self, node: Node) -> Value:
        node = node.bare()
        if is_row_by_row(self._plain, node):
            return self._plain.evaluate(node)
        if is_constant(self, node):  # a list, which suits only groups of its length
            raise NotTogether
        self.has_learnt = True
        if (value := self._learnt_together(node)) is not None:
            return value
        if not self._is_arithmetic(node):
            return self._group_by_group(node)
        value = super().evaluate(node)
        if all(self.is_summary(argument) or is_constant(self, argument) for argument in node.args):
            self._summaries.add(node.label)
        return value

    def is_summary(self, node: Node) -> bool:
        """Return whether an expression that has been evaluated is one number for a group, here repeated in its rows."""
        return node.bare().label in self._summaries

    def doubt_rows(self, rows: Array) -> None:
        """Mark the groups of the rows that a mask or some positions choose."""
        codes = self.groups.codes[rows]
        self.doubtful[codes[codes >= 0]] = True

    def _is_arithmetic(self, node: Node) -> bool:
        is_operator = node.kind == "sum" or (node.kind in ("unary", "binary") and node.value in _ARITHMETIC)
        if not (is_operator or builtin_name(self, node) in _CONTINUOUS):
            return False
        return all(is_single_constant(self._plain, part) for part in node.args if is_constant(self, part))

    def _learnt_together(self, node: Node) -> Value:
        """Return the value of one of the commonest transforms in its commonest form, and otherwise None."""
        name = builtin_name(self, node)
        columns = self._basis_columns(name, node)
        if not (columns or (node.keys == ("",) and (name in STATISTICS or name in TRANSFORMS))):
            return None
        column = self.evaluate(node.args[0])
        if not isinstance(column, np.ndarray) or column.ndim != 1 or self.is_summary(node.args[0]):
            return None
        self.doubt_rows(np.isinf(column))
        sample = GroupedSample(column, self.groups)
        value: Value
        if columns:
            value, sound = sample.polynomials(columns) if name == "poly" else spline_basis(str(name), sample, columns)
        elif name in TRANSFORMS:
            value, sound = TRANSFORMS[name](sample)
        else:
            statistic = STATISTICS[str(name)](sample)
            value, sound = sample.by_row(statistic), np.isfinite(statistic)
            self._summaries.add(node.label)
        self.doubtful |= ~sound
        return value

    def _basis_columns(self, name: str | None, call: Node) -> int | None:
        """Return the number of columns of a basis for which the call gives nothing else, as in `ns(x, df = 3)`."""
        if name not in _BASES:
            return None
        keyword, counts = _BASES[name]
        if call.keys not in (("", ""), ("", keyword)) or not is_constant(self, call.args[1]):
            return None
        count = self._plain.evaluate(call.args[1])
        return int(count) if isinstance(count, float) and count in counts else None

    def _group_by_group(self, node: Node) -> RowValues:
        """Return an expression's value, from an ordinary evaluation on each group's rows."""
        groups = self.groups
        frame = self._columns_of(node).take(groups.order)
        whole: RowValues | None = None
        for group in progress(np.flatnonzero(~self.doubtful).tolist(), f"Evaluating {node.label}"):
            start, size = int(groups.starts[group]), int(groups.sizes[group])
            value = self._on_own_rows(node, frame.iloc[start : start + size])
            if isinstance(value, float):
                value = np.full(size, value)
                self._summaries.add(node.label)
            if isinstance(value, np.ndarray | Logical | Factor | Columns) and len(array_of(value)) == size:
                whole = self._room_for(node, value) if whole is None else whole
                if (entries := _entries_within(whole, value)) is not None:
                    array_of(whole)[groups.rows(group)] = entries
                    continue
            self.doubtful[group] = True
        if whole is None:
            raise NotTogether
        return whole

    def _columns_of(self, node: Node) -> pd.DataFrame:
        """Return the columns that an expression uses."""
        frame, table = self.table.frame, self.table
        names = [name for name in node.names() if name in table]
        columns = read_all(frame.iloc[:, [k for name in names for k in table.column_positions.get(name, ())]])
        extra = {name: table.extra[name].array for name in names if name not in table.column_positions}
        return columns.reset_index(drop=True).assign(**extra)

    def _on_own_rows(self, node: Node, frame: pd.DataFrame) -> Value:
        """Return an expression's value on one group's rows, or None if that gives an error or a warning."""
        table = Table(frame)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                value = Evaluator(table, self.env, TransformState()).evaluate(node)
            except Exception:  # the group's ordinary fit will report it
                return None
        for name in table.kinds:  # so that the whole table has its notes on these columns
            self.table.value(name)
        return None if caught or table.cautions or any(note.warning for note in table.notes) else value

    def _room_for(self, node: Node, value: RowValues) -> RowValues:
        """Return a value for all rows that is of the sort of one group's, and so far missing everywhere."""
        rows = len(self.table)
        if isinstance(value, Factor):  # the levels of all rows together give those of most groups their order
            of_all = self._on_own_rows(node, self._columns_of(node))
            return Factor(
                np.full(rows, -1), of_all.levels if isinstance(of_all, Factor) else value.levels, value.contrast
            )
        if isinstance(value, Columns):
            return Columns(np.full((rows, len(value.names)), np.nan, order="F"), value.names)
        return Logical(np.full(rows, np.nan)) if isinstance(value, Logical) else np.full(rows, np.nan)


def _entries_within(whole: RowValues, value: RowValues) -> Array | None:
    """Return a group's numbers or codes as entries of the value for all rows; None if they are of another sort."""
    if type(whole) is not type(value):
        return None
    if isinstance(whole, Factor) and isinstance(value, Factor):
        own = set(value.labels)
        levels = whole.levels
        in_order = tuple(label for label in levels.labels if label in own) == value.labels
        alike = (levels.origin, levels.ordered, whole.contrast) == (
            value.levels.origin,
            value.levels.ordered,
            value.contrast,
        )
        return value.recode(levels).codes if in_order and alike else None
    if isinstance(whole, Columns) and isinstance(value, Columns) and whole.names != value.names:
        return None
    return array_of(value) if array_of(value).ndim == array_of(whole).ndim else None
