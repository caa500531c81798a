"""Rows that are known by the data's own columns, so that a column can be changed and the design made again.

In `y ~ poly(x, 2) * g`, the *predictors* are the columns x and g, and the *variables* are poly(x, 2) and g. Marginal
means and effects speak of predictors: "with x at 3", "as g goes from a to b". This module carries such a change through
to the variables that depend on it, and evaluates no others.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from lsmodels.common import Array, Matrix, lazy
from lsmodels.design.blocks import fill_dense, sparse_block
from lsmodels.design.coding import Term, Variable
from lsmodels.design.data.table import Table
from lsmodels.design.missing import array_of
from lsmodels.design.model_frame import evaluate_again, evaluate_offset, total_offset
from lsmodels.design.recipe import Recipe
from lsmodels.design.request import names_and_functions
from lsmodels.formula.evaluate import Evaluator
from lsmodels.formula.parser import parse_expression
from lsmodels.formula.tree import Node
from lsmodels.formula.values import ColumnValue, Factor, Logical, as_factor
from lsmodels.solvers.rows import Block, pick, scratch_matrix


class DataColumn(NamedTuple):
    """A column in some rows. If it is a factor or a logical, or the formula makes a factor of it, it has that too."""

    value: ColumnValue
    factor: Factor | None = None

    def take(self, rows: slice | Array) -> "DataColumn":
        factor = None if self.factor is None else replace(self.factor, codes=self.factor.codes[rows])
        if isinstance(self.value, np.ndarray):
            return DataColumn(self.value[rows], factor)
        if isinstance(self.value, Logical):
            return DataColumn(Logical(self.value.values[rows]), factor)
        assert factor is not None
        return DataColumn(factor, factor)


@dataclass(frozen=True, eq=False)
class Predictors:
    """Which columns of the data a fit's predictions depend on, and how.

    With `population`, the recipe's groups are those of random effects, and predictions are for no group in particular.
    """

    recipe: Recipe
    population: bool

    @property
    def groups(self) -> tuple[Variable, ...]:
        return () if self.population else self.recipe.groups

    @lazy
    def offsets(self) -> tuple[str, ...]:
        return tuple(code for code in (*self.recipe.offsets, self.recipe.offset) if code)

    @lazy
    def _nodes(self) -> dict[str, list[Node]]:
        """The places where each column is named in an expression, by the expression's code."""
        known = self.recipe.transform_state.kinds or {}
        codes = [*(variable.code for variable in (*self.recipe.variables, *self.groups)), *self.offsets]
        return {code: [node for node in parse_expression(code).walk() if node.column() in known] for code in codes}

    @lazy
    def by_name(self) -> dict[str, Node]:
        """A node for each predictor, in the order of the formula."""
        return {str(node.column()): node for nodes in self._nodes.values() for node in nodes}

    @lazy
    def fixed_terms(self) -> tuple[Term, ...]:
        """The terms that a prediction depends on, which those of random effects are not."""
        return self.recipe.terms_of_part(0) if self.population else self.recipe.terms

    @lazy
    def with_effects(self) -> list[str]:
        """The predictors, less any that only have random slopes or stand in an offset."""
        names = [name for term in self.fixed_terms for name in self.in_term(term)]
        return list(dict.fromkeys([*names, *self.in_code(*(group.code for group in self.groups))]))

    @lazy
    def of_interest(self) -> list[str]:
        """The predictors that a prediction depends on."""
        return list(dict.fromkeys([*self.with_effects, *self.in_code(*self.offsets)]))

    @lazy
    def _variables(self) -> dict[str, Variable]:
        return {variable.label: variable for variable in self.recipe.variables}

    def variable(self, label: str) -> Variable:
        return self._variables[label]

    def in_code(self, *codes: str) -> list[str]:
        """Return the predictors that some of the recipe's expressions name."""
        return list(dict.fromkeys(str(node.column()) for code in codes for node in self._nodes[code]))

    def in_term(self, term: Term) -> list[str]:
        return self.in_code(*(self.variable(coded.label).code for coded in term.variables))

    @lazy
    def terms_with(self) -> dict[str, list[Term]]:
        """The fixed terms that depend on each predictor."""
        terms: dict[str, list[Term]] = {name: [] for name in self.by_name}
        for term in self.fixed_terms:
            for name in self.in_term(term):
                terms[name].append(term)
        return terms

    @lazy
    def codes_with(self) -> dict[str, set[str]]:
        """The expressions that name each predictor."""
        codes: dict[str, set[str]] = {name: set() for name in self.by_name}
        for code in self._nodes:
            for name in self.in_code(code):
                codes[name].add(code)
        return codes

    @lazy
    def made_factors(self) -> set[str]:
        """The predictors that the formula takes as factors, as `factor(cyl)` does."""
        levels = self.recipe.transform_state.levels
        nodes = (node for nodes in self._nodes.values() for node in nodes)
        return {str(node.column()) for node in nodes if f"factor({node.label})" in levels}

    @property
    def env(self) -> dict[str, object]:
        """The entries of `env=` that predictions use."""
        used = names_and_functions(map(parse_expression, self._nodes))
        return {name: entry for name, entry in self.recipe.env.items() if name in used}

    def evaluator(self, table: Table) -> Evaluator:
        return Evaluator(table, self.recipe.env, self.recipe.transform_state, learning=False)

    def read(self, table: Table, name: str) -> DataColumn:
        """Return a predictor in all rows of a table, with the levels that it had in the fit and then any others."""
        evaluator, node = self.evaluator(table), self.by_name[name]
        value = evaluator.evaluate(node)
        assert isinstance(value, np.ndarray | Logical | Factor)
        if not isinstance(value, np.ndarray):
            return DataColumn(value, as_factor(value))
        return DataColumn(value, evaluator.factor(node) if name in self.made_factors else None)


