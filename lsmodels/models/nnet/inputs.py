"""The tests of a net's inputs by term: which rows may be dependent, what the tests cost, and their notes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lsmodels.common import Array, joined, progress
from lsmodels.design.coding import Term
from lsmodels.inference.covariance import Covariance
from lsmodels.inference.hypotheses import Test
from lsmodels.inference.net_inputs import InputScore, InputTests, work_of_a_test
from lsmodels.inference.score import NoiseAssumptions
from lsmodels.solvers.network.function import Network
from lsmodels.solvers.rows import Block
from lsmodels.solvers.threads import ordered_map

# A summary makes the tests if they take a second or two, and `save` if they take under a minute. Both go by the size of
# the problem and not by a clock, so that a fit prints and saves alike on every machine.
QUICK_WORK = 2e10
SAVED_WORK = 5e11
WORK_OF_CALLS = 2e8  # what Python's own time in one test comes to

# Serially dependent rows are tested in batches of consecutive rows, long enough that neighbouring batches share little.
MOST_BATCHES = 20
BATCH_PER_LAG = 3
FEW_GROUPS = 10  # with fewer clusters or batches, even a large effect is seldom found


class TermTests(NamedTuple):
    """A test for each term, in both forms. It is saved as a plain list."""

    as_f: tuple[Test, ...]
    as_chisq: tuple[Test, ...]
    notes: tuple[str, ...]

    def of_kind(self, kind: str) -> tuple[Test, ...]:
        return self.as_f if kind == "F" else self.as_chisq


def work_of_tests(network: Network, rows: int, terms: int) -> float:
    return terms * (WORK_OF_CALLS + work_of_a_test(network, rows))


def allowance(chosen: Covariance | None) -> str:
    """Say what the tests allow for, given the covariance that `with_vcov` chose."""
    if chosen is not None and chosen.clustered and not chosen.lags:
        return "allowing for the clusters"
    if chosen is not None and chosen.lags:
        return "allowing for serial dependence"
    return "allowing for unequal noise"


def noise_of(block: Block, binary: bool, chosen: Covariance | None) -> NoiseAssumptions:
    """Return what the tests may assume, given the covariance that `with_vcov` chose."""
    if chosen is None:
        # As in a binomial glm, the whole weights of a binary response are numbers of observations.
        weights = block.weights
        are_counts = weights is not None and bool((weights % 1 == 0).all() and (weights > 1).any())
        return NoiseAssumptions(binary, binary and are_counts, (), batched=False)
    groupings: tuple[Array, ...] = ()
    if chosen.clustered:
        groupings = tuple(np.unique(codes, return_inverse=True)[1] for codes in block.groups)
    if chosen.lags:
        times = groupings[-1] if chosen.clustered else np.arange(len(block.y))  # a panel's periods, or else the rows
        periods = int(times.max()) + 1
        batches = max(min(MOST_BATCHES, periods // (BATCH_PER_LAG * (chosen.lags + 1))), 2)
        groupings = (times * batches // periods,)
    return NoiseAssumptions(binary, False, groupings, batched=chosen.lags > 0)


def score_terms(tests: InputTests, tested: Sequence[Term], terms: Sequence[Term]) -> InputScore:
    """Score some terms together, given all the other `terms` but the interactions that contain them."""
    first = terms[0].start  # the intercept is no input
    given = [
        term for term in terms if not any(term is tested_term or term.contains(tested_term) for tested_term in tested)
    ]
    others = np.array([column - first for term in given for column in term.columns], dtype=np.intp)
    with np.errstate(all="ignore"):
        return tests.score([term.columns - first for term in tested], others)


def as_test(score: InputScore, kind: str, label: str, noise: NoiseAssumptions) -> Test:
    return replace(score.score.test(kind, label), notes=notes_on([score], [label], noise))


def score_each_term(tests: InputTests, terms: Sequence[Term]) -> TermTests:
    in_order = ordered_map(lambda term: score_terms(tests, [term], terms), terms)
    scores = list(progress(in_order, "tests of inputs", len(terms)))
    labels = [term.label for term in terms]
    as_f, as_chisq = (
        tuple(as_test(score, kind, label, tests.noise) for score, label in zip(scores, labels, strict=True))
        for kind in ("F", "chisq")
    )
    return TermTests(as_f, as_chisq, notes_on(scores, labels, tests.noise))


def notes_on(scores: Sequence[InputScore], labels: Sequence[str], noise: NoiseAssumptions) -> tuple[str, ...]:
    determined, crowded, close = [], [], []
    for score, label in zip(scores, labels, strict=True):
        if score.score.crowded:
            crowded.append(label)
        elif not score.score.df:
            determined.append(label)
        elif score.doubtful:
            close.append(label)
    notes = []
    if determined:
        notes.append(
            f"There is no test of {joined(determined, last='or')}, since an input that the other inputs determine adds "
            "nothing to a net."
        )
    if crowded:
        notes.append(f"There are too few rows to test {joined(crowded)}; use fewer inputs or levels.")
    if close:
        notes.append(
            f"The p-values may be too small for {joined(close)}, which the other inputs nearly determine or follow "
            "along a curve. Test such inputs together by test(), or compare nets with and without them by "
            "ls.cross_validate."
        )
    return (*notes, *notes_on_groups(noise))


def notes_on_groups(noise: NoiseAssumptions) -> tuple[str, ...]:
    notes = []
    if noise.batched:
        notes.append(
            f"Batches of {len(noise.groupings[0]) // int(noise.fewest_groups):,} consecutive rows are taken to be "
            "independent. If the dependence reaches further the p-values may be too small; raise lags."
        )
    if noise.fewest_groups < FEW_GROUPS:
        notes.append(f"The rows form only {noise.fewest_groups} independent groups, so most effects will be missed.")
    return tuple(notes)
