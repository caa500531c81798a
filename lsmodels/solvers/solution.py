"""The record that every model hands over: the least-squares problem that it ends in, solved.

Throughout the solvers, A and b are the design and the response with each row multiplied by the root of its weight, and
M = (AᵀA)⁻¹.

The shift and the origin
------------------------
A column of the years 2001 to 2020 is nearly parallel to the intercept's column of ones, and sums of its products spend
their leading digits on the 2000 that all rows share. So when column 0 is an intercept, a solver first subtracts a
typical value from each column and from the response, and solves

    y − origin ≈ (X − shift)·centred

- `shift` has a number for each column. It is zero for the intercept, and for a column that wouldn't gain, such as an
  indicator. `origin` is the number for the response. `Rows.centre` chooses both.
- Without an intercept nothing could absorb them, so `shift` is None and `origin` is zero.
- They are rough medians, not means. The shifted columns are not orthogonal to the intercept, and nothing may assume so.

This is the same model with other parameters. The residuals and the slopes are unchanged, and the user's intercept is

    coef[0] = centred[0] + origin − shift·centred

For example, with a shift of 2010 and an origin of 50, the line y − 50 = 1 + 2·(year − 2010) has the intercept −3969.

A `Solution` speaks of the user's columns, and so do the methods of a `Factorisation` that inference calls. Predictions
are made from `centred`, since by way of the user's intercept they would lose the digits that the shift has saved.
"""

from dataclasses import dataclass

import numpy as np

from lsmodels.common import ROUNDOFF, Array
from lsmodels.solvers.factorisation import Factorisation
from lsmodels.storage.declaration import stored

# A response that was computed from the columns misses them by a few roundings of its own length.
EXACT_RESIDUAL = 8 * ROUNDOFF


@stored("Nuisance", "coef", "norms", "cross", "scaled_cross")
@dataclass(frozen=True, eq=False)
class UnreportedEffects:
    """Unknowns of the least-squares problem that aren't reported as coefficients, such as random effects.

    Attributes:
        coef: Their values.
        norms: The lengths of their columns.
        cross: Their rows of M, in the columns of the reported coefficients.
        scaled_cross: Those rows, each times its norm. If it is given, both may be any matrices that have the same
            cross-products as the true ones, such as their triangles.
    """

    coef: Array
    norms: Array
    cross: Array
    scaled_cross: Array | None = None


@stored("Instrumented", "norms", "plain", "scaled")
@dataclass(frozen=True, eq=False)
class Instrumented:
    """What conditioning needs where A is not data, but the projection of some regressors on instruments.

    In least squares a change of A reaches lᵀx through the residual by at most ‖r‖·‖Ml‖ times its size. Here a change of
    the regressors and the instruments does so by ‖r‖·‖K·Ml‖.

    Attributes:
        norms: The lengths of the kept regressors themselves, and then of the excluded instruments.
        plain: K.
        scaled: K for changes that are measured against each column's length.
    """

    norms: Array
    plain: Array
    scaled: Array


@stored(
    "Solution",
    "factor",
    "coef",
    "kept",
    "residual_norm",
    "response_norm",
    "dispersion",
    "df_residual",
    "dispersion_known",
    "nuisance",
    "squared",
    "stopping_error",
    "instrumented",
    renamed={"factor": "factorisation", "nuisance": "unreported"},
)
@dataclass(frozen=True, eq=False)
class Solution:
    """A solved least-squares problem, with all that covariances, tests and condition numbers need of it.

    Attributes:
        factorisation: The factorisation of the kept columns.
        coef: A coefficient for each of the user's columns, which is NaN where the column is aliased.
        kept: The positions of the columns that aren't aliased, in increasing order.
        residual_norm: ‖b − A·coef‖.
        response_norm: ‖b‖, for the response as the user gave it, less any offset.
        dispersion: The σ² by which M is multiplied to give the classical covariance.
        df_residual: The residual degrees of freedom.
        dispersion_known: Whether σ² was given, not estimated, so that tests are z and χ² in place of t and F.
        unreported: Any further unknowns of the problem, on which the coefficients' conditioning depends too.
        squared: Whether the data given was AᵀA, whose rounding does more harm than that of A.
        stopping_error: How far an iteration stopped from the exact optimum x*, as ‖R(x − x*)‖. Coefficient i is then
            off by at most `kappa_b[i]` times this. It is zero for a direct method, and infinite where no optimum is in
            sight.
        instrumented: How A depends on the data, if it is a projection on instruments. `residual_norm` is then that of
            the regressors themselves.
    """

    factorisation: Factorisation
    coef: Array
    kept: Array
    residual_norm: float
    response_norm: float
    dispersion: float
    df_residual: float
    dispersion_known: bool = False
    unreported: UnreportedEffects | None = None
    squared: bool = False
    stopping_error: float = 0.0
    instrumented: Instrumented | None = None

    @property
    def exact(self) -> bool:
        """Whether the residual is no more than rounding."""
        return self.residual_norm <= EXACT_RESIDUAL * self.response_norm


def widen(values: Array, kept: Array, size: int, fill: float = np.nan) -> Array:
    """Return the `values` of the kept columns in their places among all `size` columns, with `fill` in the others.

    If every column is kept, the result is `values` itself and not a copy.
    """
    if len(kept) == size:
        return values
    wide = np.full((size, *values.shape[1:]), fill)
    wide[kept] = values
    return wide
