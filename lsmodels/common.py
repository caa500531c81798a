"""Small pieces that every layer uses: array types, lazy attributes, argument checks and progress bars."""

import math
import os
import re
import sys
from collections.abc import Callable, Collection, Iterable, Sequence, Sized
from numbers import Integral, Real
from typing import Any, Generic, Self, SupportsFloat, TypeVar, overload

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
# What a slip of the fingers costs. A wrong letter makes another word more often than a missing, extra or swapped one
# does (min and max), and a change to the first letter nearly always does (height and weight, age and wage).
SLIP_COST = 2
WRONG_LETTER_COST = 3
FIRST_LETTER_FACTOR = 2
SHORT_NAME = 3  # letters; one more or another makes a new word of these (lag and log), unless it is a doubled one
LONG_NAME = 8  # letters; from here on a name may have two slips, if neither is a wrong letter
PROGRESS_DELAY = 1.0  # seconds; quicker work shows no bar
PLURALS = {
    "is": "are",
    "isn't": "aren't",
    "was": "were",
    "has": "have",
    "does": "do",
    "doesn't": "don't",
    "it": "they",  # as a subject; the object needs "them" spelled out
    "It": "They",
    "its": "their",
    "Its": "Their",
    "this": "these",
    "that": "those",
}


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
    """Return names for the end of a message or for a heading, cut short after `most` of them: "a, b and 3 more"."""
    shown = ", ".join(names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def joined(names: Sequence[str], most: int = 6, last: str = "and") -> str:
    """Return names for the middle of a sentence: "a", "a and b", "a, b and c", or after `most` "a, b and 3 more"."""
    words = list(names) if len(names) <= most else [*names[:most], f"{len(names) - most:,} more"]
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else "".join(words)


def agree(subject: SupportsFloat | Sized, singular: str, plural: str | None = None) -> str:
    """Return the words that agree with a count, or with the number of items in a list.

    The verbs and pronouns in PLURALS need no `plural`: `agree(names, "is")`. Anything else is taken for a noun, whose
    last word is made plural: `agree(2, "held-out class")`. So other verbs need both forms: `agree(n, "lies", "lie")`.
    """
    count = len(subject) if isinstance(subject, Sized) else subject
    if count == 1:
        return singular
    if plural is not None:
        return plural
    if singular in PLURALS:
        return PLURALS[singular]
    if re.search(r"[^aeiou]y$", singular):
        return f"{singular[:-1]}ies"
    return f"{singular}es" if singular.endswith(("s", "x", "ch", "sh")) else f"{singular}s"


def counted(count: int, noun: str, plural: str | None = None) -> str:
    """Return a count with its noun: "1 row", "1,200 rows", "3 classes". An irregular noun needs its `plural`."""
    return f"{count:,} {agree(count, noun, plural)}"


def each_of(count: int, noun: str) -> str:
    """Return "each of the 30 rows", or "the only row"."""
    return f"the only {noun}" if count == 1 else f"each of the {counted(count, noun)}"


def closest(name: str, known: Iterable[str]) -> str | None:
    """Return the known name that `name` misspells or abbreviates, or None unless just one is likely to be meant.

    Case and punctuation don't count. Names with different digits, such as x2 and x3, are different things.
    """
    typed = _letters_and_digits(name)
    if not typed or len(name) >= LONGEST_NAME:
        return None
    spellings = {other: _letters_and_digits(other) for other in known if len(other) < LONGEST_NAME}
    digits = re.findall(r"\d", typed)
    costs = {
        other: _misspelling_cost(typed, spelling)
        for other, spelling in spellings.items()
        if re.findall(r"\d", spelling) == digits
    }
    least = min(costs.values(), default=math.inf)
    if least < math.inf:
        likely = [other for other, cost in costs.items() if cost == least]
    else:
        likely = [other for other in costs if len(typed) > SHORT_NAME and spellings[other].startswith(typed)]
    if len(likely) > 1 and len({spellings[other] for other in likely}) == 1:  # as with Bootstrap and bootstrap
        likely = [other for other in likely if other[0] == name[0]]
    return likely[0] if len(likely) == 1 else None


def _letters_and_digits(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def _misspelling_cost(typed: str, meant: str) -> float:
    """Return the cost of the slips that make `typed` of `meant`; infinite if they are too many for its length."""
    length = max(len(typed), len(meant))
    if length > SHORT_NAME:
        return _cost_of_slips(typed, meant, 2 * SLIP_COST if length >= LONG_NAME else WRONG_LETTER_COST)
    if set(typed) != set(meant):
        return math.inf
    return _cost_of_slips(typed, meant, SLIP_COST)


def _cost_of_slips(typed: str, meant: str, allowance: int, *, at_start: bool = True) -> float:
    """Return the least cost of the slips that make one text of the other; infinite if it is over the allowance."""
    if typed == meant:
        return 0
    shared = len(os.path.commonprefix([typed, meant]))
    typed, meant = typed[shared:], meant[shared:]
    factor = FIRST_LETTER_FACTOR if at_start and not shared else 1
    slips = [
        (factor * SLIP_COST, typed[1:], meant),
        (factor * SLIP_COST, typed, meant[1:]),
        (factor * WRONG_LETTER_COST, typed[1:], meant[1:]),
    ]
    if typed[:2] == meant[:2][::-1]:
        slips.append((SLIP_COST, typed[2:], meant[2:]))
    totals = (
        cost + _cost_of_slips(typed_rest, meant_rest, allowance - cost, at_start=False)
        for cost, typed_rest, meant_rest in slips
        if cost <= allowance
    )
    return min(totals, default=math.inf)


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
