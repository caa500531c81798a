"""Which ends of a search are no estimates at all.

The likelihood of a mixture with unequal variances has no upper bound: a component can close in on tied rows, or on as
many rows as it has coefficients, and its density there grows without limit. Beside each such spike lie finite maxima,
where a narrow component fits a few rows that are nearly in line by chance (McLachlan and Peel 2000, section 3.10). The
estimate is the highest maximum that is neither.
"""

import math
from enum import Enum
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.mixture.components import Components, MixtureRows, residuals_from
from lsmodels.solvers.mixture.em import Em

SIZE_ALLOWANCE = 0.5  # rows; a component that has just enough of its own shares a little of them with the others
NARROW = 0.15  # of the components' average standard deviation; a wider one is never called spurious


class FlawKind(Enum):
    COLLAPSED = "collapsed"  # a variance is zero
    SPURIOUS = "spurious"  # a narrow component fits no better than chance allows
    EMPTY = "empty"  # a component has fewer rows than it takes to determine it


class Flaw(NamedTuple):
    kind: FlawKind
    rows: Array  # the positions of those that belong to the component at fault


def sizes_of(components: Components, rows: MixtureRows) -> Array:
    """Return how many rows each component has. Weights that average less than 1 aren't taken to count them."""
    return components.shares * max(rows.weight, len(rows))


def narrowness(components: Components) -> Array:
    """Return for each component how many times narrower it is than the average one, along each of its axes."""
    weighted = np.hstack(list(components.roots * np.sqrt(components.shares)[:, None, None]))
    return np.linalg.svd(components.whiteners @ weighted, compute_uv=False)


def flaw_of(em: Em, components: Components) -> Flaw | None:
    """Return what is wrong with a mixture, if anything."""
    responses, width = components.coef.shape[1:]
    sizes = sizes_of(components, em.rows)
    needed = max(width, 1) if em.equal_variances else width + responses
    if (collapsed := em.collapsed(components)).any():
        position = int(np.argmin(np.where(collapsed, sizes, np.inf)))
        kind = FlawKind.EMPTY if sizes[position] < SIZE_ALLOWANCE else FlawKind.COLLAPSED
    elif sizes.min() < needed - SIZE_ALLOWANCE:
        kind, position = FlawKind.EMPTY, int(np.argmin(sizes))
    elif spurious := _spurious(em.rows, components):
        kind, position = FlawKind.SPURIOUS, spurious[0]
    else:
        return None
    return Flaw(kind, np.flatnonzero(components.posterior_of(em.rows).memberships.argmax(axis=0) == position))


def _spurious(rows: MixtureRows, components: Components) -> list[int]:
    """Return the narrow components that add no more to the likelihood than the best of many chance alignments would.

    A component that is c times narrower than the others can be put in about c times as many distinct places for each
    parameter that sets its position. So it must add the logarithm of that number, beside what BIC asks of any.
    """
    responses, width = components.coef.shape[1:]
    factors = narrowness(components)
    narrow = np.flatnonzero(factors[:, 0] * NARROW > 1)
    if not len(narrow):
        return []
    residuals = residuals_from(components.coef, rows)
    whole, count = components.posterior(residuals).log_density, max(rows.weight, len(rows))
    parameters = responses * width + responses * (responses + 1) / 2 + 1
    spurious = []
    for position in narrow.tolist():
        without = components.without(position).posterior(np.delete(residuals, position, axis=0)).log_density
        logs = np.log(np.maximum(factors[position], 1.0))
        by_chance = width * logs.sum() + (responses - 1) * logs[0] + parameters * math.log(count) / 2
        if (whole - without) @ rows.weights * count / rows.weight < by_chance:
            spurious.append(position)
    return spurious
