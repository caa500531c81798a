"""The repeats in a long column of text, found without hashing the text of every row.

Each row gets a 64-bit key, and rows with equal keys have equal values. For short text in Arrow's memory the key is the
text's own bytes. For Python objects it is their address, since file readers make each distinct text only once.
The keys of a sample go into a table, in which NumPy then looks up all rows. A row that isn't found stands for itself.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from lsmodels.common import Array
from lsmodels.solvers.sampling import systematic_sample

if TYPE_CHECKING:
    import pyarrow as pa

LEAST_ROWS = 100_000  # with fewer, pandas has done before the table is made
ROWS_PER_SAMPLED = 16
MOST_SAMPLE_ROWS = 2**14  # enough to meet nearly all rows' levels where those are a few thousand
LEAST_CHUNK_ROWS = 2**12
MOST_UNKNOWN = 0.15  # the share of rows not in the table, beyond which it saves too little
STRETCH = 2**15  # rows, whose keys stay in cache
SPARE_BITS = 5  # the table has 2^this slots for each key, so that few keys lose theirs to another
# A key that loses its slot sends all its rows the slow way, which with few keys is a large share of them.
LEAST_SLOT_BITS, MOST_SLOT_BITS = 16, 18
SCRAMBLER = np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio: Knuth's multiplicative hash

KEY_BYTES = 8
# No byte of UTF-8 is over 0xF4. So text that is filled up with 0xFF stays distinct, and can't look like these keys.
_FILLING = np.array([2**64 - 256**length for length in range(KEY_BYTES + 1)], dtype="<u8")
_MISSING = np.uint64(0xFEFEFEFEFEFEFEFE)
_TOO_LONG = np.uint64(0xFDFDFDFDFDFDFDFD)


class Repeats(NamedTuple):
    """Row i of the column has the value of row `examples[example_of_row[i]]`. Examples need not be distinct."""

    examples: Array
    example_of_row: Array

    def spread(self, codes: Array) -> Array:
        """Return the code of every row, given those of the examples. This overwrites `example_of_row`."""
        codes = codes.astype(self.example_of_row.dtype)
        for start in range(0, len(self.example_of_row), STRETCH):
            stretch = self.example_of_row[start : start + STRETCH]
            codes.take(stretch.astype(np.intp), out=stretch, mode="clip")
        return self.example_of_row


def find_repeats(array: ExtensionArray) -> Repeats | None:
    """Return a few rows that have all the column's values, or None if it is short or its keys seldom repeat."""
    total = len(array)
    if total < LEAST_ROWS or not _has_keys(array):
        return None
    sample = systematic_sample(total, min(total // ROWS_PER_SAMPLED, MOST_SAMPLE_ROWS))
    codes, known = pd.factorize(np.concatenate(list(_keys(array.take(sample)))))
    counts = np.bincount(codes)
    # The share of a sample that occurs only once in it estimates the share of all rows that it lacks (Good 1953).
    is_key = known != _TOO_LONG
    if counts[(counts == 1) | ~is_key].sum() > MOST_UNKNOWN * len(sample):
        return None
    examples = np.empty(len(known), dtype=np.intp)
    examples[codes] = sample
    known, examples = known[is_key], examples[is_key]

    bits = min(max(len(known).bit_length() + SPARE_BITS, LEAST_SLOT_BITS), MOST_SLOT_BITS)
    example_of_slot = np.zeros(2**bits, dtype=np.int32)
    example_of_slot[_slots(known, bits)] = np.arange(len(known))
    key_of_slot = known.take(example_of_slot)
    example_of_row = np.empty(total, dtype=np.int32)
    not_found = []
    start = 0
    for keys in _keys(array):
        slots = _slots(keys, bits)
        example_of_slot.take(slots, out=example_of_row[start : start + len(keys)], mode="clip")
        not_found.append(start + np.flatnonzero(key_of_slot.take(slots, mode="clip") != keys))
        start += len(keys)
    others = np.concatenate(not_found)
    example_of_row[others] = len(known) + np.arange(len(others))
    return Repeats(np.concatenate([examples, others]), example_of_row)


def _slots(keys: Array, bits: int) -> Array:
    slots: Array = keys * SCRAMBLER
    slots >>= np.uint64(64 - bits)
    return slots.view(np.int64)


def _has_keys(array: ExtensionArray) -> bool:
    """Return whether this is Python objects, or Arrow's text in chunks that are long enough to repay their calls."""
    if not isinstance(array, pd.arrays.ArrowExtensionArray):
        return isinstance(array, pd.arrays.NumpyExtensionArray) and np.asarray(array).dtype == object
    column = array.__arrow_array__()
    return str(column.type) in ("string", "large_string") and column.num_chunks * LEAST_CHUNK_ROWS <= len(column)


def _keys(array: ExtensionArray) -> Iterator[Array]:
    """Yield the keys of one stretch of rows after another."""
    if isinstance(array, pd.arrays.ArrowExtensionArray):
        for chunk in array.__arrow_array__().chunks:
            for start in range(0, len(chunk), STRETCH):
                yield _text_keys(chunk.slice(start, STRETCH))
    else:
        objects = np.asarray(array)
        for start in range(0, len(objects), STRETCH):
            addresses = np.frombuffer(objects[start : start + STRETCH].tobytes(), dtype=np.uintp)
            yield addresses.astype(np.uint64, copy=False)


def _text_keys(text: "pa.Array") -> Array:
    """Return the keys of Arrow's text, which is held as all its bytes in a row, and the offset at which each begins."""
    count = len(text)
    _, offset_buffer, byte_buffer = text.buffers()
    offset_type = np.int64 if str(text.type) == "large_string" else np.int32
    offsets: Array = np.frombuffer(offset_buffer, offset_type, count=text.offset + count + 1)[text.offset :]
    lengths = offsets[1:] - offsets[:-1]
    shortest, longest = int(lengths.min()), int(lengths.max())
    size = int(offsets[-1] - offsets[0])
    padded = np.zeros(size + KEY_BYTES, dtype=np.uint8)  # so that a whole key can be read at the last row too
    if size:
        padded[:size] = np.frombuffer(byte_buffer, np.uint8, count=size, offset=int(offsets[0]))

    if shortest == longest <= KEY_BYTES:
        keys = np.ndarray(count, "<u8", padded.data, strides=(longest,)) | _FILLING[longest]
    else:
        keys = np.ndarray(size + 1, "<u8", padded.data, strides=(1,))[offsets[:-1] - offsets[0]]
        keys |= _FILLING.take(lengths, mode="clip")
        if longest > KEY_BYTES:
            keys[lengths > KEY_BYTES] = _TOO_LONG
    if text.null_count:
        keys[text.is_null().to_numpy(zero_copy_only=False)] = _MISSING
    return np.asarray(keys)
