"""Rows added to a linear fit, by merging their triangle with the one that the fit keeps of its old rows."""

import numpy as np

from lsmodels.common import Array
from lsmodels.design.build import FormulaDesign
from lsmodels.design.model_frame import DesignSpec
from lsmodels.design.partitions.design import PartitionedDesign
from lsmodels.design.partitions.growth import grow
from lsmodels.fit.contract.function import LinearFunction
from lsmodels.solvers.linear.dense import merge_triangles
from lsmodels.solvers.linear.reduction import fold_triangle, from_triangle
from lsmodels.solvers.linear.solve import LinearSolution, assemble, least_squares_rows


def with_rows(
    design: FormulaDesign, spec: DesignSpec, triangle: Array, function: LinearFunction, data: object
) -> tuple[PartitionedDesign, LinearSolution]:
    """Return the design of the old rows and those of `data` together, and its solution.

    `triangle` is that of the old rows' shifted [A b]. Where new levels change the columns, it is recoded.
    """
    added, whole, recoding = grow(design, spec, data)
    shift, origin = function.shift, function.origin
    if recoding is not None:
        if shift is not None:  # the numeric columns keep their shift, so it cancels exactly in them
            new_shift = np.zeros(recoding.shape[1])
            new_shift[whole.recipe.shiftable] = shift[design.recipe.shiftable]
            recoding[0] += shift @ recoding - new_shift
            shift = new_shift
        triangle = np.column_stack([triangle[:, :-1] @ recoding, triangle[:, -1]])
    new_triangle = fold_triangle(added, least_squares_rows(origin), shift)[0] if added.shape[0] else triangle[:0]
    reduction = from_triangle(merge_triangles(triangle, new_triangle), shift)
    return whole, assemble(reduction, whole.shape[1], whole.row_counts.nobs, shift, origin)
