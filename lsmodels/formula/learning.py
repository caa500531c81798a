"""What a formula learns from the training rows, and replays on new ones.

`scale(x)` must subtract the training mean from new rows, not their own. So a transform doesn't compute the mean, but
asks for it:

    centre = learner.recall(mean)

The first time, `recall` calls `mean` with a `Sample` of the column, and keeps the result in the fit's `TransformState`.
After that it returns what it kept. A sample is seen through reductions that merge, so the same code serves data in
partitions.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from lsmodels.common import Array
from lsmodels.formula.pieces import map_pieces, pieces_of
from lsmodels.formula.values import Levels, Unusable
from lsmodels.storage.declaration import stored

T = TypeVar("T")

NO_VALUES = "the column has no values that aren't missing, so this can't be computed"


@stored("Memory", "states", "levels", "kinds", "returns")
@dataclass(frozen=True, eq=False)
class TransformState:
    """This is all that evaluating a formula has learnt from the training rows. An `Evaluator` fills its dicts."""

    states: dict[str, Array] = field(default_factory=dict)  # centres, knots and so on; "poly(x, 2)#1" is a call's first
    levels: dict[str, Levels] = field(default_factory=dict)  # of each factor, by its label
    # These two are None in a fit that was saved before they were kept.
    kinds: dict[str, str] | None = None  # what each column held: numbers, dates in some zone, and so on
    returns: dict[str, tuple[str, ...]] | None = None  # the `returned_kind` of each call of a function from `env`

    @staticmethod
    def starting_from(earlier: "TransformState | None", kinds: dict[str, str]) -> "TransformState":
        """Return a state to learn into. Transforms keep what they learnt in `earlier`, and levels are learnt anew."""
        if earlier is None:
            return TransformState(kinds=kinds, returns={})
        return TransformState(states=dict(earlier.states), kinds=kinds, returns=dict(earlier.returns or {}))


class Sample(Protocol):
    """A sample is the finite values of a column in the training rows, which may lie in several partitions."""

    def fold(self, reduce: Callable[[Array], T], merge: Callable[[T, T], T]) -> T:
        """Return the result of reducing each piece of the values, perhaps in threads, and merging these in order."""

    def fold_resuming(self, reduce: Callable[[Array, list[Array]], T], merge: Callable[[T, T], T]) -> T:
        """Fold, and give `reduce` with each piece a list in which to leave its work for the next such fold.

        It may find that list empty again, and must then start afresh.
        """

    def values(self) -> Array:
        """Return all the values at once, not to be written to, which data in partitions refuses."""


class InMemorySample:
    """This is the `Sample` of a column that is all in memory."""

    def __init__(self, values: Array) -> None:
        is_finite = np.isfinite(values)
        self._finite: Array = values if is_finite.all() else values[is_finite]
        self._pieces: list[tuple[Array, list[Array]]] = [(self._finite[at], []) for at in pieces_of(len(self._finite))]

    def fold(self, reduce: Callable[[Array], T], merge: Callable[[T, T], T]) -> T:
        return self.fold_resuming(lambda values, _: reduce(values), merge)

    def fold_resuming(self, reduce: Callable[[Array, list[Array]], T], merge: Callable[[T, T], T]) -> T:
        return functools.reduce(merge, map_pieces(lambda piece: reduce(*piece), self._pieces))

    def values(self) -> Array:
        if not len(self._finite):
            raise Unusable(NO_VALUES)
        return self._finite


@dataclass(eq=False)
class TransformLearner:
    """This gives one call of a transform its states, which are told apart by the order in which it asks for them."""

    label: str  # of the call, such as "poly(x, 2)"
    states: dict[str, Array]  # the `states` of the fit's `TransformState`
    may_store: bool  # whether a newly learnt state is added to them
    sample_of: Callable[[int], Sample]  # gives the sample of the call's argument in some position
    warn: Callable[[str], None]
    states_recalled: int = 0

    def recall(self, learn: Callable[[Sample], ArrayLike], argument: int = 0) -> Array:
        """Return the call's next state. If there is none yet, `learn` makes it from the sample of an argument."""
        self.states_recalled += 1
        key = f"{self.label}#{self.states_recalled}"
        if key in self.states:
            return self.states[key]
        state = np.atleast_1d(np.asarray(learn(self.sample_of(argument)), dtype=float))
        if self.may_store:
            self.states[key] = state
        return state

    def caution(self, text: str) -> None:
        """Have a warning given, in which `text` goes on from "In poly(x, 2), "."""
        self.warn(f"In {self.label}, {text}")
