"""What to tell a user who calls a function that formulas don't have."""

import difflib
from collections.abc import Iterable

from lsmodels.formula.functions.names import canonical

# A name this like a known one is taken for a slip. It allows one wrong letter in five, but none in three or four,
# where another letter usually makes another function: lag and log, cot and cos.
LEAST_LIKENESS = 0.8
LETTERS_COMPARED = 200  # this bounds the time of the search, whatever the length of the name

_ACROSS_ROWS = "a formula treats each row by itself, so make the column first, as with {}"
_INSTEAD = {
    **dict.fromkeys(("lag", "Lag", "L", "lead", "shift"), _ACROSS_ROWS.format("data['x'].shift()")),
    **dict.fromkeys(("diff", "d"), _ACROSS_ROWS.format("data['x'].diff()")),
    **{name: _ACROSS_ROWS.format(f"data['x'].{name}()") for name in ("cumsum", "cumprod", "cummax", "cummin", "rank")},
    **dict.fromkeys(("s", "te", "ti", "lo", "rcs", "pspline"), "for a smooth term write ns(x, df = 4)"),
    **dict.fromkeys(("as.Date", "as.POSIXct"), "convert a column with pd.to_datetime, and quote a date: '2024-03-07'"),
    **dict.fromkeys(("expit", "invlogit", "logistic", "sigmoid"), "the inverse of the logit is plogis()"),
    "logit": "the logit is qlogis()",
    "probit": "the probit is qnorm()",
    "ln": "the natural logarithm is log()",
    "i": "write factor(g) for categories, or I() for arithmetic",
}


def unknown_function(name: str, known: Iterable[str]) -> str:
    """Return the message for a call of `name`, with what to write instead or the known name that it may misspell."""
    opening = f"there is no function {name!r} in formulas"
    name = canonical(name)
    if name in _INSTEAD:
        return f"{opening}; {_INSTEAD[name]}"
    if intended := _intended_name(name, known):
        return f"{opening}; did you mean {intended!r}? Pass your own in env="
    return f"{opening}; pass your own in env="


def _intended_name(name: str, known: Iterable[str]) -> str | None:
    """Return a known name that is very like `name`, or else one that has two neighbouring letters swapped."""
    by_lower_case = {candidate.lower(): candidate for candidate in known}
    name = name.lower()[:LETTERS_COMPARED]
    if alike := difflib.get_close_matches(name, by_lower_case, n=1, cutoff=LEAST_LIKENESS):
        return by_lower_case[alike[0]]
    for first in range(len(name) - 1):
        swapped = name[:first] + name[first + 1] + name[first] + name[first + 2 :]
        if swapped in by_lower_case:
            return by_lower_case[swapped]
    return None
