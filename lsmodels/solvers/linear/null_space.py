"""Which columns of a sparse design depend on earlier ones, judged from their cross-products.

R aliases the later of two dependent columns. A sparse factorisation takes the columns in a fill-reducing order, so the
column at which it meets a zero pivot may be any of them. The null space is therefore found first, and then the last
column of each of its vectors is aliased.
"""

import numpy as np
from scipy import sparse

from lsmodels.common import Array
from lsmodels.errors import FitError
from lsmodels.solvers.linear.dense import semidefinite_cholesky
from lsmodels.solvers.sparse_factor import SparseCholesky, ldl

SUSPECT_PIVOT = 1e-6  # a pivot of the unit-diagonal matrix below this may be a zero that rounding has lifted
DIAGONAL_LIFT = 1e-14  # enough to outlast rounding, so that no pivot is exactly zero, and far below SUSPECT_PIVOT
MOST_NULL_VALUES = 2**28  # the null vectors are dense, and this many values take 2 GB
# Cross-products keep half the digits, so an entry of a null vector below this part of its largest may be a zero.
ZERO_ENTRY = 1e-8


def null_space(gram: sparse.csc_array) -> Array | None:
    """Return a basis of the null space of cross-products with a unit diagonal, as the columns of a dense matrix.

    There may be no columns. Return None if even the columns that aren't suspect can't be factorised.
    """
    width = gram.shape[0]
    lifted = ldl(gram + DIAGONAL_LIFT * sparse.eye_array(width))
    if lifted is None:
        return None
    suspects = np.sort(lifted.order[lifted.pivots < SUSPECT_PIVOT])
    if width * len(suspects) > MOST_NULL_VALUES:
        raise FitError(
            f"about {len(suspects):,} columns depend on others, too many to sort out; one factor is probably nested in "
            "another, so drop the coarser one"
        )
    remainders = _remainders(gram, suspects)
    if remainders is None:
        return None

    # A remainder need not vanish. Those that do, or that depend on other remainders, give the null vectors.
    independent, r = semidefinite_cholesky(gram[suspects] @ remainders, np.linalg.norm(remainders, axis=0))
    dependent = np.setdiff1d(np.arange(len(suspects)), independent)
    coef = np.linalg.solve(r[:, independent], r[:, dependent])
    return remainders[:, dependent] - remainders[:, independent] @ coef


def _remainders(gram: sparse.csc_array, suspects: Array) -> Array | None:
    """Return, for each suspect, the combination of columns that is its residual from a regression on the sound ones."""
    width = gram.shape[0]
    sound = np.setdiff1d(np.arange(width), suspects)
    factors = ldl(gram[sound][:, sound])
    if factors is None or not factors.positive_definite:
        return None
    factorisation = SparseCholesky(*factors, scale=np.ones(len(sound)), lengths=np.ones(len(sound)))
    combinations = np.zeros((width, len(suspects)))
    combinations[sound] = -factorisation.solve(gram[sound][:, suspects].toarray())
    combinations[suspects, np.arange(len(suspects))] = 1.0
    return combinations


def aliased_columns(null_vectors: Array) -> list[int]:
    """Return the columns that R would alias, by eliminating until each null vector ends in a different column."""
    ending_in: dict[int, Array] = {}
    for vector in null_vectors.T:
        vector = vector / np.abs(vector).max()
        while len(nonzero := np.flatnonzero(np.abs(vector) > ZERO_ENTRY)):
            last = int(nonzero[-1])
            if last not in ending_in:
                ending_in[last] = vector
                break
            if abs(vector[last]) > abs(ending_in[last][last]):  # pivot on the larger entry
                vector, ending_in[last] = ending_in[last], vector
            pivot_vector = ending_in[last]
            vector = vector - pivot_vector * (vector[last] / pivot_vector[last])
            vector /= np.abs(vector).max() or 1.0
    return list(ending_in)
