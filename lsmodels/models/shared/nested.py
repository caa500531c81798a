"""`ls.anova`: tests between nested fits."""

from typing import Any

import numpy as np
import pandas as pd

from lsmodels.design.interface import InMemoryDesign
from lsmodels.errors import DataError, FitError, ModelError
from lsmodels.models.shared.fit import Fit
from lsmodels.models.shared.model import warn
from lsmodels.models.shared.term_tests import test_kind
from lsmodels.notes import Note
from lsmodels.report.frames import ResultTable
from lsmodels.solvers.linear.solve import solve_linear
from lsmodels.solvers.rows import ArrayRows


def anova(*fits: Fit, kind: str | None = None) -> pd.DataFrame:
    """Test nested fits on the same rows, each against the next smaller one, in whatever order they are given.

    The test is the kind's own: extra sum of squares, deviance, likelihood ratio, or Wald after `with_vcov`.
    `kind` is "F" or "chisq". With one fit, this is its `anova()`.
    """
    if not fits or not all(isinstance(fit, Fit) for fit in fits):
        raise ModelError("ls.anova takes one or more fits")
    if len(fits) == 1:
        return fits[0].anova(kind=kind)
    ordered = sorted(fits, key=lambda fit: fit._parameters)
    largest = ordered[-1]
    for fit in ordered[:-1]:
        if not (largest._comparable(fit) or fit._comparable(largest)):
            raise FitError(
                f"these fits are not of one kind, so they aren't nested: {fit._title}; {largest._title}. "
                "Compare them by ls.cross_validate"
            )
        require_same_rows(fit, largest)
    judge = largest if all(map(largest._comparable, ordered)) else next(f for f in ordered if f._comparable(largest))
    columns, how = judge._nested_table(ordered, test_kind(kind))
    notes = [
        Note(f"{_label(small)} is not nested in {_label(large)}, so the test between them means nothing.", "model")
        for small, large in zip(ordered, ordered[1:], strict=False)
        if not _nested(small, large)
    ]
    warn(notes)
    remarks = [*(note.text for note in notes), *judge._nested_doubts(ordered)]
    heading = [how, *(f"Note: {text}" for text in remarks)]
    return ResultTable.of(columns, [_label(fit) for fit in ordered], heading, "model")


def _label(fit: Fit) -> str:
    return " ".join(fit.formula.split()) if fit.formula else f"{len(fit._names)} columns"


def require_same_rows(first: Fit, second: Fit, *, weights: bool = True) -> None:
    a, b = first._design, second._design
    stored = isinstance(a, InMemoryDesign) and isinstance(b, InMemoryDesign)
    if first.nobs != second.nobs or (stored and not a.index.equals(b.index)):
        raise DataError(
            f"the fits use different rows ({first.nobs:,} and {second.nobs:,} of "
            "them), perhaps through missing values; "
            "fit both to the same complete rows"
        )
    if not np.array_equal(a.y, b.y) if stored else _response(first) != _response(second):
        raise DataError("the fits have different responses, or different rows, so they can't be compared")
    one, other = (
        fit._row_counts.log_weights if not stored else 1.0 if fit._design.weights is None else fit._design.weights
        for fit in (first, second)
    )
    if weights and not np.allclose(one, other, rtol=1e-12, atol=0):
        raise DataError("the fits have different weights, so they can't be compared")


def _response(fit: Fit) -> str | None:
    return fit._recipe.response.label if fit._recipe else None


def _nested(small: Any, large: Any) -> bool:
    """Whether the larger design spans the smaller fit's predictor. True where that can't be checked."""
    linear = all(fit._model.linear_predictor and isinstance(fit._design, InMemoryDesign) for fit in (small, large))
    if not linear or (small._recipe and set(small._names) <= set(large._names)):
        return True
    inner, outer = small._design.whole(), large._design.whole()
    target = inner.x[:, : len(small._names)] @ np.nan_to_num(small._solution.coef)
    target = target + (0.0 if inner.offset is None else inner.offset)
    found = solve_linear(ArrayRows(outer.x[:, : len(large._names)], target, None, outer.offset), len(target)).solution
    return bool(found.residual_norm <= 1e-7 * max(found.response_norm, float(np.abs(target).max())))
