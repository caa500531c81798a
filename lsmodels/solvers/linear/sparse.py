"""The sparse route: cross-products that stay sparse, their factorisation, and R-style aliasing.

A fill-reducing order eliminates the levels of the largest factor first, since they meet no other level of it. So
"absorbing" a factor needs no code of its own. But that order also decides which of some dependent columns gets the zero
pivot. The null space is therefore found first, and then the last column of each of its vectors is aliased.
"""

import math
from dataclasses import replace
from typing import Any, cast

import numpy as np
from scipy import sparse

from lsmodels.common import ROUNDOFF, Array, Matrix
from lsmodels.errors import FitError
from lsmodels.solvers.linear.dense import DATA_NOISE, SOLVER_NOISE, semidefinite_cholesky
from lsmodels.solvers.linear.reduction import Prepare, Reduction, fold_weighted
from lsmodels.solvers.rows import Block, Rows, add
from lsmodels.solvers.sparse_factor import SparseCholesky, ldl
from lsmodels.solvers.sparse_products import sparse_gram

SUSPECT = 1e-6  # a pivot of the unit-diagonal matrix below this may be a zero that rounding has lifted
MOST_NULL_VALUES = 2**28
# Sums of squares between these bounds have lost nothing to underflow, and leave room for the products made from them.
SMALLEST_SUM, LARGEST_SUM = 1e-200, 1e200
# A combination of unit columns that is this short counts as zero, where QR is not at hand to look more closely.
NEARLY_ZERO = 1e-10
# The error stated for a reduction whose aliasing QR might not confirm. It makes "auto" turn to QR where it can.
DOUBTFUL = 1e-6
# With a larger estimate of the factor's relative error, standard errors can be wrong in their second digit.
MOST_ERROR = 0.05


def reduce_sparse(rows: Rows, prepare: Prepare, shift: Array | None) -> tuple[Reduction | None, Any]:
    """None if columns are nearly but not quite dependent, which cross-products can't resolve."""
    (gram, products, squares, out_of_range), extra = fold_weighted(rows, prepare, shift, _cross_products, add)
    if out_of_range:
        return _reduce_rescaled(rows, prepare, shift), extra
    return _reduce(rows, prepare, shift, shift, (gram, products, squares)), extra


def _cross_products(x: Matrix, y: Array) -> tuple[Matrix, Array, float, int]:
    """xᵀx, xᵀy, yᵀy, and 1 if a square has overflowed or underflowed."""
    gram, squares = sparse_gram(x), float(y @ y)
    diagonal = gram.diagonal()
    tiny = diagonal < SMALLEST_SUM  # mostly levels that these rows lack
    underflow = (tiny.any() and abs(x[:, tiny]).sum() > 0) or (squares < SMALLEST_SUM and y.any())
    return gram, x.T @ y, squares, int(underflow or diagonal.max(initial=squares) > LARGEST_SUM)


def _reduce_rescaled(rows: Rows, prepare: Prepare, shift: Array | None) -> Reduction | None:
    """With each column and the response divided by a power of two, which rounds nothing."""

    def largest(x: Matrix, y: Array) -> Array:
        return np.append(abs(sparse.csc_array(x)).max(axis=0).toarray(), np.abs(y).max()) if len(y) else np.zeros(1)

    sizes, _ = fold_weighted(rows, prepare, shift, largest, lambda first, second: np.maximum(first, second))
    powers = np.ldexp(1.0, np.frexp(sizes)[1])
    units, y_unit = powers[:-1], powers[-1]

    def rescaled(block: Block) -> tuple[Matrix, Array, Array | None, None]:
        x, y, weights, _ = prepare(block)
        return sparse.csc_array(x @ sparse.diags_array(1 / units)), y / y_unit, weights, None

    sums = fold_weighted(rows, rescaled, shift, _cross_products, add)[0][:3]
    found = _reduce(rows, rescaled, shift, None if shift is None else shift * (units[0] / units), sums)
    if found is None:
        return None
    factorisation, kept = cast(SparseCholesky, found.factorisation), found.kept
    factorisation = replace(
        factorisation,
        scale=factorisation.scale * units[kept],
        lengths=factorisation.lengths * units[kept],
        shift=None if shift is None else shift[kept],
    )
    return replace(
        found, factorisation=factorisation, effects=found.effects * y_unit, residual_norm=found.residual_norm * y_unit
    )


