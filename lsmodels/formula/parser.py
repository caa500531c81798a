"""Text to trees, by precedence climbing with R's operators and precedence.

    >>> parse_expression("-x**2 + log(y,base=2)")
    <-x^2 + log(y, base = 2)>

Python's `**`, `True`, `[1, 2]`, `and`, `or` and `in` are read as R's `^`, `TRUE`, `c(1, 2)`, `&`, `|` and `%in%`, and
pandas' `~` before a condition as `!`.
"""

import copyreg
import re
from functools import lru_cache
from typing import NamedTuple

from lsmodels.errors import FormulaError
from lsmodels.formula.tree import CONSTANTS, MOST_DEPTH, Node, underline

MOST_CHARACTERS = 500_000

_TOKEN = re.compile(
    r"""(?:\s|\#[^\n]*)*+(?:
        (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L?)
      | (?P<name>(?:(?:base|stats|splines)::)?(?:[^\W\d]|\.)[\w.\u0300-\u036f\u0900-\u0dff]*)
      | (?P<quoted>`(?:[^`\\]|\\.)+`)
      | (?P<string>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
      | (?P<symbol>\*\*|%in%|%/%|%%|<=|>=|==|!=|&&|\|\||[-+*/^:~<>!&|=,()\[\]])
      | (?P<end>\Z)
      | (?P<stray>.)
    )""",
    re.VERBOSE | re.DOTALL,
)
_BINDING = {
    **dict.fromkeys(["|", "||"], 1),
    **dict.fromkeys(["&", "&&"], 2),
    **dict.fromkeys(["<", ">", "<=", ">=", "==", "!="], 4),
    **dict.fromkeys(["+", "-"], 5),
    **dict.fromkeys(["*", "/"], 6),
    **dict.fromkeys(["%in%", "%%", "%/%"], 7),
    ":": 8,
    "^": 10,
}
_PREFIX = {"!": 3, "~": 9, "-": 9, "+": 9}
_SQUARE_CALLS = {"exp", "log", "sqrt", "sin", "cos", "atan", "arctan"}  # NIST writes exp[-b*x]
_WORDS = {"and": "&", "or": "|", "in": "%in%"}


class _Token(NamedTuple):
    kind: str
    text: str
    start: int
    end: int


def _tokens(source: str) -> list[_Token]:
    if not isinstance(source, str):
        raise FormulaError(f'a formula is text, such as "y ~ x", not {type(source).__name__}')
    if len(source) > MOST_CHARACTERS:
        raise FormulaError(f"the formula is too long: the limit is {MOST_CHARACTERS:,} characters")
    tokens = []
    for match in _TOKEN.finditer(source):
        kind = str(match.lastgroup)
        token = _Token(kind, "^" if match[kind] == "**" else match[kind], *match.span(kind))
        if kind == "stray":
            problem = "this quote is never closed" if token.text in "`'\"" else f"{token.text!r} has no meaning here"
            raise underline(source, token.start, token.end, f"{problem}; put an unusual column name in `backticks`")
        tokens.append(token)
    return tokens


