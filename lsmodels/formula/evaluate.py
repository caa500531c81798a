"""Evaluation of an expression by walking its tree.

A name is a column, else an entry of `env`, else a constant such as `pi`. A call looks only for functions: in `env`,
then among the built-in ones. What transforms learn, and the levels of factors, go into a `TransformState`;
evaluating with the same state on other rows replays them.
"""

import inspect
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from lsmodels.errors import DataError, ModelError
from lsmodels.formula import comparisons, dates, foreign_syntax, operators, row_wise
from lsmodels.formula.absorbed_pairs import combinations, paired
from lsmodels.formula.env_calls import call_env_function, empty_factor, empty_value, returned_kind
from lsmodels.formula.functions.advice import unknown_function
from lsmodels.formula.functions.catalogue import FUNCTIONS, TRANSFORMS, is_builtin, takes_as_factor
from lsmodels.formula.functions.matrices import pick_columns
from lsmodels.formula.functions.names import CONTRASTS, canonical
from lsmodels.formula.functions.vectors import bind_columns
from lsmodels.formula.learning import InMemorySample, Sample, TransformLearner, TransformState
from lsmodels.formula.levels import refuse_respelling
from lsmodels.formula.numbering import NUMBER_THE_LEVELS, factor_to_number
from lsmodels.formula.scope import Scope
from lsmodels.formula.tree import CONSTANTS, Node
from lsmodels.formula.values import (
    BOOLEAN,
    Columns,
    Contrast,
    Factor,
    Levels,
    NotNumeric,
    UnseenLevel,
    Unusable,
    Value,
    as_factor,
    column,
    is_number_text,
)

LABELS_SEARCHED = 10_000  # for one that isn't a number, to show in a message; this bounds the time of the search

_PREDEFINED: dict[str, Value] = {
    **{spelling: Contrast(kind, numbered=spelling.startswith("contr.")) for spelling, kind in CONTRASTS.items()},
    "pi": math.pi,
    "np.pi": math.pi,
    "np.e": math.e,
    "np.inf": math.inf,
    "np.nan": math.nan,
    "T": True,
    "F": False,
}
_signature = cache(inspect.signature)


