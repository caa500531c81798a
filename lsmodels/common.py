"""Small pieces that every layer uses: array types, lazy attributes, argument checks and progress bars."""

import difflib
import sys
from collections.abc import Callable, Collection, Iterable, Sequence
from numbers import Integral, Real
from typing import Any, Generic, TypeVar

from numpy.typing import NDArray

from lsmodels.errors import ModelError

Array = NDArray[Any]
Matrix = Any  # a dense array, a SciPy sparse array or, for iterative solvers, a LinearOperator
T = TypeVar("T")

ROUNDOFF = 2.0**-53


class lazy(Generic[T]):
    """An attribute computed on first use.

    `functools.cached_property` shares one lock among all instances before Python 3.12, which would make fits in
    different threads wait for each other.
    """

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self.compute = compute
        self.__doc__ = compute.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> T:
        if instance is None:
            return self  # type: ignore[return-value]
        value = instance.__dict__[self.compute.__name__] = self.compute(instance)
        return value


def listing(names: Sequence[str], most: int = 6) -> str:
    """Names for a message, cut short when there are many."""
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def closest(name: str, known: Iterable[str]) -> str | None:
    """The known name that `name` most likely misspells."""
    by_lower = {other.lower(): other for other in known if len(other) < 200}
    matches = difflib.get_close_matches(name.lower()[:200], by_lower, n=1, cutoff=0.5)
    return by_lower[matches[0]] if matches else None


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    if not (value is None or isinstance(value, str | Integral)) or value not in choices:
        raise ModelError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def check_count(name: str, value: Any, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ModelError(f"{name} must be a whole number of at least {least}, not {value!r}")


def check_fraction(name: str, value: Any) -> None:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ModelError(f"{name} must lie strictly between 0 and 1, not {value!r}")


def check_size(name: str, value: Any, *, zero: bool = False) -> None:
    if not isinstance(value, Real) or not 0 <= float(value) < float("inf") or (value == 0 and not zero):
        raise ModelError(f"{name} must be a {'non-negative' if zero else 'positive'} number, not {value!r}")


def on_terminal() -> bool:
    return bool(getattr(sys.stderr, "isatty", bool)())


def progress(items: Iterable[T], label: str, total: int | None = None) -> Iterable[T]:
    """The items, with a progress bar once they have taken a second, if standard error is a terminal."""
    if not on_terminal():
        return items
    from tqdm import tqdm

    return tqdm(items, desc=label, total=total, delay=1.0, leave=False)


def printable(text: str) -> str:
    """With escapes for what the console's encoding lacks."""
    if text.isascii():
        return text
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)
