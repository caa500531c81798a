"""How a class declares what a saved file holds of it.

    @stored("Census", "nobs", "dropped", renamed={"dropped": "incomplete"})
    @dataclass(frozen=True)
    class RowCounts:
        nobs: int
        incomplete: int = 0

The strings are the format, and never change. Python's own names are free: after a rename, `renamed` leads from the
file's name to the new one. Only declared classes can be written, or made by reading, and only their declared fields.
"""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

T = TypeVar("T")


@dataclass(frozen=True)
class FromEnv:
    """This stands in a file for an entry of `env=` that can't be saved, and that `load` must be given again."""

    name: str


@dataclass(frozen=True)
class Declaration:
    """The parts of one record, by their names in the file. `stored` explains them."""

    fields: tuple[str, ...] = ()
    cached: tuple[str, ...] = ()
    omitted: tuple[str, ...] = ()
    renamed: Mapping[str, str] = field(default_factory=dict)
    saved_as: Mapping[str, str] = field(default_factory=dict)

    def attribute(self, name: str) -> str:
        """Return Python's name for what the file calls `name`."""
        return self.renamed.get(name, name)

    def source(self, name: str) -> str:
        """Return the attribute whose value is written under `name`."""
        return self.saved_as.get(name, self.attribute(name))

    def extended(self, more: "Declaration") -> "Declaration":
        return Declaration(
            self.fields + more.fields,
            self.cached + more.cached,
            self.omitted + more.omitted,
            {**self.renamed, **more.renamed},
            {**self.saved_as, **more.saved_as},
        )


@dataclass(frozen=True)
class Record:
    """A class that can be saved, with all that it and its base classes declare."""

    name: str
    kind: type
    declaration: Declaration
    make: Callable[..., object]


RECORDS: dict[str, Record] = {}
_RECORD_OF: dict[type, Record] = {}
_DECLARED_BY: dict[type, Declaration] = {}


def record_of(kind: type) -> Record | None:
    """Return the record of exactly this class. A subclass must declare its own, or it would load as its parent."""
    return _RECORD_OF.get(kind)


def stored(
    name: str | None,
    *fields: str,
    cached: Sequence[str] = (),
    omitted: Sequence[str] = (),
    renamed: Mapping[str, str] | None = None,
    saved_as: Mapping[str, str] | None = None,
    made_by: str | None = None,
) -> Callable[[type[T]], type[T]]:
    """Declare a dataclass's record. It also has all that its base classes declare.

    Args:
        name: The record's name, or None for a base class that only declares parts for its subclasses.
        fields: The fields that are written. One that a file lacks takes its default, which must therefore mean what
            older files meant.
        cached: Lazy attributes that need the rows, and so are computed before saving. A file may lack them.
        omitted: The fields that are never written, because they hold rows or code. They are None after loading.
        renamed: For a field or a cached attribute, Python's name where it isn't the file's.
        saved_as: For a field, a property that gives what to write in its place.
        made_by: A static method that makes the object from the fields, where the class itself doesn't.
    """
    own = Declaration(fields, tuple(cached), tuple(omitted), renamed or {}, saved_as or {})

    def declare(kind: type[T]) -> type[T]:
        _DECLARED_BY[kind] = own
        if name is None:
            return kind
        whole = Declaration()
        for base in reversed(kind.__mro__):
            if base in _DECLARED_BY:
                whole = whole.extended(_DECLARED_BY[base])
        if made_by is None:
            _check_complete(kind, whole)
        _check_free(name, kind)
        RECORDS[name] = _RECORD_OF[kind] = Record(name, kind, whole, getattr(kind, made_by) if made_by else kind)
        return kind

    return declare


def _check_complete(kind: type, declaration: Declaration) -> None:
    """Refuse a field that nobody decided about, which would silently be lost in a file."""
    actual = {each.name for each in dataclasses.fields(kind)}
    declared = {*map(declaration.attribute, declaration.fields), *declaration.omitted}
    if actual != declared:
        names = ", ".join(sorted(actual ^ declared))
        raise TypeError(f"the fields of {kind.__name__} and those in its @stored differ in {names}")


def _check_free(name: str, kind: type) -> None:
    """Refuse a name that another class has. The same class may declare it again, as when its module is reloaded."""
    if name in RECORDS:
        other = RECORDS[name].kind
        if (other.__module__, other.__qualname__) != (kind.__module__, kind.__qualname__):
            raise TypeError(f"the record {name!r} is already that of {other.__module__}.{other.__qualname__}")
