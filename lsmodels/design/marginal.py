"""Hypotheses about terms that don't depend on the contrasts: those of SAS, which lmerTest follows."""

import functools
from collections.abc import Sequence

import numpy as np

from lsmodels.common import Array
from lsmodels.design.blocks import coding_matrix
from lsmodels.design.coding import Part, Term


def containing(term: Term, terms: Sequence[Term]) -> list[Term]:
    """The interactions of `term` with further factors (not with further numeric variables)."""
    own = {part.variable for part in term.parts}
    return [t for t in terms if t.contains(term) and all(part.factor or part.variable in own for part in t.parts)]


def _share(part: Part, own: Part | None) -> Array:
    """What an interaction's columns for one variable add to the term's own, on average over the other factors."""
    if not part.factor:
        return np.eye(part.width)
    if own is None:
        return coding_matrix(part).mean(axis=0, keepdims=True)
    coding = coding_matrix(own)
    if coding.shape[1] == len(coding):
        return coding_matrix(part)
    basis = np.column_stack([np.ones(len(coding)), coding])
    if basis.shape[1] < len(basis):  # a contrast matrix with few columns
        return np.linalg.lstsq(basis, coding_matrix(part), rcond=None)[0][1:]
    return np.linalg.solve(basis, coding_matrix(part))[1:]


def equal_weight_rows(term: Term, terms: Sequence[Term]) -> Array:
    """Type 3: the term's effects, averaged with equal weights over the levels of the factors that it interacts with."""
    rows, own = np.zeros((term.stop - term.start, terms[-1].stop)), {part.variable: part for part in term.parts}
    rows[:, term.start : term.stop] = np.eye(len(rows))
    for other in containing(term, terms):
        shares = [_share(part, own.get(part.variable)) for part in reversed(other.parts)]
        rows[:, other.start : other.stop] = functools.reduce(np.kron, shares)
    return rows
