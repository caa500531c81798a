"""Neural nets with one hidden layer, as nonlinear regressions."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from lsmodels.common import agree, check_choice, check_count, check_size, counted, listing
from lsmodels.design.in_memory import FrameDesign
from lsmodels.design.request import PerRow, make_request
from lsmodels.errors import DataError, FormulaError, ModelError
from lsmodels.fit.contract.error_models import ErrorModel, FamilyErrors, SquaredErrors
from lsmodels.fit.contract.model import Model, require_dense
from lsmodels.fit.facade import Fit, new_fit
from lsmodels.inference.hypotheses import Test
from lsmodels.models.nnet.function import NetFunction, linearise_net
from lsmodels.models.nnet.result import CUT_SHORT, NetResult
from lsmodels.notes import Note
from lsmodels.solvers.glm.families import LOGISTIC
from lsmodels.solvers.network.decay import choose_decay
from lsmodels.solvers.network.function import Network
from lsmodels.solvers.network.minimum import NetMinimum, find_minimum
from lsmodels.solvers.network.training import train_best_of
from lsmodels.solvers.rows import Block
from lsmodels.solvers.solution import Solution
from lsmodels.storage.declaration import stored

MOST_WEIGHTS = 5_000  # their covariance is dense, and takes 200 MB at this size
CERTAIN = 30.0  # log odds beyond this make a probability 0 or 1 to 13 digits

SINGLE_WEIGHTS = Note(
    "Single weights are not to be interpreted: many others give the same function. Their p-values may be too small "
    "and their intervals too narrow; test inputs by anova().",
    about_tests=True,
)
BIASED_INTERVALS = Note(
    "The intervals of predictions may be too narrow, above all with no decay or too much; ls.cross_validate measures "
    "the error on new rows."
)
SEPARATED = Note(
    "The net predicts the response of some rows perfectly (separation), so its weights run to infinity; set decay "
    "above 0.",
    "separation",
)
# These two are no warnings: most nets without decay end so, and their predictions serve as well as any.
NO_MINIMUM = Note(
    "Training settled but did not converge: no minimum was found, and without decay there often is none. The weights "
    'are one of many sets that fit about as well; set decay="auto" to get a minimum.'
)
MINIMUM_NOT_REACHED = Note(
    "Training settled but did not converge: the minimum is too flat or too far to reach quickly. Lower tolerance or "
    "size, or raise decay."
)


class NetFit(Fit, of=NetResult):
    """A neural net with one hidden layer, from `nnet`. It has all that a `Fit` has.

    `coef` has the weights in the data's own units, under R's names: "i1->h2" leads from the first input to the second
    hidden unit, b is a bias and o the output. `anova` and `drop1` test each input, given the others, by a score test.

    Its summary has the net's shape and decay, the tests of the inputs, the weights, and their effective number.
    `plot()` draws "observed" against fitted, "residuals" and "qq", or for a binary response "binned" residuals and
    "calibration".
    """

    _result: NetResult

    @property
    def decay(self) -> float:
        """The decay that the net was trained with: the one given, or the one that "auto" chose."""
        return self._result.decay

    @property
    def effective_df(self) -> float:
        """The number of weights that the data determines, which decay makes smaller than their count."""
        return self._result.effective_df

    @property
    def iterations(self) -> int:
        """The number of steps that the best start took."""
        return self._result.iterations

    @property
    def reducible(self) -> bool:
        """Whether a net with fewer units would give about the same function."""
        return self._result.reducible

    def test(self, *hypotheses: ArrayLike, kind: str | None = None) -> Test:
        """Test whether some inputs matter, given the others, and return a `Test`.

        Args:
            hypotheses: The names of inputs, which get the score test of `anova` all together. Equations in the weights
                get a Wald test instead, whose p-value may be too small.
            kind: "F" or "chisq".
        """
        return self._result.test(hypotheses, kind)

    def linearity_test(self, kind: str | None = None) -> Test:
        """The Lagrange-multiplier test of the linear (or logistic) model against a net. `kind` is "F" or "chisq".

        It allows for unequal noise, and for the dependence that `with_vcov` was told of.
        """
        return self._result.linearity_test(kind)


@stored("Nnet", "size", "decay", "activation", "starts", "seed", "binary", "max_iter", "tolerance")
@dataclass(frozen=True, eq=False)
class Nnet(Model[FrameDesign, NetResult]):
    size: int
    decay: float | str = 0.0
    activation: str = "logistic"
    starts: int = 5
    seed: int = 0
    binary: bool | None = None
    max_iter: int = 1000
    tolerance: float = 1e-4

    name: ClassVar[str] = "nnet"

    def __post_init__(self) -> None:
        for name in ("size", "starts", "max_iter"):
            check_count(name, getattr(self, name))
        check_count("seed", self.seed, 0)
        if not isinstance(self.decay, str):
            check_size("decay", self.decay, zero=True)
        elif self.decay != "auto":
            raise ModelError(f'decay must be a non-negative number or "auto", not {self.decay!r}')
        check_size("tolerance", self.tolerance)
        check_choice("activation", self.activation, ("logistic", "tanh", "probit"))
        check_choice("binary", self.binary, (None, False, True))

    def _network(self, design: FrameDesign) -> Network:
        inputs = design.shape[1] - 1 if design.recipe.intercept else design.shape[1]
        network = Network(inputs, self.size, self.activation)
        if not network.inputs:
            raise FormulaError("a net needs at least one input")
        if network.count > MOST_WEIGHTS:
            raise DataError(
                f"this net has {network.count:,} weights, and the limit is {MOST_WEIGHTS:,}, since their covariance "
                "matrix must be held; use a smaller size or fewer inputs"
            )
        return network

    def _is_binary(self, block: Block, response_label: str) -> bool:
        zero_or_one = bool(np.isin(block.y, (0, 1)).all())
        if self.binary and not zero_or_one:
            raise DataError(f"with binary=True the response {response_label} must be 0 or 1")
        return zero_or_one if self.binary is None else self.binary

    def estimate(self, design: FrameDesign) -> NetResult:
        require_dense(design, self.name)
        block, network = design.weighted(), self._network(design)
        binary = self._is_binary(block, design.recipe.response.label)
        function = NetFunction.untrained(network, block, binary)
        training = function.training(block, binary, decay=0.0)
        if isinstance(self.decay, str):
            decay = choose_decay(training, self.starts, self.seed, self.max_iter)
        else:
            decay = float(self.decay)
        training = replace(training, decay=decay)
        trained = train_best_of(training, self.starts, self.seed, self.max_iter, self.tolerance)
        minimum = find_minimum(training, trained) if trained.settled else NetMinimum(trained.weights, 0, math.inf)

        function = replace(function, weights=network.canonical(minimum.weights))
        error_model: ErrorModel = FamilyErrors(LOGISTIC) if binary else SquaredErrors()
        linearised = linearise_net(design, function, error_model, training.penalty, binary)
        solution = replace(linearised.solution, stopping_error=minimum.error * function.response_sd)

        # An exact fit needs no check, since a cost can't fall below zero. For a binary response it is separation.
        converged = math.isfinite(minimum.error) or (trained.exact and not binary)
        redundancies = network.reducible(function.weights, training.x)
        notes = [SINGLE_WEIGHTS, BIASED_INTERVALS, *_notes_on_weights(solution, redundancies)]
        if not converged:
            if binary and not decay and (np.abs(function.predictor(block)) > CERTAIN).any():
                notes.append(SEPARATED)
            elif not trained.settled:
                notes.append(CUT_SHORT)
            else:
                notes.append(MINIMUM_NOT_REACHED if decay else NO_MINIMUM)
        return NetResult(
            model=self,
            design=design,
            recipe=design.recipe,
            row_counts=design.row_counts,
            names=_weight_names(network),
            solution=solution,
            function=function,
            error_model=error_model,
            deviance=linearised.deviance,
            converged=converged,
            notes=tuple(notes),
            meat=linearised.meat,
            effective_df=linearised.effective_df,
            decay=decay,
            decay_was_chosen=isinstance(self.decay, str),
            seed=self.seed,
            iterations=trained.iterations + minimum.steps,
            reducible=bool(redundancies),
        )


def _weight_names(network: Network) -> tuple[str, ...]:
    """Return R's names: "i1->h2" leads from the first input to the second hidden unit, b is a bias, o the output."""
    units = [f"h{number}" for number in range(1, network.size + 1)]
    inputs = [f"i{number}" for number in range(1, network.inputs + 1)]
    to_units = [f"{source}->{unit}" for unit in units for source in ("b", *inputs)]
    to_output = [f"{source}->o" for source in ("b", *units)]
    return (*to_units, *to_output)


