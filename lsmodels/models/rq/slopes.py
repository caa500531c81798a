"""Wald tests that the slopes are the same at several quantiles (Koenker and Bassett 1982)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
from scipy import linalg

from lsmodels.common import Array, counted, lazy
from lsmodels.errors import FitError
from lsmodels.inference import sparsity
from lsmodels.inference.covariance import MOST_VALUES, Covariance
from lsmodels.inference.hypotheses import Test, make_test, wald
from lsmodels.models.rq.result import BOOTSTRAP_DRAWS, QuantileResult
from lsmodels.solvers.factorisation import Root

# For a 5% test to reject under about 7% of true nulls, by simulation.
ROWS_PER_RESTRICTION = 40  # beyond the most extreme quantile
DRAWS_PER_RESTRICTION = 25


@dataclass(frozen=True, eq=False)
class SlopeTests:
    """The tests between `results`, which differ only in their quantiles, and are in the order of those."""

    results: Sequence[QuantileResult]

    def __post_init__(self) -> None:
        first = self.results[0]
        if len(self.results) < 2:
            raise FitError("a test of equal slopes needs fits at two quantiles or more, as with tau=[0.25, 0.75]")
        if not first.layout.intercept:
            raise FitError(
                "without an intercept the coefficients must differ between quantiles, so a test of equal slopes means "
                "nothing; put the intercept back"
            )
        if first.rank < 2:
            raise FitError("this model has no slopes to compare, since it has only an intercept")
        if (len(self.results) * first.rank) ** 2 > MOST_VALUES:
            raise FitError("the joint covariance of so many quantiles and coefficients is too large; fit fewer tau")

    @property
    def names(self) -> list[str]:
        """The slopes that aren't aliased."""
        first = self.results[0]
        return first.layout.names_at(first.solution.kept[1:])

    @property
    def covariance_label(self) -> str:
        return self.results[0].covariance.label

    def test(self, slopes: Sequence[int], label: str = "") -> Test:
        """Return the F test that these slopes, by their positions in `names`, don't change with the quantile."""
        first, count = self.results[0], len(self.results)
        rows = np.kron(np.diff(np.eye(count), axis=0), np.eye(first.rank)[1:][list(slopes)])
        coef = np.concatenate([result.solution.coef[result.solution.kept] for result in self.results])
        chi_squared = wald(self._covariance, rows, rows @ coef)
        test = make_test(chi_squared, len(rows), first.nobs * count - len(rows), "F", label)  # quantreg's choice of df
        return replace(test, notes=self._doubts(len(rows), singular=math.isnan(chi_squared)))

    @property
    def _draws_and_seed(self) -> tuple[int, int] | None:
        """Those of the fits' bootstrap, or None if their covariance is another."""
        kind, options = self.results[0].covariance_call or ("nid", {})
        if kind != "bootstrap":
            return None
        return cast(int, options.get("n", BOOTSTRAP_DRAWS)), cast(int, options.get("seed", 0))

    @lazy
    def _covariance(self) -> Covariance:
        """The covariance of all the fits' coefficients, one fit's after another's."""
        first, count = self.results[0], len(self.results)
        factorisation = first.orthonormal_factorisation()
        root = linalg.block_diag(*[factorisation.unwhiten(np.eye(first.rank))] * count)
        return Covariance(Root(root, np.tile(factorisation.norms, count)), first.df_residual, meat=self._meat())

    def _meat(self) -> Array:
        first, taus = self.results[0], [result.tau for result in self.results]
        if self._draws_and_seed:
            rows = first.orthonormal_rows()
            return sparsity.bootstrap_meat(rows.x, rows.y, taus, *self._draws_and_seed)
        breads = []
        for result in self.results:
            try:
                breads.append(result.bread(result.covariance_call[0] if result.covariance_call else "nid"))
            except FitError as refusal:
                raise FitError(f"at tau = {result.tau:g}, {refusal}") from None
        return sparsity.joint_meat(breads, taus)

    def _doubts(self, restrictions: int, singular: bool) -> tuple[str, ...]:
        """Return why a test of so many restrictions may not hold its level."""
        most_extreme = min(self.results, key=lambda result: result.rows_beyond)
        doubts = [f"At tau = {most_extreme.tau:g}: {text}" for text in most_extreme.doubts(restrictions)]
        differences = counted(restrictions, "difference")
        if singular:
            doubts.append(f"There is no test, since the covariance of the {differences} is singular; fit fewer tau.")
        if self._draws_and_seed:
            if self._draws_and_seed[0] < DRAWS_PER_RESTRICTION * restrictions:
                doubts.append(
                    f"With so few draws for {differences}, the p-value may be too small; "
                    f'use with_vcov("bootstrap", n={DRAWS_PER_RESTRICTION * restrictions}) or more.'
                )
        elif not doubts and most_extreme.rows_beyond < ROWS_PER_RESTRICTION * restrictions:
            doubts.append(
                f"With only about {counted(round(most_extreme.rows_beyond), 'row')} beyond tau = {most_extreme.tau:g} "
                f'for {differences}, the p-value may be too small; fit fewer tau, or use with_vcov("bootstrap").'
            )
        return tuple(doubts)
