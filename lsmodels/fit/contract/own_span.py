"""The ability of a fit whose predictor spans more than its columns do, as one with absorbed effects does."""

from abc import abstractmethod
from collections.abc import Callable

from lsmodels.common import Array
from lsmodels.fit.contract.abilities import Ability
from lsmodels.fit.contract.outcomes import Outcomes
from lsmodels.solvers.rows import Block

RowMarks = Callable[[Block], Array]  # True for some of a block's rows; it must hold no rows


class HasOwnSpan(Ability):
    """The fit answers for itself what shared code would otherwise read off the columns of its design."""

    refusal = "has nothing in its predictor but its columns"

    @abstractmethod
    def unconnected_rows(self) -> RowMarks | None:
        """Return what marks the rows whose levels have no prediction together; None if there can be no such row."""

    @abstractmethod
    def aliased_rows(self) -> RowMarks | None:
        """Return what marks the rows whose prediction rests on an aliased coefficient; None if there is none."""

    @abstractmethod
    def unspanned(self, values: Array) -> float:
        """Return the length of what the model can't fit of a value for each of its rows, which are in memory."""

    @abstractmethod
    def outcomes_of_means(self, on_link: bool, weights: str) -> Outcomes:
        """Return what `means` are of. Unlike differences, they depend on how the effects are averaged: by `weights`."""

    def outcomes_of_effects(self) -> Outcomes:
        """Return what `marginal_effects` are of. Their rows are the fit's own, and keep their absorbed levels."""
        return self.outcomes(on_link=False)

    @abstractmethod
    def marginal_precision(self) -> Array:
        """Return the kept coefficients' block of the inverse covariance of all parameters but the intercept."""