def _reduce(
    rows: Rows, prepare: Prepare, shift: Array | None, prepared_shift: Array | None, sums: tuple[Matrix, Array, float]
) -> Reduction | None:
    """`prepared_shift` is the `shift` of the rows, in the units of the columns that `prepare` gives."""
    gram, products, squares = sums
    found = factorise_gram(gram, prepared_shift)
    if found is None:
        return None
    factorisation, kept, probe = found
    error = 4 * ROUNDOFF * factorisation.inverse_norm
    if error > MOST_ERROR:
        return None
    if probe is not None:

        def measure(x: Matrix, _: Array) -> tuple[float, Array, float]:
            left = x @ probe
            return float(left @ left), x.T @ left, float(np.square(abs(x) @ np.abs(probe)).sum())

        left_squares, left_products, terms = fold_weighted(rows, prepare, shift, measure, add)[0]
        # What the kept columns explain of the combination is the probe's own error, and no sign of independence.
        explained = factorisation.forward(left_products[kept])
        left = math.sqrt(max(left_squares - (1 - error) * (explained @ explained), 0.0))
        if left > NEARLY_ZERO:
            return None
        noise = SOLVER_NOISE * math.sqrt(terms)
        if prepared_shift is not None:
            noise += DATA_NOISE * factorisation.scale[0] * float(np.abs(prepared_shift) @ np.abs(probe))
        if left > noise:
            error = max(error, DOUBTFUL)
    effects = factorisation.forward(products[kept])
    return Reduction("sparse", factorisation, kept, effects, max(squares - effects @ effects, 0.0) ** 0.5, error)


def factorise_gram(gram: Matrix, shift: Array | None) -> tuple[SparseCholesky, Array, Array | None] | None:
    """The factor, the kept columns, and if some were dependent, a combination that should vanish in the data."""
    gram = sparse.csc_array(gram)
    scale = lengths = np.sqrt(gram.diagonal())
    if shift is not None:
        lengths = np.sqrt(np.abs(scale**2 + shift * (2 * gram[:, [0]].toarray()[:, 0] + shift * scale[0] ** 2)))
    kept = np.flatnonzero(scale > 2 * DATA_NOISE * lengths)
    if not len(kept) or not np.isfinite(lengths).all():
        return None
    unit = sparse.diags_array(1 / scale[kept])
    gram = sparse.csc_array(unit @ (gram if len(kept) == len(scale) else gram[kept][:, kept]) @ unit)
    parts, probe = ldl(gram), None
    if parts is None or parts[1].min() < SUSPECT:
        if (null := _null_space(gram)) is None:
            return None
        if null.shape[1]:
            probe = np.zeros(len(scale))
            mix = 1 + np.cos(np.arange(null.shape[1]) ** 2.0) / 2  # irregular, and none so small as to hide its vector
            probe[kept] = null @ (mix / np.linalg.norm(null, axis=0)) / scale[kept]
            independent = np.setdiff1d(np.arange(len(kept)), _last_columns(null))
            kept, parts = kept[independent], ldl(gram[independent][:, independent])
    if parts is None or not parts[1].min() > 0:
        return None
    return SparseCholesky(*parts, scale[kept], lengths[kept], None if shift is None else shift[kept]), kept, probe


def _null_space(gram: Matrix) -> Array | None:
    width = gram.shape[0]
    if (lifted := ldl(gram + 1e-14 * sparse.eye_array(width))) is None:
        return None
    suspects = np.sort(lifted[2][lifted[1] < SUSPECT])
    if width * len(suspects) > MOST_NULL_VALUES:
        raise FitError(
            f"about {len(suspects):,} columns depend on others, too many to sort out; one factor is probably nested in "
            "another, so drop the coarser one"
        )
    core = np.setdiff1d(np.arange(width), suspects)
    parts = ldl(gram[core][:, core])
    if parts is None or not parts[1].min() > 0:
        return None
    factorisation = SparseCholesky(*parts, np.ones(len(core)), np.ones(len(core)))
    directions = np.zeros((width, len(suspects)))
    directions[core] = -factorisation.solve(gram[core][:, suspects].toarray())
    directions[suspects, np.arange(len(suspects))] = 1.0
    independent, r = semidefinite_cholesky(gram[suspects] @ directions, np.linalg.norm(directions, axis=0))
    dependent = np.setdiff1d(np.arange(len(suspects)), independent)
    return directions[:, dependent] - directions[:, independent] @ np.linalg.solve(r[:, independent], r[:, dependent])


def _last_columns(null: Array) -> list[int]:
    """Reduce the null vectors until each ends in a column of its own. Those are the columns that R would alias."""
    ending: dict[int, Array] = {}
    for vector in null.T:
        vector = vector / np.abs(vector).max()
        while len(present := np.flatnonzero(np.abs(vector) > 1e-8)):
            last = int(present[-1])
            if last not in ending:
                ending[last] = vector
                break
            if abs(vector[last]) > abs(ending[last][last]):
                vector, ending[last] = ending[last], vector
            vector = vector - ending[last] * (vector[last] / ending[last][last])
            vector /= np.abs(vector).max() or 1.0
    return list(ending)
