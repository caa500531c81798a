"""Neural nets with one hidden layer, as nonlinear regressions."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from lsmodels.common import Array, check_choice, check_count, check_size, lazy, listing
from lsmodels.design.request import PerRow, make_request
from lsmodels.errors import DataError, FitError, FormulaError, Note
from lsmodels.inference.covariance import Covariance
from lsmodels.inference.hypotheses import Test, refer
from lsmodels.inference.linearity import taylor_products
from lsmodels.models.shared import summaries, term_tests
from lsmodels.models.shared.fit import Fit, normal_loglik
from lsmodels.models.shared.model import Model, announce, require_dense
from lsmodels.models.shared.surface import FamilySurface
from lsmodels.report import numbers
from lsmodels.solvers.dense import merge_triangles
from lsmodels.solvers.families import Family
from lsmodels.solvers.irls import score_statistic, solve_glm
from lsmodels.solvers.linear import solve_linear
from lsmodels.solvers.network import Network, Trained, Training
from lsmodels.solvers.record import Solution, Triangular, widen
from lsmodels.solvers.reduction import fold_triangle, from_triangle
from lsmodels.solvers.rows import ArrayRows, Block, dense
from lsmodels.solvers.threads import ordered_map

MOST_WEIGHTS = 5_000


@dataclass(frozen=True, eq=False)
class NetSurface(FamilySurface):
    """`weights` are for the standardised inputs and response, which `centre` and `spread` (response last) define."""

    family: Family
    network: Network
    weights: Array
    centre: Array
    spread: Array

    def inputs(self, block: Block) -> Array:
        x = dense(block.x)[:, -self.network.inputs :]
        return np.vstack([np.ones(len(x)), ((x - self.centre[:-1]) / self.spread[:-1]).T])

    def predictor(self, block: Block) -> Array:
        value = self.centre[-1] + self.spread[-1] * self.network.forward(self.weights, self.inputs(block))[0]
        return value if block.offset is None else value + block.offset

    def inner_gradient(self, block: Block) -> Array:
        x = self.inputs(block)
        return self.spread[-1] * self.network.jacobian(self.weights, x, self.network.forward(self.weights, x)[1]).T

    def gradient(self, block: Block) -> Array:
        return self.inner_gradient(block) @ self.standardising

    @lazy
    def standardising(self) -> Array:
        """The upper triangular map from weights in the user's units to those inside, but for the output's bias."""
        net = self.network
        unit = np.diag(np.append(1.0, self.spread[:-1]))
        unit[0, 1:] = self.centre[:-1]
        matrix = np.eye(net.count) / self.spread[-1]
        matrix[: net.output_bias, : net.output_bias] = np.kron(np.eye(net.size), unit)
        return matrix

    def coefficients(self) -> Array:
        hidden, output = (layer.copy() for layer in self.network.layers(self.weights))
        hidden[:, 1:] /= self.spread[:-1]
        hidden[:, 0] -= hidden[:, 1:] @ self.centre[:-1]
        output *= self.spread[-1]
        output[0] += self.centre[-1]
        return np.append(hidden, output)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NetFit(Fit):
    """A neural net. Beside all that a `Fit` has: `linearity_test`, `reducible`, `effective_df` and `iterations`.

    `coef` are the weights in the data's own units, under R's names. `anova` and `drop1` test each input.
    """

    _model: "Nnet"
    _surface: NetSurface
    _deviance: float
    _meat: Array | None
    effective_df: float
    iterations: int
    reducible: bool

    @property
    def deviance(self) -> float:
        return self._deviance

    @property
    def loglik(self) -> float:
        if self._solution.dispersion_known:
            return -self.deviance / 2
        return normal_loglik(self.deviance, self.nobs, self._census.log_weights)

    @property
    def _parameters(self) -> float:
        return self.effective_df + (not self._solution.dispersion_known)

    @lazy
    def _classical(self) -> Covariance:
        return Covariance(self._solution.factor, self._test_df, self.sigma, self._meat)

    @property
    def _coefficient_terms(self) -> dict[str, Any]:
        return {}  # the formula's terms are inputs, not weights

    def _term_table(self, steps: term_tests.Steps, kind: str | None) -> pd.DataFrame:
        net, first = self._surface.network, int(self._intercept)
        steps = term_tests.Steps(0, [term_tests.Step(term, term.columns) for term in self._terms if term.parts])
        units = (net.inputs + 1) * np.arange(net.size)[:, None]
        tests = [self._test_columns((units + 1 + step.term.columns - first).ravel(), kind) for step in steps.steps]
        return term_tests.table_of_tests(
            self, steps, tests, "approximate Wald {} tests that all of an input's weights are zero"
        )

    def _comparable(self, other: Any) -> bool:
        return other._model.name in ("nnet", "lm", "glm")

    def _nested_table(self, fits: Sequence[Any], kind: str | None) -> tuple[dict[str, Any], str]:
        raise FitError(
            "an F test against a smaller model is invalid for a net, whose hidden weights vanish under the null; use "
            "linearity_test() against the linear model, and ls.cross_validate or ls.tune between sizes"
        )

    def linearity_test(self, kind: str | None = None) -> Test:
        """The Lagrange-multiplier test of the linear (or logistic) model against a net. `kind` is "F" or "chisq"."""
        block, kind = self._stored("linearity_test").whole(), term_tests.test_kind(kind)
        x, family = self._surface.inputs(block).T, self._surface.family
        small = ArrayRows(x, *block[1:4])
        large = ArrayRows(np.column_stack([x, taylor_products(x[:, 1:])]), *block[1:4])
        wide, label = solve_linear(large, self.nobs).solution, "Linearity (Lagrange multiplier)"
        if wide.df_residual <= 0:
            raise FitError("there are too few rows to test linearity")
        if family.dispersion_known:
            linear = solve_glm(small, family, self.nobs).solution
            statistic = score_statistic(
                large, family, widen(np.nan_to_num(linear.coef), np.arange(x.shape[1]), large.shape[1], 0.0)
            )
            return refer(statistic, len(wide.kept) - len(linear.kept), math.inf, kind, label)
        linear = solve_linear(small, self.nobs).solution
        drop = np.float64(linear.residual_norm**2 - wide.residual_norm**2)
        statistic = self.nobs * drop / linear.residual_norm**2 if kind == "chisq" else drop / wide.dispersion
        return refer(statistic, len(wide.kept) - len(linear.kept), wide.df_residual, kind, label)

    def _noise(self) -> float:
        if self._solution.dispersion_known:
            raise FitError(
                'a binary response has no prediction interval; use interval="confidence" for its probability'
            )
        return self.sigma

    @property
    def _title(self) -> str:
        return "Neural net"

    @property
    def _residual_caption(self) -> str:
        return "Deviance residuals" if self._solution.dispersion_known else super()._residual_caption

    @property
    def _panels(self) -> tuple[str, ...]:
        return ("binned", "calibration") if self._solution.dispersion_known else ("observed", "residuals", "qq")

    def _header(self) -> list[str]:
        assert self._recipe is not None
        net, names = self._surface.network, self._recipe.names[-self._surface.network.inputs :]
        shape = (
            f"{net.inputs}-{net.size}-1 net, {net.activation} units, {net.count} weights, decay {self._model.decay:g}"
        )
        return [shape, "Inputs: " + listing([f"i{at + 1} = {name}" for at, name in enumerate(names)], 20)]

    def _footer(self) -> list[str]:
        fit = (
            f"Deviance: {numbers.number(self.deviance, 5)}"
            if self._solution.dispersion_known
            else summaries.residual_error(self)
        )
        return [fit, f"Effective number of weights: {numbers.number(self.effective_df)}"]

    def _statistics(self) -> dict[str, float]:
        return {"size": self._model.size, "decay": self._model.decay, "effective_df": self.effective_df}


@dataclass(frozen=True, eq=False)
class Nnet(Model):
    size: int
    decay: float = 0.0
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
        check_size("decay", self.decay, zero=True)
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
        centre = np.average(table, axis=0, weights=block.weights)
        spread = np.sqrt(np.average((table - centre) ** 2, axis=0, weights=block.weights))
        spread[spread <= 1e-15 * np.abs(centre)] = 1.0
        if binary:
            centre[-1], spread[-1] = 0.0, 1.0
        return NetSurface(
            Family.named("binomial" if binary else "gaussian", None), network, np.zeros(0), centre, spread
        )

    def estimate(self, design: Any) -> NetFit:
        require_dense(design, self.name)
        block = design.whole()
        surface = self._untrained(design, block)
        network, binary, unit = surface.network, surface.family.dispersion_known, surface.spread[-1]
        # The decay counts against a mean weight of 1, so that the weights' own scale doesn't matter.
        typical = 1.0 if block.weights is None or binary else block.weights.sum() / design.census.nobs
        penalty = np.where(np.arange(network.count) == network.output_bias, 0.0, (1 + binary) * self.decay * typical)
        y = block.y if binary else (block.y - surface.centre[-1]) / unit
        offset = None if block.offset is None else block.offset / unit
        training = Training(network, surface.inputs(block), y, block.weights, offset, binary, penalty)

        def run(start: int) -> Trained:
            return training.train(
                training.first_weights(np.random.default_rng([self.seed, start])), self.max_iter, self.tolerance
            )

        best = min(ordered_map(run, range(self.starts)), key=lambda trained: trained.cost)
        surface = replace(surface, weights=network.canonical(best.weights))
        deviance = float(np.square(design.stack(surface.deviance_residual)).sum())
        solution, meat, effective = _record(design, surface, penalty * unit**2, deviance)
        ways = network.reducible(surface.weights, training.x)
        notes = [
            Note(
                "Single weights are not to be interpreted: many others give the same function. Test inputs by anova()."
            )
        ]
        if ways:
            notes.append(Note(f"The net is reducible ({listing(ways)}): a smaller size gives about the same fit."))
        if len(solution.kept) < network.count:
            notes.append(
                Note(f"{network.count - len(solution.kept)} weights aren't identified and have no standard error.")
            )
        if binary and not self.decay and (np.abs(design.stack(surface.predictor)) > 30).any():
            notes.append(
                Note("The net separates some rows, so its weights run to infinity; set decay above 0.", "separation")
            )
        elif not best.converged:
            notes.append(Note("Training did not converge; set decay above 0, or raise max_iter.", "convergence"))
        if solution.df_residual <= 0:
            notes.append(
                Note("The net has a weight for every row, so there are no standard errors; set decay above 0.", "model")
            )
        units = [f"h{k + 1}" for k in range(self.size)]
        names = [
            f"{source}->{unit}" for unit in units for source in ("b", *(f"i{k + 1}" for k in range(network.inputs)))
        ]
        return NetFit._of(
            self,
            design,
            solution,
            surface,
            _names=(*names, *(f"{source}->o" for source in ("b", *units))),
            _notes=tuple(notes),
            _deviance=deviance,
            _meat=meat,
            effective_df=effective,
            iterations=best.iterations,
            reducible=bool(ways),
            converged=best.converged,
        )


def _record(design: Any, surface: NetSurface, penalty: Array, deviance: float) -> tuple[Solution, Array | None, float]:
    """The linearised problem above the decay's rows, the meat of σ²·M JᵀJ M, and the effective df."""

    def prepare(block: Block) -> tuple[Array, Array, Array | None, None]:
        return surface.inner_gradient(block), *surface.working(block), None

    root = np.sqrt(penalty)
    triangle = merge_triangles(
        fold_triangle(design, prepare, None)[0], np.column_stack([np.diag(root), -root * surface.weights])
    )
    inner = from_triangle(triangle, None)
    kept, coef, binary = inner.kept, surface.coefficients(), surface.family.dispersion_known
    assert isinstance(inner.factor, Triangular)
    shrinkage = inner.factor.inverse * root[kept, None]
    meat = np.eye(len(kept)) - shrinkage.T @ shrinkage if penalty.any() else None
    effective = float(len(kept) if meat is None else meat.trace())
    factor = Triangular(inner.factor.r @ surface.standardising[np.ix_(kept, kept)])
    response = math.hypot(*(factor.r @ coef[kept] + inner.effects), inner.residual_norm)
    df = design.census.nobs - (len(kept) if meat is None else effective)
    dispersion = 1.0 if binary else deviance / df if df > 0 else math.nan
    return Solution(factor, coef, kept, inner.residual_norm, response, dispersion, df, binary), meat, effective


def nnet(
    formula: str,
    data: Any,
    size: int,
    *,
    decay: float = 0.0,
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
        decay: The penalty on the squared weights, for standardised inputs and response.
        activation: "logistic", "tanh" or "probit".
        starts: How many random starts to train; the best is kept.
        seed: Of the starts.
        binary: Whether to fit a probability by cross-entropy; by default, if the response has only 0 and 1.
        max_iter: The most steps of Levenberg–Marquardt for a start; L-BFGS may take ten times as many.
        tolerance: Training stops when ten steps lower the cost by less than this fraction.
    """
    model = Nnet(size, decay, activation, starts, seed, binary, max_iter, tolerance)
    return announce(model.fit(make_request(formula, data, weights, offset, subset, missing, contrasts, env)))
