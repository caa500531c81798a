"""New rows, to predict or to score, coded exactly as the rows of the fit were."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Literal, TypeAlias, TypeVar

import numpy as np

from lsmodels.common import Array
from lsmodels.design.coding import Variable
from lsmodels.design.data.table import Table
from lsmodels.design.in_memory import FrameDesign, encode
from lsmodels.design.interface import RowCounts
from lsmodels.design.missing import RowSelection, array_of, incomplete_variables, positions_of, refuse_infinity
from lsmodels.design.model_frame import ModelFrame, evaluate_again, evaluate_numbers, evaluate_offset, total_offset
from lsmodels.design.recipe import Recipe
from lsmodels.errors import DataError, FormulaError
from lsmodels.formula.evaluate import Evaluator
from lsmodels.formula.parser import parse_expression
from lsmodels.formula.tree import Node
from lsmodels.formula.values import Factor, RowValues, as_factor

V = TypeVar("V", bound=RowValues)

# What becomes of the grouping factors of new rows, such as those of a mixed model's random effects:
#   "known"  every group must be one that the fit saw;
#   "any"    a group that it didn't see gets the code -1;
#   "none"   all rows get the code -1, and the data needn't have the groups' columns.
GroupHandling: TypeAlias = Literal["known", "any", "none"]


def encode_new_data(
    recipe: Recipe,
    table: Table,
    *,
    weights: str | None = None,
    scoring: bool = False,
    with_response: bool = False,
    groups: GroupHandling = "known",
) -> FrameDesign:
    """Return the design of new rows, coded as the training rows were. Those with a missing value are left out.

    Args:
        recipe: The recipe of the fit.
        table: The new rows.
        weights: An expression for their weights.
        scoring: Whether to read the response too, and to leave out rows with unseen levels instead of refusing them.
        with_response: Whether to read the response too, and nothing more.
        groups: What becomes of their grouping factors.
    """
    table.expect(recipe.transform_state.kinds)
    group_variables = () if groups == "none" else recipe.groups
    responses = (recipe.response,) if scoring or with_response else ()
    offset_codes = [code for code in (*recipe.offsets, recipe.offset) if code]
    if recipe.offset == "`(offset)`" and "(offset)" not in table:
        raise DataError("the fit's offset was given as an array, so new data needs its own: pass offset=")

    rows = _NewRows(recipe, table)
    variable_codes = [variable.code for variable in (*recipe.variables, *group_variables, *responses)]
    rows.check([*variable_codes, *offset_codes, weights])
    with np.errstate(all="ignore"):
        values = {variable.label: rows.variable(variable.code) for variable in recipe.variables}
        group_values = [rows.grouping(variable.code) for variable in group_variables]
        response = rows.variable(recipe.response.code) if responses else None
        offsets = [rows.offset(code, by_class=recipe.offset_by_class) for code in offset_codes]
        weight_values = rows.numbers(weights) if weights else None

        if scoring and response is not None:
            rows.leave_out_unseen(recipe.variables, values.values())
            rows.leave_out_unseen([recipe.response], [response])
            if groups == "known":
                rows.leave_out_unseen(group_variables, group_values)
        selection = rows.selection()

    model_frame = ModelFrame(
        table,
        values=values,
        groups=group_values,
        response=response,
        weights=weight_values,
        offset=total_offset(offsets, recipe.offset_counts),
        selection=selection,
    )
    design = encode(recipe, model_frame, RowCounts(model_frame.rows_used), allow_new_groups=groups == "any")
    if groups == "none":
        no_group = np.full(model_frame.rows_used, -1)
        return replace(design, groups=tuple(no_group for _ in recipe.groups))
    return design


class _NewRows:
    """Evaluates a fit's expressions on new rows, and keeps track of the rows that can be used."""

    def __init__(self, recipe: Recipe, table: Table) -> None:
        self.table = table
        self.evaluator = Evaluator(table, recipe.env, recipe.transform_state, learning=False)
        self.evaluated: list[tuple[Node, RowValues]] = []
        self.is_used = np.ones(len(table), dtype=bool)

    def check(self, codes: Iterable[str | None]) -> None:
        """Refuse expressions that name something unknown, before any is evaluated."""
        nodes = [parse_expression(code) for code in codes if code]
        try:
            self.evaluator.check(nodes)
        except FormulaError as problem:
            raise DataError(f"the new data lacks something that the formula needs: {problem}") from None

    def variable(self, code: str) -> RowValues:
        node = parse_expression(code)
        return self._noted(node, evaluate_again(self.evaluator, node))

    def grouping(self, code: str) -> Factor:
        node = parse_expression(code)
        return self._noted(node, self.evaluator.grouping(node))

    def numbers(self, code: str) -> Array:
        node = parse_expression(code)
        return self._noted(node, evaluate_numbers(self.evaluator, node))

    def offset(self, code: str, *, by_class: bool) -> Array:
        node = parse_expression(code)
        values = array_of(self._noted(node, evaluate_offset(self.evaluator, node, by_class=by_class)))
        if by_class and values.ndim == 1:
            raise DataError("the fit's offset has a column for each class, so that of new data needs them too")
        return values

    def _noted(self, node: Node, value: V) -> V:
        self.evaluated.append((node, value))
        return value

    def leave_out_unseen(self, variables: Iterable[Variable], values: Iterable[RowValues]) -> None:
        """Leave out the rows in which one of the variables has a level that the fit never saw."""
        for variable, value in zip(variables, values, strict=True):
            if variable.levels is not None:
                self.is_used &= as_factor(value).recode(variable.levels).codes >= 0

    def selection(self) -> RowSelection:
        """Return the rows in which nothing that was evaluated is missing, and refuse an infinite value in them."""
        incomplete = incomplete_variables(self.table, self.evaluated)
        for variable in incomplete:
            self.is_used &= ~variable.is_missing
        for variable in incomplete:
            refuse_infinity(self.table, variable.node, variable.value, self.is_used)
        return RowSelection(positions_of(self.is_used))
