"""What a fit's coefficients are: their names, which of them are aliased, and how they group into terms."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd

from lsmodels.common import Array, agree, closest, joined, lazy, listing
from lsmodels.design.coding import CodedVariable, Term
from lsmodels.errors import FitError
from lsmodels.solvers.solution import widen

# A loop of small fits would spend a twentieth of its time making the same index, so short ones are remembered.
MOST_NAMES_REMEMBERED = 100
_remembered_index = lru_cache(maxsize=64)(pd.Index)


@dataclass(frozen=True, eq=False)
class RepeatedTerm(Term):
    """A term that has coefficients in each of several equations. `start` and `stop` are those in the first."""

    equations: int
    stride: int  # the number of coefficients in each equation

    @staticmethod
    def of(term: Term, equations: int, stride: int) -> "RepeatedTerm":
        return RepeatedTerm(term.label, term.variables, term.start, term.stop, equations, stride)

    @property
    def columns(self) -> Array:
        return np.add.outer(self.stride * np.arange(self.equations), super().columns).ravel()

    @property
    def width(self) -> int:
        return self.equations * super().width


@dataclass(frozen=True, eq=False)
class Layout:
    """The coefficients of a fit. A "column" is a position among all of them, and the factorisation and the covariance
    know only the "kept" ones, which aren't aliased."""

    names: tuple[str, ...]
    kept: Array
    terms: tuple[Term, ...] = ()  # the sets of coefficients that a label stands for; only their `columns` say where
    intercept: bool = False  # whether the first coefficient is the intercept
    outputs: tuple[str, ...] = ()  # the names of the responses or the classes, if the fit predicts several
    untested: int = 0  # how many of the last coefficients are in no term, and so in every model that a table compares
    selects: bool = False  # whether the coefficients that aren't kept are zero by the fit's own choice, and not aliased

    @property
    def size(self) -> int:
        return len(self.names)

    @property
    def rank(self) -> int:
        return len(self.kept)

    @property
    def columns(self) -> Array:
        return np.arange(self.size)

    @property
    def absence(self) -> str:
        """What is said of a coefficient that isn't kept."""
        return "not selected" if self.selects else "aliased"

    @property
    def columns_in_terms(self) -> Array:
        return np.arange(self.size - self.untested)

    @lazy
    def estimable(self) -> Array:
        """True for each coefficient that isn't aliased."""
        estimable = np.zeros(self.size, dtype=bool)
        estimable[self.kept] = True
        return estimable

    @lazy
    def terms_or_columns(self) -> tuple[Term, ...]:
        """The terms or, in a fit that has none, such as one to a matrix, a term for each coefficient."""
        if self.terms:
            return self.terms
        names = self.names[: self.size - self.untested]
        terms = [Term(name, (CodedVariable(name, ("",)),), column, column + 1) for column, name in enumerate(names)]
        if self.intercept:
            terms[0] = Term(self.names[0], (), 0, 1)
        return tuple(terms)

    @lazy
    def index(self) -> pd.Index:
        return _remembered_index(self.names) if self.size < MOST_NAMES_REMEMBERED else pd.Index(self.names)

    def series(self, values: Array, name: str) -> pd.Series:
        """Return a copy of one value for each coefficient, under their names."""
        return pd.Series(values.copy(), self.index.view(), name=name, copy=False)

    def names_at(self, columns: Array) -> list[str]:
        return [self.names[column] for column in columns.tolist()]

    def widen(self, values: Array) -> Array:
        """Place values of the kept coefficients among all, with NaN for the aliased ones."""
        return widen(values, self.kept, self.size)

    def among_kept(self, columns: Array) -> Array:
        """Return where those of `columns` that aren't aliased stand among the kept ones, in the order given."""
        if self.rank == self.size:
            return columns
        return np.searchsorted(self.kept, columns[self.estimable[columns]])

    def columns_of(self, names: str | Sequence[str] | None) -> Array:
        """Return the columns of some coefficients or terms, each once; for None, all columns."""
        if names is None:
            return self.columns
        known: dict[str, Sequence[int] | Array] = {term.label: term.columns for term in self.terms}
        known |= {name: [column] for column, name in enumerate(self.names)}
        wanted = [names] if isinstance(names, str) else list(names)
        for name in wanted:
            if name not in known:
                near = closest(str(name), known)
                hint = f"did you mean {near!r}?" if near else f"the coefficients are {listing(self.names)}"
                raise FitError(f"there is no coefficient {name!r}; {hint}")
        return np.array(list(dict.fromkeys(column for name in wanted for column in known[name])), dtype=np.intp)

    def on_kept(self, rows: Array) -> Array:
        """Turn linear functions of all coefficients into ones of the kept, refusing any that needs an aliased one."""
        aliased = np.flatnonzero(~self.estimable & rows.any(axis=0))
        if len(aliased):
            raise FitError(
                f"{joined(self.names_at(aliased))} {agree(aliased, 'is')} {self.absence}, so nothing can be said of "
                f"{agree(aliased, 'it', 'them')}; use only coefficients that were estimated"
            )
        return rows[:, self.kept]
