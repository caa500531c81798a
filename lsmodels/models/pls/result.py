"""The result of a PLS regression, whose inference is by the jackknife."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from lsmodels.common import Array, counted, lazy
from lsmodels.design.interface import InMemoryDesign
from lsmodels.design.recipe import Recipe
from lsmodels.errors import FitError
from lsmodels.fit import plotting, term_tests
from lsmodels.fit.contract.abilities import HasCovariance, HasLikelihood, HasNestedTests, HasNormalNoise, HasTermTests
from lsmodels.fit.contract.layout import Layout
from lsmodels.fit.contract.outcomes import Outcomes
from lsmodels.fit.contract.result import Description, Plot
from lsmodels.fit.contract.steps import TableType, term_steps
from lsmodels.inference.covariance import Covariance
from lsmodels.inference.squares import added_rows
from lsmodels.models.pls.rows import LatentFunction, PlsRefits, PlsRows
from lsmodels.notes import Note, warn
from lsmodels.report import numbers, plots
from lsmodels.report.grid import Grid
from lsmodels.report.panels import Panel
from lsmodels.report.plot_parts import PanelTexts
from lsmodels.solvers.factorisation import r_factor
from lsmodels.storage.declaration import stored

NO_ORDERED_TESTS = Note(
    "This fit was loaded from a file that lacks what tests of terms in order need, so each is tested after all the "
    "others instead.",
    "model",
)


@stored(
    "PlsFit",
    *("ncomp", "ncomp_was_chosen", "scale", "folds", "seed"),
    *("loading_weights", "loadings", "y_loadings", "projection", "explained"),
    cached=["validation", "triangle"],
)
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PlsResult(HasCovariance, HasTermTests, HasNormalNoise):
    recipe: Recipe
    function: LatentFunction
    ncomp: int
    ncomp_was_chosen: bool
    # These three are the model's, for the jackknife's refits.
    scale: bool
    folds: int | str | None
    seed: int
    # These have a column for each component.
    loading_weights: Array
    loadings: Array
    y_loadings: Array
    projection: Array  # from the centred predictors to the scores
    explained: Array  # the share of the predictors' variance, above R², for each number of components that was tried

    refusals = {
        HasLikelihood: (
            "PLS maximises no likelihood, so it has no loglik, aic or bic; compare fits by ls.cross_validate"
        ),
        HasNestedTests: "PLS fits are not nested models; compare them by ls.cross_validate",
    }

    @property
    def predictors(self) -> list[str]:
        return list(self.recipe.names[1:])

    def outcomes(self, on_link: bool) -> Outcomes:
        responses = self.responses
        if len(responses) == 1:
            return super().outcomes(on_link)
        functions = [self.function.of_response(position) for position in range(len(responses))]
        columns = np.split(self.layout.columns, len(responses))
        return Outcomes(functions, self.error_model, "each response", labels=responses, columns=columns)

    @property
    def responses(self) -> list[str]:
        return list(self.recipe.response.columns) or [self.recipe.response.label]

    @lazy
    def layout(self) -> Layout:
        if outputs := self.recipe.response.columns:
            return Layout(self.names, self.solution.kept, outputs=outputs)
        return Layout(self.names, self.solution.kept, self.recipe.terms, intercept=True)

    @lazy
    def validation(self) -> tuple[Array, Array]:
        """The cross-validated R² by the number of components, and the coefficients without each part of the rows."""
        rows, tried = PlsRows.of(self.rows_in_memory("the jackknife")), self.explained.shape[1]
        return PlsRefits.of(rows, tried, self.scale, self.folds, self.seed).with_components(self.ncomp)

    def explained_table(self) -> pd.DataFrame:
        x_variance, r_squared = self.explained
        columns = {"x_variance": x_variance, "r_squared": r_squared, "cv_r_squared": self.validation[0]}
        return pd.DataFrame(columns, pd.RangeIndex(1, len(r_squared) + 1, name="ncomp"), copy=True)

    # The summary.

    @property
    def title(self) -> str:
        return "Partial least squares"

    def describe(self) -> Description:
        basis = f"{counted(self.ncomp, 'component')} of the {'standardised' if self.scale else 'centred'} predictors"
        if self.ncomp_was_chosen:
            basis += ", chosen by cross-validated R-squared"
        rows = [
            [str(count), *(f"{share:.4f}" for share in shares)]
            for count, shares in enumerate(self.explained_table().to_numpy(), start=1)
        ]
        mean_square = self.deviance / self.nobs / len(self.responses)
        return Description(
            header=[basis, f"Standard errors: jackknife, leaving out each of {len(self.validation[1])} folds in turn"],
            sections=[
                Grid(["Components", "X variance", "R-squared", "Cross-validated"], rows, "Variance explained", left=())
            ],
            footer=[f"Root mean squared residual: {numbers.number(mean_square**0.5)}"],
        )

    def statistics(self) -> dict[str, float]:
        return {"ncomp": self.ncomp, **self.explained_table().loc[self.ncomp].to_dict()}

    def components(self, data: plotting.PlotData) -> list[Panel]:
        table = self.explained_table()
        series = {"fitted": table["r_squared"].to_numpy(), "cross-validated": table["cv_r_squared"].to_numpy()}
        texts = PanelTexts("Choice of components", "Components", "R-squared")
        return [partial(plots.lines, x=table.index, series=series, texts=texts)]

    @property
    def plots(self) -> Sequence[Plot]:
        return (self.components, plotting.observed, plotting.residuals)

    # The abilities.

    @lazy
    def default_covariance(self) -> Covariance:
        return Covariance.jackknife(self.validation[1], self.solution.factorisation.norms, "jackknife")

    def covariance_choices(self) -> Mapping[str, Callable[..., HasCovariance]]:
        return {"jackknife": self.with_default_covariance}

    def noise_sd(self) -> float:
        return self.sigma

    @lazy
    def triangle(self) -> Array | None:
        """That of the centred design, whose rows state a table's hypotheses. PLS's own has too low a rank."""
        if not isinstance(self.design, InMemoryDesign) or self.layout.outputs:
            return None
        rows = PlsRows.of(self.design)
        centred = np.column_stack([np.ones(len(rows.x)), rows.x - self.function.predictor_centre])
        return r_factor(centred * np.sqrt(rows.weights)[:, None])

    def term_table(self, table_type: TableType, kind: str | None) -> pd.DataFrame:
        if self.layout.outputs:
            raise FitError("with several responses there is no one table by term; use test() on their coefficients")
        if table_type in (TableType.DROP1, TableType.TYPE_3):
            return term_tests.wald_table(self, table_type, kind)
        if self.triangle is None:
            warn([NO_ORDERED_TESTS])
            table_type = TableType.TYPE_3
            steps = term_steps(self.layout.terms, table_type)[1:]  # without the intercept
            tests = [self.joint_test(step.term.columns, kind) for step in steps]
        else:
            steps = term_steps(self.layout.terms, table_type)
            tests = [
                self.wald_test(added_rows(self.triangle, step.base, step.term.columns), kind=kind) for step in steps
            ]
        method = f"Wald {term_tests.statistic_name(tests)} tests, jackknife covariance"
        return term_tests.table_of_tests(self, table_type, steps, tests, method)
