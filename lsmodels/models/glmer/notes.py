"""What is said of a generalised mixed model: where it ended, and how far its approximations can be trusted."""

import math

import numpy as np

from lsmodels.common import Array, joined
from lsmodels.design.recipe import Recipe
from lsmodels.inference.identifiability import undetermined_variances
from lsmodels.models.glm.response import separation_note
from lsmodels.models.glmer.problem import GlmerProblem
from lsmodels.models.lmer.problem import variance_notes
from lsmodels.models.lmer.result import ENOUGH_LEVELS, LEVELS_PER_COEFFICIENT
from lsmodels.models.lmer.tables import singular_note
from lsmodels.notes import Note
from lsmodels.solvers.glm.families import Family
from lsmodels.solvers.glmm.solve import GlmmSolution
from lsmodels.solvers.mixed.reml import ProfiledCriterion
from lsmodels.solvers.rows import shifted

# A combination of the fixed columns varies between groups if their own effects could fit this share of its squares.
BETWEEN_SHARE = 0.75
# Laplace's approximation is checked against a quadrature with so many nodes, by the number of a level's effects.
CHECKING_NODES = {1: 11, 2: 5, 3: 3}
NOTICEABLE_SHIFT = 0.5  # in standard errors; a test at 5% of the true value then rejects 8% of the time

POISSON_LIMIT = Note(
    "The counts vary no more than the Poisson family allows, given the random effects, so theta is infinite and the "
    'fit is that of family="poisson".'
)


def fractions_note(family: Family) -> Note:
    advice = "give the trials as weights=" if family.distribution.is_proportion else "for a rate use an offset"
    return Note(f"The {family.name} counts are not whole numbers, so they have no true likelihood; {advice}.", "model")


class FitReview:
    """The checks of one fit."""

    def __init__(self, problem: GlmerProblem, solved: GlmmSolution) -> None:
        self.problem, self.solved = problem, solved
        self.family: Family = problem.response.family
        self.columns = np.linalg.qr(shifted(problem.x, solved.without_groups.shift)[:, solved.kept])[0]

    @property
    def _is_binary(self) -> bool:
        """Whether each row has only successes or only failures."""
        y = self.problem.response.y
        return self.family.distribution.is_proportion and not (y * (1 - y)).any()

    def notes(self, recipe: Recipe) -> list[Note]:
        """Return the warnings of the fit, and the remarks on a boundary that it lies on."""
        solved, random = self.solved, self.problem.random
        if (separation := solved.without_groups.separation) is not None:
            return [separation_note(recipe, separation)]
        notes = self._undetermined_notes()
        singular = [each.label for each, is_singular in zip(random, solved.singular, strict=True) if is_singular]
        if singular and not notes:
            notes.append(singular_note(singular))
        if len(solved.shape) and not solved.shape.any():
            notes.append(POISSON_LIMIT)
        if self._groups_separate():
            text = (
                f"The groups of {joined([each.label for each in random])}, with the fixed effects, predict the "
                "response of every row perfectly. The variances may then be infinite: their printed values come from "
                "the approximation of the likelihood, and p-values may be too small; analyse one row for each group."
            )
            notes.append(Note(text, "separation", about_tests=True))
        if not solved.converged:
            return [*notes, self._convergence_note()]
        return [*notes, *(self._edge_notes() if self.family.traits.edge else self._laplace_notes())]

    def _undetermined_notes(self) -> list[Note]:
        """Single trials have a latent residual, from which an effect for each row can't be told apart."""
        problem, response = self.problem, self.problem.response
        single_trials = self._is_binary and (response.prior is None or response.prior.max() <= 1)
        criterion = ProfiledCriterion(self.columns, response.y, problem.groupings, problem.masks, reml=False)
        return variance_notes(undetermined_variances(criterion, has_residual=single_trials), problem.random)

    def _groups_separate(self) -> bool:
        y, eta = self.problem.response.y, self.solved.minimum.point.mode.eta
        return self._is_binary and bool(eta[y == 1].min(initial=math.inf) > eta[y == 0].max(initial=-math.inf))

    def _convergence_note(self) -> Note:
        family, advice = self.family, "simplify the random part, or look for miscoded rows"
        if family.traits.edge:
            advice = (
                f"under the {family.link.name} link the maximum may lie where the fitted {family.traits.edge}, and the "
                f"{family.distribution.link_without_edge.name} link has no such boundary"
            )
        return Note(f"The fit did not converge: {advice}.", "convergence", about_tests=True)

    def _edge_notes(self) -> list[Note]:
        """Return a warning if some mean is within a conditional standard deviation of the edge of its range."""
        family, response, point = self.family, self.problem.response, self.solved.minimum.point
        variances = self.solved.likelihood.system.row_forms(point.mode.roots, point.factorised.inverse)
        distances = family.from_edge(response.y, response.prior, point.mode.eta)
        if not (self.solved.without_groups.edge_rows or (distances**2 < variances).any()):
            return []
        text = (
            f"The fit lies against the boundary of what the {family.link.name} link allows, where the fitted "
            f"{family.traits.edge}. The likelihood's approximation fails there, so the estimates are off and p-values "
            f"may be too small; use the {family.distribution.link_without_edge.name} link."
        )
        return [Note(text, "model", about_tests=True)]

    def _laplace_notes(self) -> list[Note]:
        """Return a note if Newton's step to the maximum of a quadrature is noticeable."""
        problem, (point, curvature, *_) = self.problem, self.solved.minimum
        nodes = CHECKING_NODES.get(len(problem.masks[0]))
        if problem.nodes > 1 or len(problem.masks) > 1 or not nodes or curvature is None:
            return []
        better = self.solved.likelihood.with_nodes(nodes).evaluate(point.parameters, point)
        shift = 0.0 if better is None else math.sqrt(curvature.step(better.gradient).squared_decrement / 2)
        if shift < NOTICEABLE_SHIFT:
            return []
        text = (
            "The groups have too little data for Laplace's approximation: quadrature would move some estimates by more "
            f"than half a standard error, so p-values may be too small; use nagq={2 * nodes - 1} or more."
        )
        return [Note(text, about_tests=True)]

    def too_few_groups(self) -> str | None:
        """Return in words the smallest grouping that has too few levels for the coefficients that vary between them."""
        problem = self.problem
        for random, grouping in sorted(zip(problem.random, problem.groupings, strict=True), key=lambda p: p[1].levels):
            most = ENOUGH_LEVELS + LEVELS_PER_COEFFICIENT * max(self.columns.shape[1], 1)
            if grouping.levels < most:
                between = self._coefficients_between(grouping.codes, grouping.z)
                if grouping.levels < ENOUGH_LEVELS + LEVELS_PER_COEFFICIENT * max(between, 1):
                    return f"only {grouping.levels} levels of {random.label}"
        return None

    def _coefficients_between(self, codes: Array, z: Array) -> int:
        """Count the combinations of the fixed columns that lie mostly within a grouping's own."""
        order = np.argsort(codes, kind="stable")
        fitted = np.zeros((self.columns.shape[1],) * 2)
        for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
            products = z[rows].T @ self.columns[rows]
            fitted += products.T @ np.linalg.lstsq(z[rows].T @ z[rows], products, rcond=None)[0]
        return int(np.count_nonzero(np.linalg.eigvalsh(fitted) > BETWEEN_SHARE))
