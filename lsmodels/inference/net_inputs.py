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

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from lsmodels.common import Array, lazy
from lsmodels.inference.input_effects import MOST_TESTED, ROWS_PER_TESTED, likely_effects
from lsmodels.inference.linearity import pearson_residuals, taylor_products
from lsmodels.inference.score import CROWDED, NOTHING_ADDED, NoiseAssumptions, ScoreTest, orthonormal_basis, score_test
from lsmodels.solvers.network.cost import NetProblem
from lsmodels.solvers.network.function import Network
from lsmodels.solvers.network.training import random_weights, train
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

# The products of the other inputs with each other only back the net up, so they may use few degrees of freedom.
MOST_PRODUCTS = 30
ROWS_PER_PRODUCT = 10
GROUPS_PER_TESTED = 3  # where rows are dependent, the evidence for a tested column is counted in groups
MOST_SLOPES = 3  # of the hidden units with the largest output weights
DECOMPOSITION_WORK = 10  # a QR or an eigendecomposition takes about as long as this many products of its size

FENCE = 4.0  # in robust standard deviations; beyond it an input is put on a log scale, lest one row own all its powers
NORMAL_IQR = 2 * float(special.ndtri(0.75))
# If the others leave less than this share of an input's variance, what the net misses may pass for its effect.
NEARLY_DETERMINED = 0.01
DETERMINED = 1e-12  # and this share is rounding
# So it may if the input follows the others along a curve, which shows in the net's columns leaving less than this share
# of the variance that a straight line leaves.
CURVED = 0.7


class InputScore(NamedTuple):
    """The test of some inputs, and what casts doubt on it."""

    score: ScoreTest
    unexplained_share: float  # of the inputs' variance, by the other inputs; NaN if there are too few rows
    curved: bool = False  # whether the inputs are far from linear in the others

    @property
    def doubtful(self) -> bool:
        """Whether there is a test, but one that may not hold its level."""
        return self.score.df > 0 and (self.unexplained_share < NEARLY_DETERMINED or self.curved)


