"""The sections of the package's docstrings, for `help` and for the reference.

An argument that several functions share is described once. Elsewhere its entry is "As in `lm`.", and `help` shows the
description itself.
"""

import inspect
import re
import textwrap
from collections.abc import Mapping
from functools import cache

_SECTION = re.compile(r"(?m)^(Args|Attributes|Example):\n((?:(?: {4}.*)?\n)*)")
_ENTRY = re.compile(r"(?m)^ {4}(\w+(?:, \w+)*): (.*(?:\n {8}.*)*)")
_BORROWED = re.compile(r"(?m)^ {4}(\w+(?:, \w+)*): As in `(\w+)`\.$")


def _cleaned(docstring: str | None) -> str:
    return inspect.cleandoc(docstring or "") + "\n"


def introduction(docstring: str | None) -> str:
    """Return all that stands outside the sections."""
    return _SECTION.sub("", _cleaned(docstring)).strip()


def section(docstring: str | None, title: str) -> str:
    """Return the body of the section "Args", "Attributes" or "Example", without its indent; or "" if there is none."""
    return textwrap.dedent(dict(_SECTION.findall(_cleaned(docstring))).get(title, "")).strip()


def entries(docstring: str | None, title: str) -> dict[tuple[str, ...], str]:
    """Return the descriptions in "Args" or "Attributes". Each is of one name, or of several."""
    body = textwrap.indent(section(docstring, title), "    ")
    return {tuple(names.split(", ")): text for names, text in _ENTRY.findall(body)}


@cache  # most functions borrow from the same few, and this runs whenever the package is imported
def _arguments(docstring: str | None) -> Mapping[str, str]:
    return {name: text for names, text in entries(docstring, "Args").items() for name in names}


def spelled_out(docstring: str | None, functions: Mapping[str, object]) -> str | None:
    """Return the docstring with each entry "As in `name`." replaced by what that one of the `functions` says."""
    if docstring is None:  # Python was run with -OO
        return None

    def descriptions(borrowed: re.Match[str]) -> str:
        by_name = _arguments(functions[borrowed[2]].__doc__)
        return "\n".join(f"    {name}: {by_name[name]}" for name in borrowed[1].split(", "))

    return _BORROWED.sub(descriptions, _cleaned(docstring))
