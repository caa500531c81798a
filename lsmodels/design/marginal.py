"""Hypotheses about terms that don't depend on the contrasts: those of SAS, which lmerTest follows.

In `y ~ a*b` with treatment contrasts, the coefficients of `a` are its effects at the first level of `b` alone. Its
effects averaged over all k levels of `b` are those plus 1/k of each coefficient of `a:b` for the same level of `a`.
That average is what a type 3 test sets to zero, and it is the same under any contrasts.
"""

import functools
from collections.abc import Sequence

import numpy as np

from lsmodels.common import Array
from lsmodels.design.blocks import coding_matrix
from lsmodels.design.coding import CodedVariable, Term


def containing(term: Term, terms: Sequence[Term]) -> list[Term]:
    """Return the interactions of `term` with further factors, but not those with further numeric variables."""
    labels = {coded.label for coded in term.variables}
    return [
        other
        for other in terms
        if other.contains(term) and all(coded.is_factor or coded.label in labels for coded in other.variables)
    ]


def equal_weight_rows(term: Term, terms: Sequence[Term]) -> Array:
    """Return the matrix of a term's type 3 hypothesis, with a column for each of the design's.

    Its rows give the term's effects, averaged with equal weights over the levels of the factors that it interacts with.
    """
    in_term = {coded.label: coded for coded in term.variables}
    hypothesis = np.zeros((term.width, terms[-1].stop))
    hypothesis[:, term.start : term.stop] = np.eye(term.width)
    for interaction in containing(term, terms):
        weights = [_weights(coded, in_term.get(coded.label)) for coded in reversed(interaction.variables)]
        hypothesis[:, interaction.start : interaction.stop] = functools.reduce(np.kron, weights)
    return hypothesis


def _weights(in_interaction: CodedVariable, in_term: CodedVariable | None) -> Array:
    """Return the weights with which one variable's columns in an interaction count towards its columns in the term.

    A factor that the term lacks is averaged over. One that it has may be coded differently there, and is converted.
    """
    if not in_interaction.is_factor:
        return np.eye(in_interaction.width)
    interaction_coding = coding_matrix(in_interaction)
    if in_term is None:
        average: Array = interaction_coding.mean(axis=0, keepdims=True)
        return average
    term_coding = coding_matrix(in_term)
    levels, columns = term_coding.shape
    if columns == levels:  # the term has all dummies, so its effects are those of the levels themselves
        return interaction_coding
    basis = np.column_stack([np.ones(levels), term_coding])
    conversion: Array  # its first row is that of the constant, which is no part of the term
    if columns + 1 < levels:  # the user's contrast matrix, with too few columns to span all levels
        conversion = np.linalg.lstsq(basis, interaction_coding, rcond=None)[0]
    else:
        conversion = np.linalg.solve(basis, interaction_coding)
    return conversion[1:]
