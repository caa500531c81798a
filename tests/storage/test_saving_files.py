"""What saving does to the file that was there, and that whatever is saved can be loaded."""

import os
import stat
import struct
import zipfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lsmodels as ls
from lsmodels.storage import archive
from lsmodels.storage.replacement import ACCESS_LIST

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
superuser = pytest.mark.skipif(os.name != "posix" or os.geteuid() != 0, reason="only the superuser gives files away")


@pytest.fixture(scope="module")
def fit():
    return ls.lm("mpg ~ wt + factor(cyl)", ls.dataset("mtcars"))


@pytest.fixture
def old(tmp_path):
    """An existing file, under the usual umask."""
    mask = os.umask(0o022)
    (path := tmp_path / "fit").write_bytes(b"old")
    yield path
    os.umask(mask)


def mode(path):
    return stat.S_IMODE(os.stat(path).st_mode)


@posix
@pytest.mark.parametrize("permissions", [0o600, 0o640, 0o666, 0o444])
def test_permissions_are_kept(fit, old, permissions):
    old.chmod(permissions)
    fit.save(old)
    assert mode(old) == permissions and ls.load(old).nobs == 32


@posix
def test_a_first_file_follows_the_umask(fit, old):
    fit.save(new := old.with_name("new"))
    assert mode(new) == 0o644


@posix
def test_a_private_fit_is_private_while_it_is_written(fit, old, monkeypatch):
    old.chmod(0o600)
    seen, write = set(), zipfile.ZipFile.writestr

    def watched(*arguments):
        seen.update((path == old, mode(path)) for path in old.parent.iterdir())
        write(*arguments)

    monkeypatch.setattr(zipfile.ZipFile, "writestr", watched)
    fit.save(old)
    assert seen == {(True, 0o600), (False, 0o600)}


@posix
def test_a_link_is_followed(fit, old):
    old.chmod(0o600)
    (link := old.with_name("link")).symlink_to(old.name)
    (dangling := old.with_name("dangling")).symlink_to("new")
    fit.save(link)
    fit.save(dangling)
    assert link.is_symlink() and dangling.is_symlink() and mode(old) == 0o600
    assert ls.load(old).nobs == ls.load(old.with_name("new")).nobs == 32


@superuser
def test_owner_and_group_are_kept(fit, old):
    os.chown(old, 1234, 5678)
    fit.save(old)
    assert (old.stat().st_uid, old.stat().st_gid) == (1234, 5678)


@superuser
def test_another_group_does_not_get_the_old_groups_permissions(fit, old, monkeypatch):
    def refuse(*_):
        raise PermissionError

    os.chown(old, -1, 5678)
    old.chmod(0o664)
    monkeypatch.setattr(os, "fchown", refuse)
    fit.save(old)
    assert mode(old) == 0o644


def test_an_access_list_is_kept(fit, old):
    # Linux's encoding of: the owner reads and writes, user 1234 reads, and the group and others may do nothing.
    entries = [(0x01, 6, -1), (0x02, 4, 1234), (0x04, 0, -1), (0x10, 4, -1), (0x20, 0, -1)]
    access = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    try:
        os.setxattr(old, ACCESS_LIST, access)
    except (AttributeError, OSError):
        pytest.skip("the file system has no access lists")
    fit.save(old)
    assert os.getxattr(old, ACCESS_LIST) == access


@posix
def test_a_pipe_is_written_to_and_not_replaced(fit, old):
    os.mkfifo(pipe := old.with_name("pipe"))
    with ThreadPoolExecutor(1) as pool:
        saving = pool.submit(fit.save, pipe)
        old.write_bytes(pipe.read_bytes())
        saving.result()
    assert pipe.is_fifo() and ls.load(old).nobs == 32


@pytest.mark.parametrize("name", ["", "absent/", "absent/fit", "fit/fit"])
def test_a_path_that_can_be_no_file_is_named_in_the_error(fit, old, name):
    path = os.path.join(old.parent, name)
    with pytest.raises(OSError, match="Errno") as raised:
        fit.save(path)
    assert raised.value.filename == path and list(old.parent.iterdir()) == [old]


@pytest.mark.parametrize("limit", ["MOST_BYTES", "MOST_DOCUMENT_BYTES"])
def test_save_and_load_have_the_same_limits(fit, old, monkeypatch, limit):
    fit.save(old)
    with zipfile.ZipFile(old) as saved:
        sizes = [member.file_size for member in saved.infolist()]
    monkeypatch.setattr(archive, limit, sum(sizes) if limit == "MOST_BYTES" else sizes[0])
    fit.save(old)
    assert ls.load(old).nobs == 32

    monkeypatch.setattr(archive, limit, getattr(archive, limit) - 1)
    with pytest.raises(ls.DataError, match="oversized"):
        ls.load(old)
    old.write_bytes(b"old")
    with pytest.raises(ls.FitError, match="can't be saved"):
        fit.save(old)
    assert old.read_bytes() == b"old"


@settings(max_examples=25)
@given(st.text(st.characters(exclude_categories=["Cs"]) | st.sampled_from('\\"\0店'), max_size=6))
def test_any_text_in_a_level_comes_back(tmp_path, text):
    levels = np.resize(["first", f"level {text}"], 6)
    fit = ls.lm("y ~ g", pd.DataFrame({"y": np.arange(6.0), "g": levels}))
    fit.save(path := tmp_path / "fit")
    assert ls.load(path).coef.equals(fit.coef)


def test_text_that_is_not_unicode_comes_back(tmp_path):
    content = ["caf\udce9", "\\\udce9"]  # as undecodable bytes are read with errors="surrogateescape"
    archive.write(path := tmp_path / "fit", content, [])
    with open(path, "rb") as file:
        assert archive.read(file, "fit")[0] == content
