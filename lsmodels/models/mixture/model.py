"""The model of `ls.mixture`: the search for each number of components, and the choice among those."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array, agree, counted, joined, listing, progress
from lsmodels.design.in_memory import FrameDesign
from lsmodels.errors import DataError, FitError
from lsmodels.fit.contract.model import require_dense
from lsmodels.models.mixture.function import MixtureErrors, MixtureMean
from lsmodels.models.mixture.notes import ComponentChecks, flaws_text, remedies, search_notes
from lsmodels.models.mixture.options import MixtureOptions
from lsmodels.models.mixture.problem import MixtureProblem, mixture_solution
from lsmodels.models.mixture.result import MixtureResult, coefficient_names, response_names
from lsmodels.notes import Note
from lsmodels.solvers.mixture.components import Components
from lsmodels.solvers.mixture.search import Findings, MixturePeak, MixtureSearch
from lsmodels.storage.declaration import stored

WHOLE_TOLERANCE = 1e-9  # relative; a weight that was computed, as from a share and a total, is still a whole number


class _Tried(NamedTuple):
    """The search for one number of components."""

    search: MixtureSearch
    found: Findings
    failure: str = ""  # why it gave no fit


@stored("Mixture")
@dataclass(frozen=True, eq=False)
class Mixture(MixtureOptions[MixtureResult]):
    def following(self, fitted: MixtureMean) -> "Mixture":
        return _Following(fitted.components.count, self.starts, self.seed, self.equal_variances, fitted=fitted)

    def estimate(self, design: FrameDesign) -> MixtureResult:
        problem = self._problem(design)
        tried = [self._try(problem, count) for count in progress(self.counts, "values of k")]
        logliks = [math.nan if each.found.best is None else problem.loglik(each.found.best) for each in tried]
        by_count = np.column_stack([self.counts, [each.search.free.size for each in tried], logliks])
        bics = by_count[:, 1] * math.log(problem.em.rows.weight) - 2 * by_count[:, 2]
        if np.isnan(bics).all():
            raise FitError(f"there is no mixture of {counted(self.counts[0], 'component')}: {tried[0].failure}")
        search, found, _ = tried[int(np.nanargmin(bics))]
        assert found.best is not None
        checks = ComponentChecks(problem, search, found.best, response_names(design.recipe))
        notes = [
            *self._choice_notes(tried, search.count),
            *search_notes(problem, found),
            *checks.notes(compare_with_fewer=search.count - 1 not in self.counts),
        ]
        return self._result(problem, search, found, by_count, notes)

    def _problem(self, design: FrameDesign) -> MixtureProblem:
        """Return the problem, or refuse a response that no mixture of normal distributions can describe."""
        response, names = design.recipe.response, response_names(design.recipe)
        if response.levels is not None:
            raise DataError(
                f"a mixture of normal distributions needs a numeric response, and {response.label} has only two "
                "values; for classes that are known use ls.logit or ls.lda"
            )
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            raise DataError(
                f"more than one response is called {joined(repeated)}; name them, as in cbind(a = y, b = y)"
            )
        require_dense(design, self.name)
        problem = MixtureProblem.of(design, equal_variances=self.equal_variances)
        if (exact := problem.em.without_variance(problem.start_from(np.ones((1, len(problem.em.rows)))))[0]).any():
            by = "the predictors and the responses before it" if exact.argmax() else "the predictors"
            raise FitError(
                f"{names[exact.argmax()]} is constant or fitted exactly by {by}, so it has no variance to divide among "
                "components; use more rows, fewer terms, or leave that response out"
            )
        return problem

    def _try(self, problem: MixtureProblem, count: int) -> _Tried:
        search = MixtureSearch(problem.em, count, self.seed)
        if (needed := search.least_rows) > len(problem.em.rows):
            failure = f"it takes at least {needed:,} rows, and there are {len(problem.em.rows):,}; use a smaller k"
            return _Tried(search, Findings(None, 0, 0, ()), failure)
        found = self._search(problem, search)
        if found.best is not None:
            return _Tried(search, found)
        every = agree(found.starts, "the only start", f"all {found.starts} starts")
        failure = f"{every} had to be set aside: {flaws_text(problem, found.flaws)}; {remedies(problem)}"
        return _Tried(search, found, failure)

    def _search(self, problem: MixtureProblem, search: MixtureSearch) -> Findings:
        return search.run(self.starts)

    def _choice_notes(self, tried: Sequence[_Tried], chosen: int) -> Iterator[Note]:
        if failed := [each for each in tried if each.failure]:
            counts = listing([str(each.search.count) for each in failed])
            text = f"There is no fit with k = {counts}. With k = {failed[0].search.count}, {failed[0].failure}."
            unopposed = not any(each.search.count > chosen and not each.failure for each in tried)
            yield Note(text, "model" if unopposed else None)  # the choice then says nothing against a larger k
        if len(tried) > 1 and chosen == self.counts[-1]:
            yield Note(f"The BIC is least at the largest k that was tried, {chosen}, so a larger one may do better.")

    def _result(
        self, problem: MixtureProblem, search: MixtureSearch, found: Findings, by_count: Array, notes: list[Note]
    ) -> MixtureResult:
        design, cases, peak = problem.design, problem.em.rows.weight, found.best
        assert isinstance(peak, MixturePeak)
        function, maximum = problem.function(peak.components), problem.maximum(search, peak)
        weights = problem.em.rows.weights
        whole = bool((np.abs(weights - weights.round()) <= WHOLE_TOLERANCE * weights).all())
        if not whole:
            text = (
                f"The weights aren't whole numbers, yet the BIC and the default standard errors take them for "
                f'{cases:,.6g} cases. For sampling weights, divide them by their mean and use with_vcov("HC0").'
            )
            notes.append(Note(text))
        return MixtureResult(
            model=Mixture(self.k, self.starts, self.seed, self.equal_variances),
            design=design,
            recipe=design.recipe,
            row_counts=design.row_counts,
            names=coefficient_names(design.recipe, search.count),
            solution=mixture_solution(maximum, function, max(round(cases), 1)),
            function=function,
            error_model=MixtureErrors(),
            deviance=-2 * problem.loglik(peak),
            converged=maximum.converged,
            notes=tuple(notes),
            maximum=maximum,
            cases=cases,
            row_copies=round(cases) if whole and design.weights is not None else None,
            start_counts=(found.starts, found.reached_best, len(found.flaws)),
            by_count=by_count,
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class _Following(Mixture):
    """A refit starts from the fit, and its components take the labels of those whose rows they share most.

    Ordering each refit by its own means would swap the labels of components whose means are close.
    """

    fitted: MixtureMean

    def estimate(self, design: FrameDesign) -> MixtureResult:
        problem = self._problem(design)
        search, found, failure = self._try(problem, self.counts[0])
        if found.best is None:
            raise FitError(failure)
        by_count = np.array([[search.count, search.free.size, problem.loglik(found.best)]])
        return self._result(problem, search, found, by_count, [])

    def _search(self, problem: MixtureProblem, search: MixtureSearch) -> Findings:
        memberships = problem.memberships_by(self.fitted)
        arrange = partial(_matched, problem, memberships)
        found = search.run(0, [problem.start_from(memberships)], arrange)
        return search.run(self.starts, arrange=arrange) if found.best is None else found


def _matched(problem: MixtureProblem, memberships: Array, components: Components) -> Array:
    """Return the order in which the components agree best with these memberships."""
    from scipy.optimize import linear_sum_assignment

    rows = problem.em.rows
    agreement = np.nan_to_num((memberships * rows.weights) @ components.posterior_of(rows).memberships.T)
    order: Array = linear_sum_assignment(agreement, maximize=True)[1]
    return order
