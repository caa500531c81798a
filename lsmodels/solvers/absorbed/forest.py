"""A spanning forest of the graph whose nodes are the levels of two factors, and whose edges are the rows.

Along a forest any values can be fitted exactly by the two factors. So a vector of values lies in the span of their
dummies just if the fit along the forest also fits every other row.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from lsmodels.common import Array, Matrix
from lsmodels.solvers.absorbed.cells import CrossCells, index_type
from lsmodels.solvers.threads import stop_if_cancelled


def first_of_each(labels: Array) -> Array:
    """Return the position at which each distinct label first occurs, in rising order of the labels."""
    positions = np.full(int(labels.max(initial=0)) + 1, -1)
    positions[labels[::-1]] = np.arange(len(labels))[::-1]
    return np.compress(positions >= 0, positions)


class Forest:
    """The trees are grown breadth first, so that paths are short, from the first level of the second factor in each.

    Attributes:
        rows: The rows that are its edges.
    """

    def __init__(self, cells: CrossCells) -> None:
        height, width = cells.shape
        self._height = height
        top = height + width  # an extra node, above all the roots
        narrow = index_type(top + len(cells.first))
        candidates = cells.representatives()
        first, second = cells.first[candidates].astype(narrow), cells.second[candidates].astype(narrow) + height
        roots = (height + first_of_each(cells.components[1])).astype(narrow)

        starts = np.searchsorted(first, np.arange(top + 1))
        arrays = (
            np.ones(len(second) + len(roots)),
            np.append(second, roots),
            np.append(starts, len(second) + len(roots)),
        )
        graph = sparse.csr_array((arrays[0], arrays[1], arrays[2].astype(narrow)), (top + 1, top + 1))
        parents = breadth_first_order(graph, top, directed=False)[1]
        leads_up = parents[first] == second
        is_edge = leads_up | (parents[second] == first)
        self.rows = candidates[is_edge]
        self._parents = np.where(parents < 0, top, parents)

        # With the second factor's effects negated, a row's fitted value is the difference between its two ends.
        children, signs = np.where(leads_up, first, second)[is_edge], np.where(leads_up[is_edge], 1.0, -1.0)
        self._steps = sparse.csr_array((signs, (children, np.arange(len(children)))), (top + 1, len(children)))

    def fit(self, values: Matrix, most_entries: float = np.inf) -> tuple[Matrix, Matrix] | None:
        """Return the two factors' effects that fit these values of `rows` exactly, and are zero at the roots.

        The values may be a vector, or a dense or sparse matrix. If the effects of a sparse one would have more than
        `most_entries`, it returns None.
        """
        sums, jumps = self._steps @ values, self._parents
        top = len(jumps) - 1
        while (jumps != top).any():  # each pass doubles the stretch of the path to the root that has been summed
            stop_if_cancelled()
            if sparse.issparse(sums) and sums.nnz > most_entries:
                return None
            sums, jumps = sums + sums[jumps], jumps[jumps]
        return sums[: self._height], -sums[self._height : top]
