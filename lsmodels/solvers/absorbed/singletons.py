"""Singletons: the rows that are alone at some level, or come to be so as such rows are taken away."""

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.absorbed.crossing import Crossing
from lsmodels.solvers.threads import stop_if_cancelled

FEW_ROWS = 20  # a wave of fewer rows than this, as along a chain, is quicker to follow one row at a time


def singletons(crossing: Crossing) -> Array:
    """Return a mask of the singletons, in time that grows only with the number of rows.

    Each level keeps the count of its rows that remain and the sum of their numbers, which names the last of them.
    """
    is_gone = np.zeros(crossing.row_count, dtype=bool)
    if not any((crossing.sizes[factor] == 1).any() for factor in crossing.kept):
        return is_gone
    levels: list[tuple[Array, Array, Array]] = []
    for factor in crossing.kept:
        codes, sums = crossing.codes[factor], np.zeros(crossing.level_counts[factor], dtype=np.int64)
        np.add.at(sums, codes, np.arange(len(codes), dtype=np.int64))
        levels.append((codes, crossing.sizes[factor].copy(), sums))

    wave = np.unique(np.concatenate([sums[counts == 1] for _, counts, sums in levels]))
    while len(wave) >= FEW_ROWS:
        stop_if_cancelled()
        is_gone[wave] = True
        found = []
        for codes, counts, sums in levels:
            touched = codes[wave]
            np.subtract.at(counts, touched, 1)
            np.subtract.at(sums, touched, wave)
            found.append(sums[touched[counts[touched] == 1]])
        wave = np.unique(np.concatenate(found))

    waiting = wave.tolist()
    while waiting:
        row = waiting.pop()
        if is_gone[row]:
            continue
        is_gone[row] = True
        for codes, counts, sums in levels:
            level = codes[row]
            counts[level] -= 1
            sums[level] -= row
            if counts[level] == 1:
                waiting.append(int(sums[level]))
    return is_gone
