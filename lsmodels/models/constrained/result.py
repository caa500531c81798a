"""What the constrained results of `lm` and `glm` share.

All their inference is that of the model on the *face* of the estimates: the equalities and the inequalities that bind
are held as equations, and the other inequalities play no part.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lsmodels.common import Array, Matrix, agree, counted, joined, lazy, listing
from lsmodels.design.interface import InMemoryDesign
from lsmodels.errors import FitError
from lsmodels.fit import summary
from lsmodels.fit.contract.constraints import HasConstraints
from lsmodels.fit.contract.dependence import Dependence, dependence_note
from lsmodels.fit.contract.function import LinearFunction
from lsmodels.fit.contract.result import Description, Result
from lsmodels.fit.contract.steps import TableType, term_steps
from lsmodels.inference.covariance import unit_rows
from lsmodels.inference.hypotheses import SAME_VALUE, Test, make_test
from lsmodels.notes import Note
from lsmodels.report import numbers
from lsmodels.report.frames import ResultTable
from lsmodels.report.grid import Grid, GridColumn, grid_of_columns
from lsmodels.solvers.constrained.face import Face, FaceFactorisation, LinearConstraints
from lsmodels.solvers.constrained.linear import ActiveSet
from lsmodels.solvers.constrained.triangle import LEAST_PART
from lsmodels.solvers.linear.solve import solve_linear
from lsmodels.solvers.rows import ArrayRows
from lsmodels.storage.declaration import stored

MOST_LISTED = 30  # constraints in a summary, those that bind first
# An estimate within so many standard errors of a bound meets it in more than 2% of all resamples.
NEAR_BOUND = 2.0

_SLACK_LEGEND = "Slack: how far the estimates are inside the constraint"


@stored(None, "active", cached=["equality_test"])
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ConstrainedResult(HasConstraints):
    active: ActiveSet

    @property
    @abstractmethod
    def objective_name(self) -> str:
        """What the multipliers are the slopes of."""

    @abstractmethod
    def compare_without_equalities(self, whole: Face) -> Test:
        """Test the fit on the `whole` face of the equalities against that without any constraint."""

    # The constraints.

    @property
    def constraints(self) -> LinearConstraints:
        return self.active.constraints

    @lazy
    def face(self) -> Face:
        return self.active.face()

    @lazy
    def _whole_face(self) -> Face:
        return self.constraints.face(self.constraints.equalities, self.active.scale)

    def _labels(self, chosen: Array) -> tuple[str, ...]:
        return tuple(self.constraints.labels[position] for position in np.flatnonzero(chosen))

    @property
    def held_constraints(self) -> tuple[str, ...]:
        return self._labels(self.active.binds)

    @lazy
    def binding_inequalities(self) -> tuple[str, ...]:
        """Those that the equalities alone would put on their boundary don't count."""
        return self._labels(self.active.binds & ~self._whole_face.fixes(self.constraints.rows))

    @property
    def free_directions(self) -> Array:
        assert isinstance(self.solution.factorisation, FaceFactorisation)
        return self.solution.factorisation.directions

    @property
    def rank(self) -> int:
        return int(self.free_directions.shape[1])

    @lazy
    def equality_test(self) -> Test | None:
        """The test of the equalities, if there are any. The inequalities are left out, which keeps it standard."""
        if not self.constraints.is_equality.any():
            return None
        test = self.compare_without_equalities(self._whole_face)
        return replace(test, label=listing(self._labels(self.constraints.is_equality)))

    @property
    def equality_test_doubts(self) -> tuple[str, ...]:
        """Why that test may not hold. What binds is no reason, since it plays no part in the test."""
        doubts = tuple(text for text in self.doubts(len(self._whole_face.rows)) if text not in self._boundary_texts)
        if self.chosen_covariance is None:
            return doubts
        return (
            *doubts,
            "This test doesn't use the covariance that you chose; use test() on the fit without constraints.",
        )

    # Aliased coefficients, which no constraint names.

    @lazy
    def null_space(self) -> Array | None:
        return self.active.null_space if self.active.null_space.size else None

    @lazy
    def dependences(self) -> list[Dependence]:
        if self.null_space is None:
            return []
        assert isinstance(self.function, LinearFunction)
        moves, sizes = self.null_space.copy(), np.abs(self.null_space)
        if self.function.shift is not None:
            moves[0] -= self.function.shift @ moves
            sizes[0] += np.abs(self.function.shift) @ sizes
        is_moved = (np.abs(moves) > LEAST_PART * sizes).any(axis=1)
        return [Dependence(np.flatnonzero(~self.layout.estimable), np.flatnonzero(is_moved & self.layout.estimable))]

    @lazy
    def aliasing_notes(self) -> tuple[Note, ...]:
        return (dependence_note(self.layout, self.dependences),) if self.dependences else ()

    # Tests.

    def _of_all(self, rows: Matrix) -> Matrix:
        """Return functions of the kept coefficients as those of all."""
        return rows if self.layout.rank == self.layout.size else rows @ unit_rows(self.layout.kept, self.layout.size)

    def lacks_error(self, rows: Matrix) -> Array:
        """What equalities fix has an error of zero. What lies on a bound is uncertain, by an amount that is unknown."""
        if not self.binding_inequalities:
            return np.zeros(rows.shape[0], dtype=bool)
        lacks: Array = self.face.fixes(self._of_all(rows)) & ~self._whole_face.fixes(self._of_all(rows))
        return lacks

    def _needed(self, rows: Array, values: Array) -> Array | None:
        """Return the equations that the constraints and earlier ones don't imply; None if they contradict those."""
        narrowed = self.face.narrowed(self._of_all(rows), values)
        return None if narrowed.is_empty else narrowed.sources[narrowed.sources >= 0]

    def testable(self, rows: Array, values: Array) -> Array:
        needed = self._needed(rows, values)
        if needed is not None and len(needed):
            return needed
        narrowed = self._whole_face.narrowed(self._of_all(rows), values)
        if narrowed.is_empty:
            reason = "they contradict the fit's equalities"
        elif len(narrowed.rows) == len(self._whole_face.rows):
            reason = "the fit's equalities imply them"
        else:
            reason = "the estimates lie on a bound there, where the statistic has no known distribution"
        raise FitError(f"these hypotheses can't be tested, since {reason}; use test() on a fit without the constraints")

    def free_among(self, absent: Array, tested: Array) -> tuple[Array, Array]:
        both = np.append(absent, tested)
        needed = self._needed(unit_rows(both, self.layout.rank), np.zeros(len(both)))
        if needed is None:
            return absent, tested[:0]
        return both[needed[needed < len(absent)]], both[needed[needed >= len(absent)]]

    def joint_test(self, columns: Array, kind: str | None = None) -> Test:
        _, tested = self.free_among(columns[:0], self.layout.among_kept(columns))
        return self.wald_test(unit_rows(tested, self.layout.rank), kind=kind)

    def with_table_notes(self, table: pd.DataFrame, table_type: TableType) -> pd.DataFrame:
        """Return a table of tests by term, with what the constraints mean for it."""
        untested = []
        for step in term_steps(self.layout.terms, table_type):
            absent = self.layout.among_kept(np.setdiff1d(self.layout.columns, step.larger))
            own = self.layout.among_kept(step.term.columns)
            if len(own) and not len(self.free_among(absent, own)[1]):
                untested.append(step.term.label)
        notes, lacking = [], f"There is no test of {joined(untested, last='or')}"
        if untested:
            notes.append(
                f"{lacking}: the constraints fix {agree(untested, 'it', 'them')}, or forbid the smaller model."
            )
        if not self.constraints.is_equality.all():
            notes.append(
                "These tests treat the inequalities that bind in the fit as equalities, and ignore the other "
                "inequalities."
            )
        heading = [line for line in table.attrs["heading"] if not line.startswith(f"Note: {lacking}, ")]
        table.attrs["heading"] = [*heading, *(f"Note: {text}" for text in notes)]
        return table

    def spans(self, other: Result) -> bool:
        if set(other.names) <= set(self.names) and not other.absorbed_rank:
            columns = self.layout.columns_of(other.names)
            coef = np.zeros(self.layout.size)
            coef[columns] = np.nan_to_num(other.solution.coef)
            rows, values = self.face.rows, self.face.values
            if (np.abs(rows @ coef - values) <= SAME_VALUE * (np.abs(rows) @ np.abs(coef))).all():
                return True
            if self.layout.rank == self.rank + len(rows) and not isinstance(self.design, InMemoryDesign):
                return False
        if not (isinstance(self.design, InMemoryDesign) and isinstance(other.design, InMemoryDesign)):
            return True
        block, predictor = self.design.whole(), other.function.predictor(other.design.whole())
        on_face = ArrayRows(block.x @ self.face.directions, predictor, offset=block.predictor(self.face.point))
        solution = solve_linear(on_face, len(predictor)).solution
        return bool(solution.residual_norm <= LEAST_PART * max(solution.response_norm, np.abs(predictor).max()))

    # The notes.

    @property
    def _boundary_texts(self) -> tuple[str, ...]:
        if not self.binding_inequalities:
            return ()
        text = (
            f"The estimates lie on the boundary of {joined([repr(label) for label in self.binding_inequalities])}, and "
            "the standard errors assume that the true values do too. If those lie inside, p-values may be too small "
            "and intervals too narrow; those of the fit without the inequalities hold either way."
        )
        return (text,)

    @property
    def eager_notes(self) -> tuple[Note, ...]:
        return (*super().eager_notes, *(Note(text, about_tests=True) for text in self._boundary_texts))

    @property
    def bootstrap_notes(self) -> tuple[Note, ...]:
        rows = self.constraints.rows
        with np.errstate(all="ignore"):
            reach = NEAR_BOUND * self.covariance.errors_of(rows[:, self.layout.kept])
        is_near = (self.active.binds | ~(self._slack > reach)) & ~self._whole_face.fixes(rows)
        if not is_near.any():
            return ()
        text = (
            f"The estimates lie on or near the boundary of {joined([repr(label) for label in self._labels(is_near)])}. "
            "There the bootstrap is not consistent (Andrews 2000), and its intervals may be too narrow; check with "
            "those of the fit without the inequalities."
        )
        return (Note(text, "model"),)

    # The summary.

    @property
    def _slack(self) -> Array:
        return np.where(self.active.binds, 0.0, self.constraints.slack(np.nan_to_num(self.solution.coef)))

    def _legend(self) -> list[str]:
        legend = [
            f"Multiplier: how fast {self.objective_name} rises as a bound tightens, or an equality's right side grows"
        ]
        if not self.constraints.is_equality.all():
            legend.insert(0, _SLACK_LEGEND)
        if self.active.binds.sum() > len(self.face.rows):
            legend.append("Some constraints that bind follow from others, so their multipliers are not unique")
        return legend

    def constraint_table(self) -> ResultTable:
        columns = {
            "binds": self.active.binds.copy(),
            "slack": self._slack,
            "multiplier": self.active.multipliers.copy(),
        }
        heading = [self.heading, "Constraints", *self._legend()]
        return ResultTable.of(columns, self.constraints.labels, heading, "constraint")

    def _constraint_grid(self) -> Grid:
        binds, count = self.active.binds, len(self.active.binds)
        shown = np.sort(np.argsort(~binds, kind="stable")[:MOST_LISTED])
        columns = [
            GridColumn("", [self.constraints.labels[position] for position in shown], left=True),
            GridColumn("Binds", ["yes" if each else "no" for each in binds[shown]], left=True),
            GridColumn("Multiplier", [numbers.number(each) for each in self.active.multipliers[shown].tolist()]),
        ]
        if not self.constraints.is_equality.all():
            columns.insert(2, GridColumn("Slack", [numbers.number(each) for each in self._slack[shown].tolist()]))
        more = (
            {len(shown): [["...", f"and {count - len(shown):,} more: see fit.constraints"]]}
            if count > len(shown)
            else None
        )
        return grid_of_columns(columns, "Constraints", self._legend(), more)

    def _equality_lines(self) -> list[str]:
        if (test := self.equality_test) is None:
            return []
        if not test.df:
            return ["The equalities only settle what the data leaves open, so they have no test"]
        if math.isnan(test.p_value):
            return ["The equalities have no test, since the fit without them has no residuals or no likelihood"]
        aside = "" if self.constraints.is_equality.all() else ", ignoring the inequalities"
        aside += "" if self.chosen_covariance is None else ", by the classical covariance"
        return [f"Test of the equalities{aside}: {summary.test_line(test)}"]

    def with_constraints(self, plain: Description) -> Description:
        """Return the description of a fit without constraints, with what those add to it."""
        count, free = counted(len(self.active.binds), "constraint"), f"{self.rank:,} of {self.layout.rank:,}"
        header = f"Under {count}, with {free} {agree(self.layout.rank, 'coefficient')} free"
        sections: Sequence[Grid | Sequence[str]] = [*plain.sections, self._constraint_grid(), self._equality_lines()]
        return replace(plain, header=[*plain.header, header], sections=[each for each in sections if each])

    def equality_statistics(self) -> dict[str, float]:
        """Return the columns that constraints add to `glance`."""
        test = self.equality_test or make_test(math.nan, 0, math.inf)
        return {"equality_statistic": test.statistic, "equality_p_value": test.p_value}
