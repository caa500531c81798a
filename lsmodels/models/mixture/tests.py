"""Likelihood-ratio tests of a mixture. They hold between models with the same number of components, and only there."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lsmodels.common import Array
from lsmodels.design.in_memory import FrameDesign
from lsmodels.design.interface import InMemoryDesign
from lsmodels.errors import FitError
from lsmodels.fit import nested_tests
from lsmodels.fit.contract.abilities import NestedTable
from lsmodels.fit.contract.result import Result
from lsmodels.models.likelihood.refits import LikelihoodRefits, Submodel
from lsmodels.models.mixture.function import MixtureMean
from lsmodels.models.mixture.problem import MixtureProblem, origins_by_coefficient
from lsmodels.notes import Note, warn
from lsmodels.solvers.factorisation import vector_norm
from lsmodels.solvers.linear.solve import solve_linear
from lsmodels.solvers.mixture.search import MixtureSearch
from lsmodels.solvers.rows import ArrayRows

SPAN_TOLERANCE = 1e-7  # of a predictor's size, that a design may leave of it and still span it; R's, for rank
SAME_HEIGHT = 1e-4  # log-likelihoods that differ by less belong to one maximum

NO_TEST_OF_K = (
    "there is no chi-squared test between numbers of components: the smaller model is the larger one with a share of 0 "
    "or with two components alike, so some parameters have no meaning under it, and the likelihood ratio is much "
    "larger than chi-squared. Compare by BIC, as ls.mixture(..., k=range(1, 5)) does, or by ls.cross_validate; for a "
    "p-value, refit both models to responses from the smaller one's simulate()"
)
LOWER_PEAK = (
    "A larger fit has a lower likelihood than a smaller one, so it is not at its highest maximum, and its test is "
    "wrong; fit it again with more starts."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class MixtureRefits(LikelihoodRefits):
    """Smaller mixtures with the same number of components.

    A model without some term has maxima of its own, so it gets a whole search. A hypothesis about one component has a
    meaning only near the fit, where the components keep their labels, so that refit climbs from the fit alone.
    """

    rows: FrameDesign
    function: MixtureMean
    starts: int
    seed: int

    def on_columns(self, columns: Array) -> Submodel:
        """Every component and response has the same columns, so the first of them tell the model."""
        columns = columns[columns < self.function.free.width].astype(np.intp)
        if (key := columns.tobytes()) not in self._by_columns:
            self._by_columns[key] = self._searched(columns)
        return self._by_columns[key]

    def _searched(self, columns: Array) -> Submodel:
        """Return the model with its log-likelihood measured from the fit's."""
        function, free = self.function, self.function.free
        if len(columns) == free.width:
            return Submodel(self.loglik, len(self.maximum.working))
        with np.errstate(all="ignore"):
            problem = MixtureProblem.of(self.rows, equal_variances=function.equal_variances, columns=columns)
            search = MixtureSearch(problem.em, free.count, self.seed)
            peak = search.run(self.starts, [problem.start_from(problem.memberships_by(function))]).best
        if peak is None or not peak.climb.at_supremum:
            return Submodel(math.nan, search.free.size)
        in_the_fits_units = problem.loglik(peak) + problem.em.rows.weight * float(np.log(function.scales).sum())
        return Submodel(in_the_fits_units, search.free.size)

    def ratio(self, rows: Array, values: Array) -> float:
        coordinates = self.maximum.likelihood.coordinates
        origins = np.zeros(coordinates.size)
        origins[: self.function.free.coef_count] = origins_by_coefficient(self.function)
        rows = np.pad(rows, ((0, 0), (0, coordinates.rank - rows.shape[1])))
        return super().ratio(rows, values - rows @ origins[coordinates.kept])


def nested_table(results: Sequence[Result], kind: str | None) -> NestedTable:
    """Test each fit against the one before it, which may have fewer terms, or equal variances."""
    functions = [result.function for result in results if isinstance(result.function, MixtureMean)]
    counts = {function.components.count for function in functions}
    if len(counts) > 1 or (len(functions) < len(results) and counts != {1}):
        raise FitError(NO_TEST_OF_K)
    if len(functions) < len(results):
        raise FitError("a mixture with k=1 is a linear model; to test between them fit both with ls.lm")
    strangers = [
        Note(f"{small.heading} is not nested in {large.heading}, so the test between them means nothing.", "model")
        for small, large in itertools.pairwise(results)
        if not _is_nested(small, large)
    ]
    warn(strangers)
    doubts = [note.text for note in strangers]
    if any(result.chosen_covariance is not None for result in results):
        if len({function.equal_variances for function in functions}) > 1:
            raise FitError(
                "after with_vcov the tests are Wald's, which can't test equal_variances; compare the fits as they "
                "were before with_vcov"
            )
        return nested_tests.by_wald(results, kind)._replace(doubts=doubts)
    table = nested_tests.by_likelihood_ratio(results, kind)
    if not strangers and (np.diff(table.columns["loglik"]) < -SAME_HEIGHT).any():
        doubts.append(LOWER_PEAK)
    return table._replace(doubts=doubts)


def _is_nested(small: Result, large: Result) -> bool:
    """Return whether the larger model can give the smaller fit's components; True where that can't be checked."""
    inner, outer = small.function, large.function
    assert isinstance(inner, MixtureMean) and isinstance(outer, MixtureMean)
    if outer.equal_variances and not inner.equal_variances and inner.components.count > 1:
        return False
    if not (isinstance(small.design, InMemoryDesign) and isinstance(large.design, InMemoryDesign)):
        return True
    block = large.design.whole()
    for means in inner.component_means(small.design.whole()).reshape(-1, len(block.y)):
        left = solve_linear(ArrayRows(block.x, means, block.weights, block.offset), len(means)).solution
        if not left.residual_norm <= SPAN_TOLERANCE * max(left.response_norm, vector_norm(means)):
            return False
    return True
