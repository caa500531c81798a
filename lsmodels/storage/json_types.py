"""The types of what a JSON document holds."""

from typing import TypeAlias

Json: TypeAlias = "None | bool | int | float | str | list[Json] | dict[str, Json]"
JsonObject: TypeAlias = dict[str, Json]


def as_object(value: Json) -> JsonObject:
    """Return a value that must be a JSON object. Any other shows that the file is damaged."""
    if not isinstance(value, dict):
        raise ValueError("a value is not the object that it should be")
    return value
