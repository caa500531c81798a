"""From the `content` of a file of one format version to that of the next. Each step works on JSON, and knows no class.

A field that a later version added needs no step here, since a record takes its default for it.
"""

from collections.abc import Callable
from typing import Any

Content = dict[str, Any]

_STOPPED_BY_A_SOLVER = ("GlmFit", "IterativeFit", "MixedFit", "NetFit", "NonlinearFit", "PlsFit")
_DIGITS_OF_VERSION_1 = (
    "This fit is from a file of format version 1, which doesn't say where the solver stopped, so Digits allows for "
    "rounding alone and may be too high. Fit the model again to know."
)


def _from_version_1(content: Content) -> Content:
    fit = content["fit"]
    if fit["record"] in _STOPPED_BY_A_SOLVER:
        fit["fields"]["notes"].append({"record": "Note", "fields": {"text": _DIGITS_OF_VERSION_1}})
    return content


_STEPS: dict[int, Callable[[Content], Content]] = {1: _from_version_1}

VERSION = max(_STEPS) + 1


def migrate(content: Content, version: int) -> Content:
    """The content of a file of that `version`, as the current version would have it."""
    for old in range(version, VERSION):
        content = _STEPS[old](content)
    return content