class Evaluator:
    """This evaluates expressions on the rows of one scope. With `learning`, it adds to `transform_state` as it goes."""

    def __init__(
        self, scope: Scope, env: Mapping[str, object], transform_state: TransformState, *, learning: bool = True
    ) -> None:
        self.scope = scope
        self.env = env
        self.transform_state = transform_state
        self.learning = learning

    def knows(self, name: str) -> bool:
        """Return whether the name stands for a value."""
        return name in self.scope or (name in self.env and not callable(self.env[name])) or name in _PREDEFINED

    def check(self, nodes: Iterable[Node]) -> None:
        """Refuse unknown names and functions, before anything is evaluated."""
        for root in nodes:
            if root.kind == "name" and root.value in self.scope:  # the usual case
                continue
            for node in root.walk():
                if node.kind == "call" and not (self._calls_env(node) or is_builtin(node.value)):
                    in_env = [name for name, entry in self.env.items() if callable(entry)]
                    raise node.error(unknown_function(node.value, [*FUNCTIONS, *TRANSFORMS, *in_env]))
                if node.kind == "index":
                    raise node.error(foreign_syntax.indexing(of_column=node.args[0].label in self.scope))
                if node.kind == "columns" and (name := node.args[0].column()) is not None and name not in self.env:
                    raise node.error(foreign_syntax.COLUMNS_OF_A_TABLE)
            for node in root.walk():
                if (name := node.column()) is not None and not self.knows(name):
                    raise node.error(self._unknown_name(name))

    def _unknown_name(self, name: str) -> str:
        """Return the message for a name that stands for nothing. New data can only lack a column."""
        problem = f"there is no column {name!r} in the data"
        if self.learning and (direction := foreign_syntax.dotted_name(name, self.scope)):
            return f"{problem}; {direction}"
        advice = self.scope.advice(name)
        problem += advice.text
        may_be_variable = self.learning and name not in self.env and not advice.names_cause
        if may_be_variable and (direction := foreign_syntax.own_variable(name)):
            return f"{problem}{'' if problem.endswith('?') else '.'} {direction}"
        return problem

    def evaluate(self, node: Node) -> Value:
        """Return the value of an expression that has passed `check`. An error underlines the part at fault."""
        node = node.bare()
        try:
            if node.args and self._gains_from_pieces(node):
                operands = {id(operand): self.evaluate(operand) for operand in row_wise.operands_of(node, self.env)}
                return row_wise.in_pieces(partial(self._evaluate_given, node), operands, len(self.scope))
            return self._evaluate(node)
        except NotNumeric as problem:
            raise self.not_numeric(node, problem.factor) from None
        except UnseenLevel as problem:
            raise DataError(
                f"{node.label} numbers the levels that the fit saw, and {problem.args[0]!r} is not among "
                "those; leave such rows out, or declare all the levels with factor(g, levels = ...)"
            ) from None
        except Unusable as problem:
            raise node.error(str(problem)) from None

    def factor(self, node: Node) -> Factor:
        """Return the expression's value as a factor, with the levels that it had in the training rows."""
        node = node.bare()
        return self.with_training_levels(f"factor({node.label})", lambda evaluator: _as_factor(evaluator, node))

    def grouping(self, node: Node) -> Factor:
        """Return the groups that an expression stands for: its factor, or for `a^b` the combinations that occur."""
        factors = paired(node)
        if len(factors) == 1:
            return self.factor(node)
        key = f"groups({node.bare().label})"
        return self.with_training_levels(key, lambda evaluator: combinations(list(map(evaluator.factor, factors))))

    def not_numeric(self, node: Node, factor: Factor) -> DataError:
        """Return the error for an expression that needs numbers, and was given `factor`."""
        columns = [name for name in node.names() if name in self.scope]
        text_columns = [name for name in columns if isinstance(self.scope.value(name), Factor)]
        subject = f"column {text_columns[0]!r}" if text_columns else "a part of it"
        opening = f"numbers are needed in {node.label}, but {subject}"
        if text_columns and (advice := dates.conversion_advice(factor.labels)):
            return DataError(f"{opening} {advice}")
        examples = [label for label in factor.labels[:LABELS_SEARCHED] if not is_number_text(label)] or factor.labels
        such_as = f", such as {examples[0]!r}" if examples else ""
        return DataError(
            f"{opening} holds text or categories{such_as}. Convert it (pd.to_numeric, or decimal=, thousands= "
            "and na_values= when reading the file)"
        )

    # The next three methods speak for all the training rows. Data in partitions overrides them, to visit every part.

    def all_levels(self, key: str, here: Factor, compute: Callable[["Evaluator"], Factor]) -> Levels:
        """Return the levels in all the training rows of a factor that `compute` makes, and that is `here` on these."""
        return here.levels

    def sample(self, node: Node, value: Value) -> Sample:
        """Return the sample of an expression in all the training rows, given its `value` on these."""
        return InMemorySample(column(value))

    def returns(self, node: Node) -> tuple[str, ...] | None:
        """Return the `returned_kind` of a call of a function from `env`, where there are no rows to call it on."""
        return (self.transform_state.returns or {}).get(node.label)

    def _gains_from_pieces(self, node: Node) -> bool:
        return len(self.scope) > 2 * row_wise.STRETCH_ROWS and row_wise.has_several_steps(node, self.env)

    def _evaluate_given(self, node: Node, operands: row_wise.Operands) -> Value:
        return _GivenOperands(self, operands).evaluate(node)

    def _evaluate(self, node: Node) -> Value:
        if (name := node.column()) is not None:
            return self._look_up(name, node.label)
        match node.kind:
            case "number":
                return node.number
            case "string":
                return node.value
            case "constant":
                return CONSTANTS[node.value]
            case "empty":
                return None
            case "columns":
                return pick_columns(self.evaluate(node.args[0]), self.evaluate(node.args[1]))
            case "unary":
                return operators.unary(node.value, self.evaluate(node.args[0]))
            case "binary":
                left, right = self.evaluate(node.args[0]), self.evaluate(node.args[1])
                if node.value in operators.COMPARING:
                    return comparisons.compare(self.scope, node, left, right)
                return operators.binary(node.value, left, right)
            case "sum":
                total = self.evaluate(node.args[0])
                for sign, summand in zip(node.keys[1:], node.args[1:], strict=True):
                    total = operators.binary(sign, total, self.evaluate(summand))
                comparisons.check_time_zones(self.scope, node)
                return total
        if self._calls_env(node):
            return self._call_env(node, [self.evaluate(argument) for argument in node.args])
        function_name = canonical(node.value)
        return self._call_builtin(function_name, node, self._builtin_arguments(function_name, node))

    def _look_up(self, name: str, label: str) -> Value:
        """Return the value of a name. A column that was a factor in the training rows is one on any rows."""
        if name not in self.scope:
            return self.scope.convert(self.env[name], name) if name in self.env else _PREDEFINED[name]
        if label not in self.transform_state.levels:
            value = self.scope.value(name)
            if not isinstance(value, Factor):
                return value
        return self.with_training_levels(label, lambda evaluator: evaluator.scope.factor(name))

    def with_training_levels(self, key: str, compute: Callable[["Evaluator"], Factor]) -> Factor:
        """Return the factor that `compute` makes, with the levels remembered under `key` and then any new ones."""
        factor = compute(self)
        if key not in self.transform_state.levels:
            if not self.learning:
                return factor
            self.transform_state.levels[key] = self.all_levels(key, factor, compute)
        levels = self.transform_state.levels[key]
        if levels.origin == "text" and (factor.levels.origin == "number" or factor.levels is BOOLEAN):
            refuse_respelling(key, levels.labels, set(factor.labels) - set(levels.labels))
        factor = factor.recode(levels, extend=True)
        if new_labels := factor.labels[len(levels.labels) :]:
            return replace(factor, unseen=factor.unseen.union(new_labels))
        return factor

    def _builtin_arguments(self, name: str, call: Node) -> list[Value]:
        """Return the values of a call's arguments, as factors where the built-in function `name` takes them so."""
        values: list[Value] = []
        for position, (key, argument) in enumerate(zip(call.keys, call.args, strict=True)):
            as_a_factor = takes_as_factor(name, position, key) and argument.kind != "string"
            values.append(self.factor(argument) if as_a_factor else self.evaluate(argument))
        if name in NUMBER_THE_LEVELS and len(values) == 1 and isinstance(values[0], Factor):
            return [factor_to_number(self, call, values[0])]
        return values

    def _call_builtin(self, name: str, call: Node, values: list[Value]) -> Value:
        """Return the result of the built-in function `name`, given the values of the call's arguments."""
        if name == "cbind":
            return bind_columns(call, values)
        if name == "Q":  # a proper use of it has been looked up as a name
            raise Unusable("Q() takes a column's name in quotes")
        positional, keywords = _split_arguments(call, values)
        if name in FUNCTIONS:
            return _apply(FUNCTIONS[name], call, positional, keywords)
        result = _apply(TRANSFORMS[name], call, [self._learner(call, values), *positional], keywords)
        if (
            isinstance(result, Columns)
            and isinstance(values[0], np.ndarray)
            and (infinite := np.isinf(values[0])).any()
        ):
            result.values[infinite] = np.inf  # a basis would turn it into NaN, which passes for missing
        return result

    def _learner(self, call: Node, values: list[Value]) -> TransformLearner:
        """Return the learner for a call of a transform, which can learn from its unnamed arguments and from `x`."""
        positions = [position for position, key in enumerate(call.keys) if key in ("", "x")]

        def sample_of(argument: int) -> Sample:
            position = positions[argument]
            return self.sample(call.args[position], values[position])

        return TransformLearner(
            label=call.label,
            states=self.transform_state.states,
            may_store=self.learning,
            sample_of=sample_of,
            warn=self.scope.caution,
        )

    def _calls_env(self, call: Node) -> bool:
        return callable(self.env.get(call.value))

    def _call_env(self, call: Node, values: list[Value]) -> Value:
        """Return the result of a function from `env`, and remember its kind and any levels."""
        lacks_rows = not len(self.scope) and any(name in self.scope for name in call.names())
        kind = self.returns(call) if lacks_rows else None
        if kind is not None:
            result = empty_value(kind)
        else:
            function = self.env[call.value]
            assert callable(function)
            returned = call_env_function(function, call, *_split_arguments(call, values))
            result = self.scope.convert(returned, call.label)
            kind = returned_kind(result, len(self.scope))
        if self.learning and kind is not None and self.transform_state.returns is not None:
            self.transform_state.returns[call.label] = kind
        if not isinstance(result, Factor):
            return result

        def compute(evaluator: Evaluator) -> Factor:
            if evaluator is self:
                return result
            return as_factor(evaluator.evaluate(call)) if len(evaluator.scope) else empty_factor()

        return self.with_training_levels(call.label, compute)


