"""Python's own errors for an unknown attribute or keyword, with a direction added.

Nothing is looked up until such an error happens, and type checkers and editors see none of this.
"""

import functools
import inspect
import re
import sys
from collections.abc import Callable, Collection, Iterable, Mapping, MutableMapping
from typing import NoReturn, ParamSpec, TypeVar

from lsmodels.common import closest, listing
from lsmodels.docstrings import spelled_out
from lsmodels.habits.functions import OF_THE_PACKAGE
from lsmodels.habits.keywords import ANYWHERE, BY_ARGUMENT, BY_FUNCTION
from lsmodels.habits.members import OF_FITS, OF_REPORTS

P = ParamSpec("P")
T = TypeVar("T")
Directions = Mapping[str, str | tuple[str, ...]]

_MEMBERS = {"fit": OF_FITS, "report": OF_REPORTS}  # by what their code calls the object


def _listed(name: str, table: Directions) -> tuple[str, ...]:
    """Return the table's directions for a name. Case doesn't count unless the table has the name in both."""
    name = name.replace(".", "_")
    exact = (found for names, found in table.items() if name in names.split())
    in_any_case = (found for names, found in table.items() if name.lower() in names.lower().split())
    found = next(exact, None) or next(in_any_case, ())
    return (found,) if isinstance(found, str) else found


def _member_direction(name: str, kind: type, called: str) -> str | None:
    """Return the first direction that uses only members that the class has."""
    for direction in _listed(name, _MEMBERS[called]):
        if all(hasattr(kind, member) for member in re.findall(rf"`{called}\.(\w+)", direction)):
            return direction
    return None


def _elsewhere(name: str, base: type) -> str | None:
    """Return which classes that derive from `base` bring a member of this name, if any do."""
    owners, kinds = [], [base]
    for kind in kinds:
        kinds += kind.__subclasses__()
        if name in vars(kind):
            owners.append(kind.__name__)
    return f"it is a member of {listing(sorted(set(owners)))}" if owners else None


def _spelling_hint(name: str, known: Iterable[str]) -> str | None:
    likely = closest(name, (other for other in known if not other.startswith("_")))
    return None if likely is None else f"did you mean {likely!r}?"


def _message(problem: str, direction: str | None) -> str:
    return problem if direction is None else f"{problem}; {direction.replace('`', '')}"


# Attributes. Their errors get no `obj`, or Python would add a guess of its own, such as p_values for tvalues.


def refuse_member(instance: object, name: str, base: type, called: str) -> NoReturn:
    """Raise the error of `base.__getattr__`. `called` says what the instance is: a "fit" or a "report"."""
    kind: type = type(instance)
    if hasattr(kind, name):  # a property has raised an AttributeError of its own, which must not be hidden
        object.__getattribute__(instance, name)
    raise AttributeError(_member_message(name, kind, base, called), name=name)


@functools.lru_cache(maxsize=256)  # pandas and others probe objects with hasattr, over and over
def _member_message(name: str, kind: type, base: type, called: str) -> str:
    direction = None
    if not name.startswith("_"):
        direction = _member_direction(name, kind, called) or _elsewhere(name, base) or _spelling_hint(name, dir(kind))
    return _message(f"{kind.__name__!r} object has no attribute {name!r}", direction)


def refuse_export(name: str, exported: Collection[str], fit_class: type) -> NoReturn:
    """Raise the error for a name that the package lacks. Many of R's functions are members of a fit here."""
    direction = None
    if not name.startswith("_"):
        direction = (
            next(iter(_listed(name, OF_THE_PACKAGE)), None)
            or _as_member(name.lower(), fit_class)
            or _elsewhere(name, fit_class)
            or next(iter(_listed(name, OF_FITS)), None)
            or _spelling_hint(name, exported)
            or f"its functions are {', '.join(other for other in exported if other.islower())}"
        )
    raise AttributeError(_message(f"module 'lsmodels' has no attribute {name!r}", direction), name=name)


def _as_member(name: str, fit_class: type) -> str | None:
    if not hasattr(fit_class, name):
        return None
    return f"it is a member of a fit: fit.{name}{'()' if callable(getattr(fit_class, name)) else ''}"


# Keywords.


def keyword_direction(function_name: str, keyword: str, accepted: Collection[str]) -> str:
    """Return what to type for a keyword that a function lacks, given all that it accepts."""
    tables = [BY_FUNCTION.get(function_name, {}), *(BY_ARGUMENT.get(name, {}) for name in accepted), ANYWHERE]
    for table in tables:
        for direction in _listed(keyword, table):
            return direction.replace("`", "")
    if hint := _spelling_hint(keyword, accepted):
        return hint
    return f"it takes {', '.join(accepted) or 'none'}"


def _keyword_problem(function: Callable[..., object], keywords: Iterable[str]) -> str | None:
    """Return the message for a call that has raised a TypeError, or None if no keyword is known to be at fault."""
    parameters = inspect.signature(function).parameters.values()
    by_name = (inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY)
    accepted = [parameter.name for parameter in parameters if parameter.kind in by_name and parameter.name != "self"]
    name = function.__name__
    unknown = [keyword for keyword in keywords if keyword not in accepted]
    if any(parameter.kind == parameter.VAR_KEYWORD for parameter in parameters):
        # It passes keywords on, and only its own table can tell that one of them is wrong.
        unknown = [keyword for keyword in unknown if _listed(keyword, BY_FUNCTION.get(name, {}))]
    if not unknown:
        return None
    direction = keyword_direction(name, unknown[0], accepted)
    return f"{name}() got an unexpected keyword argument {unknown[0]!r}; {direction}"


def with_directions(function: Callable[P, T]) -> Callable[P, T]:
    """Return the function such that its TypeError for an unknown keyword says what to type instead."""

    @functools.wraps(function)
    def directed(*arguments: P.args, **keywords: P.kwargs) -> T:
        try:
            return function(*arguments, **keywords)
        except TypeError:
            if (problem := _keyword_problem(function, keywords)) is None:
                raise
        raise TypeError(problem)

    return directed


def direct_methods(kind: type) -> None:
    """Put `with_directions` on each public method that the class itself defines."""
    for name, member in list(vars(kind).items()):
        if inspect.isfunction(member) and not name.startswith("_"):
            setattr(kind, name, with_directions(member))


def direct_exports(package: MutableMapping[str, object], exported: Iterable[str]) -> None:
    """Put `with_directions` on each exported function, as if it had been decorated where it is defined.

    Its own module must hold the same object as the package, since that is where pickle looks for it. Its docstring
    gets the descriptions that it borrows from other functions.
    """
    for name in exported:
        if inspect.isfunction(function := package[name]):
            package[name] = with_directions(function)
            package[name].__doc__ = spelled_out(function.__doc__, package)
            setattr(sys.modules[function.__module__], function.__name__, package[name])
