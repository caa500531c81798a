"""The abilities of a fit whose coefficients are tied to each other, so that its covariance is singular.

Such a fit keeps all its coefficients, and its `rank` counts the directions in which they are free. Throughout, `rows`
are linear functions of the kept coefficients.
"""

from abc import abstractmethod

import numpy as np

from lsmodels.common import Array, Matrix, listing
from lsmodels.errors import FitError
from lsmodels.fit.contract.abilities import HasCovariance
from lsmodels.fit.contract.result import Result
from lsmodels.notes import Note


class HasTiedCoefficients(HasCovariance):
    """Some functions of the coefficients have their values by a rule and not from the data, so they have no test."""

    refusal = "has no ties between its coefficients"

    @abstractmethod
    def lacks_error(self, rows: Matrix) -> Array:
        """Return True for each function to which the covariance gives a standard error that would mislead."""

    @abstractmethod
    def testable(self, rows: Array, values: Array) -> Array:
        """Return which of the equations `rows @ coef = values` make up their test, or raise a FitError with why not."""

    @abstractmethod
    def free_among(self, absent: Array, tested: Array) -> tuple[Array, Array]:
        """Return those of two sets of kept columns that a test needs, where first one set is zero and then both are.

        If there is no such test, none of the `tested` are returned.
        """


class HasConstraints(HasTiedCoefficients):
    """The estimates obey linear constraints. Inference takes the inequalities that bind for equalities."""

    refusal = "takes no constraints"

    @property
    @abstractmethod
    def held_constraints(self) -> tuple[str, ...]:
        """The equalities and the inequalities that bind, as the user wrote them."""

    @property
    @abstractmethod
    def binding_inequalities(self) -> tuple[str, ...]:
        """Those of the `held_constraints` that the data has chosen."""

    @property
    @abstractmethod
    def free_directions(self) -> Array:
        """The combinations of the kept, shifted columns that are the columns of the model without constraints."""

    @property
    @abstractmethod
    def bootstrap_notes(self) -> tuple[Note, ...]:
        """Why the bootstrap may fail, as it does on and near a boundary."""

    @abstractmethod
    def spans(self, other: Result) -> bool:
        """Return whether the constraints allow another fit's predictor; True where that can't be checked."""


def errors_and_statistics(
    result: HasTiedCoefficients, rows: Matrix, estimate: Array, std_error: Array
) -> tuple[Array, Array]:
    """Return the standard errors of some functions as they are shown, and their Wald statistics."""
    shown = np.where(result.lacks_error(rows), np.nan, std_error)
    return shown, estimate / np.where(shown > 0, shown, np.nan)


def held_constraints(result: Result) -> set[str]:
    """Return the constraints that any fit holds as equalities, of which most have none."""
    return set(result.held_constraints) if isinstance(result, HasConstraints) else set()


def require_same_bounds(small: Result, large: Result) -> None:
    """Refuse to test two fits against each other unless the same inequalities bind in both."""
    first, second = (set(fit.binding_inequalities if isinstance(fit, HasConstraints) else ()) for fit in (small, large))
    if differing := sorted(first ^ second):
        raise FitError(
            f"only one of the fits is on the boundary of {listing([repr(text) for text in differing])}, so their "
            "likelihood ratio has no F or chi-squared distribution; compare the fits without those constraints, or "
            "by ls.cross_validate"
        )
