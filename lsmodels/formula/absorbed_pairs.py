"""Groups that are the combinations of several factors' levels, written `a^b` as in fixest, or `a:b`."""

import functools
from collections.abc import Sequence

import numpy as np

from lsmodels.common import Array
from lsmodels.formula.tree import Node
from lsmodels.formula.values import Factor, Levels
from lsmodels.solvers.codes import distinct_by_table

SEPARATOR = "^"  # between the parts of a combination's label
MOST_CELLS_PER_ROW = 4  # up to here a table of all possible combinations is quicker than sorting those that occur


def paired(node: Node) -> list[Node]:
    """Return the factors that `a^b^c` or `a:b` combines. Any other expression, such as `x^2`, is its own only one."""
    node = node.bare()
    if node.kind == "binary" and node.value in ("^", ":") and all(side.names() for side in node.args):
        return [factor for side in node.args for factor in paired(side)]
    return [node]


def is_pair(node: Node) -> bool:
    """Return whether the expression combines several factors."""
    return len(paired(node)) > 1


def combinations(factors: Sequence[Factor]) -> Factor:
    """Return the factor of those combinations of levels that occur. A row that lacks any of its levels is missing."""
    escaped = (Factor(factor.codes, Levels(tuple(map(_escaped, factor.labels)))) for factor in factors)
    return functools.reduce(_combined, escaped)


def _escaped(label: str) -> str:
    """Mark a separator within a label, so that different combinations never get the same label."""
    return label.replace("\\", "\\\\").replace(SEPARATOR, "\\" + SEPARATOR)


def _combined(first: Factor, second: Factor) -> Factor:
    width = max(len(second.labels), 1)
    is_complete = (first.codes >= 0) & (second.codes >= 0)
    cells = (first.codes.astype(np.int64) * width + second.codes)[is_complete]
    codes = np.full(len(is_complete), -1, dtype=np.int32)
    occurring, codes[is_complete] = _distinct(cells, len(first.labels) * width)
    pairs = zip((occurring // width).tolist(), (occurring % width).tolist(), strict=True)
    left, right = first.labels, second.labels
    return Factor(codes, Levels(tuple([f"{left[i]}{SEPARATOR}{right[j]}" for i, j in pairs])))


def _distinct(cells: Array, possible: int) -> tuple[Array, Array]:
    """Return the distinct values, in order, and the position of each value among them."""
    if possible > MOST_CELLS_PER_ROW * len(cells):
        distinct, positions = np.unique(cells, return_inverse=True)
        return distinct, positions
    return distinct_by_table(cells, possible)
