"""A GLM under linear constraints.

On a face it is an ordinary GLM of fewer columns with an offset, so the ordinary solver fits it, with all its verdicts
on convergence and separation. The face is guessed by a few steps of IRLS that each keep to the constraints, and is then
confirmed or mended by the active-set method. Where the estimates on a face run off to infinity, they are followed until
a constraint stops them, if any does.
"""

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from lsmodels.common import Array
from lsmodels.solvers.constrained.active_set import FaceMinimum, minimise_under
from lsmodels.solvers.constrained.face import Face, LinearConstraints, product_without_noise
from lsmodels.solvers.constrained.linear import ActiveSet, active_set, require_determined
from lsmodels.solvers.constrained.nearest import nearest_allowed
from lsmodels.solvers.constrained.triangle import FaceColumns, ShiftedTriangle, widened
from lsmodels.solvers.glm import starts
from lsmodels.solvers.glm.families import Family
from lsmodels.solvers.glm.first_iterate import NoPossibleStart
from lsmodels.solvers.glm.problem import GlmProblem, ImpossibleMean
from lsmodels.solvers.glm.separation import NEGLIGIBLE_PART, widest_direction
from lsmodels.solvers.glm.separation_programs import SeparationPrograms, SeparationUndecided
from lsmodels.solvers.glm.solution import MOST_PEARSON, GlmSolution
from lsmodels.solvers.linear.reduction import Prepare, PreparedBlock
from lsmodels.solvers.linear.routes import reduce_rows
from lsmodels.solvers.rows import Block, Rows, add, shift_columns

T = TypeVar("T")

MOST_GUESSING_STEPS = 25  # far more than a regular fit takes; under separation the guess needn't be finished
SETTLED_GAIN = 1e-6  # a step that gains this share of the deviance, and changes no constraint, ends the guessing
MOST_HALVINGS = 30
SCORE_ROUNDING = 1e-10  # of a score at the solver's end, as a share of the sum of the sizes of its terms
UNSETTLED_SCORE = 1e-7  # of a column's length: what is left of its score where estimates are running off


@dataclass(frozen=True, eq=False)
class FaceRows(Rows):
    """Some rows with the columns of a face, whose fixed part is in the offset. They have been shifted already."""

    rows: Rows
    shift: Array | None
    columns: FaceColumns

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.shape[0], self.columns.directions.shape[1]

    @property
    def sparse(self) -> bool:
        return self.rows.sparse and self.shape[1] > 0

    def centre(self) -> tuple[Array | None, float]:
        return (np.zeros(self.shape[1]), self.rows.centre()[1]) if self.columns.has_intercept else (None, 0.0)

    def fold(self, reduce: Callable[[Block], T], merge: Callable[[T, T], T] = add, shift: Array | None = None) -> T:
        # The function below may be sent to another process, so it must not refer to `self`, which holds the data.
        point, stays_sparse = self.columns.point, self.sparse
        directions = sparse.csc_array(self.columns.directions) if stays_sparse else self.columns.directions

        def reduce_on_face(block: Block) -> T:
            x = sparse.csc_array(block.x @ directions) if stays_sparse else (directions.T @ block.x.T).T
            offset = block.predictor(point) if point.any() else block.offset
            return reduce(block._replace(x=shift_columns(x, shift), offset=offset))

        return self.rows.fold(reduce_on_face, merge, self.shift)


class FamilySolution(NamedTuple):
    """A fit without constraints, with its family, which may have been estimated too."""

    family: Family
    solved: GlmSolution
    theta_se: float | None = None
    loglik: float = math.nan  # where θ was estimated

    @property
    def misfit(self) -> float:
        """Minus twice the log-likelihood, but for a constant."""
        return self.solved.deviance if self.theta_se is None else -2 * self.loglik


class GlmOnFace(NamedTuple):
    columns: FaceColumns
    fit: FamilySolution  # of those columns
    lengths: Array  # of the user's columns, under the working weights


FitRows = Callable[[Rows, Array | None], FamilySolution]  # from some rows, and perhaps a start


def design_triangle(rows: Rows, family: Family) -> ShiftedTriangle:
    """Return the triangle of the columns under the prior weights, which decides what is aliased on any face."""

    def design_alone(block: Block) -> PreparedBlock[None]:
        return PreparedBlock(block.x, np.zeros(len(block.y)), family.prior_weights(block), sums=None)

    return _triangle(rows, design_alone, rows.centre()[0])


def _triangle(rows: Rows, prepare: Prepare[None], shift: Array | None) -> ShiftedTriangle:
    reduction, _ = reduce_rows(rows.with_tables(), prepare, shift, "dense")
    assert reduction.triangle is not None
    return ShiftedTriangle(reduction.triangle, shift)


