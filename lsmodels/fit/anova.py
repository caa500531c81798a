"""`ls.anova`: tests between nested fits."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from lsmodels.common import Array, counted, joined
from lsmodels.design.interface import InMemoryDesign
from lsmodels.errors import FitError, ModelError
from lsmodels.fit.contract.abilities import HasLikelihood, HasNestedTests, require
from lsmodels.fit.contract.classes import ClassFunction
from lsmodels.fit.contract.constraints import HasConstraints, require_same_bounds
from lsmodels.fit.contract.function import LinearFunction
from lsmodels.fit.contract.own_span import HasOwnSpan
from lsmodels.fit.contract.responses import each_response
from lsmodels.fit.contract.result import Result
from lsmodels.fit.facade import Fit, result_of
from lsmodels.fit.hypotheses import read_kind
from lsmodels.fit.same_rows import require_same_rows
from lsmodels.notes import Note, warn
from lsmodels.report.frames import ResultTable
from lsmodels.solvers.factorisation import vector_norm
from lsmodels.solvers.linear.solve import solve_linear
from lsmodels.solvers.rows import ArrayRows, Block

SPAN_TOLERANCE = 1e-7  # of a predictor's size, that another design may leave of it and still span it; R's, for rank


def anova(*fits: Fit, kind: str | None = None) -> pd.DataFrame:
    """Test nested fits against each other, and return a table with a row for each, from the smallest to the largest.

    Each fit is tested against the next smaller one, by the model's usual test: of the extra sum of squares, the
    deviance or the likelihood ratio. After `with_vcov` it is a Wald test.

    Args:
        fits: Fits to the same rows, in any order. A single fit gets its own `anova()`, which tests its terms.
        kind: "F" or "chisq". The default is F where the dispersion is estimated. Several responses are tested together
            by "pillai" (their default), "wilks", "hotelling_lawley" or "roy".

    Example:
        >>> small = ls.lm("mpg ~ wt", ls.dataset("mtcars"))
        >>> large = small.update(". ~ . + hp + qsec")
        >>> ls.anova(small, large)["p_value"].dropna().round(4).to_dict()
        {'mpg ~ wt + hp + qsec': 0.0036}
    """
    if len(fits) == 1 and isinstance(fits[0], Mapping) and hasattr(fits[0], "anova") and kind in (None, "F"):
        return fits[0].anova()  # a collection with a test between its fits, as of several quantiles
    if not fits or not all(isinstance(fit, Fit) for fit in fits):
        raise ModelError("ls.anova takes one or more fits, each as its own argument: ls.anova(smaller, larger)")
    if len(fits) == 1:
        return fits[0].anova(kind=kind)
    results = sorted((require(result_of(fit), HasNestedTests) for fit in fits), key=_size)
    tester = _tester(results)
    for result in results[:-1]:
        require_same_rows(result, results[-1])
        require_same_bounds(result, results[-1])
    table = tester.nested_table(results, read_kind(kind, tester.own_test_kinds))
    warnings = [
        Note(f"{_label(small)} is not nested in {_label(large)}, so the test between them means nothing.", "model")
        for small, large in itertools.pairwise(results)
        if not all(map(_is_nested, each_response(small), each_response(large)))
    ]
    warn(warnings)
    doubts = [text for text in _doubts(results) if text not in table.spared]
    remarks = [*(note.text for note in warnings), *doubts, *table.doubts]
    heading = [table.title, *(f"Note: {text}" for text in remarks)]
    return ResultTable.of(table.columns, _labels(results), heading, "model")


def _size(result: Result) -> float:
    return result.parameter_count if isinstance(result, HasLikelihood) else result.rank


def _tester(results: Sequence[HasNestedTests]) -> HasNestedTests:
    """Return the largest of the fits whose test suits them all, as a mixed model's suits a linear one."""
    for candidate in reversed(results):
        if all(map(candidate.can_test_with, results)):
            return candidate
    largest = results[-1]
    stranger = next(result for result in results if not largest.can_test_with(result))
    raise FitError(
        f"these fits are not of one kind, so they aren't nested: {stranger.title}; {largest.title}. "
        "Compare them by ls.cross_validate"
    )


def _doubts(results: Sequence[Result]) -> list[str]:
    smallest, largest = results[0], results[-1]
    doubts = list(largest.doubts(largest.whole_rank - smallest.whole_rank or 1))
    unfinished = [
        result.recipe.formula if result.recipe else "one of the fits" for result in results if not result.converged
    ]
    if unfinished:
        doubts.append(f"The tests may be wrong, since {joined(unfinished)} did not converge.")
    return doubts


def _labels(results: Sequence[Result]) -> list[str]:
    """Return the fits' formulas, with the numbers of parameters of any that have the same."""
    labels = [_label(result) for result in results]
    return [
        label if labels.count(label) == 1 else f"{label} ({counted(round(_size(result)), 'parameter')})"
        for label, result in zip(labels, results, strict=True)
    ]


def _label(result: Result) -> str:
    return " ".join(result.recipe.formula.split()) if result.recipe else f"{len(result.names)} columns"


def _is_nested(small: Result, large: Result) -> bool:
    """Return whether the larger design spans the smaller fit's predictor; True where that can't be checked."""
    if not all(isinstance(result.function, LinearFunction | ClassFunction) for result in (small, large)):
        return True
    if isinstance(large, HasConstraints):
        return large.spans(small)
    if not (isinstance(small.design, InMemoryDesign) and isinstance(large.design, InMemoryDesign)):
        return True
    if small.recipe and set(small.names) <= set(large.names) and not small.absorbed_rank:
        return True
    inner, outer = small.design.whole(), large.design.whole()
    if isinstance(small.function, ClassFunction):
        # Any one of its predictors will do, beside what the larger fit's offset adds to the same one.
        predictor = small.function.predictor(inner)[:, -1]
        with_offset, without = (large.function.predictor(outer._replace(offset=own)) for own in (outer.offset, None))
        rows = ArrayRows(outer.x, predictor, offset=(with_offset - without)[:, -1])
    elif isinstance(small, HasOwnSpan) or isinstance(large, HasOwnSpan):
        return _spans(large, outer, small.function.predictor(inner))
    else:
        predictor = inner.x[:, : len(small.names)] @ np.nan_to_num(small.solution.coef)
        if inner.offset is not None:
            predictor = predictor + inner.offset
        rows = ArrayRows(outer.x[:, : len(large.names)], predictor, offset=outer.offset)
    solution = solve_linear(rows, len(predictor)).solution
    return bool(solution.residual_norm <= SPAN_TOLERANCE * max(solution.response_norm, np.abs(predictor).max()))


def _spans(large: Result, block: Block, predictor: Array) -> bool:
    """Return whether a fit, all of whose rows are in the block, spans a predictor in the rows that have weight."""
    values = predictor if block.offset is None else predictor - block.offset
    if isinstance(large, HasOwnSpan):
        left = large.unspanned(values)
    else:
        rows = ArrayRows(block.x[:, : len(large.names)], values, block.weights)
        left = solve_linear(rows, len(values)).solution.residual_norm
    size = vector_norm(predictor if block.weights is None else predictor * np.sqrt(block.weights))
    return left <= SPAN_TOLERANCE * size
