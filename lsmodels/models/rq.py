"""Quantile regression, and L1 regression as its median."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from lsmodels.common import Array, check_count, check_fraction, counted, lazy
from lsmodels.design.request import PerRow, make_request
from lsmodels.errors import FitError
from lsmodels.inference import sparsity
from lsmodels.inference.covariance import Covariance
from lsmodels.models.shared.fit import Fit
from lsmodels.models.shared.model import Model, emit_warnings, require_dense
from lsmodels.models.shared.surface import LinearSurface, columns_of
from lsmodels.notes import Note
from lsmodels.report import numbers
from lsmodels.solvers.linear.routes import reduce_rows
from lsmodels.solvers.linear.solve import response_less, solve_linear
from lsmodels.solvers.quantile.exact import Original
from lsmodels.solvers.quantile.solve import check_loss, solve_quantile
from lsmodels.solvers.rows import ArrayRows, Block, dense, pick
from lsmodels.solvers.solution import Factorisation, widen

# The rows that must lie beyond the quantile for a 5% test to reject under about 7% of true nulls, by simulation: to
# estimate the errors' density there, and, for each coefficient, to resample.
ROWS_FOR_DENSITY, ROWS_FOR_DENSITY_PER_COEFFICIENT = 25, 20
ROWS_TO_RESAMPLE = 3


@dataclass(frozen=True, eq=False)
class _Program:
    """The weighted rows, with orthonormal columns `x` and the response `y` less its centre and offset."""

    factorisation: Factorisation
    kept: Array
    x: Array
    y: Array
    rows: Array | None  # those with a weight, if not all

    @staticmethod
    def of(design: Any) -> "_Program":
        shift, origin = design.centre()

        def prepare(block: Block) -> tuple[Any, Array, Array | None, None]:
            return block.x, response_less(block, origin), None if block.weights is None else block.weights**2, None

        reduction = reduce_rows(design, prepare, shift, "dense")[0]
        factor, kept = reduction.factorisation, reduction.kept
        whitening = factor.forward(np.eye(len(kept))).T
        x, y = np.empty((len(kept), design.shape[0])), np.empty(design.shape[0])
        for start in range(0, len(y), 8192):
            block = design.block(rows := slice(start, start + 8192), shift)
            np.matmul(whitening, dense(columns_of(block.x, kept)).T, out=x[:, rows])
            y[rows] = response_less(block, origin)
        if design.weights is None:
            return _Program(factor, kept, x.T, y, None)
        used = np.flatnonzero(design.weights)
        return _Program(
            factor, kept, (x.take(used, axis=1) * design.weights[used]).T, y[used] * design.weights[used], used
        )


@dataclass(frozen=True, eq=False)
class QuantileSurface(LinearSurface):
    tau: float = 0.5

    @property
    def loss(self) -> str:
        return "absolute" if self.tau == 0.5 else f"{self.tau:g} quantile"

    def working(self, block: Block) -> tuple[Array, Array | None]:
        return self.residual(block), None if block.weights is None else block.weights**2

    def unit_deviance(self, y: Array, mean: Array) -> Array:
        return (y - mean) * (self.tau - (y < mean))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class QuantileFit(Fit):
    """A quantile regression. Beside all that a `Fit` has: `tau`, `objective`, `pseudo_r_squared` and `unique`.

    `deviance` is the objective, and `sigma` and `loglik` are those of the asymmetric Laplace distribution.
    """

    _surface: QuantileSurface
    objective: float
    unique: bool

    _SAVED: ClassVar[tuple[str, ...]] = (*Fit._SAVED, "pseudo_r_squared", "_local")

    @property
    def tau(self) -> float:
        return self._surface.tau

    @property
    def deviance(self) -> float:
        return self.objective

    @property
    def loglik(self) -> float:
        return self.nobs * (math.log(self.tau * (1 - self.tau) / self.sigma) - 1) if self.objective else math.inf

    @property
    def _parameters(self) -> float:
        return self.rank  # quantreg doesn't count the scale

    @lazy
    def pseudo_r_squared(self) -> float:
        """Koenker and Machado's R¹: one less the objective over that of the model with no more than an intercept."""
        rows = self._stored("pseudo_r_squared")
        y = rows.y if rows.offset is None else rows.y - rows.offset
        weights = np.ones(len(y)) if rows.weights is None else rows.weights
        if self._intercept:
            order = np.argsort(y)
            totals = np.cumsum(weights[order])
            y = y - y[order[np.searchsorted(totals, self.tau * totals[-1])]]
        null = check_loss(y * weights, self.tau)
        return 1 - self.objective / null if null else math.nan

    def _meat(self, kind: str, draws: int = 0, seed: int = 0) -> Covariance:
        program = _Program.of(self._stored("this covariance"))
        x, y, label = program.x, program.y, f"{kind}, {draws:,} draws" if draws else kind
        if self.df_residual <= 0:
            raise FitError("no residual degrees of freedom are left, so there are no standard errors")
        if kind in ("iid", "ker"):
            residual = self._design.stack(self._surface.pearson)[slice(None) if program.rows is None else program.rows]
            meat = (sparsity.common if kind == "iid" else sparsity.kernel)(x, residual, self.tau)
        else:
            meat = sparsity.local(x, y, self.tau) if kind == "nid" else sparsity.resampled(x, y, self.tau, draws, seed)
        return Covariance(program.factorisation, self.df_residual, 1.0, meat, label)

    @lazy
    def _local(self) -> Covariance | str:
        """The default covariance, or why there is none."""
        try:
            return self._meat("nid")
        except FitError as refusal:
            return str(refusal)

    @property
    def _classical(self) -> Covariance:
        if isinstance(self._local, str):
            raise FitError(self._local)
        return self._local

    @property
    def _design_factor(self) -> Factorisation:
        return self._covariance.factorisation  # the solution's own factor is of the interpolated rows alone

    def _thin_tail_notes(self, kind: str) -> tuple[Note, ...]:
        """A note if too few rows lie beyond the quantile for a `kind` of covariance to hold its level."""
        beyond = self.nobs * min(self.tau, 1 - self.tau)
        if beyond >= ROWS_TO_RESAMPLE * self.rank:
            if kind == "bootstrap" or beyond >= ROWS_FOR_DENSITY + ROWS_FOR_DENSITY_PER_COEFFICIENT * self.rank:
                return ()
            remedy = 'with_vcov("bootstrap") is safer'
        elif kind == "bootstrap":
            remedy = "more rows, fewer terms or a quantile nearer the median would help"
        else:
            remedy = 'with_vcov("bootstrap") is safer, though it too needs more rows, or fewer terms'
        text = (
            f"With only about {beyond:.0f} rows beyond this quantile for {counted(self.rank, 'coefficient')}, "
            f"p-values may be too small and intervals too narrow; {remedy}."
        )
        return (Note(text, about_tests=True),)

    @property
    def _default_covariance_notes(self) -> tuple[Note, ...]:
        return self._thin_tail_notes("nid")

    def _own_covariances(self) -> dict[str, Any]:
        def bootstrap(n: int = 200, seed: int = 0) -> tuple[Covariance, tuple[Note, ...]]:
            check_count("n", n, 2)
            return self._meat("bootstrap", n, seed), self._thin_tail_notes("bootstrap")

        return {
            "nid": lambda: (None, ()),
            "iid": lambda: (self._meat("iid"), self._thin_tail_notes("iid")),
            "ker": lambda: (self._meat("ker"), self._thin_tail_notes("ker")),
            "bootstrap": bootstrap,
        }

    def _comparable(self, other: Any) -> bool:
        return isinstance(other, QuantileFit) and other.tau == self.tau

    def _noise(self) -> float:
        raise FitError(
            "one quantile says nothing of the spread of new observations; for a 95% prediction interval, predict from "
            "fits at tau=0.025 and tau=0.975"
        )

    def _influence(self) -> tuple[Sequence[str], Any]:
        return (), lambda block: []

    @property
    def _title(self) -> str:
        return "L1 regression" if self.tau == 0.5 else "Quantile regression"

    @property
    def _panels(self) -> tuple[str, ...]:
        return ("residuals", "histogram")

    def _header(self) -> list[str]:
        return [f"Quantile: tau = {self.tau:g}", *["Standard errors: nid"] * (self._chosen is None)]

    def _footer(self) -> list[str]:
        return [
            f"Objective: {numbers.number(self.objective, 6)} on {self.df_residual} degrees of freedom",
            f"Pseudo-R-squared (Koenker and Machado): {numbers.number(self.pseudo_r_squared)}",
        ]

    def _statistics(self) -> dict[str, float]:
        return {"tau": self.tau, "objective": self.objective, "pseudo_r_squared": self.pseudo_r_squared}


