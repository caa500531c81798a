"""The factorisation LDLᵀ of a pedigree's precision, which can be found without any fill.

An animal without offspring has entries only for its two parents. Eliminating it takes away just what it had added, so
the entry between its parents cancels, and what is left is the precision of the pedigree without it. A general
factorisation plans for every entry that could arise, and so spends minutes on zeros. This one drops what has cancelled,
and goes on for as long as there are columns with at most two other entries.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from lsmodels.common import Array, Matrix
from lsmodels.solvers.supernodal import entry_rows
from lsmodels.solvers.threads import stop_if_cancelled

PARENTS = 2  # eliminating a column with no more entries than this can't make the rest any fuller
CANCELLED = 1e-13  # an entry under this share of its row's and column's diagonal entries is only their rounding
LEAST_SHARE = 1e-3  # of the remaining columns that a round must take, or the rounds would be too many
SWEPT_COLUMNS = 64  # of L⁻ᵀ that are held at a time


@dataclass(frozen=True, eq=False)
class PeeledFactor:
    """matrix[order][:, order] = LDLᵀ. Its inverse is M."""

    order: Array
    pivots: Array  # D, in the matrix's own order
    rounds: list[tuple[slice, sparse.csr_array]]  # the columns of each, and as rows their entries below L's diagonal

    def solve(self, columns: Array) -> Array:
        """Return M·columns."""
        x = np.array(columns[self.order], dtype=float)
        for own, below in self.rounds:
            x -= below.T @ x[own]
        return self.backward(x / np.sqrt(self.pivots[self.order, None]))

    def backward(self, z: Array) -> Array:
        """Return L⁻ᵀD^(−½)z in the matrix's order. It has the covariance M if the entries of z are standard normal."""
        x = z / np.sqrt(self.pivots[self.order, None])
        for own, below in self.rounds[::-1]:
            x[own] -= below @ x
        solved = np.empty(x.shape)
        solved[self.order] = x
        return solved

    def inverse_diagonal(self) -> Array:
        """Return the diagonal of M, by handing each column's own variance down to all its descendants."""
        own_variances = 1 / self.pivots[self.order]
        variances = own_variances.copy()
        x = np.zeros((len(self.order), SWEPT_COLUMNS))
        for position, (ancestors, _) in enumerate(self.rounds[1:], start=1):
            for start in range(ancestors.start, ancestors.stop, SWEPT_COLUMNS):
                stop_if_cancelled()
                columns = np.arange(start, min(start + SWEPT_COLUMNS, ancestors.stop))
                x[columns, columns - start] = np.sqrt(own_variances[columns])
                for own, below in self.rounds[position - 1 :: -1]:
                    x[own] = inherited = -(below @ x)
                    variances[own] += np.einsum("ij,ij->i", inherited, inherited)
                x[columns] = 0.0
        return variances[np.argsort(self.order)]


def peel(matrix: Matrix) -> PeeledFactor | None:
    """Return the factor of a symmetric matrix, or None if it has no such order. It must have a positive diagonal.

    `LinAlgError` is raised if it is not positive definite.
    """
    rest = sparse.csr_array(matrix)
    size = rest.shape[0]
    scales, pivots, left = np.sqrt(rest.diagonal()), np.empty(size), np.arange(size)
    priorities = np.random.default_rng(0).permutation(size)  # so that a round takes a third of a chain, not one end
    taken, multipliers = [], []
    while len(left):
        chosen = _unrelated_leaves(rest, priorities[left])
        if chosen.sum() < LEAST_SHARE * len(left):
            return None
        own = rest.diagonal()[chosen]
        if not (own > 0).all():
            raise np.linalg.LinAlgError
        cross = rest[chosen][:, ~chosen]
        below = sparse.csr_array(sparse.diags_array(1 / own) @ cross)
        taken.append(left[chosen])
        pivots[left[chosen]], left = own, left[~chosen]
        multipliers.append(sparse.csr_array((below.data, left[below.indices], below.indptr), (len(own), size)))

        rest = sparse.csr_array(rest[~chosen][:, ~chosen] - cross.T @ below)
        rest.data[np.abs(rest.data) < CANCELLED * scales[left[entry_rows(rest)]] * scales[left[rest.indices]]] = 0.0
        rest.eliminate_zeros()
    order = np.concatenate(taken)
    edges = itertools.pairwise(itertools.accumulate(map(len, taken), initial=0))
    rounds = [(slice(*own), below[:, order]) for own, below in zip(edges, multipliers, strict=True)]
    return PeeledFactor(order, pivots, rounds)


def _unrelated_leaves(matrix: sparse.csr_array, priorities: Array) -> Array:
    """Return a mask of columns with few entries, no two of which have an entry in common."""
    chosen: Array = np.diff(matrix.indptr) <= PARENTS + 1
    rows, columns = entry_rows(matrix), matrix.indices
    chosen[rows[chosen[rows] & chosen[columns] & (priorities[rows] < priorities[columns])]] = False
    return chosen
