"""The expression tree, and its spelling as R would print it (which is what coefficients are named by)."""

import math
import re
from typing import Literal

from lsmodels.errors import FormulaError

# Trees are parsed and evaluated by recursion, at several calls a level. This keeps within Python's limit of 1,000.
MOST_DEPTH = 100
TOO_DEEP = f"the formula is nested too deeply: the limit is {MOST_DEPTH} levels"

# An error underlines at most so many characters of a long formula, and shows so many more on either side.
LONGEST_UNDERLINE = 80
UNDERLINE_CONTEXT = 40

CONSTANTS: dict[str, bool | float | None] = {
    "TRUE": True,
    "FALSE": False,
    "True": True,
    "False": False,
    "NULL": None,
    "None": None,
    "NA": math.nan,
    "NaN": math.nan,
    "Inf": math.inf,
}
_RESERVED_WORDS = {"if", "else", "repeat", "while", "function", "for", "next", "break", "in", *CONSTANTS}
_PLAIN_NAME = re.compile(r"(?:[^\W\d_]|\.(?!\d))[\w.]*")
_PRINTED_WITHOUT_SPACES = {"^", ":", "/", "%%", "%/%"}

NodeKind = Literal[
    "number", "string", "constant", "empty", "name", "call", "paren", "unary", "binary", "sum", "index", "columns"
]


def quote_name(name: str) -> str:
    """Return a column's name as it must stand in a formula: in backticks, unless it is a plain name."""
    if _PLAIN_NAME.fullmatch(name) and name not in _RESERVED_WORDS:
        return name
    return "`" + name.replace("\\", "\\\\").replace("`", "\\`") + "`"


def number_text(value: float) -> str:
    """Return a number as R prints it: up to 15 digits, in fixed notation unless scientific is shorter."""
    if math.isnan(value):
        return "NaN"
    if math.isinf(value):
        return "Inf" if value > 0 else "-Inf"
    value = value + 0.0  # turns -0 into 0
    mantissa, exponent = f"{value:.14e}".split("e")
    mantissa = mantissa.rstrip("0").rstrip(".")
    significant_digits = len(mantissa.lstrip("-").replace(".", ""))
    decimals = max(significant_digits - 1 - int(exponent), 0)
    fixed = f"{value:.{decimals}f}"
    scientific = f"{mantissa}e{exponent}"
    return fixed if len(fixed) <= len(scientific) else scientific


def underline(source: str, start: int, end: int, message: str) -> FormulaError:
    """Return an error that shows the formula below its message, with marks under `source[start:end]`."""
    end = min(end, start + LONGEST_UNDERLINE)
    shown_from = max(start - UNDERLINE_CONTEXT, 0)
    shown_to = end + UNDERLINE_CONTEXT
    before = "..." if shown_from > 0 else ""
    after = "..." if shown_to < len(source) else ""
    one_line = re.sub(r"\s", " ", source[shown_from:shown_to])
    indent = " " * (len(before) + start - shown_from)
    marks = "^" * max(end - start, 1)
    return FormulaError(f"{message}\n    {before}{one_line}{after}\n    {indent}{marks}")


class Node:
    """A node is one operation of an expression, or one of its leaves.

    | kind     | value         | args              | keys                          |
    |----------|---------------|-------------------|-------------------------------|
    | number   | its digits    |                   |                               |
    | string   | the text      |                   |                               |
    | constant | its spelling  |                   |                               |
    | empty    |               |                   |                               |
    | name     | the name      |                   |                               |
    | call     | the function  | the arguments     | each one's keyword, or ""     |
    | paren    |               | the inside        |                               |
    | unary    | the operator  | the operand       |                               |
    | binary   | the operator  | both operands     |                               |
    | sum      |               | all the summands  | each one's sign               |
    | index    |               | subject and index |                               |
    | columns  |               | matrix and choice |                               |

    An argument that is left out, as in `C(g, , 1)`, is "empty". `a[g]` is an "index", and `m[, 1]` is "columns".

    A sum is flat, so that thousands of terms need no recursion. `place` is the whole text that was parsed, and the
    positions in it where the node starts and ends. `label` is the node as R would print it, whatever the user's
    spacing; two nodes with the same label are the same variable.
    """

    __slots__ = ("kind", "value", "args", "keys", "source", "start", "end", "depth", "label")

    def __init__(
        self,
        kind: NodeKind,
        value: str,
        place: tuple[str, int, int],
        args: tuple["Node", ...] = (),
        keys: tuple[str, ...] = (),
    ) -> None:
        self.kind = kind
        self.value = value
        self.args = args
        self.keys = keys
        self.source, self.start, self.end = place
        deepest = max((arg.depth for arg in args), default=-1)
        self.depth: int = deepest if kind == "paren" else deepest + 1
        if self.depth > MOST_DEPTH:
            raise self.error(TOO_DEEP)
        self.label: str = self._spell()

    def _spell(self) -> str:
        """Return the node's label, from the labels of its arguments."""
        labels = [arg.label for arg in self.args]
        match self.kind:
            case "number":
                return number_text(self.number)
            case "string":
                return '"' + self.value.replace("\\", "\\\\").replace('"', '\\"') + '"'
            case "constant" | "empty":
                return self.value
            case "name":
                return quote_name(self.value)
            case "call":
                arguments = [f"{key} = {label}" if key else label for key, label in zip(self.keys, labels, strict=True)]
                return f"{self.value}({', '.join(arguments)})"
            case "paren":
                return f"({labels[0]})"
            case "unary":
                return f"{self.value}{labels[0]}"
            case "binary":
                operator = self.value if self.value in _PRINTED_WITHOUT_SPACES else f" {self.value} "
                return operator.join(labels)
            case "sum":
                signed = [f" {sign} {label}" for sign, label in zip(self.keys[1:], labels[1:], strict=True)]
                return labels[0] + "".join(signed)
            case "index":
                return f"{labels[0]}[{labels[1]}]"
            case "columns":
                return f"{labels[0]}[, {labels[1]}]"

    @property
    def number(self) -> float:
        """This is the number that a node of the kind "number" stands for."""
        return float(self.value)

    @property
    def code(self) -> str:
        """This is the text as the user wrote it; unlike `label` it keeps every digit of a number."""
        return self.source[self.start : self.end]

    def bare(self) -> "Node":
        """Return the node without its enclosing parentheses."""
        node = self
        while node.kind == "paren":
            node = node.args[0]
        return node

    def column(self) -> str | None:
        """Return the name that this node stands for, if it is just a name or patsy's `Q("name")`."""
        if self.kind == "name":
            return self.value
        if self.kind == "call" and self.value == "Q" and len(self.args) == 1 and self.args[0].kind == "string":
            return self.args[0].value
        return None

    def is_dot(self) -> bool:
        """Return whether this is the `.` of a formula, rather than a column of that name in backticks."""
        return self.kind == "name" and self.code == "."

    def walk(self) -> list["Node"]:
        """Return this node and all below it, in the order written."""
        nodes = [self]
        pending = list(self.args[::-1])
        while pending:
            node = pending.pop()
            nodes.append(node)
            pending += node.args[::-1]
        return nodes

    def names(self) -> list[str]:
        """Return the distinct names in the expression, in the order written. Functions' names don't count."""
        return list(dict.fromkeys(name for node in self.walk() if (name := node.column()) is not None))

    def error(self, message: str) -> FormulaError:
        """Return an error that underlines this node."""
        return underline(self.source, self.start, self.end, message)

    def __repr__(self) -> str:
        return f"<{self.label}>"
