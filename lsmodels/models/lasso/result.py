"""The result of a lasso."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np

from lsmodels.common import Array, counted, lazy
from lsmodels.errors import FitError
from lsmodels.fit import coefficient_plots, plotting
from lsmodels.fit.contract.abilities import (
    HasCovariance,
    HasLikelihood,
    HasNestedTests,
    HasNormalNoise,
    HasPenaltyPath,
    HasProfile,
    HasTermTests,
    PenaltyPath,
)
from lsmodels.fit.contract.dependence import Dependence
from lsmodels.fit.contract.error_models import FamilyErrors
from lsmodels.fit.contract.few_clusters import HasWildBootstrap
from lsmodels.fit.contract.layout import Layout
from lsmodels.fit.contract.own_rows import HasOwnRows
from lsmodels.fit.contract.result import Description, Plot
from lsmodels.models.lasso.choice import LossCurve
from lsmodels.notes import Note
from lsmodels.report import numbers
from lsmodels.report.loss_plot import loss_by_penalty
from lsmodels.report.panels import Panel
from lsmodels.report.plot_parts import PanelTexts
from lsmodels.solvers.glm.families import LEAST_SQUARES, Family
from lsmodels.storage.declaration import stored

_NO_INFERENCE = (
    "ls.lasso has no standard errors, tests or intervals, since its estimates are shrunk and its columns were chosen "
    "by the same data; use ls.cross_validate to judge its predictions, and to test, fit ls.lm or ls.glm with the "
    "selected terms to other rows"
)
BOOTSTRAP_IS_NO_TEST = Note(
    "Lasso estimates are shrunk towards zero, so these intervals show how much they vary, and may well miss the true "
    "coefficients. The share of the refits that select each is (replicates != 0).mean()."
)


@stored("LassoPath", "penalties", "columns", "values", "explained")
@dataclass(frozen=True, eq=False)
class LassoPath:
    """The fits at falling penalties. `values` has a row for each, in the `columns` that are ever selected."""

    penalties: Array
    columns: Array
    values: Array
    explained: Array  # the shares of the null deviance

    @staticmethod
    def of(penalties: Array, coefficients: Array, explained: Array) -> "LassoPath":
        columns = np.flatnonzero(coefficients.any(axis=0))
        return LassoPath(penalties, columns, coefficients[:, columns], explained)

    def coefficients(self, width: int) -> Array:
        coefficients = np.zeros((len(self.penalties), width))
        coefficients[:, self.columns] = self.values
        return coefficients


@stored(
    "LassoFit",
    *("penalty", "alpha", "rule", "null_deviance", "units", "solved_path", "curve"),
    omitted=["solve_path"],
)
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LassoResult(HasPenaltyPath, HasNormalNoise, HasOwnRows):
    penalty: float
    alpha: float
    rule: str | None  # "cv" or "1se"; None if the penalty was given
    null_deviance: float
    units: Array | None  # the columns' standard deviations, if they were standardised
    solved_path: LassoPath | None  # if it was needed to choose the penalty
    curve: LossCurve | None
    solve_path: Callable[[], LassoPath] | None

    refusals = {
        **dict.fromkeys((HasCovariance, HasProfile, HasTermTests, HasNestedTests, HasWildBootstrap), _NO_INFERENCE),
        HasLikelihood: "ls.lasso maximises no likelihood, so it has no loglik, aic or bic; compare fits by "
        "ls.cross_validate",
    }

    @property
    def title(self) -> str:
        return "Lasso" if self.alpha == 1 else "Elastic net"

    @property
    def family(self) -> Family:
        return self.error_model.family if isinstance(self.error_model, FamilyErrors) else LEAST_SQUARES

    @lazy
    def layout(self) -> Layout:
        assert self.recipe is not None
        return Layout(self.names, self.solution.kept, self.recipe.terms, self.recipe.intercept, selects=True)

    # A coefficient that isn't kept is zero, and not aliased, so every prediction is determined.

    @lazy
    def dependences(self) -> list[Dependence]:
        return []

    @lazy
    def aliasing_notes(self) -> tuple[Note, ...]:
        return ()

    @lazy
    def null_space(self) -> Array | None:
        return None

    @property
    def first_slope(self) -> int:
        return int(self.layout.intercept)

    @property
    def selected(self) -> Array:
        """The positions of the slopes that aren't zero."""
        return self.first_slope + np.flatnonzero(self.solution.coef[self.first_slope :])

    @property
    def deviance_explained(self) -> float:
        return 1 - self.deviance / self.null_deviance if self.null_deviance > 0 else 0.0

    @property
    def loss_name(self) -> str:
        return "mean squared error" if self.family == LEAST_SQUARES else "mean deviance"

    def _penalty_text(self) -> str:
        text = numbers.number(self.penalty)
        if self.curve is None:
            return text
        how = "with the least loss" if self.rule == "cv" else "the largest within a standard error of the least loss"
        return f"{text}, {how} in {self.curve.scheme}"

    def describe(self) -> Description:
        header = [] if self.family == LEAST_SQUARES else [f"Family: {self.family.name}, link: {self.family.link_name}"]
        columns = "the columns in their own units" if self.units is None else "standardised columns"
        header.append(f"Penalty on {columns}" + (f", alpha = {self.alpha:g}" if self.alpha < 1 else ""))
        selected = f"Selected: {len(self.selected):,} of {counted(self.layout.size - self.first_slope, 'slope')}"
        footer = [
            selected if self.rank == self.layout.size else f"{selected}; the others are zero",
            f"Penalty: {self._penalty_text()}",
            f"Deviance explained: {self.deviance_explained:.1%}",
        ]
        if self.curve is not None:
            at = self.curve.least if self.rule == "cv" else self.curve.within_one_se
            loss, se = numbers.number(self.curve.loss[at]), numbers.number(self.curve.se[at], 2)
            footer[-1] += f", held-out {self.loss_name}: {loss} (standard error {se})"
        return Description(header=header, footer=footer)

    def statistics(self) -> dict[str, float]:
        return {
            "penalty": self.penalty,
            "alpha": self.alpha,
            "selected": len(self.selected),
            "deviance_explained": self.deviance_explained,
        }

    def own_rows(self) -> dict[str, str]:
        return {"Selected": f"{len(self.selected):,}"}

    @property
    def bootstrap_notes(self) -> tuple[Note, ...]:
        return (BOOTSTRAP_IS_NO_TEST,)

    def noise_sd(self) -> float:
        if self.family != LEAST_SQUARES:
            raise FitError(f"a {self.family.name} response has no normal errors; use simulate() for new responses")
        return self.sigma

    @lazy
    def path(self) -> LassoPath:
        if self.solved_path is not None:
            return self.solved_path
        self.rows("the path of a fit whose penalty was given")
        assert self.solve_path is not None
        return self.solve_path()

    def penalty_path(self) -> PenaltyPath:
        coefficients = self.path.coefficients(self.layout.size)
        if self.units is not None:
            coefficients[:, self.first_slope :] *= self.units[self.first_slope :]
        remark = f"Dotted: penalty {numbers.number(self.penalty)}, which selects {len(self.selected):,}"
        return PenaltyPath(self.path.penalties[::-1], coefficients[::-1], self.units is not None, self.penalty, remark)

    def require_curve(self) -> LossCurve:
        if self.curve is None:
            raise FitError('this penalty was given, so nothing was cross-validated; use update(penalty="cv")')
        return self.curve

    @property
    def plots(self) -> Sequence[Plot]:
        residuals = plotting.binned if self.family.distribution.is_proportion else plotting.residuals
        return (coefficient_plots.path, residuals if self.curve is None else cv)

    @property
    def further_plots(self) -> Sequence[Plot]:
        return (cv,)


def cv(data: plotting.PlotData) -> list[Panel]:
    """Plot the held-out loss against the penalty."""
    result = cast(LassoResult, data.result)
    curve, penalties = result.require_curve(), result.path.penalties
    rule, other = ("1se", penalties[curve.within_one_se]) if result.rule == "cv" else ("cv", penalties[curve.least])
    remark = f'Dotted: penalty {numbers.number(result.penalty)}; dashed: "{rule}", {numbers.number(other)}'
    panel = partial(
        loss_by_penalty,
        penalties=penalties,
        loss=curve.loss,
        se=curve.se,
        chosen=result.penalty,
        other=other,
        texts=PanelTexts("Cross-validation", "Penalty", f"{result.loss_name.capitalize()} ± s.e.", remark),
    )
    return [panel]
