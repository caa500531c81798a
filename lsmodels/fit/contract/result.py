"""What fitting a model gives. Users never see a `Result`: they get a `Fit` that holds one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from lsmodels.common import Array, lazy
from lsmodels.design.interface import Design, InMemoryDesign, RowCounts
from lsmodels.design.predictor_rows import Predictors
from lsmodels.design.predictor_summary import Cells, PredictorSummary, count_cells, summarise, summary_to_save
from lsmodels.design.recipe import Recipe
from lsmodels.design.request import Request
from lsmodels.errors import DataError, FitError
from lsmodels.fit.contract.choice import Choice, Selection
from lsmodels.fit.contract.dependence import Dependence, DependentColumns, dependence_note
from lsmodels.fit.contract.error_models import ErrorModel
from lsmodels.fit.contract.function import FittedFunction, HasRandomEffects, LinearFunction
from lsmodels.fit.contract.layout import Layout
from lsmodels.fit.contract.model import Model
from lsmodels.fit.contract.outcomes import Outcomes
from lsmodels.fit.contract.row_values import RowValues
from lsmodels.inference.covariance import Covariance
from lsmodels.notes import Note
from lsmodels.report.grid import Grid, Paragraph
from lsmodels.report.panels import Panel
from lsmodels.solvers.rows import Block, ByProducts
from lsmodels.solvers.solution import Solution
from lsmodels.storage.declaration import stored

MOST_LISTED = 200  # coefficients in a summary, unless it is asked for in full
MOST_NULL_SPACE_VALUES = 2e7  # 160 MB; a larger null space is not worth its use, which is a warning in predictions
# Lazy attributes that took passes over the rows, or came from a file, and hold for any covariance.
_STILL_TRUE = {"dependences", "aliasing_notes", "entangled", "null_space", "predictor_summary", "predictor_cells"}

# A function from `plotting.PlotData`, and the user's options, to panels. Users ask for it by the function's name.
Plot = Callable[..., list[Panel]]


@dataclass(frozen=True)
class Description:
    """What a kind adds to the summary that all kinds share."""

    header: Sequence[str] = ()  # lines under the title
    sections: Sequence[Grid | Paragraph] = ()  # before the table of coefficients
    footer: Sequence[str] = ()  # after it
    tests_coefficients: bool = True  # whether that table has a test of each
    most_listed: int = MOST_LISTED


@stored(
    None,
    *("model", "recipe", "census", "names", "solution", "function", "error_model", "deviance", "converged", "notes"),
    *("chosen", "chosen_notes", "selection"),
    cached=["aliasing_notes", "entangled", "null_space", "quartiles", "predictor_summary"],
    omitted=["design", "covariance_call", "choice"],
    renamed={"census": "row_counts", "chosen": "chosen_covariance", "quartiles": "residual_quartiles"},
    saved_as={"predictor_summary": "predictor_summary_to_save"},
)
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(ABC):
    """The estimates, and all that follows from them without any assumption about the errors.

    That is the coefficients, fitted values, residuals, predictions, conditioning, plots, saving and resampling. A kind
    gets anything else only by also deriving from a class of `abilities`.
    """

    model: "Model[Any, Result]"  # the type of its design is the kind's own affair
    design: Design | None  # the rows; None in a loaded fit, and in one from normal equations
    recipe: Recipe | None  # None in a fit to a matrix
    row_counts: RowCounts
    names: tuple[str, ...]  # of the coefficients
    solution: Solution
    function: FittedFunction
    error_model: ErrorModel
    deviance: float  # the lack of fit, such as the weighted sum of squared residuals
    converged: bool = True
    notes: tuple[Note, ...] = ()
    chosen_covariance: Covariance | None = None  # by `with_vcov`
    chosen_notes: tuple[Note, ...] = ()  # on that covariance
    covariance_call: tuple[str, Mapping[str, object]] | None = None  # its name and options, for fits of other terms
    choice: Choice | None = None  # if `step` or `tune` chose this model by these rows
    selection: Selection | None = None  # what `step` reports of its search

    # For an ability that the kind lacks, the message that says why and what to use instead. There is a general one.
    refusals: ClassVar[Mapping[type, str]] = {}
    # What `kind=` may name in a table of tests, besides "F" and "chisq".
    own_test_kinds: ClassVar[tuple[str, ...]] = ()

    # A kind must supply these two.

    @property
    @abstractmethod
    def title(self) -> str:
        """The name of the kind, such as "Linear model"."""

    @abstractmethod
    def describe(self) -> Description:
        """Return what the summary shows besides the coefficients."""

    # A kind may replace these. Each default is true of any model.

    @lazy
    def layout(self) -> Layout:
        """A linear predictor has the terms of its formula. Any other function has plain coefficients."""
        if not isinstance(self.function, LinearFunction):
            return Layout(self.names, self.solution.kept)
        if self.recipe is None:
            return Layout(self.names, self.solution.kept, intercept=self.solution.factorisation.shift is not None)
        return Layout(self.names, self.solution.kept, self.recipe.terms_of_part(0), self.recipe.intercept)

    @property
    def sigma(self) -> float:
        return float(self.solution.dispersion**0.5)

    @property
    def further_parameters(self) -> int:
        """The number of estimates that aren't coefficients, but that predictions depend on, such as a shape.

        The function's gradient has a last column for each, and the factorisation takes rows with or without those.
        """
        return 0

    @property
    def absorbed_rank(self) -> int:
        """The number of parameters of the predictor that aren't among the coefficients, since they were absorbed."""
        return 0

    def statistics(self) -> dict[str, float]:
        """Return the kind's own columns of `glance`."""
        return {}

    def outcomes(self, on_link: bool) -> Outcomes:
        """Return what means and effects are of. `on_link` is for `pairs`, and for `means` on the scale of the link."""
        assert self.recipe is not None
        if self.layout.outputs:
            raise FitError("means and effects are for one response at a time; fit the response of interest by itself")
        function, remarks = self.function, []
        if isinstance(function, HasRandomEffects):
            function, remarks = function.for_groups("none"), ["For the population, with the random effects at zero"]
        return Outcomes([function], self.error_model, self.recipe.response.label, remarks=remarks)

    @property
    def plots(self) -> Sequence[Plot]:
        """The kind's diagnostic plots. Without any, it gets the residuals and their normal quantiles."""
        return ()

    @property
    def further_plots(self) -> Sequence[Plot]:
        """Plots of the kind's own that are drawn only when they are asked for by name."""
        return ()

    @property
    def lazy_notes(self) -> tuple[Note, ...]:
        """Remarks that are worked out only when the notes are read. They are never given as warnings."""
        return ()

    @property
    def default_covariance_notes(self) -> tuple[Note, ...]:
        """Where the kind's own tests are known to be liberal on data like these. `with_vcov` replaces such notes."""
        return ()

    def check_coefficients(self) -> None:  # noqa: B027
        """Raise a FitError if the kind only predicts, so that an empty table of coefficients would mislead."""

    @property
    def bootstrap_notes(self) -> tuple[Note, ...]:
        """Why the bootstrap's intervals may not hold for this fit."""
        return ()

    def check_affordable(self, *, conditioning: bool) -> None:  # noqa: B027
        """Raise a FitError if all standard errors, or all the conditioning, would cost far more than the fit did."""

    @property
    def settled(self) -> bool:
        """Whether the fit is as good as its kind gets, so that resampling may use it."""
        return self.converged

    @property
    def model_for_refits(self) -> "Model[Any, Result]":
        """The model for fitting other rows of the same data, perhaps starting from this solution."""
        return self.model

    @property
    def model_for_bootstrap(self) -> "Model[Any, Result]":
        """The model for resamples that are coded as these rows are, in whose fits a coefficient keeps its meaning."""
        return self.model_for_refits

    @property
    def held_in_tests(self) -> Mapping[str, float]:
        """Options of the model that were estimated, and stay at these values where terms are tested by the deviance."""
        return {}

    # The rest is the same for every kind.

    @property
    def nobs(self) -> int:
        return self.row_counts.nobs

    @property
    def rank(self) -> int:
        return len(self.solution.kept)

    @property
    def whole_rank(self) -> int:
        """The rank of the model in which any absorbed effects have coefficients."""
        return self.rank + self.absorbed_rank

    @property
    def gradient_width(self) -> int:
        return self.layout.size + self.further_parameters

    @property
    def gradient_columns(self) -> Array:
        """The columns of a gradient that the covariance knows: the kept coefficients and the further parameters."""
        return np.append(self.solution.kept, np.arange(self.layout.size, self.gradient_width))

    @property
    def df_residual(self) -> float:
        return self.solution.df_residual

    @property
    def heading(self) -> str:
        """The title, with the formula on one line."""
        return self.title if self.recipe is None else f"{self.title}: {' '.join(self.recipe.formula.split())}"

    @property
    def by_row(self) -> RowValues:
        return RowValues(self.function, self.error_model, self.solution.kept)

    def rows(self, purpose: str) -> Design:
        """Return the design, or say that `purpose` needs it."""
        if self.design is None:
            raise FitError(
                f"{purpose} needs the rows of the data, and this fit holds none (it was loaded from a file, or made "
                "from normal equations); fit the model to the data again"
            )
        return self.design

    def rows_in_memory(self, purpose: str) -> InMemoryDesign:
        design = self.rows(purpose)
        if not isinstance(design, InMemoryDesign):
            raise FitError(
                f"{purpose} needs the data in memory, not in partitions; fit a sample of it as one DataFrame"
            )
        return design

    def request(self, purpose: str) -> Request:
        request = self.rows(purpose).request
        if request is None:
            raise FitError(f"{purpose} needs a fit that was made from a formula")
        return request

    def changed(self, **fields: Any) -> Self:
        """Return the result with other notes, covariance or labels of its rows. The estimates must stay the same."""
        changed = replace(self, **fields)
        for name in _STILL_TRUE & vars(self).keys():
            vars(changed)[name] = vars(self)[name]
        return changed

    @property
    def eager_notes(self) -> tuple[Note, ...]:
        """The notes that are known as soon as the fit is made, every warning among them."""
        return self.row_counts.notes + self.aliasing_notes + self.notes

    @property
    def all_notes(self) -> tuple[Note, ...]:
        on_covariance = self.default_covariance_notes if self.chosen_covariance is None else ()
        return self.eager_notes + on_covariance + self.chosen_notes + self.lazy_notes

    def doubts(self, restrictions: float = 1) -> tuple[str, ...]:
        """Return the notes that a test of so many restrictions repeats."""
        return tuple(n.text for n in self.all_notes if n.about_tests and n.least_restrictions <= restrictions)

    @property
    def takes_tables(self) -> bool:
        """Whether the function can be given the blocks of `Rows.with_tables`."""
        return self.recipe is not None and self.function.takes_tables(self.recipe.shiftable)

    def by_products(self, compute: Callable[[Block], Array]) -> Callable[[Block], Array]:
        """Return `compute`, which reads the columns only through the predictor, marked as fit for tables if it is."""
        return ByProducts(compute) if self.takes_tables else compute

    @lazy
    def residual_quartiles(self) -> Array | None:
        """The least residual, the quartiles and the greatest; None where the rows aren't in memory."""
        if not isinstance(self.design, InMemoryDesign):
            return None
        residuals = self.design.stack(self.by_products(self.by_row.deviance_residual))
        if self.design.weights is not None:
            residuals = residuals[self.design.weights > 0]
        return _five_numbers(np.sort(residuals, axis=None))

    @lazy
    def data_predictors(self) -> Predictors | None:
        """The columns of the data that predictions depend on; None in a fit to a matrix."""
        if self.recipe is None:
            return None
        return Predictors(self.recipe, population=isinstance(self.function, HasRandomEffects))

    @lazy
    def predictor_summary(self) -> PredictorSummary | None:
        """The predictors' levels and means; None without the rows, unless a saved file held it."""
        if self.design is None or self.data_predictors is None:
            return None
        return summarise(self.design, self.data_predictors)

    @lazy
    def predictor_cells(self) -> Cells | None:
        """The combinations of the discrete predictors' levels; None without the rows, unless a saved file held them."""
        summary = self.predictor_summary
        if summary is None or self.design is None or self.data_predictors is None:
            return None if summary is None else summary.cells
        return count_cells(self.design, self.data_predictors, summary)

    @property
    def predictor_summary_to_save(self) -> PredictorSummary | None:
        try:
            summary = self.predictor_summary
            if summary is None or self.design is None or self.data_predictors is None:
                return summary
            return summary_to_save(self.design, self.data_predictors, summary)
        except (DataError, OSError):  # the partitions have changed or gone, which is no reason to lose the fit
            return None

    def _dependent_columns(self) -> DependentColumns | None:
        """Return the columns of a linear predictor, if some are aliased and their entries can be read."""
        if not isinstance(self.function, LinearFunction) or self.rank == len(self.names):
            return None
        if self.design is None or self.design.is_operator:
            return None
        return DependentColumns(self.design, self.layout, self.error_model.observed, self.function.shift)

    @lazy
    def dependences(self) -> list[Dependence]:
        """The exact dependences among the columns of a linear predictor, where they can be found."""
        columns = self._dependent_columns()
        return [] if columns is None else columns.dependences()

    @lazy
    def aliasing_notes(self) -> tuple[Note, ...]:
        if self.rank == len(self.names) or not isinstance(self.function, LinearFunction):
            return ()
        with np.errstate(all="ignore"):
            return (dependence_note(self.layout, self.dependences),)

    @lazy
    def entangled(self) -> Array:
        """True for each estimated coefficient whose value depends on which coefficient was aliased."""
        entangled = np.zeros(len(self.names), dtype=bool)
        for dependence in self.dependences:
            entangled[dependence.entangled] = True
        return entangled

    @lazy
    def null_space(self) -> Array | None:
        """The combinations of a linear predictor's shifted columns that vanish in every row, where any are known."""
        columns = self._dependent_columns()
        if columns is None or len(self.names) * (len(self.names) - self.rank) > MOST_NULL_SPACE_VALUES:
            return None
        return columns.null_space()


def _five_numbers(ordered: Array) -> Array:
    """Return `np.quantile(ordered, [0, 0.25, 0.5, 0.75, 1])`, whose own overhead would show in a small summary."""
    quantiles = []
    for quarter in range(5):
        position, remainder = divmod(quarter * (len(ordered) - 1), 4)
        below = ordered.item(position)
        above = ordered.item(position + 1) if remainder else below
        quantiles.append(below + remainder / 4 * (above - below))
    return np.array(quantiles)
