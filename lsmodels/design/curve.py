"""A nonlinear formula, split into its parameters and the parts that the design supplies as columns."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from lsmodels.common import Array, closest, lazy
from lsmodels.design.reading import Needs
from lsmodels.design.request import Request
from lsmodels.formula.derivatives import MACROS, Program, differentiable, named_constant
from lsmodels.formula.evaluate import builtin
from lsmodels.formula.functions import MATHEMATICS, canonical
from lsmodels.formula.parser import parse_formula
from lsmodels.formula.terms import Terms
from lsmodels.formula.tree import Node
from lsmodels.solvers.rows import Block, scratch_matrix


@dataclass(frozen=True, eq=False)
class Parameter:
    name: str
    label: str  # as it stands in the formula: Vm, or Vm[state]
    group: int | None = None  # among the design's groups
    start: int = 0
    size: int = 1


def split(request: Request, given: Collection[str] | None) -> tuple[list[Parameter], Needs]:
    """With `given` (the names in `start`) those are the parameters; otherwise all names that mean nothing else."""
    response, root = parse_formula(request.formula)
    table, env = request.table(None if request.in_memory else request.data.empty), request.env
    columns = {*table.keys, *table.extra}
    for node in root.walk():
        if node.kind == "call" and not (callable(env.get(node.value)) or builtin(node.value) or node.value in MACROS):
            near = closest(node.value, MACROS)
            raise node.error(
                f"there is no function {node.value!r}; {f'did you mean {near!r}? P' if near else 'p'}ass "
                "your own in env="
            )
    free = [name for name in root.names() if name not in columns and name not in env and not named_constant(name)]
    indexed = {node.args[0].value for node in root.walk() if node.kind == "index"}
    if given is not None:  # a parameter by group may be given level by level, as Vm1 and Vm2
        given = [
            key if key in root.names() or key.rstrip("0123456789") not in indexed else key.rstrip("0123456789")
            for key in given
        ]
    names = free if given is None else list(dict.fromkeys(given))
    for node in root.walk():
        if node.column() in free and node.column() not in names:
            advice = table.advice(str(node.column()))
            raise node.error(f"{node.column()!r} has no value in start, and is no column of the data{advice}")
    if not names or (unused := [name for name in names if name not in root.names()]):
        raise root.error(
            f"start names {unused[0]!r}, which the formula doesn't use"
            if names
            else "the formula has no parameters; use ls.lm"
        )

    found: dict[str, Parameter] = {}
    variables: dict[str, Node] = {}
    groups: dict[str, Node] = {}

    def visit(node: Node) -> None:
        node = node.bare()
        name = node.args[0].column() if node.kind == "index" else node.column()
        if name in names:
            group = None
            if node.kind == "index":
                groups.setdefault(node.args[1].label, node.args[1])
                group = list(groups).index(node.args[1].label)
            if found.setdefault(str(name), Parameter(str(name), node.label, group)).label != node.label:
                raise node.error(f"the parameter {name} must be written the same way everywhere")
        elif node.kind == "index":
            raise node.error("only a parameter can be indexed, by a grouping column")
        elif name is not None:
            if name in columns or not (isinstance(env.get(name), Real) or named_constant(name)):
                variables.setdefault(node.label, node)
        elif differentiable(node) and not _textual(node) or node.kind == "constant" or set(node.names()) & set(names):
            for arg in node.args:
                visit(arg)
        else:
            variables.setdefault(node.label, node)

    visit(root)
    # A transform of the data alone is computed by the program, since log(0) may have a limit there. But named as a
    # variable in no term, it takes the rows where it is undefined with it, as in any other model.
    transforms = {node.label: node for node in root.walk() if _of_data_alone(node, names, columns)}
    terms = Terms(response, transforms | variables, tuple((label,) for label in variables), False)
    return [found[name] for name in names], Needs((terms,), tuple(groups.values()), numeric=True)


def _of_data_alone(node: Node, parameters: list[str], columns: set[str]) -> bool:
    if not (node.kind == "call" or node.value in ("^", "/")) or set(node.names()) & set(parameters):
        return False
    calls = [part for part in node.walk() if part.kind == "call"]
    plain = all(canonical(call.value) in MATHEMATICS and len(call.args) == 1 for call in calls)
    return plain and bool(columns & set(node.names()))


def _textual(node: Node) -> bool:
    return any(arg.kind == "string" for arg in node.args)


@dataclass(frozen=True, eq=False)
class FormulaCurve:
    """The right-hand side as a function of the parameters, on blocks whose columns are `variables`."""

    formula: str
    parameters: tuple[Parameter, ...]
    variables: tuple[str, ...]
    env: Mapping[str, Any]

    @lazy
    def program(self) -> Program:
        inputs = [*(parameter.label for parameter in self.parameters), *self.variables]
        return Program(parse_formula(self.formula)[1], inputs, len(self.parameters), self.env)

    def columns(self, positions: list[int]) -> Array:
        """The coefficients of some parameters."""
        return np.flatnonzero(
            np.isin(np.repeat(range(len(self.parameters)), [p.size for p in self.parameters]), positions)
        )

    def _inputs(self, theta: Array, block: Block) -> list[Any]:
        values = [
            theta[p.start] if p.group is None else theta[p.start + block.groups[p.group]] for p in self.parameters
        ]
        return [*values, *block.x.T]

    def _whole(self, values: Any, block: Block) -> Array:
        if np.shape(values) not in ((), block.y.shape):
            raise parse_formula(self.formula)[1].error("this must give one value for each row")
        values = values if np.ndim(values) else np.full(len(block.y), values)
        return values if block.offset is None else values + block.offset

    def values(self, theta: Array, block: Block) -> Array:
        return self._whole(self.program.run(self._inputs(theta, block))[0], block)

    def at(self, theta: Array, block: Block) -> tuple[Array, Array]:
        inputs, count = self._inputs(theta, block), len(block.y)
        jacobian = scratch_matrix(count, len(theta), None)
        for careful in (False, True):
            values, *slopes = self.program.run(inputs, slopes=True, careful=careful)
            values = self._whole(values, block)
            for parameter, slope in zip(self.parameters, slopes, strict=True):
                if parameter.group is None:
                    jacobian[:, parameter.start] = slope
                else:
                    jacobian[:, parameter.start : parameter.start + parameter.size] = 0.0
                    jacobian[np.arange(count), parameter.start + block.groups[parameter.group]] = slope
            flat = jacobian.T.ravel()
            if not np.isnan(flat @ flat):
                break
        return values, jacobian
