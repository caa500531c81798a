"""Rows added to a linear fit, by merging their triangle with the one that the fit keeps of its old rows."""

from typing import Any

import numpy as np

from lsmodels.common import Array
from lsmodels.design.growth import grow
from lsmodels.design.model_frame import DesignSpec
from lsmodels.design.partitioned import PartitionedDesign
from lsmodels.models.shared.surface import LinearSurface
from lsmodels.solvers.linear.dense import merge_triangles
from lsmodels.solvers.linear.reduction import fold_triangle, from_triangle
from lsmodels.solvers.linear.solve import LinearSolution, assemble, least_squares_rows


def with_rows(
    design: Any, needs: DesignSpec, triangle: Array, surface: LinearSurface, data: Any
) -> tuple[PartitionedDesign, LinearSolution]:
    added, whole, recoding = grow(design, needs, data)
    shift, origin = surface.shift, surface.origin
    if recoding is not None:
        if shift is not None:  # the numeric columns keep their shift, so it cancels exactly in them
            moved = np.zeros(recoding.shape[1])
            moved[whole.recipe.shiftable] = shift[design.recipe.shiftable]
            recoding[0] += shift @ recoding - moved
            shift = moved
        triangle = np.column_stack([triangle[:, :-1] @ recoding, triangle[:, -1]])
    new = fold_triangle(added, least_squares_rows(origin), shift)[0] if added.shape[0] else triangle[:0]
    reduction = from_triangle(merge_triangles(triangle, new), shift)
    return whole, assemble(reduction, whole.shape[1], whole.row_counts.nobs, shift, origin)
