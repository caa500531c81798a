"""The functions that make factors, rearrange their levels or choose their contrasts."""

from dataclasses import replace

import numpy as np

from lsmodels.common import each_of, listing
from lsmodels.formula.functions.names import CONTRASTS
from lsmodels.formula.tree import quote_name
from lsmodels.formula.values import (
    Columns,
    Contrast,
    Factor,
    Levels,
    Unusable,
    Value,
    as_factor,
    column,
    from_codes,
    level_label,
    members,
    numeric,
    true_or_false,
    whole_number,
)

MOST_COMBINATIONS = 1_000_000  # `interaction` makes a label for every combination of levels, whether it occurs or not
MISSING_LEVEL = "NA"
LARGEST_BASE = 10**9  # any large bound serves: the position is checked against the levels when the factor is coded


def make_factor(x: Value, levels: Value = None, labels: Value = None, ordered: Value = None) -> Factor:
    """Return R's `factor`. `levels` chooses the levels and their order, and `labels` renames them."""
    factor = as_factor(x)
    if levels is not None:
        chosen = tuple(map(level_label, members(levels)))
        if len(set(chosen)) < len(chosen):
            raise Unusable("a level is listed twice")
        factor = factor.recode(Levels(chosen, ordered=factor.levels.ordered))
    is_ordered = factor.levels.ordered if ordered is None else true_or_false(ordered, "ordered")
    if labels is not None:
        new_labels = [level_label(label) for label in members(labels)]
        if len(new_labels) != len(factor.labels):
            raise Unusable(
                f"labels needs one entry for {each_of(len(factor.labels), 'level')} ({listing(factor.labels)}), "
                f"but has {len(new_labels)}"
            )
        factor = from_codes(factor.codes, new_labels, "declared")
    return replace(factor, levels=Levels(factor.labels, "declared", is_ordered))


def make_ordered(x: Value, levels: Value = None, labels: Value = None) -> Factor:
    """Return R's `ordered`: a factor whose levels have an order."""
    return make_factor(x, levels, labels, ordered=True)


def as_character(x: Value) -> Factor:
    """Return R's `as.character`: an unordered factor whose levels are sorted as text."""
    factor = as_factor(x)
    return factor.recode(Levels(tuple(sorted(factor.labels))))


def relevel(x: Value, ref: Value) -> Factor:
    """Return the factor with `ref` as its first level. It is a label, or a position counted from 1."""
    factor = as_factor(x)
    if factor.levels.ordered:
        raise Unusable("relevel() is for unordered factors; reorder this one with factor(g, levels = ...)")
    if isinstance(ref, str):
        reference = ref
    else:
        position = whole_number(ref, "ref, unless it is a level in quotes,", 1, len(factor.labels))
        reference = factor.labels[position - 1]
    if reference not in factor.labels:
        raise Unusable(f"{reference!r} is not among the levels {listing(factor.labels)}")
    others = [label for label in factor.labels if label != reference]
    return factor.recode(Levels((reference, *others)))


def interaction(first: Value, *others: Value, sep: Value = ".", drop: Value = True) -> Factor:
    """Return a factor of all the possible combinations of levels, the first factor varying fastest.

    R's `drop` is accepted and ignored, since a model drops the levels that don't occur in any case.
    """
    combined = as_factor(first)
    for factor in map(as_factor, others):
        if len(combined.labels) * len(factor.labels) > MOST_COMBINATIONS or len(combined.codes) != len(factor.codes):
            raise Unusable("interaction() takes columns with up to a million combinations of levels")
        codes = combined.codes + factor.codes.astype(np.int64) * len(combined.labels)
        missing = (combined.codes < 0) | (factor.codes < 0)
        labels = [f"{fast}{sep}{slow}" for slow in factor.labels for fast in combined.labels]
        combined = from_codes(np.where(missing, -1, codes), labels, "declared")
    return combined


def paste(first: Value, *others: Value, sep: Value = " ") -> Factor:
    """Return R's `paste` of columns and text, as a factor. A row with a missing value stays missing."""
    pieces = (first, *others)
    rows = next((len(piece.codes) for piece in pieces if isinstance(piece, Factor)), None)
    if rows is None:
        raise Unusable("paste() needs a column")
    factors = [Factor(np.zeros(rows, np.int32), Levels((p,))) if isinstance(p, str) else p for p in pieces]
    joined = interaction(*factors, sep=sep)
    return from_codes(joined.codes, joined.labels, "text")


def with_missing_level(x: Value, ifany: Value = False) -> Factor:
    """Return R's `addNA`: a factor whose last level, NA, holds the missing rows. A model drops it if there are none."""
    factor = as_factor(x)
    if MISSING_LEVEL in factor.labels:
        raise Unusable(f"the factor has a level {MISSING_LEVEL!r} already")
    known = len(factor.known_labels)  # levels that new rows bring must not move this one
    labels = (*factor.labels[:known], MISSING_LEVEL, *factor.labels[known:])
    extended = factor.recode(Levels(labels, ordered=factor.levels.ordered))
    return replace(extended, codes=np.where(extended.codes < 0, labels.index(MISSING_LEVEL), extended.codes))


def as_vector(x: Value) -> Value:
    """Return R's `as.vector`, which turns a factor into text, and a matrix of one column into that column."""
    if isinstance(x, Factor):
        return x.recode(Levels(tuple(sorted(x.labels)), "text"))
    return numeric(x) if isinstance(x, Columns) else x


def with_contrast(
    data: Value,
    contrast: Value = None,
    levels: Value = None,
    *,
    contr: Value = None,
    how_many: Value = None,
    base: Value = None,
) -> Factor:
    """Return `C()`: a factor that carries its contrast.

    patsy's arguments are `contrast` and `levels`. R's are `contr`, `how.many` and `base`, so a number in the third
    place is how many columns to keep.
    """
    if isinstance(levels, float) and how_many is None:
        levels, how_many = None, levels
    chosen = _as_contrast(contr if contrast is None else contrast)
    if base is not None:
        if chosen is not None and chosen.kind not in ("treatment", "Treatment"):
            raise Unusable("only treatment contrasts have a base")
        chosen = contr_treatment(base=base)
    if how_many is not None:
        count = whole_number(how_many, "how.many", 1, LARGEST_BASE)
        chosen = replace(chosen or Contrast("default"), how_many=count, numbered=True)
    return replace(make_factor(data, levels), contrast=chosen)


def _as_contrast(given: Value) -> Contrast | None:
    """Return the second argument of `C()`, which may also be a name in quotes, or columns of numbers."""
    if isinstance(given, Contrast | None):
        return given
    if isinstance(given, str) and given in CONTRASTS:
        return Contrast(CONTRASTS[given])
    if isinstance(given, tuple | np.ndarray):
        return Contrast("given", columns=(tuple(column(given).tolist()),))
    if isinstance(given, Columns):
        is_named = all(name == quote_name(name) for name in given.names)  # `cbind` names others by their expression
        names = given.names if is_named else ()
        return Contrast("given", columns=tuple(map(tuple, given.values.T.tolist())), names=names)
    raise Unusable("the contrast must be treatment, sum, helmert, poly or SAS, or numbers as in c(-1, 0, 1)")


def contr_treatment(n: Value = None, base: Value = 1.0) -> Contrast:
    """Return R's `contr.treatment`, whose `base` counts from 1. The factor tells the number of levels, not `n`."""
    return Contrast("treatment", whole_number(base, "base", 1, LARGEST_BASE) - 1, numbered=True)
