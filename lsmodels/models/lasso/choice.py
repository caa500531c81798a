"""The choice of the penalty from the held-out losses, as cv.glmnet makes it."""

from dataclasses import dataclass

import numpy as np

from lsmodels.common import Array, counted
from lsmodels.errors import FitError
from lsmodels.models.lasso.problem import LassoSetup
from lsmodels.notes import Note
from lsmodels.solvers.lasso.folds import ValidatedPath
from lsmodels.solvers.lasso.path import PathStart
from lsmodels.storage.declaration import stored

SAME_LOSS = 1e-12  # losses that differ by a smaller share are equal but for rounding, and the larger penalty wins
# The least loss is at the end of the grid in most large samples, where it has all but stopped falling. That earns a
# note only if its last fall is more than this share of it.
STILL_FALLING = 1e-3

AT_END_OF_GRID = Note("The loss was still falling at the smallest penalty that was tried; try smaller ones with grid=.")


@stored("LossCurve", "loss", "se", "scheme")
@dataclass(frozen=True, eq=False)
class LossCurve:
    """The mean held-out deviance at each penalty of a path, and its standard error from the spread among the folds."""

    loss: Array
    se: Array
    scheme: str

    @property
    def least(self) -> int:
        return int(np.argmax(self.loss <= self.loss.min() * (1 + SAME_LOSS)))

    @property
    def within_one_se(self) -> int:
        """The position of the largest penalty whose loss is within a standard error of the least."""
        return int(np.argmax(self.loss <= self.loss[self.least] + np.nan_to_num(self.se[self.least])))


def validate(
    setup: LassoSetup, start: PathStart, grid: Array | None, scheme: str
) -> tuple[ValidatedPath, LossCurve, list[Note]]:
    """Solve the paths, and sum up their losses."""
    folds, notes = setup.folded.folds, []
    usable = _usable_folds(setup)
    if len(usable) < len(folds):
        text = (
            f"Only {counted(len(usable), 'fold')} of {len(folds)} helped to choose the penalty, since the response "
            "never varies when any other fold is held out. With so few events the choice is poor."
        )
        notes.append(Note(text, "model"))
    found = setup.paths(start, grid, usable)
    finite = np.isfinite(found.losses).any(axis=1)
    if not finite.all():
        text = (
            f"In {counted(len(usable) - int(finite.sum()), 'fold')} the held-out loss is infinite at every penalty, so "
            "the penalty was chosen on the other folds; look for miscoded rows."
        )
        notes.append(Note(text, "model"))
    losses, weights = found.losses[finite], np.array([folds[fold].weights.sum() for fold in usable])[finite]
    if not (len(losses) and np.isfinite(losses).all(axis=0).any()):
        raise FitError("the held-out loss is infinite at every penalty; look for miscoded rows, or give the penalty")
    loss = np.average(losses, axis=0, weights=weights)
    variance = np.average((losses - loss) ** 2, axis=0, weights=weights)
    curve = LossCurve(loss, np.sqrt(variance / (len(losses) - 1)), scheme)
    if 0 < curve.least == len(loss) - 1 and loss[-2] > (1 + STILL_FALLING) * loss[-1]:
        notes.append(AT_END_OF_GRID)
    if not found.converged:
        notes.append(Note("Some of the fits that chose the penalty did not converge.", "convergence"))
    return found, curve, notes


def _usable_folds(setup: LassoSetup) -> list[int]:
    """Return the folds without which the intercept is still finite. Any other has the same loss at every penalty."""
    rows, folds = setup.rows, setup.folded.folds
    usable = np.ones(len(folds), dtype=bool)
    if setup.rule.shift is not None and not rows.is_gaussian:
        for edge in (0, 1) if rows.family.distribution.is_proportion else (0,):
            off_edge = np.array([np.count_nonzero(fold.y != edge) for fold in folds])
            usable &= off_edge < off_edge.sum()
    if not usable.any():
        raise FitError(
            "whichever fold is held out, the response never varies in the other rows; use other folds, or give the "
            "penalty"
        )
    return [int(fold) for fold in np.flatnonzero(usable)]
