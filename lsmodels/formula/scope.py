"""What evaluating a formula needs of the data. The design layer supplies it, so that nothing here knows data frames."""

from collections.abc import Collection
from typing import NamedTuple, Protocol

from lsmodels.formula.values import ColumnValue, Factor, Value


class Advice(NamedTuple):
    """The end of a sentence that says that a column is missing."""

    text: str
    names_cause: bool = False  # if so, other guesses at the cause would only distract


class Scope(Protocol):
    """A scope is the rows that an expression is evaluated on, as columns by name."""

    def __len__(self) -> int:
        """Return the number of rows."""

    def __contains__(self, name: str) -> bool:
        """Return whether there is a column of this name."""

    def value(self, name: str) -> ColumnValue:
        """Return a column. Text is a factor, and dates and durations are numbers of days."""

    def factor(self, name: str) -> Factor:
        """Return a column with its own values as levels, without a detour through float64."""

    def convert(self, value: object, name: str) -> Value:
        """Return an entry of `env`, or the result of a function there, as a value. Messages call it `name`."""

    def advice(self, name: str) -> Advice:
        """Return what to tell a user who named a column that isn't there."""

    def caution(self, text: str) -> None:
        """Have a warning given, by the fit or the prediction that these rows are for."""

    def was_numeric(self, name: str) -> bool:
        """Return whether this is a column that held no text or categories in the training rows."""

    def zones(self, names: Collection[str]) -> set[str | None]:
        """Return the time zones of the date columns among `names`, with None for one that has no zone."""

    def day(self, text: str, zones: set[str | None]) -> float:
        """Return a date in quotes as a number of days, for comparison with columns in `zones`."""
