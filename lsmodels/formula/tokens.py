"""The text of a formula, cut into numbers, names, strings and symbols. Spaces and comments are dropped."""

import re
from typing import NamedTuple

from lsmodels.errors import FormulaError
from lsmodels.formula.foreign_syntax import stray_character
from lsmodels.formula.tree import underline

# This bounds the time and memory of parsing, and leaves 25 characters for each of the most terms that a model can have.
MOST_CHARACTERS = 500_000

# A name may also hold combining accents and the vowel signs of Indic scripts, which \w leaves out.
_TOKEN = re.compile(
    r"""(?:\s|\#[^\n]*)*+(?:
        (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L?)
      | (?P<name>(?:(?:base|stats|splines|MASS|car|lme4)::)?(?:[^\W\d]|\.)[\w.\u0300-\u036f\u0900-\u0dff]*)
      | (?P<quoted>`(?:[^`\\]|\\.)+`)
      | (?P<string>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
      | (?P<symbol>\*\*|%in%|%/%|%%|<=|>=|==|!=|&&|\|\||[-+*/^:~<>!&|=,()\[\]])
      | (?P<end>\Z)
      | (?P<stray>.)
    )""",
    re.VERBOSE | re.DOTALL,
)


class Token(NamedTuple):
    """A token is one word or symbol, with the positions in the formula where it starts and ends."""

    kind: str  # "number", "name", "quoted" (a name in backticks), "string", "symbol" or "end"
    text: str
    start: int
    end: int

    def unquoted(self) -> str:
        """Return the text between the quotes or backticks, without the backslashes that escape characters."""
        return re.sub(r"\\(.)", r"\1", self.text[1:-1], flags=re.DOTALL)


def tokenise(source: str) -> list[Token]:
    """Return the tokens of the text, the last of which is of the kind "end". Python's `**` becomes `^`."""
    if not isinstance(source, str):
        raise FormulaError(f'a formula is text, such as "y ~ x", not {type(source).__name__}')
    if len(source) > MOST_CHARACTERS:
        raise FormulaError(f"the formula is too long: the limit is {MOST_CHARACTERS:,} characters")
    tokens = []
    for match in _TOKEN.finditer(source):
        kind = str(match.lastgroup)
        text = "^" if match[kind] == "**" else match[kind]
        start, end = match.span(kind)
        if kind == "stray":
            following = _TOKEN.match(source, end)
            name_after = (following and following["name"]) or ""
            raise underline(source, start, end, stray_character(text, name_after))
        tokens.append(Token(kind, text, start, end))
    return tokens
