"""What must be said of a mixture: of its search, of components that aren't really there, and of its tests."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from lsmodels.common import Array, agree, counted, joined, lazy, listing
from lsmodels.models.glm.theta import least_liberal_test
from lsmodels.models.mixture.problem import MixtureProblem
from lsmodels.notes import Note
from lsmodels.report import numbers
from lsmodels.solvers.likelihood.newton import Ending
from lsmodels.solvers.mixture.components import residuals_from
from lsmodels.solvers.mixture.flaws import Flaw, FlawKind, narrowness, sizes_of
from lsmodels.solvers.mixture.search import Findings, MixturePeak, MixtureSearch
from lsmodels.solvers.sampling import systematic_sample

ALIKE = 0.02  # two components coincide if the logarithm of the ratio of their densities varies by less over the rows
NEAR_SPIKE = 1e3  # times narrower than the average component; real groups seldom differ so much
MANY_ROWS = 0.25  # of all; a collapse on more is a feature of the data, and no mishap of one start
MOST_ROWS_NAMED = 4
GRID_ROWS = 2_000  # in which to look for the step that a response was rounded to
HEAP = 0.75  # steps; with a smaller standard deviation, nearly all of a component lies on three values
CLEARLY = 0.9  # a row with such a membership is the component's own
LACKING_SHARE = 0.1  # of the rows of its own that a component should have in a level, by its share of all rows

# Wald tests hold their level only where both of these are met. They come from tests/mixture_scenarios.py.
MOST_SMALL_SAMPLE_LEVEL = 0.066  # of a 5% test in the smallest component, had its rows been known
LEAST_CLEAR_ROWS = 30.0  # the smallest component's rows, times the least share of information that the overlap leaves
NORMAL_95 = 1.959964

_WHAT_HAPPENED = {
    FlawKind.COLLAPSED: "a variance collapsed to zero",
    FlawKind.SPURIOUS: "a narrow component fitted a few rows that are in line by chance",
    FlawKind.EMPTY: "a component was left with too few rows to determine it",
}


def flaws_text(problem: MixtureProblem, flaws: Sequence[Flaw]) -> str:
    """Return why starts were set aside, with the rows of the component at fault in the first of each sort."""
    design, parts = problem.design, []
    index = design.index if design.weights is None else design.index[design.weights > 0]
    for kind, count in Counter(flaw.kind for flaw in flaws).most_common():
        rows = next(flaw.rows for flaw in flaws if flaw.kind is kind)
        labels = listing([repr(label) for label in index[rows[:MOST_ROWS_NAMED]].tolist()])
        more = f" and {len(rows) - MOST_ROWS_NAMED:,} more" if len(rows) > MOST_ROWS_NAMED else ""
        where = f" (as on {agree(rows, 'row')} {labels}{more})" if len(rows) else ""
        parts.append(f"in {count} of them {_WHAT_HAPPENED[kind]}{where}")
    return "; ".join(parts)


def remedies(problem: MixtureProblem) -> str:
    equal = "" if problem.em.equal_variances else ", or equal_variances=True"
    return f"look for outliers and tied values, and try a smaller k{equal}"


def search_notes(problem: MixtureProblem, found: Findings) -> Iterator[Note]:
    """Say how many starts were set aside, and if the best maximum may not be the highest."""
    if found.flaws:
        why = flaws_text(problem, found.flaws)
        text = f"{len(found.flaws)} of {counted(found.starts, 'start')} had to be set aside: {why}."
        on_many_rows = any(len(flaw.rows) > MANY_ROWS * len(problem.em.rows) for flaw in found.flaws)
        if 2 * len(found.flaws) < found.starts and not on_many_rows:
            yield Note(text)
        else:
            yield Note(f"{text} The fit is the best of the rest; {remedies(problem)}.", "model")
    if found.reached_best == 1 and found.best is not None and found.best.components.count > 1:
        text = (
            f"Only 1 of {counted(found.starts, 'start')} reached this maximum, so a higher one may exist; try more "
            "with starts=."
        )
        yield Note(text, "model" if found.starts > 1 else None)


@dataclass(frozen=True, eq=False)
class ComponentChecks:
    """The checks of a peak that has no flaw."""

    problem: MixtureProblem
    search: MixtureSearch
    peak: MixturePeak
    responses: Sequence[str]

    @lazy
    def memberships(self) -> Array:
        return self.peak.components.posterior_of(self.problem.em.rows).memberships

    def notes(self, *, compare_with_fewer: bool) -> Iterator[Note]:
        if (ending := self._ending_note()) is not None:
            yield ending
            return
        if self.search.count > 1:
            if compare_with_fewer and self._fewer_would_do():
                text = (
                    f"A mixture of {counted(self.search.count - 1, 'component')} has a lower BIC. If there are no more "
                    "than that, these components are arbitrary, and p-values may be too small; let "
                    f"k=range(1, {self.search.count + 1}) choose."
                )
                yield Note(text, "model", about_tests=True)
            yield from self._spikes()
            yield from self._rounding()
            yield from self._lacking_levels()
        yield from self._level_of_tests()

    def _ending_note(self) -> Note | None:
        rows, components = self.problem.em.rows, self.peak.components
        if self.peak.climb.ending is Ending.CONVERGED:
            return None
        logs = components.joint_log_densities(residuals_from(components.coef, rows))
        pairs = itertools.combinations(range(components.count), 2)
        if alike := [f"{a + 1} and {b + 1}" for a, b in pairs if (logs[a] - logs[b]).std() < ALIKE]:
            text = (
                f"Components {listing(alike)} coincide, so their shares are undetermined and their standard errors "
                "mean nothing; use a smaller k."
            )
        else:
            text = (
                "The fit did not converge: the likelihood is flat or still rising in some direction, and the standard "
                "errors mean nothing; try a smaller k, and look for responses that the others or the predictors all "
                "but determine."
            )
        return Note(text, "convergence", about_tests=True)

    def _fewer_would_do(self) -> bool:
        """Return whether leaving out one component, and refitting the others, is seen to lower the BIC."""
        search, components = self.search, self.peak.components
        fewer = search.with_one_fewer()
        allowance = (search.free.size - fewer.free.size) * math.log(search.em.rows.weight) / 2
        starts = [components.without(position) for position in range(search.count if fewer.count > 1 else 1)]
        return fewer.reaches(self.peak.climb.loglik - allowance, starts)

    def _spikes(self) -> Iterator[Note]:
        factors = narrowness(self.peak.components)[:, 0]
        for position in np.flatnonzero(factors > NEAR_SPIKE):
            text = (
                f"Component {position + 1} is {numbers.number(factors[position], 2)} times narrower than the "
                "components are on average; look for rows that are ties or exact copies but for rounding, and for wild "
                "rows in the other components."
            )
            yield Note(text, "model")

    def _rounding(self) -> Iterator[Note]:
        """A component narrower than the response's steps is a heap on a few of them."""
        y = self.problem.design.y.reshape(self.problem.design.shape[0], -1)
        sds = np.linalg.norm(self.peak.components.roots, axis=2) * self.problem.units.y_scales
        for name, values, own in zip(self.responses, y[systematic_sample(len(y), GRID_ROWS)].T, sds.T, strict=True):
            steps = np.diff(np.unique(values))
            if 0 < len(steps) < len(values) / 2 and own.min() < HEAP * (step := steps.min()):
                text = (
                    f"The values of {name} come in steps of {numbers.number(step)}, more than the standard deviation "
                    f"of component {own.argmin() + 1}, so that component may show only the rounding."
                )
                yield Note(text, "model")

    def _lacking_levels(self) -> Iterator[Note]:
        """Every row has the same shares, so a component is drawn to a level even if none of its rows are its own."""
        design, weights = self.problem.design, self.problem.em.rows.weights
        own = (self.memberships > CLEARLY) * weights
        rates = own.sum(axis=1) / weights.sum()
        stands_apart = rates > self.peak.components.shares / 2
        lacking = []
        for variable in design.recipe.variables:
            if variable.levels is None:
                continue
            codes, labels = design.values[variable.label], variable.levels.labels
            codes = codes if design.weights is None else codes[design.weights > 0]
            totals = np.bincount(codes, weights, len(labels))
            for position in np.flatnonzero(stands_apart):
                is_lacking = np.bincount(codes, own[position], len(labels)) < LACKING_SHARE * rates[position] * totals
                if names := [repr(labels[code]) for code in np.flatnonzero(is_lacking)]:
                    lacking.append(f"component {position + 1} where {variable.label} is {joined(names, 3, 'or')}")
        if lacking:
            text = (
                f"Hardly any rows clearly belong to {'; '.join(lacking[:4])}. The model gives every level the same "
                "shares, so such a component's mean there is borrowed from the others' rows, and p-values may be too "
                "small; merge or drop such levels."
            )
            yield Note(text, "model", about_tests=True)

    def _level_of_tests(self) -> Iterator[Note]:
        rows, components, free = self.problem.em.rows, self.peak.components, self.search.free
        sizes = sizes_of(components, rows)
        smallest = float(sizes.min())
        for_variance, used = (sizes.sum(), free.count * free.width) if free.equal_variances else (smallest, free.width)
        df = for_variance - used
        level = 2 * special.stdtr(df, -NORMAL_95 * math.sqrt(df / for_variance)) if df > 0 else 1.0
        if free.count == 1:
            if level > MOST_SMALL_SAMPLE_LEVEL:
                yield Note("With so few rows p-values may be too small; ls.lm has exact tests.", about_tests=True)
            else:
                yield from _joint_test_notes(for_variance, used)
            return
        known = free.information_if_known(rows, components)
        left = float(linalg.eigvalsh(self.peak.climb.last.sums.information, known, subset_by_index=(0, 0))[0])
        if level > MOST_SMALL_SAMPLE_LEVEL or smallest < LEAST_CLEAR_ROWS:
            why = f"Component {sizes.argmin() + 1} rests on about {counted(round(smallest), 'row')}"
        elif smallest * left < LEAST_CLEAR_ROWS:
            lost = f"{1 - left:.0%}" if left > 0.01 else "over 99%"
            why = f"The components overlap so much that {lost} of the information on some parameters is lost"
        else:
            yield from _joint_test_notes(for_variance, used)
            return
        text = f"{why}, so p-values may be too small and intervals too narrow; likelihood-ratio tests suffer less."
        yield Note(text, about_tests=True)


def _joint_test_notes(rows: float, coefficients: int) -> Iterator[Note]:
    """A variance from so many rows is taken as known, which a test of several coefficients feels before that of one."""
    if restrictions := least_liberal_test(rows, coefficients):
        text = (
            f"A variance rests on about {counted(round(rows), 'row')}, and tests take it as known. In joint tests of "
            f"{restrictions} or more coefficients, p-values may be too small; likelihood-ratio tests suffer less."
        )
        yield Note(text, about_tests=True, least_restrictions=restrictions)
