"""A nonlinear formula, split into its parameters and the variables that the design supplies as columns.

In `rate ~ Vm[state] * conc / (K + conc)` the parameters are `Vm`, with a coefficient for each level of the group
`state`, and `K`. The one variable is `conc`. An expression of the data that can't be differentiated, such as
`state == "treated"`, is a variable as a whole.
"""

import string
from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache
from numbers import Real
from typing import NamedTuple

from lsmodels.design.model_frame import DesignSpec
from lsmodels.design.request import Request, names_and_functions
from lsmodels.formula.bars import misplaced_bar
from lsmodels.formula.derivatives.rules import MACROS, NAMED_CONSTANTS, differentiable
from lsmodels.formula.functions.advice import unknown_function
from lsmodels.formula.functions.catalogue import is_builtin
from lsmodels.formula.functions.mathematics import MATHEMATICS
from lsmodels.formula.functions.names import canonical
from lsmodels.formula.parser import parse_expression, parse_formula
from lsmodels.formula.terms import Terms
from lsmodels.formula.tree import Node
from lsmodels.storage.declaration import stored

KEPT_FORMULAS = 32  # a loop of small fits would otherwise spend a tenth of its time on reading its formula


@stored("Parameter", "name", "label", "group", "start", "size")
@dataclass(frozen=True, eq=False)
class Parameter:
    """A parameter of a nonlinear formula. It has one coefficient or, if a group indexes it, one for each level."""

    name: str
    label: str  # as it stands in the formula: Vm, or Vm[state]
    group: int | None = None  # its position among the design's groups
    start: int = 0  # the position of its first coefficient
    size: int = 1  # how many coefficients it has


def split_formula(request: Request, given: Collection[str] | None) -> tuple[tuple[Parameter, ...], DesignSpec]:
    """Return the formula's parameters, and what the design must supply. Their `start` and `size` aren't set yet.

    The parameters are the names `given` in `start=` or, without that, all names that mean nothing else.
    """
    table, env = request.table(), request.env
    words = _words(request.formula)
    scope = _WordMeanings(
        columns=frozenset(word for word in words if word in table),
        in_env=frozenset(word for word in words if word in env),
        numbers=frozenset(word for word in words if isinstance(env.get(word), Real)),
        functions=frozenset(word for word in words if callable(env.get(word))),
    )
    try:
        return _split(request.formula, None if given is None else tuple(given), scope)
    except _UnknownName as unknown:
        node, name = unknown.args
        raise node.error(
            f"{name!r} has no value in start, and the data has no column of that name{table.advice(name).text}"
        ) from None


class _WordMeanings(NamedTuple):
    """What the words of a formula stand for, which is all that its split depends on of the data and of `env`."""

    columns: frozenset[str]
    in_env: frozenset[str]
    numbers: frozenset[str]
    functions: frozenset[str]


class _UnknownName(Exception):
    """Its arguments are a node and its name, which is neither a parameter nor in the scope."""


@lru_cache(maxsize=KEPT_FORMULAS)
def _words(formula: str) -> set[str]:
    return names_and_functions([parse_formula(formula)[1]])


@lru_cache(maxsize=KEPT_FORMULAS)
def _split(
    formula: str, given: tuple[str, ...] | None, scope: _WordMeanings
) -> tuple[tuple[Parameter, ...], DesignSpec]:
    response, curve = parse_formula(formula)
    if bar := misplaced_bar(curve):
        raise bar.error(
            "a '|' has no meaning in ls.nls; give a parameter a value for each group as a[g], and write 'or' as "
            "I(a | b)"
        )
    _check_functions(curve, scope)
    names = _parameter_names(curve, given, scope)
    splitter = _CurveSplitter(names, scope)
    splitter.visit(curve)

    # A transform of the data alone is computed with the curve, since log(0) may have a limit there. But named as a
    # variable in no term, it takes the rows where it is undefined with it, as in any other model.
    transforms = {node.label: node for node in curve.walk() if _is_transform_of_data(node, names, scope.columns)}
    terms = Terms(
        response or parse_expression("0"),  # a one-sided formula is its own residual
        variables=transforms | splitter.variables,
        terms=tuple((label,) for label in splitter.variables),
        intercept=False,
    )
    spec = DesignSpec((terms,), groups=tuple(splitter.groups.values()), numeric=True)
    return tuple(splitter.parameters[name] for name in names), spec


