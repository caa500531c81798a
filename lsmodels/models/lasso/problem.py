"""From a design to the rows and the penalty that the solver takes, with what must be said of the columns."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from lsmodels.common import Array, Matrix, listing
from lsmodels.design.in_memory import FrameDesign
from lsmodels.design.recipe import Recipe
from lsmodels.errors import DataError, FitError
from lsmodels.fit.contract.model import MOST_DENSE_VALUES, require_dense
from lsmodels.models.glm.refits import solve_family
from lsmodels.models.glm.response import separation_note
from lsmodels.notes import Note
from lsmodels.solvers.glm.families import LEAST_SQUARES, Family
from lsmodels.solvers.glm.solution import GlmSolution
from lsmodels.solvers.lasso.folds import ValidatedPath, solve_paths
from lsmodels.solvers.lasso.parts import FoldedRows
from lsmodels.solvers.lasso.path import PathStart, default_grid
from lsmodels.solvers.lasso.penalty import ColumnPenalty, PenaltyRule
from lsmodels.solvers.lasso.problem import LassoRows
from lsmodels.solvers.linear.dense import LARGEST_SQUARES, SMALLEST_SQUARES
from lsmodels.solvers.rows import dense
from lsmodels.solvers.sampling import rows_for_medians

MOST_ITERATIONS = 200  # of a fit without a penalty, as in `glm`


@dataclass(frozen=True, eq=False)
class LassoSetup:
    """All that the fits at different penalties share."""

    design: FrameDesign
    folded: FoldedRows
    rule: PenaltyRule
    origin: float  # what was subtracted from a Gaussian response
    notes: tuple[Note, ...]

    @property
    def rows(self) -> LassoRows:
        return self.folded.rows

    @property
    def unit(self) -> ColumnPenalty:
        return self.rows.unit_penalty(self.rule)

    def without_penalty(self, columns: Array) -> GlmSolution:
        """Return the ordinary fit to some of the columns."""
        rows = self.design if len(columns) == self.rows.width else self.design.select(columns)
        return solve_family(rows, self.rows.family, len(self.rows.y), firth=False, max_iter=MOST_ITERATIONS)

    def with_free_columns_checked(self) -> "LassoSetup":
        """Hold at zero the unpenalised columns that earlier ones span, and refuse any that separate."""
        recipe, free = self.design.recipe, self.unit.free
        if len(free) <= int(recipe.intercept):
            return self
        solved = self.without_penalty(free)
        if solved.separation is not None:
            separation = replace(solved.separation, columns=free[solved.separation.columns])
            extent = separation_note(recipe, separation).text.partition(". ")[0]
            raise FitError(f"{extent}. Only a penalty keeps such estimates finite; use a penalty_factor above 0")
        aliased = np.delete(free, solved.solution.kept)
        factors = self.rule.factors.copy()
        factors[aliased] = np.inf
        return replace(
            self, rule=replace(self.rule, factors=factors), notes=self.notes + aliased_notes(recipe, aliased)
        )

    def paths(self, start: PathStart, grid: Array | None, left_out: list[int]) -> ValidatedPath:
        """Return the path on the user's grid, or else on glmnet's, with the losses in the folds `left_out`."""
        slopes = self.rows.width - self.design.recipe.intercept
        penalties = default_grid(start, len(self.rows.y), slopes) if grid is None else grid
        return solve_paths(self.folded, left_out, self.rule, start, penalties, may_end_early=grid is None)

    def user_coefficients(self, centred: Array) -> Array:
        """Return the coefficients of the user's columns, from one row or several of those of the shifted ones."""
        coef = centred.copy()
        if self.rule.shift is not None:
            coef[..., 0] += self.origin - centred @ self.rule.shift
        return coef


def weighted_rows(design: FrameDesign, family: Family) -> Array:
    """Return the positions of the rows that have a weight, and a trial."""
    weights = family.prior_weights(design.responses())
    return np.arange(design.shape[0]) if weights is None else np.flatnonzero(weights)


def set_up(
    design: FrameDesign, family: Family, alpha: float, factors: Array, scale: bool, fold_codes: Array | None = None
) -> LassoSetup:
    """Read the rows that have a weight, fold by fold if `fold_codes` says which each of them is in."""
    recipe, order = design.recipe, weighted_rows(design, family)
    bounds = np.array([0, len(order)])
    if fold_codes is not None:
        order = order[np.argsort(fold_codes, kind="stable")]
        bounds = np.append(0, np.cumsum(np.bincount(fold_codes)))
    if not design.sparse:
        require_dense(design, "lasso", square=False)
    shift, _ = design.centre()
    block = design.block(order, shift)
    (y, weights), offset, origin = family.observed(block), block.offset, 0.0
    if family == LEAST_SQUARES:
        y, offset = y if offset is None else y - offset, None
        origin = 0.0 if shift is None else float(np.median(y[rows_for_medians(len(y))]))
    weights = np.ones(len(y)) if weights is None else weights
    rows = LassoRows(block.x, y - origin, weights, offset, family, _disjoint_columns(recipe, block.x))
    if recipe.intercept and rows.is_one_sided:
        raise DataError(f"{recipe.response.label} is {y[0]:g} in every row, so there is nothing to fit")

    rule = PenaltyRule(alpha, factors, scale, shift)
    _check_range(recipe, rows)
    notes = _constant_notes(recipe, np.flatnonzero(rule.constant(rows.spread)))
    return LassoSetup(design, FoldedRows(rows, bounds), rule, origin, notes)


def _disjoint_columns(recipe: Recipe, x: Matrix) -> Array:
    """Mark the widest term of a sparse design that has at most one entry in each row."""
    disjoint = np.zeros(recipe.width, dtype=bool)
    if not sparse.issparse(x):
        return disjoint
    for term in sorted(recipe.terms, key=lambda term: -term.width):
        if np.bincount(x.indices[x.indptr[term.start] : x.indptr[term.stop]]).max(initial=0) <= 1:
            disjoint[term.columns] = True
            break
    if recipe.width * np.count_nonzero(~disjoint) > MOST_DENSE_VALUES:
        raise DataError(
            f"ls.lasso takes one very large factor, but {np.count_nonzero(~disjoint):,} further columns beside it are "
            "too many; merge rare levels, or give the factors random effects in ls.lmer"
        )
    return disjoint


def _check_range(recipe: Recipe, rows: LassoRows) -> None:
    """Refuse columns whose squares leave the range of floats."""
    squares = np.append(rows.lengths, rows.response_spread.lengths) ** 2
    for column in np.flatnonzero(~((squares > SMALLEST_SQUARES) & (squares < LARGEST_SQUARES))):
        if (rows.y if column == rows.width else dense(rows.x[:, [column]])).any():
            name = (*recipe.names, recipe.response.label)[column]
            raise DataError(f"the weighted squares of {name} are too large or too small to sum; change its unit")


def _constant_notes(recipe: Recipe, columns: Array) -> tuple[Note, ...]:
    if not len(columns):
        return ()
    text = f"Constant columns get a coefficient of zero: {listing([recipe.names[column] for column in columns])}."
    if recipe.intercept:
        return (Note(text),)
    return (Note(f"{text} For a constant term, keep the formula's intercept.", "model"),)


def aliased_notes(recipe: Recipe, columns: Array) -> tuple[Note, ...]:
    if not len(columns):
        return ()
    text = (
        "The solution is not unique, since some columns without a penalty are combinations of earlier ones. They get a "
        f"coefficient of zero: {listing([recipe.names[column] for column in columns])}."
    )
    return (Note(text, "rank"),)
