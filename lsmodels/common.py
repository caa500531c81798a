"""Small pieces that every layer uses: array types, lazy attributes, argument checks and progress bars."""

import difflib
import math
import sys
from collections.abc import Callable, Collection, Iterable, Sequence
from numbers import Integral, Real
from typing import Any, Generic, Self, TypeVar, overload

from numpy.typing import NDArray

from lsmodels.errors import ModelError

# An array may hold numbers, positions or flags. Its dtype is left open because NumPy's annotations lose track of it in
# ordinary arithmetic, and differently from one release to the next.
Array = NDArray[Any]
# A dense array, a SciPy sparse array or, for iterative solvers, a LinearOperator. SciPy has no annotations, so a union
# of these would check no more than this does.
Matrix = Any
T = TypeVar("T")

ROUNDOFF = 2.0**-53  # the largest relative error of rounding a number to a double

LONGEST_NAME = 200  # characters; comparing longer ones is slow, and nobody types them by hand
LEAST_LIKENESS = 0.5  # the share of their characters that two names must have in common, for one to be suggested
PROGRESS_DELAY = 1.0  # seconds; quicker work shows no bar


class lazy(Generic[T]):
    """An attribute computed on first use, and then kept in the instance's `__dict__`.

    `functools.cached_property` shares one lock among all instances before Python 3.12, which would make fits in
    different threads wait for each other.
    """

    def __init__(self, compute: Callable[..., T]) -> None:
        self.compute = compute
        self.__doc__ = compute.__doc__

    @overload
    def __get__(self, instance: None, owner: type | None = None) -> Self: ...
    @overload
    def __get__(self, instance: object, owner: type | None = None) -> T: ...
    def __get__(self, instance: object, owner: type | None = None) -> Self | T:
        if instance is None:
            return self
        value = self.compute(instance)
        instance.__dict__[self.compute.__name__] = value
        return value


# Messages.


def listing(names: Sequence[str], most: int = 6) -> str:
    """Return names for a message, cut short after `most` of them: "a, b and 3 more"."""
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, whose plural must end in a plain s: "1 row", "1,200 rows"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def closest(name: str, known: Iterable[str]) -> str | None:
    """Return the known name that `name` most likely misspells, or None if none is much like it."""
    by_lower_case = {other.lower(): other for other in known if len(other) < LONGEST_NAME}
    matches = difflib.get_close_matches(name.lower()[:LONGEST_NAME], by_lower_case, n=1, cutoff=LEAST_LIKENESS)
    return by_lower_case[matches[0]] if matches else None


# Checks of users' arguments. Each raises a ModelError that calls the argument `name`.


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Require one of the choices, which may be strings, whole numbers, flags or None."""
    comparable = value is None or isinstance(value, str | Integral)  # an array, for one, can't be looked up
    if not comparable or value not in choices:
        raise ModelError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def check_count(name: str, value: object, least: int = 1) -> None:
    """Require a whole number of at least `least`. True and False are not counts."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ModelError(f"{name} must be a whole number of at least {least}, not {value!r}")


def check_fraction(name: str, value: object) -> None:
    """Require a number strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ModelError(f"{name} must lie strictly between 0 and 1, not {value!r}")


def check_size(name: str, value: object, *, zero: bool = False) -> None:
    """Require a finite positive number, or also allow `zero`."""
    if not isinstance(value, Real) or not 0 <= float(value) < math.inf or (value == 0 and not zero):
        wanted = "non-negative" if zero else "positive"
        raise ModelError(f"{name} must be a {wanted} number, not {value!r}")


# The console.


def on_terminal() -> bool:
    """Return whether standard error is a terminal. It may also be None, or a stand-in that can only write."""
    isatty = getattr(sys.stderr, "isatty", None)
    return isatty is not None and bool(isatty())


def progress(items: Iterable[T], label: str, total: int | None = None) -> Iterable[T]:
    """Return the items, with a progress bar if they take a while and standard error is a terminal."""
    if not on_terminal():
        return items
    from tqdm import tqdm

    with_bar: Iterable[T] = tqdm(items, desc=label, total=total, delay=PROGRESS_DELAY, leave=False)
    return with_bar


def printable(text: str) -> str:
    """Return the text with escapes for the characters that the console's encoding lacks."""
    if text.isascii():
        return text
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)
