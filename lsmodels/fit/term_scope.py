"""The terms that may join a model: how the user names them, and which of them may come next."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lsmodels.design.in_memory import FrameDesign
from lsmodels.design.interface import Design
from lsmodels.design.request import Request
from lsmodels.errors import ModelError
from lsmodels.formula.parser import parse_formula
from lsmodels.formula.terms import Terms, expand, split_parts, substitute

TermLabels = tuple[str, ...]  # the variables of one term


@dataclass(frozen=True, eq=False, kw_only=True)
class JoinedParts(Terms):
    """The terms of all parts of a formula as one list, with each variable's label under the prefix of its part."""

    prefixes: tuple[str, ...]
    written: tuple[Terms, ...]  # the parts themselves, for their intercepts and offsets

    @staticmethod
    def of(parts: Sequence[Terms], prefixes: tuple[str, ...]) -> "JoinedParts":
        """Join the parts. If there is only one, it stands for each."""
        written = tuple(parts) * len(prefixes) if len(parts) == 1 else tuple(parts)
        named = list(zip(prefixes, written, strict=True))
        return JoinedParts(
            response=parts[0].response,
            variables={prefix + label: node for prefix, part in named for label, node in part.variables.items()},
            terms=tuple(tuple(prefix + label for label in term) for prefix, part in named for term in part.terms),
            intercept=parts[0].intercept,
            offsets=tuple(node for part in written for node in part.offsets),
            bars=tuple(node for part in written for node in part.bars),
            prefixes=prefixes,
            written=written,
        )

    def split(self, term: TermLabels) -> tuple[str, TermLabels]:
        """Return a term's prefix, and its variables without that."""
        prefix = next(prefix for prefix in self.prefixes if term[0].startswith(prefix))
        return prefix, tuple(label.removeprefix(prefix) for label in term)

    def text(self) -> str:
        variables = {self.split((label,))[1][0]: node for label, node in self.variables.items()}
        split = list(map(self.split, self.terms))
        first, *later = (
            replace(part, variables=variables, terms=tuple(term for own, term in split if own == prefix))
            for prefix, part in zip(self.prefixes, self.written, strict=True)
        )
        return replace(first, later_parts=tuple(later)).text()


def searched_terms(terms: Terms, prefixes: tuple[str, ...]) -> Terms:
    """Return a formula with the terms that a search may change. The `prefixes` are the model's `part_prefixes`."""
    return JoinedParts.of(terms.parts, prefixes) if prefixes else terms


def read_scope(text: str, current: Terms, request: Request) -> Terms:
    """Read a scope. A `.` stands for the fit's own terms, as in `update`; if it has none, for every column.

    Where the parts of the formula are searched together, a scope has as many parts, or else one for them all.
    """
    if "~" not in text:
        text = f"~ {text}"
    if not isinstance(current, JoinedParts):
        scope = _read_part(text, current, request, has_terms=bool(current.terms))
        if scope.later_parts and _later_texts(scope) != _later_texts(current):
            raise ModelError(
                f"only the terms before the '|' are searched, and {text!r} changes what follows it; change that with "
                "update(), and compare the fits by ls.anova"
            )
        return scope
    texts = [f"~ {part.code}" for part in split_parts(parse_formula(text)[1])]
    if len(texts) not in (1, len(current.written)):
        raise ModelError(f"{text!r} must have {len(current.written)} parts divided by '|', or one for them all")
    pairs = zip(texts * len(current.written), current.written, strict=False)
    parts = [_read_part(own, part, request, has_terms=bool(current.terms)) for own, part in pairs]
    return JoinedParts.of(parts, current.prefixes)


def _later_texts(terms: Terms) -> list[str]:
    return [part.right_text() for part in terms.later_parts]


def _read_part(text: str, current: Terms, request: Request, *, has_terms: bool) -> Terms:
    assert current.response is not None
    if has_terms:
        parts = " | ".join(part.right_text() for part in current.parts)  # without what follows a second `~`
        return expand(substitute(f"{current.response.code} ~ {parts}", text), ())
    columns = (*map(str, request.data.columns), *request.left_out)
    after_bar = {name for part in current.later_parts for node in part.variables.values() for name in node.names()}
    columns = tuple(name for name in columns if name not in after_bar)
    return expand(f"{current.response.code} ~ {text.split('~', 1)[1]}", columns)


def absent_terms(scope: Sequence[TermLabels], current: Sequence[TermLabels]) -> list[TermLabels]:
    """Return the terms of the scope that the model lacks, in whatever order their variables are written."""
    present = set(map(frozenset, current))
    return [term for term in scope if frozenset(term) not in present]


def addable_terms(scope: Sequence[TermLabels], current: Sequence[TermLabels]) -> list[TermLabels]:
    """Return the absent terms that may be added now. An interaction waits for the absent terms that it contains."""
    absent = absent_terms(scope, current)
    return [term for term in absent if not any(set(other) < set(term) for other in absent)]


def on_rows_of(widest: Design, request: Request) -> Request:
    """Return the request on just the rows of a design with all the terms, if that lost any to missing values."""
    if not (isinstance(widest, FrameDesign) and widest.row_counts.dropped and widest.positions is not None):
        return request
    return request.changed(subset=np.isin(np.arange(len(request.frame)), widest.positions))
