"""Long columns of text, whose repeats are found by their keys, against Python's own reading of every row."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lsmodels.design.data import repeats
from lsmodels.design.data.columns import read_column

pa = pytest.importorskip("pyarrow")


def in_chunks(values, arrow_type):
    whole = pa.array(["before", *values], arrow_type)
    return pd.arrays.ArrowExtensionArray(pa.chunked_array([whole[1:70], whole[70:70], whole[70:]]))


HOLDERS = {
    "objects": lambda values: pd.Series(values, dtype=object),
    "python": lambda values: pd.array(values, dtype="string[python]"),
    "arrow": lambda values: pd.array(values, dtype="string[pyarrow]"),
    "chunks": lambda values: in_chunks(values, pa.string()),
}
LABELS = st.one_of(st.none(), st.text("ab\0é ", max_size=3), st.text("ab", min_size=7, max_size=9))


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(LABELS, min_size=1, max_size=12), st.sampled_from(list(HOLDERS)), st.booleans(), st.integers(0, 6))
def test_every_row_has_the_value_of_its_example(labels, holder, in_runs, spare_bits):
    picks = np.random.default_rng(0).integers(len(labels), size=300)
    values = ["first", *(labels[pick] for pick in (np.sort(picks) if in_runs else picks)), "last"]
    with pytest.MonkeyPatch.context() as patch:
        small = {"LEAST_ROWS": 0, "ROWS_PER_SAMPLED": 7, "LEAST_CHUNK_ROWS": 1, "STRETCH": 16, "SPARE_BITS": spare_bits}
        for name, value in (small | {"LEAST_SLOT_BITS": 1}).items():
            patch.setattr(repeats, name, value)
        factor = read_column(HOLDERS[holder](values), "g", [])
    assert factor.text().tolist() == [(value or "").strip() or None for value in values]
    assert factor.labels == tuple(sorted({(value or "").strip() for value in values} - {""}))


@pytest.mark.parametrize("holder", HOLDERS)
def test_keys_are_used_only_where_they_repeat(holder):
    def examples(values):
        found = repeats.find_repeats(pd.Series(HOLDERS[holder](values), dtype=HOLDERS[holder](["a"]).dtype).array)
        return None if found is None else len(found.examples)

    assert examples(["yes", "no", None, "maybe"] * 25_000) == 4
    assert examples([f"r{row}" for row in range(100_000)]) is None
