"""Evaluation of an expression by walking its tree.

A name is a column, else an entry of `env`, else a constant such as `pi`. A call looks only for functions: in `env`,
then among the built-in ones. What transforms learn, and the levels of factors, go into a `TransformState`;
evaluating with the same state on other rows replays them.
"""

import inspect
import math
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Protocol, TypeVar

import numpy as np

from lsmodels.common import Array, listing
from lsmodels.errors import DataError, ModelError
from lsmodels.formula import dates, operators
from lsmodels.formula.advice import unknown_function
from lsmodels.formula.functions import CONTRASTS, FUNCTIONS, TAKE_FACTORS, canonical
from lsmodels.formula.levels import refuse_respelling
from lsmodels.formula.splines import SPLINES
from lsmodels.formula.transforms import TRANSFORMS, Sample
from lsmodels.formula.tree import CONSTANTS, Node
from lsmodels.formula.values import (
    BOOLEAN,
    Columns,
    Contrast,
    Factor,
    Levels,
    Logical,
    NotNumeric,
    Unusable,
    as_factor,
    column,
    items,
    numeric,
    parses,
)
from lsmodels.storage.declaration import stored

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

    def caution(self, text: str) -> None:
        """Have a warning given, by the fit or the prediction that these rows are for."""

    def was_numeric(self, name: str) -> bool:
        """Whether this is a column that held no text or categories in the training rows."""

    def zones(self, names: Collection[str]) -> set[str | None]:
        """The time zones of the date columns among `names`, with None for one that has no zone."""

    def day(self, text: str, zones: set[str | None]) -> float:
        """A date in quotes as a number of days, for comparison with columns in `zones`."""


@stored("Memory", "states", "levels", "kinds", "returns")
@dataclass(frozen=True, eq=False)
class TransformState:
    states: dict[str, Array] = field(default_factory=dict)
    levels: dict[str, Levels] = field(default_factory=dict)
    # These two are None in a fit that was saved before they were kept.
    kinds: dict[str, str] | None = None  # what each column held: numbers, dates in some zone, and so on
    returns: dict[str, tuple[str, ...]] | None = None  # the `returned_kind` of each call of a function from `env`

    @staticmethod
    def starting_from(earlier: "TransformState | None", kinds: dict[str, str]) -> "TransformState":
        """A memory to learn into, in which transforms keep the states that they have in `earlier`."""
        if earlier is None:
            return TransformState({}, {}, kinds, {})
        return TransformState(dict(earlier.states), {}, kinds, dict(earlier.returns or {}))


def builtin(name: str) -> bool:
    name = canonical(name)
    return name in FUNCTIONS or name in _LEARNING or name in ("cbind", "Q")