def _check_functions(curve: Node, scope: _WordMeanings) -> None:
    for node in curve.walk():
        if node.kind != "call":
            continue
        if not (node.value in scope.functions or is_builtin(node.value) or node.value in MACROS):
            raise node.error(unknown_function(node.value, MACROS))


def _parameter_names(curve: Node, given: Collection[str] | None, scope: _WordMeanings) -> list[str]:
    """Return the parameters' names. Those `given` must be in the formula, and leave none of its names unexplained."""
    in_formula = curve.names()
    unexplained = [name for name in in_formula if name not in scope.columns | scope.in_env | NAMED_CONSTANTS.keys()]
    names = unexplained if given is None else _without_level_numbers(given, curve)
    for node in curve.walk():
        name = node.column()
        if name is not None and name in unexplained and name not in names:
            raise _UnknownName(node, name)
    if not names:
        raise curve.error("the formula has no parameters; use ls.lm")
    for name in names:
        if name not in in_formula:
            raise curve.error(f"start names {name!r}, which the formula doesn't use")
    return names


def _without_level_numbers(given: Collection[str], curve: Node) -> list[str]:
    """Return the parameters that the keys of `start=` stand for. `Vm[state]` may be given as Vm1, Vm2 and so on."""
    in_formula = curve.names()
    indexed = {node.args[0].value for node in curve.walk() if node.kind == "index"}
    names = []
    for key in given:
        stem = key.rstrip(string.digits)
        names.append(stem if key not in in_formula and stem in indexed else key)
    return list(dict.fromkeys(names))


class _CurveSplitter:
    """Walks down a curve's expression, and collects its parameters by name, and its variables and groups by label."""

    def __init__(self, parameter_names: Collection[str], scope: _WordMeanings) -> None:
        self.parameter_names = set(parameter_names)
        self.scope = scope
        self.parameters: dict[str, Parameter] = {}
        self.variables: dict[str, Node] = {}
        self.groups: dict[str, Node] = {}

    def visit(self, node: Node) -> None:
        node = node.bare()
        name = node.args[0].column() if node.kind == "index" else node.column()
        if name is not None and name in self.parameter_names:
            self._add_parameter(name, node)
        elif node.kind == "index":
            raise node.error("only a parameter can be indexed, and only by a grouping column, as in a[g]")
        elif name is not None:
            if not self._is_constant(name):
                self.variables.setdefault(node.label, node)
        elif self._is_computed_with_curve(node):
            for arg in node.args:
                self.visit(arg)
        else:
            self.variables.setdefault(node.label, node)

    def _add_parameter(self, name: str, node: Node) -> None:
        group = None
        if node.kind == "index":
            grouping = node.args[1]
            self.groups.setdefault(grouping.label, grouping)
            group = list(self.groups).index(grouping.label)
        parameter = self.parameters.setdefault(name, Parameter(name, node.label, group))
        if parameter.label != node.label:
            raise node.error(
                f"the parameter {name} must be written the same way everywhere: always with the same [group], or never"
            )

    def _is_constant(self, name: str) -> bool:
        return name not in self.scope.columns and (name in self.scope.numbers or name in NAMED_CONSTANTS)

    def _is_computed_with_curve(self, node: Node) -> bool:
        """Return whether the curve does this node's operation: it must with a parameter, and can with numbers."""
        takes_text = any(arg.kind == "string" for arg in node.args)
        if node.kind == "constant" or (differentiable(node) and not takes_text):
            return True
        return not self.parameter_names.isdisjoint(node.names())


def _is_transform_of_data(node: Node, parameter_names: Collection[str], columns: Collection[str]) -> bool:
    """Return whether this is plain mathematics on columns, without parameters, that may be undefined in some rows."""
    if node.kind != "call" and node.value not in ("^", "/"):
        return False
    names = node.names()
    if any(name in parameter_names for name in names) or not any(name in columns for name in names):
        return False
    calls = [inner for inner in node.walk() if inner.kind == "call"]
    return all(canonical(call.value) in MATHEMATICS and len(call.args) == 1 for call in calls)
