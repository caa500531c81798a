"""The ability to add rows to the table of `ls.compare`."""

from abc import abstractmethod
from collections.abc import Mapping

from lsmodels.fit.contract.abilities import Ability


class HasOwnRows(Ability):
    """The fit has facts that belong in its column of a comparison, beyond its model's options, which show anyway."""

    refusal = "has no rows of its own in a comparison"

    @abstractmethod
    def own_rows(self) -> Mapping[str, str]:
        """Return the text of each row by its label, such as {"Absorbed: firm": "Yes"}. Other fits leave it blank."""
