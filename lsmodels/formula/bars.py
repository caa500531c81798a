"""lme4's random-effect terms, spelt out.

(x || g)  is (1 | g) + (0 + x | g)
(1 | a/b) is (1 | b:a) + (1 | a)
y ~ 1 | g is y ~ (1 | g)
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from lsmodels.formula.functions.names import CONDITIONS, canonical
from lsmodels.formula.operators import COMPARING
from lsmodels.formula.parser import parse_expression
from lsmodels.formula.terms import Terms, expand_sides
from lsmodels.formula.tree import Node
from lsmodels.notes import Note


class RandomTerm(NamedTuple):
    """This is one `(effects | grouping)`: effects that vary by group, and may be correlated with each other."""

    effects: Terms
    grouping: tuple[Node, ...]  # the factors whose combinations of levels are the groups


@lru_cache(maxsize=128)
def random_terms(terms: Terms) -> tuple[RandomTerm, ...]:
    """Return the random-effect terms of a formula, each with a single bar and a single grouping."""
    spelt_out = []
    for bar in terms.bars:
        effect_sets = _correlated_effects(bar)
        for grouping in _groupings(bar.args[1]):
            spelt_out += [RandomTerm(effects, grouping) for effects in effect_sets]
    return tuple(spelt_out)


def is_bar(node: Node) -> bool:
    """Return whether the node's own operator is `|` or `||`."""
    return node.kind == "binary" and node.value in ("|", "||")


def lone_random_effect(response: Node | None, bar: Node) -> Terms:
    """Return the terms of a formula whose whole right-hand side is a random effect without its parentheses."""
    terms = expand_sides(response, parse_expression(f"({bar.code})"))
    if not bar.args[0].names():
        return terms
    text = (
        f"Without parentheses the bar applies to everything before it, so, as in lme4, the model is {terms.text()}, "
        "whose only fixed effect is the intercept. Write fixed effects outside parentheses, as in y ~ x + (1 | g)."
    )
    return replace(terms, notes=(*terms.notes, Note(text, "model")))


def misplaced_bar(expression: Node) -> Node | None:
    """Return a bar in an arithmetic expression that would count as "or", although it doesn't join two conditions.

    That is how a grouping from another package's formulas looks. In the arguments of a call, a bar is always "or".
    """
    node = expression.bare()
    if is_bar(node) and not all(map(_is_condition, node.args)):
        return node
    if node.kind not in ("sum", "binary", "unary"):
        return None
    return next(filter(None, map(misplaced_bar, node.args)), None)


def _is_condition(expression: Node) -> bool:
    """Return whether the expression is true or false by its form alone."""
    node = expression.bare()
    if node.kind == "call":
        return canonical(node.value) in CONDITIONS
    if node.kind == "unary":
        return node.value in ("!", "~")
    return node.kind == "binary" and node.value in (*COMPARING, "&", "&&", "|", "||")


def _correlated_effects(bar: Node) -> list[Terms]:
    """Return the effects before the bar, in the sets within which they may be correlated."""
    effects = expand_sides(None, bar.args[0])
    if effects.bars or effects.offsets or not (effects.intercept or effects.terms):
        raise bar.error("write the effects that vary by group before the bar, as in (1 | g) or (1 + x | g)")
    if bar.value == "|":
        return [effects]
    slopes = [replace(effects, terms=(term,), intercept=False) for term in effects.terms]
    if effects.intercept:
        return [replace(effects, terms=()), *slopes]
    return slopes


def _groupings(node: Node) -> list[tuple[Node, ...]]:
    """Return the groupings that the expression after a bar stands for, the innermost first."""
    node = node.bare()
    if node.kind in ("name", "call"):
        return [(node,)]
    if node.kind == "binary" and node.value in (":", "/"):
        left, right = map(_groupings, node.args)
        if node.value == "/":
            return [inner + left[0] for inner in right] + left
        if len(left) == len(right) == 1:
            return [left[0] + right[0]]
    raise node.error("a grouping is one factor, a:b or a/b; for crossed factors write (1 | a) + (1 | b)")
