"""The algebra of terms: how the operators on the right-hand side of a formula expand.

A term is a set of variables, and each part of a formula stands for a list of terms without repeats:

    (a + b):c       a:c, b:c
    (a + b)*c       a, b, c, a:c, b:c
    (a + b)/c       a, b, a:b:c
    a %in% (b + c)  a:b:c
    (a + b)^2       a, a:b, b
    a*b - a         b, a:b

The intercept, offsets and random effects are not terms. They are noted on the way, and stand for an empty list.
"""

import itertools
import math
from collections.abc import Iterable, Sequence, Sized

from lsmodels.errors import FormulaError
from lsmodels.formula.absorbed_pairs import is_pair
from lsmodels.formula.parser import parse_expression
from lsmodels.formula.tree import Node, quote_name
from lsmodels.notes import Note

# A short formula, such as y ~ .^10, can stand for billions of terms. These limits bound its memory and its time.
MOST_TERMS = 20_000
MOST_PRODUCTS = 400_000  # pairs of terms multiplied, over the whole formula
POWER_LIMIT = 1e9  # far beyond any power that adds a term; it refuses those that overflow, such as 1e999

NOT_A_POWER = "the power of a term must be a whole number of at least 1; for arithmetic, write it inside I()"
NAMELESS_COLUMN = (
    "'.' stands for all other columns, but one of them has an empty name; rename it, or drop it if it holds row "
    "names, as the first column of a file from R's write.csv does"
)

VariableSet = frozenset[str]  # one term, as the labels of its variables


class TermExpansion:
    """This expands one right-hand side, and collects all that it holds beside its terms."""

    def __init__(self, dot_columns: Sequence[str], takes_pairs: bool = False) -> None:
        self.dot_columns = dot_columns  # what `.` stands for
        self.takes_pairs = takes_pairs  # whether `a^b` is one variable, as it is among absorbed factors
        self.intercept = True
        # These three are by label, in the order of first mention.
        self.variables: dict[str, Node] = {}
        self.offsets: dict[str, Node] = {}
        self.bars: dict[str, Node] = {}
        self.powered: list[Node] = []  # each power of a single variable, such as x^2, which is just x
        self.notes: list[Note] = []
        self._products = 0

    def expand(self, node: Node, adding: bool = True) -> list[VariableSet]:
        """Return the terms that the node stands for. `adding` is False where the node is being subtracted."""
        in_parentheses = node.kind == "paren"
        node = node.bare()
        match node.kind, node.value:
            case "sum", _:
                return self._sum(node, node.keys, adding)
            case "unary", "+" | "-":
                return self._sum(node, (node.value,), adding)
            case "binary", ":" | "*" | "/" | "%in%":
                return self._product(node, adding)
            case "binary", "^" if not (self.takes_pairs and is_pair(node)):
                return self._power(node, adding)
            case "binary", "|" | "||":
                if not in_parentheses:
                    raise node.error(
                        "a '|' has no meaning here; write a factor as a term, as in x + g, or a random effect in "
                        "parentheses, as in x + (1 | g)"
                    )
                _add_or_remove(self.bars, node, adding)
                return []
            case "call", "offset":
                _add_or_remove(self.offsets, node, adding)
                return []
            case "number", _ if node.number in (0, 1):
                self.intercept = adding if node.number == 1 else not adding
                return []
            case "number" | "string" | "constant", _:
                raise node.error(
                    "a term can't be a constant other than 0 or 1; put arithmetic inside I(), as in I(2*x), and an "
                    "unusual column name in `backticks`"
                )
        if node.is_dot():
            _check_size(self.dot_columns, node)
            if "" in self.dot_columns:
                raise node.error(NAMELESS_COLUMN)
            return [self._main_effect(parse_expression(quote_name(name))) for name in self.dot_columns]
        return [self._main_effect(node)]

    def _main_effect(self, variable: Node) -> VariableSet:
        """Note a variable, and return the term that holds it alone."""
        self.variables.setdefault(variable.label, variable)
        return frozenset([variable.label])

    def _sum(self, node: Node, signs: tuple[str, ...], adding: bool) -> list[VariableSet]:
        """Return the terms that are left after adding and removing those of each summand, from left to right."""
        terms: dict[VariableSet, None] = {}  # a set that keeps its order
        for sign, summand in zip(signs, node.args, strict=True):
            if sign == "+":
                for term in self.expand(summand, adding):
                    terms.setdefault(term)
            else:
                for term in self.expand(summand, not adding):
                    terms.pop(term, None)
            _check_size(terms, node)
        return list(terms)

    def _product(self, node: Node, adding: bool) -> list[VariableSet]:
        """Return the terms of `left:right`, `left*right`, `left/right` or `left %in% right`."""
        offsets_and_bars = len(self.offsets) + len(self.bars)
        left = self.expand(node.args[0], adding)
        right = self.expand(node.args[1], adding)
        if len(self.offsets) + len(self.bars) > offsets_and_bars:
            raise node.error("an offset or a random effect can't be part of an interaction")
        if right and not left:  # R's rule, and a trap: y ~ 1/x is y ~ 1
            text = f"In a formula {node.label} adds no term to the model; for arithmetic write I({node.label})."
            self.notes.append(Note(text, "model"))
            return []
        match node.value:
            case ":":
                terms = self._interactions(left, right, node)
            case "*":
                terms = left + right + self._interactions(left, right, node)
            case "/":
                terms = left + self._interactions([_all_variables(left)], right, node)
            case _:
                terms = self._interactions(left, [_all_variables(right)], node)
        return _without_repeats(terms, node)

    def _power(self, node: Node, adding: bool) -> list[VariableSet]:
        """Return the terms of `base^k`: the interactions of up to k of the base's terms."""
        exponent = node.args[1].bare()
        if exponent.kind != "number" or not 1 <= exponent.number < POWER_LIMIT or exponent.number % 1:
            raise node.error(NOT_A_POWER)
        base = self.expand(node.args[0], adding)
        if len(base) == 1 and len(base[0]) == 1 and exponent.number > 1:
            self.powered.append(node)
        degree = min(int(exponent.number), len(base))
        if all(len(term) == 1 for term in base):
            return _power_of_main_effects(base, degree, node)
        terms = base
        for _ in range(1, degree):
            products: dict[VariableSet, None] = {}
            for term in base:
                products.update(dict.fromkeys(self._interactions([term], terms, node)))
                _check_size(products, node)
            terms = list(products)
        return terms

    def _interactions(self, left: list[VariableSet], right: list[VariableSet], node: Node) -> list[VariableSet]:
        """Return the interaction of each term on the left with each on the right. Some may be the same."""
        self._products += len(left) * len(right)
        if self._products > MOST_PRODUCTS:
            raise node.error(
                f"the formula multiplies too many pairs of terms: the limit is {MOST_PRODUCTS:,} pairs, "
                f"for up to {MOST_TERMS:,} terms; write out those that are wanted"
            )
        return [first | second for first in left for second in right]


