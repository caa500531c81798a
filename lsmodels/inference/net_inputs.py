"""The test that a net's response doesn't depend on some inputs, given the others.

A Wald test of an input's weights is useless: they aren't identified, and training has bent them to the noise. Instead a
small net is trained without the input, from a cold start, so that nothing in it has seen that input. Then a score test
asks whether its residuals can be explained by the input's powers, by its products with the other inputs, and by its
products with the hidden units' slopes, which is how it would first act within the net.

That net is never exactly right, and an input that is correlated with the others would be credited with what it misses.
So the test also projects out the net's Jacobian, which undoes the bias of its decay; the other inputs' squares and
cubes; and the tested columns once more, with the input replaced by its prediction from the others. What is left of the
tested columns is then nearly unrelated to any function of the others.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from lsmodels.common import Array, lazy
from lsmodels.inference.linearity import pearson_residuals, taylor_products
from lsmodels.inference.score import CROWDED, NOTHING_ADDED, Noise, Score, basis_of, score_added
from lsmodels.solvers.network.function import Network
from lsmodels.solvers.network.training import Training
from lsmodels.solvers.rows import pick
from lsmodels.solvers.sampling import systematic_sample

# The net without the input only has to come near, since projecting out its Jacobian is a further step on all the rows.
# It has a decay of its own: with none it would fit the noise that the test needs, and with much it would fit nothing.
DECAY = 0.01
BINARY_DECAY = 0.1  # a binary response says less about the weights, and separates easily
MOST_STEPS = 50
TOLERANCE = 1e-3
MOST_TRAINING_ROWS = 5_000
MOST_WEIGHTS = 150
MOST_JACOBIAN_VALUES = 2**25  # 256 MB
# It may have more units than the fit. If it missed a bend that the tested input follows too, the input would get the
# credit, so it has a unit for every so many rows, up to a number that draws most smooth curves.
ROWS_PER_UNIT = 30
AMPLE_UNITS = 10
ROWS_PER_WEIGHT = 4  # so that most of the rows' degrees of freedom are left for the test

MOST_PRODUCTS = 30  # of the other inputs with each other
ROWS_PER_PRODUCT = 10
# Each tested column that finds nothing costs power, so their number grows only with the evidence.
MOST_TESTED = 20
ROWS_PER_TESTED = 8
GROUPS_PER_TESTED = 3
MOST_SLOPES = 3  # of the hidden units with the largest output weights

FENCE = 4.0  # in robust standard deviations; beyond it an input is put on a log scale, lest one row own all its powers
POWERS_REACH = 2.0  # powers level off at this many standard deviations, or the outermost rows alone would decide them
NORMAL_IQR = 2 * float(special.ndtri(0.75))
# If the others leave less than this share of an input's variance, what the net misses may pass for its effect.
NEARLY_DETERMINED = 0.01
DETERMINED = 1e-12  # and this share is rounding
# So it may if the input follows the others along a curve, which shows in the net's columns leaving less than this share
# of the variance that a straight line leaves.
CURVED = 0.7


class InputScore(NamedTuple):
    score: Score
    own_share: float  # of the inputs' variance, which the other inputs don't explain; NaN if there are too few rows
    curved: bool = False  # whether the inputs are far from linear in the others

    @property
    def doubtful(self) -> bool:
        """Whether there is a test, but one that may not hold its level."""
        return self.score.df > 0 and (self.own_share < NEARLY_DETERMINED or self.curved)


def units_without(inputs: int, size: int, rows: int) -> int:
    """The hidden units of a net of the other inputs, for a fit with `size` of them. The rows may afford none."""
    size = max(size, min(rows // ROWS_PER_UNIT, AMPLE_UNITS))
    weights = min(MOST_WEIGHTS, rows // ROWS_PER_WEIGHT, MOST_JACOBIAN_VALUES // rows)
    return max(min(size, (weights - 1) // (inputs + 2)), 0)


def work_of_a_test(network: Network, rows: int) -> float:
    """Roughly, in multiplications."""
    inputs = network.inputs - 1
    weights = Network(inputs, max(units_without(inputs, network.size, rows), 1), network.activation).count
    columns = weights + inputs + MOST_PRODUCTS + 2 * MOST_TESTED
    return MOST_STEPS * weights**2 * (min(rows, MOST_TRAINING_ROWS) + 10 * weights) + 10 * rows * columns**2


@dataclass(frozen=True, eq=False)
class InputTests:
    """Inputs are numbered from 0, without the row of ones."""

    training: Training
    noise: Noise
    seed: int

    @lazy
    def _drawn_in(self) -> tuple[Array, Array]:
        """The inputs with their far tails drawn in, standardised; and which of them had such tails."""
        x = self.training.x[1:].copy()
        lower, middle, upper = np.percentile(x, [25, 50, 75], axis=1)
        scale = (upper - lower) / NORMAL_IQR
        tailed = (scale > 0) & (np.abs(x - middle[:, None]).max(axis=1) > FENCE * scale)
        for at in np.flatnonzero(tailed):
            z = (x[at] - middle[at]) / scale[at]
            within = np.clip(z, -FENCE, FENCE)
            z = within + np.sign(z) * np.log1p(np.abs(z - within))
            x[at] = (z - z.mean()) / z.std()
        return x, tailed

    def score(self, terms: Sequence[Array], others: Array) -> InputScore:
        """That the inputs of these terms have no effect, given the inputs `others`."""
        (x, tailed), rows = self._drawn_in, len(self.training.y)
        tested, given = x[np.concatenate(terms)].T, x[others].T
        predictor, slopes, net_columns = self._net_without(given)
        residual, root = pearson_residuals(self.training, predictor)
        products = taylor_products(given, min(MOST_PRODUCTS, (rows - len(others)) // ROWS_PER_PRODUCT))
        columns = np.column_stack([np.ones(rows), given, self.training.x[1 + others[tailed[others]]].T, products])
        columns = np.column_stack([columns, net_columns])
        plain = basis_of(columns)
        room = rows - plain.shape[1]
        if room <= 0:
            return InputScore(CROWDED, np.nan)
        expected = plain @ (plain.T @ tested)
        variance = float(np.square(tested - tested.mean(axis=0)).sum())
        left = float(np.square(tested - expected).sum())
        own_share = left / variance if variance > DETERMINED * rows else 0.0
        if own_share < DETERMINED:
            return InputScore(NOTHING_ADDED, 0.0)
        line = basis_of(columns[:, : 1 + len(others)])
        left_by_line = float(np.square(tested - line @ (line.T @ tested)).sum())
        curved = left / room < CURVED * left_by_line / (rows - line.shape[1])

        most = min(MOST_TESTED, room // ROWS_PER_TESTED, self.noise.fewest_groups / GROUPS_PER_TESTED)
        further = max(int(most) - tested.shape[1], int(room >= tested.shape[1] + ROWS_PER_TESTED))
        recipes = _further_columns(tested, terms, _by_spread_of(residual, given), slopes)[:further]
        added = np.column_stack([tested, *(recipe.of(tested) for recipe in recipes)])
        model = basis_of(columns * root[:, None]) if np.ptp(root) else plain
        if len(others) and recipes:
            shadows = np.column_stack([recipe.of(expected) for recipe in recipes])
            model = np.column_stack([model, basis_of(shadows * root[:, None], model)])
        return InputScore(score_added(model, added * root[:, None], residual, self.noise), own_share, curved)

    def _net_without(self, given: Array) -> tuple[Array, Array, Array]:
        """The predictor of a net of the inputs `given`, and by row its units' slopes and the columns to project out."""
        whole, (rows, inputs) = self.training, given.shape
        units = units_without(inputs, whole.network.size, rows) if inputs else 0
        network = Network(inputs, max(units, 1), whole.network.activation)
        x, some = np.vstack([np.ones(rows), given.T]), systematic_sample(rows, MOST_TRAINING_ROWS)
        training = replace(
            whole,
            network=network,
            x=x[:, some],
            y=whole.y[some],
            weights=pick(whole.weights, some),
            offset=pick(whole.offset, some),
            decay=BINARY_DECAY if whole.binary else DECAY,
        )
        weights = training.train(training.first_weights(self.seed, 0), MOST_STEPS, TOLERANCE).weights
        weights = network.canonical(weights)
        predictor, hidden = network.forward(weights, x)
        if not units:  # the rows can't afford even one unit's Jacobian, and the linear columns stand in for it
            return predictor, np.zeros((rows, 0)), hidden.value.T
        return predictor, hidden.slope[:MOST_SLOPES].T, network.jacobian(weights, x, hidden).T


