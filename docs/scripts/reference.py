"""Write reference.md from the docstrings. A test fails while the two differ."""

import inspect
import re
from collections.abc import Callable, Iterator
from pathlib import Path

from public_api import MODULES, Member, classes, functions, members

import lsmodels as ls
from lsmodels import docstrings

PAGE = Path(__file__).parents[1] / "reference.md"
OPENING = """\
# API reference

`make reference` makes this page from the docstrings, which `help()` shows too. The public API is `lsmodels`,
`lsmodels.sklearn` and `lsmodels.verify`, and the members below of what they return. Each class can be imported, for
annotations and `isinstance`. Other modules, and names that start with `_`, may change.

The examples follow `import lsmodels as ls`."""


def signature(function: Callable[..., object]) -> str:
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters if p.name != "self"]))


def on_one_line(text: str) -> str:
    return " ".join(text.split())


def argument_lines(docstring: str | None, indent: str = "") -> list[str]:
    entries = docstrings.entries(docstring, "Args")
    return [f"{indent}- `{'`, `'.join(names)}`: {on_one_line(text)}" for names, text in entries.items()]


def example(docstring: str | None) -> str:
    code = docstrings.section(docstring, "Example")
    return code and f"```pycon\n{code}\n```"


def paragraphs(*parts: str) -> str:
    return "\n\n".join(filter(None, parts))


def function_entry(name: str, function: Callable[..., object]) -> str:
    text = function.__doc__
    call = f"`{name}{signature(function)}`"
    return paragraphs(
        f"### {name}", call, docstrings.introduction(text), "\n".join(argument_lines(text)), example(text)
    )


def member_lines(member: Member) -> list[str]:
    call = member.name + (signature(member.method) if member.method else "")
    description, *lists = re.split(r"\n+(?=- )", docstrings.introduction(member.docstring))
    items = [f"  {on_one_line(item)}" for item in lists]
    return [f"- `{call}`: {on_one_line(description)}", *items, *argument_lines(member.docstring, "  ")]


def class_entry(kind: type) -> str:
    text = kind.__doc__
    listed = "\n".join(line for member in members(kind) for line in member_lines(member))
    arguments = "\n".join(argument_lines(text))
    call = arguments and f"`{kind.__name__}{signature(kind)}`"
    return paragraphs(f"### {kind.__name__}", call, docstrings.introduction(text), arguments, example(text), listed)


def descendants(kind: type) -> Iterator[type]:
    for child in sorted(kind.__subclasses__(), key=lambda child: child.__name__):
        if child in classes(ls):
            yield child
        yield from descendants(child)


def reference() -> str:
    errors = [kind for kind in classes(ls) if issubclass(kind, Exception)]
    sections = [
        OPENING,
        "## Functions",
        ", ".join(f"[{name}](#ls{name})" for name in functions(ls)),
        *(function_entry(f"ls.{name}", function) for name, function in functions(ls).items()),
        "## Fits",
        *map(class_entry, dict.fromkeys([ls.Fit, *descendants(ls.Fit)])),
        "## Other results",
        *(class_entry(kind) for kind in classes(ls) if not issubclass(kind, Exception | ls.Fit)),
        "## Errors and warnings",
        "\n".join(
            f"- `ls.{kind.__name__}` (a `{kind.__bases__[0].__name__}`): {on_one_line(kind.__doc__ or '')}"
            for kind in errors
        ),
    ]
    for prefix, module in MODULES.items():
        if module is not ls:
            sections += [f"## {module.__name__}", docstrings.introduction(module.__doc__)]
            sections += [function_entry(f"{prefix}.{name}", function) for name, function in functions(module).items()]
            sections += map(class_entry, classes(module))
    return paragraphs(*sections) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
