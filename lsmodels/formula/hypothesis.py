"""Linear hypotheses in words, such as "2*wt = hp + 1" or "factor(cyl)6 = factor(cyl)8", as rows of numbers."""

import itertools
import re
from collections.abc import Sequence

import numpy as np

from lsmodels.common import Array, closest, listing
from lsmodels.errors import FormulaError
from lsmodels.formula.parser import parse_expression
from lsmodels.formula.tree import Node, underline

_OTHER = re.compile(r"\s+|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|==|[-+*/()=,]")


def parse_hypothesis(text: str, names: Sequence[str]) -> list[Array]:
    """Each equation, moved to one side, as its multipliers of the coefficients followed by its constant.

    Coefficients' names are not expressions, so they are found first, by the longest match, and numbered.
    """
    spellings: dict[str, list[int]] = {}
    for at, name in enumerate(names):
        for spelling in {name, name.replace(" ", ""), f"`{name}`"}:
            if spelling and spelling in text:
                spellings.setdefault(spelling, []).append(at)
    pieces, start = [], 0
    while start < len(text):
        fitting = [s for s in spellings if text.startswith(s, start) and not _runs_on(text, start + len(s))]
        if fitting:
            spelling = max(fitting, key=len)
            if len(spellings[spelling]) > 1:
                raise underline(
                    text, start, start + len(spelling), "several coefficients have this name; pass a matrix"
                )
            pieces.append(f" b{spellings[spelling][0]} ")
        elif other := _OTHER.match(text, start):
            pieces.append(spelling := other[0])
        else:
            word = re.split(r"[\s=+*/-]", text[start:])[0]
            near = closest(word, names)
            hint = f"did you mean {near!r}?" if near else f"they are {listing(names, 10)}"
            raise underline(text, start, start + len(word), f"there is no coefficient {word!r}; {hint}")
        start += len(spelling)
    try:
        with np.errstate(all="ignore"):
            equations = []
            for chain in "".join(pieces).split(","):
                sides = [_linear(parse_expression(side), len(names)) for side in re.split("==?", chain)]
                equations += [a - b for a, b in itertools.pairwise(sides)] or sides
        if np.isfinite(equations).all():
            return equations
    except FormulaError:
        pass
    raise FormulaError(f"{text!r} is not linear in the coefficients; write it like '2*a - b = 1'")


def _runs_on(text: str, end: int) -> bool:
    return bool(re.match(r"\w[\w.]", text[end - 1 : end + 1]))


def _linear(node: Node, width: int) -> Array:
    node = node.bare()
    parts = [_linear(arg, width) for arg in node.args]
    if node.kind in ("name", "number"):
        leaf = np.zeros(width + 1)
        leaf[int(node.value[1:]) if node.kind == "name" else -1] = 1.0 if node.kind == "name" else node.value
        return leaf
    if node.kind in ("sum", "unary"):
        return np.array([1.0 if sign == "+" else -1.0 for sign in node.keys or node.value]) @ np.array(parts)
    if node.value == "*" and not parts[0][:-1].any():
        return parts[0][-1] * parts[1]
    if node.value in ("*", "/") and not parts[1][:-1].any():
        return parts[0] * parts[1][-1] if node.value == "*" else parts[0] / parts[1][-1]
    raise node.error("not linear")