class _Parser:
    def __init__(self, source: str) -> None:
        self.source = source
        self.tokens = _tokens(source)
        self.at = 0
        self.brackets = 0
        self.operators = 0

    def peek(self) -> str:
        token = self.tokens[self.at]
        return token.text if token.kind == "symbol" else _WORDS.get(token.text, "")

    def fail(self, message: str) -> FormulaError:
        token = self.tokens[self.at]
        return underline(self.source, token.start, token.end, message)

    def expect(self, symbol: str) -> None:
        token = self.tokens[self.at]
        if self.peek() == symbol and (symbol or token.kind == "end"):
            self.at += 1
        elif token.kind == "end":
            raise self.fail(f"expected {symbol!r} before the end")
        elif token.kind == "symbol":
            raise self.fail(f"unexpected {token.text!r}" + ("; compare with '=='" if token.text == "=" else ""))
        else:
            raise self.fail("expected an operator here; put a column name that has spaces in `backticks`")

    def place(self, start: int) -> tuple[str, int, int]:
        return self.source, start, self.tokens[self.at - 1].end

    def expression(self, least: int = 0) -> Node:
        self.operators += 1
        if self.brackets > MOST_DEPTH or self.operators - self.brackets > MOST_DEPTH + 1:
            raise self.fail(f"the formula is nested too deeply: the limit is {MOST_DEPTH} levels")
        left = self.operand()
        while _BINDING.get(operator := self.peek(), -1) > least:
            binding = _BINDING[operator]
            if operator in "+-":
                args, signs = [left], ["+"]
                while (sign := self.peek()) in ("+", "-"):
                    self.at += 1
                    args.append(self.expression(binding))
                    signs.append(sign)
                left = Node("sum", None, self.place(left.start), tuple(args), tuple(signs))
                continue
            if binding == _BINDING["<"] == _BINDING.get(left.value if left.kind == "binary" else ""):
                raise self.fail("comparisons can't be chained; join them with '&'")
            self.at += 1
            right = self.expression(binding - 1 if operator == "^" else binding)
            left = Node("binary", operator, self.place(left.start), (left, right))
        self.operators -= 1
        return left

    def operand(self) -> Node:
        token = self.tokens[self.at]
        if token.kind == "end" or (token.kind == "symbol" and token.text not in ("(", "[", *_PREFIX)):
            raise self.fail("expected a column, a number or a call here")
        self.at += 1
        if token.kind == "symbol" and token.text in _PREFIX:
            operand = self.expression(_PREFIX[token.text])
            return Node("unary", token.text, self.place(token.start), (operand,))
        node = self.bracketed(token) if token.kind == "symbol" else self.atom(token)
        while self.peek() == "[":
            self.at += 1
            args, keys = self.arguments("]")
            if keys != ("",):
                raise underline(*self.place(token.start), "an index is a single expression, as in a[group]")
            node = Node("index", None, self.place(token.start), (node, *args))
        return node

    def bracketed(self, token: _Token) -> Node:
        args, keys = self.arguments(")" if token.text == "(" else "]")
        if token.text == "(" and keys == ("",):
            return Node("paren", None, self.place(token.start), args)
        if not args or any(keys):
            raise underline(*self.place(token.start), "expected an expression between these brackets")
        return Node("call", "c", self.place(token.start), args, keys)

    def atom(self, token: _Token) -> Node:
        if token.kind == "number":
            return Node("number", float(token.text.rstrip("L")), self.place(token.start))
        if token.kind != "name":
            text = re.sub(r"\\(.)", r"\1", token.text[1:-1], flags=re.DOTALL)
            return Node("string" if token.kind == "string" else "name", text, self.place(token.start))
        if self.peek() == "(" or (self.peek() == "[" and token.text in _SQUARE_CALLS):
            self.at += 1
            args, keys = self.arguments(")" if self.tokens[self.at - 1].text == "(" else "]")
            return Node("call", token.text, self.place(token.start), args, keys)
        return Node("constant" if token.text in CONSTANTS else "name", token.text, self.place(token.start))

    def arguments(self, closer: str) -> tuple[tuple[Node, ...], tuple[str, ...]]:
        args: list[Node] = []
        keys: list[str] = []
        self.brackets += 1
        while self.peek() != closer:
            token = self.tokens[self.at]
            keyword = token.kind == "name" and self.tokens[self.at + 1][:2] == ("symbol", "=")
            self.at += 2 * keyword
            keys.append(token.text if keyword else "")
            args.append(self.expression())
            if self.peek() != ",":
                break
            self.at += 1
        self.expect(closer)
        self.brackets -= 1
        return tuple(args), tuple(keys)


@lru_cache(maxsize=512)
def parse_expression(source: str) -> Node:
    parser = _Parser(source)
    node = parser.expression()
    parser.expect("")
    return node


@lru_cache(maxsize=128)
def parse_formula(source: str) -> tuple[Node | None, Node]:
    """The two sides of `left ~ right`. The left one may be absent."""
    parser = _Parser(source)
    left = None if parser.peek() == "~" else parser.expression()
    if parser.tokens[parser.at].kind == "end":
        raise parser.fail("a formula needs a '~' between the response and the predictors, as in \"y ~ x\"")
    parser.expect("~")
    right = parser.expression()
    parser.expect("")
    return left, right


# A tree travels as its text, since pickling a long sum node by node would overflow the stack.
copyreg.pickle(Node, lambda node: (parse_expression, (node.code,)))
