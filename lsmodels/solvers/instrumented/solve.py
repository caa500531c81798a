"""Two-stage least squares from start to end: minimise the length of the residual's projection on the instruments.

One pass gives the triangle of all the columns, which holds both stages. `stages.py` shows how.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.doubled import Doubled
from lsmodels.solvers.factorisation import Triangular, column_norms, vector_norm
from lsmodels.solvers.instrumented.refinement import Iterate, Refiner
from lsmodels.solvers.instrumented.sensitivity import sensitivity
from lsmodels.solvers.instrumented.stages import Stages, sort_columns, square_triangle, unidentified
from lsmodels.solvers.linear.dense import rounding_noise
from lsmodels.solvers.linear.reduction import Reduction
from lsmodels.solvers.linear.refinement import ALWAYS_REFINED
from lsmodels.solvers.linear.routes import reduce_rows
from lsmodels.solvers.linear.solve import least_squares_rows, user_coefficients
from lsmodels.solvers.rows import Rows, pick
from lsmodels.solvers.solution import Solution, widen

# The residual is a difference of terms that may be many times its size. Cross-products lose the square of that ratio
# in the tests of the instruments, which aren't refined. Beyond this ratio, or six digits, QR is used instead.
MOST_CANCELLATION = 1e3


class ComputedColumns(NamedTuple):
    """Columns without an intercept that stand for the user's, as those do that absorbed effects leave."""

    reduction: Reduction  # of the rows, which was needed before
    noise: Array  # as in `drop_aliased`
    lengths: Array  # of the user's own columns


class NotIdentified(Exception):
    """The instruments don't determine the coefficients of the endogenous regressors at `columns`."""

    def __init__(self, stages: Stages, redundant: Array, columns: Array) -> None:
        self.stages, self.redundant, self.columns = stages, redundant, columns


@dataclass(frozen=True, eq=False)
class TwoStageSolution:
    """A solution, with the shifted form y − origin ≈ (x − shift)·centred that keeps its digits in prediction.

    Attributes:
        solution: Its factorisation is that of the regressors' projections, and its residual that of the regressors.
        stages: The last column of their triangle is the residual.
        redundant: The excluded instruments that were left out, since they depend on other instruments.
        shift: What was subtracted from each column of the rows; None unless both stages have an intercept.
        centred: The coefficients of the shifted regressors, which are zero where one is aliased.
        total_norm: The length of the response less the offset, about its mean if there is an intercept.
    """

    solution: Solution
    stages: Stages
    redundant: Array
    shift: Array | None
    origin: float
    centred: Array
    total_norm: float


def solve_two_stage(
    rows: Rows, df_total: float, regressor_count: int, shared: Array, computed: ComputedColumns | None = None
) -> TwoStageSolution:
    """Solve the problem whose regressors are the first columns, and whose instruments are those `shared` and the rest.

    Args:
        df_total: The residual degrees of freedom that there would be without any regressors.
        computed: What is known of the rows, if they were computed from the data and are not the data itself.

    Raises:
        NotIdentified: If the instruments are too few, or say nothing of some regressor.
    """
    shift, origin = rows.centre()
    has_intercept = shift is not None
    if 0 not in shared:  # a shift would change what the instruments span
        shift, origin = None, 0.0
    for method in ("dense", "qr"):
        if computed is not None and method == "dense":
            reduction = computed.reduction
        else:
            reduction, _ = reduce_rows(rows, least_squares_rows(origin), shift, method)
        assert reduction.triangle is not None
        triangle = reduction.triangle
        noise = rounding_noise(triangle, shift) if computed is None else computed.noise
        stages, redundant = sort_columns(triangle, noise, regressor_count, shared)
        if len(lost := unidentified(stages)):
            raise NotIdentified(stages, redundant, lost)
        factorisation, iterate, cancellation = _second_stage(stages, shift)
        if reduction.route == "qr" or cancellation < MOST_CANCELLATION:
            break

    if len(stages.regressors):
        refiner = Refiner(rows, stages, factorisation, shift, origin)
        is_quick = reduction.route == "cholesky" and math.prod(rows.shape) > ALWAYS_REFINED
        iterate = refiner.once(iterate) if is_quick else refiner.fully(iterate)
    stages = _with_residual(stages, iterate)

    kept, response, norm = stages.regressors, triangle[:, -1], iterate.residual_norm
    df_residual = df_total - len(kept)
    solution = Solution(
        factorisation=factorisation,
        coef=widen(user_coefficients(iterate.coef, factorisation.shift, origin), kept, regressor_count),
        kept=kept,
        residual_norm=norm,
        response_norm=vector_norm(response + origin * triangle[:, 0] if origin else response),
        dispersion=norm * norm / df_residual if df_residual > 0 else math.nan,
        df_residual=df_residual,
        instrumented=sensitivity(stages, shift, norm, None if computed is None else computed.lengths),
    )
    centred = widen(iterate.coef.high, kept, regressor_count, 0.0)
    return TwoStageSolution(solution, stages, redundant, shift, origin, centred, vector_norm(response[has_intercept:]))


def _second_stage(stages: Stages, shift: Array | None) -> tuple[Triangular, Iterate, float]:
    """Return the factorisation of the projections, a first solution, and the ratio of its terms to its residual."""
    regressors, response = stages.triangle[:, stages.regressor_places], stages.triangle[:, -1]
    second = square_triangle(np.column_stack([regressors, response])[: len(stages.instruments)])
    factorisation = Triangular(second[:-1, :-1], pick(shift, stages.regressors))
    coef = factorisation.backward(second[:-1, -1])
    residual = response - regressors @ coef
    norm = vector_norm(residual)
    terms = vector_norm(np.append(coef * column_norms(regressors), response))
    iterate = Iterate(Doubled.of(coef), Doubled.of(stages.on_instruments(residual)), norm)
    return factorisation, iterate, terms / norm if norm else math.inf


def _with_residual(stages: Stages, iterate: Iterate) -> Stages:
    """Return the stages with the residual in the place of the response."""
    triangle = stages.triangle.copy()
    triangle[:, -1] -= triangle[:, stages.regressor_places] @ iterate.coef.high
    triangle[: len(stages.instruments), -1] = stages.of_instruments @ iterate.of_residual.high
    return replace(stages, triangle=triangle)
