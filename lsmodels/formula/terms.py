"""A formula as a response and a list of terms, in R's order.

    >>> expand("y ~ b:a + (a + x)^2 - 1 + offset(z)", ()).text()
    'y ~ a + x + b:a + a:x + offset(z) - 1'

Within a term, variables stand in the order in which the formula first names them; terms are sorted by degree.

A `|` outside all parentheses divides the right-hand side into parts, as in `y ~ x | z`. Each is expanded by itself, and
the kind of model says what they mean:

    >>> substitute("y ~ x | z", ". ~ . + w | . + v")
    'y ~ x + w | z + v'
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import zip_longest

from lsmodels.formula.absorbed_pairs import is_pair
from lsmodels.formula.expansion import TermExpansion
from lsmodels.formula.parser import parse_expression, parse_formula
from lsmodels.formula.tree import Node
from lsmodels.notes import Note


@dataclass(frozen=True, eq=False)
class Terms:
    """This is an expanded formula, like R's `terms` object. Each term is the labels of its variables."""

    response: Node | None
    variables: dict[str, Node]  # by label: all that the right-hand side names, in terms or not
    terms: tuple[tuple[str, ...], ...]
    intercept: bool
    offsets: tuple[Node, ...] = ()
    bars: tuple[Node, ...] = ()  # random-effect terms
    powered: tuple[Node, ...] = ()  # each bare `x^2`, where the user may have meant `I(x^2)`
    notes: tuple[Note, ...] = ()
    later_parts: tuple["Terms", ...] = ()  # what stands after each top-level `|`, with the same response
    spans_constant: bool = False  # whether absorbed effects stand in for the intercept, when factors are coded

    @property
    def parts(self) -> tuple["Terms", ...]:
        """These are all the parts of the formula, each as a formula of its own."""
        return (replace(self, later_parts=()), *self.later_parts) if self.later_parts else (self,)

    @property
    def pairs(self) -> list[Node]:
        """These are the variables such as `a^b`, which only a later part can have, and only absorbed factors mean."""
        return [node for node in self.variables.values() if is_pair(node)]

    def text(self) -> str:
        """Return a formula for exactly these terms, and those of the later parts."""
        right = " | ".join(part.right_text() for part in self.parts)
        if self.response is None:
            return f"~ {right}"
        return f"{self.response.code} ~ {right}"

    def right_text(self) -> str:
        """Return the right-hand side for these terms, without the later parts."""
        summands = [":".join(_as_operand(self.variables[label]) for label in term) for term in self.terms]
        summands += [f"({bar.code})" for bar in self.bars]
        summands += [offset.code for offset in self.offsets]
        right = " + ".join(summands) or "1"
        return right if self.intercept else f"{right} - 1"

    def with_terms(self, terms: tuple[tuple[str, ...], ...]) -> "Terms":
        """Return the same formula with other terms, which must be made of its variables."""
        return replace(self, terms=terms)


def _as_operand(node: Node) -> str:
    """Return the node's text, in parentheses if an operator beside it could take it apart."""
    binds_tightly = node.kind in ("name", "call", "index", "columns") or (node.value == "^" and is_pair(node))
    return node.code if binds_tightly else f"({node.code})"


@lru_cache(maxsize=128)
def expand(formula: str, columns: tuple[str, ...]) -> Terms:
    """Return the terms of a formula. A `.`, in any part, stands for the `columns` that the response doesn't use."""
    response, right = parse_formula(formula)
    numbered = enumerate(split_parts(right))
    first, *later = (expand_sides(response, part, columns, takes_pairs=position > 0) for position, part in numbered)
    return replace(first, later_parts=tuple(later)) if later else first


def split_parts(right: Node) -> list[Node]:
    """Return the parts of a right-hand side, which are divided by each `|` that is outside all parentheses."""
    if right.kind == "binary" and right.value == "|":
        return [*split_parts(right.args[0]), right.args[1]]
    return [right]


def expand_sides(response: Node | None, right: Node, columns: tuple[str, ...] = (), takes_pairs: bool = False) -> Terms:
    """Return the terms of a formula of one part, whose two sides are already parsed."""
    in_response = response.names() if response else []
    expansion = TermExpansion([name for name in columns if name not in in_response], takes_pairs)
    variable_sets = expansion.expand(right)

    first_mention = {label: position for position, label in enumerate(expansion.variables)}
    terms = [tuple(sorted(variables, key=first_mention.__getitem__)) for variables in variable_sets]
    terms.sort(key=len)

    notes = list(expansion.notes)
    if response and (response.label,) in terms:
        terms.remove((response.label,))
        text = f"The response {response.label} was also among the predictors, and was dropped from them."
        notes.append(Note(text, "model"))
    return Terms(
        response=response,
        variables=expansion.variables,
        terms=tuple(terms),
        intercept=expansion.intercept,
        offsets=tuple(expansion.offsets.values()),
        bars=tuple(expansion.bars.values()),
        powered=tuple(expansion.powered),
        notes=tuple(notes),
    )


def substitute(old: str, new: str, absent_part: str = "1") -> str:
    """Return the formula `new` with each `.` replaced by the same side and part of `old`, as R's `update` does.

    The parts of `old` beyond the last of `new` are kept. In a part that `old` lacks, `.` stands for `absent_part`.
    """
    old_response, old_right = parse_formula(old)
    new_response, new_right = parse_formula(new)
    pairs = zip_longest(split_parts(old_right), split_parts(new_right))
    parts = [_substitute_side(old_part or parse_expression(absent_part), new_part) for old_part, new_part in pairs]
    return f"{_substitute_side(old_response, new_response)} ~ {' | '.join(parts)}".lstrip()


def _substitute_side(old: Node | None, new: Node | None) -> str:
    """Return the text of `new` with `old` for each `.`. An absent side counts as a `.`."""
    if new is None or new.is_dot():
        return old.code if old else ""
    if old is None:
        return new.code
    text = new.source[: new.end]
    dots = [node for node in new.walk() if node.is_dot()]
    for dot in reversed(dots):  # from the right, so that the positions of the others stay true
        text = text[: dot.start] + _as_operand(old) + text[dot.end :]
    return text[new.start :]
