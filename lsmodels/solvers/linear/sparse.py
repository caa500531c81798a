"""The sparse route: cross-products that stay sparse, their factorisation, and R-style aliasing.

The levels of the largest factor are eliminated first, since they meet no other level of it. `unit_gram.py` chooses
between LAPACK and SuperLU for the rest.

Cross-products can't tell columns that are dependent from ones that nearly are. So whenever columns are dropped, one
more pass checks on the rows themselves that a mix of the null vectors, the probe, really vanishes.
"""

import math
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from lsmodels.common import ROUNDOFF, Array, Matrix
from lsmodels.solvers.doubled import powers_of_two_above
from lsmodels.solvers.elimination import SUSPECT_PIVOT
from lsmodels.solvers.linear.dense import DATA_NOISE, SOLVER_NOISE
from lsmodels.solvers.linear.null_space import aliased_columns, null_space
from lsmodels.solvers.linear.reduction import Prepare, PreparedBlock, Reduction, fold_tables, fold_weighted
from lsmodels.solvers.linear.unit_gram import UnitGram
from lsmodels.solvers.rows import Block, Rows, add, pick
from lsmodels.solvers.sparse_factor import ScaledCholesky
from lsmodels.solvers.sparse_products import sparse_gram

S = TypeVar("S")

# Sums of squares between these bounds have lost nothing to underflow, and leave room for the products made from them.
SMALLEST_SUM, LARGEST_SUM = 1e-200, 1e200
# A column that the shift leaves this part of is constant, up to its own rounding and that of the intercept's multiple.
CONSTANT_COLUMN = 2 * DATA_NOISE
# The factorisation's relative error is estimated as this times the condition number of AᵀA.
SPARSE_ROUNDING = 4 * ROUNDOFF
# A combination of unit columns that is this short counts as zero, where QR is not at hand to look more closely.
NEARLY_ZERO = 1e-10
# From this error on, "auto" turns to QR where it can. It is also stated for aliasing that QR might not confirm.
DOUBTFUL_ERROR = 1e-6
# With a larger estimate of the factorisation's relative error, standard errors can be wrong in their second digit.
MOST_ERROR = 0.05


class _CrossProducts(NamedTuple):
    """The cross-products of [A b], and the number of blocks in which a square has overflowed or underflowed."""

    ata: sparse.csc_array
    atb: Array
    btb: float
    blocks_out_of_range: int


class FactorisedGram(NamedTuple):
    """The factorisation of the independent columns of a matrix of cross-products.

    Attributes:
        factorisation: The factorisation of the kept columns.
        kept: Their positions.
        probe: If dependent columns were dropped, a combination of all columns that should vanish in every row.
    """

    factorisation: ScaledCholesky
    kept: Array
    probe: Array | None


def reduce_sparse(rows: Rows, prepare: Prepare[S], shift: Array | None) -> tuple[Reduction | None, S]:
    """Return the sparse reduction, and the total of the prepared sums.

    The reduction is None if columns are nearly but not quite dependent, which cross-products can't resolve.
    """
    if rows.has_tables:
        products, sums = _products_from_tables(rows, prepare, shift)
    else:
        products, sums = fold_weighted(rows, prepare, shift, _cross_products, add)
    if products.blocks_out_of_range:
        return _reduce_rescaled(rows, prepare, shift), sums
    factorised = factorise_gram(products.ata, shift)
    if factorised is None:
        return None, sums
    return _checked_reduction(rows, prepare, shift, products, factorised, prepared_shift=shift), sums


def _cross_products(x: Matrix, y: Array) -> _CrossProducts:
    """Return the cross-products of one weighted block."""
    gram = sparse_gram(x)
    squares = gram.diagonal()
    response_squares = float(y @ y)
    tiny = squares < SMALLEST_SUM  # mostly levels that these rows lack
    column_underflows = tiny.any() and abs(x[:, tiny]).sum() > 0
    response_underflows = response_squares < SMALLEST_SUM and y.any()
    out_of_range = column_underflows or response_underflows or squares.max(initial=response_squares) > LARGEST_SUM
    return _CrossProducts(ata=gram, atb=x.T @ y, btb=response_squares, blocks_out_of_range=1 if out_of_range else 0)


def _products_from_tables(rows: Rows, prepare: Prepare[S], shift: Array | None) -> tuple[_CrossProducts, S]:
    """Return the cross-products of rows that have tables, which count as one block, and the total of the sums."""

    def column_sizes(block: Block) -> Array:
        x, y, weights, _ = prepare(block)
        sizes: Array = (np.ones(len(y)) if weights is None else np.sign(weights)) @ abs(x)
        return sizes

    tables, sums = fold_tables(rows, prepare, shift)
    gram, with_response = tables.sparse(), tables.with_response
    squares, response_squares = gram.diagonal(), float(with_response[-1])
    tiny = squares < SMALLEST_SUM  # mostly combinations of levels that no row has
    column_underflows = tiny.any() and rows.fold(column_sizes, shift=shift)[tiny].any()
    response_underflows = response_squares < SMALLEST_SUM and tables.has_response
    out_of_range = column_underflows or response_underflows or not squares.max(initial=response_squares) <= LARGEST_SUM
    return _CrossProducts(gram, with_response[:-1], response_squares, 1 if out_of_range else 0), sums


def _largest_entries(x: Matrix, y: Array) -> Array:
    """Return the largest size in each column of [x y], or a single zero for a block without rows."""
    if not len(y):
        return np.zeros(1)
    return np.append(abs(sparse.csc_array(x)).max(axis=0).toarray(), np.abs(y).max())


