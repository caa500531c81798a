"""The renumbering of whole numbers, such as the codes of levels, without sorting or hashing them."""

import numpy as np

from lsmodels.common import Array


def distinct_by_table(keys: Array, possible: int) -> tuple[Array, Array]:
    """Return the distinct keys in order, and the position of each key among them. All are from 0 to `possible` − 1.

    This is `np.unique(keys, return_inverse=True)`, and quicker while `possible` is a small multiple of the keys' count.
    """
    occurs = np.zeros(possible, dtype=bool)
    occurs[keys] = True
    distinct = np.flatnonzero(occurs)
    positions = np.empty(possible, dtype=np.intp)
    positions[distinct] = np.arange(len(distinct))
    return distinct, positions[keys]
