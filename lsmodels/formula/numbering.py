"""The factor that `as.numeric`, `unclass` or `dummy` is given.

Most functions match levels by name. These go by position, so a level more or less changes their value in every row.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol, Self

import numpy as np

from lsmodels.errors import DataError
from lsmodels.formula.functions.names import canonical
from lsmodels.formula.learning import TransformState
from lsmodels.formula.tree import Node
from lsmodels.formula.values import Factor, Levels, Value, as_factor

NUMBER_THE_LEVELS = ("as.numeric", "as.integer", "unclass", "dummy")


class LevelLearner(Protocol):
    """This is what is needed here of an `Evaluator`, which explains the members."""

    transform_state: TransformState
    learning: bool

    def evaluate(self, node: Node) -> Value: ...

    def with_training_levels(self, key: str, compute: Callable[[Self], Factor]) -> Factor: ...


def factor_to_number(evaluator: LevelLearner, call: Node, factor: Factor) -> Factor:
    """Return the call's one argument, whose value is `factor`, with exactly the levels that R would number."""
    if _drops_levels(call.args[0]):
        factor = _without_unused_levels(evaluator, call, factor)
    reads_numbers_from_text = factor.levels.origin == "text" and canonical(call.value) != "dummy"
    if evaluator.learning and not reads_numbers_from_text:
        count = len(factor.known_labels)
        # States, unlike levels, are kept when rows are added to a fit, whose old rows can't be numbered again.
        if evaluator.transform_state.states.setdefault(f"{call.label}#levels", np.array([float(count)]))[0] != count:
            raise DataError(
                f"the new rows bring a new level, which would change {call.label} in the old ones; fit all the rows "
                "at once, or declare all the levels with factor(g, levels = ...)"
            )
    return factor


def _drops_levels(node: Node) -> bool:
    """Return whether this is a call that in R leaves out the levels that no row has, as `factor(g)` does."""
    call = node.bare()
    if call.kind != "call":
        return False
    declares_levels = "levels" in call.keys or call.keys[:2] == ("", "")
    return call.value.removeprefix("base::") in ("factor", "ordered", "droplevels") and not declares_levels


def _without_unused_levels(evaluator: LevelLearner, call: Node, factor: Factor) -> Factor:
    """Return the factor with only the levels that some training row has, and then any others as unseen."""
    remembered = evaluator.transform_state.levels
    if not (evaluator.learning or call.label in remembered):  # a fit that was saved before these were kept
        return factor

    def in_use(on_rows: LevelLearner) -> Factor:
        here = factor if on_rows is evaluator else as_factor(on_rows.evaluate(call.args[0]))
        present = [here.labels[code] for code in np.unique(here.codes[here.codes >= 0])]
        return here.recode(Levels(tuple(sorted(present)), "text"))  # as text, the partitions' levels just add up

    evaluator.with_training_levels(call.label, in_use)
    used = set(remembered[call.label].labels)
    kept = Levels(tuple(label for label in factor.labels if label in used), ordered=factor.levels.ordered)
    return replace(factor.recode(kept, extend=True), unseen=frozenset(factor.labels) - used)
