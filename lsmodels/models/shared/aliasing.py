"""Which predictions the data determines, where some columns are aliased."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from lsmodels.common import Array
from lsmodels.design.matrix import is_operator
from lsmodels.solvers.linear.routes import reduce_rows
from lsmodels.solvers.rows import Block, dense, pick, shifted

if TYPE_CHECKING:
    from lsmodels.models.shared.core import Core


def null_space(fit: "Core") -> Array | None:
    """For a linear predictor: the combinations of the columns that vanish in every row, one for each aliased column."""
    kept, width = fit._solution.kept, len(fit._names)
    aliased = np.flatnonzero(~fit._estimable)
    if not len(aliased) or fit._design is None or width * len(aliased) > 2e7:
        return None
    if is_operator(getattr(fit._design, "x", None)):
        return None
    observed, shift = fit._surface.observed, getattr(fit._surface, "shift", None)

    def products(block: Block) -> Array:
        weights, x = observed(block)[1], shifted(block.x[:, :width], shift)
        return dense(x[:, kept].T @ (x[:, aliased] * (1.0 if weights is None else weights[:, None])))

    plain = reduce_rows(fit._design.select(kept), lambda block: (block.x, *observed(block), None), pick(shift, kept))[0]
    null = np.zeros((width, len(aliased)))
    null[kept[plain.kept]] = -plain.factorisation.backward(
        plain.factorisation.forward(fit._design.fold(products)[plain.kept].T).T
    )
    null[aliased, np.arange(len(aliased))] = 1.0
    return null


def unsupported_rows(fit: "Core") -> Callable[[Block], Array] | None:
    """Marks the rows whose prediction the data doesn't determine, such as those in an empty cell."""
    null = fit._null_space
    if null is None:
        return None
    shift = getattr(fit._surface, "shift", None)
    typical = np.abs(null[fit._solution.kept]).T @ fit._solution.factorisation.norms / fit._row_counts.nobs**0.5

    def marks(block: Block) -> Array:
        x = shifted(block.x[:, : len(null)], shift)
        return (np.abs(x @ null) > 1e-7 * (abs(x) @ np.abs(null)) + 1e-12 * typical).any(axis=1)

    return marks
