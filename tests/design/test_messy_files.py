"""A CSV file as people save them, read with pandas' defaults: the clean result, or a message with the likely cause."""

import io

import pandas as pd
import pytest
from support import close, quietly, simulated

import lsmodels as ls

FORMULA = "y ~ x + z + g"
DATA = simulated(30)[["y", "x", "g", "z"]].round(2)
CLEAN = DATA.to_csv(index=False)
HEADER, BODY = CLEAN.split("\n", 1)


def fitted(text, encoding="utf-8"):
    with quietly():
        return ls.lm(FORMULA, pd.read_csv(io.BytesIO(text.encode(encoding))))


SAME = {
    "byte-order mark": "\ufeff" + CLEAN,
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "blank lines": CLEAN.replace("\n", "\n\n"),
    "empty rows": CLEAN.replace("\n", "\n,,,\n"),
    "padded levels and numbers": f"{HEADER}\n{BODY.replace(',', ' , ')}",
    "some levels padded": CLEAN.replace(",b,", ",b ,", 3),
    "a padded empty row": CLEAN + ",, ,\n",
    "an index column": DATA.to_csv(),
}
EXPLAINED = {
    "sep=';'": DATA.to_csv(index=False, sep=";"),
    "decimal=','": DATA.to_csv(index=False, sep=";", decimal=","),
    r"sep='\\t'": DATA.to_csv(index=False, sep="\t"),
    "decimal=, thousands=": DATA.to_csv(index=False, decimal=","),
    "title above its header": f"Results of 2024,,,\n{CLEAN}",
    "skiprows=": f"Results of 2024\n{CLEAN}",
    "strip the spaces": CLEAN.replace(",", ", "),
    "one value is '-'": CLEAN + "1,-,a,2\n",
}


@pytest.mark.parametrize("variant", SAME)
def test_the_clean_result(variant):
    found, expected = fitted(SAME[variant]), fitted(CLEAN)
    assert list(found.coef.index) == list(expected.coef.index)
    close(found.tidy().iloc[:, 1:], expected.tidy().iloc[:, 1:])


@pytest.mark.parametrize("cause", EXPLAINED)
def test_a_message_with_the_cause(cause):
    with pytest.raises(ls.ModelError, match=cause):
        fitted(EXPLAINED[cause])


@pytest.mark.parametrize("stray", ["B", "b.", "\uff42"])
def test_a_level_spelt_otherwise_once(stray):
    with pytest.warns(ls.ModelWarning, match="in 1 row, which looks like 'b'"):
        ls.lm(FORMULA, pd.read_csv(io.StringIO(CLEAN.replace(",b,", f",{stray},", 1))))


def test_a_column_without_a_name_is_refused_only_where_a_dot_takes_it_in():
    data = DATA.assign(**{"": range(len(DATA))})  # as Polars reads the row names that R writes
    with pytest.raises(ls.FormulaError, match="one of them has an empty name"):
        ls.lm("y ~ .", data)
    close(ls.lm(FORMULA, data).coef, fitted(CLEAN).coef)


def test_a_misread_file_is_not_blamed_on_a_variable():
    with pytest.raises(ls.FormulaError, match="sep=") as raised:
        fitted(DATA.to_csv(index=False, sep=";"))
    assert "env=" not in str(raised.value)


def test_a_level_is_not_taken_for_a_header():
    with pytest.raises(ls.FormulaError, match="no column 'b' in the data; its columns are"):
        ls.lm("y ~ b", DATA)