@dataclass(frozen=True, eq=False)
class Rq(Model):
    tau: float = 0.5

    name: ClassVar[str] = "rq"

    def __post_init__(self) -> None:
        check_fraction("tau", self.tau)

    def estimate(self, design: Any) -> QuantileFit:
        require_dense(design, self.name)
        program, tau = _Program.of(design), float(self.tau)
        vertex = solve_quantile(
            program.x, program.y, tau, Original(design, program.factorisation, program.kept, program.rows)
        )
        kept, width, nobs = program.kept, design.shape[1], design.row_counts.nobs
        # The coefficients depend on the interpolated rows alone, so solve those again as the user gave them.
        basis = np.sort(vertex.basis if program.rows is None else program.rows[vertex.basis])
        block = design.block(basis)
        weights = None if block.weights is None else block.weights**2
        exact = solve_linear(
            ArrayRows(dense(block.x)[:, kept], block.y, weights, pick(design.offset, basis)), len(basis)
        )
        if len(exact.solution.kept) < len(kept):
            raise FitError(
                "the rows that the optimum interpolates are too nearly dependent; drop or centre collinear columns"
            )
        solution = replace(
            exact.solution,
            coef=widen(exact.solution.coef, kept, width),
            kept=kept,
            residual_norm=0.0,
            dispersion=(vertex.objective / nobs) ** 2,
            df_residual=nobs - len(kept),
        )
        shift = None if exact.shift is None or not design.recipe.intercept else widen(exact.shift, kept, width, 0.0)
        centred, origin = (solution.coef, 0.0) if shift is None else (widen(exact.centred, kept, width), exact.origin)
        text = "The optimum is not unique: other coefficients reach the same objective. This is one vertex of them."
        return QuantileFit._of(
            self,
            design,
            solution,
            QuantileSurface(np.nan_to_num(centred), shift, origin, tau),
            _notes=() if vertex.unique else (Note(text),),
            objective=vertex.objective,
            unique=vertex.unique,
        )


def rq(
    formula: str,
    data: Any,
    tau: float = 0.5,
    *,
    weights: PerRow = None,
    offset: PerRow = None,
    subset: PerRow = None,
    missing: str = "drop",
    contrasts: Any = None,
    env: Mapping[str, Any] | None = None,
) -> QuantileFit:
    """Fit the `tau` quantile of the response, at the exact optimum. Other arguments are as in `lm`.

    Weights multiply each row's loss. The covariance is "nid"; `with_vcov` also takes "iid", "ker", and "bootstrap"
    with `n=` and `seed=`.
    """
    return emit_warnings(Rq(tau).fit(make_request(formula, data, weights, offset, subset, missing, contrasts, env)))


def l1(formula: str, data: Any, **arguments: Any) -> QuantileFit:
    """Least absolute deviations: `rq` at the median, with any of its other arguments."""
    return rq(formula, data, 0.5, **arguments)