def _reduce_rescaled(rows: Rows, prepare: Prepare[S], shift: Array | None) -> Reduction | None:
    """Reduce with each column and the response divided by a power of two, which rounds nothing, and scale back."""
    rows = rows.without_tables()
    largest, _ = fold_weighted(rows, prepare, shift, _largest_entries, lambda first, second: np.maximum(first, second))
    powers = powers_of_two_above(largest)
    units, response_unit = powers[:-1], powers[-1]

    def prepare_rescaled(block: Block) -> PreparedBlock[None]:
        x, y, weights, _ = prepare(block)
        return PreparedBlock(sparse.csc_array(x @ sparse.diags_array(1 / units)), y / response_unit, weights, sums=None)

    products, _ = fold_weighted(rows, prepare_rescaled, shift, _cross_products, add)
    rescaled_shift = None if shift is None else shift * (units[0] / units)
    factorised = factorise_gram(products.ata, rescaled_shift)
    if factorised is None:
        return None
    reduction = _checked_reduction(rows, prepare_rescaled, shift, products, factorised, prepared_shift=rescaled_shift)
    if reduction is None:
        return None

    found, kept = factorised.factorisation, factorised.kept
    factorisation = found.rescaled(found.scale * units[kept], found.lengths * units[kept], pick(shift, kept))
    return replace(
        reduction,
        factorisation=factorisation,
        effects=reduction.effects * response_unit,
        residual_norm=reduction.residual_norm * response_unit,
    )


def _checked_reduction(
    rows: Rows,
    prepare: Prepare[S],
    shift: Array | None,
    products: _CrossProducts,
    factorised: FactorisedGram,
    prepared_shift: Array | None,
) -> Reduction | None:
    """Return the reduction, or None if the factorisation is too inaccurate or the rows don't confirm its aliasing.

    `prepared_shift` is the `shift` of the rows, in the units of the columns that `prepare` gives.
    """
    factorisation, kept, probe = factorised
    error = SPARSE_ROUNDING * factorisation.inverse_norm
    if error > MOST_ERROR:
        return None

    if probe is not None:
        probed = rows.fold(lambda block: _apply_probe(prepare(block), probe), shift=shift)
        # What the kept columns explain of the combination is the probe's own error, and no sign of independence.
        explained = factorisation.forward(probed.products[kept])
        remainder = math.sqrt(max(probed.squares - (1 - error) * (explained @ explained), 0.0))
        if remainder > NEARLY_ZERO:
            return None
        noise = SOLVER_NOISE * math.sqrt(probed.term_squares)
        if prepared_shift is not None:
            noise += DATA_NOISE * factorisation.scale[0] * float(np.abs(prepared_shift) @ np.abs(probe))
        if remainder > noise:
            error = max(error, DOUBTFUL_ERROR)

    effects = factorisation.forward(products.atb[kept])
    return Reduction(
        route="sparse",
        factorisation=factorisation,
        kept=kept,
        effects=effects,
        residual_norm=max(products.btb - effects @ effects, 0.0) ** 0.5,
        error=error,
    )


class _ProbeSums(NamedTuple):
    """Sums over the rows for the combination v = A·probe."""

    squares: float  # vᵀv
    products: Array  # Aᵀv
    term_squares: float  # what vᵀv would be if none of the terms of v cancelled


def _apply_probe(block: PreparedBlock[S], probe: Array) -> _ProbeSums:
    root_weights = 1.0 if block.weights is None else np.sqrt(block.weights)
    combination = root_weights * (block.x @ probe)
    return _ProbeSums(
        squares=float(combination @ combination),
        products=block.x.T @ (root_weights * combination),
        term_squares=float(np.square(root_weights * (abs(block.x) @ np.abs(probe))).sum()),
    )


def factorise_gram(gram: Matrix, shift: Array | None) -> FactorisedGram | None:
    """Factorise the cross-products of shifted columns, without the columns that are empty or depend on earlier ones.

    Return None if no column is left, or if what is left is not positive definite.
    """
    gram = sparse.csc_array(gram)
    width = gram.shape[0]
    scale = np.sqrt(gram.diagonal())
    lengths = scale if shift is None else _unshifted_lengths(gram, scale, shift)
    kept = np.flatnonzero(scale > CONSTANT_COLUMN * lengths)
    if not len(kept) or not np.isfinite(lengths).all():
        return None
    unit = UnitGram.of(gram, kept)

    factorisation = unit.factorise()
    probe = None
    if factorisation is None or factorisation.pivots.min() < SUSPECT_PIVOT:
        null_vectors = null_space(unit)
        if null_vectors is None:
            return None
        if null_vectors.shape[1]:
            probe = np.zeros(width)
            probe[kept] = _mix(null_vectors) / scale[kept]
            kept = np.delete(kept, aliased_columns(null_vectors))
            factorisation = UnitGram.of(gram, kept).factorise()
    if factorisation is None:
        return None
    return FactorisedGram(factorisation.rescaled(scale[kept], lengths[kept], pick(shift, kept)), kept, probe)


def _unshifted_lengths(gram: sparse.csc_array, shifted_lengths: Array, shift: Array) -> Array:
    """Return the lengths of the user's columns, by expanding ‖column + shift·intercept‖²."""
    with_intercept = gram[:, [0]].toarray()[:, 0]
    squares = shifted_lengths**2 + shift * (2 * with_intercept + shift * shifted_lengths[0] ** 2)
    lengths: Array = np.sqrt(np.abs(squares))
    return lengths


def _mix(vectors: Array) -> Array:
    """Return a sum of the vectors with weights that are irregular, so as not to cancel, and all of a like size."""
    weights = 1 + np.cos(np.arange(vectors.shape[1]) ** 2.0) / 2
    mixed: Array = vectors @ (weights / np.linalg.norm(vectors, axis=0))
    return mixed
