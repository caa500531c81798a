"""The declarations are the format: what may change without a migration, and what may not."""

import dataclasses
import json
import zipfile
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from kinds import KINDS, table
from saved import FORMAT, SAVED, declared_format
from support import close

import lsmodels as ls
from lsmodels.fit.facade import as_fit, result_of
from lsmodels.models.rq.result import QuantileResult
from lsmodels.solvers.solution import Solution
from lsmodels.storage import archive, declaration
from lsmodels.storage.codec import Decoder, Encoder
from lsmodels.storage.declaration import RECORDS, stored
from lsmodels.storage.migrations import VERSION


@pytest.fixture
def later_release():
    """What a test declares is forgotten after it."""
    registries = [RECORDS, declaration._RECORD_OF, declaration._DECLARED_BY]
    before = [dict(registry) for registry in registries]

    def forget():
        for registry, entries in zip(registries, before, strict=True):
            registry.clear()
            registry.update(entries)

    yield forget
    forget()


def records_in(path):
    """The fields of each record in a file as it was written."""
    seen = {}

    def note(value):
        if "record" in value:
            seen[value["record"]] = set(value["fields"])
        return value

    with zipfile.ZipFile(path) as file:
        json.loads(file.read("fit.json"), object_hook=note)
    return seen


def test_the_declarations_are_those_on_record():
    """If this fails for something new, run `make reference`. Nothing may go without a migration."""
    assert declared_format() == json.loads(FORMAT.read_text())


def test_the_files_of_this_version_have_every_field_that_lacks_a_default():
    """So a field that is added without a default fails here, whichever record it is in, as does one that is removed."""
    seen = {}
    for path in SAVED:
        if path.parent.name == f"version-{VERSION}":
            seen |= records_in(path)
    assert len(seen) >= 50
    for name, in_file in seen.items():
        declared = RECORDS[name].declaration
        assert in_file <= {*declared.fields, *declared.cached}
        later = {declared.attribute(field) for field in declared.fields if field not in in_file}
        assert all(
            f.default is not dataclasses.MISSING for f in dataclasses.fields(RECORDS[name].kind) if f.name in later
        )


def test_an_optional_field_needs_no_migration(later_release, tmp_path):
    del RECORDS["Solution"]

    @stored("Solution", "damping")
    @dataclass(frozen=True, eq=False)
    class LaterSolution(Solution):
        damping: float = 0.25

    for path in SAVED:
        assert result_of(ls.load(path, env={"f": np.abs})).solution.damping == 0.25
    ls.load(SAVED[0]).save(tmp_path / "fit")
    later_release()
    with pytest.raises(ls.DataError, match="a field 'damping' of Solution .* made by a newer lsmodels"):
        ls.load(tmp_path / "fit")


def test_a_kind_needs_no_migration(later_release, tmp_path):
    @stored("LaterFit", "wiggle")
    @dataclass(frozen=True, eq=False, repr=False, kw_only=True)
    class LaterResult(QuantileResult):
        wiggle: float

    fit = KINDS["rq"].fit()
    fields = {field.name: getattr(result_of(fit), field.name) for field in dataclasses.fields(QuantileResult)}
    as_fit(LaterResult(**fields, wiggle=1.5)).save(tmp_path / "fit")
    with zipfile.ZipFile(tmp_path / "fit") as file:
        assert json.loads(file.read("fit.json"))["version"] == VERSION
    loaded = ls.load(tmp_path / "fit")
    assert result_of(loaded).wiggle == 1.5
    close(loaded.predict(table(), "confidence"), fit.predict(table(), "confidence"), 1e-12)
    later_release()
    with pytest.raises(ls.DataError, match="a record 'LaterFit' .* made by a newer lsmodels"):
        ls.load(tmp_path / "fit")


def test_a_rename_changes_no_file_and_leaks_no_rows(later_release):
    @stored("Sample", "mean", omitted=["observations"], renamed={"mean": "average"})
    @dataclass(frozen=True)
    class RenamedSample:
        average: float
        observations: object

    written = Encoder().encode(RenamedSample(2.0, [1.0, 3.0]))
    assert written == {"record": "Sample", "fields": {"mean": 2.0}}
    assert Decoder([], {}, "").decode(written) == RenamedSample(2.0, None)


def test_every_field_and_class_must_be_declared(later_release):
    @dataclass(frozen=True, eq=False)
    class Undeclared(Solution):
        rows: object = None

    with pytest.raises(TypeError, match="differ in rows"):
        stored("Undeclared")(Undeclared)
    with pytest.raises(TypeError, match="'Note' is already"):
        stored("Note", "rows")(Undeclared)
    with pytest.raises(ls.FitError, match="Undeclared can't be saved"):
        Encoder().encode(Undeclared(**vars(result_of(KINDS["lm"].fit()).solution)))


LEAVES = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text(max_size=5)
VALUES = st.recursive(
    LEAVES,
    lambda inner: (
        st.lists(inner, max_size=3).map(tuple)
        | st.dictionaries(st.sampled_from(["record", "array", "shape", "float", 1, None]), inner, max_size=3)
    ),
    max_leaves=8,
)


@given(VALUES)
def test_plain_values_come_back_from_a_file_even_if_they_look_like_its_syntax(tmp_path, value):
    encoder = Encoder()
    archive.write(tmp_path / "file", {"value": encoder.encode(value)}, encoder.arrays)
    with open(tmp_path / "file", "rb") as file:
        content, arrays = archive.read(file, "")
    assert Decoder(arrays, {}, "").decode(content["value"]) == value
