"""Partial least squares regression."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd

from lsmodels.common import ROUNDOFF, check_choice, check_count, counted
from lsmodels.design.in_memory import FrameDesign
from lsmodels.design.model_frame import DesignSpec
from lsmodels.design.request import PerRow, Request, make_request
from lsmodels.errors import DataError, FormulaError, ModelError
from lsmodels.fit.contract.error_models import SquaredErrors
from lsmodels.fit.contract.model import Model, require_dense
from lsmodels.fit.facade import Fit, new_fit
from lsmodels.models.pls.result import PlsResult
from lsmodels.models.pls.rows import LatentFunction, PlsRefits, PlsRows
from lsmodels.notes import Note
from lsmodels.solvers.factorisation import Root
from lsmodels.solvers.rows import dense
from lsmodels.solvers.shrinkage.latent import PlsComponents, extract_components
from lsmodels.solvers.solution import Solution
from lsmodels.storage.declaration import stored

MOST_CHOSEN = 20  # components tried by cross-validation; a model that needs more has little use for PLS
# The data is jiggled by enough to drown the solver's own rounding, and little enough for the effect to be linear.
JIGGLE = 2.0**-44
JIGGLE_MARGIN = 10.0  # for one random jiggle being milder than the worst
JIGGLE_SEED = 0x2545F4914F6CDD1D  # not one that people use, or the jiggle could follow their simulated data

FIXED_DIRECTIONS = Note(
    "The column Cond treats the components' directions as fixed; the column Digits allows for their rounding too."
)
BIAS = Note(
    "PLS estimates are biased, which the jackknife ignores, so p-values may be too small and intervals too narrow; use "
    "ls.lm to test, and ls.cross_validate to judge predictions.",
    about_tests=True,
)


class PlsFit(Fit, of=PlsResult):
    """A partial least squares regression, from `pls`. It has all that a `Fit` has, but no likelihood.

    Its summary shows what each number of components explains, and the coefficients with standard errors by the
    jackknife. `plot()` draws "components", R² against their number, "observed" against fitted, and "residuals". With
    several responses, coefficients are named "response:column", and `fitted`, `residuals` and `predict` give a
    DataFrame.
    """

    _result: PlsResult

    @property
    def ncomp(self) -> int:
        """The number of components in the fit."""
        return self._result.ncomp

    @property
    def _components(self) -> list[str]:
        return [f"Comp {number}" for number in range(1, self.ncomp + 1)]

    @property
    def loading_weights(self) -> pd.DataFrame:
        """Each component's weights, of length 1, on what the earlier components leave of the predictors."""
        return pd.DataFrame(self._result.loading_weights, self._result.predictors, self._components, copy=True)

    @property
    def loadings(self) -> pd.DataFrame:
        """The coefficients of each predictor's regression on the components' scores."""
        return pd.DataFrame(self._result.loadings, self._result.predictors, self._components, copy=True)

    @property
    def y_loadings(self) -> pd.DataFrame:
        """The coefficients of each response's regression on the components' scores."""
        return pd.DataFrame(self._result.y_loadings, self._result.responses, self._components, copy=True)

    @property
    def scores(self) -> pd.DataFrame:
        """The components' values in the rows used."""
        centre, projection = self._result.function.predictor_centre, self._result.projection
        rows = self._result.rows_in_memory("scores")
        return rows.per_row(lambda block: (dense(block.x)[:, 1:] - centre) @ projection, self._components)

    @property
    def explained(self) -> pd.DataFrame:
        """By the number of components: the share of the predictors' variance, `r_squared`, and `cv_r_squared`."""
        return self._result.explained_table()


