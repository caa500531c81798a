"""Linear hypotheses in words, such as "2*wt = hp + 1" or "factor(cyl)6 = factor(cyl)8", as rows of numbers.

Coefficients' names are not expressions, so they are found first and replaced by numbered names. For the coefficients
(Intercept), wt and hp, the first example becomes "2*(b1) = (b2) + 1", which the parser can read, and then the row
(0, 2, -1, -1): a multiplier for each coefficient, and a constant.
"""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from lsmodels.common import Array, closest, listing
from lsmodels.errors import FormulaError
from lsmodels.formula.derivatives.compiled import CompiledExpression
from lsmodels.formula.derivatives.rules import differentiable
from lsmodels.formula.parser import parse_expression
from lsmodels.formula.tree import Node, underline

_SPACE_NUMBER_OR_SYMBOL = re.compile(r"\s+|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|==|[-+*/()=,]")
_PIECE_OF_FUNCTION = re.compile(_SPACE_NUMBER_OR_SYMBOL.pattern + r"|\^|pi\b|[A-Za-z][\w.]*(?=\s*[(=])")


def parse_hypothesis(text: str, names: Sequence[str]) -> list[Array]:
    """Return each equation, moved to one side, as its multipliers of the coefficients followed by its constant.

    Commas separate equations, "a = b = c" is two of them, and an expression without "=" is taken to equal zero.
    """
    numbered = _number_coefficients(text, names, _SPACE_NUMBER_OR_SYMBOL)
    try:
        with np.errstate(all="ignore"):
            equations = [row for chain in numbered.split(",") for row in _equations(chain, len(names))]
        if np.isfinite(equations).all():
            return equations
    except FormulaError:
        pass  # its message would show the numbered names, which the user never wrote
    raise FormulaError(f"{text!r} is not linear in the coefficients; write it like '2*a - b = 1'")


def parse_function(text: str, names: Sequence[str]) -> tuple[CompiledExpression, list[int]]:
    """Return any function of the coefficients, such as "exp(a)/b", with the positions of those that are its inputs."""
    numbered = _number_coefficients(text, names, _PIECE_OF_FUNCTION)
    try:
        root = parse_expression(numbered)
        for node in root.walk():
            if node.kind == "call" and not differentiable(node):
                raise LookupError(node.value)
        inputs = [name for name in root.names() if re.fullmatch(r"b\d+", name)]
        if inputs and "==" not in numbered:
            compiled = CompiledExpression(root, inputs, len(inputs), {})
            return compiled, [int(name.removeprefix("b")) for name in inputs]
    except LookupError as unknown:
        raise FormulaError(
            f"in {text!r}, {unknown.args[0]} is neither a coefficient nor a function with a known derivative; "
            f"the coefficients are {listing(names, 10)}"
        ) from None
    except FormulaError:
        pass  # its message would show the numbered names
    advice = "test() takes equations" if "=" in numbered else "write it like 'exp(a)/b'"
    raise FormulaError(f"{text!r} is not a function of the coefficients; {advice}")


def _number_coefficients(text: str, names: Sequence[str], other_piece: re.Pattern[str]) -> str:
    """Return the text with (b0), (b1), ... for the coefficients' names. Where several names fit, the longest counts.

    `other_piece` matches all else that may stand in the text.
    """
    spellings = _spellings_in(text, names)
    pieces = []
    start = 0
    while start < len(text):
        fitting = [spelling for spelling in spellings if _stands_at(text, start, spelling)]
        if fitting:
            spelling = max(fitting, key=len)
            end = start + len(spelling)
            if len(spellings[spelling]) > 1:
                raise underline(text, start, end, "several coefficients have this name; pass a matrix")
            pieces.append(f"(b{spellings[spelling][0]})")
        elif match := other_piece.match(text, start):
            end = match.end()
            pieces.append(match[0])
        else:
            raise _unknown_coefficient(text, start, names)
        start = end
    return "".join(pieces)


def _spellings_in(text: str, names: Sequence[str]) -> dict[str, list[int]]:
    """Return the spellings of names that occur in the text, each with the positions of the coefficients it may mean."""
    spellings: dict[str, list[int]] = {}
    for position, name in enumerate(names):
        for spelling in {name, name.replace(" ", ""), f"`{name}`"}:
            if spelling and spelling in text:
                spellings.setdefault(spelling, []).append(position)
    return spellings


def _stands_at(text: str, start: int, spelling: str) -> bool:
    """Return whether the text has this spelling at `start`, and not just as the beginning of a longer word."""
    end = start + len(spelling)
    return text.startswith(spelling, start) and not re.match(r"\w[\w.]", text[end - 1 : end + 1])


def _unknown_coefficient(text: str, start: int, names: Sequence[str]) -> FormulaError:
    word = re.split(r"[\s=+*/-]", text[start:])[0]
    likely = closest(word, names)
    hint = f"did you mean {likely!r}?" if likely else f"they are {listing(names, 10)}"
    return underline(text, start, start + len(word), f"there is no coefficient {word!r}; {hint}")


def _equations(chain: str, width: int) -> list[Array]:
    """Return the rows for `a`, `a = b` or `a = b = c`, in the numbered names of `width` coefficients."""
    sides = [_linear_form(parse_expression(side), width) for side in re.split("==?", chain)]
    if len(sides) == 1:
        return sides
    return [left - right for left, right in itertools.pairwise(sides)]


def _linear_form(node: Node, width: int) -> Array:
    """Return an expression's multipliers of the coefficients and its constant, and refuse one that isn't linear."""
    node = node.bare()
    form: Array = np.zeros(width + 1)
    operands = [_linear_form(arg, width) for arg in node.args]
    if node.kind == "name":
        form[int(node.value.removeprefix("b"))] = 1.0
    elif node.kind == "number":
        form[-1] = node.number
    elif node.kind in ("sum", "unary"):
        signs = node.keys if node.kind == "sum" else (node.value,)
        form = np.array([1.0 if sign == "+" else -1.0 for sign in signs]) @ np.array(operands)
    elif node.value == "*" and _is_constant(operands[0]):
        form = operands[0][-1] * operands[1]
    elif node.value == "*" and _is_constant(operands[1]):
        form = operands[0] * operands[1][-1]
    elif node.value == "/" and _is_constant(operands[1]):
        form = operands[0] / operands[1][-1]
    else:
        raise node.error("not linear")
    return form


def _is_constant(form: Array) -> bool:
    return not form[:-1].any()
