"""A few small classic tables, so that examples run offline."""

from importlib import resources
from typing import NamedTuple

import pandas as pd

from lsmodels.common import check_choice


class _DatasetEntry(NamedTuple):
    """What is known of a table besides its file."""

    about: str
    source: str
    levels: dict[str, list[str]] = {}  # of the factors whose order isn't alphabetical


_TABLES = {
    "cars": _DatasetEntry("Speed and stopping distance of 50 cars", "Ezekiel (1930), Methods of Correlation Analysis"),
    "iris": _DatasetEntry("Measurements of 150 iris flowers", "Anderson (1935); Fisher (1936), Annals of Eugenics 7"),
    "longley": _DatasetEntry("Collinear economic series of the United States", "Longley (1967), JASA 62"),
    "mtcars": _DatasetEntry(
        "Road tests of 32 cars", "Motor Trend (1974); Henderson and Velleman (1981), Biometrics 37"
    ),
    "Puromycin": _DatasetEntry("Rates of an enzyme reaction", "Treloar (1974); Bates and Watts (1988)"),
    "sleepstudy": _DatasetEntry(
        "Reaction times under sleep restriction", "Belenky et al. (2003), Journal of Sleep Research 12"
    ),
    "stackloss": _DatasetEntry(
        "Ammonia lost in an oxidation plant", "Brownlee (1960), Statistical Theory and Methodology"
    ),
    "ToothGrowth": _DatasetEntry(
        "Vitamin C and tooth growth in guinea pigs", "Crampton (1947), Journal of Nutrition 33"
    ),
    "warpbreaks": _DatasetEntry(
        "Breaks of yarn in weaving",
        "Tippett (1950), Technological Applications of Statistics",
        {"tension": ["L", "M", "H"]},
    ),
}


def dataset(name: str) -> pd.DataFrame:
    """Return a fresh copy of a classic table, with its credit in `.attrs["source"]`.

    The tables are cars, iris, longley, mtcars, Puromycin, sleepstudy, stackloss, ToothGrowth and warpbreaks.
    """
    by_lower_case = {known.lower(): known for known in _TABLES}
    name = by_lower_case.get(str(name).lower(), name)
    check_choice("the name of a data set", name, _TABLES)
    entry = _TABLES[name]
    with resources.files(__name__).joinpath(f"{name}.csv").open(encoding="utf-8") as file:
        frame = pd.read_csv(file)
    if "_row" in frame:  # the rows have names
        frame = frame.set_index("_row").rename_axis(None)
    for column, levels in entry.levels.items():
        frame[column] = pd.Categorical(frame[column], levels)
    frame.attrs.update(about=entry.about, source=entry.source)
    return frame
