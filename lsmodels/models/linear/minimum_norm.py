"""The result of `lstsq` with `minimum_norm=True`, where the columns are dependent.

The data determines only the *estimable* functions of the coefficients, the combinations of A's rows. For those the
estimates and their errors are the same as in any other least-squares solution. The rest have values only by the rule of
the least norm, and so get no standard errors.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from lsmodels.common import Array, Matrix, counted, joined, lazy
from lsmodels.errors import FitError
from lsmodels.fit.contract.constraints import HasTiedCoefficients
from lsmodels.fit.contract.dependence import Dependence
from lsmodels.fit.contract.result import Description
from lsmodels.inference.covariance import unit_rows
from lsmodels.inference.hypotheses import Test, make_test
from lsmodels.models.linear.direct import DirectResult, LinearFit
from lsmodels.notes import Note
from lsmodels.solvers.constrained.triangle import LEAST_PART
from lsmodels.solvers.factorisation import WHITENED_VALUES, column_norms
from lsmodels.solvers.rows import dense
from lsmodels.storage.declaration import stored


@stored("MinimumNormFit", "row_space")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MinimumNormResult(HasTiedCoefficients, DirectResult):
    row_space: Array  # an orthonormal basis of the estimable functions, for columns of unit length

    @property
    def rank(self) -> int:
        return int(self.row_space.shape[1])

    def describe(self) -> Description:
        header = f"The minimum-norm solution, for {counted(self.layout.size, 'column')} of rank {self.rank:,}"
        return replace(super().describe(), header=[header])

    @lazy
    def _scale(self) -> Array:
        lengths = self.solution.factorisation.norms
        return np.where(lengths > 0, lengths, 1.0)

    def lacks_error(self, rows: Matrix) -> Array:
        step, lacks = max(WHITENED_VALUES // self.layout.size, 1), [np.zeros(0, dtype=bool)]
        for start in range(0, rows.shape[0], step):
            scaled = (dense(rows[start : start + step]) / self._scale).T
            remainder = scaled - self.row_space @ (self.row_space.T @ scaled)
            lacks.append(column_norms(remainder) > LEAST_PART * column_norms(scaled))
        return np.concatenate(lacks)

    def testable(self, rows: Array, values: Array) -> Array:
        if self.lacks_error(rows).any():
            raise FitError(
                "these hypotheses can't be tested, since the data doesn't determine them; a hypothesis must be a "
                "combination of the matrix's rows, such as the difference of two of them"
            )
        return np.arange(len(rows))

    def free_among(self, absent: Array, tested: Array) -> tuple[Array, Array]:
        is_determined = not self.lacks_error(unit_rows(np.append(absent, tested), self.layout.size)).any()
        return absent, (tested if is_determined else tested[:0])

    def joint_test(self, columns: Array, kind: str | None = None) -> Test:
        if self.chosen_covariance is None:
            return super().joint_test(columns, kind)
        return self.wald_test(unit_rows(self.free_among(columns[:0], columns)[1], self.layout.size), kind=kind)

    @lazy
    def overall_test(self) -> Test:
        if self.chosen_covariance is None:
            return super().overall_test
        return make_test(np.nan, self.rank - self._null_rank, self.covariance.df)

    @lazy
    def dependences(self) -> list[Dependence]:
        return []

    @lazy
    def null_space(self) -> Array | None:
        """The rule of the least norm gives every row a prediction, so none is marked as arbitrary."""
        return None

    @lazy
    def aliasing_notes(self) -> tuple[Note, ...]:
        if self.rank == self.layout.size:
            return ()
        # The same judgement as that of `lacks_error`, for which only a coefficient with a leverage near 1 is a case.
        likely = np.flatnonzero(np.square(self.row_space).sum(axis=1) > 1 - LEAST_PART)
        estimable = likely[~self.lacks_error(unit_rows(likely, self.layout.size))]
        names = joined(self.layout.names_at(np.setdiff1d(self.layout.columns, estimable)))
        text = (
            f"The data doesn't determine {names}. Such a coefficient has its value in the shortest solution, which "
            "depends on the columns' units, and it has no standard error. Fitted values and their differences still "
            "have standard errors."
        )
        return (Note(text),)

    def reweighting(self) -> Callable[[Array], Array] | None:
        return None


class MinimumNormFit(LinearFit, of=MinimumNormResult):
    """The shortest of all least-squares solutions, from `lstsq` with `minimum_norm=True`.

    It has the members and plots of a `LinearFit`, and no others. Its summary also gives the rank of the matrix. Only
    the coefficients and combinations that the data determines have standard errors and tests.
    """
