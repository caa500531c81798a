"""Write reference.md from the docstrings. A test fails while the two differ."""

import dataclasses
import inspect
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import lsmodels as ls
from lsmodels import verify
from lsmodels.common import lazy
from lsmodels.inference.hypotheses import Test
from lsmodels.models.shared.core import Core
from lsmodels.report.document import Report
from lsmodels.report.frames import ResultTable
from lsmodels.selection.bootstrap import Bootstrap
from lsmodels.selection.tuning import Tuning
from lsmodels.selection.validation import Comparison, Validation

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


def class_entry(kind: type, *bases: type) -> str:
    lines = []
    for owner in (kind, *bases):
        own = (
            {field.name for field in dataclasses.fields(owner)} & set(inspect.get_annotations(owner))
            if dataclasses.is_dataclass(owner)
            else ()
        )
        lines += [f"- `{name}`" for name in sorted(own) if not name.startswith("_")]
        for name, member in vars(owner).items():
            if not name.startswith("_") and (isinstance(member, property | lazy) or inspect.isfunction(member)):
                text = " ".join(prose(member).split())
                if text or not hasattr(kind.__mro__[1], name):
                    lines.append(
                        f"- `{name}{signature(member) if inspect.isfunction(member) else ''}`{text and ': ' + text}"
                    )
    return "\n\n".join(filter(None, [f"### {kind.__name__}", prose(kind), "\n".join(lines)]))


def descendants(kind: type) -> Iterator[type]:
    for child in sorted(kind.__subclasses__(), key=lambda child: child.__name__):
        yield child
        yield from descendants(child)


def reference() -> str:
    public = {name: getattr(ls, name) for name in ls.__all__}
    errors = [item for item in public.values() if isinstance(item, type) and issubclass(item, Exception)]
    sections = [
        "# API reference",
        "Made from the docstrings by `make reference`. The public API is `lsmodels` and `lsmodels.verify`, and the\n"
        "members below of what they return. Other modules, and names that start with `_`, may change.",
        "## Functions",
        *(function_entry(f"ls.{name}", item) for name, item in public.items() if inspect.isfunction(item)),
        "## Fits",
        class_entry(ls.Fit, Core),
        *map(class_entry, descendants(ls.Fit)),
        "## Other results",
        *map(class_entry, (Test, Report, ResultTable, Validation, Comparison, Bootstrap, Tuning)),
        "## Errors and warnings",
        "\n".join(f"- `ls.{kind.__name__}` (a `{kind.__base__.__name__}`): {prose(kind)}" for kind in errors),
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
