"""A nonlinear formula, split into its parameters and the parts that the design supplies as columns."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np

from lsmodels.common import Array, lazy
from lsmodels.design.forgetting import env_for_prediction
from lsmodels.design.model_frame import DesignSpec
from lsmodels.design.request import Request
from lsmodels.formula.advice import unknown_function
from lsmodels.formula.derivatives import MACROS, Program, differentiable, named_constant
from lsmodels.formula.differences import Freedom
from lsmodels.formula.evaluate import builtin
from lsmodels.formula.functions import MATHEMATICS, canonical
from lsmodels.formula.parser import parse_formula
from lsmodels.formula.terms import Terms
from lsmodels.formula.tree import Node
from lsmodels.solvers.nonlinear.curves import Detail
from lsmodels.solvers.rows import Block, scratch_matrix
from lsmodels.storage.declaration import stored


@stored("Parameter", "name", "label", "group", "start", "size")
@dataclass(frozen=True, eq=False)
class Parameter:
    name: str
    label: str  # as it stands in the formula: Vm, or Vm[state]
    group: int | None = None  # among the design's groups
    start: int = 0
    size: int = 1


def split(request: Request, given: Collection[str] | None) -> tuple[list[Parameter], DesignSpec]:
    """With `given` (the names in `start`) those are the parameters; otherwise all names that mean nothing else."""
    response, root = parse_formula(request.formula)
    table, env = request.table(None if request.in_memory else request.data.empty), request.env
    columns = {*table.keys, *table.extra}
    for node in root.walk():
        if node.kind == "call" and not (callable(env.get(node.value)) or builtin(node.value) or node.value in MACROS):
            raise node.error(unknown_function(node.value, MACROS))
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
    return [found[name] for name in names], DesignSpec((terms,), tuple(groups.values()), numeric=True)


def _of_data_alone(node: Node, parameters: list[str], columns: set[str]) -> bool:
    if not (node.kind == "call" or node.value in ("^", "/")) or set(node.names()) & set(parameters):
        return False
    calls = [part for part in node.walk() if part.kind == "call"]
    plain = all(canonical(call.value) in MATHEMATICS and len(call.args) == 1 for call in calls)
    return plain and bool(columns & set(node.names()))


def _textual(node: Node) -> bool:
    return any(arg.kind == "string" for arg in node.args)


@lru_cache(maxsize=32)
def _plain_program(formula: str, inputs: tuple[str, ...], count: int) -> Program:
    """Kept, since a loop of small fits would spend a tenth of its time differentiating the same formula."""
    return Program(parse_formula(formula)[1], inputs, count, {})


@stored("FormulaCurve", "formula", "parameters", "variables", "env", "bounds", saved_as={"env": "env_to_save"})
@dataclass(frozen=True, eq=False)
class FormulaCurve:
    """The right-hand side as a function of the parameters, on blocks whose columns are `variables`."""

    formula: str
    parameters: tuple[Parameter, ...]
    variables: tuple[str, ...]
    env: Mapping[str, Any]
    bounds: Array | None = None  # a lower and an upper row, within which numerical derivatives stay

    @lazy
    def program(self) -> Program:
        inputs = (*(parameter.label for parameter in self.parameters), *self.variables)
        if not self.env:
            return _plain_program(self.formula, inputs, len(self.parameters))
        return Program(parse_formula(self.formula)[1], inputs, len(self.parameters), self.env)

    @property
    def env_to_save(self) -> dict[str, object]:
        return env_for_prediction(self.env, self.formula, None)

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

    def _freedoms(self, theta: Array, block: Block) -> list[Freedom]:
        if not self.program.numerical:
            return []
        freedoms = []
        for p in self.parameters:
            own = slice(p.start, p.start + p.size)
            bounds = () if self.bounds is None else self.bounds[:, own]
            freedoms.append(Freedom(theta[own], None if p.group is None else block.groups[p.group], *bounds))
        return freedoms

    def at(self, theta: Array, block: Block) -> tuple[Array, Array]:
        """The values and the Jacobian."""
        inputs, freedoms = self._inputs(theta, block), self._freedoms(theta, block)
        jacobian = scratch_matrix(len(block.y), len(theta), None)
        for careful in (False, True):
            values, *slopes = self.program.run(inputs, slopes=True, careful=careful, freedoms=freedoms)
            values = self._whole(values, block)
            for parameter, slope in zip(self.parameters, slopes, strict=True):
                _place(slope, parameter, block, jacobian)
            flat = jacobian.T.ravel()
            if not np.isnan(flat @ flat):
                break
        return values, jacobian

    def in_detail(self, theta: Array, block: Block) -> tuple[Array, Array, Detail]:
        """As `at`, with the block's sums of second derivatives and of errors."""
        values = self.values(theta, block)
        jacobian = scratch_matrix(len(block.y), len(theta), None)
        for careful in (False, True):
            detail = self._detail(theta, block, block.y - values, jacobian, careful)
            if not np.isnan(jacobian.sum() + detail.curvature.sum() + detail.value_noise):
                break
        return values, jacobian, detail

    def _detail(self, theta: Array, block: Block, residual: Array, jacobian: Array, careful: bool) -> Detail:
        """Fills `jacobian` on the way."""
        size, count = len(theta), len(block.y)
        weights = np.ones(count) if block.weights is None else block.weights
        counted = slice(None) if weights.all() else weights > 0  # a row without weight may be undefined
        weights, pulls = weights[counted], (weights * residual)[counted]
        groups = [codes[counted] for codes in block.groups]
        curvature, bends = np.zeros((2, size, size))
        slope_noise, gradient_noise = np.zeros((2, size))
        value_noise = 0.0

        def add(total: Array, parameters: list[Parameter], factors: Array, values: Array) -> None:
            """Each row's product goes to the coefficients that the row has for these parameters."""
            places: Any = tuple(p.start if p.group is None else p.start + groups[p.group] for p in parameters)
            if all(p.group is None for p in parameters):
                total[places] += factors @ values
            else:
                np.add.at(total, places, factors * values)

        inputs, freedoms = self._inputs(theta, block), self._freedoms(theta, block)
        for extra, found in self.program.extras(inputs, careful=careful, freedoms=freedoms):
            parameters = [self.parameters[at] for at in extra.parameters]
            values = found[counted] if np.ndim(found) else np.full(len(weights), found)
            if extra.kind == "slope":
                _place(found, parameters[0], block, jacobian)
            elif extra.kind == "noise":
                value_noise += weights @ (extra.factor * values) ** 2
            elif extra.kind == "slope_error":
                add(slope_noise, parameters, weights, values**2)
                add(gradient_noise, parameters, pulls**2, values**2)
            elif extra.kind == "bend":
                add(curvature, parameters, pulls, values)
                add(bends, parameters, weights, values**2)
        curvature, bends = (upper + upper.T - np.diag(upper.diagonal()) for upper in (curvature, bends))
        return Detail(curvature, bends, value_noise, slope_noise, gradient_noise)

    def influential(self, block: Block) -> Array:
        """For each coefficient, whether any values of the parameters would let it move a row that has weight."""
        size = sum(p.size for p in self.parameters)
        weighted = np.ones(len(block.y), dtype=bool) if block.weights is None else block.weights > 0
        found = np.zeros(size, dtype=bool)
        for p, rows in zip(self.parameters, self.program.influence(self._inputs(np.zeros(size), block)), strict=True):
            if p.group is None:
                found[p.start] = (rows & weighted).any()
            else:
                found[p.start + block.groups[p.group][rows & weighted]] = True
        return found


def _place(slope: Any, parameter: Parameter, block: Block, jacobian: Array) -> None:
    """Write a parameter's derivative into its columns."""
    if parameter.group is None:
        jacobian[:, parameter.start] = slope
    else:
        jacobian[:, parameter.start : parameter.start + parameter.size] = 0.0
        jacobian[np.arange(len(block.y)), parameter.start + block.groups[parameter.group]] = slope
