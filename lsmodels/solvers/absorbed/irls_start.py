"""Where the iteration of a GLM with absorbed effects begins.

R's start is a regression on the link of the responses. Under the log link there is a better one. Poisson's equations
for the effects of one factor have a closed form, so the factors can take turns at fitting their own totals (Deming and
Stephan 1940), and the slopes at a Newton step. Such a sweep costs a tenth of a step in all the unknowns. The sweeps go
on while they converge quickly, as they do where the factors are well connected.
"""

import math
from dataclasses import replace

import numpy as np

from lsmodels.common import Array
from lsmodels.solvers.absorbed.irls_elimination import WarmStart
from lsmodels.solvers.absorbed.irls_problem import AbsorbedProblem
from lsmodels.solvers.absorbed.irls_rows import Unknowns
from lsmodels.solvers.absorbed.schur import reciprocals
from lsmodels.solvers.glm import starts
from lsmodels.solvers.glm.descent import TOLERANCE
from lsmodels.solvers.glm.links import Log
from lsmodels.solvers.glm.problem import ImpossibleMean
from lsmodels.solvers.linear.dense import weighted_lengths
from lsmodels.solvers.rows import Block, dense
from lsmodels.solvers.threads import stop_if_cancelled

MOST_SWEPT_COLUMNS = 16  # they exist whole while they are swept
MOST_SWEEPS = 20
SWEEPS_FOR_OTHERS = 3  # under another variance than Poisson's, whose estimates are only near the maximum
SLOW_SWEEP = 0.6  # a sweep that shrinks the changes by less than this is no quicker than Newton's method
CLOSE_ENOUGH = 1e-6  # a change in the predictor from which one Newton step reaches the tolerance
QUICK_SWEEP = 0.25  # sweeps that shrink the changes by this much get there sooner than even that step
SETTLED = 0.01  # after smaller changes of the effects, the information on the slopes is as good as it was
LEAST_SINGULAR = 1e-10  # of the largest, in the cross-products of the scaled columns; a start ignores the rest
LEAST_LEFT = 1e-8  # of a column's length; one that a sweep leaves less of may be absorbed, and starts at zero
SAFE_MOVE = 0.5  # a Newton step that moves no predictor by more than this needs no check that it gains
MOST_HALVINGS = 8


def first_estimates(problem: AbsorbedProblem, slopes: Array | None) -> Array | None:
    """Return values of all the unknowns to start from, if any are found. The user may have given `slopes`."""
    unknowns = problem.rows.unknowns
    if slopes is not None:
        rows = problem.rows.with_columns(np.arange(0), fixed=slopes)
        effects = first_estimates(replace(problem, rows=rows, latest=WarmStart.cold(rows.unknowns)), None)
        if effects is None:
            return None
        effects[: unknowns.level_counts[0]] += unknowns.centre @ slopes
        return np.append(slopes, effects)
    swept = _by_sweeps(problem)
    if swept is not None:
        return swept
    try:
        return problem.regress_plain(starts.rows_from_responses(problem.family))
    except ImpossibleMean:
        return None


def _by_sweeps(problem: AbsorbedProblem) -> Array | None:
    """Return the estimates after some sweeps, or None where those don't apply or fail."""
    family, rows = problem.family, problem.rows
    if rows.factors is None or rows.unknowns.width > MOST_SWEPT_COLUMNS:
        return None
    if not isinstance(family.link, Log) or family.distribution.is_proportion or family.distribution.is_normal:
        return None
    sweeps = _Sweeps(problem)
    previous = math.inf
    for count in range(MOST_SWEEPS if family.traits.canonical else SWEEPS_FOR_OTHERS):
        stop_if_cancelled()
        change = sweeps.fit_effects()
        if not count:
            sweeps.demean()
        change = math.hypot(change, sweeps.fit_slopes(reweigh=change > SETTLED))
        goal = sweeps.negligible_change if change < QUICK_SWEEP * previous else CLOSE_ENOUGH
        if not goal < change < SLOW_SWEEP * previous:
            break
        previous = change if count else math.inf  # the first sweep says nothing of the rate
    tables = np.vstack(sweeps.tables)
    coef = np.append(sweeps.slopes, np.concatenate(sweeps.effects) - tables @ sweeps.slopes)
    if not (np.isfinite(coef).all() and np.isfinite(tables).all()):
        return None
    problem.latest.tables = tables
    return coef


