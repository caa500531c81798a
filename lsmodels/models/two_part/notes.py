"""What is said of a zero-inflated or hurdle fit that is not an ordinary maximum, or rests on little."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array, counted, joined, lazy
from lsmodels.design.in_memory import FrameDesign
from lsmodels.fit.contract.layout import Layout
from lsmodels.models.glm.response import EVENTS_PER_SLOPE
from lsmodels.models.glm.theta import least_liberal_test
from lsmodels.models.likelihood.result import ending_notes
from lsmodels.models.separation import DROP_OR_MERGE, meaningless_estimates
from lsmodels.models.two_part.function import TwoPartFunction
from lsmodels.notes import Note
from lsmodels.report import numbers
from lsmodels.solvers.likelihood.coordinates import Basis
from lsmodels.solvers.likelihood.newton import Ending
from lsmodels.solvers.zeros.limits import VANISHED
from lsmodels.solvers.zeros.processes import COUNT, ZERO, Inflation
from lsmodels.solvers.zeros.search import TwoPartMaximum

# Inflation is weak if twice its gain in log-likelihood is under this for each coefficient of the zero part. Chance
# alone gives 1 to 3 for each, and in simulations the tests of those coefficients hold their level from here on.
WEAK_RATIO = 10.0
RIVAL_GAP = 3.0  # a peak whose log-likelihood is this near would be within the 95% region of two coefficients
LOGLIK_DIGITS = 6


class _Part(NamedTuple):
    """Some coefficients of one part, as a note names them."""

    names: list[str]
    terms: list[str]  # without the intercept, and without the part's prefix

    def beside(self, other: "_Part") -> "_Part":
        return _Part(self.names + other.names, list(dict.fromkeys(self.terms + other.terms)))

    @property
    def by_terms(self) -> str:
        return f" by {joined(self.terms)}" if self.terms else ""

    @property
    def meaningless(self) -> str:
        return meaningless_estimates(self.names, "infinite" if len(self.names) == 1 else "infinite or undetermined")


@dataclass(frozen=True, eq=False)
class Examination:
    """A fit that has just been made, with the means to say what is unusual about it."""

    design: FrameDesign
    layout: Layout
    function: TwoPartFunction
    found: TwoPartMaximum

    def notes(self) -> list[Note]:
        notes = [
            *self._only_zeros(),
            *self._infinite_theta(),
            *self._ending(),
            *self._higher_cut(),
            *self._other_peaks(),
        ]
        if any(note.about_tests for note in notes):
            return notes
        return notes + (self._scarce_information() or self._rough_theta())

    @property
    def _is_inflated(self) -> bool:
        return isinstance(self.function.process, Inflation)

    @lazy
    def _weights(self) -> Array:
        return np.ones(len(self.design.y)) if self.design.weights is None else self.design.weights

    @lazy
    def _rows(self) -> tuple[Array, Array, Array]:
        """The response, the count part's predictor and the zero part's chance, in the rows that have a weight."""
        function, used = self.function, self._weights > 0
        eta, zeta = self.design.stack(lambda block: np.column_stack(function.parts(block)))[used].T
        return self.design.y[used], eta, function.process.link.inverse(zeta).mu

    def _in_part(self, columns: Array, part: int) -> Array:
        own: Array = columns[(columns < self.function.count_width) == (part == COUNT)]
        return own[own < self.layout.size]

    def _named(self, columns: Array, part: int) -> _Part:
        own = self._in_part(columns, part)
        terms = [term for term in self.design.recipe.terms if term.variables and np.isin(term.columns, own).any()]
        return _Part(self.layout.names_at(own), [term.label for term in terms])

    def _only_zeros(self) -> list[Note]:
        """Return a note on the coefficients of a hurdle's count part that only rows with a zero could have told."""
        aliased = self._in_part(np.flatnonzero(~self.layout.estimable), COUNT)
        if self._is_inflated or not len(aliased):
            return []
        columns = np.arange(self.function.count_width)
        kept = Basis.of(self.design, columns, intercept=self.design.recipe.intercept).coordinates.kept
        lost = self._named(np.intersect1d(aliased, kept), COUNT)
        if not lost.names:
            return []
        return [
            Note(
                "The count part is fitted to the positive counts alone, and those say nothing of "
                f"{joined(lost.names)}, as when a level of {joined(lost.terms, last='or') or 'a factor'} has only "
                "zeros; merge it with another."
            )
        ]

    def _infinite_theta(self) -> list[Note]:
        if self.found.reported is self.found.maximum:
            return []
        text = (
            "The counts are no more dispersed than Poisson ones, so the estimate of theta is infinite, and the fit is "
            'that of family="poisson", except that the AIC counts theta.'
        )
        return [Note(text)]

    def _ending(self) -> list[Note]:
        """Return a note for each cause of estimates that run off, or else the general one."""
        reported, names = self.found.reported, [*self.layout.names, "theta"]
        if reported.ending is not Ending.RUNNING_OFF:
            return ending_notes(reported, names)
        undetermined = reported.undetermined
        count, zero = self._named(undetermined, COUNT), self._named(undetermined, ZERO)
        y, eta, chance = self._rows
        is_vanished = np.exp(eta) * (1 + 1 / self.function.theta) < VANISHED
        if self._is_inflated and count.names:
            is_empty = is_vanished | (chance > 1 - VANISHED)
            of_zeros = self._certain_zeros(zero, y[~is_empty], chance[~is_empty])
            of_counts = self._empty_rows(count if of_zeros else count.beside(zero), int(is_empty.sum()))
            is_explained = bool(of_counts)
        else:
            of_zeros = self._certain_zeros(zero, y, chance)
            of_counts = self._vanished_theta(count) or self._only_ones(count, int(np.sum(is_vanished & (y > 0))))
            is_explained = bool(of_counts) == bool(count.names) and bool(of_zeros) == bool(zero.names)
        if self.layout.size in undetermined and not self.function.theta < VANISHED:
            is_explained = False
        return [*of_counts, *of_zeros, *([] if is_explained else ending_notes(reported, names))]

    def _vanished_theta(self, count: _Part) -> list[Note]:
        if not (count.names and self.function.theta < VANISHED):
            return []
        text = (
            "The positive counts have more ones and a longer tail than any truncated negative binomial, so theta runs "
            f"to 0, which is the logarithmic series distribution. {count.meaningless}. The same holds for theta. The "
            "other coefficients, the predictions of the mean and the log-likelihood are those of that limit."
        )
        return [Note(text, "convergence")]

    def _empty_rows(self, both: _Part, rows: int) -> list[Note]:
        if not rows:
            return []
        text = (
            f"Separation{both.by_terms}: the mean runs to 0 in {counted(rows, 'row')}, as when a level or a range has "
            f"only zeros. {both.meaningless}; {DROP_OR_MERGE}."
        )
        return [Note(text, "separation", about_tests=True)]

    def _only_ones(self, count: _Part, rows: int) -> list[Note]:
        if not (count.names and rows):
            return []
        text = (
            f"Separation in the count part{count.by_terms}: its mean runs to 0 in {counted(rows, 'row')}, as when all "
            f"the positive counts of a level or a range are 1. {count.meaningless}; {DROP_OR_MERGE}."
        )
        return [Note(text, "separation", about_tests=True)]

    def _certain_zeros(self, zero: _Part, y: Array, chance: Array) -> list[Note]:
        """Return a note on those of some rows in which the zero part's chance has run to 0 or to 1."""
        never, always = int(np.sum(chance < VANISHED)), int(np.sum(chance > 1 - VANISHED))
        if not (zero.names and (never or always)):
            return []
        if self._is_inflated and never == len(y):
            text = (
                f"There are no excess zeros: the chance of a structural zero runs to 0. {zero.meaningless}. The count "
                "part is that of ls.glm with the same family, so use ls.glm instead."
            )
        elif not self._is_inflated and y.all():
            text = (
                f"There are no zeros, so the chance of a positive count runs to 1. {zero.meaningless}. The count part "
                "is still right, as a model of counts that can't be zero."
            )
        else:
            ends = [f"to {end} in {counted(rows, 'row')}" for end, rows in ((0, never), (1, always)) if rows]
            event, causes = "a positive count", {"only zeros": never, "no zeros": always}
            if self._is_inflated:
                event, causes = (
                    "a structural zero",
                    {"no more zeros than the counts explain": never, "only zeros": always},
                )
            text = (
                f"Separation in the zero part{zero.by_terms}: the chance of {event} runs {' and '.join(ends)}, as when "
                f"a level or a range has {', or '.join(cause for cause, rows in causes.items() if rows)}. "
                f"{zero.meaningless}. Other p-values may be too small; after the | in the formula, {DROP_OR_MERGE}."
            )
        return [Note(text, "separation", about_tests=True)]

    def _higher_cut(self) -> list[Note]:
        if math.isnan(self.found.cut_loglik):
            return []
        text = (
            f"The log-likelihood rises further, to {numbers.number(self.found.cut_loglik, LOGLIK_DIGITS)}, if the zero "
            "part becomes a step that cuts off some zeros at the edge of the data. Such a step has no finite "
            "estimates, so the fit is the highest of the other maxima. But the zero part rests on few rows, and its "
            "p-values may be too small; give it fewer terms."
        )
        return [Note(text, "model", about_tests=True)]

    def _other_peaks(self) -> list[Note]:
        """Return a note if another peak is nearly as high, or is the one that other programs are likely to find."""
        best, peaks, usual = self.found.maximum.loglik, self.found.lower_peaks, self.found.usual_loglik
        is_close = bool(peaks) and peaks[0] > best - RIVAL_GAP
        if not (is_close or (peaks and usual <= peaks[0])):
            return []
        highest, other = (numbers.number(value, LOGLIK_DIGITS) for value in (best, peaks[0] if is_close else usual))
        text = f"The likelihood has several maxima, and the fit is the highest that was found, at {highest}. "
        if is_close:
            text += f"Another is at {other}, so the data hardly tells them apart, and p-values may be too small"
        else:
            text += f"The customary start, which R uses, leads to one at {other}"
        return [Note(f"{text}; look for miscoded rows, or simplify the zero part.", "model", about_tests=is_close)]

    def _slopes(self, part: int) -> int:
        terms = self.design.recipe.terms_of_part(part)
        return sum(len(self.layout.among_kept(term.columns)) for term in terms if term.variables)

    def _scarce_information(self) -> list[Note]:
        """Return a note if either part rests on too little for the large-sample theory behind its tests."""
        y, _, chance = self._rows
        weights, slopes = self._weights[self._weights > 0], self._slopes(ZERO)
        ratio = 2 * (self.found.maximum.loglik - self.found.plain_loglik)
        if slopes and ratio < WEAK_RATIO * len(self._in_part(self.layout.kept, ZERO)):
            text = (
                f"There is little sign of excess zeros for {counted(slopes, 'slope')} to explain. Without excess zeros "
                "the zero part has no meaning, so p-values may be too small, above all in the zero part. Compare the "
                'aic with that of ls.glm, and of a zero part that is just "| 1".'
            )
            return [Note(text, about_tests=True)]
        events = (
            (ZERO, "zero", min(weights @ chance, weights @ (1 - chance)), "case", "of the rarer outcome"),
            (COUNT, "count", weights @ (y > 1), "count", "above 1"),
        )
        for part, name, number, noun, which in events:
            if number < EVENTS_PER_SLOPE * self._slopes(part):
                found, of_part = counted(math.floor(number + 0.5), noun), counted(self._slopes(part), "slope")
                scarcity = f"{found} {which} for {of_part} of the {name} part"
                text = f"With only {scarcity}, p-values may be too small; check with ls.bootstrap."
                return [Note(text, about_tests=True)]
        return []

    def _rough_theta(self) -> list[Note]:
        """Return a note if θ is estimated from so few counts that it comes out too large, as a variance too small."""
        positive, rank = float(self._weights @ (self.design.y > 0)), len(self._in_part(self.layout.kept, COUNT))
        restrictions = least_liberal_test(positive, rank)
        if len(self.found.maximum.working) == self.layout.rank or not (restrictions and self._slopes(COUNT)):
            return []
        tests = "tests" if restrictions == 1 else f"joint tests of {restrictions} or more coefficients"
        text = (
            f"Theta is estimated from only {counted(round(positive), 'positive count')} for "
            f"{counted(rank, 'coefficient')}, which makes it too large. In {tests}, p-values may be too small; check "
            "with ls.bootstrap."
        )
        return [Note(text, about_tests=True, least_restrictions=restrictions)]
