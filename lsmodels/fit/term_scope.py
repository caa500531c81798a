"""The terms that may join a model: how the user names them, and which of them may come next."""

from collections.abc import Sequence

import numpy as np

from lsmodels.design.in_memory import FrameDesign
from lsmodels.design.interface import Design
from lsmodels.design.request import Request
from lsmodels.formula.terms import Terms, expand, substitute

TermLabels = tuple[str, ...]  # the variables of one term


def read_scope(text: str, current: Terms, request: Request) -> Terms:
    """Read a scope. A `.` stands for the fit's own terms, as in `update`; if it has none, for every column."""
    if "~" not in text:
        text = f"~ {text}"
    if current.terms:
        return expand(substitute(current.text(), text), ())
    assert current.response is not None
    columns = (*map(str, request.data.columns), *request.left_out)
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
