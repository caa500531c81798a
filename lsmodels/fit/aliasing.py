"""Which predictions the data determines, where some columns are aliased."""

from collections.abc import Callable

import numpy as np

from lsmodels.common import Array
from lsmodels.fit.contract.function import LinearFunction
from lsmodels.fit.contract.result import Result
from lsmodels.solvers.rows import Block, shifted

# A combination that vanishes in the data must vanish in a new row to this share of its terms there, which is R's
# tolerance for rank. In a row where those terms are all zero, it may be the second share of their typical size.
VANISHING_SHARE = 1e-7
VANISHING_FLOOR = 1e-12


def unsupported_rows(result: Result) -> Callable[[Block], Array] | None:
    """Return a function that marks the rows whose prediction the data doesn't determine, such as those in an empty
    cell; or None if no such row can be found."""
    null_space = result.null_space
    if null_space is None or not isinstance(result.function, LinearFunction):
        return None
    shift, solution = result.function.shift, result.solution
    typical = np.abs(null_space[solution.kept]).T @ solution.factorisation.norms / result.nobs**0.5

    def mark(block: Block) -> Array:
        x = shifted(block.x[:, : len(null_space)], shift)
        allowed = VANISHING_SHARE * (abs(x) @ np.abs(null_space)) + VANISHING_FLOOR * typical
        unsupported: Array = (np.abs(x @ null_space) > allowed).any(axis=1)
        return unsupported

    return mark