@stored("Pls", "ncomp", "scale", "folds", "seed")
@dataclass(frozen=True, eq=False)
class Pls(Model[FrameDesign, PlsResult]):
    ncomp: int | str
    scale: bool = False
    folds: int | str | None = None
    seed: int = 0

    name: ClassVar[str] = "pls"

    def __post_init__(self) -> None:
        if self.ncomp != "cv":
            check_count('ncomp, unless it is "cv",', self.ncomp)
        if self.folds not in (None, "loo"):
            check_count('folds, unless it is "loo",', self.folds, 2)
        check_choice("scale", self.scale, (False, True))
        check_count("seed", self.seed, 0)

    def design_spec(self, request: Request) -> DesignSpec:
        spec = super().design_spec(request)
        if not (spec.formula_parts[0].intercept and spec.formula_parts[0].terms):
            raise FormulaError("PLS centres the data, so its formula needs the intercept, and at least one predictor")
        return replace(spec, several_responses=True)

    def _extract(self, rows: PlsRows) -> tuple[PlsComponents, list[Note]]:
        """Return as many components as were asked for, or as cross-validation is to choose from."""
        count, width = rows.x.shape
        most = min(width, count - 1)
        asked = min(most, MOST_CHOSEN) if isinstance(self.ncomp, str) else self.ncomp
        if asked > most:
            raise ModelError(f"ncomp can be at most {most} with {counted(width, 'column')} and {counted(count, 'row')}")
        extracted = extract_components(rows.x, rows.y, rows.weights, asked, self.scale)
        available = len(extracted.squares)
        if not available:
            raise DataError("no predictor is correlated with the response, so there is no component")
        if available < asked and self.ncomp != "cv":
            text = f"Nothing is left to explain after {counted(available, 'component')}, so the fit has no more."
            return extracted, [Note(text, "rank")]
        return extracted, []

    def estimate(self, design: FrameDesign) -> PlsResult:
        require_dense(design, self.name, square=False)
        rows, recipe = PlsRows.of(design), design.recipe
        extracted, notes = self._extract(rows)
        ncomp = available = len(extracted.squares)
        refits = None
        if self.ncomp == "cv":
            refits = PlsRefits.of(rows, available, self.scale, self.folds, self.seed)
            ncomp = int(refits.r_squared.argmax()) + 1

        function, factorisation = LatentFunction(*extracted.plane(ncomp)), _factorisation(rows, extracted, ncomp)
        errors = extracted.errors(rows.x, rows.y, rows.weights, available)
        rss, df = float(errors[ncomp - 1].sum()), len(rows.y) - ncomp - 1
        solution = Solution(
            factorisation=factorisation,
            coef=function.coef,
            kept=np.arange(len(function.coef)),
            residual_norm=rss**0.5,
            response_norm=math.sqrt((rows.weights @ rows.y**2).sum()),
            dispersion=rss / rows.y.shape[1] / df if df else math.nan,
            df_residual=df,
            stopping_error=self._error_from_directions(rows, function, ncomp, factorisation),
        )
        x_variance = np.cumsum(extracted.squares * np.square(extracted.loadings).sum(axis=0)) / extracted.total
        result = PlsResult(
            model=self,
            design=design,
            recipe=recipe,
            row_counts=design.row_counts,
            names=tuple(f"{y}:{x}" for y in recipe.response.columns for x in recipe.names) or recipe.names,
            solution=solution,
            function=function,
            error_model=SquaredErrors(),
            deviance=float(solution.residual_norm * solution.residual_norm),
            notes=(FIXED_DIRECTIONS, BIAS, *notes),
            ncomp=ncomp,
            ncomp_was_chosen=refits is not None,
            scale=self.scale,
            folds=self.folds,
            seed=self.seed,
            loading_weights=extracted.weights[:, :ncomp],
            loadings=extracted.loadings[:, :ncomp],
            y_loadings=extracted.y_loadings[:, :ncomp],
            projection=extracted.projection[:, :ncomp],
            explained=np.array([x_variance, rows.r_squared(errors)]),
        )
        if refits is not None:  # the refits that chose ncomp are also the jackknife's
            vars(result)["validation"] = refits.with_components(ncomp)
        return result

    def _error_from_directions(self, rows: PlsRows, function: LatentFunction, ncomp: int, root: Root) -> float:
        """Return what rounding costs by turning the directions, as a `stopping_error`: measured on jiggled data."""
        rng = np.random.default_rng(JIGGLE_SEED)
        x = rows.x * (1 + JIGGLE * rng.uniform(-1, 1, rows.x.shape))
        y = rows.y * (1 + JIGGLE * rng.uniform(-1, 1, rows.y.shape))
        varies = np.ptp(rows.x, axis=0) > 0  # a constant column must stay one
        jiggled = extract_components(np.where(varies, x, rows.x), y, rows.weights, ncomp, self.scale)
        change, scale = np.abs(LatentFunction(*jiggled.plane(ncomp)).coef - function.coef), root.kappa_b
        return float((change[scale > 0] / scale[scale > 0]).max()) * JIGGLE_MARGIN * ROUNDOFF / JIGGLE


def _factorisation(rows: PlsRows, extracted: PlsComponents, ncomp: int) -> Root:
    """Return that of the regression on the scores, carried over to the coefficients of each response."""
    width, responses, total_weight = rows.x.shape[1], rows.y.shape[1], rows.weights.sum()
    root = np.zeros((width + 1, ncomp + 1))
    root[1:, 1:] = extracted.projection[:, :ncomp] / np.sqrt(extracted.squares[:ncomp] * rows.weights.mean())
    root[0] = np.append(total_weight**-0.5, -extracted.centre[:width] @ root[1:, 1:])
    lengths = np.sqrt(np.append(total_weight, rows.weights @ rows.x**2))
    return Root(np.kron(np.eye(responses), root), np.tile(np.where(lengths > 0, lengths, 1.0), responses))


def pls(
    formula: str,
    data: object,
    ncomp: int | str,
    *,
    scale: bool = False,
    folds: int | str | None = None,
    seed: int = 0,
    weights: PerRow = None,
    offset: PerRow = None,
    subset: PerRow = None,
    missing: str = "drop",
    contrasts: object = None,
    env: Mapping[str, object] | None = None,
) -> PlsFit:
    """Fit a partial least squares regression, and return a `PlsFit`.

    It regresses the response on a few combinations of the predictors, the components. Use it to predict from many
    correlated columns, such as spectra, which may outnumber the rows.

    Args:
        formula: As in "y ~ a + b", or for several responses "cbind(y1, y2) ~ a + b". It must keep its intercept.
        data: As in `rq`.
        ncomp: The number of components, or "cv" for the number (up to 20) with the best cross-validated R².
        scale: Whether to standardise the predictors first. The coefficients are still reported in the data's units.
        folds: The folds of the cross-validation and of the jackknife's standard errors: a number, or "loo" for
            leave-one-out. The default is "loo", or with over 200 rows 20 folds.
        seed: The seed of the random folds.
        weights, offset, subset, missing, contrasts, env: As in `lm`.

    Example:
        >>> fit = ls.pls("mpg ~ .", ls.dataset("mtcars"), ncomp=2, scale=True)
        >>> fit.explained.loc[2, ["r_squared", "cv_r_squared"]].round(2).to_dict()
        {'r_squared': 0.85, 'cv_r_squared': 0.79}
    """
    model = Pls(ncomp, scale, folds, seed)
    request = make_request(formula, data, weights, offset, subset, missing, contrasts, env)
    return new_fit(model.fit(request), PlsFit)
