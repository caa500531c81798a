"""Linear hypotheses and constraints in words, such as "2*wt = hp + 1" or "0 <= factor(cyl)6 <= 1", as rows of numbers.

Coefficients' names are not expressions, so they are found first and replaced by numbered names. For the coefficients
(Intercept), wt and hp, the first example becomes "2*(b1) = (b2) + 1", which the parser can read, and then the row
(0, 2, -1, -1): a multiplier for each coefficient, and a constant.
"""

import itertools
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array, closest, listing
from lsmodels.errors import FormulaError
from lsmodels.formula.derivatives.compiled import CompiledExpression
from lsmodels.formula.derivatives.rules import differentiable
from lsmodels.formula.parser import parse_expression
from lsmodels.formula.tree import Node, underline

_SPACE_NUMBER_OR_SYMBOL = re.compile(r"\s+|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|==|[-+*/()=,]")
_PIECE_OF_FUNCTION = re.compile(_SPACE_NUMBER_OR_SYMBOL.pattern + r"|\^|pi\b|[A-Za-z][\w.]*(?=\s*[(=])")
_RELATION = re.compile(r"[<>]=?|=[<>]|!=|==?")
# Powers and calls of R's functions are read only to be refused as not linear.
_PIECE_OF_CONSTRAINT = re.compile(
    rf"{_RELATION.pattern}|{_SPACE_NUMBER_OR_SYMBOL.pattern}|\^|(?:abs|exp|log|sqrt|max|min)(?=\()"
)


class Relation(NamedTuple):
    """One constraint: its `form`, the multipliers of the coefficients and then a constant, is zero or at least zero."""

    form: Array
    is_equality: bool
    label: str


class _Piece(NamedTuple):
    """A part of a text, as the user wrote it and as the parser gets it."""

    written: str
    numbered: str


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


def parse_constraints(text: str, names: Sequence[str], terms: Mapping[str, Sequence[int]]) -> list[Relation]:
    """Read what `parse_hypothesis` does, and also >=, <= and chains such as "0 <= a <= 1".

    One of the `terms`, which have the positions of their coefficients, may stand alone on a side for each of those.
    """
    labels = [label for label in terms if label.replace(" ", "") in text.replace(" ", "") and label not in names]
    chains: list[list[_Piece]] = [[]]
    for piece in _pieces(text, [*names, *labels], _PIECE_OF_CONSTRAINT, len(names)):
        if piece.numbered == ",":
            chains.append([])
        else:
            chains[-1].append(piece)
    numbers_of = {f"(b{len(names) + position})": terms[label] for position, label in enumerate(labels)}
    relations = []
    for chain in chains:
        sides, signs = _sides(text, chain)
        for (left, right), sign in zip(itertools.pairwise(sides), signs, strict=True):
            for one, other in itertools.product(*(_each_of(side, numbers_of, names) for side in (left, right))):
                relations.append(_relation(text, one, sign, other, len(names)))
            if left.numbered in numbers_of and right.numbered in numbers_of:
                raise FormulaError(f"{text!r} has a whole term on both sides; name their coefficients")
    return relations


def _sides(text: str, chain: Sequence[_Piece]) -> tuple[list[_Piece], list[str]]:
    """Return the sides of a chain, and the signs between them. An expression alone is taken to equal zero."""
    sides, signs = [_Piece("", "")], []
    for piece in chain:
        if not _RELATION.fullmatch(piece.numbered):
            sides[-1] = _Piece(sides[-1].written + piece.written, sides[-1].numbered + piece.numbered)
        elif piece.numbered in ("=", "==", ">=", "<="):
            sides.append(_Piece("", ""))
            signs.append(piece.numbered)
        elif piece.numbered == "!=":
            raise FormulaError(f"in {text!r}, != is no constraint that a fit can obey; use =, >= or <=")
        else:
            meant = f"{piece.numbered.strip('=')}="
            raise FormulaError(
                f"in {text!r}, write {meant} for {piece.numbered}, since the best fit may lie on the bound"
            )
    if not signs:
        sides, signs = [*sides, _Piece("0", "0")], ["="]
    return [_Piece(side.written.strip(), side.numbered.strip()) for side in sides], signs


def _each_of(side: _Piece, numbers_of: Mapping[str, Sequence[int]], names: Sequence[str]) -> list[_Piece]:
    """Return the side itself or, if it is a whole term, each of its coefficients."""
    if side.numbered not in numbers_of:
        return [side]
    return [_Piece(names[number], f"(b{number})") for number in numbers_of[side.numbered]]


def _relation(text: str, left: _Piece, sign: str, right: _Piece, width: int) -> Relation:
    label = f"{left.written} {sign} {right.written}"
    if any(int(number) >= width for number in re.findall(r"\(b(\d+)\)", left.numbered + right.numbered)):
        raise FormulaError(f"in {text!r}, a whole term must stand alone on its side; in a sum, name its coefficients")
    try:
        with np.errstate(all="ignore"):
            first, second = (_linear_form(parse_expression(side.numbered), width) for side in (left, right))
            form = second - first if sign == "<=" else first - second
    except FormulaError:  # its message would show the numbered names
        form = np.full(width + 1, np.nan)
    if not np.isfinite(form).all():
        raise FormulaError(
            f"{text!r} is not linear in the coefficients; write it like '2*a - b >= 1', and a/b = 2 as a = 2*b. A "
            "constraint that isn't linear can be built into the parameters of ls.nls"
        )
    if _is_constant(form):
        raise FormulaError(f"the constraint {label!r} involves no coefficient; drop it")
    return Relation(form, sign in ("=", "=="), label)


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
    return "".join(piece.numbered for piece in _pieces(text, names, other_piece, len(names)))


def _pieces(text: str, names: Sequence[str], other_piece: re.Pattern[str], coefficients: int) -> list[_Piece]:
    """Split the text into names and all else. Only so many of the names, the first, are those of `coefficients`."""
    spellings = _spellings_in(text, names)
    pieces = []
    start = 0
    while start < len(text):
        fitting = [spelling for spelling in spellings if _stands_at(text, start, spelling)]
        if fitting:
            spelling = max(fitting, key=len)
            end = start + len(spelling)
            if len(spellings[spelling]) > 1:
                raise underline(
                    text,
                    start,
                    end,
                    "several coefficients have this name; rename a column, or pass the hypothesis as a matrix",
                )
            pieces.append(_Piece(spelling, f"(b{spellings[spelling][0]})"))
        elif match := other_piece.match(text, start):
            end = match.end()
            pieces.append(_Piece(match[0], match[0]))
        else:
            raise _unknown_coefficient(text, start, names[:coefficients])
        start = end
    return pieces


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
    if text[start] in "<>":
        message = (
            "an inequality has no meaning here; test() takes an equation, such as x = 0, and constraints= takes bounds"
        )
        return underline(text, start, start + 1, message)
    word = re.split(r"(?<=.)[<>]|[\s=+*/-]", text[start:])[0]
    likely = closest(word, names)
    hint = f"did you mean {likely!r}?" if likely else f"the coefficients are {listing(names, 10)}"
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
