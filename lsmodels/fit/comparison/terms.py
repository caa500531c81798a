"""The rows of coefficients: which there are, in what order, and under what labels."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from lsmodels.common import closest, listing
from lsmodels.design.coding import Term
from lsmodels.errors import ModelError
from lsmodels.fit.contract.result import Result
from lsmodels.fit.summary import folded_terms

Patterns: TypeAlias = str | re.Pattern[str] | Iterable[str | re.Pattern[str]] | None
Renaming: TypeAlias = Mapping[str, str] | Callable[[str], str] | None

TIMES = " × "  # between the renamed parts of an interaction


class Entry(NamedTuple):
    """What one fit has for a row: a coefficient, or a long factor that is folded into one."""

    name: str
    term: Term | None
    column: int | None  # None for a folded factor
    hidden: bool = False  # whether it is a coefficient of a folded factor, which shows only when it is asked for


@dataclass(frozen=True)
class TermChoice:
    """The arguments of `compare` that decide the rows."""

    keep: Patterns
    drop: Patterns
    order: Patterns
    rename: Renaming
    full: bool

    def __post_init__(self) -> None:
        if not (self.rename is None or isinstance(self.rename, Mapping) or callable(self.rename)):
            raise ModelError('rename must be a function or a dict, as {"wt": "Weight"}')

    def rows(self, results: Sequence[Result]) -> dict[str, list[Entry | None]]:
        """Return by its label each row, with an entry for each fit that has one."""
        long_terms = set() if self.full else {term.label for result in results for term, _ in folded_terms(result)}
        by_fit = [_entries(result, long_terms) for result in results]
        rows: dict[str, list[Entry | None]] = {}
        for name in self._chosen([entry for entries in by_fit for entry in entries.values()]):
            across = [entries.get(name) for entries in by_fit]
            label = self._label(next(filter(None, across)))
            row = rows.setdefault(label, [None] * len(results))
            for position, entry in enumerate(across):
                if entry and (other := row[position]):
                    raise ModelError(f"rename gives {other.name} and {name} of one fit the same label, {label!r}")
                row[position] = entry or row[position]
        return rows

    def renamed(self, name: str) -> str:
        """Return the label that the user has for a name, or else the name."""
        if isinstance(self.rename, Mapping):
            return str(self.rename.get(name, name))
        return name if self.rename is None else str(self.rename(name))

    def _chosen(self, entries: Sequence[Entry]) -> list[str]:
        if self.keep is None:
            names = dict.fromkeys(entry.name for entry in entries if not entry.hidden)
        else:
            names = _matching("keep", self.keep, entries)
        dropped = _matching("drop", self.drop, entries)
        first = _matching("order", self.order, entries)
        return [name for name in first | names if name in names and name not in dropped]

    def _label(self, entry: Entry) -> str:
        """Return a row's label. In a dict, a variable's label also goes into its levels and its interactions."""
        if not isinstance(self.rename, Mapping) or entry.name in self.rename:
            return self.renamed(entry.name)
        parts = _parts(entry)
        if not any(variable in self.rename or variable + level in self.rename for variable, level in parts):
            return entry.name
        labels = []
        for variable, level in parts:
            if variable + level in self.rename or variable not in self.rename:
                labels.append(self.renamed(variable + level))
            else:
                labels.append(f"{self.renamed(variable)}: {level}")
        return TIMES.join(labels)


def _entries(result: Result, long_terms: set[str]) -> dict[str, Entry]:
    """Return a fit's entries by name. A factor that is long in any fit is folded in all, so that they share a row."""
    term_at = {column: term for term in result.layout.terms for column in term.columns.tolist()}
    entries: dict[str, Entry] = {}
    seen: Counter[str] = Counter()
    for column, name in enumerate(result.names):
        term = term_at.get(column)
        hidden = term is not None and term.has_factor and term.label in long_terms
        if term is not None and hidden:
            entries.setdefault(term.label, Entry(term.label, term, None))
        seen[name] += 1
        if seen[name] > 1:  # as the level b of g beside a column gb
            name = f"{name} ({seen[name]})"
        entries[name] = Entry(name, term, column, hidden)
    return entries


def _parts(entry: Entry) -> list[tuple[str, str]]:
    """Return each variable of an entry's term, with what the entry's name adds to it: a level, a degree or nothing."""
    if entry.term is None or not entry.term.variables:
        return []
    labels = [coded.label for coded in entry.term.variables]
    if entry.column is None:
        return [(label, "") for label in labels]
    suffixes = [coded.suffixes for coded in entry.term.variables]
    position = int(np.searchsorted(entry.term.columns, entry.column))
    if position >= math.prod(map(len, suffixes)):
        return []
    places = np.unravel_index(position, list(map(len, suffixes)), order="F")  # the first variable changes fastest
    parts = [(label, own[place]) for label, own, place in zip(labels, suffixes, places, strict=True)]
    return parts if ":".join(map("".join, parts)) == entry.name else []  # a kind may name its coefficients otherwise


def _matching(argument: str, patterns: Patterns, entries: Sequence[Entry]) -> dict[str, None]:
    """Return, as the keys of a dict, the names that the patterns match, in the order of the patterns."""
    if patterns is None:
        return {}
    listed = list(patterns) if isinstance(patterns, Iterable) and not isinstance(patterns, str) else [patterns]
    names: dict[str, None] = {}
    for pattern in listed:
        if not isinstance(pattern, str | re.Pattern):
            raise ModelError(f"{argument} takes names of coefficients or terms, or patterns, not {pattern!r}")
        if not (found := _matches(pattern, entries)):
            known = list(dict.fromkeys(entry.name for entry in entries if not entry.hidden))
            likely = closest(pattern, known) if isinstance(pattern, str) else None
            hint = f"did you mean {likely!r}?" if likely else f"the names are {listing(known, 10)}"
            raise ModelError(f"{argument} has {pattern!r}, which matches no coefficient or term; {hint}")
        names |= dict.fromkeys(found)
    return names


def _matches(pattern: str | re.Pattern[str], entries: Sequence[Entry]) -> list[str]:
    """Return the names of the coefficient or term that is called `pattern`, or else of those that it is found in."""
    exact = [
        entry.name
        for entry in entries
        if entry.name == pattern or (entry.term and entry.term.label == pattern and not entry.hidden)
    ]
    if exact:
        return exact
    expressions: list[str | re.Pattern[str]] = [re.escape(pattern), pattern] if isinstance(pattern, str) else [pattern]
    for expression, hidden in itertools.product(expressions, (False, True)):
        try:
            found = [entry.name for entry in entries if entry.hidden == hidden and re.search(expression, entry.name)]
        except re.error:  # it was only a name with a bracket in it
            return []
        if found:
            return found
    return []
