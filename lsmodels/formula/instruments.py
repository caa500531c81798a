"""The three ways to write a model with instruments.

    y ~ price + x | x + z         the regressors, and then all the instruments, as in R's AER
    y ~ x | price | z             the exogenous regressors, the endogenous ones and their instruments, as in R's ivreg
    y ~ x | firm | price ~ z      the same as in fixest, perhaps with factors to absorb in between

In the first, a `.` among the instruments stands for the regressors, as in `y ~ price + x | . - price + z`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import zip_longest

from lsmodels.formula.parser import parse_sides
from lsmodels.formula.terms import Terms, expand_sides, split_parts, substitute
from lsmodels.formula.tree import Node

FORMS = "write y ~ x + price | x + z, or y ~ x | price ~ z, or with absorbed factors y ~ x | firm + year | price ~ z"


@dataclass(frozen=True, eq=False, kw_only=True)
class InstrumentedTerms(Terms):
    """A formula with instruments, part by part as it was written. Its own terms are those of the first part."""

    after_tilde: Terms | None  # in fixest's form, what follows the second `~`

    @property
    def parts(self) -> tuple[Terms, ...]:
        own = {name: getattr(self, name) for name in Terms.__dataclass_fields__ if name != "later_parts"}
        return (Terms(**own), *self.later_parts)

    @property
    def _lists_all_instruments(self) -> bool:
        """Whether this is AER's form, in which the exogenous regressors stand in both parts."""
        return self.after_tilde is None and len(self.later_parts) == 1

    @property
    def _endogenous_and_excluded(self) -> tuple[Terms, ...]:
        """The last two parts of the other forms."""
        return self.later_parts if self.after_tilde is None else (self.later_parts[-1], self.after_tilde)

    @property
    def absorbed(self) -> Terms | None:
        return self.later_parts[0] if self.after_tilde is not None and len(self.later_parts) == 2 else None

    @property
    def regressors(self) -> Terms:
        """All the regressors. Where the endogenous ones are written apart they come first, as in R."""
        if self._lists_all_instruments or not self.later_parts:
            return self.parts[0]
        return _joined(self._endogenous_and_excluded[0], self.parts[0])

    @property
    def instruments(self) -> Terms:
        """All the instruments, with the exogenous regressors among them."""
        if self._lists_all_instruments or not self.later_parts:
            return replace(self.parts[-1], offsets=())
        return replace(_joined(self._endogenous_and_excluded[1], self.parts[0]), offsets=())

    def text(self) -> str:
        return super().text() if self.after_tilde is None else f"{super().text()} ~ {self.after_tilde.right_text()}"

    def with_terms(self, terms: tuple[tuple[str, ...], ...]) -> "InstrumentedTerms":
        """A term that joins is exogenous. One that goes doesn't stay behind as an instrument."""
        if not self._lists_all_instruments:
            return replace(self, terms=terms)
        old, new, instruments = set(map(frozenset, self.terms)), set(map(frozenset, terms)), self.later_parts[0]
        staying = [term for term in instruments.terms if frozenset(term) not in old ^ new]
        joining = [term for term in terms if frozenset(term) not in old]
        variables = instruments.variables | self.variables
        return replace(
            self, terms=terms, later_parts=(replace(instruments, variables=variables, terms=(*staying, *joining)),)
        )


def _joined(first: Terms, exogenous: Terms) -> Terms:
    """Return the terms of `first + exogenous`, with the intercept and the offsets of the latter."""
    variables = first.variables | exogenous.variables
    first_mention = {label: position for position, label in enumerate(variables)}
    terms = dict.fromkeys(tuple(sorted(term, key=first_mention.__getitem__)) for term in first.terms + exogenous.terms)
    return replace(
        exogenous,
        variables=variables,
        terms=tuple(sorted(terms, key=len)),
        powered=first.powered + exogenous.powered,
        notes=first.notes + exogenous.notes,
    )


def with_regressors_for_dot(formula: str) -> str:
    """Return the formula with a `.` among the instruments of AER's form spelt out, where it stands for the regressors.

    If both parts have a `.`, each stands for the columns of the data.
    """
    response, right, after_tilde = parse_sides(formula)
    first, *later = split_parts(right)
    if after_tilde is not None or len(later) != 1 or _has_dot(first) or not _has_dot(later[0]):
        return formula
    regressors = expand_sides(response, first).right_text()
    return f"{formula[: later[0].start]}{_substituted(regressors, later[0])}"


