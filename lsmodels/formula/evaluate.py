"""Evaluation of an expression by walking its tree.

A name is a column, else an entry of `env`, else a constant such as `pi`. A call looks only for functions: in `env`,
then among the built-in ones. What transforms learn, and the levels of factors, go into a `Memory`; evaluating with the
same memory on other rows replays them.
"""

import inspect
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Protocol, TypeVar

import numpy as np

from lsmodels.common import Array, closest
from lsmodels.errors import DataError, ModelError
from lsmodels.formula import operators
from lsmodels.formula.functions import CONTRASTS, FUNCTIONS, TAKE_FACTORS, canonical
from lsmodels.formula.splines import SPLINES
from lsmodels.formula.transforms import TRANSFORMS, Sample
from lsmodels.formula.tree import CONSTANTS, Node
from lsmodels.formula.values import (
    Columns,
    Contrast,
    Factor,
    Levels,
    Logical,
    NotNumeric,
    Unusable,
    as_factor,
    column,
    numeric,
    parses,
)

T = TypeVar("T")

_LEARNING = TRANSFORMS | SPLINES
_NAMES: dict[str, Any] = {
    **{spelling: Contrast(kind) for spelling, kind in CONTRASTS.items()},
    **{"pi": math.pi, "np.pi": math.pi, "np.e": math.e, "np.inf": math.inf, "np.nan": math.nan, "T": True, "F": False},
}
_signature = cache(inspect.signature)


class Scope(Protocol):
    """The data, as the evaluator needs it."""

    def __len__(self) -> int: ...

    def __contains__(self, name: str) -> bool: ...

    def value(self, name: str) -> Any: ...

    def factor(self, name: str) -> Factor:
        """The column's own values as levels, without a detour through float64."""

    def convert(self, value: Any, name: str) -> Any:
        """Something from `env`, or returned by a function there, as a value."""

    def advice(self, name: str) -> str:
        """What to tell a user who named a column that isn't there."""


@dataclass(frozen=True, eq=False)
class Memory:
    states: dict[str, Array] = field(default_factory=dict)
    levels: dict[str, Levels] = field(default_factory=dict)


def builtin(name: str) -> bool:
    name = canonical(name)
    return name in FUNCTIONS or name in _LEARNING or name in ("cbind", "Q")


class Evaluator:
    def __init__(self, scope: Scope, env: Mapping[str, Any], memory: Memory, *, learning: bool = True) -> None:
        self.scope, self.env, self.memory, self.learning = scope, env, memory, learning

    def knows(self, name: str) -> bool:
        return name in self.scope or (name in self.env and not callable(self.env[name])) or name in _NAMES

    def check(self, nodes: Iterable[Node]) -> None:
        """Refuse unknown names and functions, before anything is evaluated."""
        for root in nodes:
            if root.kind == "name" and root.value in self.scope:
                continue
            for node in root.walk():
                if node.kind == "call" and not (callable(self.env.get(node.value)) or builtin(node.value)):
                    near = closest(node.value, [*FUNCTIONS, *_LEARNING, *self.env])
                    hint = f"did you mean {near!r}? Pass" if near else "pass"
                    raise node.error(f"there is no function {node.value!r} in formulas; {hint} your own in env=")
                if node.kind == "index":
                    raise node.error("indexing is only for the parameters of ls.nls")
            for node in root.walk():
                if (name := node.column()) is not None and not self.knows(name):
                    raise node.error(f"there is no column {name!r} in the data{self.scope.advice(name)}")

    def all_levels(self, key: str, here: Factor, compute: Callable[["Evaluator"], Factor]) -> Levels:
        """A factor's levels in all the training rows. Data in partitions overrides this, and `sample`."""
        return here.levels

    def sample(self, node: Node, value: Any) -> Sample:
        return _WholeSample(column(value))

    def evaluate(self, node: Node) -> Any:
        node = node.bare()
        try:
            return self._evaluate(node)
        except NotNumeric as problem:
            raise self.not_numeric(node, problem.factor) from None
        except Unusable as problem:
            raise node.error(str(problem)) from None

    def not_numeric(self, node: Node, factor: Factor) -> DataError:
        text = [name for name in node.names() if name in self.scope and isinstance(self.scope.value(name), Factor)]
        odd = [label for label in factor.labels[:10_000] if not parses(label)] or factor.labels
        return DataError(
            f"numbers are needed in {node.label}, but {f'column {text[0]!r}' if text else 'this'} holds text or "
            f"categories{f', such as {odd[0]!r}' if odd else ''}. Convert it (pd.to_numeric, or decimal=, thousands= "
            "and na_values= when reading the file)"
        )

    def factor(self, node: Node) -> Factor:
        """The expression's value as a factor, with the levels that it had in the training rows."""
        node = node.bare()
        return self._conform(f"factor({node.label})", lambda evaluator: evaluator._as_factor(node))

    def _as_factor(self, node: Node) -> Factor:
        name = node.column()
        if name is not None and name in self.scope and node.label not in self.memory.levels:
            return self.scope.factor(name)
        try:
            return as_factor(self.evaluate(node))
        except Unusable as problem:
            raise node.error(str(problem)) from None

    def _conform(self, key: str, compute: Callable[["Evaluator"], Factor]) -> Factor:
        factor = compute(self)
        if key not in self.memory.levels:
            if not self.learning:
                return factor
            self.memory.levels[key] = self.all_levels(key, factor, compute)
        return factor.recode(self.memory.levels[key], extend=True)

    def _evaluate(self, node: Node) -> Any:
        if (name := node.column()) is not None:
            return self._lookup(name, node.label)
        match node.kind:
            case "number" | "string":
                return node.value
            case "constant":
                return CONSTANTS[node.value]
            case "unary":
                return operators.unary(node.value, self.evaluate(node.args[0]))
            case "binary":
                return operators.binary(node.value, self.evaluate(node.args[0]), self.evaluate(node.args[1]))
            case "sum":
                result = self.evaluate(node.args[0])
                for sign, arg in zip(node.keys[1:], node.args[1:], strict=True):
                    result = operators.binary(sign, result, self.evaluate(arg))
                return result
        return self._call(node)

    def _lookup(self, name: str, label: str) -> Any:
        if name not in self.scope:
            return self.scope.convert(self.env[name], name) if name in self.env else _NAMES[name]
        if label in self.memory.levels or isinstance(value := self.scope.value(name), Factor):
            return self._conform(label, lambda evaluator: evaluator.scope.factor(name))
        return value

    def _call(self, node: Node) -> Any:
        name, foreign = canonical(node.value), callable(self.env.get(node.value))
        factors = 0 if foreign or name not in TAKE_FACTORS else len(node.args) if name == "interaction" else 1
        values = []
        for at, (key, arg) in enumerate(zip(node.keys, node.args, strict=True)):
            values.append(self.factor(arg) if at < factors and key in ("", "x") else self.evaluate(arg))
        if not foreign and name == "cbind":
            return _bind_columns(node, values)
        args = [value for key, value in zip(node.keys, values, strict=True) if not key]
        options = {key.replace(".", "_"): value for key, value in zip(node.keys, values, strict=True) if key}
        if foreign:
            return self._call_foreign(node, args, options)
        if name == "Q":
            raise Unusable("Q() takes a column's name in quotes")
        function = FUNCTIONS.get(name) or _LEARNING[name]
        if name in _LEARNING:
            args.insert(0, _Learner(self, node, values))
        try:
            _signature(function).bind(*args, **options)
            result = function(*args, **options)
        except (TypeError, ValueError, IndexError, OverflowError) as problem:
            if isinstance(problem, ModelError):
                raise
            raise Unusable(f"wrong arguments for {node.value}(): {problem}") from None
        if name in _LEARNING and isinstance(result, Columns) and isinstance(values[0], np.ndarray):
            result.values[np.isinf(values[0])] = np.inf  # a basis would turn it into NaN, which passes for missing
        return result

    def _call_foreign(self, node: Node, args: list[Any], options: dict[str, Any]) -> Any:
        try:
            result = self.env[node.value](*map(_plain, args), **{key: _plain(item) for key, item in options.items()})
        except ModelError:
            raise
        except Exception as problem:
            raise node.error(f"the function {node.value!r} from env= failed: {problem!r}") from problem
        value = self.scope.convert(result, node.label)
        if isinstance(value, Factor):
            return self._conform(node.label, lambda e: value if e is self else as_factor(e.evaluate(node)))
        return value


