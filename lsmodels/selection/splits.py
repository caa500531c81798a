"""Divisions of the cases into training and test parts. Whole groups stay together, and strata are spread evenly."""

from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar, cast

import numpy as np

from lsmodels.common import Array, agree, check_choice, check_count, check_fraction, counted
from lsmodels.design.request import PerRow
from lsmodels.errors import ModelError
from lsmodels.fit.contract.classes import ClassErrors
from lsmodels.selection.refitting import Cases

BOOTSTRAPS = ("e0", ".632", ".632+")
DEFAULT_REPEATS = 200  # of subsampling and the bootstraps
# A response with up to this many values has a stratum for each. Any other is cut at its quintiles.
MOST_CLASSES = 10
STRATUM_QUANTILES = (0.2, 0.4, 0.6, 0.8)

Folds = int | PerRow  # a number, "loo", or a label for each row
L = TypeVar("L")


def _is_by_row(labels: object) -> bool:
    return np.ndim(np.asarray(labels, dtype=object)) > 0


def members(groups: Array) -> list[Array]:
    """Return the cases of each group."""
    return np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1])


class Split(NamedTuple):
    """It is held as its test cases, unless the training ones repeat: leave-one-out would take quadratic memory."""

    test: Array
    drawn: Array | None = None

    def train(self, count: int) -> Array:
        return np.setdiff1d(np.arange(count), self.test, assume_unique=True) if self.drawn is None else self.drawn


@dataclass(frozen=True, eq=False)
class Scheme:
    """How to split, by the arguments of `cross_validate`."""

    folds: Folds = 10
    method: str = "kfold"
    repeats: int | None = None
    test_size: float = 0.2
    stratify: bool | PerRow = None
    groups: PerRow = None
    seed: int = 0
    argument: str = "folds"  # what the user calls the folds

    def __post_init__(self) -> None:
        check_choice("method", self.method, ("kfold", "subsample", *BOOTSTRAPS))
        if self.repeats is not None:
            check_count("repeats", self.repeats)
        check_count("seed", self.seed, 0)
        check_fraction("test_size", self.test_size)
        if not (self._folds_are_labels or self._each_is_a_fold):
            check_count(f'{self.argument}, unless it is "loo" or a label for each row,', self.folds, 2)

    @property
    def _folds_are_labels(self) -> bool:
        return _is_by_row(self.folds)

    @property
    def _each_is_a_fold(self) -> bool:
        return isinstance(self.folds, str) and self.folds == "loo"

    @property
    def leaves_one_out(self) -> bool:
        return self.method == "kfold" and self._each_is_a_fold and self.groups is None

    @property
    def _times(self) -> int:
        """How often the cases are split anew."""
        return self.repeats or (1 if self.method == "kfold" else DEFAULT_REPEATS)

    @property
    def label(self) -> str:
        if self.method == "subsample":
            return f"Subsampling, {counted(self._times, 'random split')}"
        if self.method in BOOTSTRAPS:
            return f"The {self.method} bootstrap, {counted(self._times, 'resample')}"
        if self._folds_are_labels:
            name = "Cross-validation on the given folds"
        elif self._each_is_a_fold:
            name = "Leave-one-out cross-validation"
        else:
            name = f"{self.folds}-fold cross-validation"
        return name if self._times == 1 else f"{name}, repeated {self._times} times"

    def on_cases(self, cases: Cases, part: Array) -> "Scheme":
        """Return the scheme for a fit to a part of the cases. Labels that were given by row follow their rows."""

        def of_part(labels: L, name: str) -> L | Array:
            return cases.codes(cast(PerRow, labels), name)[part] if _is_by_row(labels) else labels

        return replace(
            self,
            folds=of_part(self.folds, self.argument),
            stratify=of_part(self.stratify, "stratify"),
            groups=of_part(self.groups, "groups"),
        )

    def _strata(self, cases: Cases) -> Array:
        if self.stratify is None or self.stratify is False:
            return np.zeros(len(cases), dtype=np.intp)
        if self.stratify is not True:
            return cases.codes(self.stratify, "stratify")
        if isinstance(cases.result.error_model, ClassErrors):
            commonest: Array = cases.observed.argmax(axis=1)
            return commonest
        response = cases.observed.reshape(len(cases), -1)[:, 0]
        cuts = np.unique(response)
        if len(cuts) > MOST_CLASSES:
            cuts = np.quantile(response, STRATUM_QUANTILES)
        return np.searchsorted(cuts, response)

    def splits(self, cases: Cases) -> list[Split]:
        by_folds = self.method == "kfold"
        if by_folds and self._folds_are_labels:
            tests = members(cases.codes(self.folds, self.argument))
            if len(tests) < 2:
                raise ModelError(f"{self.argument} has the same label for every row, which leaves none to fit")
            return [Split(test) for test in tests]
        groups = np.arange(len(cases)) if self.groups is None else cases.codes(self.groups, "groups")
        group_count = int(groups.max()) + 1
        fold_count = int(self.folds) if by_folds and isinstance(self.folds, int | np.integer) else None
        if group_count < (fold_count or 2):
            available = counted(group_count, "row" if self.groups is None else "group")
            raise ModelError(f"{available} {agree(group_count, 'is')} too few for {self.label.lower()}")
        if by_folds and self._each_is_a_fold:
            return [Split(test) for test in members(groups)]

        strata = np.zeros(group_count, dtype=np.intp)
        strata[groups] = self._strata(cases)  # a group counts in the stratum of its last row
        rng, splits = np.random.default_rng(self.seed), []
        for _ in range(self._times):
            # The groups stand in a row, stratum by stratum and at random within each, so any even pick is stratified.
            order = np.lexsort((rng.random(group_count), strata))
            if fold_count is not None:
                splits += [Split(test) for test in members(np.argsort(order)[groups] % fold_count)]
            elif self.method == "subsample":
                splits.append(Split(np.flatnonzero(_subsample(order, self.test_size, rng)[groups])))
            else:
                times = _bootstrap_counts(order, strata, rng)[groups]
                splits.append(Split(np.flatnonzero(times == 0), np.repeat(np.arange(len(cases)), times)))
        return [split for split in splits if len(split.test)]


def _subsample(order: Array, share: float, rng: np.random.Generator) -> Array:
    """Mark that share of the groups, evenly spaced along `order` from a random start, but neither none nor all."""
    count = len(order)
    size = min(max(round(share * count), 1), count - 1)
    chosen: Array = (np.argsort(order) * size + rng.integers(count)) % count < size
    return chosen


def _bootstrap_counts(order: Array, strata: Array, rng: np.random.Generator) -> Array:
    """Return how often each group is drawn, when each is replaced by a random one of its own stratum."""
    sizes = np.bincount(strata)
    starts = np.cumsum(sizes) - sizes
    return np.bincount(order[starts[strata] + rng.integers(sizes[strata])], minlength=len(order))
