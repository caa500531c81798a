"""What is public, with the description of each part. The reference lists it, and a test checks that it is whole."""

import dataclasses
import inspect
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import NamedTuple

import lsmodels as ls
import lsmodels.sklearn
import lsmodels.verify
from lsmodels import docstrings
from lsmodels.common import lazy

MODULES = {"ls": ls, "sklearn": lsmodels.sklearn, "verify": lsmodels.verify}


class Member(NamedTuple):
    name: str
    docstring: str
    method: Callable[..., object] | None = None


def functions(module: ModuleType) -> dict[str, Callable[..., object]]:
    """Return the module's public functions, with their docstrings as they are written."""
    exported = {name: getattr(module, name) for name in module.__all__}
    return {name: inspect.unwrap(item) for name, item in exported.items() if inspect.isfunction(item)}


def classes(module: ModuleType) -> list[type]:
    return [item for name in module.__all__ if isinstance(item := getattr(module, name), type)]


def _is_exported(kind: type) -> bool:
    return any(kind in classes(module) for module in MODULES.values())


def _own_classes(kind: type) -> list[type]:
    """Return the class, and those of its bases in the package that no other entry of the reference covers."""
    covered = [parent for parent in kind.__mro__[1:] if _is_exported(parent)]
    ours = [base for base in kind.__mro__ if base.__module__.startswith("lsmodels.")]
    return [base for base in ours if not any(issubclass(parent, base) for parent in covered)]


def _members_defined_in(owner: type) -> Iterator[Member]:
    attributes = docstrings.entries(owner.__doc__, "Attributes")
    described = {name: text for names, text in attributes.items() for name in names}
    fields = [field.name for field in dataclasses.fields(owner)] if dataclasses.is_dataclass(owner) else []
    own_fields = [name for name in (*fields, *getattr(owner, "_fields", ())) if name in inspect.get_annotations(owner)]
    for name in dict.fromkeys([*described, *own_fields]):
        yield Member(name, described.get(name, ""))
    for name, member in vars(owner).items():
        if inspect.isfunction(member):
            yield Member(name, member.__doc__ or "", member)
        elif isinstance(member, property | lazy):
            yield Member(name, member.__doc__ or "")


def members(kind: type) -> list[Member]:
    """Return the public members that the class adds to its exported parent, or describes anew."""
    by_name: dict[str, Member] = {}
    for owner in _own_classes(kind):
        for member in _members_defined_in(owner):
            if not member.name.startswith("_"):
                by_name.setdefault(member.name, member)
    return list(by_name.values())
