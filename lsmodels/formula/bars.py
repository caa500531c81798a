"""lme4's random-effect terms, spelt out.

(x || g)  is (1 | g) + (0 + x | g)
(1 | a/b) is (1 | b:a) + (1 | a)
"""

from dataclasses import replace
from typing import NamedTuple

from lsmodels.formula.terms import Terms, expand_sides
from lsmodels.formula.tree import Node


class RandomTerm(NamedTuple):
    effects: Terms
    grouping: tuple[Node, ...]  # the factors whose combinations are the levels


def _groupings(node: Node) -> list[tuple[Node, ...]]:
    node = node.bare()
    if node.kind == "binary" and node.value in (":", "/"):
        left, right = map(_groupings, node.args)
        if node.value == "/":
            return [inner + left[0] for inner in right] + left
        if len(left) == len(right) == 1:
            return [left[0] + right[0]]
    if node.kind not in ("name", "call"):
        raise node.error("a grouping is a factor, a:b or a/b; write crossed ones as (1 | a) + (1 | b)")
    return [(node,)]


def random_terms(terms: Terms) -> list[RandomTerm]:
    found = []
    for bar in terms.bars:
        effects = expand_sides(None, bar.args[0])
        if effects.bars or effects.offsets or not (effects.intercept or effects.terms):
            raise bar.error("before the bar stand the effects that vary, as in (1 | g) or (1 + x | g)")
        parts = [effects]
        if bar.value == "||":
            parts = [replace(effects, terms=())] * effects.intercept
            parts += [replace(effects, terms=(term,), intercept=False) for term in effects.terms]
        found += [RandomTerm(part, grouping) for grouping in _groupings(bar.args[1]) for part in parts]
    return found
