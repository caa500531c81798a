"""Iterative refinement of two-stage least squares.

The projection on the instruments is itself rounded, so it would not do to correct β alone. With γ the coefficients of
the residual r = y − Xβ on the instruments, the exact solution is the root of equations in the data themselves:

    ZᵀW(r − Zγ) = 0,    XᵀWZγ = 0

A step forms both left sides from the rows, and solves for the corrections with the triangle. Formed in doubled
precision, they lead to the exact solution of the data as stored.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from lsmodels.common import ROUNDOFF, Array
from lsmodels.solvers.doubled import Doubled, SlicedMatrix, two_sum
from lsmodels.solvers.factorisation import Triangular, vector_norm
from lsmodels.solvers.instrumented.stages import Stages
from lsmodels.solvers.linear.reduction import response_less
from lsmodels.solvers.linear.refinement import (
    MOST_REFINEMENTS,
    SMALLEST_STEP,
    STALLED_RATIO,
    ZERO_RESIDUAL_STEPS,
    scale_for,
    without_unweighted_rows,
)
from lsmodels.solvers.rows import Block, Rows
from lsmodels.solvers.solution import widen


class Iterate(NamedTuple):
    """An approximate solution, for the shifted columns."""

    coef: Doubled  # β
    of_residual: Doubled  # γ
    residual_norm: float


class _Products(NamedTuple):
    """What a pass finds, with r and γ multiplied by the scale. The products are with every column of the rows."""

    unexplained: Array  # with W(r − Zγ)
    explained: Array  # with WZγ
    squares: float  # rᵀWr


@dataclass(frozen=True, eq=False)
class Refiner:
    """The rows of a problem, with its `stages` and the `factorisation` of the projected regressors."""

    rows: Rows
    stages: Stages
    factorisation: Triangular
    shift: Array | None
    origin: float

    @property
    def _response_norm(self) -> float:
        return vector_norm(self.stages.triangle[:, -1])

    def once(self, start: Iterate) -> Iterate:
        """Take one step in working precision, which makes cross-products as accurate as QR."""
        return self._step(start, self._products(start))[0]

    def fully(self, start: Iterate) -> Iterate:
        """Take steps in doubled precision until they change no coefficient, or no longer shrink."""
        current, previous_length, smallest = start, math.inf, SMALLEST_STEP * self._response_norm
        for _ in range(MOST_REFINEMENTS):
            stepped, length = self._step(current, self._doubled_products(current))
            if length > previous_length:
                break
            current = stepped
            if length <= smallest or length > STALLED_RATIO * previous_length or self._is_settled(current, length):
                break
            previous_length = length
        is_exact = current.residual_norm <= ZERO_RESIDUAL_STEPS * smallest
        return current._replace(residual_norm=0.0) if is_exact else current

    def _is_settled(self, iterate: Iterate, length: float) -> bool:
        """Return whether a step of this length is within the rounding of the residual and of every coefficient."""
        coef = self.factorisation.unshift(iterate.coef.high)
        if self.shift is not None:
            coef[0] += self.origin
        moves_none = (self.factorisation.kappa_b * length <= ROUNDOFF * np.abs(coef)).all()
        return bool(moves_none) and length <= iterate.residual_norm

    def _step(self, iterate: Iterate, products: _Products) -> tuple[Iterate, float]:
        """Return the next iterate, and how far the step moves the projected predictor."""
        stages, factorisation, scale = self.stages, self.factorisation, scale_for(self._response_norm)
        unexplained = solve_triangular(stages.of_instruments, products.unexplained[stages.instruments], trans="T")
        effects = factorisation.forward(unexplained @ stages.projected + products.explained[stages.regressors])
        step = factorisation.backward(effects)
        of_residual = stages.on_instruments(unexplained - stages.projected @ step)
        # The residual is not orthogonal to the regressors, so its length changes in the first order.
        slope = step @ (products.unexplained + products.explained)[stages.regressors]
        squares = products.squares - 2 * slope + vector_norm(stages.triangle[:, stages.regressor_places] @ step) ** 2
        stepped = Iterate(
            iterate.coef.plus_floats(step / scale),
            iterate.of_residual.plus_floats(of_residual / scale),
            math.sqrt(max(squares, 0.0)) / scale,
        )
        return stepped, vector_norm(effects) / scale

    def _widened(self, iterate: Iterate) -> tuple[Doubled, Doubled]:
        """Return β and γ as coefficients of all the columns."""
        width, stages = self.rows.shape[1], self.stages
        order = np.argsort(stages.instruments)
        return (
            Doubled(*(widen(part, stages.regressors, width, 0.0) for part in iterate.coef)),
            Doubled(*(widen(part[order], stages.instruments[order], width, 0.0) for part in iterate.of_residual)),
        )

    def _products(self, iterate: Iterate) -> _Products:
        (coef, _), (of_residual, _) = self._widened(iterate)
        origin, scale = self.origin, scale_for(self._response_norm)

        def reduce(block: Block) -> _Products:
            block = without_unweighted_rows(block)
            weights = 1.0 if block.weights is None else block.weights
            residual = (response_less(block, origin) - block.x @ coef) * scale
            explained = block.x @ (of_residual * scale)
            return _Products(
                block.x.T @ ((residual - explained) * weights),
                block.x.T @ (explained * weights),
                float(residual @ (residual * weights)),
            )

        return self.rows.fold(reduce, shift=self.shift)

    def _doubled_products(self, iterate: Iterate) -> _Products:
        coef, of_residual = self._widened(iterate)
        shift, origin, scale = self.shift, self.origin, scale_for(self._response_norm)

        def reduce(block: Block) -> tuple[Doubled, Doubled, float]:
            block = without_unweighted_rows(block)
            x = SlicedMatrix(block.x, shift)  # the fold's own subtraction of the shift would round
            weights = scale if block.weights is None else block.weights * scale
            response = two_sum(block.y, -origin)
            if block.offset is not None:
                response = response.plus_floats(-block.offset)
            residual, explained = _difference(response, x.times(coef)), x.times(of_residual)
            return (
                x.transposed_times(_difference(residual, explained).times_floats(weights)),
                x.transposed_times(explained.times_floats(weights)),
                float((residual.high * scale) @ (residual.high * weights)),
            )

        unexplained, explained, squares = self.rows.fold(
            reduce, lambda a, b: (a[0].plus(b[0]), a[1].plus(b[1]), a[2] + b[2])
        )
        return _Products(unexplained.high + unexplained.low, explained.high + explained.low, squares)


def _difference(first: Doubled, second: Doubled) -> Doubled:
    return first.plus(Doubled(-second.high, -second.low))
