"""The sparse route: cross-products that stay sparse, their factorisation, and R-style aliasing.

A fill-reducing order eliminates the levels of the largest factor first, since they meet no other level of it. So
"absorbing" a factor needs no code of its own. But that order also decides which of some dependent columns gets the zero
pivot. The null space is therefore found first, and then the last column of each of its vectors is aliased.
"""

from typing import Any

import numpy as np
from scipy import sparse

from lsmodels.common import ROUNDOFF, Array, Matrix
from lsmodels.errors import FitError
from lsmodels.solvers.dense import DATA_NOISE, semidefinite_cholesky
from lsmodels.solvers.reduction import Prepare, Reduction, fold_weighted
from lsmodels.solvers.rows import Rows, add
from lsmodels.solvers.sparse_factor import SparseCholesky, ldl
from lsmodels.solvers.sparse_products import sparse_gram

SUSPECT = 1e-6  # a pivot of the unit-diagonal matrix below this may be a zero that rounding has lifted
MOST_NULL_VALUES = 2**28


def reduce_sparse(rows: Rows, prepare: Prepare, shift: Array | None) -> tuple[Reduction | None, Any]:
    """None if columns are nearly but not quite dependent, which cross-products can't resolve."""
    (gram, products, squares), extra = fold_weighted(
        rows, prepare, shift, lambda x, y: (sparse_gram(x), x.T @ y, y @ y), add
    )
    found = factorise_gram(gram, shift)
    if found is None:
        return None, extra
    factor, kept, probe = found
    if probe is not None:
        left = fold_weighted(rows, prepare, shift, lambda x, _: float(np.square(x @ probe).sum()), add)[0]
        if left**0.5 > 1e-10:
            return None, extra
    effects = factor.forward(products[kept])
    residual_norm = max(squares - effects @ effects, 0.0) ** 0.5
    return Reduction("sparse", factor, kept, effects, residual_norm, 4 * ROUNDOFF * factor.inverse_norm), extra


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
            probe[kept] = null @ (np.cos(np.arange(null.shape[1]) ** 2.0) / np.linalg.norm(null, axis=0)) / scale[kept]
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
    factor = SparseCholesky(*parts, np.ones(len(core)), np.ones(len(core)))
    directions = np.zeros((width, len(suspects)))
    directions[core] = -factor.solve(gram[core][:, suspects].toarray())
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