def _affordable_units(inputs: int, size: int, rows: int) -> int:
    """Return the hidden units for a net of the other inputs, when the fit has `size`. The rows may afford none."""
    wanted = max(size, min(rows // ROWS_PER_UNIT, AMPLE_UNITS))
    most_weights = min(MOST_WEIGHTS, rows // ROWS_PER_WEIGHT, MOST_JACOBIAN_VALUES // rows)
    return max(min(wanted, (most_weights - 1) // (inputs + 2)), 0)


def work_of_a_test(network: Network, rows: int) -> float:
    """Return roughly how many multiplications the test of one of a net's inputs takes."""
    inputs = network.inputs - 1
    units = max(_affordable_units(inputs, network.size, rows), 1)
    weights = Network(inputs, units, network.activation).count
    training = MOST_STEPS * weights**2 * (min(rows, MOST_TRAINING_ROWS) + DECOMPOSITION_WORK * weights)
    columns = weights + inputs + MOST_PRODUCTS + 2 * MOST_TESTED
    return training + DECOMPOSITION_WORK * rows * columns**2


class _NullNet(NamedTuple):
    """The net without the tested inputs. Each array has a row for each observation."""

    predictor: Array
    slopes: Array  # of its strongest units
    columns: Array  # to project out: its Jacobian, as a rule


@dataclass(frozen=True, eq=False)
class InputTests:
    """The tests of one net's inputs, which are numbered from 0, without the row of ones."""

    problem: NetProblem
    noise: NoiseAssumptions
    seed: int

    @lazy
    def _tamed_inputs(self) -> tuple[Array, Array]:
        """The inputs as rows, standardised, with their far tails drawn in; and which of them had such tails."""
        x = self.problem.x[1:].copy()
        lower, median, upper = np.percentile(x, [25, 50, 75], axis=1)
        robust_sd = (upper - lower) / NORMAL_IQR
        has_tails = (robust_sd > 0) & (np.abs(x - median[:, None]).max(axis=1) > FENCE * robust_sd)
        for k in np.flatnonzero(has_tails):
            z = (x[k] - median[k]) / robust_sd[k]
            fenced = np.clip(z, -FENCE, FENCE)
            z = fenced + np.sign(z) * np.log1p(np.abs(z - fenced))
            x[k] = (z - z.mean()) / z.std()
        return x, has_tails

    def score(self, terms: Sequence[Array], others: Array) -> InputScore:
        """Test that the inputs of these terms have no effect, given the inputs `others`."""
        x, _ = self._tamed_inputs
        tested = x[np.concatenate(terms)].T
        given = x[others].T
        null_net = self._train_null_net(given)
        null_columns = self._null_columns(given, others, null_net)
        null_basis = orthonormal_basis(null_columns)
        rows = len(self.problem.y)
        df_left = rows - null_basis.shape[1]
        if df_left <= 0:
            return InputScore(CROWDED, unexplained_share=np.nan)

        # How well do the other inputs predict the tested ones?
        predicted = null_basis @ (null_basis.T @ tested)
        total_squares = float(np.square(tested - tested.mean(axis=0)).sum())
        squares_left = float(np.square(tested - predicted).sum())
        unexplained_share = squares_left / total_squares if total_squares > DETERMINED * rows else 0.0
        if unexplained_share < DETERMINED:
            return InputScore(NOTHING_ADDED, unexplained_share=0.0)
        linear_basis = orthonormal_basis(null_columns[:, : 1 + len(others)])
        squares_left_by_line = float(np.square(tested - linear_basis @ (linear_basis.T @ tested)).sum())
        curved = squares_left / df_left < CURVED * squares_left_by_line / (rows - linear_basis.shape[1])

        residual, root_weights = pearson_residuals(self.problem, null_net.predictor)
        effects = likely_effects(tested, terms, given, null_net.slopes, residual)
        effects = effects[: self._affordable_effects(tested.shape[1], df_left)]
        added = np.column_stack([tested, *(effect.column(tested) for effect in effects)])
        model = orthonormal_basis(null_columns * root_weights[:, None]) if np.ptp(root_weights) else null_basis
        if len(others) and effects:
            of_predicted = np.column_stack([effect.column(predicted) for effect in effects])
            model = np.column_stack([model, orthonormal_basis(of_predicted * root_weights[:, None], model)])
        score = score_test(model, added * root_weights[:, None], residual, self.noise)
        return InputScore(score, unexplained_share, curved)

    def _affordable_effects(self, tested_inputs: int, df_left: int) -> int:
        """Return how many columns may be tested besides the inputs themselves."""
        most_columns = min(MOST_TESTED, df_left // ROWS_PER_TESTED, self.noise.fewest_groups / GROUPS_PER_TESTED)
        at_least = 1 if df_left >= tested_inputs + ROWS_PER_TESTED else 0  # so that more than a slope is tested
        return max(int(most_columns) - tested_inputs, at_least)

    def _null_columns(self, given: Array, others: Array, null_net: _NullNet) -> Array:
        """Return the functions of the other inputs that the test projects out, with the linear model's first."""
        rows = len(self.problem.y)
        _, has_tails = self._tamed_inputs
        untamed = self.problem.x[1 + others[has_tails[others]]].T
        products = taylor_products(given, min(MOST_PRODUCTS, (rows - len(others)) // ROWS_PER_PRODUCT))
        polynomial = np.column_stack([np.ones(rows), given, untamed, products])
        return np.column_stack([polynomial, null_net.columns])

    def _train_null_net(self, given: Array) -> _NullNet:
        """Train a net of the inputs `given` on a sample of the rows, and apply it to all of them."""
        full = self.problem
        rows, inputs = given.shape
        size = _affordable_units(inputs, full.network.size, rows) if inputs else 0
        network = Network(inputs, max(size, 1), full.network.activation)
        x = np.vstack([np.ones(rows), given.T])
        sample = systematic_sample(rows, MOST_TRAINING_ROWS)
        problem = replace(
            full,
            network=network,
            x=x[:, sample],
            y=full.y[sample],
            row_weights=pick(full.row_weights, sample),
            offset=pick(full.offset, sample),
            decay=BINARY_DECAY if full.binary else DECAY,
        )
        trained = train(problem, random_weights(network, self.seed, 0), MOST_STEPS, TOLERANCE)
        weights = network.canonical(trained.weights)
        predictor, units = network.forward(weights, x)
        if not size:  # the rows can't afford even one unit's Jacobian, and the linear columns stand in for it
            return _NullNet(predictor, slopes=np.zeros((rows, 0)), columns=units.value.T)
        return _NullNet(predictor, slopes=units.slope[:MOST_SLOPES].T, columns=network.jacobian(weights, x, units).T)
