"""Write reference.md from the docstrings. A test fails while the two differ."""

import dataclasses
import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import lsmodels as ls
from lsmodels import sklearn, verify
from lsmodels.common import lazy

PAGE = Path(__file__).with_name("reference.md")


def signature(function: Any) -> str:
    parameters = [
        p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values() if p.name != "self"
    ]
    return str(inspect.Signature(parameters))


def prose(item: Any) -> str:
    text, _, arguments = inspect.cleandoc(item.__doc__ or "").partition("Args:\n")
    return (text + re.sub(r"(?m)^    (\w+): ", r"- `\1`: ", arguments).replace("\n        ", "\n  ")).strip()


def function_entry(name: str, function: Any) -> str:
    return f"### {name}\n\n`{name}{signature(function)}`\n\n{prose(function)}"


def _shows_through(base: type, kind: type) -> bool:
    """Return whether a base class has no entry of its own, so that its members stand under this kind of fit."""
    if kind is ls.Fit:
        return base is not object
    listed = [parent for parent in kind.__mro__[1:] if parent.__name__ in ls.__all__]
    return issubclass(base, ls.Fit) and not any(issubclass(parent, base) for parent in listed)


def class_entry(kind: type) -> str:
    fields = {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    lines = [f"- `{name}`" for name in sorted(fields) if not name.startswith("_")]
    owners = [base for base in kind.__mro__ if base is kind or _shows_through(base, kind)]
    for name, member in (item for owner in owners for item in vars(owner).items()):
        if not name.startswith("_") and (isinstance(member, property | lazy) or inspect.isfunction(member)):
            text = " ".join(prose(member).split())
            if text or not hasattr(kind.__mro__[1], name):
                lines.append(
                    f"- `{name}{signature(member) if inspect.isfunction(member) else ''}`{text and ': ' + text}"
                )
    return "\n\n".join(filter(None, [f"### {kind.__name__}", prose(kind), "\n".join(lines)]))


def descendants(kind: type) -> Iterator[type]:
    for child in sorted(kind.__subclasses__(), key=lambda child: child.__name__):
        if child.__name__ in ls.__all__:
            yield child
        yield from descendants(child)


def reference() -> str:
    public = {name: getattr(ls, name) for name in ls.__all__}
    classes = [item for item in public.values() if isinstance(item, type)]
    errors = [kind for kind in classes if issubclass(kind, Exception)]
    other_results = [kind for kind in classes if not issubclass(kind, Exception | ls.Fit)]
    sections = [
        "# API reference",
        "Made from the docstrings by `make reference`. The public API is `lsmodels`, `lsmodels.sklearn` and\n"
        "`lsmodels.verify`, and the members below of what they return. Each class can be imported, for annotations\n"
        "and `isinstance`. Other modules, and names that start with `_`, may change.",
        "## Functions",
        *(function_entry(f"ls.{name}", item) for name, item in public.items() if inspect.isfunction(item)),
        "## Fits",
        class_entry(ls.Fit),
        *map(class_entry, descendants(ls.Fit)),
        "## Other results",
        *map(class_entry, other_results),
        "## Errors and warnings",
        "\n".join(f"- `ls.{kind.__name__}` (a `{kind.__base__.__name__}`): {prose(kind)}" for kind in errors),
        "## lsmodels.sklearn",
        function_entry("sklearn.learner", sklearn.learner),
        *map(class_entry, (sklearn.LearnerFit, sklearn.FormulaRegressor, sklearn.FormulaClassifier)),
        "## lsmodels.verify",
        *(
            function_entry(f"verify.{name}", item)
            for name in verify.__all__
            if inspect.isfunction(item := getattr(verify, name))
        ),
        class_entry(verify.Verification),
    ]
    return "\n\n".join(sections) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
