"""What all the sandwiches ask of a fit: its scores, the coefficients to judge them by, and the notes on those."""

from abc import abstractmethod

import numpy as np

from lsmodels.common import Array
from lsmodels.fit import sandwich_notes
from lsmodels.fit.contract.abilities import HasCovariance
from lsmodels.fit.contract.classes import copies_of
from lsmodels.fit.contract.constraints import HasTiedCoefficients
from lsmodels.fit.sandwich_notes import Pieces
from lsmodels.inference.covariance import Covariance
from lsmodels.inference.sandwich import Scores
from lsmodels.notes import Note
from lsmodels.solvers.rows import Rows

ZERO_VARIANCE = 1e-14  # of the classical one: the rounding of a meat whose larger terms are of that variance's size


class HasOwnScores(HasCovariance):
    """The sandwich is not simply that of the least-squares problem which the model ends in."""

    @abstractmethod
    def scores(self) -> Scores:
        """Return the means to compute the rows' scores, with the factorisation of the bread."""


def scores_of(result: HasCovariance) -> Scores:
    """Return the scores that the fit's sandwiches are made of."""
    return result.scores() if isinstance(result, HasOwnScores) else least_squares_scores(result)


def rows_for_scores(result: HasCovariance, purpose: str) -> Rows:
    """Return the fit's rows for a pass that needs no leverages: as tables, where those can stand for sparse scores."""
    rows = result.rows(purpose)
    return rows.with_tables() if rows.sparse and result.takes_tables and not isinstance(result, HasOwnScores) else rows


def least_squares_scores(result: HasCovariance) -> Scores:
    """Return the scores of the least-squares problem that the model ends in."""
    scale = result.sigma if 0 < result.sigma < np.inf else 1.0
    return Scores(result.solution.factorisation, result.by_row.linearise, scale, copies_of(result) is not None)


def judged_coefficients(result: HasCovariance) -> Array:
    """Return the kept columns whose standard errors are judged. The intercept, seldom tested, counts only if alone."""
    layout = result.layout
    first_of_terms = np.array([term.start for term in layout.terms], dtype=np.intp)
    columns = sandwich_notes.judged_columns(layout.among_kept(first_of_terms), layout.rank)
    if isinstance(result, HasTiedCoefficients):
        columns = columns[result.solution.factorisation.kappa_b[columns] > 0]
    if layout.terms and not layout.terms[0].variables:  # each of several equations has an intercept of its own
        intercepts = layout.among_kept(layout.terms[0].columns)
    else:
        intercepts = np.arange(int(layout.intercept))
    slopes = np.setdiff1d(columns, intercepts)
    return slopes if len(slopes) else columns


def missing_errors(result: HasCovariance, covariance: Covariance, cause: str) -> list[Note]:
    """Return a warning on the standard errors that don't exist, for that `cause`."""
    if result.df_residual <= 0:
        return []
    layout = result.layout
    checked = np.arange(layout.rank) if covariance.factorisation.small else judged_coefficients(result)
    missing = checked[np.isnan(covariance.errors_at(checked))]
    return sandwich_notes.no_variance(layout.names_at(layout.kept[missing]), cause)


def notes_on(result: HasCovariance, covariance: Covariance, pieces: Pieces, counts: Array, cause: str) -> list[Note]:
    """Return notes on the standard errors that don't exist, for that `cause`, and on those that rest on too little.

    `counts` are the effective numbers of pieces behind the judged standard errors.
    """
    layout = result.layout
    names = layout.names_at(layout.kept[judged_coefficients(result)])
    slopes = result.rank - 1 if layout.intercept else result.rank
    return missing_errors(result, covariance, cause) + sandwich_notes.few_pieces(pieces, names, counts, slopes)
