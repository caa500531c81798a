"""Brant's (1990) test of proportional odds, or under another link of parallel slopes.

The model says that every *split* of the classes, into those up to a threshold and those above it, is a binary model
with the same slopes. So each split is fitted by itself, and a Wald test compares their slopes. The fits share their
rows, and so are correlated: for splits j ≤ k, a row's two indicators have the covariance Fⱼ(1 − Fₖ).
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import linalg

from lsmodels.common import Array, agree, counted, joined
from lsmodels.errors import FitError
from lsmodels.fit.contract.abilities import Diagnostic
from lsmodels.fit.contract.layout import Layout
from lsmodels.inference.hypotheses import Test, make_test
from lsmodels.solvers.likelihood.classes import ClassCoding
from lsmodels.solvers.likelihood.coordinates import MOST_COEFFICIENTS
from lsmodels.solvers.likelihood.cumulative import CumulativeLikelihood
from lsmodels.solvers.likelihood.predictors import weighted_products
from lsmodels.solvers.likelihood.problem import with_weight
from lsmodels.solvers.likelihood.solve import Maximum, find_maximum
from lsmodels.solvers.rows import Block, Rows

NAME = "proportional_odds"
MEANING = "the slopes differ between the thresholds"
# With fewer cases than this for each slope, in some class, simulations found the test liberal.
CASES_PER_SLOPE = 5


@dataclass(frozen=True, eq=False)
class SeparateSlopes:
    """The differences of each split's slopes from the first split's, and what is needed to test them.

    Attributes:
        differences: A row for each later split, in working coefficients.
        covariance: That of the differences, row after row.
        to_user: Turns working slopes into the user's, without the aliased ones.
        notes: Which splits were left out, and why the test may not hold.
        obstacle: Why there is no test, if there is none.
    """

    differences: Array
    covariance: Array
    to_user: Array
    notes: Sequence[str] = ()
    obstacle: str = ""

    @staticmethod
    def lacking(obstacle: str) -> "SeparateSlopes":
        return SeparateSlopes(np.zeros((0, 0)), np.zeros((0, 0)), np.zeros((0, 0)), obstacle=obstacle)

    def test(self, slopes: Array) -> Test:
        """Test that the slopes at these positions among the kept ones are the same in all splits."""
        if not len(slopes):
            return make_test(math.nan, 0, math.inf)
        # An orthonormal basis gives the same test, without the conditioning of the user's columns.
        rows = np.kron(np.eye(len(self.differences)), linalg.qr(self.to_user[slopes].T, mode="economic")[0].T)
        distance, covariance = rows @ self.differences.ravel(), rows @ self.covariance @ rows.T
        try:
            statistic = float(distance @ linalg.cho_solve(linalg.cho_factor(covariance), distance))
        except linalg.LinAlgError:
            statistic = math.nan
        return make_test(statistic, len(rows), math.inf)

    def diagnostic(self) -> Diagnostic:
        if self.obstacle:
            return Diagnostic.lacking(NAME, f"There is no test of proportional odds: {self.obstacle}.")
        return Diagnostic.of(NAME, self.test(np.arange(len(self.to_user))), MEANING, self.notes)

    def required(self) -> "SeparateSlopes":
        if self.obstacle:
            raise FitError(f"there is no test of proportional odds: {self.obstacle}")
        return self


def separate_slopes(rows: Rows, maximum: Maximum, layout: Layout) -> SeparateSlopes:
    """Fit each split of the classes of a `polr` fit by itself, and compare those whose estimates are finite."""
    whole = maximum.likelihood
    assert isinstance(whole, CumulativeLikelihood)
    slopes, cuts = whole.slope_count, whole.coding.count - 1
    if cuts < 2 or not slopes:
        return SeparateSlopes.lacking(
            "a model with two classes, or without terms, has no slopes that could differ between thresholds"
        )
    if cuts * (slopes + 1) > MOST_COEFFICIENTS:
        return SeparateSlopes.lacking(f"it would compare {cuts * slopes:,} slopes, which are too many; merge classes")

    def fit_split(cut: int) -> Maximum:
        binary = replace(whole, coding=ClassCoding((whole.coding.positions > cut).astype(np.intp)))
        return find_maximum(rows, binary, [np.append(maximum.working[:slopes], maximum.working[slopes + cut])])

    splits = list(map(fit_split, range(cuts)))
    finite = [split.working for split in splits if split.converged]
    left_out = [name for name, split in zip(layout.names[-cuts:], splits, strict=True) if not split.converged]
    separated = (
        f"the binary {agree(left_out, 'model')} at {joined(left_out)} {agree(left_out, 'has')} infinite estimates, as "
        "when a level has no case on one side"
    )
    if len(finite) < 2:
        return SeparateSlopes.lacking(f"{separated}; merge rare classes or levels, or compare aic with ls.multinom's")

    notes = [f"The test of proportional odds uses only the other thresholds, since {separated}."] if left_out else []
    totals = rows.fold(partial(_cases_by_class, whole.coding))
    if totals.min() < CASES_PER_SLOPE * slopes:
        notes.append(
            f"With only {counted(round(totals.min()), 'case')} of {layout.outputs[totals.argmin()]!r} for "
            f"{counted(slopes, 'slope')}, the p-values of proportional odds may be too small."
        )
    against_first = np.kron(np.eye(len(finite))[1:] - np.eye(len(finite))[0], np.eye(slopes))
    return SeparateSlopes(
        differences=(np.array(finite[1:]) - finite[0])[:, :slopes],
        covariance=against_first @ _joint_covariance(rows, whole, finite) @ against_first.T,
        to_user=whole.coordinates.to_user[:slopes, :slopes],
        notes=notes,
    )


def _cases_by_class(coding: ClassCoding, block: Block) -> Array:
    block = with_weight(block)
    return np.bincount(coding.codes(block), block.weights, coding.count)


def _joint_covariance(rows: Rows, whole: CumulativeLikelihood, splits: Sequence[Array]) -> Array:
    """Return the covariance of the slopes of all the splits, given the working coefficients of each."""
    count, width = len(splits), whole.slope_count + 1

    def covariance_of_scores(block: Block) -> Array:
        block = with_weight(block)
        columns, ones = whole.basis.columns(block.x), np.ones(len(block.y))
        weights = ones if block.weights is None else block.weights
        cuts = [working[-1] - whole.predictor(columns, block, working) for working in splits]
        # A score is the indicator's residual times f/(F(1 − F)), which leaves fⱼ/(1 − Fⱼ) · fₖ/Fₖ of the covariance.
        over_upper = [-whole.latent.log_tail(cut, -ones).slope for cut in cuts]
        over_lower = [whole.latent.log_tail(cut, ones).slope for cut in cuts]
        products = np.empty((count, count, width, width))
        for j, k in itertools.combinations_with_replacement(range(count), 2):
            products[j, k] = products[k, j] = weighted_products(
                columns, weights * over_upper[j] * over_lower[k], columns
            )
        return products

    products = rows.fold(covariance_of_scores)
    inverses = [np.linalg.inv(products[j, j])[1:] for j in range(count)]
    return np.block([[inverses[j] @ products[j, k] @ inverses[k].T for k in range(count)] for j in range(count)])