def _power_of_main_effects(base: list[VariableSet], degree: int, node: Node) -> list[VariableSet]:
    """Return the combinations of up to `degree` main effects, in the order in which multiplying would give them.

    Multiplying would make each term many times over. Here each is made once, and they can be counted beforehand.
    """
    counts = (math.comb(len(base), size) for size in range(1, degree + 1))
    if any(total > MOST_TERMS for total in itertools.accumulate(counts)):
        raise _too_many_terms(node)
    terms = []
    for position, first in enumerate(base):
        for partners in range(degree):
            terms += [first.union(*others) for others in itertools.combinations(base[position + 1 :], partners)]
    return terms


def _all_variables(terms: list[VariableSet]) -> VariableSet:
    """Return the one term that holds every variable of these terms."""
    return frozenset(itertools.chain.from_iterable(terms))


def _add_or_remove(by_label: dict[str, Node], node: Node, adding: bool) -> None:
    if adding:
        by_label[node.label] = node
    else:
        by_label.pop(node.label, None)


def _without_repeats(terms: Iterable[VariableSet], node: Node) -> list[VariableSet]:
    """Return the first occurrence of each term, and refuse too many."""
    distinct = list(dict.fromkeys(terms))
    _check_size(distinct, node)
    return distinct


def _check_size(terms: Sized, node: Node) -> None:
    if len(terms) > MOST_TERMS:
        raise _too_many_terms(node)


def _too_many_terms(node: Node) -> FormulaError:
    return node.error(f"the formula expands to too many terms: the limit is {MOST_TERMS:,}")