@dataclass(frozen=True, eq=False)
class _ConstrainedGlm:
    rows: Rows
    constraints: LinearConstraints
    design: ShiftedTriangle
    whole: Face  # of the equalities
    fit_rows: FitRows
    seeks_highest: bool  # whether each face is also fitted from the solver's own starts, which look for other maxima

    def deviance(self, family: Family, coef: Array) -> float:
        """Return the deviance at the user's coefficients; infinite if they make some mean impossible."""
        centred = self.design.to_shifted(coef)
        total = self.rows.with_tables().fold(
            lambda block: float(family.block_terms(block, centred).deviance.sum()), shift=self.design.shift
        )
        return total if math.isfinite(total) else math.inf

    def first_point(self, family: Family, start: Array | None) -> Array:
        """Return allowed coefficients under which every mean is possible."""
        shift, points = self.design.shift, []
        if start is not None:
            points.append(nearest_allowed(self.constraints, self.whole, start).point)
        if start is None or self.deviance(family, points[0]) == math.inf:
            with contextlib.suppress(ImpossibleMean):
                usual = _triangle(self.rows, starts.rows_from_responses(family), shift)
                points.append(usual.guess(self.constraints, self.whole)[0])
            if (level := starts.from_mean(GlmProblem(self.rows, family, shift))) is not None:
                points.append(self._aimed_at(level).guess(self.constraints, self.whole)[0])
        deviances = [self.deviance(family, point) for point in points]
        if min(deviances, default=math.inf) < math.inf:
            return points[int(np.argmin(deviances))]
        return self._repaired_start(family, points)

    def _aimed_at(self, centred: Array) -> ShiftedTriangle:
        """Return the least-squares problem whose response is the predictor of some shifted coefficients."""
        r = self.design.triangle[:, :-1]
        return replace(self.design, triangle=np.column_stack([r, r @ centred]))

    def _repaired_start(self, family: Family, points: Sequence[Array]) -> Array:
        """Return a start that the ordinary solver finds on the face of one of these points, or on the whole one."""
        faces = [np.flatnonzero(self.constraints.slack(point) <= 0) for point in points]
        for held in (*faces, self.constraints.equalities):
            with contextlib.suppress(NoPossibleStart):
                face = self.constraints.face(held, self.whole.scale)
                columns = self.design.columns_on(face)
                rows = FaceRows(self.rows, self.design.shift, columns)
                free = starts.from_mean(GlmProblem(rows, family, rows.centre()[0]))
                if free is not None:
                    coef = face.completed(self.design.to_user(columns.point + columns.directions @ free))
                    if (self.constraints.slack(coef) >= 0).all() and self.deviance(family, coef) < math.inf:
                        return coef
        raise NoPossibleStart(
            "no coefficients were found that obey the constraints and keep every mean possible under the "
            f"{family.link.name} link; give coefficients that do as start=, relax the constraints, or use another link"
        )

    def guess(self, family: Family, coef: Array) -> tuple[Array, Array]:
        """Return allowed coefficients near the maximum, and the inequalities that seem to bind there."""
        deviance, held = self.deviance(family, coef), np.zeros(0, dtype=np.intp)
        for _ in range(MOST_GUESSING_STEPS):
            working = _triangle(self.rows, _working_rows(family, self.design.to_shifted(coef)), self.design.shift)
            (target, held), held_before = working.guess(self.constraints, self.whole), held
            for halvings in range(MOST_HALVINGS):
                trial = target if not halvings else coef + (target - coef) / 2**halvings
                if (reached := self.deviance(family, trial)) <= deviance:
                    break
            else:
                break
            gain, coef, deviance = deviance - reached, trial, reached
            if gain <= SETTLED_GAIN * deviance and set(held) == set(held_before):
                break
        return coef, held

    def minimise(self, face: Face, start: Array | None) -> FaceMinimum[GlmOnFace]:
        """Return the minimum of half the deviance on a face."""
        columns = self.design.columns_on(face)
        rows, free = FaceRows(self.rows, self.design.shift, columns), None
        if start is not None:  # the point of the face with the nearest predictor
            free = self._aimed_at(self.design.to_shifted(start)).columns_on(face).free_least_squares
        fit = self.fit_rows(rows, free)
        if start is not None and self.seeks_highest:
            with contextlib.suppress(NoPossibleStart):
                afresh = self.fit_rows(rows, None)
                is_allowed = (self.constraints.slack(self._coef(face, columns, afresh)) >= 0).all()
                fit = afresh if is_allowed and afresh.misfit <= fit.misfit else fit

        family, solved = fit.family, fit.solved
        centred, shift = columns.point + columns.directions @ solved.centred, self.design.shift

        def sums(block: Block) -> Array:
            terms = family.block_terms(block, centred)
            x, score, information = block.x, terms.score, terms.information
            return np.array([score @ x, np.abs(score) @ abs(x), information @ x, information @ (x * x)])

        score, sizes, totals, squares = self.rows.fold(sums, shift=shift)
        if shift is not None:
            squares = squares + shift * (2 * totals + shift * totals[0])
        rounding = SCORE_ROUNDING * sizes + (0.0 if solved.converged else UNSETTLED_SCORE * self.design.scale)
        gradient, rounding = self.design.user_gradient(columns, -score, rounding)
        if solved.edge_rows:  # the edge has multipliers of its own, which can't be told from those of the constraints
            gradient = np.full(len(gradient), np.nan)
        on_face = GlmOnFace(columns, fit, np.sqrt(np.abs(squares)))
        ray = None if solved.separation is None else self._ray(rows, family)
        return FaceMinimum(face, self._coef(face, columns, fit), on_face, gradient, rounding, ray=ray)

    def _coef(self, face: Face, columns: FaceColumns, fit: FamilySolution) -> Array:
        return face.completed(self.design.to_user(columns.point + columns.directions @ fit.solved.centred))

    def _ray(self, rows: FaceRows, family: Family) -> Array | None:
        """Return a direction of the user's coefficients that separates, unless one does that no inequality stops."""
        if self.constraints.is_equality.all():
            return None
        programs = SeparationPrograms(GlmProblem(rows, family, rows.centre()[0]))
        to_user = self.design.to_user(np.eye(len(self.design.scale)))
        moves = product_without_noise(to_user, rows.columns.directions) * programs.scale
        rates = product_without_noise(self.constraints.rows, moves)
        rates = rates[rates.any(axis=1)]
        try:
            direction, _ = widest_direction(programs)
            programs.constraints = sparse.csr_array(rates / np.abs(rates).max(axis=1, keepdims=True, initial=0.0))
            if widest_direction(programs)[1].separated:
                return None
        except SeparationUndecided:
            return None
        direction[np.abs(direction) <= NEGLIGIBLE_PART * np.abs(direction).max()] = 0.0
        return product_without_noise(moves, direction)


