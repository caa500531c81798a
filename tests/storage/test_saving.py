import io
import json
import os
import re
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kinds import KINDS, table
from saved import SAVED, behaviour
from scipy.sparse.linalg import aslinearoperator
from support import FIXTURES, at_least, close

import lsmodels as ls
from lsmodels.storage import archive


@pytest.mark.parametrize("path", SAVED, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_files_of_every_version_open_whole(path):
    found, expected = (
        behaviour(ls.load(path, env={"f": np.abs})),
        json.loads((path.parent / "expected.json").read_text())[path.stem],
    )
    printed, once = (set(re.findall(r"\d+\.\d+", each["summary"])) for each in (found, expected))
    assert printed >= once or path.stem == "nnet"  # the wording may change, and a net's weights lost their tests
    del found["summary"]
    for name, values in found.items():
        close(np.array(values, dtype=float), expected[name], 1e-9, 1e-13)


def test_what_a_file_of_version_1_lacks_is_said(tmp_path):
    folder = FIXTURES / "saved" / "version-1"
    ls.load(folder / "lmer.lsfit").save(tmp_path / "again")
    assert sum("Digits allows for rounding alone" in note for note in ls.load(tmp_path / "again").notes) == 1
    assert not ls.load(folder / "lm.lsfit").notes
    pls = ls.load(folder / "pls.lsfit")
    with pytest.warns(ls.ModelWarning, match="each is tested after all the others"):
        close(pls.anova().statistic, pls.drop1().statistic)


def test_functions_are_asked_for_again_and_constants_are_kept(tmp_path):
    env = {"f": lambda x: x**1.5, "power": 2, "knots": np.array([2.0, 3.0]), "unused": object()}
    for fit in (
        ls.lm("y ~ f(x) + I(z^power) + bs(x, knots=knots)", table(), env=env),
        ls.nls("y ~ a*f(x + b)^power", table(), {"a": 1, "b": 1}, env=env),
    ):
        fit.save(tmp_path / "fit")
        with pytest.raises(ls.DataError, match="'f' from env="):
            ls.load(tmp_path / "fit")
        close(
            ls.load(tmp_path / "fit", env={"f": env["f"]}).predict(table(), "prediction"),
            fit.predict(table(), "prediction"),
            1e-12,
        )


def test_labels_of_rows_stay_out_of_the_file(tmp_path):
    data = table().assign(patient=lambda d: "secret-" + d.index)
    ls.lm("y ~ x", data, subset="patient != 'none'").with_vcov("cluster", by="patient").save(tmp_path / "fit")
    assert b"secret" not in (tmp_path / "fit").read_bytes()


def test_an_iterative_fit_is_saved_without_its_operator(tmp_path, monkeypatch):
    monkeypatch.setattr("lsmodels.models.linear.iterative.FACTORED_COLUMNS", 0)
    x = table()[["x", "z"]].to_numpy()
    fit = ls.lstsq(aslinearoperator(x), table().y, preconditioner=lambda v: v)
    fit.save(tmp_path / "fit")
    loaded = ls.load(tmp_path / "fit")
    assert loaded.summary() == fit.summary() and loaded.predict(x).equals(fit.predict(x))
    with pytest.raises(ls.FitError, match="kfold"):
        loaded.predict(x, "confidence")


def test_saving_is_atomic(tmp_path, monkeypatch):
    (path := tmp_path / "fit").write_bytes(b"old")

    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        KINDS["lm"].fit().save(path)
    assert path.read_bytes() == b"old" and list(tmp_path.iterdir()) == [path]


def rewritten(path, changes):
    with zipfile.ZipFile(SAVED[0]) as old, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, changes.get(name, lambda content: content)(old.read(name)))
    return path


def test_files_that_cannot_be_read(tmp_path):
    np.save(pickled := io.BytesIO(), np.array([print], dtype=object))
    cases = {
        "newer lsmodels": {"fit.json": lambda text: text.replace(b'"version": ', b'"version": 9')},
        "oversized": {"arrays/0.npy": lambda _: bytes(50_000_000)},
        "checksum": {"arrays/0.npy": lambda _: pickled.getvalue()},
        "damaged": {"fit.json": lambda _: b"[" * 200_000},
    }
    for message, changes in cases.items():
        with pytest.raises(ls.DataError, match=message):
            ls.load(rewritten(tmp_path / "fit", changes))


@at_least(150)
@given(
    st.sampled_from(SAVED or [None]),
    st.lists(st.tuples(st.floats(0, 0.999), st.binary(max_size=4)), min_size=1, max_size=3),
)
def test_fuzzed_bytes(tmp_path, path, edits):
    content = bytearray(path.read_bytes())
    for where, replacement in edits:
        at = int(where * len(content))
        content[at : at + 2] = replacement
    (tmp_path / "fit").write_bytes(content)
    try:
        assert ls.load(tmp_path / "fit", env={"f": np.abs}).summary() == ls.load(path, env={"f": np.abs}).summary()
    except ls.ModelError as problem:
        assert "fit'" in str(problem)


@at_least(200)
@given(st.sampled_from(SAVED or [None]), st.data())
def test_fuzzed_content_with_a_right_checksum(tmp_path, path, data):
    with open(path, "rb") as file:
        content, arrays = archive.read(file, "")
    holder, key = content, "fit"
    while isinstance(holder[key], dict | list) and holder[key] and data.draw(st.integers(0, 9)):
        holder = holder[key]
        key = data.draw(st.sampled_from(list(holder) if isinstance(holder, dict) else range(len(holder))))
    holder[key] = data.draw(
        st.sampled_from([None, -1, 0, 10**12, 0.5, "", "Note", [], {}, {"array": 0}, {"float": "nan"}, {"env": "f"}])
    )
    archive.write(tmp_path / "fit", content, arrays)
    try:
        assert isinstance(ls.load(tmp_path / "fit", env={"f": np.abs}), ls.Fit)
    except ls.ModelError as problem:
        assert str(problem)
