"""The tables of multivariate analysis of variance: by term, and between nested fits."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from lsmodels.common import Array, lazy
from lsmodels.design.interface import Design
from lsmodels.design.partitions.design import PartitionedDesign
from lsmodels.errors import FitError
from lsmodels.fit import term_tests
from lsmodels.fit.contract.abilities import NestedTable, TableColumns
from lsmodels.fit.contract.result import Result
from lsmodels.fit.contract.steps import TableType, TermStep, term_steps
from lsmodels.inference import manova
from lsmodels.models.multivariate.parts import Planes
from lsmodels.solvers.linear.several import ResponseFrame, solve_several
from lsmodels.solvers.rows import StoredRows

DEFAULT_CRITERION = "pillai"
TITLE = "Multivariate analysis of variance"
ROY = (
    "Where a term has more than one degree of freedom, Roy's F is only an upper bound, so its p-value may be too small "
    'by far; use kind="pillai" or "wilks".'
)
HOTELLING_LAWLEY = (
    "With so few residual degrees of freedom for each response, the p-value of a term that has several degrees of "
    'freedom may be too small; use kind="pillai" or "wilks".'
)
# By simulation: with this many, the Hotelling-Lawley trace rejects under about 7% of true nulls at the 5% level.
RESIDUAL_DF_PER_RESPONSE = 4


class Residuals(NamedTuple):
    """A model's residuals, as far as the tests need them."""

    root: Array  # of their cross-products
    df: int


def response_frame(design: Design) -> ResponseFrame:
    """Return typical values and sizes of the responses, without a pass over the rows."""
    if isinstance(design, PartitionedDesign):
        return design.of_first_partition(ResponseFrame.of)
    assert isinstance(design, StoredRows)
    return ResponseFrame.of(design)


def _criterion(kind: str | None) -> str:
    if kind == "chisq":
        raise FitError('these tests are all referred to F; use kind="pillai", "wilks", "hotelling_lawley" or "roy"')
    return kind if kind in manova.CRITERIA else DEFAULT_CRITERION


def _test_columns(criterion: str, tests: Sequence[manova.ManovaTest]) -> TableColumns:
    names = ("statistic", "num_df", "den_df", "p_value")
    columns: TableColumns = {criterion: [test.value for test in tests]}
    return columns | {name: [getattr(test, name) for test in tests] for name in names}


def _doubts(criterion: str, dfs: Sequence[int], residuals: Residuals) -> list[str]:
    responses = len(residuals.root)
    if min(max(dfs, default=0), responses) <= 1:
        return []
    if criterion == "hotelling_lawley" and residuals.df < RESIDUAL_DF_PER_RESPONSE * responses:
        return [HOTELLING_LAWLEY]
    return [ROY] if criterion == "roy" else []


@dataclass(frozen=True, eq=False)
class TermManova:
    """The tests of a fit's terms. They come from its triangle or, on the sparse route, from fits of smaller models."""

    result: Result
    planes: Planes
    residuals: Residuals
    triangle: Array | None

    def table(self, table_type: TableType, kind: str | None) -> pd.DataFrame:
        result, criterion, residuals = self.result, _criterion(kind), self.residuals
        assert result.recipe is not None
        steps = term_steps(result.recipe.terms, table_type)
        found = [self._roots(step) for step in steps]
        tests = [manova.manova_test(criterion, roots, len(residuals.root), df, residuals.df) for df, roots in found]
        labels, dfs = [step.term.label for step in steps], [df for df, _ in found]
        notes = [*term_tests.term_notes(result, table_type, steps), *_doubts(criterion, dfs, residuals)]
        if table_type is not TableType.DROP1:
            labels, dfs, tests = [*labels, "Residuals"], [*dfs, residuals.df], [*tests, manova.ManovaTest()]
        title = f"{table_type.value}: {TITLE.lower()}, by {manova.CRITERIA[criterion].title}"
        return term_tests.titled_table(result, {"df": dfs, **_test_columns(criterion, tests)}, labels, title, notes)

    def _roots(self, step: TermStep) -> tuple[int, Array]:
        """Return the degrees of freedom that a term adds to its base, and the eigenvalues of E⁻¹H."""
        if self.triangle is None:
            smaller, larger = self._submodel(step.base), self._submodel(step.larger)
            return smaller.df - larger.df, manova.roots_of_difference(smaller.root, larger.root, self.residuals.root)
        triangle, shift = self.triangle, self.planes.shift
        if shift is not None and 0 not in step.base:  # without the intercept, the shift must be undone
            triangle = triangle + np.outer(triangle[:, 0], np.append(shift, self.planes.origins))
            shift = None
        columns, fitted = np.hsplit(triangle, [len(self.planes.centred)])
        effects = manova.added_effects(columns, fitted, shift, step.base, step.term.columns)
        return len(effects), manova.roots_of_effects(effects, self.residuals.root)

    @lazy
    def _known_submodels(self) -> dict[bytes, Residuals]:
        return {np.arange(len(self.planes.centred)).tobytes(): self.residuals}

    def _submodel(self, columns: Array) -> Residuals:
        key = columns.tobytes()
        if key not in self._known_submodels:
            design = self.result.rows("this test")
            solved = solve_several(design.select(columns), response_frame(design), self.result.nobs)
            self._known_submodels[key] = Residuals(solved.residual_root, int(solved.each[0].solution.df_residual))
        return self._known_submodels[key]


def log_generalised_variance(root: Array, divisor: float) -> float:
    """Return the logarithm of the geometric mean of the eigenvalues of the cross-products over the `divisor`."""
    return 2 * float(np.log(np.abs(root.diagonal())).mean()) - math.log(divisor)


def nested_manova(models: Sequence[Residuals], kind: str | None) -> NestedTable:
    """Test each model against the one before it, on the residuals of the largest."""
    criterion, largest = _criterion(kind), models[-1]
    dfs, tests = [], [manova.ManovaTest()]
    for smaller, larger in itertools.pairwise(models):
        roots = manova.roots_of_difference(smaller.root, larger.root, largest.root)
        dfs.append(smaller.df - larger.df)
        tests.append(manova.manova_test(criterion, roots, len(largest.root), dfs[-1], largest.df))
    columns: TableColumns = {
        "df_residual": [model.df for model in models],
        "generalised_variance": np.exp([log_generalised_variance(model.root, model.df) for model in models]),
        "df": [math.nan, *dfs],
        **_test_columns(criterion, tests),
    }
    return NestedTable(columns, f"{TITLE}, by {manova.CRITERIA[criterion].title}", _doubts(criterion, dfs, largest))