class Evaluator:
    def __init__(
        self, scope: Scope, env: Mapping[str, Any], transform_state: TransformState, *, learning: bool = True
    ) -> None:
        self.scope, self.env, self.transform_state, self.learning = scope, env, transform_state, learning

    def knows(self, name: str) -> bool:
        return name in self.scope or (name in self.env and not callable(self.env[name])) or name in _NAMES

    def check(self, nodes: Iterable[Node]) -> None:
        """Refuse unknown names and functions, before anything is evaluated."""
        for root in nodes:
            if root.kind == "name" and root.value in self.scope:
                continue
            for node in root.walk():
                if node.kind == "call" and not (callable(self.env.get(node.value)) or builtin(node.value)):
                    functions = [name for name, value in self.env.items() if callable(value)]
                    raise node.error(unknown_function(node.value, [*FUNCTIONS, *_LEARNING, *functions]))
                if node.kind == "index":
                    raise node.error("indexing is only for the parameters of ls.nls")
            for node in root.walk():
                if (name := node.column()) is not None and not self.knows(name):
                    raise node.error(f"there is no column {name!r} in the data{self.scope.advice(name)}")

    def all_levels(self, key: str, here: Factor, compute: Callable[["Evaluator"], Factor]) -> Levels:
        """A factor's levels in all the training rows. Data in partitions overrides this and the next two."""
        return here.levels

    def sample(self, node: Node, value: Any) -> Sample:
        return _WholeSample(column(value))

    def returns(self, node: Node) -> tuple[str, ...] | None:
        """The `returned_kind` of a call of a function from `env`, where there are no rows to call it on."""
        return (self.transform_state.returns or {}).get(node.label)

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
        if text and (advice := dates.conversion_advice(factor.labels)):
            return DataError(f"numbers are needed in {node.label}, but column {text[0]!r} {advice}")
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
        if name is not None and name in self.scope and node.label not in self.transform_state.levels:
            return self.scope.factor(name)
        try:
            return as_factor(self.evaluate(node))
        except Unusable as problem:
            raise node.error(str(problem)) from None

    def _conform(self, key: str, compute: Callable[["Evaluator"], Factor]) -> Factor:
        factor = compute(self)
        if key not in self.transform_state.levels:
            if not self.learning:
                return factor
            self.transform_state.levels[key] = self.all_levels(key, factor, compute)
        levels = self.transform_state.levels[key]
        if levels.origin == "text" and (factor.levels.origin == "number" or factor.levels is BOOLEAN):
            refuse_respelling(key, levels.labels, set(factor.labels) - set(levels.labels))
        return factor.recode(levels, extend=True)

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
                left, right = self.evaluate(node.args[0]), self.evaluate(node.args[1])
                if node.value in operators.COMPARING:
                    self._check_zones(node)
                    left = self._comparable(left, node.args[1], right, node)
                    right = self._comparable(right, node.args[0], left, node)
                return operators.binary(node.value, left, right)
            case "sum":
                result = self.evaluate(node.args[0])
                for sign, arg in zip(node.keys[1:], node.args[1:], strict=True):
                    result = operators.binary(sign, result, self.evaluate(arg))
                self._check_zones(node)
                return result
        return self._call(node)

    def _check_zones(self, node: Node) -> None:
        zones = self.scope.zones([name for arg in node.args if (name := arg.bare().column()) is not None])
        if None in zones and len(zones) > 1:
            self.scope.caution(
                f"{node.label} mixes dates that have a time zone with dates that have none, which count as UTC; "
                "give those their zone with tz_localize."
            )

    def _comparable(self, value: Any, other: Node, other_value: Any, comparison: Node) -> Any:
        """One side of a comparison, with its dates in quotes as days if the other side is numeric."""
        if isinstance(other_value, Factor):
            self._check_compared_text(value, other, other_value, comparison)
            return value
        member = comparison.value == "%in%" and other is comparison.args[0]
        if not isinstance(other_value, np.ndarray) or not (member or isinstance(value, str)):
            return value
        zones = self.scope.zones(other.names())
        # Beside a date itself, '2024' and '20240307' are no counts of days.
        of_date = bool(zones) and other.bare().column() is not None

        def as_day(item: Any) -> Any:
            if not isinstance(item, str):
                return item
            if not (dates.ISO_DATE.fullmatch(item) or (of_date and len(item) in (4, 8) and item.isdecimal())):
                return item
            if not zones and any(name in self.scope for name in other.names()):
                self.scope.caution(
                    f"{other.label} holds numbers, not dates, so in {comparison.label} they count as days since "
                    "1970-01-01; if they aren't, convert them with pd.to_datetime."
                )
            return self.scope.day(item, zones)

        if isinstance(value, str):
            return as_day(value)
        return tuple(map(as_day, items(value))) if isinstance(value, tuple | Factor) else value

    def _check_compared_text(self, constant: Any, node: Node, text: Factor, comparison: Node) -> None:
        """Text compares with anything, so a column that shouldn't be text would go unnoticed here."""
        name = node.bare().column()
        if name is None or name not in self.scope or not text.labels:
            return
        if self.scope.was_numeric(name):
            raise DataError(
                f"{name} was numeric in the fit, but here it holds text or categories: {listing(text.labels, 3)}"
            )
        if not isinstance(constant, str) or text.levels.origin != "text":
            return
        if comparison.value in ("==", "!=", "%in%") and constant in text.labels:
            return
        is_date = dates.conversion_advice([constant]) is not None
        if is_date and not dates.compare_as_dates(text.labels, constant) and dates.conversion_advice(text.labels):
            self.scope.caution(
                f"{comparison.label} compares letter by letter, because {name} holds dates or times as text; "
                "convert it with pd.to_datetime."
            )

    def _lookup(self, name: str, label: str) -> Any:
        if name not in self.scope:
            return self.scope.convert(self.env[name], name) if name in self.env else _NAMES[name]
        if label in self.transform_state.levels or isinstance(value := self.scope.value(name), Factor):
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
        # Many functions fail on no rows, those from np.vectorize among them.
        no_rows = not len(self.scope) and any(name in self.scope for name in node.names())
        if no_rows and (kind := self.returns(node)) is not None:
            value = _without_rows(kind)
        else:
            value = self.scope.convert(self._run_foreign(node, args, options), node.label)
            kind = returned_kind(value, len(self.scope))
        if self.learning and kind is not None and self.transform_state.returns is not None:
            self.transform_state.returns[node.label] = kind
        if isinstance(value, Factor):
            return self._conform(node.label, lambda e: value if e is self else _returned_factor(e, node))
        return value

    def _run_foreign(self, node: Node, args: list[Any], options: dict[str, Any]) -> Any:
        try:
            return self.env[node.value](*map(_plain, args), **{key: _plain(item) for key, item in options.items()})
        except ModelError:
            raise
        except Exception as problem:
            raise node.error(f"the function {node.value!r} from env= failed: {problem!r}") from problem


def returned_kind(value: Any, rows: int) -> tuple[str, ...] | None:
    """A word for the value's type, and for a matrix its columns' names; None unless it has an entry for each row."""
    if isinstance(value, Columns):
        return ("columns", *value.names)
    if isinstance(value, Factor):
        return ("factor",) if len(value.codes) == rows else None
    if isinstance(value, Logical):
        return ("logical",) if len(value.values) == rows else None
    return ("number",) if isinstance(value, np.ndarray) and len(value) == rows else None


def _without_rows(kind: tuple[str, ...]) -> Any:
    match kind[0]:
        case "columns":
            return Columns(np.zeros((0, len(kind) - 1)), kind[1:])
        case "factor":
            return Factor(np.zeros(0, dtype=np.int32), Levels(()))
        case "logical":
            return Logical(np.zeros(0))
    return np.zeros(0)


def _returned_factor(evaluator: Evaluator, node: Node) -> Factor:
    return as_factor(evaluator.evaluate(node)) if len(evaluator.scope) else _without_rows(("factor",))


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

    def caution(self, text: str) -> None:
        self.evaluator.scope.caution(f"In {self.label}, {text}")

    def recall(self, learn: Callable[[Sample], Any], argument: int = 0) -> Array:
        self.asked += 1
        states, key = self.evaluator.transform_state.states, f"{self.label}#{self.asked}"
        if key not in states:
            learnt = np.atleast_1d(np.asarray(learn(self.evaluator.sample(*self.columns[argument])), dtype=float))
            if not self.evaluator.learning:
                return learnt
            states[key] = learnt
        return states[key]
