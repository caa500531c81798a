"""Which columns of a sparse design depend on earlier ones, judged from their cross-products.

R aliases the later of two dependent columns. A sparse factorisation takes the columns in a fill-reducing order, so the
column at which it meets a zero pivot may be any of them. The null space is therefore found first, and then the last
column of each of its vectors is aliased.
"""

import numpy as np

from lsmodels.common import Array
from lsmodels.errors import FitError
from lsmodels.solvers.linear.dense import semidefinite_cholesky
from lsmodels.solvers.linear.unit_gram import UnitGram

MOST_NULL_VALUES = 2**28  # the null vectors are dense, and this many values take 2 GB
# Cross-products keep half the digits, so an entry of a null vector below this part of its largest may be a zero.
ZERO_ENTRY = 1e-8


def null_space(unit: UnitGram) -> Array | None:
    """Return a basis of the null space of the cross-products, as the columns of a dense matrix.

    There may be no columns. Return None if even the columns that aren't suspect can't be factorised.
    """
    gram, width = unit.gram, unit.gram.shape[0]
    if (found := unit.factorise_sound_columns()) is None:
        return None
    factorisation, sound = found
    suspects = np.setdiff1d(np.arange(width), sound)
    if width * len(suspects) > MOST_NULL_VALUES:
        raise FitError(
            f"about {len(suspects):,} columns depend on others, too many to sort out; one factor is probably nested in "
            "another, so drop the coarser one, or absorb the factors, as in y ~ x | a + b"
        )
    # Each suspect's remainder is the combination of columns that is its residual from a regression on the sound ones.
    of_suspects = gram[:, suspects]
    remainders = np.zeros((width, len(suspects)))
    remainders[sound] = -factorisation.unit_backward(factorisation.unit_forward(of_suspects[sound].toarray()))
    remainders[suspects, np.arange(len(suspects))] = 1.0

    # A remainder need not vanish. Those that do, or that depend on other remainders, give the null vectors.
    independent, r = semidefinite_cholesky(of_suspects.T @ remainders, np.linalg.norm(remainders, axis=0))
    dependent = np.setdiff1d(np.arange(len(suspects)), independent)
    coef = np.linalg.solve(r[:, independent], r[:, dependent])
    return remainders[:, dependent] - remainders[:, independent] @ coef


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
