"""A checksum of rows, by which a pass over partitions knows that it reads what the fit read.

Each row is hashed across its columns, and the hashes are summed. So the checksum is the same for any order of the rows
and any division into partitions, and changes when a value changes or moves to another row.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from lsmodels.common import Array
from lsmodels.errors import DataError
from lsmodels.formula.values import ColumnValue, Factor, Logical

ROWS_AT_ONCE = 2**14  # their hashes stay in the processor's cache from one column to the next

_MODULUS = 2**64  # at which NumPy's sums of hashes wrap around
_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio: odd, so that multiplying loses no bit
_HALF_WORD = np.uint64(32)  # multiplying carries bits only upwards, and a shift by this brings them down again
_MISSING_BITS = np.array([np.nan]).view(np.uint64)


class Fingerprint(NamedTuple):
    """The checksums of some rows. The default is that of no rows."""

    model: int = 0  # of the columns that the model uses
    clustered: int = 0  # of those and the cluster labels

    def merge(self, other: "Fingerprint") -> "Fingerprint":
        """Return the fingerprint of both sets of rows together."""
        return Fingerprint((self.model + other.model) % _MODULUS, (self.clustered + other.clustered) % _MODULUS)


def changed_data() -> DataError:
    """Return the error for a pass that doesn't give the rows that the fit first read."""
    return DataError(
        "the data has changed since the fit first read it, and every pass over it must give the same rows. "
        "Fit the model again, to data that stays as it is; if it is drawn at random, fix the seed"
    )


def fingerprint(rows: int, model_columns: Sequence[ColumnValue], cluster_columns: Sequence[ColumnValue]) -> Fingerprint:
    """Return the fingerprint of so many rows, from the values of their columns."""
    hashes = np.ones(rows, dtype=np.uint64)
    _mix_in(hashes, model_columns)
    of_model = _checksum(hashes)
    if not cluster_columns:
        return Fingerprint(of_model, of_model)
    _mix_in(hashes, cluster_columns)
    return Fingerprint(of_model, _checksum(hashes))


def _bits(column: ColumnValue) -> Array:
    """Return 64 bits for each row. Those of a level come from its name, since its code depends on the partition."""
    if isinstance(column, Factor):
        of_levels = pd.util.hash_array(np.array(column.labels, dtype=object), categorize=False)
        bits: Array = np.concatenate([of_levels, _MISSING_BITS])[column.codes]
        return bits
    numbers = column.values if isinstance(column, Logical) else column
    return numbers.view(np.uint64)


def _mix_in(hashes: Array, columns: Sequence[ColumnValue]) -> None:
    """Mix the columns into the rows' hashes, in place."""
    bits_of_columns = [_bits(column) for column in columns]
    scratch = np.empty(ROWS_AT_ONCE, dtype=np.uint64)
    for start in range(0, len(hashes), ROWS_AT_ONCE):
        rows = slice(start, start + ROWS_AT_ONCE)
        block = hashes[rows]
        for bits in bits_of_columns:
            block += bits[rows]
            block ^= np.right_shift(block, _HALF_WORD, out=scratch[: len(block)])
            block *= _MULTIPLIER


def _checksum(hashes: Array) -> int:
    return int((hashes ^ (hashes >> _HALF_WORD)).sum())
