"""The ability by which a fit with absorbed effects tells the robust covariances what its coefficients don't show."""

from abc import abstractmethod
from collections.abc import Callable

from lsmodels.common import Array
from lsmodels.fit.contract.abilities import HasCovariance
from lsmodels.solvers.rows import Block


class HasAbsorbedEffects(HasCovariance):
    """The model has an effect for each level of some factors, which are not among its coefficients.

    The factors' codes are the first groupings of each block. The rows of the scores are the columns less their
    projection on the effects, under the working weights, and the bread is theirs. `df_residual` allows for the effects.
    A row that has left the fit but is still in the design has a working weight of zero, and `nobs` doesn't count it.

    `sandwiches(self)` then gives HC0 to HC3 and CR2 as in the model with dummies, and clusters by fixest's rules.
    """

    refusal = "has no absorbed effects"

    @property
    @abstractmethod
    def shared_levels(self) -> tuple[Array, ...]:
        """For each factor, whether each level still has rows of positive weight once all singletons are taken out.

        Taking one singleton out can make another, and those go too. So a row is a singleton just if any of its levels
        is False here.
        """

    @abstractmethod
    def effect_variances(self) -> Callable[[Block], Array]:
        """Return the function that gives d′(D′WD)⁻d for each row d of a block's dummies. It must hold no rows.

        Times the row's working weight, that is the effects' share of its leverage. Raise a FitError if it is too dear.
        """