class _ColumnTable(Table):
    """Columns that have been read already, as a scope for expressions."""

    def __init__(self, count: int, columns: Mapping[str, DataColumn], kinds: Mapping[str, str]) -> None:
        super().__init__(_NO_COLUMNS)
        self.rows = count
        self.kinds = dict(kinds)
        self._columns = columns

    def __contains__(self, name: str) -> bool:
        return name in self._columns

    def value(self, name: str) -> ColumnValue:
        return self._columns[name].value

    def factor(self, name: str) -> Factor:
        value, factor = self._columns[name]
        return as_factor(value) if factor is None else factor


_NO_COLUMNS = pd.DataFrame()


@dataclass(frozen=True, eq=False)
class PredictorRows:
    """Some rows, real or made up. They need only those `columns` that the variables asked for depend on.

    A made-up row may have a combination that the fit can't code, such as an unseen level of `interaction(a, b)` or the
    logarithm of a negative number. Its numbers are then NaN, and its codes -1.
    """

    predictors: Predictors
    count: int
    columns: Mapping[str, DataColumn]
    is_sparse: bool
    weights: Array | None = None
    absorbed_codes: tuple[Array, ...] = ()  # the rows' own levels of any absorbed factors, which no change moves
    # What has been evaluated so far, by the expressions' code.
    known_variables: dict[str, Array] = field(default_factory=dict)
    known_groups: dict[str, Array] = field(default_factory=dict)
    known_offsets: dict[str, Array] = field(default_factory=dict)

    def take(self, rows: slice | Array) -> "PredictorRows":
        return replace(
            self,
            count=len(range(self.count)[rows]) if isinstance(rows, slice) else len(rows),
            columns={name: column.take(rows) for name, column in self.columns.items()},
            weights=pick(self.weights, rows),
            absorbed_codes=tuple(codes[rows] for codes in self.absorbed_codes),
            known_variables={code: values[rows] for code, values in self.known_variables.items()},
            known_groups={code: codes[rows] for code, codes in self.known_groups.items()},
            known_offsets={code: values[rows] for code, values in self.known_offsets.items()},
        )

    def with_columns(self, changes: Mapping[str, DataColumn]) -> "PredictorRows":
        """Return the same rows with other values in some columns."""
        outdated = set().union(*(self.predictors.codes_with[name] for name in changes))
        return replace(
            self,
            columns={**self.columns, **changes},
            known_variables=_without(self.known_variables, outdated),
            known_groups=_without(self.known_groups, outdated),
            known_offsets=_without(self.known_offsets, outdated),
        )

    def with_value(self, name: str, value: DataColumn) -> "PredictorRows":
        """Return the same rows, which all have the one row of `value` in the column `name`."""
        return self.with_columns({name: value.take(np.zeros(self.count, dtype=np.intp))})

    def moved(self, name: str, numbers: Array) -> "PredictorRows":
        """Return the rows with a numeric column slightly moved. No row crosses into another level of any factor."""
        recipe = self.predictors.recipe
        factors = {variable.code: self.values(variable) for variable in recipe.variables if variable.levels}
        groups = {variable.code: self.codes(variable) for variable in self.predictors.groups}
        moved = self.with_columns({name: DataColumn(numbers)})
        return replace(moved, known_variables=moved.known_variables | factors, known_groups=groups)

    @lazy
    def _evaluator(self) -> Evaluator:
        kinds = self.predictors.recipe.transform_state.kinds or {}
        return self.predictors.evaluator(_ColumnTable(self.count, self.columns, kinds))

    def values(self, variable: Variable) -> Array:
        """Return a variable's numbers, or a factor's codes."""
        if variable.code not in self.known_variables:
            value = evaluate_again(self._evaluator, parse_expression(variable.code))
            levels = variable.levels
            encoded = array_of(value) if levels is None else as_factor(value).recode(levels).codes
            self.known_variables[variable.code] = encoded
        return self.known_variables[variable.code]

    def codes(self, group: Variable) -> Array:
        """Return the codes of one of the recipe's groups."""
        if group.code not in self.known_groups:
            assert group.levels is not None
            factor = self._evaluator.grouping(parse_expression(group.code))
            self.known_groups[group.code] = factor.recode(group.levels).codes
        return self.known_groups[group.code]

    def one_offset(self, code: str) -> Array:
        if code not in self.known_offsets:
            node, by_class = parse_expression(code), self.predictors.recipe.offset_by_class
            self.known_offsets[code] = array_of(evaluate_offset(self._evaluator, node, by_class=by_class))
        return self.known_offsets[code]

    def offset(self) -> Array | None:
        """Return the sum of the offsets, as `total_offset` does."""
        offsets = [self.one_offset(code) for code in self.predictors.offsets]
        return total_offset(offsets, self.predictors.recipe.offset_counts)

    def uncodable(self, terms: Iterable[Term], groups: Iterable[Variable] = ()) -> Array:
        """Return True for each row that has an unseen level in one of these terms or groups."""
        labels = {coded.label for term in terms for coded in term.variables if coded.is_factor}
        all_codes = [*(self.values(self.predictors.variable(label)) for label in labels), *map(self.codes, groups)]
        is_uncodable = np.zeros(self.count, dtype=bool)
        for codes in all_codes:
            is_uncodable |= codes < 0
        return is_uncodable

    def _values_for(self, terms: Iterable[Term]) -> dict[str, Array]:
        """Return the variables of some terms by label, with the first level in place of an unseen one."""
        values = {}
        for term in terms:
            for coded in term.variables:
                own = self.values(self.predictors.variable(coded.label))
                values[coded.label] = np.maximum(own, 0) if coded.is_factor else own
        return values

    def term_columns(self, term: Term, replaced: Mapping[str, Array] | None = None) -> Matrix:
        """Return a term's columns of the design, perhaps with some variables `replaced`. See also `uncodable`."""
        values = {**self._values_for([term]), **(replaced or {})}
        return self._matrix([replace(term, start=0, stop=term.width)], values, self.is_sparse and term.has_factor)

    def block(self, scratch: Array | None = None) -> Block:
        """Return the rows as a fitted function takes them. See also `uncodable`."""
        recipe = self.predictors.recipe
        x = self._matrix(recipe.terms, self._values_for(recipe.terms), self.is_sparse, scratch)
        if self.predictors.population:
            groups = self.absorbed_codes or tuple(np.full(self.count, -1) for _ in recipe.groups)
        else:
            groups = tuple(np.maximum(self.codes(group), 0) for group in recipe.groups)
        return Block(x, np.zeros(self.count), offset=self.offset(), groups=groups)

    def _matrix(
        self, terms: Collection[Term], values: Mapping[str, Array], is_sparse: bool, scratch: Array | None = None
    ) -> Array | sparse.csc_array:
        if is_sparse:
            return sparse_block(self.count, list(terms), values, slice(None), None)
        matrix = scratch_matrix(self.count, sum(term.width for term in terms), scratch)
        fill_dense(matrix, list(terms), values, slice(None), None)
        return matrix


def _without(known: Mapping[str, Array], codes: Collection[str]) -> dict[str, Array]:
    return {code: values for code, values in known.items() if code not in codes}
