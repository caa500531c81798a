"""The shapes of effect that the test of a net's inputs looks for, besides a straight line.

For an input x they are, in the order in which they are tried: x² and x³; x times each other input; x⁴ and x⁵; and x
times the slope of each strong hidden unit.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array

# Each tested column that finds nothing costs power, so their number grows only with the evidence.
MOST_TESTED = 20
ROWS_PER_TESTED = 8
POWERS_LIMIT = 2.0  # powers level off at this many standard deviations, or the outermost rows alone would decide them
LEAST_LENGTH = 1e-12  # keeps an input whose size never varies from dividing by zero


class InputEffect(NamedTuple):
    """A power of one of the tested inputs, times a function of the others."""

    input: int  # its position among the tested inputs
    power: int
    partner: Array | float = 1.0

    def column(self, inputs: Array) -> Array:
        """Return this effect's column, for these values of the tested inputs."""
        values = inputs[:, self.input]
        if self.power > 1:
            values = np.tanh(values / POWERS_LIMIT) ** self.power
        column: Array = values * self.partner
        return column


def likely_effects(
    tested: Array, terms: Sequence[Array], given: Array, slopes: Array, residual: Array
) -> list[InputEffect]:
    """Return what to test besides the inputs themselves, with the likeliest effects first.

    `tested` has the columns of the `terms`, side by side, and `given` has the other inputs. `slopes` and `residual`
    are those of the net of the other inputs.
    """
    # Only a term's first column gets powers. Its others are its own powers, or the levels of a factor.
    first_columns = np.cumsum([0, *map(len, terms[:-1])]).tolist()
    distinct_values = {first: len(np.unique(tested[:, first])) for first in first_columns}

    def powers(*degrees: int) -> list[InputEffect]:
        return [
            InputEffect(first, degree)
            for degree in degrees
            for first in first_columns
            if degree < distinct_values[first]
        ]

    def products(partners: Array) -> list[InputEffect]:
        usable = (partner for partner in partners.T if _columns_supported(partner) > 0)
        return [
            InputEffect(position, 1, partner)
            for partner in itertools.islice(usable, MOST_TESTED)
            for position in range(tested.shape[1])
        ]

    candidates = powers(2, 3) + products(_likeliest_partners_first(given, residual)) + powers(4, 5) + products(slopes)
    allowances = [_columns_supported(values) for values in tested.T]
    chosen = []
    for effect in candidates:
        if allowances[effect.input] > 0:
            allowances[effect.input] -= 1
            chosen.append(effect)
    return chosen


def _columns_supported(values: Array) -> int:
    """Return how many tested columns may be made from this one. A dummy's products rest on its level's rows alone."""
    _, counts = np.unique(values, return_counts=True)
    return (len(values) - int(counts.max())) // ROWS_PER_TESTED


def _likeliest_partners_first(given: Array, residual: Array) -> Array:
    """Return the other inputs, led by those whose size goes with the residuals', as in an interaction that was missed.

    The order doesn't look at the tested inputs, so it can't flatter them.
    """
    sizes = np.abs(given) - np.abs(given).mean(axis=0)
    association = np.abs(np.abs(residual) @ sizes) / np.maximum(np.linalg.norm(sizes, axis=0), LEAST_LENGTH)
    return given[:, np.argsort(-association, kind="stable")]
