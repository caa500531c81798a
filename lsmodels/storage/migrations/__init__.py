"""From the `content` of a file of one format version to that of the next. Each step works on JSON, and knows no class.

A new record, a new field with a default, and any change of Python's own names need no step.
"""

from collections.abc import Callable

from lsmodels.storage.json_types import JsonObject
from lsmodels.storage.migrations import from_version_1, from_version_2

_STEPS: dict[int, Callable[[JsonObject], JsonObject]] = {1: from_version_1.migrate, 2: from_version_2.migrate}

VERSION = max(_STEPS) + 1


def migrate(content: JsonObject, version: int) -> JsonObject:
    """Return the content of a file of that `version` as the current version would have it."""
    for old in range(version, VERSION):
        content = _STEPS[old](content)
    return content
