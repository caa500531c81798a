"""The expression tree, and its spelling as R would print it (which is what coefficients are named by)."""

import math
import re
from typing import Any

from lsmodels.errors import FormulaError

MOST_DEPTH = 100

CONSTANTS: dict[str, Any] = {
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
_RESERVED = {"if", "else", "repeat", "while", "function", "for", "next", "break", "in", *CONSTANTS}
_PLAIN_NAME = re.compile(r"(?:[^\W\d_]|\.(?!\d))[\w.]*")
_TIGHT = {"^", ":", "/", "%%", "%/%"}


def quote_name(name: str) -> str:
    if _PLAIN_NAME.fullmatch(name) and name not in _RESERVED:
        return name
    return "`" + name.replace("\\", "\\\\").replace("`", "\\`") + "`"


def number_text(value: float) -> str:
    """A number as R prints it: up to 15 digits, in fixed notation unless scientific is shorter."""
    if not math.isfinite(value):
        return "NaN" if math.isnan(value) else "Inf" if value > 0 else "-Inf"
    mantissa, power = f"{value + 0.0:.14e}".split("e")
    mantissa = mantissa.rstrip("0").rstrip(".")
    digits = len(mantissa.lstrip("-").replace(".", ""))
    fixed = f"{value + 0.0:.{max(digits - 1 - int(power), 0)}f}"
    scientific = f"{mantissa}e{power}"
    return fixed if len(fixed) <= len(scientific) else scientific


def underline(source: str, start: int, end: int, message: str) -> FormulaError:
    """An error that shows the place in the formula."""
    left, right = max(start - 40, 0), min(end, start + 80) + 40
    before = "..." if left else ""
    shown = before + re.sub(r"\s", " ", source[left:right]) + ("..." if right < len(source) else "")
    marks = " " * (len(before) + start - left) + "^" * max(min(end - start, 80), 1)
    return FormulaError(f"{message}\n    {shown}\n    {marks}")


class Node:
    """One node of an expression.

    | kind     | value         | args              | keys                          |
    |----------|---------------|-------------------|-------------------------------|
    | number   | the float     |                   |                               |
    | string   | the text      |                   |                               |
    | constant | its spelling  |                   |                               |
    | name     | the name      |                   |                               |
    | call     | the function  | the arguments     | each one's keyword, or ""     |
    | paren    |               | the inside        |                               |
    | unary    | the operator  | the operand       |                               |
    | binary   | the operator  | both operands     |                               |
    | sum      |               | all the summands  | each one's sign               |
    | index    |               | subject and index |                               |

    A sum is flat, so that thousands of terms need no recursion.
    """

    __slots__ = ("kind", "value", "args", "keys", "source", "start", "end", "depth", "label")

    def __init__(
        self,
        kind: str,
        value: Any,
        place: tuple[str, int, int],
        args: tuple["Node", ...] = (),
        keys: tuple[str, ...] = (),
    ) -> None:
        self.kind, self.value, self.args, self.keys = kind, value, args, keys
        self.source, self.start, self.end = place
        self.depth: int = max((arg.depth for arg in args), default=-1) + (kind != "paren")
        if self.depth > MOST_DEPTH:
            raise self.error(f"the formula is nested too deeply: the limit is {MOST_DEPTH} levels")
        self.label: str = self._spell()

    def _spell(self) -> str:
        parts = [arg.label for arg in self.args]
        match self.kind:
            case "number":
                return number_text(self.value)
            case "string":
                return '"' + self.value.replace("\\", "\\\\").replace('"', '\\"') + '"'
            case "constant":
                return str(self.value)
            case "name":
                return quote_name(self.value)
            case "call":
                pairs = zip(self.keys, parts, strict=True)
                return f"{self.value}({', '.join(f'{key} = {part}' if key else part for key, part in pairs)})"
            case "paren":
                return f"({parts[0]})"
            case "unary":
                return f"{self.value}{parts[0]}"
            case "binary":
                return (self.value if self.value in _TIGHT else f" {self.value} ").join(parts)
            case "sum":
                return parts[0] + "".join(f" {s} {part}" for s, part in zip(self.keys[1:], parts[1:], strict=True))
        return f"{parts[0]}[{parts[1]}]"

    @property
    def code(self) -> str:
        """The text as the user wrote it; unlike `label` it keeps every digit of a number."""
        return self.source[self.start : self.end]

    def bare(self) -> "Node":
        """The node without its enclosing parentheses."""
        node = self
        while node.kind == "paren":
            node = node.args[0]
        return node

    def column(self) -> str | None:
        """The name that this node stands for, if it is just a name or patsy's `Q("name")`."""
        if self.kind == "call" and self.value == "Q" and len(self.args) == 1 and self.args[0].kind == "string":
            return str(self.args[0].value)
        return self.value if self.kind == "name" else None

    def walk(self) -> list["Node"]:
        """This node and all below it, in the order written."""
        found, stack = [self], list(self.args[::-1])
        while stack:
            found.append(stack.pop())
            stack += found[-1].args[::-1]
        return found

    def names(self) -> list[str]:
        return list(dict.fromkeys(name for node in self.walk() if (name := node.column()) is not None))

    def error(self, message: str) -> FormulaError:
        return underline(self.source, self.start, self.end, message)

    def __repr__(self) -> str:
        return f"<{self.label}>"
