"""The ability of a fit to several responses to stand as one fit for each."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence

from lsmodels.fit.contract.abilities import Ability
from lsmodels.fit.contract.result import Result


class HasSeveralResponses(Ability):
    """Each response has the coefficients that it would have alone. They stand response by response."""

    refusal = "has one response"

    @property
    @abstractmethod
    def by_response(self) -> Mapping[str, Result]:
        """A result for each response, by its name, on its own part of this fit's covariance. Users never get these."""


def each_response(result: Result) -> Sequence[Result]:
    """Return a result for each response, which for most kinds is the result itself."""
    return list(result.by_response.values()) if isinstance(result, HasSeveralResponses) else [result]
