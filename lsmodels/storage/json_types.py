"""What a JSON document holds. A value that isn't of the type it should be shows that the file is damaged."""

from typing import TypeAlias

Json: TypeAlias = "None | bool | int | float | str | list[Json] | dict[str, Json]"
JsonObject: TypeAlias = dict[str, Json]


def as_object(value: Json) -> JsonObject:
    if not isinstance(value, dict):
        raise ValueError("a value is not the object that it should be")
    return value


def as_list(value: Json) -> list[Json]:
    if not isinstance(value, list):
        raise ValueError("a value is not the list that it should be")
    return value


def record(name: str, /, **fields: Json) -> JsonObject:
    """Return a record as a file holds it."""
    return {"record": name, "fields": fields}


def fields_of(value: Json) -> JsonObject:
    """Return a record's own fields, so that changing them changes the record."""
    return as_object(as_object(value)["fields"])
