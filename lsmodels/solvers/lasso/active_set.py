"""The minimum of a quadratic plus an elastic net's penalty, by active sets (Osborne, Presnell and Turlach 2000).

Once it is known which coefficients are zero, and what signs the others have, the objective is a plain quadratic, whose
minimum is one linear solve away. So each round guesses those signs, solves, and goes as far as lowers the objective.
Many coefficients may enter or leave in a round. From the solution for a nearby penalty one or two rounds are usual.

The objective falls in every round. After a coefficient has left, none enters until the rest are at their minimum, so no
set of signs is finished twice, and the search ends.
"""

import numpy as np

from lsmodels.common import ROUNDOFF, Array
from lsmodels.solvers.lasso.curvature import ColumnProducts
from lsmodels.solvers.lasso.penalty import ColumnPenalty

GRADIENT_ROUNDING = 16 * ROUNDOFF  # of the terms of H·coef
LEAST_ENTERING = 8  # at most as many enter in a round as are in already, or else this many
# A guard only: each coefficient seldom enters more than once or twice.
LEAST_ROUNDS, ROUNDS_PER_COLUMN = 200, 10
TRIED_SHARES = (1.0, 0.5, 0.125)  # of a step that would change several signs, with those coefficients left at zero


def most_urgent(columns: Array, excess: Array, penalty: ColumnPenalty, most: int) -> Array:
    """Return those of the columns whose gradients are the largest multiples of their penalties, in falling order.

    Where only rounding tells two apart, as it does copies of a column, the earlier comes first.
    """
    if len(columns) < 2:
        return columns
    multiples = 1 + excess[columns] / penalty.l1[columns]
    return columns[np.argsort(-(multiples / multiples.max()).astype(np.float32), kind="stable")[:most]]


def minimise_quadratic(
    products: ColumnProducts,
    gradient: Array,
    penalty: ColumnPenalty,
    start: Array,
    slack: Array,
    *,
    may_enter: bool = True,
) -> tuple[Array, bool]:
    """Minimise ½·dᵀHd − gradient·d + penalty(start + d). Return start + d, and whether that is the minimum.

    Each coefficient may miss its condition for a minimum by its `slack`. Columns that depend on those already in the
    model enter only in exchange for one of them. Unless they `may_enter` at once, none does until the others are at
    their minimum. That suits a guessed start, whose errors make many columns seem wanted that are not.
    """
    coef, slope = start, gradient
    lengths = np.sqrt(products.diagonal + penalty.l2)
    smooth = penalty.l1 == 0
    for _ in range(LEAST_ROUNDS + ROUNDS_PER_COLUMN * len(start)):
        excess = penalty.excess(coef, slope)
        unmet = excess > slack + (GRADIENT_ROUNDING * (lengths @ np.abs(coef))) * lengths
        if not unmet.any():
            return coef, True
        inside = (coef != 0) | smooth
        settled = not (unmet & inside).any()
        support, entering = inside.nonzero()[0], (unmet & ~inside & (settled or may_enter)).nonzero()[0]
        entering = most_urgent(entering, excess, penalty, max(LEAST_ENTERING, len(support)))

        pull = slope - penalty.l2 * coef
        signs = np.sign(np.where(inside, coef, pull))
        columns, force, step = _step(products, penalty, pull, signs, support, entering, settled)
        moved, may_enter = _move(products, penalty, coef, columns, force, step)
        if np.array_equal(moved, coef):  # what is unmet is rounding
            return coef, True
        coef = moved
        slope = gradient - products.times(coef - start)
    return coef, False


def _step(
    products: ColumnProducts,
    penalty: ColumnPenalty,
    pull: Array,
    signs: Array,
    support: Array,
    entering: Array,
    settled: bool,
) -> tuple[Array, Array, Array]:
    """Return the columns to move, the objective's downward slope in them, and the step to their minimum.

    They are the support and those of `entering` that set off with their own sign. If the support is `settled` at its
    minimum, at least one does.
    """
    while True:
        columns = np.concatenate([support, entering])
        force = pull[columns] - penalty.l1[columns] * signs[columns]
        step, dependent = products.solve(columns, penalty.l2[columns], force)
        if dependent and len(entering) > int(settled):
            entering = entering[: len(entering) // 2 if settled else 0]
            continue
        agrees = step[len(support) :] * signs[entering] > 0
        if agrees.all():
            return columns, force, step
        entering = entering[agrees]


def first_zero(coef: Array, step: Array, l1: Array) -> tuple[float, Array]:
    """Return the share of the step at which a coefficient with a kink first reaches zero, and the coefficients there.

    If none does, that is the whole step.
    """
    end = coef + step
    crossing = ((np.sign(coef) * end <= 0) & (coef != 0) & (l1 > 0)).nonzero()[0]
    if not len(crossing):
        return 1.0, end
    shares = -coef[crossing] / step[crossing]
    share = float(shares.min())
    end = coef + share * step
    end[crossing[shares <= share * (1 + 4 * ROUNDOFF)]] = 0.0
    return share, end


def _move(
    products: ColumnProducts, penalty: ColumnPenalty, coef: Array, columns: Array, force: Array, step: Array
) -> tuple[Array, bool]:
    """Return the coefficients after as much of the step as pays, and whether that was all of it."""
    own, l1, moved = coef[columns], penalty.l1[columns], coef.copy()
    first_share, moved[columns] = first_zero(own, step, l1)
    if first_share == 1:
        return moved, True
    gain_to_beat = first_share * (1 - first_share / 2) * (force @ step)
    for share in TRIED_SHARES:
        end = own + share * step
        crossed = (np.sign(own) * end < 0) & (l1 > 0)
        if np.count_nonzero(crossed) < 2:
            break
        end[crossed] = 0.0
        change = np.zeros(len(coef))
        change[columns] = end - own
        if force @ change[columns] - change @ (products.times(change) + penalty.l2 * change) / 2 > gain_to_beat:
            moved[columns] = end
            break
    return moved, False
