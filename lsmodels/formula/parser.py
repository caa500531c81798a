"""Text to trees, by precedence climbing with R's operators and precedence.

    >>> parse_expression("-x**2 + log(y,base=2)")
    <-x^2 + log(y, base = 2)>

Python's `**`, `True`, `[1, 2]`, `and`, `or` and `in` are read as R's `^`, `TRUE`, `c(1, 2)`, `&`, `|` and `%in%`, and
pandas' `~` before a condition as `!`.
"""

import copyreg
from functools import lru_cache

from lsmodels.errors import FormulaError
from lsmodels.formula.tokens import Token, tokenise
from lsmodels.formula.tree import CONSTANTS, MOST_DEPTH, TOO_DEEP, Node, underline

_COMPARISONS = ("<", ">", "<=", ">=", "==", "!=")
# An operator with a higher number binds more tightly. The two tables share one scale.
_INFIX_PRECEDENCE = {
    **dict.fromkeys(["|", "||"], 1),
    **dict.fromkeys(["&", "&&"], 2),
    **dict.fromkeys(_COMPARISONS, 4),
    **dict.fromkeys(["+", "-"], 5),
    **dict.fromkeys(["*", "/"], 6),
    **dict.fromkeys(["%in%", "%%", "%/%"], 7),
    ":": 8,
    "^": 10,
}
_PREFIX_PRECEDENCE = {"!": 3, "~": 9, "-": 9, "+": 9}
_OPERATOR_WORDS = {"and": "&", "or": "|", "in": "%in%"}
_CLOSING_BRACKET = {"(": ")", "[": "]"}
_CALLED_WITH_SQUARE_BRACKETS = {"exp", "log", "sqrt", "sin", "cos", "atan", "arctan"}  # NIST writes exp[-b*x]
_FOREIGN_PAIRS = {
    "::": "write the function's name without its package",
    "//": "whole-number division is written %/%",
}


