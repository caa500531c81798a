"""Which pairs of models a table by term compares."""

from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array, check_choice
from lsmodels.design.coding import Term


class TableType(Enum):
    """The ways to test each term. The values are their titles."""

    DROP1 = "Single term deletions"  # each term that no interaction contains, after all the others
    TYPE_1 = "Terms added in order"
    TYPE_2 = "Type 2 tests"  # each term after all that don't contain it
    TYPE_3 = "Type 3 tests"  # each term after all the others

    @staticmethod
    def of_anova(type: int | str) -> "TableType":
        """Read the user's `type`, which may be in Roman numerals."""
        number = {"I": 1, "II": 2, "III": 3}.get(type, type) if isinstance(type, str) else type
        check_choice("type", number, (1, 2, 3))
        return (TableType.TYPE_1, TableType.TYPE_2, TableType.TYPE_3)[int(number) - 1]


class TermStep(NamedTuple):
    term: Term
    base: Array  # the columns of the model that the term is added to

    @property
    def larger(self) -> Array:
        return np.union1d(self.base, self.term.columns)


def term_steps(terms: Sequence[Term], table_type: TableType) -> list[TermStep]:
    """Return a step for each row of the table. Only type 3 tests the intercept."""
    columns = [term.columns for term in terms]
    size = sum(map(len, columns))
    interactions = [k for k, term in enumerate(terms) if len(term.variables) > 1]
    steps = []
    in_earlier_terms = np.zeros(size, dtype=bool)
    for term, own_columns in zip(terms, columns, strict=True):
        if table_type is TableType.TYPE_1:
            in_base = in_earlier_terms.copy()
            in_earlier_terms[own_columns] = True
        else:
            in_base = np.ones(size, dtype=bool)
            in_base[own_columns] = False
        if not term.variables and table_type is not TableType.TYPE_3:
            continue
        if table_type in (TableType.DROP1, TableType.TYPE_2):
            containing = [k for k in interactions if terms[k].contains(term)]
            if containing and table_type is TableType.DROP1:
                continue
            for k in containing:
                in_base[columns[k]] = False
        steps.append(TermStep(term, np.flatnonzero(in_base)))
    return steps
