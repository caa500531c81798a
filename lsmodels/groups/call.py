"""The user's call of a model's function, which can be made on the rows of any group."""

import inspect
import sys
import warnings
from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeGuard

import numpy as np
import pandas as pd

from lsmodels.common import Array, lazy
from lsmodels.design.data.alignment import aligned
from lsmodels.design.data.deferred import read_all
from lsmodels.design.request import SHARED_ARGUMENTS, Request, make_request
from lsmodels.errors import DataError, FitError, ModelError
from lsmodels.fit.contract.model import private_copy
from lsmodels.fit.facade import Fit
from lsmodels.habits.directions import keyword_direction


class CallOutcome(NamedTuple):
    """What came of one call: a fit or an error, and the warnings on the way."""

    outcome: Fit | Exception
    warned: list[Warning]


@dataclass(frozen=True, eq=False)
class Call:
    """A function such as `ls.lm`, with all its arguments.

    Attributes:
        request: The formula, the whole data, and the arguments that all models share.
        shared: Those of the shared arguments that the user gave.
        options: The other keywords.
        columns: Those of the other keywords that have a value for each row, in the data's order.
    """

    function: Callable[..., Fit]
    request: Request
    shared: tuple[str, ...]
    options: Mapping[str, object]
    columns: Mapping[str, pd.Series | Array]

    @property
    def is_users_own(self) -> bool:
        return _is_users_own(self.function)

    @lazy
    def _frame(self) -> pd.DataFrame:
        return read_all(self.request.frame)

    def attempt(self, rows: Array, label: Hashable) -> CallOutcome:
        """Call the function on a group's rows. Its warnings and its error are returned, and Ctrl-C passes through."""
        outcome: Fit | Exception
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                outcome = self.function(self.request.formula, self._frame.take(rows), **self._keywords(rows, label))
            except Exception as error:  # a user's function may raise anything
                outcome = error
        if not isinstance(outcome, Fit | Exception):
            raise ModelError(f"by_group needs a function that returns one fit, not {type(outcome).__name__}")
        return CallOutcome(outcome, [record.message for record in caught if isinstance(record.message, Warning)])

    def _keywords(self, rows: Array, label: Hashable) -> dict[str, object]:
        request = self.request
        keywords = dict(self.options) | {name: values.take(rows, axis=0) for name, values in self.columns.items()}
        if isinstance(starts := keywords.get("start"), pd.DataFrame):
            keywords["start"] = _own_start(starts, label)
        for name in self.shared:
            array = request.arrays.get(f"({name})")
            keywords[name] = getattr(request, name) if array is None else array.take(rows)
        if "env" in self.shared:
            count = len(request.frame)
            by_row = {name: value for name, value in request.env.items() if _has_rows(value, count)}
            by_row |= {name: values for name, values in request.arrays.items() if not name.startswith("(")}
            keywords["env"] = request.env | {name: values.take(rows, axis=0) for name, values in by_row.items()}
        return keywords

    def is_at_fault(self, error: Exception, label: Hashable) -> bool:
        """Return whether a group's error is one of the call itself, such as an unknown column or family.

        Such an error comes again without any rows, and then also with all of them.
        """
        if not isinstance(error, ModelError | TypeError) or isinstance(error, DataError | FitError):
            return False
        counts = (0, len(self.request.frame))
        return all(str(self.attempt(np.arange(count), label).outcome) == str(error) for count in counts)

    def without_columns(self, names: Collection[object]) -> "Call":
        """Return the call without those of these columns that only a `.` in the formula would bring in."""
        used = self.request.used_names()
        unwanted = [name for name in names if name in self.request.frame.columns and str(name) not in used]
        if "." not in used or not unwanted:
            return self
        return replace(self, request=replace(self.request, data=self.request.frame.drop(columns=unwanted)))

    def __getstate__(self) -> dict[str, object]:
        """Leave out the frame that was read, since the request pickles only the columns in use."""
        return {name: value for name, value in vars(self).items() if name != "_frame"}


def make_call(function: Callable[..., Fit], formula: str, data: object, keywords: Mapping[str, object]) -> Call:
    """Return the call, having checked what can be checked without fitting."""
    if not callable(function):
        raise ModelError(
            'by_group takes the model\'s function first, as in ls.by_group(ls.lm, "y ~ x", data, by="store")'
        )
    _check_keywords(function, keywords)
    shared = {name: keywords[name] for name in SHARED_ARGUMENTS if name in keywords}
    request = make_request(formula, data, **shared, needs_response=False)  # type: ignore[arg-type]
    if not request.in_memory:
        raise DataError("by_group needs its data in memory; load it, or some of its groups, as one DataFrame")
    options: dict[str, object] = {}
    columns: dict[str, pd.Series | Array] = {}
    frame = request.frame
    for name, value in keywords.items():
        if name in shared:
            continue
        if name == "start" and isinstance(value, pd.DataFrame):
            if not value.index.is_unique:
                raise ModelError(
                    "a table given as start needs one row for each group, but some of its labels are repeated"
                )
            options[name] = value.copy()
        elif not _is_users_own(function) or not isinstance(value, pd.Series | np.ndarray):
            options[name] = private_copy(value) if isinstance(value, list | dict | np.ndarray) else value
        elif value.shape != (len(frame),):
            options[name] = value.copy()
        elif isinstance(value, pd.Series):
            columns[name] = aligned(value, frame, name, labelled=request.labelled)
        else:
            columns[name] = value.copy()
    return Call(function, request, tuple(shared), options, columns)


def _own_start(starts: pd.DataFrame, label: Hashable) -> dict[str, float]:
    """Return a group's row of a table of starts, such as the `coef` of earlier fits."""
    if label not in starts.index or (row := starts.loc[[label]].iloc[0]).isna().all():
        raise DataError("the table given as start has no row of numbers for this group")
    return dict(row.items())


def _is_users_own(function: Callable[..., Fit]) -> bool:
    """Return whether a function is from outside the package, where any keyword might have a value for each row.

    A user's wrapper may carry the name and the module of one of ours, so it must also be the very function there.
    """
    module, name = (str(getattr(function, attribute, "")) for attribute in ("__module__", "__name__"))
    return not (module.startswith("lsmodels.") and getattr(sys.modules.get(module), name, None) is function)


def _has_rows(value: object, rows: int) -> TypeGuard[Array | pd.DataFrame]:
    """Return whether an entry of `env` is a matrix or a table with the data's rows."""
    return isinstance(value, np.ndarray | pd.DataFrame) and value.ndim == 2 and len(value) == rows


def _check_keywords(function: Callable[..., Fit], keywords: Collection[str]) -> None:
    try:
        parameters = inspect.signature(function).parameters
    except ValueError:  # a compiled function may have no signature
        return
    if any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters.values()):
        return
    accepted, name = list(parameters)[2:], getattr(function, "__name__", "the function")
    for keyword in keywords:
        if keyword not in accepted:
            direction = keyword_direction(name, keyword, accepted)
            raise TypeError(f"{name}() got an unexpected keyword argument {keyword!r}; {direction}")
