"""Neural nets with one hidden layer, as nonlinear regressions."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from lsmodels.common import Array, check_choice, check_count, check_size, listing
from lsmodels.design.request import PerRow, make_request
from lsmodels.errors import DataError, FormulaError, ModelError
from lsmodels.models.net_fit import CUT_SHORT, NetFit
from lsmodels.models.net_surface import NetSurface
from lsmodels.models.shared.model import Model, emit_warnings, require_dense
from lsmodels.notes import Note
from lsmodels.solvers.glm.families import Family
from lsmodels.solvers.linear.dense import merge_triangles
from lsmodels.solvers.linear.reduction import fold_triangle, from_triangle
from lsmodels.solvers.network.decay import choose_decay
from lsmodels.solvers.network.function import Network
from lsmodels.solvers.network.minimum import Minimum, find_minimum
from lsmodels.solvers.rows import Block, dense
from lsmodels.solvers.solution import Solution, Triangular, column_norms

MOST_WEIGHTS = 5_000
CONSTANT = 1e-15  # a column whose spread is this share of its mean varies by rounding alone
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
SEPARATED = Note("The net separates some rows, so its weights run to infinity; set decay above 0.", "separation")
# These two are no warnings: most nets without decay end so, and their predictions serve as well as any.
NO_MINIMUM = Note(
    "Training settled but did not converge: no minimum was found, and without decay there often is none. The weights "
    'are one of many sets that fit about as well; set decay="auto" to get a minimum.'
)
MINIMUM_NOT_REACHED = Note(
    "Training settled but did not converge: the minimum is too flat or too far to reach quickly. Lower tolerance or "
    "size, or raise decay."
)


@dataclass(frozen=True, eq=False)
class Nnet(Model):
    size: int
    decay: float | str = 0.0
    activation: str = "logistic"
    starts: int = 5
    seed: int = 0
    binary: bool | None = None
    max_iter: int = 1000
    tolerance: float = 1e-4

    name: ClassVar[str] = "nnet"
    linear_predictor: ClassVar[bool] = False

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

    def _untrained(self, design: Any, block: Block) -> NetSurface:
        network = Network(design.shape[1] - design.recipe.intercept, self.size, self.activation)
        if not network.inputs:
            raise FormulaError("a net needs at least one input")
        if network.count > MOST_WEIGHTS:
            raise DataError(
                f"this net has {network.count:,} weights, and their covariance limits it to {MOST_WEIGHTS:,}"
            )
        zero_one = bool(np.isin(block.y, (0, 1)).all())
        if self.binary and not zero_one:
            raise DataError(f"with binary=True the response {design.recipe.response.label} must be 0 or 1")
        binary = zero_one if self.binary is None else self.binary
        table = np.column_stack(
            [dense(block.x)[:, -network.inputs :], block.y - (0 if block.offset is None else block.offset)]
        )
        centre, spread = _centre_and_spread(table, block.weights)
        if binary:
            centre[-1], spread[-1] = 0.0, 1.0
        return NetSurface(
            Family.named("binomial" if binary else "gaussian", None), network, np.zeros(0), centre, spread
        )

    def estimate(self, design: Any) -> NetFit:
        require_dense(design, self.name)
        block = design.weighted()
        surface = self._untrained(design, block)
        training, chosen = surface.training(block, 0.0), None
        if isinstance(self.decay, str):
            chosen = choose_decay(training, self.starts, self.seed, self.max_iter)
        training = replace(training, decay=float(self.decay) if chosen is None else chosen)
        trained = training.best_of(self.starts, self.seed, self.max_iter, self.tolerance)
        minimum = find_minimum(training, trained) if trained.settled else Minimum(trained.weights, 0, math.inf)

        network, unit = surface.network, surface.spread[-1]
        surface = replace(surface, weights=network.canonical(minimum.weights))
        deviance = float(np.square(design.stack(surface.deviance_residual)).sum())
        solution, meat, effective = _record(design, surface, np.sqrt(training.penalty) * unit, deviance)
        solution = replace(solution, stopping_error=minimum.error * unit)

        # An exact fit needs no check, since a cost can't fall below zero. For a binary response it is separation.
        converged = math.isfinite(minimum.error) or (trained.exact and not training.binary)
        ways = network.reducible(surface.weights, training.x)
        notes = [SINGLE_WEIGHTS, BIASED_INTERVALS, *_notes_on_weights(solution, ways)]
        if not converged:
            if training.binary and not training.decay and (np.abs(surface.predictor(block)) > CERTAIN).any():
                notes.append(SEPARATED)
            elif not trained.settled:
                notes.append(CUT_SHORT)
            else:
                notes.append(MINIMUM_NOT_REACHED if training.decay else NO_MINIMUM)
        return NetFit._of(
            self,
            design,
            solution,
            surface,
            _names=_weight_names(network),
            _notes=tuple(notes),
            _deviance=deviance,
            _meat=meat,
            _chosen_decay=chosen,
            effective_df=effective,
            iterations=trained.iterations + minimum.steps,
            reducible=bool(ways),
            converged=converged,
        )


def _centre_and_spread(table: Array, weights: Array | None) -> tuple[Array, Array]:
    """Each column's mean and standard deviation; 1 for that of a constant column."""
    shares = np.full(len(table), 1 / len(table)) if weights is None else weights / weights.sum()
    centre = shares @ table
    centre += shares @ (table - centre)  # a second pass recovers the digits of a column that lies far from zero
    spread = column_norms((table - centre) * np.sqrt(shares)[:, None])
    spread[spread <= CONSTANT * np.abs(centre)] = 1.0
    return centre, spread


