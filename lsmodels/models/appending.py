"""Rows added to a linear fit, by merging their triangle with the one that the fit keeps of its old rows."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from lsmodels.common import Array
from lsmodels.design.growth import grow
from lsmodels.errors import FitError
from lsmodels.solvers.dense import merge_triangles
from lsmodels.solvers.linear import assemble, response_less
from lsmodels.solvers.reduction import fold_triangle, from_triangle
from lsmodels.solvers.rows import Block

if TYPE_CHECKING:
    from lsmodels.models.linear import LinearFit


def add_rows(fit: "LinearFit", data: Any) -> Any:
    request = fit._request("add_rows")
    if request.arrays:
        raise FitError("add_rows needs weights, offset and subset as expressions over the columns, not as arrays")
    assert fit._recipe is not None and fit._triangle is not None
    added, whole, recoding = grow(fit._design, fit._model.needs(request), data)
    old, shift, origin = fit._triangle, fit._surface.shift, fit._surface.origin
    if recoding is not None:
        if shift is not None:  # the numeric columns keep their shift, so it cancels exactly in them
            moved = np.zeros(recoding.shape[1])
            moved[whole.recipe.shiftable] = shift[fit._recipe.shiftable]
            recoding[0] += shift @ recoding - moved
            shift = moved
        old = np.column_stack([old[:, :-1] @ recoding, old[:, -1]])

    def prepare(block: Block) -> tuple[Array, Array, Array | None, None]:
        return block.x, response_less(block, origin), block.weights, None

    triangle = merge_triangles(old, fold_triangle(added, prepare, shift)[0] if added.shape[0] else old[:0])
    found = assemble(from_triangle(triangle, shift), whole.shape[1], whole.census.nobs, shift, origin)
    from lsmodels.models.linear import LinearFit

    return LinearFit._from(replace(fit._model, method="auto"), whole, found)  # type: ignore[call-arg]
