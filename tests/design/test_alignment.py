"""What comes beside the data, or as new data, is matched by its labels wherever it has them."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from kinds import table
from support import close, quietly

import lsmodels as ls

# Both levels run from 0 to 5, so labels in the wrong order are valid labels of other rows.
PANEL = table(36).set_axis(pd.MultiIndex.from_product([range(6), range(6)], names=["unit", "wave"]))
USES = {
    "weights": lambda take: ls.lm("y ~ x", PANEL, weights=take(PANEL.w)).coef,
    "offset": lambda take: ls.glm("count ~ x", PANEL, "poisson", offset=take(PANEL.z)).coef,
    "subset": lambda take: ls.lm("y ~ x", PANEL, subset=take(PANEL.z > 0)).coef,
    "env": lambda take: ls.lm("y ~ v", PANEL, env={"v": take(PANEL.z)}).coef,
    "env matrix": lambda take: ls.lm("y ~ m", PANEL, env={"m": take(PANEL[["x", "z"]])}).coef,
    "dict": lambda take: ls.lm("y ~ x", {"y": PANEL.y, "x": take(PANEL.x)}).coef,
    "clusters": lambda take: ls.lm("y ~ x", PANEL).with_vcov("cluster", by=take(PANEL.firm)).se,
    "bootstrap": lambda take: ls.bootstrap(ls.lm("y ~ x", PANEL), 9, by=take(PANEL.firm)).se,
    "folds": lambda take: ls.cross_validate(ls.lm("y ~ x", PANEL), take(PANEL.g)).losses,
    "predict": lambda take: ls.lm("y ~ x", PANEL, offset="z").predict(PANEL, offset=take(PANEL.w)),
    "lstsq": lambda take: ls.lstsq(PANEL[["x"]], take(PANEL.y), weights=take(PANEL.w)).coef,
    "lstsq array": lambda take: ls.lstsq(PANEL[["x"]].to_numpy(), PANEL.y, weights=take(PANEL.w)).coef,
    "lstsq predict": lambda take: ls.lstsq(PANEL[["x"]], PANEL.y).predict(
        PANEL[["x"]], "prediction", weights=take(PANEL.w)
    ),
}


@pytest.mark.parametrize("use", USES.values(), ids=USES)
def test_index_levels_in_another_order(use):
    with quietly():
        by_position = use(lambda values: values.to_numpy())
        close(use(lambda values: values.swaplevel()), by_position)
        close(use(lambda values: values.swaplevel().sort_index()), by_position)


def test_labels_that_cannot_be_matched():
    with pytest.raises(ls.DataError, match="has the levels 'wave', 'id'"):
        ls.lm("y ~ x", PANEL, weights=PANEL.w.swaplevel().rename_axis(["wave", "id"]))
    flat = PANEL.reset_index()
    with pytest.raises(ls.DataError, match="a value for each 'unit'"):
        ls.lm("y ~ x", flat, weights=flat.groupby("unit").w.mean())
    shuffled = flat.sample(frac=1, random_state=0)
    with pytest.raises(ls.DataError, match="no index to match it with"):
        ls.lm("y ~ x", pl.from_pandas(shuffled), weights=shuffled.w)
    for weights in (pl.from_pandas(shuffled)["w"], pa.array(shuffled.w)):
        close(ls.lm("y ~ x", pl.from_pandas(shuffled), weights=weights).coef, ls.lm("y ~ x", flat, weights="w").coef)


@pytest.mark.parametrize("form", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_matrix_fit_takes_columns_by_name(form):
    x, z, y = (PANEL[name].to_numpy() for name in "xzy")
    fit = ls.lstsq(form({"x": x, "z": z}), y)
    expected = np.column_stack([x, z]) @ np.linalg.lstsq(np.column_stack([x, z]), y, rcond=None)[0]
    assert list(fit.coef.index) == ["x", "z"]
    close(fit.predict(form({"z": z, "remark": ["text"] * 36, "x": x})), expected)
    close(fit.predict({"z": z, "x": x}), expected)
    close(fit.predict(pd.Series({"z": z[0], "x": x[0]})), expected[:1])
    with pytest.raises(ls.DataError, match="lacks the column 'x'"):
        fit.predict(form({"z": z, "X": x}))


def test_arrow_dictionaries_with_nulls_and_in_chunks():
    data = table().assign(g=lambda d: d.g.where(d.index != "r7"))
    text = pa.array(data.g.astype(object), pa.string(), from_pandas=True)
    column = pa.chunked_array([part.dictionary_encode(null_encoding="encode") for part in (text[:2], text[2:])])
    arrow = pa.table({"y": data.y.to_numpy(), "g": column})
    for form in (arrow, arrow.to_pandas(types_mapper=pd.ArrowDtype)):
        close(ls.lm("y ~ g", form).fitted, ls.lm("y ~ g", data).fitted)


def test_ordered_arrow_chunks_that_each_lack_a_level():
    orders = (["lo", "hi"], ["lo", "mid"], ["mid", "hi"])
    chunks = [pa.DictionaryArray.from_arrays([0, 1, 1], order, ordered=True) for order in orders]
    y = np.arange(9.0) ** 2
    whole = pd.Categorical(pa.chunked_array(chunks).to_pylist(), ["lo", "mid", "hi"], ordered=True)
    found = ls.lm("y ~ g", pa.table({"y": y, "g": pa.chunked_array(chunks)}))
    close(found.coef, ls.lm("y ~ g", {"y": y, "g": whole}).coef)


@pytest.mark.parametrize(
    "data, reader",
    [
        ("sales.csv", "read_csv"),
        (Path("a.parquet"), "read_parquet"),
        (["a.csv"], "read_csv"),
        (io.StringIO(), "read_csv"),
    ],
)
def test_a_file_in_place_of_data(data, reader):
    for call in (lambda: ls.lm("y ~ x", data), lambda: ls.lm("y ~ x", PANEL).predict(data)):
        with pytest.raises(ls.DataError, match=reader):
            call()