@lru_cache(maxsize=128)
def expand_instrumented(formula: str, columns: tuple[str, ...]) -> InstrumentedTerms:
    """Return the terms of a formula in any of the three forms. A `.` may stand for some of the `columns`."""
    response, right, after_tilde = parse_sides(with_regressors_for_dot(formula))
    first, *later = split_parts(right)
    if len(later) > 2 or (after_tilde is not None and (not later or len(split_parts(after_tilde)) > 1)):
        raise (later[2] if len(later) > 2 else after_tilde or right).error(
            f"the parts of this formula can't be read; {FORMS}"
        )
    if after_tilde is None and len(later) == 1:
        parts = [expand_sides(response, part, columns) for part in (first, later[0])]
        _refuse_offsets(parts[1], parts[0])
    else:
        parts = _parts_written_apart(response, first, later, after_tilde, columns)
    for part in parts:
        if part.bars:
            raise part.bars[0].error("ls.ivreg takes no random effects; absorb the groups, as in y ~ x | g | price ~ z")
    own = {name: getattr(parts[0], name) for name in Terms.__dataclass_fields__}
    own["later_parts"] = tuple(parts[1 : len(later) + 1])
    return InstrumentedTerms(**own, after_tilde=None if after_tilde is None else parts[-1])


def _has_dot(node: Node) -> bool:
    return any(inner.is_dot() for inner in node.walk())


def _parts_written_apart(
    response: Node | None, first: Node, later: Sequence[Node], after_tilde: Node | None, columns: tuple[str, ...]
) -> list[Terms]:
    """Return all parts of the other forms. A `.` in the first stands for the columns that no other names."""
    nodes = [*later] if after_tilde is None else [*later, after_tilde]
    for node in nodes:
        if _has_dot(node):
            raise node.error("in this form a '.' has a meaning only in the first part; name the columns")
    named = {name for node in nodes for name in node.names()}
    exogenous = expand_sides(response, first, tuple(name for name in columns if name not in named))
    absorbed = [expand_sides(response, node, takes_pairs=True) for node in nodes[:-2]]
    if not nodes:
        return [exogenous]

    endogenous, excluded = (expand_sides(response, node) for node in nodes[-2:])
    for node, part in zip(nodes[-2:], (endogenous, excluded), strict=True):
        _refuse_offsets(part, exogenous)
        if exogenous.intercept and not (part.intercept or absorbed):
            raise node.error("the intercept belongs to the first part; to do without it, write - 1 there")
    uninstrumented = set(map(frozenset, exogenous.terms)) - set(map(frozenset, excluded.terms))
    for term in endogenous.terms:
        if frozenset(term) in uninstrumented:
            raise nodes[-2].error(
                f"{':'.join(term)} can't be both exogenous and endogenous; drop it from the first part"
            )
    return [exogenous, *absorbed, endogenous, excluded]


def _refuse_offsets(part: Terms, first: Terms) -> None:
    """Refuse an offset in a later part, unless it only repeats one of the first."""
    for node in part.offsets:
        if node.label not in [own.label for own in first.offsets]:
            raise node.error("an offset belongs in the first part of the formula")


def _substituted(old: str, new: Node | None) -> str:
    """Return the text of the part `new` with `old` for each `.`; or `old`, if there is no new part."""
    return old if new is None else substitute(f"~ {old}", f"~ {new.code}").removeprefix("~ ")


def updated(old: InstrumentedTerms, change: str) -> str:
    """Return the formula `change` with each `.` replaced by the same part of `old`, and with the parts that it omits.

    In fixest's form the parts on either side of the second `~` answer to each other, wherever they stand.
    """
    response, right, after_tilde = parse_sides(change)
    parts, changes = [part.right_text() for part in old.parts], split_parts(right)
    if after_tilde is not None and len(changes) < 2:
        raise after_tilde.error(f"the parts of this formula can't be read; {FORMS}")
    if after_tilde is not None and old.after_tilde is None:
        if any(map(_has_dot, (right, after_tilde))):
            raise right.error("the fit's formula has no second '~', so write out the new one without any '.'")
        parts = []
    last = []
    if old.after_tilde is not None or after_tilde is not None:
        endogenous, excluded = (parts.pop(), old.after_tilde.right_text()) if old.after_tilde else ("1", "1")
        endogenous = _substituted(endogenous, None if after_tilde is None else changes.pop())
        last = [f"{endogenous} ~ {_substituted(excluded, after_tilde)}"]
    texts = [_substituted(part or "1", new) for part, new in zip_longest(parts, changes)]
    assert old.response is not None
    left = substitute(f"{old.response.code} ~ 1", f"{response.code if response else '.'} ~ 1").removesuffix(" ~ 1")
    return expand_instrumented(f"{left} ~ {' | '.join([*texts, *last])}", ()).text()
