"""Simplex steps for quantile regression in doubled precision, on the columns as the user gave them.

Making the columns orthonormal mixes them. Beside a miscoded value of 1e12 that leaves four digits of the other rows,
and an edge along which the slope changes completely can look flat. So on such data the vertex that was found in
working precision is only a start. `pivoting.py` explains the words.
"""

import math
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.doubled import Doubled, two_sum
from lsmodels.solvers.factorisation import Factorisation, Triangular, column_norms
from lsmodels.solvers.quantile.doubled_program import ZERO, ZERO_IN_THE_DATA, DoubledProgram, Summed, VertexBasis
from lsmodels.solvers.quantile.pivoting import Vertex, check_scores, is_unique, line_search, most_steps, nudges
from lsmodels.solvers.rows import StoredRows, dense, shifted
from lsmodels.solvers.sampling import systematic_sample
from lsmodels.solvers.threads import stop_if_cancelled

# Working precision takes dual values within 1e-9 for equal, so it copes with sizes that differ by much less than 1e9.
WILD_RATIO = 1e5
SAMPLED_ROWS = 255  # to find the typical size of a column's values


class OriginalRows(NamedTuple):
    """The rows from which the orthonormal problem was made.

    Attributes:
        rows: The user's rows.
        factorisation: The `Triangular` factorisation of their weighted and shifted columns.
        kept: The positions of the columns that aren't aliased.
        used: The positions of the rows that have a weight, or None if all have.
    """

    rows: StoredRows
    factorisation: Factorisation
    kept: Array
    used: Array | None


class OptimalBasis(NamedTuple):
    """The rows that an optimal plane passes through, its objective, and whether it is the only optimum."""

    basis: Array
    objective: float
    unique: bool


def _typical(sizes: Array) -> Array:
    """Return a size for each column that miscoded values can't set: the lowest decile of those that aren't zero."""
    nonzero = sizes > 0
    ordered = np.sort(np.where(nonzero, sizes, np.inf), axis=0)
    decile = np.maximum(nonzero.sum(axis=0) - 1, 0) // 10
    typical: Array = ordered[decile, np.arange(sizes.shape[1])]
    return typical


def needs_doubling(original: OriginalRows, vertex: Vertex, y: Array, tau: float) -> bool:
    """Return whether sizes in the problem are so unequal that rounding may have decided the vertex or its uniqueness.

    `y` is the response of the orthonormal problem, in which the vertex was found.
    """
    factorisation = original.factorisation
    assert isinstance(factorisation, Triangular)
    lengths = column_norms(factorisation.r)
    condition = (lengths @ np.abs(factorisation.inverse)).max()
    if condition > WILD_RATIO:  # the orthonormal columns themselves have lost digits
        return True
    if vertex.clear:
        return False

    # The vertex was a close call, so look for wild sizes in τ, the weights, the response and the columns.
    if min(tau, 1 - tau) * WILD_RATIO < 1:
        return True
    weights = getattr(original.rows, "weights", None)
    if weights is not None and weights.max() > WILD_RATIO * weights[weights > 0].min():
        return True
    sample = np.union1d(systematic_sample(len(y), SAMPLED_ROWS), vertex.basis)
    if np.abs(y[vertex.basis]).max() > WILD_RATIO * _typical(np.abs(y[sample, None]))[0]:
        return True
    block = original.rows.block(sample if original.used is None else original.used[sample])
    sizes = np.abs(shifted(dense(block.x)[:, original.kept], factorisation.shift))
    if block.weights is not None:
        sizes = sizes * block.weights[:, None]
    return bool((lengths > WILD_RATIO * _typical(sizes)).any())


def _program_of(original: OriginalRows, tau: float) -> DoubledProgram:
    """Return the linear program on the shifted columns, with the origin and the offset subtracted exactly."""
    shift, origin = original.rows.centre()
    block = original.rows.whole(shift)
    used = slice(None) if original.used is None else original.used
    y = two_sum(block.y[used], -origin)
    if block.offset is not None:
        y = y.plus_floats(-block.offset[used])
    x = np.asfortranarray(dense(block.x)[:, original.kept][used])
    # Powers of two bring the columns to like sizes without any rounding.
    _, exponents = np.frexp(_typical(np.abs(x)))
    weights = np.ones(len(x)) if block.weights is None else block.weights[used]
    return DoubledProgram(x=np.ldexp(x, -exponents), y=y, weights=weights, tau=tau)


def doubled_simplex(original: OriginalRows, tau: float, start: Array, lengths: Array) -> OptimalBasis | None:
    """Return the optimum that is reached from the basis `start`, or None if doubled precision is not enough.

    `lengths` are those of the orthonormal problem's rows. Ties break as they did there, so its optimum needs no step.
    """
    program = _program_of(original, tau)
    nudge = Doubled.of(nudges(lengths) / program.weights)
    try:
        return _take_steps(program, start.copy(), nudge)
    except np.linalg.LinAlgError:
        return None


def _take_steps(program: DoubledProgram, rows: Array, nudge: Doubled) -> OptimalBasis | None:
    """Exchange the basis `rows`, in place, along the steepest edge each time, until none descends."""
    weights = program.weights
    for _ in range(most_steps(len(rows))):
        stop_if_cancelled()
        basis = program.basis(rows)
        residuals = program.residuals(program.y, basis)
        residual = residuals.values
        tied = np.setdiff1d(np.flatnonzero(residual == 0), rows, assume_unique=True)
        tie_breaks = program.residuals(nudge, basis).values[tied] if len(tied) else np.zeros(0)
        below = residual < 0
        below[tied] = tie_breaks < 0

        descents, terms = program.descents(basis, below)
        if (descents <= ZERO * terms).all():
            unique = is_unique(_crossing(program, basis, residuals, below, descents))
            return OptimalBasis(rows, math.fsum(weights * residual * check_scores(below, program.tau)), unique)

        steepness = np.where(descents > ZERO * terms, descents / column_norms(basis.inverse), -np.inf)
        downwards, leaving = divmod(int(np.argmax(steepness)), len(rows))
        rise = program.rise(basis, leaving).values
        if downwards:
            rise = -rise
        descent = descents[downwards, leaving]
        entering = line_search(residual * weights, rise * weights, tied, tie_breaks * weights[tied], descent)
        if entering is None:
            return None
        rows[leaving] = entering
    return None


def _crossing(program: DoubledProgram, basis: VertexBasis, residuals: Summed, below: Array, descents: Array) -> Array:
    """Return how fast each flat edge crosses each row that touches the plane, as `is_unique` takes it.

    Edges count as flat, and rows as touching, if they would be so for data that had been rounded otherwise.
    """
    flat = program.flat_edges(basis, below, descents)
    touching = np.flatnonzero(np.abs(residuals.values) <= ZERO_IN_THE_DATA * residuals.terms)
    touching = np.setdiff1d(touching, basis.rows, assume_unique=True)
    sides = np.where(below[touching], -1.0, 1.0)
    crossing = np.empty((len(touching), flat.sum()))
    for edge, (downwards, leaving) in enumerate(np.argwhere(flat)):
        rise, terms = program.rise(basis, leaving)
        rise[np.abs(rise) <= ZERO_IN_THE_DATA * terms] = 0.0
        crossing[:, edge] = rise[touching] * (-sides if downwards else sides)
    return crossing
