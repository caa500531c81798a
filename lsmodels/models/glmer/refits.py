"""The likelihood-ratio tests of a generalised mixed model's fixed effects. Each refit estimates the variances anew."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from lsmodels.common import Array, joined, progress
from lsmodels.errors import FitError
from lsmodels.fit import term_tests
from lsmodels.fit.contract.abilities import HasLikelihood, TableColumns
from lsmodels.fit.contract.steps import TableType, term_steps
from lsmodels.fit.hypotheses import Restrictions
from lsmodels.inference.hypotheses import Test, make_test
from lsmodels.models.glmer.problem import GlmerProblem

NOT_FITTED = "the fit, or that of the smaller model, did not converge"
# A smaller model whose criterion is lower by more than this shows that the larger one is not at its highest maximum.
CRITERION_TOLERANCE = 1e-4


class _Refit(NamedTuple):
    criterion: float  # NaN if it did not converge
    rank: int


class GlmerRefits:
    """Smaller models on the rows of a fit."""

    def __init__(self, problem: GlmerProblem, result: HasLikelihood) -> None:
        self.problem, self.result = problem, result
        self._by_columns: dict[tuple[int, ...], _Refit] = {}
        if result.converged:
            self._by_columns[tuple(range(problem.width))] = _Refit(-2 * result.loglik, result.rank)

    def _fit(self, x: Array, offset: Array | float = 0.0) -> _Refit:
        solved = self.problem.refit(x, offset)
        if solved is None:
            return _Refit(math.nan, x.shape[1])
        return _Refit(solved.minimum.point.criterion, len(solved.kept))

    def _on_columns(self, columns: Array) -> _Refit:
        key = tuple(columns.tolist())
        if key not in self._by_columns:
            self._by_columns[key] = self._fit(self.problem.x[:, columns])
        return self._by_columns[key]

    def rise_under(self, restrictions: Restrictions) -> float:
        """Return the criterion's rise. The coefficients that obey are one solution plus some free directions."""
        solution = self.result.solution
        x, norms = self.problem.x[:, solution.kept], solution.factorisation.norms
        scaled = restrictions.rows / norms
        fixed = np.linalg.lstsq(scaled, restrictions.values, rcond=None)[0] / norms
        smaller = self._fit(x @ (linalg.null_space(scaled) / norms[:, None]), x @ fixed)
        rise = _rise(smaller, self._on_columns(self.result.layout.columns))
        if math.isnan(rise):
            raise FitError(f'there is no likelihood ratio for these hypotheses: {NOT_FITTED}; use method="wald"')
        return rise

    def term_table(self, table_type: TableType, kind: str | None) -> pd.DataFrame:
        result = self.result
        steps = term_steps(result.layout.terms, table_type)
        labels = [step.term.label for step in steps]
        pairs = [(self._on_columns(step.base), self._on_columns(step.larger)) for step in progress(steps, "terms")]
        rises = np.array([_rise(*pair) for pair in pairs])
        df = np.array([larger.rank - smaller.rank for smaller, larger in pairs], dtype=float)
        tests: list[Test | None] = [make_test(*pair, math.inf, kind) for pair in zip(rises, df, strict=True)]
        notes = term_tests.term_notes(result, table_type, steps)
        if untested := [label for label, rise in zip(labels, rises, strict=True) if math.isnan(rise)]:
            notes.insert(0, f"There is no test of {joined(untested, last='or')}: {NOT_FITTED}.")

        columns: TableColumns = {"df": df}
        if table_type is TableType.DROP1:
            labels, tests = ["<none>", *labels], [None, *tests]
            columns = {"df": np.append(math.nan, df), "aic": result.aic + np.append(0.0, rises - 2 * df)}
        title = f"{table_type.value}: likelihood-ratio tests"
        return term_tests.titled_table(result, columns | term_tests.statistic_columns(tests), labels, title, notes)


def _rise(smaller: _Refit, larger: _Refit) -> float:
    rise = smaller.criterion - larger.criterion
    return max(rise, 0.0) if rise > -CRITERION_TOLERANCE else math.nan
