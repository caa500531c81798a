"""The container: one JSON document and numbered arrays, written atomically and read with suspicion."""

import hashlib
import io
import json
import math
import os
import zipfile
from typing import BinaryIO

import numpy as np

from lsmodels.common import Array
from lsmodels.errors import DataError, FitError
from lsmodels.storage.json_types import JsonObject
from lsmodels.storage.migrations import VERSION, migrate
from lsmodels.storage.replacement import replacing

FORMAT = "lsmodels fit"
DOCUMENT = "fit.json"
# Bounds on the memory that reading a file can take. Writing keeps to them too, so that whatever is saved loads.
MOST_BYTES = 2**32
MOST_DOCUMENT_BYTES = 2**27
# Files are written uncompressed, so one that unpacks to far more than its size is no saved fit. These leave room for
# one that somebody has zipped again.
MOST_EXPANSION = 30
FREE_BYTES = 2**22


def _checksum(content: JsonObject, members: list[bytes]) -> str:
    digest = hashlib.sha256(json.dumps(content, sort_keys=True).encode())
    for member in members:
        digest.update(member)
    return digest.hexdigest()


def write(path: str | os.PathLike[str], content: JsonObject, arrays: list[Array]) -> None:
    """Write a file. Whatever happens, `path` holds either its old file or the whole new one."""
    members = []
    for array in arrays:
        np.save(buffer := io.BytesIO(), array, allow_pickle=False)
        members.append(buffer.getvalue())
    document = {
        "format": FORMAT,
        "version": VERSION,
        "arrays": len(arrays),
        "sha256": _checksum(content, members),
        "content": content,
    }
    # A lone surrogate, which UTF-8 can't hold, becomes the escape that JSON has for it.
    text = json.dumps(document, allow_nan=False, ensure_ascii=False).encode("utf-8", "backslashreplace")
    _refuse_what_would_not_load(len(text), sum(map(len, members)))
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(DOCUMENT), text)
        for number, member in enumerate(members):
            archive.writestr(zipfile.ZipInfo(f"arrays/{number}.npy"), member)


def _refuse_what_would_not_load(document_bytes: int, array_bytes: int) -> None:
    if document_bytes > MOST_DOCUMENT_BYTES:
        raise FitError(
            f"the fit can't be saved: its names and levels take {document_bytes:,} bytes, and a saved fit has room for "
            f"{MOST_DOCUMENT_BYTES:,}; give the levels shorter names, or use pickle"
        )
    if document_bytes + array_bytes > MOST_BYTES:
        raise FitError(
            f"the fit can't be saved: it takes {document_bytes + array_bytes:,} bytes, and a saved fit has room for "
            f"{MOST_BYTES:,}; save its tidy() table instead, or use pickle"
        )


def _array(member: bytes) -> Array:
    """Do as `np.load`, but believe no header before comparing it with the bytes that are there."""
    stream = io.BytesIO(member)
    if np.lib.format.read_magic(stream) != (1, 0):
        raise ValueError("an array has an unknown header")
    shape, fortran, dtype = np.lib.format.read_array_header_1_0(stream)
    if (
        dtype.kind not in "fiub"
        or math.prod(shape) * dtype.itemsize != len(member) - stream.tell()
        or max(shape, default=0) > MOST_BYTES
    ):
        raise ValueError("an array is not what its header says")
    values = np.frombuffer(member, dtype, offset=stream.tell())
    return values.reshape(shape, order="F" if fortran else "C").copy(order="K")


def read(file: BinaryIO, name: str) -> tuple[JsonObject, list[Array]]:
    """Return the content, migrated to the current version, and the arrays. `name` is the file's, for messages."""
    size = os.fstat(file.fileno()).st_size
    with zipfile.ZipFile(file) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        if (
            unpacked > min(MOST_BYTES, MOST_EXPANSION * size + FREE_BYTES)
            or archive.getinfo(DOCUMENT).file_size > MOST_DOCUMENT_BYTES
        ):
            raise DataError(
                f"{name} is oversized: it would unpack to {unpacked:,} bytes, too many for a saved fit of its size"
            )

        def member(entry: str) -> bytes:
            info = archive.getinfo(entry)
            if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("a member is compressed in an unknown way")
            with archive.open(info) as stream:
                return stream.read(info.file_size)

        document = json.loads(member(DOCUMENT))
        if document["format"] != FORMAT or document["version"] < 1:
            raise ValueError("its JSON is of another format")
        if document["version"] > VERSION:
            raise DataError(
                f"{name} has format version {document['version']}, from a newer lsmodels; this one reads up to version "
                f"{VERSION}, so upgrade it"
            )
        members = [member(f"arrays/{number}.npy") for number in range(document["arrays"])]
    if _checksum(document["content"], members) != document["sha256"]:
        raise ValueError("its checksum is wrong")
    return migrate(document["content"], document["version"]), [_array(member) for member in members]