class _Sweeps:
    """The state of the sweeps, on rows in memory. The responses and the means are held times the prior weights."""

    def __init__(self, problem: AbsorbedProblem) -> None:
        unknowns: Unknowns = problem.rows.unknowns
        assert problem.rows.factors is not None

        def pieces(block: Block) -> list[Array]:
            prior = 1.0 if block.weights is None else block.weights
            exposure = np.ones(len(block.y)) if block.offset is None else np.exp(block.offset)
            return [np.vstack([prior * block.y, prior * exposure, (dense(block.x) - unknowns.centre).T])]

        whole = np.hstack(problem.rows.plain.fold(pieces))
        self.y, self.means, self.columns = whole[0], whole[1], whole[2:]  # each column is a row of the last
        self.codes = [codes.astype(np.intp, copy=False) for codes in problem.rows.factors.codes]
        self.totals = [np.bincount(c, self.y, n) for c, n in zip(self.codes, unknowns.level_counts, strict=True)]
        self.effects = [np.zeros(count) for count in unknowns.level_counts]
        self.tables = [np.zeros((count, unknowns.width)) for count in unknowns.level_counts]
        self.slopes, self.scales = np.zeros(unknowns.width), np.zeros(unknowns.width)
        self.information: Array | None = None
        self.total = float(self.y.sum())
        # That of a step within the descent's tolerance, if the deviance is 1 for each row, or for each event.
        self.negligible_change = TOLERANCE * math.sqrt(len(self.y) / max(self.total, len(self.y)))

    def fit_effects(self) -> float:
        """Let each factor in turn fit its totals. Return the root mean square of the changes in the predictor."""
        squares = 0.0
        for codes, totals, effects in zip(self.codes, self.totals, self.effects, strict=True):
            fitted = np.bincount(codes, self.means, len(totals))
            ratios = np.divide(totals, fitted, out=np.ones(len(totals)), where=totals > 0)
            self.means *= ratios.take(codes)
            changes = np.log(ratios)
            effects += changes
            squares += totals @ changes**2
        return math.sqrt(squares / self.total)

    def demean(self) -> None:
        """Take each factor's means out of the columns once, so that a step in the slopes carries the effects along."""
        lengths = weighted_lengths(self.columns.T, self.means)
        for codes, table in zip(self.codes, self.tables, strict=True):
            inverse_weights = reciprocals(np.bincount(codes, self.means, len(table)))
            for position, column in enumerate(self.columns):
                table[:, position] = means = np.bincount(codes, column * self.means, len(table)) * inverse_weights
                column -= means.take(codes)
        left = weighted_lengths(self.columns.T, self.means)
        self.scales = reciprocals(left) * (left > LEAST_LEFT * lengths)
        self.columns *= self.scales[:, None]

    def fit_slopes(self, *, reweigh: bool) -> float:
        """Take as much of a Newton step in the slopes as raises the likelihood. Return its size, as `fit_effects`."""
        if reweigh or self.information is None:
            self.information = np.array([self.columns @ (column * self.means) for column in self.columns])
        score, information = self.columns @ (self.y - self.means), self.information
        if not (len(score) and np.isfinite(information).all()):
            return 0.0
        step = np.linalg.lstsq(information, score, rcond=LEAST_SINGULAR)[0]
        for _ in range(MOST_HALVINGS):
            moves = step @ self.columns
            is_safe = max(moves.max(), -moves.min()) < SAFE_MOVE
            if is_safe or self.y @ moves >= self.means @ np.expm1(moves):
                self.means *= np.exp(moves, out=moves)
                self.slopes += step * self.scales
                return math.sqrt(max(float(score @ step), 0.0) / self.total)
            step /= 2
        return 0.0
