"""The tables that ship with the package are R's, and each is credited and explained."""

import json
import re
from importlib import resources

import pandas as pd
import pytest
from support import FIXTURES, close

import lsmodels as ls

IN_R = {table["name"]: table for table in json.loads((FIXTURES / "expected" / "datasets.json").read_text())["items"]}
CREDITS = {
    "bioChemists": "Long (1990)",
    "birthwt": "Hosmer and Lemeshow (1989)",
    "cars": "Ezekiel (1930)",
    "CigarettesSW": "Stock and Watson (2007)",
    "epil": "Thall and Vail (1990)",
    "faithful": "Härdle (1991)",
    "Fatalities": "Ruhm (1996)",
    "housing": "Madsen (1976)",
    "iris": "Anderson (1935)",
    "longley": "Longley (1967)",
    "mtcars": "Henderson and Velleman (1981)",
    "nitrofen": "Bailer and Oris (1994)",
    "npk": "Imperial College",
    "oats": "Yates (1935)",
    "Puromycin": "Treloar (1974)",
    "quine": "Aitkin (1978)",
    "sleepstudy": "Belenky et al. (2003)",
    "stackloss": "Brownlee (1960)",
    "ToothGrowth": "Crampton (1947)",
    "warpbreaks": "Tippett (1950)",
}
each_table = pytest.mark.parametrize("name", IN_R)


@each_table
def test_a_table_has_the_shape_values_and_levels_of_r(name):
    frame, expected = ls.dataset(name), IN_R[name]
    assert (len(frame), list(frame)) == (expected["rows"], expected["columns"])
    assert frame.isna().sum().sum() == expected["missing"]
    for column, total in dict(expected["sums"]).items():
        close(frame[column].sum(), total, 1e-12)
    for column, levels in dict(expected["levels"]).items():
        factor = pd.Categorical(frame[column])
        assert [str(level) for level in factor.categories] == levels
        assert factor.ordered == (column in expected["ordered"])


@each_table
def test_a_table_is_credited_and_explained(name):
    frame = ls.dataset(name)
    assert CREDITS[name] in frame.attrs["source"]
    assert list(frame.attrs["columns"]) == list(frame)
    assert "`{name}`: {about}. {source}.".format(name=name, **frame.attrs) in " ".join(ls.dataset.__doc__.split())


def test_the_files_and_the_help_have_the_same_tables():
    files = {file.name for file in resources.files("lsmodels.datasets").iterdir() if file.name.endswith(".csv")}
    assert files == {f"{name}.csv" for name in IN_R}
    assert re.findall(r"- `(\w+)`:", ls.dataset.__doc__) == list(IN_R)
