"""The reading of an argument that has a penalty, or a factor of one, for each coefficient."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from lsmodels.common import Array, listing
from lsmodels.design.recipe import Recipe
from lsmodels.errors import ModelError

ByCoefficient = ArrayLike | Mapping[str, float]


def by_coefficient(argument: str, given: ByCoefficient | None, default: float, recipe: Recipe) -> Array:
    """Read one number, a dict by coefficient or term, or a sequence with or without an entry for the intercept."""
    first_slope = 1 if recipe.intercept else 0
    values = np.full(recipe.width, default)
    values[:first_slope] = 0.0
    try:
        if isinstance(given, Mapping):
            columns: dict[str, Array | Sequence[int]] = {term.label: term.columns for term in recipe.terms}
            columns |= {name: [column] for column, name in enumerate(recipe.names)}
            for name, value in given.items():
                values[columns[name]] = value
        elif given is not None and np.ndim(given) and np.size(given) == len(values):
            values[:] = given
        elif given is not None:
            values[first_slope:] = given
    except KeyError as unknown:
        raise ModelError(
            f"{argument} names {unknown}, which is not among the coefficients: {listing(recipe.names)}"
        ) from None
    except (TypeError, ValueError):
        slopes = listing(recipe.names[first_slope:])
        raise ModelError(f"{argument} needs one number, or one for each of {slopes}") from None
    if not (np.isfinite(values) & (values >= 0)).all() or values[:first_slope].any():
        raise ModelError(f"{argument} must be finite and not negative, and the intercept is never penalised")
    return values
