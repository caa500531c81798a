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
    with pytest.warns(ls.ModelWarning, match="in 1 row, beside 'b'"):
        ls.lm(FORMULA, pd.read_csv(io.StringIO(CLEAN.replace(",b,", f",{stray},", 1))))
