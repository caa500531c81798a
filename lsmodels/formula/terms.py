"""The right-hand side as a list of terms, in R's order.

    >>> expand("y ~ b:a + (a + x)^2 - 1 + offset(z)", ()).text()
    'y ~ a + x + b:a + a:x + offset(z) - 1'

patsy's evaluator does the products and nestings of term lists. The walk over the tree is ours, because R's formulas
differ from patsy's in `%in%`, `.`, offsets and the intercept, and because the size of the result must be bounded.
Within a term, variables stand in the order in which the formula first names them; terms are sorted by degree.
"""

import itertools
import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from patsy.desc import Evaluator, IntermediateExpr, Term
from patsy.infix_parser import ParseNode

from lsmodels.errors import FormulaError
from lsmodels.formula.parser import parse_expression, parse_formula
from lsmodels.formula.tree import Node, quote_name
from lsmodels.notes import Note

MOST_TERMS = 20_000
MOST_PRODUCTS = 400_000  # pairs of terms multiplied, over the whole formula

_ALGEBRA = Evaluator()
_ALGEBRA.add_op("TERMS", 0, lambda _, leaf: IntermediateExpr(False, None, False, leaf.token))


@dataclass(frozen=True, eq=False)
class Terms:
    response: Node | None
    variables: dict[str, Node]  # by label: all that the right-hand side names, in terms or not
    terms: tuple[tuple[str, ...], ...]
    intercept: bool
    offsets: tuple[Node, ...] = ()
    bars: tuple[Node, ...] = ()  # random-effect terms
    powered: tuple[Node, ...] = ()  # each bare `x^2`
    notes: tuple[Note, ...] = ()

    def text(self) -> str:
        """A formula for exactly these terms."""
        parts = [":".join(_as_term(self.variables[label]) for label in term) for term in self.terms]
        parts += [f"({bar.code})" for bar in self.bars] + [offset.code for offset in self.offsets]
        right = " + ".join(parts) or "1"
        return f"{self.response.code + ' ' if self.response else ''}~ {right}{'' if self.intercept else ' - 1'}"

    def with_terms(self, terms: tuple[tuple[str, ...], ...]) -> "Terms":
        return replace(self, terms=terms)


def _as_term(node: Node) -> str:
    return node.code if node.kind in ("name", "call", "index") else f"({node.code})"