def _notes_on_weights(solution: Solution, redundancies: list[str]) -> list[Note]:
    """`redundancies` are the ways in which the net is reducible."""
    notes = []
    if redundancies:
        notes.append(Note(f"The net is reducible ({listing(redundancies)}): a smaller size gives about the same fit."))
    if unidentified := len(solution.coef) - len(solution.kept):
        notes.append(
            Note(
                f"{counted(unidentified, 'weight')} {agree(unidentified, 'is')} not identified, and "
                f"{agree(unidentified, 'has')} no standard error."
            )
        )
    if solution.df_residual <= 0:
        text = (
            "The net has as many weights as there are rows, or more, so there are no standard errors; set decay above "
            "0."
        )
        notes.append(Note(text, "model"))
    return notes


def nnet(
    formula: str,
    data: object,
    size: int,
    *,
    decay: float | str = 0.0,
    activation: str = "logistic",
    starts: int = 5,
    seed: int = 0,
    binary: bool | None = None,
    weights: PerRow = None,
    offset: PerRow = None,
    subset: PerRow = None,
    missing: str = "drop",
    contrasts: object = None,
    env: Mapping[str, object] | None = None,
    max_iter: int = 1000,
    tolerance: float = 1e-4,
) -> NetFit:
    """Fit a neural net with one hidden layer, and return a `NetFit`.

    Use it to predict a numeric or binary response whose dependence on the inputs has no known form. Its single weights
    mean little: `fit.anova()` tests the inputs, `fit.plot("effect", of="x")` draws the fitted function, and
    `cross_validate` measures how well it predicts.

    Args:
        formula: The response and the inputs, as in "y ~ a + b". The net finds curves and interactions by itself.
        data: As in `rq`.
        size: The number of hidden units.
        decay: The penalty on the squared weights, for standardised inputs and response; or "auto", to choose the one
            with the highest marginal likelihood (the evidence). Without decay there is often no minimum.
        activation: The function of the hidden units: "logistic", "tanh" or "probit".
        starts: How many random starts to train; the best is kept.
        seed: The seed of the random starts.
        binary: Whether to fit a probability by cross-entropy; by default, if the response has only 0 and 1.
        weights: A multiplier of each row's loss, as an expression over the columns, an array or a Series.
        offset, subset, missing, contrasts, env: As in `lm`.
        max_iter: The most steps of Levenberg–Marquardt for a start; L-BFGS, which trains large nets, may take ten times
            as many.
        tolerance: A start has settled when ten steps lower the cost by less than this fraction. Newton's method then
            takes the best start to a minimum, if it can find one; `converged` says whether it did.

    Example:
        >>> fit = ls.nnet("mpg ~ wt + hp", ls.dataset("mtcars"), size=1, decay=0.1)
        >>> fit.predict({"wt": [2.0, 4.0], "hp": [100, 200]}).round(1).tolist()
        [27.1, 14.8]
    """
    model = Nnet(
        size=size,
        decay=decay,
        activation=activation,
        starts=starts,
        seed=seed,
        binary=binary,
        max_iter=max_iter,
        tolerance=tolerance,
    )
    request = make_request(formula, data, weights, offset, subset, missing, contrasts, env)
    return new_fit(model.fit(request), NetFit)
