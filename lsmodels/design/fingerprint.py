"""A checksum of rows, by which a pass over partitions knows that it reads what the fit read.

Each row is hashed across its columns, and the hashes are summed. So the checksum is the same for any order of the rows
and any division into partitions, and changes when a value changes or moves to another row.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lsmodels.common import Array
from lsmodels.errors import DataError
from lsmodels.formula.values import Factor, Logical

_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)  # 2⁶⁴ over the golden ratio: odd, so that multiplying loses no bit
_HALF = np.uint64(32)
_MISSING = np.array([np.nan]).view(np.uint64)
ROWS_AT_ONCE = 2**14  # their hashes stay in the processor's cache from one column to the next


class Fingerprint(NamedTuple):
    model: int = 0  # of the columns that the model uses
    clustered: int = 0  # of those and the cluster labels

    def merge(self, other: "Fingerprint") -> "Fingerprint":
        return Fingerprint((self.model + other.model) % 2**64, (self.clustered + other.clustered) % 2**64)


def changed_data() -> DataError:
    return DataError(
        "the data has changed since the fit first read it, and every pass over it must give the same rows. "
        "Fit the model again, to data that stays as it is; if it is drawn at random, fix the seed"
    )


def _bits(value: Any) -> Array:
    if isinstance(value, Factor):
        hashes = pd.util.hash_array(np.array(value.labels, dtype=object), categorize=False)
        return np.concatenate([hashes, _MISSING])[value.codes]
    return (value.values if isinstance(value, Logical) else value).view(np.uint64)


def _absorb(hashes: Array, columns: Sequence[Any]) -> int:
    """Mix the columns into the rows' hashes, and give their sum."""
    bits, scratch = [_bits(column) for column in columns], np.empty(ROWS_AT_ONCE, dtype=np.uint64)
    for start in range(0, len(hashes), ROWS_AT_ONCE):
        part = hashes[start : start + ROWS_AT_ONCE]
        for column in bits:
            part += column[start : start + ROWS_AT_ONCE]
            part ^= np.right_shift(part, _HALF, out=scratch[: len(part)])
            part *= _MULTIPLIER
    return int((hashes ^ (hashes >> _HALF)).sum())


def fingerprint(rows: int, model: Sequence[Any], clusters: Sequence[Any]) -> Fingerprint:
    """Of the values of columns, as the evaluator gets them."""
    hashes = np.ones(rows, dtype=np.uint64)
    first = _absorb(hashes, model)
    return Fingerprint(first, _absorb(hashes, clusters) if clusters else first)
