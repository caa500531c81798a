"""Partial least squares regression."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from lsmodels.common import ROUNDOFF, Array, check_choice, check_count, counted, lazy, progress
from lsmodels.design.model_frame import DesignSpec
from lsmodels.design.request import PerRow, Request, make_request
from lsmodels.errors import DataError, FitError, FormulaError, ModelError
from lsmodels.inference.covariance import Covariance
from lsmodels.inference.squares import added_rows
from lsmodels.models.shared import term_tests
from lsmodels.models.shared.fit import Fit
from lsmodels.models.shared.model import Model, emit_warnings, require_dense, warn
from lsmodels.models.shared.surface import Surface
from lsmodels.notes import Note
from lsmodels.report import numbers
from lsmodels.report.document import Grid
from lsmodels.solvers.rows import Block, dense
from lsmodels.solvers.shrinkage.latent import Components, components
from lsmodels.solvers.solution import Root, Solution, r_factor

MOST_CHOSEN = 20  # components tried by cross-validation
LEAVE_ONE_OUT_ROWS, FOLDS = 200, 20
# The data is jiggled by enough to drown the solver's own rounding, and little enough for the effect to be linear.
JIGGLE = 2.0**-44
JIGGLE_MARGIN = 10.0  # for one random jiggle being milder than the worst
JIGGLE_SEED = 0x2545F4914F6CDD1D  # not one that people use, or the jiggle could follow their simulated data
FIXED_DIRECTIONS = Note("Cond takes the components' directions as fixed; Digits allows for their rounding too.")
BIAS = Note(
    "PLS estimates are biased, which the jackknife ignores, so p-values may be too small and intervals too narrow; use "
    "ls.lm to test, and ls.cross_validate to judge predictions.",
    about_tests=True,
)


@dataclass(frozen=True, eq=False)
class LatentSurface(Surface):
    centre: Array  # of the predictors, then of the responses
    slopes: Array  # predictors by responses

    def predictor(self, block: Block) -> Array:
        width = len(self.slopes)
        value = self.centre[width:] + (dense(block.x)[:, 1:] - self.centre[:width]) @ self.slopes
        value = value if block.offset is None else value + block.offset[:, None]
        return value if value.shape[1] > 1 else value[:, 0]

    def working(self, block: Block) -> tuple[Array, Array | None]:
        weights = block.weights
        return self.residual(block), weights if weights is None or block.y.ndim == 1 else weights[:, None]

    @property
    def coef(self) -> Array:
        """Response by response, each with its intercept first."""
        width = len(self.slopes)
        return np.vstack([self.centre[width:] - self.centre[:width] @ self.slopes, self.slopes]).T.ravel()


class _Rows(NamedTuple):
    x: Array
    y: Array
    weights: Array

    @staticmethod
    def of(design: Any) -> "_Rows":
        block = design.weighted()
        y = block.y.reshape(len(block.y), -1) - (0.0 if block.offset is None else block.offset[:, None])
        return _Rows(dense(block.x)[:, 1:], y, np.ones(len(y)) if block.weights is None else block.weights)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PlsFit(Fit):
    """A PLS regression. Beside all that a `Fit` has: `ncomp`, `scores`, `loadings`, `loading_weights`, `y_loadings` and
    `explained`. Standard errors are by the jackknife.

    With several responses, coefficients are named "response:column", and `fitted`, `residuals` and `predict` give a
    DataFrame.
    """

    _model: "Pls"
    _surface: LatentSurface
    _components: tuple[Array, ...]  # weights, loadings, y loadings, projection
    _explained: Array
    ncomp: int

    _SAVED: ClassVar[tuple[str, ...]] = (*Fit._SAVED, "_validation", "_triangle")

    @property
    def _responses(self) -> tuple[str, ...]:
        return self._recipe.response.columns if self._recipe else ()

    @property
    def _labels(self) -> list[str]:
        return [f"Comp {k + 1}" for k in range(self.ncomp)]

    def _by_component(self, at: int, index: Sequence[str]) -> pd.DataFrame:
        return pd.DataFrame(self._components[at], list(index), self._labels, copy=True)

    @property
    def _predictors(self) -> tuple[str, ...]:
        assert self._recipe is not None
        return self._recipe.names[1:]

    @property
    def loading_weights(self) -> pd.DataFrame:
        """The unit direction of each component, among the deflated predictors."""
        return self._by_component(0, self._predictors)

    @property
    def loadings(self) -> pd.DataFrame:
        """The predictors' regressions on the scores."""
        return self._by_component(1, self._predictors)

    @property
    def y_loadings(self) -> pd.DataFrame:
        """The responses' regressions on the scores."""
        assert self._recipe is not None
        return self._by_component(2, self._recipe.response.columns or [self._recipe.response.label])

    @property
    def scores(self) -> pd.DataFrame:
        """The components' values in the rows used."""
        centre, projection = self._surface.centre[: len(self._predictors)], self._components[3]
        return self._stored("scores").per_row(lambda block: (dense(block.x)[:, 1:] - centre) @ projection, self._labels)

    @property
    def explained(self) -> pd.DataFrame:
        """By the number of components: the share of the predictors' variance, `r_squared`, and `cv_r_squared`."""
        columns = dict(zip(("x_variance", "r_squared"), self._explained, strict=True)) | {
            "cv_r_squared": self._validation[0]
        }
        return pd.DataFrame(columns, pd.RangeIndex(1, self._explained.shape[1] + 1, name="ncomp"), copy=True)

    @lazy
    def _validation(self) -> tuple[Array, Array]:
        rows = _Rows.of(self._stored("the jackknife"))
        return _validated(self.ncomp, *self._model.validate(rows, self._explained.shape[1]))

    @lazy
    def _classical(self) -> Covariance:
        return Covariance.jackknife(self._validation[1], self._solution.factorisation.norms, "jackknife")

    @property
    def loglik(self) -> float:
        raise FitError(
            "PLS maximises no likelihood, so it has no loglik, aic or bic; compare fits by ls.cross_validate"
        )

    def _own_covariances(self) -> dict[str, Any]:
        return {"jackknife": lambda: (None, ())}

    @property
    def _coefficient_terms(self) -> dict[str, Any]:
        return {} if self._responses else super()._coefficient_terms

    def _term_table(self, steps: term_tests.Steps, kind: str | None) -> pd.DataFrame:
        if self._responses:
            raise FitError("with several responses there is no one table by term; use test() on their coefficients")
        if steps.type in (0, 3):
            return super()._term_table(steps, kind)
        if self._triangle is None:
            text = "This file lacks what tests of terms in order need, so each is tested after all the others instead."
            warn([Note(text, "model")])
            return super()._term_table(term_tests.anova_steps(self._terms[1:], 3), kind)
        tests = [
            self._wald(added_rows(self._triangle, step.base, step.term.columns), 0.0, kind) for step in steps.steps
        ]
        return term_tests.table_of_tests(self, steps, tests, "Wald {} tests, jackknife covariance")

    @lazy
    def _triangle(self) -> Array | None:
        """Of the centred design, whose rows state a table's hypotheses. The factor of PLS has too low a rank."""
        if self._design is None or self._responses:
            return None
        rows = _Rows.of(self._design)
        centred = np.column_stack([np.ones(len(rows.x)), rows.x - self._surface.centre[:-1]])
        return r_factor(centred * np.sqrt(rows.weights)[:, None])

    def _nested_table(self, fits: Sequence[Any], kind: str | None) -> tuple[dict[str, Any], str]:
        raise FitError("PLS fits are not nested models; compare them by ls.cross_validate")

    def _influence(self) -> tuple[Sequence[str], Any]:
        return (), lambda block: []

    @property
    def _title(self) -> str:
        return "Partial least squares"

    @property
    def _panels(self) -> tuple[str, ...]:
        return ("components", "observed", "residuals")

    def _header(self) -> list[str]:
        how = ", chosen by cross-validated R-squared" * (self._model.ncomp == "cv")
        basis = (
            f"{counted(self.ncomp, 'component')} of the {'correlations' if self._model.scale else 'covariances'}{how}"
        )
        return [basis, f"Standard errors: jackknife over {len(self._validation[1])} parts"]

    def _sections(self) -> list[Any]:
        rows = [[str(k), *(f"{value:.4f}" for value in row)] for k, row in enumerate(self.explained.to_numpy(), 1)]
        return [Grid(["Components", "X variance", "R-squared", "Cross-validated"], rows, "Explained", ())]

    def _footer(self) -> list[str]:
        return [
            (
                "Root mean squared residual: "
                f"{numbers.number((self.deviance / self.nobs / max(len(self._responses), 1)) ** 0.5)}"
            )
        ]

    def _statistics(self) -> dict[str, float]:
        return {"ncomp": self.ncomp, **self.explained.iloc[self.ncomp - 1].to_dict()}


