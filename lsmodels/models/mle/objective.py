"""The log-likelihood of a formula on some rows, with its exact derivatives, as the optimisers need it."""

import math
from functools import reduce

import numpy as np
from scipy import sparse

from lsmodels.common import Array
from lsmodels.design.curve import FormulaCurve, coefficient_of_rows
from lsmodels.design.interface import InMemoryDesign
from lsmodels.formula.values import Numbers
from lsmodels.models.mle.function import with_response
from lsmodels.solvers.factorisation import r_factor
from lsmodels.solvers.optimisers.objective import Derivatives, Objective
from lsmodels.solvers.rows import Block, add
from lsmodels.solvers.threads import stop_if_cancelled

PIECE_VALUES = 2**16  # rows times parameters that are worked on at once, so that the steps' results stay in the cache
LEAST_PIECE_ROWS = 256  # with fewer, the time would go on running the steps rather than on their arithmetic
MOST_BATCH_VALUES = 2**17  # rows times sets of parameters, likewise


class FormulaObjective(Objective):
    """The sum of a curve's values over the rows that have a weight, each times that weight."""

    def __init__(self, curve: FormulaCurve, design: InMemoryDesign) -> None:
        self.curve, self.may_have_kinks = curve, curve.program.may_have_kinks
        rows = np.arange(design.shape[0]) if design.weights is None else np.flatnonzero(design.weights)
        size = sum(parameter.size for parameter in curve.parameters)
        count = 1 if curve.program.calls_env else math.ceil(len(rows) / max(PIECE_VALUES // size, LEAST_PIECE_ROWS))
        self.pieces = [_weighted(with_response(design.block(part))) for part in np.array_split(rows, count)]
        self.rows = rows
        self.weight = math.fsum(_weights(piece).sum() for piece in self.pieces)
        self.unit = self.weight / len(rows)

    def value(self, theta: Array) -> float:
        stop_if_cancelled()
        total = sum(float(_weights(piece) @ self.curve.values(theta, piece)) for piece in self.pieces)
        return -math.inf if math.isnan(total) else total

    def values(self, thetas: Array) -> Array:
        """Return the `value` for each row of `thetas`."""
        if self.curve.program.calls_env:  # a user's function expects one number for each parameter
            return np.array([self.value(theta) for theta in thetas])
        totals = np.zeros(len(thetas))
        for piece in self.pieces:
            batch_size = max(MOST_BATCH_VALUES // len(piece.y), 1)
            for first in range(0, len(thetas), batch_size):
                batch = thetas[first : first + batch_size]
                by_row = self.curve.program.run([*self._by_parameter(batch, piece), *piece.x.T])[0]
                totals[first : first + batch_size] += np.broadcast_to(by_row, (len(batch), len(piece.y))) @ _weights(
                    piece
                )
        return np.where(np.isnan(totals), -np.inf, totals)

    def _by_parameter(self, thetas: Array, piece: Block) -> list[Array]:
        """Return for each parameter a row for each of the `thetas`: of one number, or with groups of each row's."""
        return [thetas[:, np.atleast_1d(coefficient_of_rows(each, piece.groups))] for each in self.curve.parameters]

    def value_and_score(self, theta: Array) -> tuple[float, Array]:
        stop_if_cancelled()
        total, score = 0.0, np.zeros(len(theta))
        for piece in self.pieces:
            values, scores = self.curve.at(theta, piece)
            total, score = total + float(_weights(piece) @ values), score + _weights(piece) @ scores
        return -math.inf if math.isnan(total) else total, score

    def derivatives(self, theta: Array, directions: Array) -> Derivatives:
        stop_if_cancelled()
        moved = directions.any(axis=1)
        loglik, magnitude, score, bends, triangles = reduce(
            add, (self._sums(theta, directions, p) for p in self.pieces)
        )
        information = -directions[moved].T @ bends[moved]
        score_rows = np.vstack(triangles)
        if len(triangles) > 1 and np.isfinite(score_rows).all():
            score_rows = r_factor(score_rows)
        return Derivatives(loglik, score, (information + information.T) / 2, score_rows, magnitude)

    def _sums(self, theta: Array, directions: Array, piece: Block) -> tuple[float, float, Array, Array, list[Array]]:
        """Return a piece's log-likelihood, magnitude, score, Hessian times the directions, and scores' triangle."""
        curve, weights, count = self.curve, _weights(piece), len(self.curve.parameters)
        inputs, moves = curve.inputs(theta, piece), self._by_parameter(directions.T, piece)
        movable, moved = curve.movable_parameters(theta, piece), directions.any(axis=1)
        for take_limits in (False, True):
            value, *results = curve.program.along(inputs, moves, take_limits=take_limits, movable=movable)
            scores, bends = np.zeros((len(theta), len(weights))), np.zeros(directions.shape)
            for parameter, slope, change in zip(curve.parameters, results[:count], results[count:], strict=True):
                own = slice(parameter.start, parameter.start + parameter.size)
                codes = None if parameter.group is None else piece.groups[parameter.group]
                if codes is None:
                    scores[own] = slope
                else:
                    scores[parameter.start + codes, np.arange(len(weights))] = slope
                bends[own] = _by_level(change, weights, codes, bends[own].shape)
            along = scores[moved].T @ directions[moved]
            if not (np.isnan(along).any() or np.isnan(bends[moved]).any()):
                break
        values, score = np.broadcast_to(value, weights.shape), weights @ along
        along *= np.sqrt(weights)[:, None]
        triangle = r_factor(along) if np.isfinite(score).all() else np.full((1, len(score)), np.nan)
        return float(weights @ values), float(weights @ np.abs(values)), score, bends, [triangle]


def _weighted(block: Block) -> Block:
    return block if block.weights is not None else block._replace(weights=np.ones(len(block.y)))


def _weights(piece: Block) -> Array:
    assert piece.weights is not None
    return piece.weights


def _by_level(values: Numbers, weights: Array, codes: Array | None, shape: tuple[int, ...]) -> Array:
    """Return the weighted sums over the rows of each level, of values that have a row for each direction."""
    levels, directions = shape
    values = np.broadcast_to(values, (directions, len(weights)))
    if codes is None:
        return values @ weights
    sums: Array = sparse.csc_array((weights, codes, np.arange(len(codes) + 1)), (levels, len(codes))) @ values.T
    return sums
