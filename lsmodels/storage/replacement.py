"""Replacing a file in one step, without changing who may read it."""

import errno
import io
import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO

ACCESS_LIST = "system.posix_acl_access"  # the attribute in which Linux keeps the permissions of named users and groups


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Give a file to write. Whatever happens, `path` holds either its old file or the whole new one."""
    name = os.fsdecode(path)
    try:
        try:
            old = os.stat(name)
        except FileNotFoundError:
            old = None
        if os.path.basename(name) and (old is None or stat.S_ISREG(old.st_mode)):
            with _beside(os.path.realpath(name), old) as file:
                yield file
        else:  # a pipe or a device must stay what it is, and `open` refuses a folder
            with open(name, "wb") as stream:
                yield (whole := io.BytesIO())
                stream.write(whole.getvalue())
    except OSError as problem:
        raise OSError(problem.errno, problem.strerror, name) from None  # rather than the temporary name


@contextmanager
def _beside(target: str, old: os.stat_result | None) -> Iterator[BinaryIO]:
    """Give a temporary file that takes the target's place once it is written."""
    partial = os.path.join(os.path.dirname(target), f".lsmodels-{secrets.token_hex(6)}.part")
    # It starts private, since whoever opens it early could go on reading. A first file gets the usual permissions.
    mode = 0o666 if old is None else 0o600
    try:
        with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            yield file
            file.flush()
            if old is not None and os.name == "posix":
                _copy_access(target, old, file.fileno())
            os.fsync(file.fileno())
        os.replace(partial, target)
    finally:
        with suppress(OSError):
            os.unlink(partial)


def _copy_access(source: str, old: os.stat_result, descriptor: int) -> None:
    """What the user or the file system doesn't allow is left more private, never less."""
    mode = stat.S_IMODE(old.st_mode)
    with suppress(OSError):
        os.fchown(descriptor, -1, old.st_gid)
    if os.fstat(descriptor).st_gid != old.st_gid or not _copy_access_list(source, descriptor):
        # The group's permissions were meant for other people than they would now reach, who get what everyone had.
        everyone = mode & stat.S_IRWXO
        mode &= ~stat.S_IRWXG | everyone << 3
    with suppress(OSError):
        os.fchmod(descriptor, mode)
    with suppress(OSError):  # only the superuser can give a file away
        os.fchown(descriptor, old.st_uid, -1)


def _copy_access_list(source: str, descriptor: int) -> bool:
    """Return whether the new file now has the old one's list, or like it has none."""
    if not hasattr(os, "listxattr"):
        return True
    try:
        if ACCESS_LIST in os.listxattr(source):
            os.setxattr(descriptor, ACCESS_LIST, os.getxattr(source, ACCESS_LIST))
        elif ACCESS_LIST in os.listxattr(descriptor):  # inherited from the folder
            os.removexattr(descriptor, ACCESS_LIST)
    except OSError as problem:
        return problem.errno == errno.ENOTSUP
    return True