def _weight_names(network: Network) -> tuple[str, ...]:
    units = [f"h{k + 1}" for k in range(network.size)]
    inputs = [f"i{k + 1}" for k in range(network.inputs)]
    hidden = [f"{source}->{unit}" for unit in units for source in ("b", *inputs)]
    return (*hidden, *(f"{source}->o" for source in ("b", *units)))


def _notes_on_weights(solution: Solution, ways: list[str]) -> list[Note]:
    """`ways` are those in which the net is reducible."""
    notes = []
    if ways:
        notes.append(Note(f"The net is reducible ({listing(ways)}): a smaller size gives about the same fit."))
    if lost := len(solution.coef) - len(solution.kept):
        notes.append(Note(f"{lost} weights aren't identified and have no standard error."))
    if solution.df_residual <= 0:
        notes.append(
            Note("The net has a weight for every row, so there are no standard errors; set decay above 0.", "model")
        )
    return notes


def _record(design: Any, surface: NetSurface, root: Array, deviance: float) -> tuple[Solution, Array | None, float]:
    """The linearised problem above the decay's rows, the meat of σ²·M JᵀJ M, and the effective df.

    `root` is the square root of each weight's penalty, in the response's units.
    """

    def prepare(block: Block) -> tuple[Array, Array, Array | None, None]:
        return surface.inner_gradient(block), *surface.working(block), None

    triangle = merge_triangles(
        fold_triangle(design, prepare, None)[0], np.column_stack([np.diag(root), -root * surface.weights])
    )
    inner = from_triangle(triangle, None)
    kept, coef, binary = inner.kept, surface.coefficients(), surface.family.dispersion_known
    assert isinstance(inner.factorisation, Triangular)
    shrinkage = inner.factorisation.inverse * root[kept, None]
    meat = np.eye(len(kept)) - shrinkage.T @ shrinkage if root.any() else None
    effective = float(len(kept) if meat is None else meat.trace())
    factor = Triangular(inner.factorisation.r @ surface.standardising[np.ix_(kept, kept)])
    response = math.hypot(*(factor.r @ coef[kept] + inner.effects), inner.residual_norm)
    df = design.row_counts.nobs - (len(kept) if meat is None else effective)
    dispersion = 1.0 if binary else deviance / df if df > 0 else math.nan
    return Solution(factor, coef, kept, inner.residual_norm, response, dispersion, df, binary), meat, effective


def nnet(
    formula: str,
    data: Any,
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
    contrasts: Any = None,
    env: Mapping[str, Any] | None = None,
    max_iter: int = 1000,
    tolerance: float = 1e-4,
) -> NetFit:
    """Fit a net with one hidden layer of `size` units. Arguments not listed here are as in `lm`.

    Args:
        decay: The penalty on the squared weights, for standardised inputs and response; or "auto", to choose it by
            the evidence.
        activation: "logistic", "tanh" or "probit".
        starts: How many random starts to train; the best is kept.
        seed: Of the starts.
        binary: Whether to fit a probability by cross-entropy; by default, if the response has only 0 and 1.
        max_iter: The most steps of Levenberg–Marquardt for a start; L-BFGS may take ten times as many.
        tolerance: A start has settled when ten steps lower the cost by less than this fraction. Newton's method then
            takes the best start to a minimum, if it can find one; `converged` says whether it did.
    """
    model = Nnet(size, decay, activation, starts, seed, binary, max_iter, tolerance)
    return emit_warnings(model.fit(make_request(formula, data, weights, offset, subset, missing, contrasts, env)))
