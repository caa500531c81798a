"""What to tell a user who calls a function that formulas don't have."""

import difflib
from collections.abc import Iterable

from lsmodels.formula.functions import canonical

# A name this like a known one is taken for a slip. It allows one wrong letter in five, but none in three or four,
# where another letter usually makes another function: lag and log, cot and cos.
LEAST_LIKENESS = 0.8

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


def _misspelt(name: str, known: Iterable[str]) -> str | None:
    by_lower = {other.lower(): other for other in known}
    name = name.lower()[:200]
    swaps = (name[:at] + name[at + 1] + name[at] + name[at + 2 :] for at in range(len(name) - 1))
    matches = difflib.get_close_matches(name, by_lower, 1, LEAST_LIKENESS) or [s for s in swaps if s in by_lower]
    return by_lower[matches[0]] if matches else None


def unknown_function(name: str, known: Iterable[str]) -> str:
    start, name = f"there is no function {name!r} in formulas", canonical(name)
    if name in _INSTEAD:
        return f"{start}; {_INSTEAD[name]}"
    if near := _misspelt(name, known):
        return f"{start}; did you mean {near!r}? Pass your own in env="
    return f"{start}; pass your own in env="