class _Expansion:
    def __init__(self, dot: list[str]) -> None:
        self.dot = dot
        self.variables: dict[str, Node] = {}
        self.offsets: dict[str, Node] = {}
        self.bars: dict[str, Node] = {}
        self.powered: list[Node] = []
        self.notes: list[Note] = []
        self.intercept = True
        self.products = 0

    def expand(self, node: Node, adding: bool = True) -> list[Any]:
        bracketed, node = node.kind == "paren", node.bare()
        if node.kind == "sum":
            return self.sum(node, node.args, node.keys, adding)
        if node.kind == "unary" and node.value in "+-":
            return self.sum(node, node.args, (node.value,), adding)
        if node.kind == "number" and node.value in (0, 1):
            self.intercept = adding == (node.value == 1)
            return []
        if node.kind in ("number", "string", "constant"):
            raise node.error(
                "a term can't be a constant other than 0 or 1; put arithmetic inside I(), a name in `backticks`"
            )
        if node.kind == "binary" and node.value in ("|", "||"):
            if not bracketed:
                raise node.error("write a factor as a term, + g, or a random effect in parentheses, + (1 | g)")
            return self.set_aside(self.bars, node, adding)
        if node.kind == "call" and node.value == "offset":
            return self.set_aside(self.offsets, node, adding)
        if node.kind == "binary" and node.value == "^":
            return self.power(node, adding)
        if node.kind == "binary" and node.value in (":", "*", "/", "%in%"):
            return self.product(node, adding)
        if node.kind == "name" and node.code == ".":
            return self.bounded([self.variable(parse_expression(quote_name(name))) for name in self.dot], node)
        return [self.variable(node)]

    def variable(self, node: Node) -> Any:
        self.variables.setdefault(node.label, node)
        return Term([node.label])

    def set_aside(self, found: dict[str, Node], node: Node, adding: bool) -> list[Any]:
        if adding:
            found[node.label] = node
        else:
            found.pop(node.label, None)
        return []

    def sum(self, node: Node, args: tuple[Node, ...], signs: tuple[str, ...], adding: bool) -> list[Any]:
        terms: dict[Any, None] = {}
        for sign, arg in zip(signs, args, strict=True):
            for term in self.expand(arg, adding == (sign == "+")):
                if sign == "+":
                    terms.setdefault(term)
                else:
                    terms.pop(term, None)
            self.bounded(terms, node)
        return list(terms)

    def product(self, node: Node, adding: bool) -> list[Any]:
        aside = len(self.offsets) + len(self.bars)
        left, right = self.expand(node.args[0], adding), self.expand(node.args[1], adding)
        if len(self.offsets) + len(self.bars) > aside:
            raise node.error("an offset or a random effect can't be part of an interaction")
        if right and not left:  # R's rule, and a trap: y ~ 1/x is y ~ 1
            self.notes.append(
                Note(f"In a formula {node.label} stands for no term; for arithmetic write I({node.label}).", "model")
            )
            return []
        if node.value == "%in%":
            return self.apply(":", left, [Term([label for term in right for label in term.factors])], node)
        return self.apply(node.value, left, right, node)

    def power(self, node: Node, adding: bool) -> list[Any]:
        exponent = node.args[1].bare()
        if exponent.kind != "number" or not 1 <= exponent.value < 1e9 or exponent.value % 1:
            raise node.error("the power of a term must be a whole number from 1; for arithmetic, write it inside I()")
        base = terms = self.expand(node.args[0], adding)
        if len(base) == 1 and len(base[0].factors) == 1 and exponent.value > 1:
            self.powered.append(node)
        degree = min(int(exponent.value), len(base))
        if all(len(term.factors) == 1 for term in base):  # each product is then a new term, so none is tried twice
            sizes = range(1, degree + 1)
            if any(count > MOST_TERMS for count in itertools.accumulate(math.comb(len(base), k) for k in sizes)):
                raise _too_many(node)
            labels = [term.factors[0] for term in base]
            return [  # in the order in which multiplying would give them
                Term([first, *others])
                for at, first in enumerate(labels)
                for size in range(degree)
                for others in itertools.combinations(labels[at + 1 :], size)
            ]
        for _ in range(1, degree):
            found: dict[Any, None] = {}
            for term in base:
                found.update(dict.fromkeys(self.apply(":", [term], terms, node)))
                self.bounded(found, node)
            terms = list(found)
        return terms

    def apply(self, operator: str, left: list[Any], right: list[Any], node: Node) -> list[Any]:
        self.products += len(right) * (1 if operator == "/" else len(left))
        if self.products > MOST_PRODUCTS:
            raise node.error(
                f"the formula multiplies too many pairs of terms: the limit is {MOST_PRODUCTS:,} pairs, "
                f"for up to {MOST_TERMS:,} terms; write out those that are wanted"
            )
        leaves = [ParseNode("TERMS", terms, [], None) for terms in (left, right)]
        return self.bounded(list(_ALGEBRA.eval(ParseNode(operator, None, leaves, None)).terms), node)

    def bounded(self, terms: Any, node: Node) -> Any:
        if len(terms) > MOST_TERMS:
            raise _too_many(node)
        return terms


def _too_many(node: Node) -> FormulaError:
    return node.error(f"the formula expands to too many terms: the limit is {MOST_TERMS:,}")


def expand_sides(response: Node | None, right: Node, columns: tuple[str, ...] = ()) -> Terms:
    taken = response.names() if response else []
    expansion = _Expansion([name for name in columns if name not in taken])
    found = expansion.expand(right)
    position = {label: at for at, label in enumerate(expansion.variables)}
    terms = sorted((tuple(sorted(term.factors, key=position.__getitem__)) for term in found if term.factors), key=len)
    notes = tuple(expansion.notes)
    if response and (response.label,) in terms:
        terms.remove((response.label,))
        notes += (
            Note(f"The response {response.label} also stood among the predictors, and was dropped there.", "model"),
        )
    offsets, bars = tuple(expansion.offsets.values()), tuple(expansion.bars.values())
    return Terms(
        response, expansion.variables, tuple(terms), expansion.intercept, offsets, bars, tuple(expansion.powered), notes
    )


@lru_cache(maxsize=128)
def expand(formula: str, columns: tuple[str, ...]) -> Terms:
    """The terms of a formula. A `.` stands for those of `columns` that the response doesn't use."""
    return expand_sides(*parse_formula(formula), columns)


def substitute(old: str, new: str) -> str:
    """The formula `new` with each `.` replaced by the same side of `old`."""
    sides = []
    for before, after in zip(parse_formula(old), parse_formula(new), strict=True):
        if after is None or after.code == ".":
            sides.append(before.code if before else "")
            continue
        text = after.source[: after.end]
        for node in reversed([node for node in after.walk() if node.kind == "name" and node.code == "."]):
            text = text[: node.start] + (_as_term(before) if before else ".") + text[node.end :]
        sides.append(text[after.start :])
    return " ~ ".join(sides)
