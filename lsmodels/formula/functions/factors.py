"""The functions that make factors, rearrange their levels or choose their contrasts."""

from dataclasses import replace

import numpy as np

from lsmodels.common import listing
from lsmodels.formula.functions.names import CONTRASTS
from lsmodels.formula.values import (
    Contrast,
    Factor,
    Levels,
    Unusable,
    Value,
    as_factor,
    from_codes,
    level_label,
    members,
    true_or_false,
    whole_number,
)

MOST_COMBINATIONS = 1_000_000  # `interaction` makes a label for every combination of levels, whether it occurs or not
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
            raise Unusable(f"there are {len(new_labels)} labels for the levels {listing(factor.labels)}")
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
        raise Unusable("relevel() is for unordered factors")
    if isinstance(ref, str):
        reference = ref
    else:
        position = whole_number(ref, "a numeric ref is the level's position, and", 1, len(factor.labels))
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


def with_contrast(
    data: Value, contrast: Value = None, levels: Value = None, contr: Value = None, base: Value = None
) -> Factor:
    """Return `C()`: a factor that carries its contrast. patsy says `contrast` and `levels`, R `contr` and `base`."""
    if contrast is None:
        contrast = contr
    if isinstance(contrast, str) and contrast in CONTRASTS:
        contrast = Contrast(CONTRASTS[contrast])
    if base is not None:
        contrast = contr_treatment(base=base)
    if not isinstance(contrast, Contrast | None):
        raise Unusable("the contrast must be Treatment, Sum, Helmert or Poly")
    return replace(make_factor(data, levels), contrast=contrast)


def contr_treatment(n: Value = None, base: Value = 1.0) -> Contrast:
    """Return R's `contr.treatment`, whose `base` counts from 1. The factor tells the number of levels, not `n`."""
    return Contrast("treatment", whole_number(base, "base", 1, LARGEST_BASE) - 1)
