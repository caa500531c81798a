"""Sums of a number for each row within cells, which stay accurate where a few cells have all the rows."""

import functools

import numpy as np

from lsmodels.common import Array

# A long running sum rounds more than the BLAS's interleaved ones, and each addition waits for the one before. So where
# the cells are few, the rows take turns among several sums for each, as many as stay in the fastest cache.
MOST_LANES = 64
MOST_SUMS = 4096


class CellSummer:
    """The means to sum by one set of codes, which run from 0 up to `cells`."""

    def __init__(self, codes: Array, cells: int) -> None:
        self._cells = cells
        self._lanes = min(1 << max((MOST_SUMS // cells).bit_length() - 1, 0), MOST_LANES)
        self._places = codes
        if self._lanes > 1:
            self._places = codes * self._lanes
            self._places += _turns(self._lanes, len(codes).bit_length())[: len(codes)]

    def sums(self, values: Array) -> Array:
        by_lane = np.bincount(self._places, values, self._cells * self._lanes)
        return by_lane if self._lanes == 1 else by_lane.reshape(self._cells, self._lanes) @ np.ones(self._lanes)


@functools.lru_cache(maxsize=8)
def _turns(lanes: int, row_bits: int) -> Array:
    """Return 0, 1, …, lanes − 1, 0, 1, … for 2^row_bits rows."""
    return np.arange(1 << row_bits) % lanes
