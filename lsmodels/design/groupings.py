"""A term as its factors times its numeric part, and the cells of factors that are crossed."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from lsmodels.common import Array
from lsmodels.design.blocks import level_count
from lsmodels.design.coding import CodedVariable, Term

Grouping = dict[str, int]  # the number of levels of each factor that it crosses, by label


def factors_of(term: Term) -> list[CodedVariable]:
    return [coded for coded in term.variables if coded.is_factor]


def numeric_part(term: Term) -> Term:
    """Return the product of a term's numeric variables. If it has none, that is a single column of ones."""
    return product_of([coded for coded in term.variables if not coded.is_factor])


def product_of(variables: Sequence[CodedVariable]) -> Term:
    label = ":".join(coded.label for coded in variables)
    return Term(label, tuple(variables), 0, math.prod(coded.width for coded in variables))


def renumbered(terms: Iterable[Term]) -> tuple[Term, ...]:
    """Return the terms with their columns side by side, from 0."""
    placed: list[Term] = []
    for term in terms:
        start = placed[-1].stop if placed else 0
        placed.append(replace(term, start=start, stop=start + term.width))
    return tuple(placed)


def columns_by_multiplier(term: Term) -> Array:
    """Return a term's columns with a row for each of its numeric part's, in the order that its factors give them."""
    backwards = term.variables[::-1]  # since the first variable changes fastest
    columns = term.columns.reshape([coded.width for coded in backwards])
    numeric_first = sorted(range(len(backwards)), key=lambda axis: backwards[axis].is_factor)
    return columns.transpose(numeric_first).reshape(numeric_part(term).width, -1)


def cell_count(grouping: Grouping) -> int:
    return math.prod(grouping.values())


def cell_codes(grouping: Grouping, values: Mapping[str, Array], rows: slice) -> Array:
    """Return each row's cell. The last factor changes fastest."""
    first, *others = grouping
    codes = values[first][rows]
    for label in others:
        codes = np.multiply(codes, grouping[label], dtype=np.int32)
        codes += values[label][rows]
    return codes.astype(np.intp, copy=False)


def grouping_of(terms: Iterable[Term]) -> Grouping:
    """Return the grouping that crosses all the factors of these terms."""
    return {coded.label: level_count(coded) for term in terms for coded in factors_of(term)}


def levels_in_cells(grouping: Grouping) -> dict[str, Array]:
    """Return each factor's code in every cell."""
    codes = np.indices(list(grouping.values())).reshape(len(grouping), cell_count(grouping))
    return dict(zip(grouping, codes, strict=True))