@dataclass(frozen=True, eq=False)
class Pls(Model):
    ncomp: int | str
    scale: bool = False
    folds: int | str | None = None
    seed: int = 0

    name: ClassVar[str] = "pls"
    linear_predictor: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if self.ncomp != "cv":
            check_count('ncomp, unless it is "cv",', self.ncomp)
        if self.folds not in (None, "loo"):
            check_count('folds, unless it is "loo",', self.folds, 2)
        check_choice("scale", self.scale, (False, True))
        check_count("seed", self.seed, 0)

    def design_spec(self, request: Request) -> DesignSpec:
        needs = super().design_spec(request)
        if not (needs.formula_parts[0].intercept and needs.formula_parts[0].terms):
            raise FormulaError("PLS centres the data, so its formula needs the intercept, and at least one predictor")
        return replace(needs, several_responses=True)

    def validate(self, rows: _Rows, count: int) -> tuple[Array, list[Components]]:
        """The responses' mean cross-validated R² by number of components, and the fit without each part."""
        total = len(rows.y)
        parts = self.folds or (total if total <= LEAVE_ONE_OUT_ROWS else FOLDS)
        parts = total if isinstance(parts, str) else min(parts, total)
        part = np.random.default_rng(self.seed).permutation(total) % parts
        errors, refits = np.zeros((count, rows.y.shape[1])), []
        for k in progress(range(parts), "PLS refits"):
            out = part == k
            found = components(rows.x[~out], rows.y[~out], rows.weights[~out], count, self.scale)
            errors += found.errors(rows.x[out], rows.y[out], rows.weights[out], count)
            refits.append(found)
        return _r_squared(errors, rows), refits

    def _error_from_directions(self, rows: _Rows, surface: LatentSurface, ncomp: int, factor: Root) -> float:
        """What rounding costs by turning the directions, as `Solution.stopping_error`: measured on jiggled data."""
        rng = np.random.default_rng(JIGGLE_SEED)
        x, y = (values * (1 + JIGGLE * rng.uniform(-1, 1, values.shape)) for values in (rows.x, rows.y))
        varies = np.ptp(rows.x, axis=0) > 0  # a constant column must stay one
        jiggled = components(np.where(varies, x, rows.x), y, rows.weights, ncomp, self.scale)
        change, scale = np.abs(LatentSurface(*jiggled.plane(ncomp)).coef - surface.coef), factor.kappa_b
        return float((change[scale > 0] / scale[scale > 0]).max()) * JIGGLE_MARGIN * ROUNDOFF / JIGGLE

    def estimate(self, design: Any) -> PlsFit:
        require_dense(design, self.name, square=False)
        rows, recipe = _Rows.of(design), design.recipe
        (total, width), responses = rows.x.shape, rows.y.shape[1]
        most = min(width, total - 1)
        asked = min(most, MOST_CHOSEN) if isinstance(self.ncomp, str) else self.ncomp
        if asked > most:
            raise ModelError(f"ncomp can be at most {most} with {width} columns and {total} rows")
        found = components(*rows, asked, self.scale)
        if not (count := len(found.squares)):
            raise DataError("no predictor is correlated with the response, so there is no component")
        notes = [FIXED_DIRECTIONS, BIAS]
        validated = self.validate(rows, count) if self.ncomp == "cv" else None
        ncomp = count if validated is None else int(validated[0].argmax()) + 1
        if count < asked and self.ncomp != "cv":
            notes.append(
                Note(
                    f"Nothing is left to explain after {counted(count, 'component')}, so that is all there are.", "rank"
                )
            )
        errors = found.errors(*rows, count)
        surface, squares = LatentSurface(*found.plane(ncomp)), float(errors[ncomp - 1].sum())
        root = np.zeros((width + 1, ncomp + 1))
        root[1:, 1:] = found.projection[:, :ncomp] / np.sqrt(found.squares[:ncomp] * rows.weights.mean())
        root[0] = np.append(rows.weights.sum() ** -0.5, -found.centre[:width] @ root[1:, 1:])
        lengths = np.sqrt(np.append(rows.weights.sum(), rows.weights @ rows.x**2))
        factor = Root(np.kron(np.eye(responses), root), np.tile(np.where(lengths > 0, lengths, 1.0), responses))
        df, size = total - ncomp - 1, math.sqrt((rows.weights @ rows.y**2).sum())
        solution = Solution(
            factor,
            surface.coef,
            np.arange(len(surface.coef)),
            squares**0.5,
            size,
            squares / responses / df if df else math.nan,
            df,
            stopping_error=self._error_from_directions(rows, surface, ncomp, factor),
        )
        fit = PlsFit._of(
            self,
            design,
            solution,
            surface,
            _names=tuple(f"{y}:{x}" for y in recipe.response.columns for x in recipe.names) or recipe.names,
            _notes=tuple(notes),
            _components=tuple(part[:, :ncomp] for part in found[1:5]),
            _explained=np.array(
                [
                    np.cumsum(found.squares * np.square(found.loadings).sum(axis=0)) / found.total,
                    _r_squared(errors, rows),
                ]
            ),
            ncomp=ncomp,
        )
        if validated is not None:  # the refits that chose ncomp are also the jackknife's
            fit.__dict__["_validation"] = _validated(ncomp, *validated)
        return fit