class _Column(NamedTuple):
    """A power of one of the tested inputs, times a function of the others."""

    input: int
    power: int
    times: Array | float = 1.0

    def of(self, inputs: Array) -> Array:
        values = inputs[:, self.input]
        if self.power == 1:
            return values * self.times
        return np.tanh(values / POWERS_REACH) ** self.power * self.times


def _further_columns(tested: Array, terms: Sequence[Array], given: Array, slopes: Array) -> list[_Column]:
    """What to test besides the inputs themselves, with the likeliest effects first."""
    firsts = np.cumsum([0, *map(len, terms[:-1])]).tolist()  # a term's other columns are its own powers, or levels

    def powers(*degrees: int) -> list[_Column]:
        return [_Column(at, degree) for degree in degrees for at in firsts if degree < len(np.unique(tested[:, at]))]

    def products(partners: Array) -> list[_Column]:
        usable = itertools.islice(filter(_columns_borne, partners.T), MOST_TESTED)
        return [_Column(at, 1, partner) for partner in usable for at in range(tested.shape[1])]

    allowed, chosen = [_columns_borne(column) for column in tested.T], []
    for column in (*powers(2, 3), *products(given), *powers(4, 5), *products(slopes)):
        if allowed[column.input]:
            allowed[column.input] -= 1
            chosen.append(column)
    return chosen


def _columns_borne(values: Array) -> int:
    """How many tested columns may be made from this one. A dummy's products speak only of the rows of its level."""
    commonest = int(np.unique(values, return_counts=True)[1].max())
    return (len(values) - commonest) // ROWS_PER_TESTED


def _by_spread_of(residual: Array, given: Array) -> Array:
    """The other inputs, led by those whose size goes with the residuals', as that of a partner in an interaction does.

    The order doesn't look at the tested inputs, so it can't flatter them.
    """
    sizes = np.abs(given) - np.abs(given).mean(axis=0)
    kinship = np.abs(np.abs(residual) @ sizes) / np.maximum(np.linalg.norm(sizes, axis=0), DETERMINED)
    return given[:, np.argsort(-kinship, kind="stable")]
