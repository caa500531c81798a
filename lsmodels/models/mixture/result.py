"""The result of a mixture."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from lsmodels.common import Array, check_choice, counted, lazy
from lsmodels.design.in_memory import FrameDesign
from lsmodels.design.recipe import Recipe
from lsmodels.fit.contract.abilities import HasDiagnostics, HasInfluence, HasNormalNoise, NestedTable
from lsmodels.fit.contract.classes import HasCaseWeights, HasOwnPredictions
from lsmodels.fit.contract.density import HasOwnDensity
from lsmodels.fit.contract.error_models import SquaredErrors
from lsmodels.fit.contract.function import LinearFunction
from lsmodels.fit.contract.layout import Layout, RepeatedTerm
from lsmodels.fit.contract.outcomes import Outcomes
from lsmodels.fit.contract.own_rows import HasOwnRows
from lsmodels.fit.contract.responses import each_response
from lsmodels.fit.contract.result import Description, Plot, Result
from lsmodels.fit.contract.simulation import HasOwnSimulation, ResponseSampler
from lsmodels.fit.simulation import chosen_covariance_notes
from lsmodels.models.likelihood.refits import LikelihoodRefits
from lsmodels.models.likelihood.result import LikelihoodResult
from lsmodels.models.mixture import plots as mixture_plots
from lsmodels.models.mixture import tests as mixture_tests
from lsmodels.models.mixture.function import MixtureMean
from lsmodels.models.mixture.options import MixtureOptions
from lsmodels.models.mixture.spreads import Spreads, spreads_of
from lsmodels.notes import Note, warn
from lsmodels.report import numbers
from lsmodels.report.frames import frame_grid
from lsmodels.report.grid import Grid, GridColumn, grid_of_columns
from lsmodels.solvers.rows import Block
from lsmodels.storage.declaration import stored

LOGLIK_DIGITS = 6  # in the summary; it is differences of log-likelihoods that matter
MOST_CORRELATED = 5  # responses whose correlations a summary lists; with more they would fill the screen


def response_names(recipe: Recipe) -> tuple[str, ...]:
    return recipe.response.columns or (recipe.response.label,)


def coefficient_names(recipe: Recipe, count: int) -> tuple[str, ...]:
    """Return "component:column", or with several responses "component:response:column"."""
    responses = response_names(recipe)
    prefixes = [f"{name}:" for name in responses] if len(responses) > 1 else [""]
    return tuple(f"{j}:{prefix}{name}" for j in range(1, count + 1) for prefix in prefixes for name in recipe.names)


@stored("MixtureFit", "cases", "row_copies", "start_counts", "by_count")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MixtureResult(LikelihoodResult, HasOwnDensity, HasOwnPredictions, HasOwnSimulation, HasOwnRows, HasCaseWeights):
    """The parameters that aren't coefficients follow them in the covariance, as `FreeParameters` has them."""

    model: "MixtureOptions[MixtureResult]"
    recipe: Recipe
    function: MixtureMean
    cases: float  # the sum of the weights
    row_copies: int | None
    start_counts: tuple[int, int, int]  # those that were tried, that reached this maximum, and that were set aside
    by_count: Array  # a row for each k that was tried: k, the parameters, and the log-likelihood or NaN

    refusals: ClassVar[Mapping[type, str]] = {
        HasNormalNoise: "a new response is not normal about a mixture's mean, and may be unlikely near it; use "
        'predict(component=) with sigma for each component, simulate(), or interval="confidence" for the mean',
        HasDiagnostics: "the usual tests of assumptions are not for mixtures; use plot(), whose quantile residuals "
        "check the distribution",
        HasInfluence: "a row of a mixture has no single leverage; use ls.bootstrap, or refit without the rows in "
        "question",
    }

    @property
    def count(self) -> int:
        return self.function.components.count

    @property
    def responses(self) -> tuple[str, ...]:
        return response_names(self.recipe)

    @lazy
    def layout(self) -> Layout:
        equations = self.count * len(self.responses)
        terms = tuple(RepeatedTerm.of(term, equations, self.recipe.width) for term in self.recipe.terms)
        outputs = self.responses if len(self.responses) > 1 else ()
        return Layout(self.names, self.solution.kept, terms, self.recipe.intercept, outputs)

    @property
    def further_parameters(self) -> int:
        return self.function.free.size - self.layout.size

    @property
    def parameter_count(self) -> float:
        return self.rank + self.further_parameters

    @property
    def model_for_bootstrap(self) -> "MixtureOptions[MixtureResult]":
        return self.model.following(self.function)

    # Weights count cases.

    @property
    def nobs(self) -> int:
        return max(round(self.cases), 1)

    @property
    def copies(self) -> int | None:
        return self.row_copies

    @property
    def bic(self) -> float:
        return self.deviance + math.log(self.cases) * self.parameter_count

    # The summary.

    @property
    def title(self) -> str:
        if any(term.variables for term in self.recipe.terms):
            return f"Mixture of {counted(self.count, 'regression')}"
        return f"Mixture of {counted(self.count, 'normal distribution')}"

    @lazy
    def spreads(self) -> Spreads:
        return spreads_of(self.function, self.responses, self.covariance, self.rank)

    @lazy
    def residual_quartiles(self) -> Array | None:
        """The residuals from a mixture's mean say little of its fit."""
        return None

    @property
    def bic_table(self) -> pd.DataFrame:
        counts, parameters, logliks = self.by_count.T
        columns = {
            "parameters": parameters.astype(int),
            "loglik": logliks,
            "aic": 2 * (parameters - logliks),
            "bic": math.log(self.cases) * parameters - 2 * logliks,
        }
        return pd.DataFrame(columns, pd.Index(counts.astype(int), name="k"), copy=True)

    def _components_grid(self) -> Grid:
        names, estimates, errors, responses = self.spreads
        shown = len(names) if responses <= MOST_CORRELATED else 1 + responses
        columns = [GridColumn("", names[:shown], left=True)]
        for position, (own, own_errors) in enumerate(zip(estimates, errors, strict=True)):
            columns.append(GridColumn(str(position + 1), [numbers.number(value) for value in own[:shown]]))
            columns.append(GridColumn("", [f"({numbers.number(value, 2)})" for value in own_errors[:shown]], left=True))
        legend = ["components() gives the correlations too"] if shown < len(names) else []
        return grid_of_columns(columns, "Components, with standard errors", legend)

    def describe(self) -> Description:
        header = []
        if self.row_counts.nobs != self.nobs:
            header.append(f"The observations are cases, which are counted in {counted(self.row_counts.nobs, 'row')}")
        if self.count > 1:
            alike = f", with equal {'co' * (len(self.responses) > 1)}variances" if self.function.equal_variances else ""
            header.append(f"Components are numbered by rising mean of {self.responses[0]}{alike}")
        sections = [self._components_grid()]
        if len(self.by_count) > 1:
            table = self.bic_table.assign(**{"": np.where(self.by_count[:, 0] == self.count, "chosen", "")})
            sections.insert(0, frame_grid(table.rename(index="k = {}".format), "Number of components"))
        loglik, aic, bic = (numbers.number(value, LOGLIK_DIGITS) for value in (self.loglik, self.aic, self.bic))
        footer = [f"Log-likelihood: {loglik} on {self.parameter_count} parameters", f"AIC: {aic}, BIC: {bic}"]
        if self.count > 1:
            tried, reached, _ = self.start_counts
            footer.append(f"This maximum was reached from {reached} of {counted(tried, 'start')}")
        return Description(header=header, sections=sections, footer=footer)

    def statistics(self) -> dict[str, float]:
        """`sigma` is the standard deviation within the components, pooled by their shares, of a single response."""
        sds = self.function.sds
        pooled = math.hypot(*sds[:, 0] * np.sqrt(self.function.components.shares)) if sds.shape[1] == 1 else math.nan
        return {"k": self.count, "sigma": pooled}

    def own_rows(self) -> Mapping[str, str]:
        return {"Shares": ", ".join(f"{share:.2f}" for share in self.function.components.shares)}

    @property
    def plots(self) -> Sequence[Plot]:
        return (mixture_plots.components, mixture_plots.memberships, mixture_plots.quantile_qq)

    # Means, densities and simulation.

    def of_component(self, component: int | None) -> Self:
        """Return the result for predicting one component's mean in place of the mixture's. It is not for saving."""
        check_choice("component", component, (None, *range(1, self.count + 1)))
        return self if component is None else self.changed(function=replace(self.function, component=component - 1))

    def outcomes(self, on_link: bool) -> Outcomes:
        functions = [replace(self.function, response=position) for position in range(len(self.responses))]
        quantity = "each response" if self.layout.outputs else self.responses[0]
        remarks = ["Over all components, by their shares"] if self.count > 1 else []
        return Outcomes(functions, SquaredErrors(), quantity, labels=self.layout.outputs, remarks=remarks)

    def predicted(self, on_link: bool) -> Outcomes:
        return self.outcomes(on_link)

    def log_density(self, block: Block) -> Array:
        return self.function.posterior(block).log_density

    def response_sampler(self) -> ResponseSampler:
        design, function = self.rows_in_memory("simulate"), self.function
        if design.weights is not None and not np.isin(design.weights, (0, 1)).all():
            warn([Note("The weights are ignored: each row gets one new observation of weight 1.", "model")])
        warn(chosen_covariance_notes(self))
        means = design.stack(lambda block: function.component_means(block).transpose(2, 0, 1))
        if design.weights is not None:
            means[design.weights == 0] = np.nan
        rows, roots = np.arange(len(means)), function.roots

        def draw(rng: np.random.Generator) -> Array:
            chosen = rng.choice(self.count, len(rows), p=function.components.shares)
            drawn, noise = means[rows, chosen], rng.normal(size=(len(rows), len(self.responses)))
            for position, root in enumerate(roots):
                drawn[chosen == position] += noise[chosen == position] @ root.T
            return function.by_row(drawn.T)

        return draw

    # Tests.

    @lazy
    def refits(self) -> LikelihoodRefits:
        rows, model = self.rows("a likelihood ratio or a profile"), self.model
        assert self.maximum is not None and isinstance(rows, FrameDesign)
        return mixture_tests.MixtureRefits(
            rows=rows, maximum=self.maximum, concave=False, function=self.function, starts=model.starts, seed=model.seed
        )

    def can_test_with(self, other: Result) -> bool:
        """A linear model is a mixture of one component, and is taken here to be told why there is no test."""
        is_linear = type(each_response(other)[0].function) is LinearFunction and isinstance(other, HasNormalNoise)
        return isinstance(other, MixtureResult) or is_linear

    def nested_table(self, results: Sequence[Result], kind: str | None) -> NestedTable:
        return mixture_tests.nested_table(results, kind)
