"""The functions of the formula language that need nothing but their arguments."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy import special

from lsmodels.common import listing
from lsmodels.formula.operators import LONGEST_SEQUENCE, elementwise, logical, power, sequence
from lsmodels.formula.values import (
    Contrast,
    Factor,
    Levels,
    Logical,
    Unusable,
    as_factor,
    column,
    flag,
    from_codes,
    items,
    level_label,
    numeric,
    parses,
    whole,
)

MATHEMATICS: dict[str, Callable[[Any], Any]] = {
    "abs": np.abs,
    "sign": np.sign,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "expm1": np.expm1,
    "log": np.log,
    "log1p": np.log1p,
    "log2": np.log2,
    "log10": np.log10,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "asinh": np.arcsinh,
    "acosh": np.arccosh,
    "atanh": np.arctanh,
    "sinpi": lambda x: special.sindg(180 * x),
    "cospi": lambda x: special.cosdg(180 * x),
    "floor": np.floor,
    "ceiling": np.ceil,
    "trunc": np.trunc,
    "square": np.square,
    "cbrt": np.cbrt,
    "gamma": special.gamma,
    "lgamma": special.gammaln,
    "digamma": special.digamma,
    "trigamma": lambda x: special.zeta(2, x),
    "factorial": lambda x: special.gamma(x + 1),
    "lfactorial": lambda x: special.gammaln(x + 1),
    "plogis": special.expit,
    "qlogis": special.logit,
    "pnorm": special.ndtr,
    "qnorm": special.ndtri,
    "dnorm": lambda x: np.exp(-0.5 * x * x) / math.sqrt(2 * math.pi),
}

# NumPy's and patsy's names for the same functions; "np." may stand before any name.
_SYNONYMS = {
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2")},
    "absolute": "abs",
    "fabs": "abs",
    "ceil": "ceiling",
    "minimum": "pmin",
    "maximum": "pmax",
    "where": "ifelse",
    "isnan": "is.na",
    "as.factor": "factor",
    "as.ordered": "ordered",
    "as.double": "as.numeric",
}

CONTRASTS = {
    spelling: kind
    for kind in ("treatment", "sum", "helmert", "poly", "SAS", "diff")
    for spelling in (kind, kind.capitalize(), kind.lower(), f"contr.{kind}")
}


def canonical(name: str) -> str:
    for prefix in ("np.", "numpy.", "base::", "stats::", "splines::"):
        name = name.removeprefix(prefix)
    return _SYNONYMS.get(name, name)


def _of_one(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda x: elementwise(function, x)


def _of_two(function: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda x, y: elementwise(function, x, y)


def _of_many(function: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return lambda x, *rest: reduce(_of_two(function), rest, elementwise(np.positive, x))


def _log(x: Any, base: Any = None) -> Any:
    if base is None:
        return elementwise(np.log, x)
    if isinstance(base, float) and base in (2, 10):
        return elementwise(np.log2 if base == 2 else np.log10, x)
    return elementwise(lambda a, b: np.log(a) / np.log(b), x, base)


def _significant(digits: int, x: Any) -> Any:
    return np.vectorize(lambda value: float(f"{value:.{digits - 1}e}"), otypes=[float])(x)


def _combine(*values: Any) -> tuple[Any, ...]:
    combined = tuple(item for value in values for item in items(value))
    if len(combined) > LONGEST_SEQUENCE:
        raise Unusable(f"c() takes at most {LONGEST_SEQUENCE:,} members")
    return combined


def _ifelse(test: Any, yes: Any, no: Any) -> Any:
    if not any(isinstance(branch, str | Factor) for branch in (yes, no)):
        chosen = elementwise(lambda t, a, b: np.where(np.isnan(t), np.nan, np.where(t != 0, a, b)), test, yes, no)
        both_logical = all(isinstance(branch, bool | Logical) for branch in (yes, no))
        return Logical(chosen) if both_logical and np.ndim(chosen) == 1 else chosen
    truth = column(test)
    first, second = (_constant_factor(branch, len(truth)) for branch in (yes, no))
    moved = np.where(second.codes < 0, -1, second.codes + len(first.labels))
    codes = np.where(np.isnan(truth), -1, np.where(truth != 0, first.codes, moved))
    joined = from_codes(codes, first.labels + second.labels, "text")
    return replace(joined, levels=Levels(joined.labels))


def _constant_factor(value: Any, rows: int) -> Factor:
    if isinstance(value, float) and math.isnan(value):
        return Factor(np.full(rows, -1), Levels(()))
    if isinstance(value, str | float | bool):
        return Factor(np.zeros(rows, dtype=np.int32), Levels((level_label(value),)))
    factor = as_factor(value)
    if len(factor.codes) != rows:
        raise Unusable("the operands differ in length")
    return factor


def _factor(x: Any, levels: Any = None, labels: Any = None, ordered: Any = None) -> Factor:
    factor = as_factor(x)
    if levels is not None:
        names = tuple(map(level_label, items(levels)))
        if len(set(names)) < len(names):
            raise Unusable("a level is listed twice")
        factor = factor.recode(Levels(names, ordered=factor.levels.ordered))
    is_ordered = factor.levels.ordered if ordered is None else flag(ordered, "ordered")
    if labels is not None:
        if len(items(labels)) != len(factor.labels):
            raise Unusable(f"there are {len(items(labels))} labels for the levels {listing(factor.labels)}")
        factor = from_codes(factor.codes, list(map(level_label, items(labels))), "declared")
    return replace(factor, levels=Levels(factor.labels, "declared", is_ordered))


def _relevel(x: Any, ref: Any) -> Factor:
    factor = as_factor(x)
    if factor.levels.ordered:
        raise Unusable("relevel() is for unordered factors")
    if isinstance(ref, str):
        first = ref
    else:
        first = factor.labels[whole(ref, "a numeric ref is the level's position, and", 1, len(factor.labels)) - 1]
    if first not in factor.labels:
        raise Unusable(f"{first!r} is not among the levels {listing(factor.labels)}")
    return factor.recode(Levels((first, *(label for label in factor.labels if label != first))))


def _coded(data: Any, contrast: Any = None, levels: Any = None, contr: Any = None, base: Any = None) -> Factor:
    """R's and patsy's `C()`."""
    contrast = contr if contrast is None else contrast
    if isinstance(contrast, str) and contrast in CONTRASTS:
        contrast = Contrast(CONTRASTS[contrast])
    if base is not None:
        contrast = Contrast("treatment", whole(base, "base", 1, 10**9) - 1)
    if not isinstance(contrast, Contrast | None):
        raise Unusable("the contrast must be Treatment, Sum, Helmert or Poly")
    return replace(_factor(data, levels), contrast=contrast)


def interaction(first: Any, *others: Any, sep: Any = ".", drop: Any = True) -> Factor:
    """The combinations of levels that are possible, the first factor varying fastest."""
    joined = as_factor(first)
    for other in map(as_factor, others):
        if len(joined.labels) * len(other.labels) > 1_000_000 or len(joined.codes) != len(other.codes):
            raise Unusable("interaction() takes columns with up to a million combinations of levels")
        codes = joined.codes + other.codes.astype(np.int64) * len(joined.labels)
        labels = [f"{a}{sep}{b}" for b in other.labels for a in joined.labels]
        joined = from_codes(np.where((joined.codes < 0) | (other.codes < 0), -1, codes), labels, "declared")
    return joined


def _as_numeric(x: Any) -> Any:
    if not isinstance(x, Factor):
        return elementwise(np.positive, x)
    if x.levels.origin == "text":
        return x.by_level([float(label) if parses(label) else np.nan for label in x.labels])
    return x.by_level(np.arange(1, len(x.labels) + 1))


def _as_character(x: Any) -> Factor:
    factor = as_factor(x)
    return factor.recode(Levels(tuple(sorted(factor.labels))))


FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: _of_one(function) for name, function in MATHEMATICS.items()},
    "log": _log,
    "atan2": _of_two(np.arctan2),
    "power": _of_two(power),
    "beta": _of_two(special.beta),
    "lbeta": _of_two(special.betaln),
    "choose": _of_two(special.binom),
    "pmin": _of_many(np.minimum),
    "pmax": _of_many(np.maximum),
    "clip": lambda x, low, high: elementwise(np.clip, x, low, high),
    "round": lambda x, digits=0.0: elementwise(lambda a: np.round(a, whole(digits, "digits", -300, 300)), x),
    "signif": lambda x, digits=6.0: elementwise(partial(_significant, whole(digits, "digits", 1, 17)), x),
    "I": lambda x: x,
    "offset": lambda x: numeric(x),
    "c": _combine,
    "seq": sequence,
    "ifelse": _ifelse,
    "is.na": lambda x: logical(x.codes < 0 if isinstance(x, Factor) else np.isnan(numeric(x))),
    "as.numeric": _as_numeric,
    "as.integer": lambda x: elementwise(np.trunc, _as_numeric(x)),
    "as.logical": lambda x: logical(numeric(x) != 0, np.isnan(numeric(x))),
    "as.character": _as_character,
    "factor": _factor,
    "ordered": lambda x, levels=None, labels=None: _factor(x, levels, labels, True),
    "relevel": _relevel,
    "interaction": interaction,
    "C": _coded,
    "Treatment": lambda reference=None: Contrast("treatment", reference),
    "contr.treatment": lambda n=None, base=1.0: Contrast("treatment", whole(base, "base", 1, 10**9) - 1),
    "Sum": lambda: Contrast("sum"),
    "Helmert": lambda: Contrast("helmert"),
    "Diff": lambda: Contrast("diff"),
    "Poly": lambda: Contrast("poly"),
    "contr.sum": lambda n: Contrast("sum"),
    "contr.helmert": lambda n: Contrast("helmert"),
    "contr.poly": lambda n: Contrast("poly"),
}

# These take their first argument (all, for `interaction`) as a factor.
TAKE_FACTORS = {"factor", "ordered", "relevel", "interaction", "C", "as.character"}