def _validated(ncomp: int, r_squared: Array, refits: list[Components]) -> tuple[Array, Array]:
    """The cross-validated R², and each refit's coefficients with `ncomp` components."""
    return r_squared, np.array([LatentSurface(*found.plane(ncomp)).coef for found in refits])


def _r_squared(errors: Array, rows: _Rows) -> Array:
    totals = rows.weights @ (rows.y - np.average(rows.y, axis=0, weights=rows.weights)) ** 2
    return 1 - (errors[:, totals > 0] / totals[totals > 0]).mean(axis=1)


def pls(
    formula: str,
    data: Any,
    ncomp: int | str,
    *,
    scale: bool = False,
    folds: int | str | None = None,
    seed: int = 0,
    weights: PerRow = None,
    offset: PerRow = None,
    subset: PerRow = None,
    missing: str = "drop",
    contrasts: Any = None,
    env: Mapping[str, Any] | None = None,
) -> PlsFit:
    """Fit a partial least squares regression of one response, or of `cbind(y1, y2)`. Other arguments are as in `lm`.

    Args:
        ncomp: The number of components, or "cv" for the one (up to 20) with the best cross-validated R².
        scale: Work on the predictors' correlations. Coefficients are still in the data's units.
        folds: The parts of the cross-validation and the jackknife: a number or "loo". By default each row is a part,
            or with over 200 rows there are 20.
        seed: Of the division into parts.
    """
    model = Pls(ncomp, scale, folds, seed)
    return emit_warnings(model.fit(make_request(formula, data, weights, offset, subset, missing, contrasts, env)))