def _plain(value: Any) -> Any:
    """A value for a user's function, which gets a copy in case it writes to its argument."""
    if isinstance(value, Factor):
        return value.text()
    if isinstance(value, Logical) and not np.isnan(value.values).any():
        return value.values == 1
    if isinstance(value, Logical | Columns):
        return value.values.copy()
    if isinstance(value, float) and value % 1 == 0 and abs(value) < 2**31:
        return int(value)
    return value.copy() if isinstance(value, np.ndarray) else value


def _bind_columns(node: Node, values: list[Any]) -> Columns:
    arrays: list[Array] = []
    names: list[str] = []
    for key, arg, value in zip(node.keys, node.args, values, strict=True):
        if isinstance(value, Columns):
            arrays += list(value.values.T)
            names += value.names
        else:
            arrays.append(numeric(value))
            names.append(key or arg.column() or arg.label)
    if len({np.shape(array) for array in arrays if np.ndim(array)}) != 1:
        raise Unusable("cbind() takes columns of one length")
    return Columns(np.array(np.broadcast_arrays(*arrays)).T, tuple(names))


class _WholeSample:
    def __init__(self, values: Array) -> None:
        self.finite = values[np.isfinite(values)]

    def fold(self, reduce: Callable[[Array], T], merge: Callable[[T, T], T]) -> T:
        return reduce(self.finite)

    def values(self) -> Array:
        if not len(self.finite):
            raise Unusable("the column has no values to learn from")
        return self.finite


class _Learner:
    """Gives one call of a transform its remembered states, in the order in which it asks for them."""

    def __init__(self, evaluator: Evaluator, node: Node, values: list[Any]) -> None:
        self.evaluator, self.label, self.asked = evaluator, node.label, 0
        self.columns = [(a, v) for key, a, v in zip(node.keys, node.args, values, strict=True) if key in ("", "x")]

    def recall(self, learn: Callable[[Sample], Any], argument: int = 0) -> Array:
        self.asked += 1
        states, key = self.evaluator.memory.states, f"{self.label}#{self.asked}"
        if key not in states:
            learnt = np.atleast_1d(np.asarray(learn(self.evaluator.sample(*self.columns[argument])), dtype=float))
            if not self.evaluator.learning:
                return learnt
            states[key] = learnt
        return states[key]