def _working_rows(family: Family, centred: Array) -> Prepare[None]:
    """Return the `prepare` of a step of IRLS. A hopeless row gets weight enough to keep its working response modest."""

    def prepare(block: Block) -> PreparedBlock[None]:
        terms = family.block_terms(block, centred)
        misfit = np.abs(terms.deviance)
        weights = np.fmax(terms.information, terms.score**2 / (MOST_PEARSON * (misfit + misfit.mean())))
        weights[~np.isfinite(weights)] = 0.0
        response = np.where(weights > 0, block.x @ centred + terms.score / weights, 0.0)
        return PreparedBlock(block.x, response, weights, sums=None)

    return prepare


def solve_constrained_glm(
    rows: Rows,
    family: Family,
    constraints: LinearConstraints,
    fit_rows: FitRows,
    names: Sequence[str],
    start: Array | None,
) -> tuple[FamilySolution, ActiveSet]:
    """Maximise the likelihood under constraints that are consistent. `family` serves until `fit_rows` gives one."""
    design = design_triangle(rows, family)
    whole = design.whole_face(constraints)
    has_inequalities = not constraints.is_equality.all()
    seeks_highest = start is None and has_inequalities and not family.traits.convex
    problem = _ConstrainedGlm(rows, constraints, design, whole, fit_rows, seeks_highest)
    if has_inequalities:
        coef, guess = problem.guess(family, problem.first_point(family, start))
        if family.theta is not None:  # which may be only a stand-in
            estimated = problem.minimise(constraints.face(guess, whole.scale), coef).fit.fit.family
            coef, guess = (coef, guess) if estimated == family else problem.guess(estimated, coef)
        found = minimise_under(constraints, whole.scale, problem.minimise, coef, guess)
    else:
        only = problem.minimise(whole, start)
        found = minimise_under(constraints, whole.scale, lambda *_: only, only.coef, constraints.equalities)
    require_determined(constraints, design, found.is_firm, names)

    columns, fit, lengths = found.minimum.fit
    solved = _in_all_coefficients(fit.solved, design, columns, found.minimum.coef, lengths)
    return fit._replace(solved=solved), active_set(constraints, found, columns)


def _in_all_coefficients(
    solved: GlmSolution, design: ShiftedTriangle, columns: FaceColumns, coef: Array, lengths: Array
) -> GlmSolution:
    """Return the solution on a face as that of the user's columns."""
    own, separation = solved.solution, solved.separation
    of_kept = columns._replace(directions=columns.directions[:, own.kept])
    factorisation = design.factorisation(of_kept, own.factorisation, lengths)
    solution = replace(own, factorisation=factorisation, coef=widened(coef, columns), kept=columns.kept)
    if separation is not None:
        separation = replace(separation, columns=np.flatnonzero(columns.directions[:, separation.columns].any(axis=1)))
    centred = columns.point + columns.directions @ solved.centred
    return replace(solved, solution=solution, shift=design.shift, centred=centred, separation=separation)