class _GivenOperands(Evaluator):
    """This evaluates the row-wise part of an expression, given the values of its operands in some rows."""

    def __init__(self, whole: Evaluator, operands: row_wise.Operands) -> None:
        super().__init__(whole.scope, whole.env, whole.transform_state, learning=False)
        self.operands = operands

    def _gains_from_pieces(self, node: Node) -> bool:
        return False

    def _evaluate(self, node: Node) -> Value:
        return self.operands[id(node)] if id(node) in self.operands else super()._evaluate(node)


def _as_factor(evaluator: Evaluator, node: Node) -> Factor:
    """Return an expression as a factor, with the levels that it has on the evaluator's own rows."""
    name = node.column()
    if name is not None and name in evaluator.scope and node.label not in evaluator.transform_state.levels:
        return evaluator.scope.factor(name)
    try:
        return as_factor(evaluator.evaluate(node))
    except Unusable as problem:
        raise node.error(str(problem)) from None


def _split_arguments(call: Node, values: list[Value]) -> tuple[list[Value], dict[str, Value]]:
    """Return the positional arguments and the named ones. R's `na.rm` becomes Python's `na_rm`."""
    positional = []
    keywords = {}
    for key, value in zip(call.keys, values, strict=True):
        if key:
            keywords[key.replace(".", "_")] = value
        else:
            positional.append(value)
    return positional, keywords


def _apply(
    function: Callable[..., Value], call: Node, positional: Sequence[object], keywords: dict[str, Value]
) -> Value:
    """Return the result of a built-in function. Python's and NumPy's complaints become ones about the arguments."""
    try:
        _signature(function).bind(*positional, **keywords)  # its message, unlike the call's, names no Python function
        return function(*positional, **keywords)
    except ModelError:
        raise
    except (TypeError, ValueError, IndexError, OverflowError) as problem:
        raise Unusable(f"wrong arguments for {call.value}(): {problem}") from None
