"""The validation of a whole procedure, such as a search and the fit that it ends in (Weihs et al., section 7.3.4)."""

from abc import ABC, abstractmethod

from lsmodels.common import Array
from lsmodels.fit.contract.choice import Choice
from lsmodels.fit.contract.result import Result
from lsmodels.fit.facade import Fit
from lsmodels.notes import Note
from lsmodels.selection.refitting import Cases, checked_result


class Procedure(ABC):
    """A way to choose and fit a model, which can be gone through again on some of the rows."""

    @abstractmethod
    def cases(self, result: Result) -> Cases:
        """Return the cases of the result that it gave on all rows, with every column that it may need."""

    @abstractmethod
    def repeat(self, cases: Cases, training: Array) -> Result:
        """Choose and fit the model by the `training` cases alone."""

    @property
    @abstractmethod
    def notes(self) -> list[Note]:
        """What to say of a validation that repeated it."""


class OutcomeOfProcedure(ABC):
    """What is not itself a fit, but holds one, and can stand for the whole procedure in `cross_validate`."""

    @abstractmethod
    def _with_procedure(self) -> Result:
        """Return the result that was chosen, with the procedure in its `choice`."""


def result_to_validate(given: Fit | OutcomeOfProcedure) -> Result:
    if isinstance(given, OutcomeOfProcedure):
        return given._with_procedure()  # noqa: SLF001
    return checked_result(given, "cross-validation")


def cases_to_validate(result: Result) -> Cases:
    procedure = procedure_of(result)
    return Cases(result, "cross-validation") if procedure is None else procedure.cases(result)


def procedure_of(result: Result) -> Procedure | None:
    """Return the procedure that cross-validation must repeat, if there is more to it than the fit."""
    procedure = None if result.choice is None else result.choice.procedure
    assert procedure is None or isinstance(procedure, Procedure)
    return procedure


def optimism_notes(choice: Choice | None) -> list[Note]:
    """Return the warning for a validation that takes as given what was chosen by the same rows."""
    if choice is None:
        return []
    text = (
        f"{choice.what} on all rows, the held-out ones among them, so the estimate is too optimistic; with many "
        f"candidates even pure noise seems to predict. {choice.remedy}"
    )
    return [Note(text, "model")]


def earlier_choice_notes(first: Result) -> list[Note]:
    """Return the warning for an outer loop that starts from a model which the same rows had chosen before."""
    if first.choice is None:
        return []
    return optimism_notes(first.choice._replace(remedy="Only the later choice is repeated in each split."))
