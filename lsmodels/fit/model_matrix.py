"""`Fit.model_matrix`: the columns of the design, for the rows of the fit or for new ones."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import sparse

from lsmodels.common import Array
from lsmodels.design.data.intake import private_frame
from lsmodels.design.data.sources import as_source
from lsmodels.design.data.table import Table
from lsmodels.design.interface import Design, InMemoryDesign
from lsmodels.design.matrix import new_matrix_rows
from lsmodels.design.new_data import encode_new_data
from lsmodels.design.recipe import Recipe
from lsmodels.errors import FitError
from lsmodels.fit.contract.result import Result
from lsmodels.notes import warn
from lsmodels.solvers.rows import Block, dense


def model_matrix(result: Result, newdata: object, part: int = 0) -> pd.DataFrame:
    """Return the table of `Fit.model_matrix`, for the first of the formula's parts or for another."""
    if not result.model.has_terms:
        raise FitError(
            f"the formula of ls.{result.model.name} is not a sum of terms, so it has no model matrix; use augment() "
            "for the rows of the fit"
        )
    recipe = None if result.recipe is None else _part_alone(result.recipe, part)
    if newdata is None:
        first = _first_column(result.recipe, part) if result.recipe else 0
        return _frame_of(result.rows("model_matrix without new data"), (recipe or result).names, first)
    if recipe is None:
        return _frame_of(new_matrix_rows(newdata, result.names, None, None), result.names)
    of_table = partial(_of_new_table, recipe)
    partitions = as_source(newdata)
    return of_table(newdata) if partitions is None else partitions.map(of_table)


def _first_column(recipe: Recipe, part: int) -> int:
    return sum(term.width for earlier in range(part) for term in recipe.terms_of_part(earlier))


def _part_alone(recipe: Recipe, part: int) -> Recipe:
    """Return the recipe of one part's own terms, for which new data needs no offsets and no random effects."""
    first = _first_column(recipe, part)
    terms = tuple(
        replace(term, start=term.start - first, stop=term.stop - first) for term in recipe.terms_of_part(part)
    )
    used = {coded.label for term in terms for coded in term.variables}
    variables = tuple(variable for variable in recipe.variables if variable.label in used)
    return replace(
        recipe,
        terms=terms,
        part_sizes=(len(terms),),
        variables=variables,
        groups=(),
        offsets=(),
        offset=None,
        offset_counts=(),
    )


def _of_new_table(recipe: Recipe, data: object) -> pd.DataFrame:
    """Return the columns for a table of new data, with NaN throughout a row that has a missing value."""
    table = Table(private_frame(data, recipe.transform_state.kinds), {})
    rows = encode_new_data(recipe, table)
    warn(dict.fromkeys(table.cautions))
    frame = _frame_of(rows, recipe.names)
    if rows.positions is None:
        return frame
    return frame.set_axis(rows.positions).reindex(range(len(rows.data))).set_axis(rows.data.index)


def _some_columns(first: int, width: int, block: Block) -> Array:
    """Return a copy of them, since a block's memory serves the next one."""
    return np.array(dense(block.x[:, first : first + width]))


def _frame_of(design: Design, names: Sequence[str], first: int = 0) -> pd.DataFrame:
    """Return the columns from `first` on under these names. Those of a sparse design in memory stay sparse."""
    if design.is_operator:
        raise FitError("a LinearOperator has no entries to show; use its products with vectors")
    if not (isinstance(design, InMemoryDesign) and design.sparse) or design.correlated:
        return design.per_row(partial(_some_columns, first, len(names)), names)
    x = sparse.csc_array(design.whole().x)[:, first:]
    # pandas' own `from_spmatrix` for a whole frame would take the absent entries for NaN in some versions.
    columns = {column: pd.arrays.SparseArray.from_spmatrix(x[:, column : column + 1]) for column in range(len(names))}
    return pd.DataFrame(columns, design.index).set_axis(list(names), axis="columns")