class _FormulaParser:
    """This reads the tokens of one text from left to right. Each `read_` method moves past what it returns."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.tokens = tokenise(source)
        self.position = 0
        self.open_brackets = 0
        self.open_expressions = 0

    @property
    def next_token(self) -> Token:
        return self.tokens[self.position]

    def take_token(self) -> Token:
        """Return the next token, and move past it."""
        self.position += 1
        return self.tokens[self.position - 1]

    def next_symbol(self) -> str:
        """Return the operator or punctuation that comes next, or "" if something else does."""
        token = self.tokens[self.position]
        return token.text if token.kind == "symbol" else _OPERATOR_WORDS.get(token.text, "")

    def place_from(self, start: int) -> tuple[str, int, int]:
        """Return the place of a node that runs from `start` to the last token that was read."""
        return self.source, start, self.tokens[self.position - 1].end

    def error(self, message: str) -> FormulaError:
        """Return an error that underlines the next token."""
        return underline(self.source, self.next_token.start, self.next_token.end, message)

    def expect(self, symbol: str) -> None:
        """Move past `symbol`, which must come next."""
        if self.next_symbol() == symbol:
            self.position += 1
        elif self.next_token.kind == "end":
            raise self.error(f"expected {symbol!r} before the end, to close a bracket")
        else:
            raise self.unexpected_token()

    def expect_end(self) -> None:
        """Refuse any text that is left."""
        if self.next_token.kind != "end":
            raise self.unexpected_token()

    def unexpected_token(self) -> FormulaError:
        """Return the error for a token that can't follow a complete expression."""
        token = self.next_token
        if token.text == "if":
            return self.error("write a choice as ifelse(condition, a, b)")
        if self.tokens[self.position - 1].text == "not":
            return self.error("write 'not' as '!', as in !(x > 0)")
        if token.kind != "symbol":
            return self.error("expected an operator, such as +, here; put a column name that has spaces in `backticks`")
        if token.text == "=":
            return self.error("unexpected '='; compare with '=='")
        if token.text == "~" and self.open_brackets:
            return self.error("unexpected '~'; ls.ivreg takes instruments without brackets, as in y ~ x | price ~ z")
        if token.text == "," and not self.open_brackets:
            return self.error("unexpected ','; join terms with +, as in y ~ x + z")
        return self.error(f"unexpected {token.text!r}")

    def missing_operand(self) -> FormulaError:
        """Return the error for a symbol that can't start an operand. With the one before, it may be R's or Python's."""
        pair = self.tokens[self.position - 1].text + self.next_token.text
        return self.error(_FOREIGN_PAIRS.get(pair, "expected a column, a number or a function call here"))

    def read_expression(self, outer_precedence: int = 0) -> Node:
        """Read the longest expression whose operators all bind more tightly than `outer_precedence`."""
        self.open_expressions += 1
        # The whole text opens one expression, and so does each bracket. Operators have opened the rest.
        open_operators = self.open_expressions - self.open_brackets - 1
        if self.open_brackets > MOST_DEPTH or open_operators > MOST_DEPTH:
            raise self.error(TOO_DEEP)
        node = self.read_operand()
        while _INFIX_PRECEDENCE.get(operator := self.next_symbol(), 0) > outer_precedence:
            node = self.read_sum(node) if operator in ("+", "-") else self.read_binary(node, operator)
        self.open_expressions -= 1
        return node

    def read_sum(self, first: Node) -> Node:
        """Read all the summands that follow `first`, into one flat node."""
        summands = [first]
        signs = ["+"]
        while (sign := self.next_symbol()) in ("+", "-"):
            self.position += 1
            summands.append(self.read_expression(_INFIX_PRECEDENCE[sign]))
            signs.append(sign)
        return Node("sum", "", self.place_from(first.start), tuple(summands), tuple(signs))

    def read_binary(self, left: Node, operator: str) -> Node:
        """Read the operator that follows `left`, and its right operand."""
        if operator in _COMPARISONS and left.kind == "binary" and left.value in _COMPARISONS:
            raise self.error("comparisons can't be chained; join them with '&'")
        self.position += 1
        precedence = _INFIX_PRECEDENCE[operator]
        if operator == "^":  # it groups from the right, so its right operand may hold another
            precedence -= 1
        right = self.read_expression(precedence)
        return Node("binary", operator, self.place_from(left.start), (left, right))

    def read_operand(self) -> Node:
        """Read all that can stand on one side of an infix operator, with any prefix operator and indices."""
        token = self.next_token
        if token.kind not in ("symbol", "end"):
            node = self.read_leaf_or_call()
        elif token.text in _CLOSING_BRACKET:
            node = self.read_bracketed()
        elif token.text in _PREFIX_PRECEDENCE:
            self.position += 1
            operand = self.read_expression(_PREFIX_PRECEDENCE[token.text])
            return Node("unary", token.text, self.place_from(token.start), (operand,))
        else:
            raise self.missing_operand()
        while self.next_symbol() == "[":
            args, keys = self.read_arguments()
            place = self.place_from(token.start)
            if keys == ("", "") and args[0].kind == "empty":
                node = Node("columns", "", place, (node, args[1]))
            elif keys == ("",):
                node = Node("index", "", place, (node, *args))
            else:
                raise underline(*place, "an index is a single expression, as in a[group], or columns, as in m[, 1]")
        return node

    def read_bracketed(self) -> Node:
        """Read an expression in parentheses, or else Python's list or tuple as a call of `c`."""
        bracket = self.next_token
        args, keys = self.read_arguments()
        place = self.place_from(bracket.start)
        if not args or any(keys) or any(arg.kind == "empty" for arg in args):
            raise underline(*place, "expected an expression between these brackets")
        if bracket.text == "(" and keys == ("",):
            return Node("paren", "", place, args)
        return Node("call", "c", place, args, keys)

    def read_leaf_or_call(self) -> Node:
        """Read a number, a string, a constant, a name, or a name with its arguments."""
        token = self.take_token()
        place = self.place_from(token.start)
        if token.kind == "number":
            return Node("number", token.text.rstrip("L"), place)  # R marks an integer as 2L
        if token.kind == "string":
            return Node("string", token.unquoted(), place)
        if token.kind == "quoted":
            return Node("name", token.unquoted(), place)
        symbol = self.next_symbol()
        if symbol == "(" or (symbol == "[" and token.text in _CALLED_WITH_SQUARE_BRACKETS):
            args, keys = self.read_arguments()
            return Node("call", token.text, self.place_from(token.start), args, keys)
        return Node("constant" if token.text in CONSTANTS else "name", token.text, place)

    def read_arguments(self) -> tuple[tuple[Node, ...], tuple[str, ...]]:
        """Read from an opening bracket to its partner. Return the expressions, and each one's keyword or ""."""
        closing = _CLOSING_BRACKET[self.take_token().text]
        args: list[Node] = []
        keys: list[str] = []
        self.open_brackets += 1
        while self.next_symbol() != closing:
            keys.append(self.read_keyword())
            here = self.next_token.start
            is_left_out = self.next_symbol() == "," and not keys[-1]
            args.append(Node("empty", "", (self.source, here, here)) if is_left_out else self.read_expression())
            if self.next_symbol() != ",":
                break
            self.position += 1
        if args and args[-1].kind == "empty":
            raise self.error("expected a column, a number or a function call here")
        self.expect(closing)
        self.open_brackets -= 1
        return tuple(args), tuple(keys)

    def read_keyword(self) -> str:
        """Read the `name =` before an argument and return the name, or return "" if there is none."""
        token = self.next_token
        if token.kind != "name" or self.tokens[self.position + 1].text != "=":
            return ""
        self.position += 2
        return token.text


@lru_cache(maxsize=512)
def parse_expression(source: str) -> Node:
    """Return the tree of one expression, such as a variable, weights or a subset. Trees are shared: don't alter one."""
    parser = _FormulaParser(source)
    node = parser.read_expression()
    parser.expect_end()
    return node


@lru_cache(maxsize=128)
def parse_sides(source: str) -> tuple[Node | None, Node, Node | None]:
    """Return the trees of `left ~ right ~ instruments`. The first and the last may be absent."""
    parser = _FormulaParser(source)
    left = None if parser.next_symbol() == "~" else parser.read_expression()
    if parser.next_token.kind == "end" or (parser.next_symbol() == "=" and "~" not in source):
        raise parser.error("a formula needs a '~' between the response and the predictors, as in \"y ~ x\"")
    parser.expect("~")
    right = parser.read_expression()
    instruments = None
    if parser.next_symbol() == "~":
        parser.take_token()
        instruments = parser.read_expression()
    parser.expect_end()
    return left, right, instruments


def parse_formula(source: str) -> tuple[Node | None, Node]:
    """Return the trees of the two sides of `left ~ right`. The left one may be absent."""
    left, right, instruments = parse_sides(source)
    if instruments is not None:
        tilde = source.index("~", right.end)
        message = "a second '~' is for instruments, which only ls.ivreg takes, as in y ~ x | price ~ z"
        raise underline(source, tilde, tilde + 1, message)
    return left, right


# A tree travels as its text, since pickling a long sum node by node would overflow the stack.
copyreg.pickle(Node, lambda node: (parse_expression, (node.code,)))
