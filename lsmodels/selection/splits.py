"""Divisions of the rows into training and test parts. Whole groups stay together, and strata are spread evenly."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lsmodels.common import Array, check_choice, check_count, check_fraction
from lsmodels.errors import ModelError
from lsmodels.selection.refitting import Cases

BOOTSTRAPS = ("e0", ".632", ".632+")
DEFAULT_REPEATS = 200


def members(groups: Array) -> list[Array]:
    """The units of each group."""
    return np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1])


class Split(NamedTuple):
    """Held as the test units, unless the training ones repeat: leave-one-out would otherwise take quadratic memory."""

    test: Array
    drawn: Array | None = None

    def train(self, count: int) -> Array:
        return np.setdiff1d(np.arange(count), self.test, assume_unique=True) if self.drawn is None else self.drawn


@dataclass(frozen=True, eq=False)
class Scheme:
    folds: Any = 10
    method: str = "kfold"
    repeats: int | None = None
    test_size: float = 0.2
    stratify: Any = None
    groups: Any = None
    seed: int = 0

    def __post_init__(self) -> None:
        check_choice("method", self.method, ("kfold", "subsample", *BOOTSTRAPS))
        check_count("repeats", 1 if self.repeats is None else self.repeats)
        check_count("seed", self.seed, 0)
        check_fraction("test_size", self.test_size)
        if not np.ndim(self.folds) and self.folds != "loo":
            check_count('folds, unless it is "loo" or a label for each row,', self.folds, 2)

    @property
    def leaves_one_out(self) -> bool:
        return self.method == "kfold" and isinstance(self.folds, str) and self.groups is None

    @property
    def label(self) -> str:
        if self.method != "kfold":
            name = "Subsampling" if self.method == "subsample" else f"The {self.method} bootstrap"
            return f"{name}, {self.repeats or DEFAULT_REPEATS} times"
        name = "Given-fold" if np.ndim(self.folds) else "Leave-one-out" if self.folds == "loo" else f"{self.folds}-fold"
        return f"{name} cross-validation" + (f", {self.repeats} times" if (self.repeats or 1) > 1 else "")

    def _strata(self, units: Cases) -> Array:
        if self.stratify is None or self.stratify is False:
            return np.zeros(len(units), dtype=np.intp)
        if self.stratify is not True:
            return units.labels(self.stratify, "stratify")
        values = units.observed.reshape(len(units), -1)[:, 0]
        cuts = np.unique(values) if len(np.unique(values)) <= 10 else np.quantile(values, [0.2, 0.4, 0.6, 0.8])
        return np.searchsorted(cuts, values)

    def splits(self, units: Cases) -> list[Split]:
        if self.method == "kfold" and np.ndim(self.folds):
            return [Split(test) for test in members(units.labels(self.folds, "folds"))]
        groups = np.arange(len(units)) if self.groups is None else units.labels(self.groups, "groups")
        count, rng = int(groups.max()) + 1, np.random.default_rng(self.seed)
        if count < (self.folds if self.method == "kfold" and self.folds != "loo" else 2):
            raise ModelError(
                f"{count} {'rows' if self.groups is None else 'groups'} are too few for {self.label.lower()}"
            )
        if self.method == "kfold" and self.folds == "loo":
            return [Split(test) for test in members(groups)]
        strata = np.zeros(count, dtype=np.intp)
        strata[groups] = self._strata(units)  # a group counts in the stratum of its last row
        found = []
        for _ in range(self.repeats or (1 if self.method == "kfold" else DEFAULT_REPEATS)):
            order = np.lexsort((rng.random(count), strata))
            rank = np.argsort(order)
            if self.method == "kfold":
                found += [Split(test) for test in members(rank[groups] % self.folds)]
            elif self.method == "subsample":
                size, start = min(max(round(self.test_size * count), 1), count - 1), rng.integers(count)
                found.append(Split(np.flatnonzero(((rank * size + start) % count < size)[groups])))
            else:
                sizes = np.bincount(strata)
                drawn = order[(np.cumsum(sizes) - sizes)[strata] + rng.integers(sizes[strata])]
                times = np.bincount(drawn, minlength=count)[groups]
                found.append(Split(np.flatnonzero(times == 0), np.repeat(np.arange(len(units)), times)))
        return [split for split in found if len(split.test)]
