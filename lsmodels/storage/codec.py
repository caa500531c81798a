"""Between declared objects and the JSON values and arrays that a file holds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from lsmodels.common import Array, Matrix
from lsmodels.errors import DataError, FitError
from lsmodels.storage.declaration import RECORDS, FromEnv, Record, record_of
from lsmodels.storage.json_types import Json, JsonObject, as_object

NUMERIC_KINDS = "fiub"  # NumPy's codes of the arrays that are saved as such: floats, integers and booleans
_SEQUENCES = (tuple, list, range, np.ndarray, pd.Index, pd.Series, pd.api.extensions.ExtensionArray)


class Encoder:
    """Turns objects into JSON, and collects their arrays. An array that occurs twice is kept once."""

    def __init__(self) -> None:
        self.arrays: list[Array] = []
        self._position_of: dict[int, int] = {}

    def encode(self, value: object) -> Json:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and not math.isfinite(value):
            return {"float": str(value)}
        if value is None or isinstance(value, str | float | int):
            return value
        if isinstance(value, np.ndarray) and value.dtype.kind in NUMERIC_KINDS:
            return {"array": self._position(value)}
        if isinstance(value, _SEQUENCES):
            return [self.encode(item) for item in value]
        if isinstance(value, Mapping):
            return {"map": [[self.encode(key), self.encode(item)] for key, item in value.items()]}
        if sparse.issparse(value):
            return self._sparse(value)
        if isinstance(value, FromEnv):
            return {"env": value.name}
        if (record := record_of(type(value))) is None:
            raise FitError(f"a {type(value).__name__} can't be saved; give constants as numbers, text or lists of them")
        return self._record(record, value)

    def _position(self, array: Array) -> int:
        if id(array) not in self._position_of:
            self._position_of[id(array)] = len(self.arrays)
            self.arrays.append(array)
        return self._position_of[id(array)]

    def _sparse(self, matrix: Matrix) -> Json:
        if matrix.format != "csc":
            matrix = sparse.csr_array(matrix)
        parts = self.encode((matrix.data, matrix.indices, matrix.indptr))
        return {matrix.format: parts, "shape": self.encode(matrix.shape)}

    def _record(self, record: Record, value: object) -> Json:
        declared = record.declaration
        names = (*declared.fields, *declared.cached)
        fields = {name: self.encode(getattr(value, declared.source(name))) for name in names}
        return {"record": record.name, "fields": fields}


@dataclass(frozen=True)
class Decoder:
    """Makes objects from JSON. Every sequence comes back as a tuple. `file_name` is for messages."""

    arrays: list[Array]
    env: Mapping[str, object]
    file_name: str

    def decode(self, value: Json) -> object:
        match value:
            case list():
                return tuple(self.decode(item) for item in value)
            case {"float": str(text)}:
                return float(text)
            case {"array": int(position)}:
                return self.arrays[position]
            case {"map": list(pairs)}:
                return self._map(pairs)
            case {"shape": _}:
                return self._sparse(as_object(value))
            case {"env": str(name)}:
                return self._from_env(name)
            case {"record": str(name), "fields": dict(fields)}:
                return self._record(name, fields)
            case dict():
                raise ValueError("a value is of no known kind")
        return value

    def _map(self, pairs: list[Json]) -> dict[object, object]:
        entries = {}
        for pair in pairs:
            if not isinstance(pair, list) or len(pair) != 2:
                raise ValueError("an entry of a map is not a key with its value")
            entries[self.decode(pair[0])] = self.decode(pair[1])
        return entries

    def _sparse(self, value: JsonObject) -> Matrix:
        if "csc" in value:
            matrix = sparse.csc_array(self.decode(value["csc"]), shape=self.decode(value["shape"]))
        else:
            matrix = sparse.csr_array(self.decode(value["csr"]), shape=self.decode(value["shape"]))
        matrix.check_format(full_check=True)
        return matrix

    def _from_env(self, name: str) -> object:
        if name not in self.env:
            raise DataError(
                f"the fit uses {name!r} from env=, which a file can't hold; pass it "
                f"again: load(path, env={{{name!r}: ...}})"
            )
        return self.env[name]

    def _record(self, name: str, fields: JsonObject) -> object:
        if name not in RECORDS:
            raise self._from_newer_release(f"a record {name!r}")
        record = RECORDS[name]
        declared = record.declaration
        if unknown := fields.keys() - {*declared.fields, *declared.cached}:
            raise self._from_newer_release(f"a field {min(unknown)!r} of {name}")
        arguments = {declared.attribute(key): self.decode(fields[key]) for key in declared.fields if key in fields}
        made = record.make(**arguments, **dict.fromkeys(declared.omitted))
        for key in declared.cached:
            if key in fields:
                vars(made)[declared.attribute(key)] = self.decode(fields[key])
        return made

    def _from_newer_release(self, unknown: str) -> DataError:
        return DataError(
            f"{self.file_name} holds {unknown} that this lsmodels doesn't know, so it was made by a newer lsmodels; "
            "upgrade this one"
        )
